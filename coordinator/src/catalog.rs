//! The collections, and the numbers that give documents their order.
//!
//! Every change is a [`Command`] applied to a [`State`], which is durable before anyone sees it: in
//! a file, or with a majority of a cluster's coordinators.

mod local;
mod rebuild;
mod state;

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub(crate) use cluster::Catalog as State;
use tamarack_proto::shard::{Declared, ShardId};
use tamarack_proto::{Feature, cluster};
use tonic::Status;

pub use local::LocalCatalog;
pub use rebuild::Rebuilt;
pub(crate) use state::Command;

const DEFAULT_NAME: &str = "default";
/// This many sequence numbers are reserved with one write. A restart skips those that were not
/// used.
pub(crate) const SEQUENCE_BLOCK: u64 = 1 << 20;

/// What a request means by a collection's name.
pub(crate) fn name_or_default(name: &str) -> &str {
    if name.is_empty() { DEFAULT_NAME } else { name }
}

/// What a request needs to know of a collection.
#[derive(Default)]
pub(crate) struct Collection {
    pub name: String,
    pub id: u64,
    pub shards: u32,
    pub replicas: u32,
    pub declared: Declared,
}

impl From<&cluster::Collection> for Collection {
    fn from(entry: &cluster::Collection) -> Collection {
        Collection {
            name: entry.name.clone(),
            id: entry.id,
            shards: entry.shards,
            replicas: entry.replicas,
            declared: entry.declared.clone().unwrap_or_default(),
        }
    }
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
        tamarack_proto::shard_of(uri.as_bytes(), self.shards)
    }
}

/// The methods that can fail may block.
pub(crate) trait Catalog: Send + Sync {
    /// The latest that this coordinator has seen.
    fn state(&self) -> Arc<State>;

    /// Afterwards, the state has every change that was made before the call, by any coordinator.
    fn refresh(&self) -> Result<(), Status>;

    /// Returns the state that the command led to, once that is durable.
    fn apply(&self, command: Command) -> Result<Arc<State>, Status>;

    /// Places in document order, after every place given out before the call. Also refreshes.
    fn take_sequence_numbers(&self, count: u64) -> Result<Range<u64>, Status>;

    /// Whether other coordinators may change it, and write to its shards.
    fn is_shared(&self) -> bool;

    /// Reads its files again, to see that none is damaged.
    fn check_files(&self) -> std::io::Result<()>;

    /// The coordinator's own.
    fn folder(&self) -> &Path;

    /// It has no name, so its space comes back when it is closed or the process dies.
    fn temporary_file(&self) -> std::io::Result<File> {
        tempfile::tempfile_in(self.folder())
    }

    /// Whether every process that stores documents knows the feature.
    fn allows(&self, feature: Feature) -> bool {
        !self.is_shared() || self.state().allows(feature)
    }

    fn get(&self, name: &str) -> Option<Arc<Collection>> {
        let (state, name) = (self.state(), name_or_default(name));
        let found = state.collections.iter().find(|entry| entry.name == name);
        found.map(|entry| Arc::new(entry.into()))
    }

    fn by_id(&self, id: u64) -> Option<Collection> {
        self.state()
            .collections
            .iter()
            .find(|entry| entry.id == id)
            .map(Collection::from)
    }

    /// In the order of their names.
    fn all(&self) -> Vec<Collection> {
        let state = self.state();
        let mut all: Vec<Collection> = state.collections.iter().map(Collection::from).collect();
        all.sort_by(|one, other| one.name.cmp(&other.name));
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_of_a_uri_is_fixed() {
        assert_eq!(xxhash_rust::xxh3::xxh3_64(b""), 0x2d06_8005_38d3_94c2);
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
