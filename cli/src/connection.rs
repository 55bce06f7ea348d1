//! The public API, whether a server provides it or the engine in this process does.

use std::path::PathBuf;
use std::pin::Pin;
use std::time::Duration;

use tamarack_coordinator::Coordinator;
use tamarack_document::reader::Limits;
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    CreateCollectionRequest, DeleteCollectionRequest, DeleteRequest, DeleteResponse,
    ExplainRequest, ExplainResponse, GetRequest, GetResponse, ListCollectionsRequest,
    ListCollectionsResponse, ListRequest, ListResponse, LoadRequest, LoadResponse, QueryRequest,
    QueryResponse,
};
use tokio_stream::{Stream, StreamExt};
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Response, Status};

use crate::arguments::Target;
use crate::database::{Database, IfMissing};
use crate::failure::{Failure, Outcome, root_cause};
use crate::memory::{WRITER_CACHE_BYTES, default_cache_bytes};

/// Large enough that a sender seldom waits for the receiver's leave to go on.
pub const WINDOW_BYTES: u32 = 8 << 20;
pub const FRAME_BYTES: u32 = 1 << 20;
pub const MOST_MESSAGE_BYTES: usize = 64 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub type Replies<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

pub enum Place {
    Folder(PathBuf),
    /// URLs, with commas between them.
    Servers(String),
}

impl Place {
    /// What the flags name or, if they name nothing, the environment.
    pub fn of(target: &Target) -> Outcome<Option<Place>> {
        let (folder, servers) = match (target.db.clone(), target.server.clone()) {
            (None, None) => (folder_in_environment(), servers_in_environment()),
            flags => flags,
        };
        match (folder, servers) {
            (Some(_), Some(_)) => Err(Failure::Usage(
                "TAMARACK_DB and TAMARACK_SERVER are both set; choose with --db or --server".into(),
            )),
            (folder, servers) => Ok(folder.map(Place::Folder).or(servers.map(Place::Servers))),
        }
    }

    pub fn required(target: &Target) -> Outcome<Place> {
        let message = "name a database with --db DIR, or a server with --server URL";
        Place::of(target)?.ok_or_else(|| Failure::Usage(message.to_owned()))
    }

    /// Connects, and does `work` with the connection. `limits` apply to a folder.
    pub fn run<T>(
        &self,
        if_missing: IfMissing,
        limits: Limits,
        work: impl AsyncFnOnce(&mut Connection) -> Outcome<T>,
    ) -> Outcome<T> {
        let database;
        // One thread, so that no reply waits for another thread to wake. The engine has its own.
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| Failure::Fault(format!("cannot start: {error}")))?;
        let mut connection = match self {
            Place::Servers(urls) => runtime.block_on(connect(urls))?,
            Place::Folder(folder) => {
                let cache_bytes = match if_missing {
                    IfMissing::Create => WRITER_CACHE_BYTES,
                    IfMissing::Fail => default_cache_bytes(),
                };
                database = Database::open(folder, if_missing, limits, cache_bytes)?;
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

fn servers_in_environment() -> Option<String> {
    std::env::var("TAMARACK_SERVER")
        .ok()
        .filter(|value| !value.is_empty())
}

async fn connect(urls: &str) -> Outcome<Connection> {
    let endpoints = urls.split(',').map(endpoint).collect::<Outcome<Vec<_>>>()?;
    let mut causes = Vec::new();
    for (endpoint, url) in endpoints.iter().zip(urls.split(',')) {
        match endpoint.connect().await {
            Ok(channel) => {
                let client = TamarackServiceClient::new(channel);
                return Ok(Connection::Remote(
                    client.max_decoding_message_size(MOST_MESSAGE_BYTES),
                ));
            }
            Err(error) => causes.push(format!("cannot reach {url}: {}", root_cause(&error))),
        }
    }
    Err(Failure::Fault(causes.join("; ")))
}

fn endpoint(url: &str) -> Outcome<Endpoint> {
    let url = url.trim();
    let address = url.strip_prefix("http://").unwrap_or(url);
    let endpoint = Endpoint::from_shared(format!("http://{address}")).ok();
    let endpoint = endpoint
        .filter(|_| !address.contains("://"))
        .ok_or_else(|| {
            Failure::Usage(format!(
                "'{url}' is not a server's address: write http://HOST:PORT"
            ))
        })?;
    Ok(endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .tcp_nodelay(true)
        .max_frame_size(FRAME_BYTES)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES))
}

pub enum Connection {
    Embedded(Coordinator),
    Remote(TamarackServiceClient<Channel>),
}

fn replies<T>(
    response: Response<impl Stream<Item = Result<T, Status>> + Send + 'static>,
) -> Replies<T> {
    Box::pin(response.into_inner())
}

impl Connection {
    pub async fn load(
        &mut self,
        requests: impl Stream<Item = LoadRequest> + Send + Unpin + 'static,
    ) -> Result<Replies<LoadResponse>, Status> {
        match self {
            Self::Embedded(service) => Ok(Box::pin(service.load_stream(requests.map(Ok)))),
            Self::Remote(client) => client.load(requests).await.map(replies),
        }
    }

    pub async fn query(&mut self, request: QueryRequest) -> Result<Replies<QueryResponse>, Status> {
        match self {
            Self::Embedded(service) => service.query(Request::new(request)).await.map(replies),
            Self::Remote(client) => client.query(request).await.map(replies),
        }
    }

    pub async fn get(&mut self, request: GetRequest) -> Result<Replies<GetResponse>, Status> {
        match self {
            Self::Embedded(service) => service.get(Request::new(request)).await.map(replies),
            Self::Remote(client) => client.get(request).await.map(replies),
        }
    }

    pub async fn list(&mut self, request: ListRequest) -> Result<Replies<ListResponse>, Status> {
        match self {
            Self::Embedded(service) => service.list(Request::new(request)).await.map(replies),
            Self::Remote(client) => client.list(request).await.map(replies),
        }
    }

    pub async fn explain(&mut self, request: ExplainRequest) -> Result<ExplainResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.explain(Request::new(request)).await,
            Self::Remote(client) => client.explain(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn delete(&mut self, request: DeleteRequest) -> Result<DeleteResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.delete(Request::new(request)).await,
            Self::Remote(client) => client.delete(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn list_collections(&mut self) -> Result<ListCollectionsResponse, Status> {
        let request = Request::new(ListCollectionsRequest {});
        let response = match self {
            Self::Embedded(service) => service.list_collections(request).await,
            Self::Remote(client) => client.list_collections(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn create_collection(
        &mut self,
        request: CreateCollectionRequest,
    ) -> Result<(), Status> {
        let response = match self {
            Self::Embedded(service) => service.create_collection(Request::new(request)).await,
            Self::Remote(client) => client.create_collection(request).await,
        };
        response.map(drop)
    }

    pub async fn delete_collection(
        &mut self,
        request: DeleteCollectionRequest,
    ) -> Result<(), Status> {
        let response = match self {
            Self::Embedded(service) => service.delete_collection(Request::new(request)).await,
            Self::Remote(client) => client.delete_collection(request).await,
        };
        response.map(drop)
    }
}
