//! Serving the shard API. Every call is made and waited for on a blocking thread.

use std::sync::Arc;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::MOST_MESSAGE_BYTES;
use crate::shard::shard_service_server::{self, ShardServiceServer};
use crate::shard::{
    CloseRequest, CloseResponse, CreateRequest, CreateResponse, DescribeRequest, DescribeResponse,
    EvaluateRequest, EvaluateResponse, FilterRequest, FilterResponse, OpenRequest, OpenResponse,
    ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, WriteRequest, WriteResponse,
};
use crate::{Reply, ShardService};

pub struct ShardServer(Arc<dyn ShardService>);

type Answer<T> = Result<Response<T>, Status>;

impl ShardServer {
    /// The service to add to a tonic server.
    pub fn service(shards: Arc<dyn ShardService>) -> ShardServiceServer<ShardServer> {
        ShardServiceServer::new(ShardServer(shards)).max_decoding_message_size(MOST_MESSAGE_BYTES)
    }

    async fn answer<T: Send + 'static>(
        &self,
        call: impl FnOnce(&dyn ShardService) -> Reply<T> + Send + 'static,
    ) -> Answer<T> {
        let shards = Arc::clone(&self.0);
        let reply = tokio::task::spawn_blocking(move || call(&*shards)()).await;
        reply
            .map_err(|error| Status::internal(error.to_string()))?
            .map(Response::new)
    }
}

#[tonic::async_trait]
impl shard_service_server::ShardService for ShardServer {
    type EvaluateStream = ReceiverStream<Result<EvaluateResponse, Status>>;

    async fn create(&self, request: Request<CreateRequest>) -> Answer<CreateResponse> {
        self.answer(|shards| shards.create(request.into_inner()))
            .await
    }

    async fn remove(&self, request: Request<RemoveRequest>) -> Answer<RemoveResponse> {
        self.answer(|shards| shards.remove(request.into_inner()))
            .await
    }

    async fn describe(&self, request: Request<DescribeRequest>) -> Answer<DescribeResponse> {
        self.answer(|shards| shards.describe(request.into_inner()))
            .await
    }

    async fn write(&self, request: Request<WriteRequest>) -> Answer<WriteResponse> {
        self.answer(|shards| shards.write(request.into_inner()))
            .await
    }

    async fn open(&self, request: Request<OpenRequest>) -> Answer<OpenResponse> {
        self.answer(|shards| shards.open(request.into_inner()))
            .await
    }

    async fn close(&self, request: Request<CloseRequest>) -> Answer<CloseResponse> {
        self.answer(|shards| shards.close(request.into_inner()))
            .await
    }

    async fn filter(&self, request: Request<FilterRequest>) -> Answer<FilterResponse> {
        self.answer(|shards| shards.filter(request.into_inner()))
            .await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Answer<ReadResponse> {
        self.answer(|shards| shards.read(request.into_inner()))
            .await
    }

    async fn evaluate(&self, request: Request<EvaluateRequest>) -> Answer<Self::EvaluateStream> {
        let shards = Arc::clone(&self.0);
        let (sender, pages) = mpsc::channel(1);
        tokio::task::spawn_blocking(move || {
            shards
                .evaluate(request.into_inner())
                .try_for_each(|page| sender.blocking_send(page).ok())
        });
        Ok(Response::new(ReceiverStream::new(pages)))
    }
}
