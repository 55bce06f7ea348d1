//! The shard API, served from the shards in one folder.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tamarack_consensus::durable;
use tamarack_proto::shard::{
    CloseRequest, CloseResponse, CreateRequest, CreateResponse, DescribeRequest, DescribeResponse,
    EvaluateRequest, EvaluateResponse, FilterRequest, FilterResponse, InspectRequest,
    InspectResponse, OpenRequest, OpenResponse, ReadRequest, ReadResponse, RemoveRequest,
    RemoveResponse, ShardId, WriteRequest, WriteResponse,
};
use tamarack_proto::{Pages, Reply, ShardService};

use crate::committer::{self, Committer};
use crate::disk::Disk;
use crate::error::{NodeError, Result};
use crate::reading::{Reading, ready};
use crate::resources::{Resources, Settings};
use crate::shard::Shard;
use crate::store::Notes;
use crate::task::Task;

pub struct Node {
    shards: Arc<Shards>,
    committers: Mutex<HashMap<Option<ShardId>, Committer>>,
    reading: Arc<Reading>,
    disk: Disk,
}

/// A shard is opened when it is first used.
type Slot = Arc<Mutex<Option<Arc<Shard>>>>;

struct Shards {
    folder: PathBuf,
    /// Before the slots, so that the last merges find their shards still open.
    resources: Resources,
    slots: Mutex<HashMap<ShardId, Slot>>,
}

impl Shards {
    fn locate(&self, id: Option<ShardId>) -> Result<(Slot, PathBuf)> {
        let id = id.ok_or_else(|| NodeError::bad_request("no shard is named"))?;
        let slot = Arc::clone(self.slots.lock().entry(id).or_default());
        Ok((
            slot,
            self.folder.join(format!("{}-{}", id.collection, id.number)),
        ))
    }

    fn already_open(&self, id: Option<ShardId>) -> Option<Arc<Shard>> {
        self.slots.lock().get(&id?)?.try_lock()?.clone()
    }

    fn get(&self, id: Option<ShardId>) -> Result<Arc<Shard>> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        if let Some(shard) = &*slot {
            return Ok(Arc::clone(shard));
        }
        Ok(Arc::clone(slot.insert(self.resources.open(&folder)?)))
    }

    fn create(&self, id: Option<ShardId>) -> Result<()> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        if slot.is_none() {
            self.resources.create(&folder)?;
            *slot = Some(self.resources.open(&folder)?);
        }
        Ok(())
    }

    fn remove(&self, id: Option<ShardId>) -> Result<()> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        let shard = slot.take();
        let _merging = shard.as_ref().map(|shard| shard.merging.lock());
        if folder.exists() {
            std::fs::remove_dir_all(folder)?;
        }
        Ok(())
    }

    fn write(
        &self,
        id: Option<ShardId>,
        requests: Vec<WriteRequest>,
    ) -> Result<Vec<WriteResponse>> {
        self.resources
            .write(&self.get(id)?, requests, |_| Notes::new())
    }
}

impl Node {
    /// The caller sees to it that no other process uses the folder.
    pub fn open(folder: &Path) -> Result<Self> {
        Self::open_with(folder, Settings::default())
    }

    pub fn open_with(folder: &Path, settings: Settings) -> Result<Self> {
        durable::create_folder(folder)?;
        let shards = Arc::new(Shards {
            folder: folder.to_owned(),
            resources: Resources::new(settings)?,
            slots: Mutex::default(),
        });
        Ok(Self {
            shards,
            committers: Mutex::default(),
            reading: Arc::new(Reading::with_ids_from(0)),
            disk: Disk::new(folder, settings.reserve_bytes),
        })
    }

    fn on_writer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shards) -> Result<T> + Send + 'static,
    ) -> Reply<T> {
        let shards = Arc::clone(&self.shards);
        let task = Task::new(Some(&self.shards.resources.writers), move || work(&shards));
        Box::new(move || Ok(task.wait_for_pool()?))
    }

    fn commit(&self, request: WriteRequest) -> Result<Reply<WriteResponse>> {
        let id = request.shard;
        let mut committers = self.committers.lock();
        let committer = match committers.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let shards = Arc::clone(&self.shards);
                entry.insert(Committer::start(move |requests| {
                    shards.write(id, requests)
                })?)
            }
        };
        Ok(committer.submit(request))
    }
}

impl ShardService for Node {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        self.on_writer(move |shards| shards.create(request.shard).map(|()| CreateResponse {}))
    }

    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        let committer = self.committers.lock().remove(&request.shard);
        self.on_writer(move |shards| {
            drop(committer);
            shards.remove(request.shard).map(|()| RemoveResponse {})
        })
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        let (shards, disk) = (Arc::clone(&self.shards), self.disk.clone());
        Box::new(move || {
            let shard = shards.get(request.shard)?;
            if request.inspect {
                shards.resources.check(&shard)?;
            }
            Ok(disk.annotate(shard.describe()?))
        })
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        if let Err(status) = self.disk.admit(&request) {
            return Box::new(|| Err(status));
        }
        if committer::is_small(&request) {
            return self
                .commit(request)
                .unwrap_or_else(|error| ready(Err(error)));
        }
        self.on_writer(move |shards| Ok(shards.write(request.shard, vec![request])?.remove(0)))
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        if let Some(shard) = self.shards.already_open(request.shard) {
            return ready(self.reading.open(&shard, &request));
        }
        // Opening a store waits for the disk, so a collection's shards do it side by side.
        let (shards, id) = (Arc::clone(&self.shards), request.shard);
        let opening = Task::new(Some(&self.shards.resources.writers), move || shards.get(id));
        let reading = Arc::clone(&self.reading);
        Box::new(move || Ok(reading.open(&*opening.wait()?, &request)?))
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        self.reading.close(request)
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.reading.filter(request)
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        self.reading.evaluate(request)
    }

    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        self.reading.inspect(request)
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        ready(self.reading.read(request))
    }
}
