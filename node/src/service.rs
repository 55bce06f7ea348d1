//! The shard API, served from the shards in one folder.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_document::encoding::Packer;
use tamarack_index::Cache;
use tamarack_proto::shard::{
    self as api, CloseRequest, CloseResponse, CreateRequest, CreateResponse, DescribeRequest,
    DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest, FilterResponse,
    OpenRequest, OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, ShardId,
    WriteRequest, WriteResponse,
};
use tamarack_proto::{Pages, Reply, ShardService};

use crate::committer::{self, Committer};
use crate::error::{NodeError, Result};
use crate::evaluate::{self, Engine};
use crate::lease::Lease;
use crate::merge::Merger;
use crate::shard::Shard;
use crate::store::{self, Store};
use crate::task::Task;
use crate::write;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// For decoded fragments, term lists and columns, across all shards.
    pub cache_bytes: u64,
    /// About how large a fragment is.
    pub fragment_bytes: usize,
    /// About how large a dictionary's page is.
    pub page_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        let index = tamarack_index::Settings::default();
        Self {
            cache_bytes: 1 << 30,
            fragment_bytes: index.fragment_bytes,
            page_bytes: index.page_bytes,
        }
    }
}

pub struct Node {
    shards: Arc<Shards>,
    /// Apart from the engine's, so that a load never keeps a query waiting for a thread.
    writers: ThreadPool,
    committers: Mutex<HashMap<Option<ShardId>, Committer>>,
    engine: Arc<Engine>,
    leases: Mutex<HashMap<u64, Arc<Lease>>>,
    next_lease: AtomicU64,
}

/// A shard is opened when it is first used.
type Slot = Arc<Mutex<Option<Arc<Shard>>>>;

struct Shards {
    folder: PathBuf,
    options: rocksdb::Options,
    settings: tamarack_index::Settings,
    cache: Arc<Cache>,
    merger: Merger,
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
        let shard = Shard::open(&folder, &self.options, Arc::clone(&self.cache))?;
        Ok(Arc::clone(slot.insert(Arc::new(shard))))
    }

    fn create(&self, id: Option<ShardId>) -> Result<()> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        if slot.is_none() {
            Store::create(&folder, &self.options)?;
            *slot = Some(Arc::new(Shard::open(
                &folder,
                &self.options,
                Arc::clone(&self.cache),
            )?));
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
        let shard = self.get(id)?;
        let outcome = write::apply(&shard, requests, self.settings);
        *shard.fault.lock() = outcome
            .as_ref()
            .err()
            .map(|error| format!("a write failed: {error}"));
        self.merger.notice(&shard);
        outcome
    }

    fn describe(&self, id: Option<ShardId>) -> Result<DescribeResponse> {
        let shard = self.get(id)?;
        let snapshot = shard.snapshot();
        let fault = shard.fault.lock().clone();
        Ok(DescribeResponse {
            documents: snapshot.documents(),
            segments: snapshot.members.len() as u32,
            disk_bytes: shard.disk_bytes()?,
            fault: fault.unwrap_or_default(),
        })
    }
}

fn ready<T: Send + 'static>(outcome: Result<T>) -> Reply<T> {
    Box::new(move || Ok(outcome?))
}

impl Node {
    /// The caller sees to it that no other process uses the folder.
    pub fn open(folder: &Path) -> Result<Self> {
        Self::open_with(folder, Settings::default())
    }

    pub fn open_with(folder: &Path, settings: Settings) -> Result<Self> {
        if !folder.exists() {
            std::fs::create_dir_all(folder)?;
            std::fs::File::open(folder.join(".."))?.sync_all()?;
        }
        let index_settings = tamarack_index::Settings {
            fragment_bytes: settings.fragment_bytes,
            page_bytes: settings.page_bytes,
        };
        let shards = Arc::new(Shards {
            folder: folder.to_owned(),
            options: store::shared_options(),
            settings: index_settings,
            cache: Arc::new(Cache::with_capacity(settings.cache_bytes)),
            merger: Merger::start(index_settings)?,
            slots: Mutex::default(),
        });
        // One more than there are cores, as each spends some of its time waiting for the disk.
        let writers = ThreadPoolBuilder::new()
            .num_threads(std::thread::available_parallelism().map_or(1, usize::from) + 1)
            .thread_name(|_| "write".into());
        Ok(Self {
            shards,
            writers: writers.build().map_err(std::io::Error::other)?,
            committers: Mutex::default(),
            engine: Arc::default(),
            leases: Mutex::default(),
            next_lease: AtomicU64::new(0),
        })
    }

    fn on_writer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shards) -> Result<T> + Send + 'static,
    ) -> Reply<T> {
        let shards = Arc::clone(&self.shards);
        let task = Task::new(Some(&self.writers), move || work(&shards));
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

    fn lease(&self, lease: Option<api::Lease>) -> Result<Arc<Lease>> {
        let found = lease.and_then(|lease| self.leases.lock().get(&lease.id).cloned());
        found.ok_or(NodeError::NoLease)
    }

    fn open_lease(&self, request: OpenRequest) -> Result<OpenResponse> {
        let shard = match self.shards.already_open(request.shard) {
            Some(shard) => shard,
            None => self.shards.get(request.shard)?,
        };
        let lease = Lease::new(shard.snapshot(), &request);
        let documents = lease.snapshot.documents();
        let id = self.next_lease.fetch_add(1, Ordering::Relaxed);
        self.leases.lock().insert(id, Arc::new(lease));
        let shard = request.shard;
        Ok(OpenResponse {
            lease: Some(api::Lease { shard, id }),
            documents,
        })
    }

    fn read_part(&self, request: ReadRequest) -> Result<ReadResponse> {
        let lease = self.lease(request.lease)?;
        let reader = lease.reader(lease.member_of(request.segment)?);
        let mut response = ReadResponse::default();
        let Some(index) = request.fragment else {
            response.uri = reader.uri(request.document)?.to_owned();
            return Ok(response);
        };
        let fragment = reader.fragment(request.document, index);
        lease.account(&reader);
        let fragment = fragment?;
        let mut packer = Packer::default();
        response.rows = packer.pack(&fragment);
        response.names = packer.finish();
        response.first_node = fragment.first_node;
        Ok(response)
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
        let shards = Arc::clone(&self.shards);
        Box::new(move || Ok(shards.describe(request.shard)?))
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        if committer::is_small(&request) {
            return self
                .commit(request)
                .unwrap_or_else(|error| ready(Err(error)));
        }
        self.on_writer(move |shards| Ok(shards.write(request.shard, vec![request])?.remove(0)))
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        ready(self.open_lease(request))
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        let lease = request
            .lease
            .and_then(|lease| self.leases.lock().remove(&lease.id));
        let cost = lease.map(|lease| lease.close()).ok_or(NodeError::NoLease);
        ready(cost.map(|cost| CloseResponse { cost: Some(cost) }))
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        let lease = self.lease(request.lease);
        let task = lease.and_then(|lease| evaluate::filter(&self.engine, lease, request));
        Box::new(move || Ok(task?.wait()?))
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        let lease = self.lease(request.lease);
        match lease.and_then(|lease| evaluate::evaluate(&self.engine, lease, request)) {
            Ok(pages) => Box::new(pages.map(|page| Ok(page?))),
            Err(error) => Box::new(std::iter::once(Err(error.into()))),
        }
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        ready(self.read_part(request))
    }
}
