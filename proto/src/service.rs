//! The shard API as a coordinator's worker threads call it, in one process or over a socket.

use tonic::Status;
use tonic::metadata::MetadataValue;

use crate::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, ShardId, WriteRequest,
    WriteResponse,
};

/// The reply to a request that is under way. Calling it blocks until the reply is there.
pub type Reply<T> = Box<dyn FnOnce() -> Result<T, Status> + Send>;

/// The pages of a stream that is under way. Dropping it stops the work.
pub type Pages<T> = Box<dyn Iterator<Item = Result<T, Status>> + Send>;

/// How large a write every copy of a shard can apply now.
#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    /// The least memory that any of them has for indexing.
    pub memory_bytes: u64,
    /// The size for which the disks have room.
    pub write_bytes: u64,
}

/// Each method returns at once, so that a caller can ask every shard before it waits for any. None
/// may be waited for on an async thread.
pub trait ShardService: Send + Sync {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse>;
    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse>;
    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse>;
    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse>;
    fn write(&self, request: WriteRequest) -> Reply<WriteResponse>;
    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse>;
    fn open(&self, request: OpenRequest) -> Reply<OpenResponse>;
    fn close(&self, request: CloseRequest) -> Reply<CloseResponse>;
    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse>;
    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse>;
    fn read(&self, request: ReadRequest) -> Reply<ReadResponse>;
    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse>;

    /// From what is known already, without a call.
    fn capacity(&self, _shard: ShardId) -> Capacity {
        Capacity {
            memory_bytes: u64::MAX,
            write_bytes: u64::MAX,
        }
    }
}

const LOST_REPLICA_KEY: &str = "tamarack-lost-replica";

/// Marks the failure of a call whose lease is lost, so that a new lease might do.
pub fn with_lost_replica(mut status: Status) -> Status {
    let mark = MetadataValue::from_static("1");
    status.metadata_mut().insert(LOST_REPLICA_KEY, mark);
    status
}

pub fn has_lost_replica(status: &Status) -> bool {
    status.metadata().contains_key(LOST_REPLICA_KEY)
}
