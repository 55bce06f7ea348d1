//! The public API, whether a server provides it or the engine in this process does.

use std::path::PathBuf;
use std::pin::Pin;

use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::flight_service_server::FlightService;
use arrow_flight::{FlightData, Ticket};
use tamarack_coordinator::Coordinator;
use tamarack_document::reader::Limits;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    ChangesRequest, ChangesResponse, CreateCollectionRequest, DeleteCollectionRequest,
    DeleteRequest, DeleteResponse, DrainRequest, DrainResponse, ExplainRequest, ExplainResponse,
    GetRequest, GetResponse, ListCollectionsRequest, ListCollectionsResponse, ListMembersRequest,
    ListMembersResponse, ListRequest, ListResponse, LoadRequest, LoadResponse, PutRequest,
    PutResponse, QueryRequest, QueryResponse, RecoverRequest, RecoverResponse, RevertRequest,
    RevertResponse, UpdateCollectionRequest,
};
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::arguments::Target;
use crate::database::{Database, node_settings, within_memory};
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
use crate::memory::{WRITER_CACHE_BYTES, available_bytes, default_cache_bytes};
use crate::servers::{Client, Remote, Servers};

pub type Replies<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

pub enum Location {
    Folder(PathBuf),
    Servers(Remote),
}

impl Location {
    /// What the flags name or, if they name nothing, the environment.
    pub fn of(target: &Target) -> Outcome<Option<Location>> {
        let (folder, servers) = match (target.db.clone(), target.server.clone()) {
            (None, None) => (folder_in_environment(), in_environment("TAMARACK_SERVER")),
            flags => flags,
        };
        match (folder, servers) {
            (Some(_), Some(_)) => Err(Failure::Usage(
                "TAMARACK_DB and TAMARACK_SERVER are both set; choose with --db or --server".into(),
            )),
            (Some(folder), None) => Ok(Some(Location::Folder(folder))),
            (None, Some(urls)) => Ok(Some(Location::Servers(Remote {
                urls,
                token: (target.token.clone()).or_else(|| in_environment("TAMARACK_TOKEN")),
                authorities: (target.tls_ca.clone())
                    .or_else(|| in_environment("TAMARACK_TLS_CA").map(PathBuf::from)),
            }))),
            (None, None) => Ok(None),
        }
    }

    pub fn required(target: &Target) -> Outcome<Location> {
        let message = "name a database with --db DIR, or a server with --server URL";
        Location::of(target)?.ok_or_else(|| Failure::Usage(message.to_owned()))
    }

    /// Connects, and does `work` with the connection. `limits` apply to a folder.
    pub fn run<T>(
        &self,
        if_missing: IfMissing,
        limits: Limits,
        work: impl AsyncFnOnce(&mut Connection) -> Outcome<T>,
    ) -> Outcome<T> {
        let cache_bytes = match if_missing {
            IfMissing::Create => WRITER_CACHE_BYTES,
            IfMissing::Fail => default_cache_bytes(),
        };
        self.run_within(if_missing, limits, cache_bytes, work)
    }

    /// As [`Place::run_existing`], with no more of a cache than this.
    pub fn run_scan<T>(
        &self,
        cache_bytes: u64,
        work: impl AsyncFnOnce(&mut Connection) -> Outcome<T>,
    ) -> Outcome<T> {
        let cache_bytes = cache_bytes.min(default_cache_bytes());
        self.run_within(IfMissing::Fail, Limits::default(), cache_bytes, work)
    }

