//! The shard API, served from the shards in one folder.

use std::path::Path;
use std::sync::Arc;

use tamarack_durable::{Watermarks, files};
use tamarack_proto::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, ShardId, View,
    WriteRequest, WriteResponse,
};
use tamarack_proto::{Capacity, Pages, Reply, SEGMENT_DISK_FACTOR, ShardService};

use crate::commit;
use crate::error::{NodeError, Result};
use crate::read_service::{self, ReadService, ready};
use crate::resources::{Resources, Settings};
use crate::shard::Shard;
use crate::shards::Shards;
use crate::task::Task;
use crate::verification::check_placement;
use crate::write_queue::WriteQueue;

pub struct Node {
    pub(crate) shards: Arc<Shards>,
    queue: WriteQueue,
    reads: Arc<ReadService>,
}

impl Node {
    /// No other process may use the folder.
    pub fn open(folder: &Path) -> Result<Self> {
        Self::open_with(folder, Settings::default(), Arc::default())
    }

    pub fn open_with(
        folder: &Path,
        settings: Settings,
        watermarks: Arc<Watermarks>,
    ) -> Result<Self> {
        files::create_folder(folder)?;
        let resources = Resources::new(folder, settings, watermarks)?;
        resources.allow_format_two();
        let shards = Arc::new(Shards::new(folder, resources));
        Ok(Self {
            queue: WriteQueue::new(Arc::clone(&shards)),
            shards,
            reads: Arc::new(ReadService::with_ids_from(0)),
        })
    }
}

impl ShardService for Node {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        let shards = Arc::clone(&self.shards);
        let create = move || shards.create(&request).map(|()| CreateResponse {});
        let task = Task::new(Some(&self.shards.resources.writers), create);
        Box::new(move || Ok(task.wait_for_pool()?))
    }

    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        let finish_writes = self.queue.finishing(request.shard);
        // Not on a writer's thread: it waits for a merge, which may wait for a write's memory.
        let shards = Arc::clone(&self.shards);
        Box::new(move || {
            finish_writes();
            Ok(shards.remove(request.shard).map(|()| RemoveResponse {})?)
        })
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        let shards = Arc::clone(&self.shards);
        Box::new(move || {
            let shard = shards.get(request.shard)?;
            if request.inspect {
                shards.get_for_writing(request.shard)?;
                shards.resources.check(&shard)?;
                let number = request.shard.unwrap_or_default().number;
                check_placement(&shard.snapshot(), number, request.shards)?;
            }
            Ok(shards.resources.indexing.disk.annotate(shard.describe()?))
        })
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        let shards = Arc::clone(&self.shards);
        Box::new(move || {
            let shard = shards.get_for_writing(request.shard)?;
            Ok(shards.resources.compact(&shard, &request)?)
        })
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        if let Err(refusal) = self.shards.resources.indexing.disk.admit(&request) {
            return ready(Err(refusal));
        }
        let fenced = (request.version > 0).then(|| self.shards.get(request.shard));
        let pass = match fenced
            .transpose()
            .map(|it| it.map_or(Ok(None), |it| it.fence.admit(&request)))
        {
            Ok(Ok(pass)) => pass,
            Ok(Err(late)) => return ready(Ok(*late)),
            Err(error) => return ready(Err(error)),
        };
        if commit::is_small(&request) {
            let reply = self.queue.submit(request, pass);
            return reply.unwrap_or_else(|error| ready(Err(error)));
        }
        let shards = Arc::clone(&self.shards);
        let thread = std::thread::Builder::new().name("large write".to_owned());
        let thread = thread.spawn(move || {
            let _pass = pass;
            shards.write_large(request)
        });
        let panicked = |_| NodeError::Panic("the thread of a write has ended".to_owned());
        Box::new(move || thread?.join().map_err(panicked)?)
    }

    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse> {
        let shards = Arc::clone(&self.shards);
        Box::new(move || {
            let shard = shards.get(request.shard)?;
            shard.fence.close_up_to(request.version, false);
            Ok(read_service::inquire(&shard, &request)?)
        })
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        let (reading, id) = (Arc::clone(&self.reads), request.shard);
        let open = move |shard: &Shard| {
            shard
                .fence
                .close_up_to(request.version, request.view() == View::Conflicts);
            reading.open(shard, &request)
        };
        if let Some(shard) = self.shards.already_open(id) {
            return Box::new(move || Ok(open(&shard)?));
        }
        // Opening a store waits for the disk, so a collection's shards do it side by side.
        let shards = Arc::clone(&self.shards);
        let opening = Task::new(Some(&self.shards.resources.writers), move || shards.get(id));
        Box::new(move || Ok(open(&*opening.wait()?)?))
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        self.reads.close(request)
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.reads.filter(request)
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        self.reads.evaluate(request)
    }

    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        self.reads.inspect(request)
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        ready(self.reads.read(request))
    }

    fn capacity(&self, _shard: ShardId) -> Capacity {
        let indexing = &self.shards.resources.indexing;
        Capacity {
            memory_bytes: indexing.memory_bytes,
            write_bytes: indexing.disk.room() / SEGMENT_DISK_FACTOR,
        }
    }
}
