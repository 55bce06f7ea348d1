//! Which shards a session sees, and in which versions. By default it sees all, as they are now.

use std::cell::RefCell;
use std::ops::Range;

use tamarack_proto::shard::OpenResponse;
use tamarack_table::Versions;
use tonic::Status;

use crate::catalog::Collection;

#[derive(Default)]
pub struct View {
    /// Whether the shards keep their snapshots for later sessions.
    pub keeps: bool,
    pub only_shard: Option<u32>,
    /// If set, a shard in any other version is an error.
    pub wanted: Option<Versions>,
    pub seen: RefCell<Versions>,
}

impl View {
    pub fn shards(&self, collection: &Collection) -> Range<u32> {
        match self.only_shard {
            Some(number) => number..number.saturating_add(1),
            None => 0..collection.shards,
        }
    }

    pub fn version(&self, collection: &str, shard: u32) -> Option<u64> {
        self.wanted.as_ref()?.get(collection)?.get(&shard).copied()
    }

    pub fn admit(
        &self,
        collection: &str,
        shard: u32,
        opened: OpenResponse,
    ) -> Result<OpenResponse, Status> {
        if self.wanted.is_some() && self.version(collection, shard) != Some(opened.version) {
            return Err(Status::aborted(
                "it has changed since the ticket was given, and the earlier snapshot is gone; \
                 read the table anew",
            ));
        }
        if self.keeps {
            let mut seen = self.seen.borrow_mut();
            let versions = seen.entry(collection.to_owned()).or_default();
            versions.insert(shard, opened.version);
        }
        Ok(opened)
    }
}