    fn run_within<T>(
        &self,
        if_missing: IfMissing,
        limits: Limits,
        cache_bytes: u64,
        work: impl AsyncFnOnce(&mut Connection) -> Outcome<T>,
    ) -> Outcome<T> {
        let database;
        // One thread, so that no reply waits for another thread to wake. The engine has its own.
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| Failure::Fault(format!("cannot start: {error}")))?;
        let mut connection = match self {
            Location::Servers(remote) => {
                Connection::Remote(runtime.block_on(Servers::connect(remote))?)
            }
            Location::Folder(folder) => {
                let memory_limit = available_bytes();
                let settings = node_settings(memory_limit, cache_bytes);
                let limits = within_memory(limits, memory_limit);
                database = Database::open(folder, if_missing, limits, settings)?;
                Connection::Embedded(database.coordinator.clone())
            }
        };
        runtime.block_on(work(&mut connection))
    }

    /// As [`Place::run`], for work on a database that must exist.
    pub fn run_existing<T>(
        &self,
        work: impl AsyncFnOnce(&mut Connection) -> Outcome<T>,
    ) -> Outcome<T> {
        self.run(IfMissing::Fail, Limits::default(), work)
    }
}

pub fn folder_in_environment() -> Option<PathBuf> {
    std::env::var_os("TAMARACK_DB")
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}

fn in_environment(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub enum Connection {
    Embedded(Coordinator),
    Remote(Servers),
}

pub fn replies<T>(
    response: Response<impl Stream<Item = Result<T, Status>> + Send + 'static>,
) -> Replies<T> {
    Box::pin(response.into_inner())
}

/// Waits for the first reply. Until the caller has seen one, a call that only reads can be
/// repeated.
pub async fn begun<T: Send + 'static>(
    response: Response<Streaming<T>>,
) -> Result<Replies<T>, Status> {
    let mut rest = response.into_inner();
    let first = rest.message().await?;
    Ok(Box::pin(tokio_stream::iter(first.map(Ok)).chain(rest)))
}

impl Connection {
    pub fn may_repeat(&self) -> bool {
        matches!(self, Self::Remote(servers) if servers.are_several())
    }

    pub async fn load(
        &mut self,
        requests: impl Stream<Item = LoadRequest> + Send + Unpin + 'static,
    ) -> Result<Replies<LoadResponse>, Status> {
        match self {
            Self::Embedded(service) => Ok(Box::pin(service.load_stream(requests.map(Ok)))),
            Self::Remote(servers) => servers.client().load(requests).await.map(replies),
        }
    }

    /// An updating one must have an id.
    pub async fn query(&mut self, request: QueryRequest) -> Result<Replies<QueryResponse>, Status> {
        match self {
            Self::Embedded(service) => service.query(Request::new(request)).await.map(replies),
            Self::Remote(servers) => {
                let call =
                    async |mut client: Client| begun(client.query(request.clone()).await?).await;
                servers.repeatable(call).await
            }
        }
    }

    pub async fn read_table(&mut self, ticket: Ticket) -> Result<Replies<FlightData>, Status> {
        match self {
            Self::Embedded(service) => service.do_get(Request::new(ticket)).await.map(replies),
            Self::Remote(servers) => {
                let call = async |link| {
                    // A row is never cut, however large.
                    let client = FlightServiceClient::new(link);
                    let mut client = client.max_decoding_message_size(usize::MAX);
                    begun(client.do_get(ticket.clone()).await?).await
                };
                servers.repeatable_on_link(call).await
            }
        }
    }

    pub async fn get(&mut self, request: GetRequest) -> Result<Replies<GetResponse>, Status> {
        match self {
            Self::Embedded(service) => service.get(Request::new(request)).await.map(replies),
            Self::Remote(servers) => {
                let call =
                    async |mut client: Client| begun(client.get(request.clone()).await?).await;
                servers.repeatable(call).await
            }
        }
    }

    pub async fn list(&mut self, request: ListRequest) -> Result<Replies<ListResponse>, Status> {
        match self {
            Self::Embedded(service) => service.list(Request::new(request)).await.map(replies),
            Self::Remote(servers) => {
                let call =
                    async |mut client: Client| begun(client.list(request.clone()).await?).await;
                servers.repeatable(call).await
            }
        }
    }

