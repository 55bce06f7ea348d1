//! Creating, removing and describing collections: the catalog and the shards, kept in step.
//!
//! Every method may block. A request refreshes the catalog before it looks a collection up.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tamarack_proto::shard::{
    CreateRequest, DescribeRequest, DescribeResponse, RemoveRequest, ShardId, WriteRequest,
};
use tamarack_proto::v1::{self, ShardState};
use tamarack_proto::versions::FIRST_VERSION;
use tamarack_proto::{MOST_SHARDS, NEARLY_FULL, Reply, ShardService};
use tonic::{Code, Status};

use crate::catalog::{Catalog, Collection, Command, name_or_default};

const DEFAULT_SHARDS: u32 = 3;
/// Each shard is a RocksDB with files of its own, and every query asks all of them.
const MOST_REPLICAS: u32 = 9;
const LONGEST_NAME: usize = 255;

/// The numbers that a new collection is made with; 0 stands for the default.
#[derive(Clone, Copy, Default)]
pub(crate) struct Layout {
    pub shards: u32,
    pub replicas: u32,
}

/// What goes with this coordinator's next commit on a shard.
#[derive(Default)]
pub(crate) struct KnownShard {
    /// Of its leader, when that last answered.
    pub term: u64,
    /// Transactions whose decisions it need no longer keep.
    pub forgotten: Vec<u64>,
}

pub(crate) struct Collections {
    pub catalog: Arc<dyn Catalog>,
    pub shards: Arc<dyn ShardService>,
    /// Held while a collection is made or removed.
    changing: Mutex<()>,
    /// Commits share it. A transaction that keeps meeting conflicts takes it for itself.
    pub turns: RwLock<()>,
    /// For how long this coordinator's latest commits have held their versions, as a moving average.
    pub commit_time: Mutex<Duration>,
    pub known_shards: Mutex<HashMap<ShardId, KnownShard>>,
    /// Shared by the writes that count on the shards' epochs, which must end before those change.
    pub declaring: RwLock<()>,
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
    pub fn new(catalog: Arc<dyn Catalog>, shards: Arc<dyn ShardService>) -> Collections {
        Collections {
            catalog,
            shards,
            changing: Mutex::default(),
            turns: RwLock::default(),
            commit_time: Mutex::default(),
            known_shards: Mutex::default(),
            declaring: RwLock::default(),
        }
    }

    /// Removes what an interrupted creation or removal has left. None may be under way.
    pub fn clear_unlisted(&self) {
        for entry in &self.catalog.state().unlisted {
            // No query can see it, so a failure can wait for the next start.
            self.remove_unlisted(&entry.into()).ok();
        }
    }

    pub fn find(&self, name: &str) -> Result<Arc<Collection>, Status> {
        self.catalog.get(name).ok_or_else(|| {
            let name: String = name_or_default(name).chars().take(LONGEST_NAME).collect();
            missing_collection(&name, &format!("there is no collection '{name}'"))
        })
    }

    pub fn create(&self, name: &str, layout: Layout) -> Result<Arc<Collection>, Status> {
        let _changing = self.changing.lock();
        self.create_locked(name, layout)
    }

    pub fn find_or_create(&self, name: &str, layout: Layout) -> Result<Arc<Collection>, Status> {
        self.find(name).or_else(|_| {
            let _changing = self.changing.lock();
            match self
                .find(name)
                .or_else(|_| self.create_locked(name, layout))
            {
                // Another coordinator was quicker.
                Err(status) if status.code() == Code::AlreadyExists => self.find(name),
                outcome => outcome,
            }
        })
    }

    fn create_locked(&self, name: &str, layout: Layout) -> Result<Arc<Collection>, Status> {
        let Layout { shards, replicas } = layout;
        if name.len() > LONGEST_NAME || name.contains(char::is_control) {
            return Err(Status::invalid_argument(format!(
                "a collection's name has at most {LONGEST_NAME} bytes, and no control character"
            )));
        }
        if shards > MOST_SHARDS {
            let message = format!("a collection has at most {MOST_SHARDS} shards");
            return Err(Status::invalid_argument(message));
        }
        if replicas > MOST_REPLICAS {
            let message = format!("a shard has at most {MOST_REPLICAS} replicas");
            return Err(Status::invalid_argument(message));
        }
        let name = name_or_default(name).to_owned();
        let shards = if shards == 0 { DEFAULT_SHARDS } else { shards };
        let prepare = Command::Prepare {
            name: name.clone(),
            shards,
            replicas,
        };
        let version = self.catalog.begin_commit(Duration::ZERO)?;
        if version > 0 {
            self.catalog.end_commit(version, false)?;
        }
        let id = self.catalog.apply(prepare)?.last_id;
        let collection = Collection {
            name,
            id,
            shards,
            replicas,
            ..Collection::default()
        };
        let created = all_succeeded(on_every_shard(&collection, |number| {
            self.shards.create(CreateRequest {
                shard: Some(collection.shard_id(number)),
                collection_name: collection.name.clone(),
                shards,
            })
        }));
        if let Err(status) = created {
            self.remove_unlisted(&collection).ok();
            return Err(status);
        }
        // After any other failure, the collection may have been published all the same.
        self.catalog
            .apply(Command::Publish { id, version })
            .inspect_err(|status| {
                if status.code() == Code::AlreadyExists {
                    self.remove_unlisted(&collection).ok();
                }
            })?;
        Ok(Arc::new(self.catalog.by_id(id).unwrap_or(collection)))
    }

