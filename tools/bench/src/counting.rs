//! A shard service that adds up the traffic to another.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use prost::Message;
use tamarack_proto::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, WriteRequest,
    WriteResponse,
};
use tamarack_proto::{Pages, RemoteShards, Reply, ShardService};

/// Bytes are those of the messages, without gRPC's framing. Replies count once they are taken.
#[derive(Default)]
pub struct Traffic {
    calls: AtomicUsize,
    sent: AtomicUsize,
    received: AtomicUsize,
}

impl Traffic {
    /// Calls, bytes sent and bytes received since the last call.
    pub fn take(&self) -> [f64; 3] {
        [&self.calls, &self.sent, &self.received].map(|count| count.swap(0, Relaxed) as f64)
    }

    fn send<T: Message>(&self, request: T) -> T {
        self.calls.fetch_add(1, Relaxed);
        self.sent.fetch_add(request.encoded_len(), Relaxed);
        request
    }

    fn receive<T: Message>(&self, response: T) -> T {
        self.received.fetch_add(response.encoded_len(), Relaxed);
        response
    }
}

pub struct CountingShards {
    pub shards: RemoteShards,
    pub traffic: Arc<Traffic>,
}

impl CountingShards {
    fn call<Request: Message, Response: Message + 'static>(
        &self,
        method: fn(&RemoteShards, Request) -> Reply<Response>,
        request: Request,
    ) -> Reply<Response> {
        let traffic = Arc::clone(&self.traffic);
        let reply = method(&self.shards, traffic.send(request));
        Box::new(move || Ok(traffic.receive(reply()?)))
    }
}

impl ShardService for CountingShards {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        self.call(RemoteShards::create, request)
    }

    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        self.call(RemoteShards::remove, request)
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        self.call(RemoteShards::describe, request)
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        self.call(RemoteShards::compact, request)
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        self.call(RemoteShards::write, request)
    }

    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse> {
        self.call(RemoteShards::inquire, request)
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        self.call(RemoteShards::open, request)
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        self.call(RemoteShards::close, request)
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.call(RemoteShards::filter, request)
    }

    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        self.call(RemoteShards::inspect, request)
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        self.call(RemoteShards::read, request)
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        let traffic = Arc::clone(&self.traffic);
        let pages = self.shards.evaluate(traffic.send(request));
        Box::new(pages.map(move |page| Ok(traffic.receive(page?))))
    }
}
