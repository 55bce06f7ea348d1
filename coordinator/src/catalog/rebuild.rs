//! Making the catalog of a database that is no cluster agree with its shards, when a part of its
//! folder has been lost.
//!
//! Shards know their collection's name and specification, with the modules that it needs. Any other
//! stored module is only in the catalog.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_durable::{Watermarks, files};
use tamarack_proto::cluster::{Change, Collection, Phase};
use tamarack_proto::shard::{Declared, StoredShard};
use tamarack_proto::versions;
use tamarack_proto::{MOST_SHARDS, shard_of};
use tonic::Status;

use super::State;
use super::local::{self, FILE_NAME};

/// Sequence numbers go on this far above the highest that is found. A shard that cannot be read,
/// and a claim on a key, may have higher ones.
const SEQUENCE_MARGIN: u64 = 1 << 40;

/// A catalog that is not stored yet.
pub struct Rebuilt {
    folder: PathBuf,
    /// What is wrong with the stored one, if anything is.
    pub fault: Option<String>,
    state: State,
}

impl Rebuilt {
    pub fn from_shards(
        folder: &Path,
        watermarks: &Arc<Watermarks>,
        shards: &[StoredShard],
    ) -> Result<Rebuilt, Status> {
        let path = folder.join(FILE_NAME);
        let fault = match local::read(folder, &watermarks.of(&path), shards) {
            Ok(_) => None,
            Err(error) if error.kind() == ErrorKind::InvalidData => Some(error.to_string()),
            Err(error) => return Err(local::unreadable(error)),
        };
        let mut state: State = files::read(&path).ok().flatten().unwrap_or_default();
        let mut by_collection: BTreeMap<u64, Vec<&StoredShard>> = BTreeMap::new();
        for stored in shards {
            let id = stored.shard.unwrap_or_default().collection;
            by_collection.entry(id).or_default().push(stored);
        }
        if fault.is_some() {
            relist(&mut state, &by_collection);
        }
        redeclare(&mut state, &by_collection);
        let ends = shards.iter().map(|stored| stored.sequence_end);
        state.sequence_end = ends.fold(state.sequence_end, u64::max) + SEQUENCE_MARGIN;
        let latest = shards.iter().map(|stored| stored.version);
        state.version_end = latest.fold(state.version_end.max(versions::now()), u64::max);
        Ok(Rebuilt {
            folder: folder.to_owned(),
            fault,
            state,
        })
    }

    pub fn collections(&self) -> &[Collection] {
        &self.state.collections
    }

    pub fn store(&self, watermarks: &Watermarks) -> Result<(), Status> {
        local::write(&self.folder, &self.state)?;
        watermarks.forget(&self.folder.join(FILE_NAME));
        Ok(())
    }
}

/// Lists exactly the collections that have shards, but for those known to have been deleted.
fn relist(state: &mut State, by_collection: &BTreeMap<u64, Vec<&StoredShard>>) {
    let mut known = std::mem::take(&mut state.collections);
    known.append(&mut state.unlisted);
    // From the newest, which has the better claim to a name.
    for (&id, shards) in by_collection.iter().rev() {
        let mut entry = match known.iter().find(|entry| entry.id == id) {
            Some(entry) => entry.clone(),
            None if id <= state.last_id => continue,
            None => entry_of(id, shards),
        };
        let is_taken = |name: &str| state.collections.iter().any(|other| other.name == name);
        if entry.name.is_empty() || is_taken(&entry.name) {
            entry.name = format!("recovered-{id}");
        }
        state.collections.insert(0, entry);
    }
    state.last_id = by_collection.keys().copied().fold(state.last_id, u64::max);
}

fn entry_of(id: u64, shards: &[&StoredShard]) -> Collection {
    let names = shards.iter().map(|stored| &stored.collection_name);
    let count = |it: &&StoredShard| it.shards.max(it.shard.unwrap_or_default().number + 1);
    let least = shards.iter().map(count).max().unwrap_or(1);
    // Release 0.1 did not store the count, and the last shards may be among what is lost.
    let fits = |count: &u32| {
        shards.iter().all(|stored| {
            let number = stored.shard.unwrap_or_default().number;
            stored
                .uris
                .iter()
                .all(|uri| shard_of(uri, *count) == number)
        })
    };
    Collection {
        name: names.max().cloned().unwrap_or_default(),
        id,
        shards: (least..=MOST_SHARDS).find(fits).unwrap_or(least),
        ..Collection::default()
    }
}

/// Gives each collection the latest specification that was in force anywhere, and leaves a change
/// under way that tells it to all of the shards.
fn redeclare(state: &mut State, by_collection: &BTreeMap<u64, Vec<&StoredShard>>) {
    for entry in &mut state.collections {
        let shards = by_collection.get(&entry.id).into_iter().flatten();
        let all = shards.filter_map(|stored| stored.declared.as_ref());
        let latest = all.chain(&entry.declared).max_by_key(|it| it.epoch);
        let latest = latest.cloned().unwrap_or_default();
        for module in latest.current.iter().flat_map(|it| &it.modules) {
            state.modules.retain(|it| it.namespace != module.namespace);
            state.modules.push(module.clone());
        }
        entry.declared = Some(Declared {
            epoch: latest.epoch + 1,
            current: latest.current,
            next: None,
        });
    }
    (state.modules).sort_by(|one, other| one.namespace.cmp(&other.namespace));
    state.change = Some(Change {
        id: state.revision,
        phase: Phase::Tidying.into(),
        collections: state.collections.iter().map(|entry| entry.id).collect(),
        ..Change::default()
    });
    state.revision += 1;
    state.version += 1;
}

#[cfg(test)]
mod tests {
    use tamarack_proto::shard::ShardId;

    use super::*;

    #[test]
    fn the_uris_tell_of_lost_shards_where_their_count_was_not_stored() {
        let stored = [0, 1].map(|number| {
            let uris = (0..50).map(|it| format!("{it}.xml").into_bytes());
            StoredShard {
                shard: Some(ShardId {
                    collection: 1,
                    number,
                }),
                uris: uris.filter(|it| shard_of(it, 5) == number).collect(),
                ..StoredShard::default()
            }
        });
        assert_eq!(entry_of(1, &stored.each_ref()).shards, 5);
    }
}
