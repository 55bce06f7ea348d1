//! The collections, and the numbers that give documents their order.
//!
//! Every change is a [`Command`] applied to a [`State`], which is on disk before anyone sees it.
//! [`Catalog::get`] never waits for the disk. All other methods may.

mod file;
mod state;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tamarack_proto::shard::ShardId;
use tonic::Status;
use xxhash_rust::xxh3::xxh3_64;

pub(crate) use state::{Collection, Command, State};

const DEFAULT_NAME: &str = "default";
/// So many source numbers are reserved with one write. A restart skips those that were not used.
const SOURCE_BLOCK: u64 = 1 << 20;

/// What a request means by a collection's name.
pub(crate) fn name_or_default(name: &str) -> &str {
    if name.is_empty() { DEFAULT_NAME } else { name }
}

impl Collection {
    pub fn shard_id(&self, number: u32) -> ShardId {
        ShardId {
            collection: self.id,
            number,
        }
    }

    /// Part of the stored format: another hash would lose every document.
    pub fn shard_of(&self, uri: &str) -> u32 {
        (xxh3_64(uri.as_bytes()) % u64::from(self.shards)) as u32
    }
}

pub(crate) struct Catalog {
    folder: PathBuf,
    /// Held while a change is written.
    state: Mutex<State>,
    by_name: RwLock<BTreeMap<String, Arc<Collection>>>,
    unused_sources: Mutex<Range<u64>>,
}

impl Catalog {
    pub fn open(folder: &Path) -> Result<Catalog, Status> {
        let state = file::read(folder)?;
        Ok(Catalog {
            folder: folder.to_owned(),
            by_name: RwLock::new(by_name(&state)),
            state: Mutex::new(state),
            unused_sources: Mutex::new(0..0),
        })
    }

    pub fn get(&self, name: &str) -> Option<Arc<Collection>> {
        self.by_name.read().get(name_or_default(name)).cloned()
    }

    /// In the order of their names.
    pub fn all(&self) -> Vec<Arc<Collection>> {
        self.by_name.read().values().cloned().collect()
    }

    pub fn state(&self) -> State {
        self.state.lock().clone()
    }

    /// Returns the state that the command led to, once that is on disk.
    pub fn apply(&self, command: Command) -> Result<State, Status> {
        let mut state = self.state.lock();
        let mut next = state.clone();
        next.apply(command)?;
        file::write(&self.folder, &next)?;
        *self.by_name.write() = by_name(&next);
        state.clone_from(&next);
        Ok(next)
    }

    /// Places in document order for so many files, after every place given out before.
    pub fn take_sources(&self, count: u64) -> Result<Range<u64>, Status> {
        let mut unused = self.unused_sources.lock();
        if unused.end - unused.start < count {
            let count = count.max(SOURCE_BLOCK);
            let end = self.apply(Command::ReserveSources { count })?.sources_end;
            *unused = end - count..end;
        }
        unused.start += count;
        Ok(unused.start - count..unused.start)
    }
}

fn by_name(state: &State) -> BTreeMap<String, Arc<Collection>> {
    let entry = |collection: &Collection| (collection.name.clone(), Arc::new(collection.clone()));
    state.collections.iter().map(entry).collect()
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn create(catalog: &Catalog, name: &str) -> Result<State, Status> {
        let name = name.to_owned();
        let id = catalog.apply(Command::Prepare { name, shards: 2 })?.last_id;
        catalog.apply(Command::Publish { id })
    }

    #[test]
    fn collections_and_sources_outlast_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let catalog = Catalog::open(folder.path()).unwrap();
        create(&catalog, "default").unwrap();
        let first = catalog.take_sources(3).unwrap();
        let large = catalog.take_sources(2 * SOURCE_BLOCK).unwrap();
        assert!(first.end <= large.start);

        let catalog = Catalog::open(folder.path()).unwrap();
        assert_eq!(catalog.get("").unwrap().shards, 2);
        assert!(large.end <= catalog.take_sources(1).unwrap().start);
    }

    #[test]
    fn an_id_is_never_used_again() {
        let folder = tempfile::tempdir().unwrap();
        let catalog = Catalog::open(folder.path()).unwrap();
        let id = create(&catalog, "a").unwrap().last_id;
        let refusal = create(&catalog, "a").unwrap_err();
        assert_eq!(refusal.code(), Code::AlreadyExists);
        catalog.apply(Command::Withdraw { id }).unwrap();
        assert!(catalog.get("a").is_none());
        assert_eq!(catalog.state().unlisted.len(), 1);
        catalog.apply(Command::Forget { id }).unwrap();
        create(&catalog, "a").unwrap();
        assert!(catalog.get("a").unwrap().id > id);
    }

    #[test]
    fn a_damaged_or_newer_file_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        create(&Catalog::open(folder.path()).unwrap(), "a").unwrap();
        let path = folder.path().join("catalog");
        let bytes = std::fs::read(&path).unwrap();
        let refusal = |bytes: &[u8]| {
            std::fs::write(&path, bytes).unwrap();
            Catalog::open(folder.path()).err().unwrap()
        };
        for length in 0..bytes.len() {
            assert_eq!(refusal(&bytes[..length]).code(), Code::DataLoss);
        }
        let newer = refusal(&[&[9], &bytes[1..]].concat());
        assert!(newer.message().contains("format version 9"), "{newer}");
    }

    #[test]
    fn the_hash_of_a_uri_is_fixed() {
        assert_eq!(xxh3_64(b""), 0x2d06_8005_38d3_94c2);
        let collection = Collection {
            shards: 7,
            ..Collection::default()
        };
        assert_eq!(
            u64::from(collection.shard_of("")),
            0x2d06_8005_38d3_94c2_u64 % 7
        );
    }
}
