//! Creating, removing and describing collections: the catalog and the shards, kept in step.
//!
//! Every method blocks.

use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_proto::shard::{CreateRequest, DescribeRequest, RemoveRequest};
use tamarack_proto::v1::{self, ShardState};
use tamarack_proto::{Reply, ShardService};
use tonic::Status;

use crate::catalog::{Catalog, Collection, Command, name_or_default};

const DEFAULT_SHARDS: u32 = 3;
/// Each shard is a RocksDB with files of its own, and every query asks all of them.
const MOST_SHARDS: u32 = 128;
const LONGEST_NAME: usize = 255;

pub(crate) struct Collections {
    pub catalog: Arc<Catalog>,
    pub shards: Arc<dyn ShardService>,
    /// Held while a collection is made or removed.
    changing: Mutex<()>,
}

/// Asks every shard before waiting for any, and waits for all before reporting a failure.
pub(crate) fn on_every_shard<T>(
    collection: &Collection,
    call: impl FnMut(u32) -> Reply<T>,
) -> Vec<Result<T, Status>> {
    let replies: Vec<_> = (0..collection.shards).map(call).collect();
    replies.into_iter().map(|reply| reply()).collect()
}

pub(crate) fn all_succeeded<T>(outcomes: Vec<Result<T, Status>>) -> Result<Vec<T>, Status> {
    outcomes.into_iter().collect()
}

impl Collections {
    /// Also removes what an interrupted creation or removal has left.
    pub fn new(catalog: Arc<Catalog>, shards: Arc<dyn ShardService>) -> Collections {
        let collections = Collections {
            catalog,
            shards,
            changing: Mutex::default(),
        };
        for collection in collections.catalog.state().unlisted {
            // No query can see it, so a failure can wait for the next start.
            collections.remove_unlisted(&collection).ok();
        }
        collections
    }

    pub fn find(&self, name: &str) -> Result<Arc<Collection>, Status> {
        self.catalog.get(name).ok_or_else(|| {
            let name: String = name_or_default(name).chars().take(LONGEST_NAME).collect();
            Status::not_found(format!("there is no collection '{name}'"))
        })
    }

    /// With 0 shards, the collection gets the default number.
    pub fn create(&self, name: &str, shards: u32) -> Result<Arc<Collection>, Status> {
        let _changing = self.changing.lock();
        self.create_locked(name, shards)
    }

    pub fn find_or_create(&self, name: &str, shards: u32) -> Result<Arc<Collection>, Status> {
        self.find(name).or_else(|_| {
            let _changing = self.changing.lock();
            self.find(name)
                .or_else(|_| self.create_locked(name, shards))
        })
    }

    fn create_locked(&self, name: &str, shards: u32) -> Result<Arc<Collection>, Status> {
        if name.len() > LONGEST_NAME || name.contains(char::is_control) {
            return Err(Status::invalid_argument(format!(
                "a collection's name has at most {LONGEST_NAME} bytes, and no control character"
            )));
        }
        if shards > MOST_SHARDS {
            let message = format!("a collection has at most {MOST_SHARDS} shards");
            return Err(Status::invalid_argument(message));
        }
        let name = name_or_default(name).to_owned();
        let shards = if shards == 0 { DEFAULT_SHARDS } else { shards };
        let prepare = Command::Prepare {
            name: name.clone(),
            shards,
        };
        let id = self.catalog.apply(prepare)?.last_id;
        let collection = Collection { name, id, shards };
        let created = all_succeeded(on_every_shard(&collection, |number| {
            let shard = Some(collection.shard_id(number));
            self.shards.create(CreateRequest { shard })
        }));
        if let Err(status) = created {
            self.remove_unlisted(&collection).ok();
            return Err(status);
        }
        self.catalog.apply(Command::Publish { id })?;
        Ok(Arc::new(collection))
    }

    pub fn remove(&self, name: &str) -> Result<(), Status> {
        let _changing = self.changing.lock();
        let collection = self.find(name)?;
        self.catalog
            .apply(Command::Withdraw { id: collection.id })?;
        self.remove_unlisted(&collection)
    }

    fn remove_unlisted(&self, collection: &Collection) -> Result<(), Status> {
        all_succeeded(on_every_shard(collection, |number| {
            let shard = Some(collection.shard_id(number));
            self.shards.remove(RemoveRequest { shard })
        }))?;
        self.catalog.apply(Command::Forget { id: collection.id })?;
        Ok(())
    }

    pub fn describe(&self, collection: &Collection) -> v1::Collection {
        let outcomes = on_every_shard(collection, |number| {
            let shard = Some(collection.shard_id(number));
            self.shards.describe(DescribeRequest { shard })
        });
        let states = (0..).zip(outcomes).map(|(number, outcome)| match outcome {
            Ok(shard) => ShardState {
                number,
                documents: shard.documents,
                segments: shard.segments,
                disk_bytes: shard.disk_bytes,
                fault: shard.fault,
            },
            Err(status) => ShardState {
                number,
                fault: format!("cannot be used: {}", status.message()),
                ..ShardState::default()
            },
        });
        v1::Collection {
            name: collection.name.clone(),
            shards: states.collect(),
        }
    }
}
