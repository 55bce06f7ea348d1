//! The collections, the numbers that give documents their order, and the versions of commits.
//!
//! Every change is a [`Command`] applied to a [`State`], which is durable before anyone sees it: in
//! a file, or with a majority of a cluster's coordinators.

mod local;
mod oracle;
mod rebuild;
mod state;

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use cluster::Catalog as State;
use foldhash::HashSet;
use parking_lot::Mutex;
use tamarack_proto::shard::{Declared, ShardId, TransactionState};
use tamarack_proto::versions::DEFAULT_HISTORY_SECONDS;
use tamarack_proto::{Feature, cluster};
use tonic::Status;

pub use local::LocalCatalog;
pub(crate) use oracle::{Oracle, ReadPoint};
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
    /// These three are as in the catalog.
    pub created: u64,
    pub earliest: u64,
    pub history_seconds: u64,
}

impl From<&cluster::Collection> for Collection {
    fn from(entry: &cluster::Collection) -> Collection {
        Collection {
            name: entry.name.clone(),
            id: entry.id,
            shards: entry.shards,
            replicas: entry.replicas,
            declared: entry.declared.clone().unwrap_or_default(),
            created: entry.created,
            earliest: entry.earliest,
            history_seconds: entry.history_seconds.unwrap_or(DEFAULT_HISTORY_SECONDS),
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

    /// Gives so many sequence numbers, which are above all given out before the call, and the version
    /// to read. Afterwards, the state has every change that any coordinator made before the call.
    fn sync(&self, sequence_numbers: u64) -> Result<(Range<u64>, ReadPoint), Status>;

    fn refresh(&self) -> Result<(), Status> {
        self.sync(0).map(drop)
    }

    /// Returns the state that the command led to, once that is durable.
    fn apply(&self, command: Command) -> Result<Arc<State>, Status>;

    /// Also refreshes.
    fn take_sequence_numbers(&self, count: u64) -> Result<Range<u64>, Status> {
        Ok(self.sync(count)?.0)
    }

    /// Gives a new version, or 0 if there are none yet. Also refreshes. In a cluster, later commits
    /// wait for this one to end for at most `time`.
    fn begin_commit(&self, time: Duration) -> Result<u64, Status>;

    /// Returns once every later query reads the version.
    fn end_commit(&self, version: u64, is_in_doubt: bool) -> Result<(), Status>;

    /// This coordinator's id; 0 outside a cluster.
    fn member(&self) -> u64;

    /// The ids of the transactions that this coordinator is running.
    fn running(&self) -> &Mutex<HashSet<u64>>;

    /// Whether nobody is going to take a transaction any further, as far as can be told.
    fn is_abandoned(&self, state: &TransactionState) -> bool;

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
