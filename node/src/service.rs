//! The shard API, served from the shards in one folder.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use prost::Message;
use rayon::ThreadPool;
use tamarack_durable::{Watermarks, files, integrity};
use tamarack_proto::shard::{
    CloseRequest, CloseResponse, CreateRequest, CreateResponse, DescribeRequest, DescribeResponse,
    EvaluateRequest, EvaluateResponse, FilterRequest, FilterResponse, InspectRequest,
    InspectResponse, OpenRequest, OpenResponse, ReadRequest, ReadResponse, RemoveRequest,
    RemoveResponse, ShardId, WriteRequest, WriteResponse,
};
use tamarack_proto::{Capacity, Pages, Reply, SEGMENT_DISK_FACTOR, ShardService};

use crate::committer::{self, Committer};
use crate::error::{NodeError, Result};
use crate::reading::{Reading, ready};
use crate::recovery;
use crate::resources::{Resources, Settings};
use crate::shard::Shard;
use crate::store::Notes;
use crate::task::Task;

pub struct Node {
    pub(crate) shards: Arc<Shards>,
    committers: Mutex<HashMap<Option<ShardId>, Committer>>,
    reading: Arc<Reading>,
}

/// A shard is opened when it is first used.
type Slot = Arc<Mutex<Option<Arc<Shard>>>>;

pub(crate) struct Shards {
    pub folder: PathBuf,
    /// Before the slots, so that the last merges find their shards still open.
    pub resources: Resources,
    slots: Mutex<HashMap<ShardId, Slot>>,
}

impl Shards {
    fn locate(&self, id: Option<ShardId>) -> Result<(Slot, PathBuf)> {
        let id = id.ok_or_else(|| NodeError::bad_request("no shard is named"))?;
        let slot = Arc::clone(self.slots.lock().entry(id).or_default());
        Ok((slot, self.folder_of(id)))
    }

    pub fn folder_of(&self, id: ShardId) -> PathBuf {
        self.folder.join(format!("{}-{}", id.collection, id.number))
    }

    fn already_open(&self, id: Option<ShardId>) -> Option<Arc<Shard>> {
        self.slots.lock().get(&id?)?.try_lock()?.clone()
    }

    pub fn get(&self, id: Option<ShardId>) -> Result<Arc<Shard>> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        if let Some(shard) = &*slot {
            return Ok(Arc::clone(shard));
        }
        let shard = self.open(&folder).map_err(recovery::with_advice)?;
        Ok(Arc::clone(slot.insert(shard)))
    }

    fn open(&self, folder: &Path) -> Result<Arc<Shard>> {
        // The watermark tells of this too, but a shard of release 0.1 has none.
        if folder.exists() && !integrity::has_write_ahead_log(folder)? {
            let part = self.resources.watermarks.of(folder);
            let log = format!("the write-ahead log of {}", part.part());
            return Err(NodeError::missing(log));
        }
        self.resources.open(folder)
    }

    pub fn create(&self, request: &CreateRequest) -> Result<()> {
        let (slot, folder) = self.locate(request.shard)?;
        let mut slot = slot.lock();
        if slot.is_none() {
            self.resources
                .create(&folder, recovery::notes_for(request))?;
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
            std::fs::remove_dir_all(&folder)?;
        }
        self.resources.watermarks.forget(&folder);
        Ok(())
    }

    fn write(
        &self,
        id: Option<ShardId>,
        requests: Vec<WriteRequest>,
        pool: &ThreadPool,
    ) -> Result<Vec<WriteResponse>> {
        self.resources
            .write(&self.get(id)?, requests, pool, |_| Notes::new())
    }

    fn write_large(&self, request: WriteRequest) -> Result<WriteResponse> {
        let bytes = request.chunks.iter().map(Message::encoded_len);
        let bytes = SEGMENT_DISK_FACTOR * bytes.sum::<usize>() as u64;
        let _space = self.resources.indexing.reserve_space(bytes)?;
        let responses = self.write(request.shard, vec![request], &self.resources.writers);
        Ok(responses?.remove(0))
    }
}

impl Node {
    /// The caller sees to it that no other process uses the folder.
    pub fn open(folder: &Path) -> Result<Self> {
        Self::open_with(folder, Settings::default(), Arc::default())
    }

    pub fn open_with(
        folder: &Path,
        settings: Settings,
        watermarks: Arc<Watermarks>,
    ) -> Result<Self> {
        files::create_folder(folder)?;
        let shards = Arc::new(Shards {
            folder: folder.to_owned(),
            resources: Resources::new(folder, settings, watermarks)?,
            slots: Mutex::default(),
        });
        Ok(Self {
            shards,
            committers: Mutex::default(),
            reading: Arc::new(Reading::with_ids_from(0)),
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
                entry.insert(Committer::start(move |requests, pool| {
                    shards.write(id, requests, pool)
                })?)
            }
        };
        Ok(committer.submit(request))
    }
}

impl ShardService for Node {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        self.on_writer(move |shards| shards.create(&request).map(|()| CreateResponse {}))
    }

    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        let committer = self.committers.lock().remove(&request.shard);
        self.on_writer(move |shards| {
            drop(committer);
            shards.remove(request.shard).map(|()| RemoveResponse {})
        })
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        let shards = Arc::clone(&self.shards);
        Box::new(move || {
            let shard = shards.get(request.shard)?;
            if request.inspect {
                shards.resources.check(&shard)?;
            }
            Ok(shards.resources.indexing.disk.annotate(shard.describe()?))
        })
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        if let Err(refusal) = self.shards.resources.indexing.disk.admit(&request) {
            return ready(Err(refusal));
        }
        if committer::is_small(&request) {
            return self
                .commit(request)
                .unwrap_or_else(|error| ready(Err(error)));
        }
        let shards = Arc::clone(&self.shards);
        let thread = std::thread::Builder::new().name("large write".to_owned());
        let thread = thread.spawn(move || shards.write_large(request));
        let panicked = |_| NodeError::Panic("the thread of a write has ended".to_owned());
        Box::new(move || Ok(thread?.join().map_err(panicked)??))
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

    fn capacity(&self, _shard: ShardId) -> Capacity {
        let indexing = &self.shards.resources.indexing;
        Capacity {
            memory_bytes: indexing.memory_bytes,
            write_bytes: indexing.disk.room() / SEGMENT_DISK_FACTOR,
        }
    }
}
