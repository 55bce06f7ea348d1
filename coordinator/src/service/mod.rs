//! The public API. Each call is handed to whatever does its work, off the async threads.

mod admin;
mod flight;
mod indexes;
mod verify;

use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tamarack_document::reader::Limits;
use tamarack_proto::ShardService;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    ChangesRequest, ChangesResponse, CreateCollectionRequest, CreateCollectionResponse,
    DeleteCollectionRequest, DeleteCollectionResponse, DeleteRequest, DeleteResponse, DrainRequest,
    DrainResponse, ExplainRequest, ExplainResponse, GetRequest, GetResponse,
    ListCollectionsRequest, ListCollectionsResponse, ListMembersRequest, ListMembersResponse,
    ListRequest, ListResponse, LoadRequest, LoadResponse, PutRequest, PutResponse, QueryRequest,
    QueryResponse, RecoverRequest, RecoverResponse, RestoreRequest, RestoreResponse, RevertRequest,
    RevertResponse, UpdateCollectionRequest, UpdateCollectionResponse,
};
use tokio_stream::Stream;
use tonic::{Request, Response, Status, Streaming};

use crate::blocking::blocking;
use crate::catalog::{Catalog, LocalCatalog};
use crate::cluster::Cluster;
use crate::collections::{Collections, Layout};
use crate::indexes::resumption::{Resumer, keep_resuming};
use crate::query::{Queries, QueryLimits, Responses, RunningLimits};
use crate::{commit, load, restore, write};

/// An extension of a request that may change nothing.
#[derive(Clone, Copy)]
pub struct ReadOnly;

/// Outside a cluster, nothing else would tell the shards of the last decisions.
struct Closer(Arc<Collections>);

impl Drop for Closer {
    fn drop(&mut self) {
        commit::forget_decisions(&self.0);
    }
}

#[derive(Clone)]
pub struct Coordinator {
    /// First, so that a change is finished while all else is still there.
    _resumer: Option<Arc<(Resumer, Closer)>>,
    collections: Arc<Collections>,
    queries: Arc<Queries>,
    budget: Arc<load::Budget>,
    limits: Limits,
    query_limits: QueryLimits,
    cluster: Option<Arc<Cluster>>,
}

type Answer<T> = Result<Response<T>, Status>;

impl Coordinator {
    /// As [`Self::of_catalog`], with no check that the catalog is that of the shards.
    pub fn open(folder: &Path, shards: Arc<dyn ShardService>) -> Result<Coordinator, Status> {
        let catalog = LocalCatalog::open(folder, &Arc::default(), &[])?;
        Ok(Coordinator::of_catalog(catalog, shards))
    }

    /// Blocks. No other process may use the catalog's folder.
    pub fn of_catalog(catalog: LocalCatalog, shards: Arc<dyn ShardService>) -> Coordinator {
        let coordinator = Coordinator::new(Arc::new(catalog), shards, None);
        coordinator.collections.clear_unlisted();
        let _resumer = Some(Arc::new((
            Resumer::start(&coordinator.collections),
            Closer(Arc::clone(&coordinator.collections)),
        )));
        Coordinator {
            _resumer,
            ..coordinator
        }
    }

    /// It must be called within a Tokio runtime.
    pub fn of_cluster(cluster: &Arc<Cluster>) -> Coordinator {
        let coordinator =
            Coordinator::new(cluster.clone(), cluster.shards(), Some(Arc::clone(cluster)));
        let collections = Arc::clone(&coordinator.collections);
        tokio::spawn(commit::keep_sweeping(
            Arc::clone(cluster),
            Arc::clone(&collections),
        ));
        tokio::spawn(keep_resuming(Arc::clone(cluster), collections));
        coordinator
    }

    fn new(
        catalog: Arc<dyn Catalog>,
        shards: Arc<dyn ShardService>,
        cluster: Option<Arc<Cluster>>,
    ) -> Coordinator {
        let collections = Arc::new(Collections::new(catalog, shards));
        let queries = Queries::new(Arc::clone(&collections), cluster.is_some());
        Coordinator {
            _resumer: None,
            queries: Arc::new(queries),
            collections,
            budget: Arc::default(),
            limits: Limits::default(),
            query_limits: QueryLimits::default(),
            cluster,
        }
    }

    fn cluster(&self) -> Result<&Cluster, Status> {
        let cluster = self.cluster.as_deref();
        cluster.ok_or_else(|| Status::failed_precondition("this database is not a cluster"))
    }

    /// Sets the limits on every document that is loaded or put.
    pub fn with_limits(self, limits: Limits) -> Coordinator {
        Coordinator { limits, ..self }
    }

    pub fn with_query_limits(self, query_limits: QueryLimits) -> Coordinator {
        Coordinator {
            query_limits,
            ..self
        }
    }

    /// Sets the limit on running queries and the threshold of slow ones, for all clones.
    pub fn set_running_limits(&self, running_limits: RunningLimits) {
        *self.queries.running().running_limits.lock() = running_limits;
    }

    /// Ends the calls that follow changes, now and from now on.
    pub fn end_feeds(&self) {
        (self.queries.running().is_stopping).store(true, Ordering::Relaxed);
    }

    /// The call `Load`, for requests that need not come from a socket. Dropping the responses
    /// stops the load. It must be called within a Tokio runtime.
    pub fn load_stream(
        &self,
        requests: impl Stream<Item = Result<LoadRequest, Status>> + Send + Unpin + 'static,
    ) -> Pin<Box<dyn Stream<Item = Result<LoadResponse, Status>> + Send>> {
        let (collections, budget) = (Arc::clone(&self.collections), Arc::clone(&self.budget));
        Box::pin(load::start(collections, budget, self.limits, requests))
    }