    pub async fn explain(&mut self, request: ExplainRequest) -> Result<ExplainResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.explain(Request::new(request)).await,
            Self::Remote(servers) => {
                let call = async |mut client: Client| client.explain(request.clone()).await;
                servers.repeatable(call).await
            }
        };
        response.map(Response::into_inner)
    }

    pub async fn changes(
        &mut self,
        request: ChangesRequest,
    ) -> Result<Replies<ChangesResponse>, Status> {
        match self {
            Self::Embedded(service) => service.changes(Request::new(request)).await.map(replies),
            Self::Remote(servers) => {
                let call =
                    async |mut client: Client| begun(client.changes(request.clone()).await?).await;
                servers.repeatable(call).await
            }
        }
    }

    pub async fn revert(&mut self, request: RevertRequest) -> Result<RevertResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.revert(Request::new(request)).await,
            Self::Remote(servers) => servers.client().revert(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn update_collection(
        &mut self,
        request: UpdateCollectionRequest,
    ) -> Result<(), Status> {
        let response = match self {
            Self::Embedded(service) => service.update_collection(Request::new(request)).await,
            Self::Remote(servers) => {
                let call =
                    async |mut client: Client| client.update_collection(request.clone()).await;
                servers.repeatable(call).await
            }
        };
        response.map(drop)
    }

    /// The request must have an id.
    pub async fn put(&mut self, request: PutRequest) -> Result<PutResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.put(Request::new(request)).await,
            Self::Remote(servers) => {
                let call = async |mut client: Client| client.put(request.clone()).await;
                servers.repeatable(call).await
            }
        };
        response.map(Response::into_inner)
    }

    /// The request must have an id.
    pub async fn delete(&mut self, request: DeleteRequest) -> Result<DeleteResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.delete(Request::new(request)).await,
            Self::Remote(servers) => {
                let call = async |mut client: Client| client.delete(request.clone()).await;
                servers.repeatable(call).await
            }
        };
        response.map(Response::into_inner)
    }

    pub async fn list_collections(&mut self) -> Result<ListCollectionsResponse, Status> {
        let request = ListCollectionsRequest {};
        let response = match self {
            Self::Embedded(service) => service.list_collections(Request::new(request)).await,
            Self::Remote(servers) => {
                let call = async |mut client: Client| client.list_collections(request).await;
                servers.repeatable(call).await
            }
        };
        response.map(Response::into_inner)
    }

    pub async fn list_members(&mut self) -> Result<ListMembersResponse, Status> {
        let request = ListMembersRequest {};
        let response = match self {
            Self::Embedded(service) => service.list_members(Request::new(request)).await,
            Self::Remote(servers) => {
                let call = async |mut client: Client| client.list_members(request).await;
                servers.repeatable(call).await
            }
        };
        response.map(Response::into_inner)
    }

    pub async fn drain(&mut self, request: DrainRequest) -> Result<DrainResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.drain(Request::new(request)).await,
            Self::Remote(servers) => {
                let call = async |mut client: Client| client.drain(request.clone()).await;
                servers.repeatable(call).await
            }
        };
        response.map(Response::into_inner)
    }

    pub async fn recover(&mut self, request: RecoverRequest) -> Result<RecoverResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.recover(Request::new(request)).await,
            Self::Remote(servers) => servers.client().recover(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn create_collection(
        &mut self,
        request: CreateCollectionRequest,
    ) -> Result<(), Status> {
        let response = match self {
            Self::Embedded(service) => service.create_collection(Request::new(request)).await,
            Self::Remote(servers) => servers.client().create_collection(request).await,
        };
        response.map(drop)
    }

    pub async fn delete_collection(
        &mut self,
        request: DeleteCollectionRequest,
    ) -> Result<(), Status> {
        let response = match self {
            Self::Embedded(service) => service.delete_collection(Request::new(request)).await,
            Self::Remote(servers) => servers.client().delete_collection(request).await,
        };
        response.map(drop)
    }
}