    pub fn remove(&self, name: &str) -> Result<(), Status> {
        let _changing = self.changing.lock();
        self.catalog.refresh()?;
        let collection = self.find(name)?;
        let withdraw = || self.catalog.apply(Command::Withdraw { id: collection.id });
        match withdraw() {
            // Removing the shards makes room for the catalog. After a crash in between, the
            // collection is listed without them, and can be deleted again.
            Err(status) if status.message().starts_with(NEARLY_FULL) => {
                self.remove_shards(&collection)?;
                withdraw()?
            }
            outcome => outcome?,
        };
        self.remove_unlisted(&collection)
    }

    fn remove_shards(&self, collection: &Collection) -> Result<(), Status> {
        let removed = on_every_shard(collection, |number| {
            let shard = Some(collection.shard_id(number));
            self.shards.remove(RemoveRequest { shard })
        });
        all_succeeded(removed).map(drop)
    }

    fn remove_unlisted(&self, collection: &Collection) -> Result<(), Status> {
        self.remove_shards(collection)?;
        self.catalog.apply(Command::Forget { id: collection.id })?;
        Ok(())
    }

    /// The shards come first. Should the catalog then fail, they still refuse what they lack.
    pub fn set_history(&self, collection: &Collection, seconds: u64) -> Result<(), Status> {
        let sequence_number = self.catalog.take_sequence_numbers(1)?.start;
        all_succeeded(on_every_shard(collection, |number| {
            self.shards.write(WriteRequest {
                shard: Some(collection.shard_id(number)),
                sequence_number,
                history_seconds: Some(seconds),
                ..WriteRequest::default()
            })
        }))?;
        let id = collection.id;
        self.catalog
            .apply(Command::SetHistory { id, seconds })
            .map(drop)
    }

    /// Puts a write that changes nothing in a shard's log, and gives its sequence number. Replicas
    /// can then be asked to act at that place.
    pub fn mark(&self, shard: ShardId) -> Result<u64, Status> {
        let sequence_number = self.catalog.take_sequence_numbers(1)?.start;
        let write = WriteRequest {
            shard: Some(shard),
            sequence_number,
            mark: true,
            ..WriteRequest::default()
        };
        self.shards.write(write)().map(|_| sequence_number)
    }

    /// Asks the shards of all collections at once.
    pub fn describe(&self) -> Result<v1::ListCollectionsResponse, Status> {
        let (_, point) = self.catalog.sync(0)?;
        let all = self.catalog.all();
        let ask = |collection: &Collection| -> Vec<_> {
            let ask = |number| {
                self.shards.describe(DescribeRequest {
                    shard: Some(collection.shard_id(number)),
                    ..DescribeRequest::default()
                })
            };
            (0..collection.shards).map(ask).collect()
        };
        let replies: Vec<_> = all.iter().map(ask).collect();
        let mut response = v1::ListCollectionsResponse::default();
        for (collection, replies) in all.into_iter().zip(replies) {
            let described: Vec<_> = replies.into_iter().map(|reply| reply()).collect();
            // A shard that does not answer may have any commit.
            let versions = described
                .iter()
                .map(|it| it.as_ref().map_or(u64::MAX, |it| it.version));
            let latest = versions.fold(collection.created.max(FIRST_VERSION), u64::max);
            response.version = response.version.max(latest.min(point.version));
            response.collections.push(v1::Collection {
                name: collection.name,
                shards: (0..).zip(described).map(shard_state).collect(),
                history_seconds: collection.history_seconds,
                created: collection.created,
            });
        }
        Ok(response)
    }
}

fn shard_state((number, described): (u32, Result<DescribeResponse, Status>)) -> ShardState {
    let shard = described.unwrap_or_else(|status| DescribeResponse {
        fault: format!("cannot be used: {}", status.message()),
        ..DescribeResponse::default()
    });
    ShardState {
        number,
        documents: shard.documents,
        segments: shard.segments,
        old_segments: shard.old_segments,
        disk_bytes: shard.disk_bytes,
        fault: shard.fault,
        ..ShardState::default()
    }
}

pub fn missing_collection(name: &str, message: &str) -> Status {
    let facts = [("collection", name)];
    tamarack_proto::detailed_status(Code::NotFound, message, "NO_COLLECTION", &facts)
}
