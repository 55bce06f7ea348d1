//! Serving the shard API. Every call is made and waited for on a thread of its own.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::MOST_MESSAGE_BYTES;
use crate::shard::shard_service_server::{self, ShardServiceServer};
use crate::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, WriteRequest,
    WriteResponse,
};
use crate::{Reply, ShardService, Threads};

pub struct ShardServer {
    shards: Arc<dyn ShardService>,
    usual: Threads,
    evaluating: Threads,
}

/// A deep stack is only reserved, but counts against a limit on the process's data.
enum Stack {
    Usual,
    ForEvaluation,
}

type Answer<T> = Result<Response<T>, Status>;

impl ShardServer {
    /// The service to add to a tonic server. Whoever waits for a reply may be the one to evaluate
    /// the query, so the stacks of `evaluating` must be what the evaluator needs.
    pub fn service(shards: Arc<dyn ShardService>, evaluating: Threads) -> ShardServiceServer<Self> {
        ShardServiceServer::new(ShardServer {
            shards,
            usual: Threads::named("call"),
            evaluating,
        })
        .max_decoding_message_size(MOST_MESSAGE_BYTES)
    }

    fn spawn(
        &self,
        stack: Stack,
        work: impl FnOnce(&dyn ShardService) + Send + 'static,
    ) -> Result<(), Status> {
        let shards = Arc::clone(&self.shards);
        let threads = match stack {
            Stack::Usual => &self.usual,
            Stack::ForEvaluation => &self.evaluating,
        };
        threads
            .run(move || work(&*shards))
            .map_err(|error| Status::resource_exhausted(format!("cannot start a thread: {error}")))
    }

    async fn answer<T: Send + 'static>(
        &self,
        stack: Stack,
        call: impl FnOnce(&dyn ShardService) -> Reply<T> + Send + 'static,
    ) -> Answer<T> {
        let (sender, reply) = oneshot::channel();
        self.spawn(stack, move |shards| drop(sender.send(call(shards)())))?;
        let reply = reply
            .await
            .map_err(|_| Status::internal("internal error on a shard"))?;
        reply.map(Response::new)
    }
}

#[tonic::async_trait]
impl shard_service_server::ShardService for ShardServer {
    type EvaluateStream = ReceiverStream<Result<EvaluateResponse, Status>>;

    async fn create(&self, request: Request<CreateRequest>) -> Answer<CreateResponse> {
        self.answer(Stack::Usual, |shards| shards.create(request.into_inner()))
            .await
    }

    async fn remove(&self, request: Request<RemoveRequest>) -> Answer<RemoveResponse> {
        self.answer(Stack::Usual, |shards| shards.remove(request.into_inner()))
            .await
    }

    async fn describe(&self, request: Request<DescribeRequest>) -> Answer<DescribeResponse> {
        self.answer(Stack::Usual, |shards| shards.describe(request.into_inner()))
            .await
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Answer<CompactResponse> {
        self.answer(Stack::Usual, |shards| shards.compact(request.into_inner()))
            .await
    }

    async fn write(&self, request: Request<WriteRequest>) -> Answer<WriteResponse> {
        self.answer(Stack::Usual, |shards| shards.write(request.into_inner()))
            .await
    }

    async fn inquire(&self, request: Request<InquireRequest>) -> Answer<InquireResponse> {
        self.answer(Stack::Usual, |shards| shards.inquire(request.into_inner()))
            .await
    }

    async fn open(&self, request: Request<OpenRequest>) -> Answer<OpenResponse> {
        self.answer(Stack::Usual, |shards| shards.open(request.into_inner()))
            .await
    }

    async fn close(&self, request: Request<CloseRequest>) -> Answer<CloseResponse> {
        self.answer(Stack::Usual, |shards| shards.close(request.into_inner()))
            .await
    }

    async fn filter(&self, request: Request<FilterRequest>) -> Answer<FilterResponse> {
        self.answer(Stack::ForEvaluation, |shards| {
            shards.filter(request.into_inner())
        })
        .await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Answer<ReadResponse> {
        self.answer(Stack::Usual, |shards| shards.read(request.into_inner()))
            .await
    }

    async fn inspect(&self, request: Request<InspectRequest>) -> Answer<InspectResponse> {
        self.answer(Stack::ForEvaluation, |shards| {
            shards.inspect(request.into_inner())
        })
        .await
    }

    async fn evaluate(&self, request: Request<EvaluateRequest>) -> Answer<Self::EvaluateStream> {
        let (sender, pages) = mpsc::channel(1);
        self.spawn(Stack::ForEvaluation, move |shards| {
            for page in shards.evaluate(request.into_inner()) {
                if sender.blocking_send(page).is_err() {
                    break;
                }
            }
        })?;
        Ok(Response::new(ReceiverStream::new(pages)))
    }
}