    /// The call `Restore`, likewise.
    pub async fn restore_stream(
        &self,
        requests: impl Stream<Item = Result<RestoreRequest, Status>> + Unpin,
    ) -> Result<RestoreResponse, Status> {
        restore::run(Arc::clone(&self.collections), self.limits, requests).await
    }

    async fn answer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Collections) -> Result<T, Status> + Send + 'static,
    ) -> Answer<T> {
        let collections = Arc::clone(&self.collections);
        blocking(move || work(&collections))
            .await
            .map(Response::new)
    }
}

#[tonic::async_trait]
impl TamarackService for Coordinator {
    type LoadStream = Pin<Box<dyn Stream<Item = Result<LoadResponse, Status>> + Send>>;
    type GetStream = Responses<GetResponse>;
    type ListStream = Responses<ListResponse>;
    type ChangesStream = Responses<ChangesResponse>;
    type QueryStream = Responses<QueryResponse>;

    async fn load(&self, request: Request<Streaming<LoadRequest>>) -> Answer<Self::LoadStream> {
        Ok(Response::new(self.load_stream(request.into_inner())))
    }

    async fn put(&self, request: Request<PutRequest>) -> Answer<PutResponse> {
        let limits = self.limits;
        self.answer(move |collections| write::put(collections, request.into_inner(), limits))
            .await
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Answer<DeleteResponse> {
        self.answer(|collections| write::delete(collections, request.into_inner()))
            .await
    }

    async fn get(&self, request: Request<GetRequest>) -> Answer<Self::GetStream> {
        Ok(Response::new(self.queries.get(request.into_inner())))
    }

    async fn list(&self, request: Request<ListRequest>) -> Answer<Self::ListStream> {
        Ok(Response::new(self.queries.list(request.into_inner())))
    }

    async fn query(&self, request: Request<QueryRequest>) -> Answer<Self::QueryStream> {
        let writing = request
            .extensions()
            .get::<ReadOnly>()
            .is_none()
            .then_some(self.limits);
        Ok(Response::new(self.queries.query(
            request.into_inner(),
            self.query_limits,
            writing,
        )))
    }

    async fn changes(&self, request: Request<ChangesRequest>) -> Answer<Self::ChangesStream> {
        Ok(Response::new(self.queries.changes(request.into_inner())))
    }

    async fn revert(&self, request: Request<RevertRequest>) -> Answer<RevertResponse> {
        self.queries
            .revert(request.into_inner(), self.limits)
            .await
            .map(Response::new)
    }

    async fn update_collection(
        &self,
        request: Request<UpdateCollectionRequest>,
    ) -> Answer<UpdateCollectionResponse> {
        let UpdateCollectionRequest {
            collection,
            history_seconds,
        } = request.into_inner();
        self.answer(move |collections| {
            collections.catalog.refresh()?;
            let collection = collections.find(&collection)?;
            if let Some(seconds) = history_seconds {
                commit::require_versions(collections, "keeping a history")?;
                collections.set_history(&collection, seconds)?;
            }
            Ok(UpdateCollectionResponse {})
        })
        .await
    }

    async fn explain(&self, request: Request<ExplainRequest>) -> Answer<ExplainResponse> {
        self.queries
            .explain(request.into_inner(), self.query_limits)
            .await
            .map(Response::new)
    }

    async fn create_collection(
        &self,
        request: Request<CreateCollectionRequest>,
    ) -> Answer<CreateCollectionResponse> {
        let CreateCollectionRequest {
            collection,
            shards,
            replicas,
        } = request.into_inner();
        self.answer(move |collections| {
            collections
                .create(&collection, Layout { shards, replicas })
                .map(|_| CreateCollectionResponse {})
        })
        .await
    }

    async fn delete_collection(
        &self,
        request: Request<DeleteCollectionRequest>,
    ) -> Answer<DeleteCollectionResponse> {
        let name = request.into_inner().collection;
        self.answer(move |collections| {
            commit::settle_before_removal(collections, &name);
            collections
                .remove(&name)
                .map(|()| DeleteCollectionResponse {})
        })
        .await
    }

    async fn list_collections(
        &self,
        _request: Request<ListCollectionsRequest>,
    ) -> Answer<ListCollectionsResponse> {
        let cluster = self.cluster.clone();
        self.answer(move |collections| {
            let mut described = collections.describe()?;
            if let Some(cluster) = cluster {
                cluster.describe_replicas(&mut described.collections);
            }
            Ok(described)
        })
        .await
    }

    async fn list_members(
        &self,
        _request: Request<ListMembersRequest>,
    ) -> Answer<ListMembersResponse> {
        let members = self.cluster.as_deref().map(Cluster::members);
        Ok(Response::new(members.unwrap_or_default()))
    }

    async fn drain(&self, request: Request<DrainRequest>) -> Answer<DrainResponse> {
        self.cluster()?
            .drain(request.get_ref())
            .await
            .map(Response::new)
    }

    async fn recover(&self, request: Request<RecoverRequest>) -> Answer<RecoverResponse> {
        let accept_loss = request.get_ref().accept_loss;
        self.cluster()?
            .recover(accept_loss)
            .await
            .map(Response::new)
    }
}
