//! The operator's service, whether a server provides it or the engine in this process does.

use tamarack_proto::Link;
use tamarack_proto::v1::admin_service_client::AdminServiceClient;
use tamarack_proto::v1::admin_service_server::AdminService;
use tamarack_proto::v1::{
    CancelQueryRequest, CompactRequest, CompactResponse, DumpRequest, DumpResponse,
    ListQueriesRequest, ListQueriesResponse, RestoreRequest, RestoreResponse, VerifyRequest,
    VerifyResponse,
};
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status};

use crate::connection::{Connection, Replies, begun, replies};
use crate::servers::MOST_MESSAGE_BYTES;

fn client(link: Link) -> AdminServiceClient<Link> {
    AdminServiceClient::new(link).max_decoding_message_size(MOST_MESSAGE_BYTES)
}

impl Connection {
    pub async fn dump(&mut self, request: DumpRequest) -> Result<Replies<DumpResponse>, Status> {
        match self {
            Self::Embedded(service) => service.dump(Request::new(request)).await.map(replies),
            Self::Remote(servers) => {
                let call = async |link| begun(client(link).dump(request.clone()).await?).await;
                servers.repeatable_on_link(call).await
            }
        }
    }

    pub async fn restore(
        &mut self,
        requests: impl Stream<Item = RestoreRequest> + Send + Unpin + 'static,
    ) -> Result<RestoreResponse, Status> {
        match self {
            Self::Embedded(service) => service.restore_stream(requests.map(Ok)).await,
            Self::Remote(servers) => {
                Ok(client(servers.link()).restore(requests).await?.into_inner())
            }
        }
    }

    pub async fn verify(&mut self, request: VerifyRequest) -> Result<VerifyResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.verify(Request::new(request)).await,
            Self::Remote(servers) => client(servers.link()).verify(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn compact(&mut self, request: CompactRequest) -> Result<CompactResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.compact(Request::new(request)).await,
            Self::Remote(servers) => client(servers.link()).compact(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn list_queries(&mut self) -> Result<ListQueriesResponse, Status> {
        let request = ListQueriesRequest::default();
        let response = match self {
            Self::Embedded(service) => service.list_queries(Request::new(request)).await,
            Self::Remote(servers) => client(servers.link()).list_queries(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn cancel_query(&mut self, request: CancelQueryRequest) -> Result<(), Status> {
        let response = match self {
            Self::Embedded(service) => service.cancel_query(Request::new(request)).await,
            Self::Remote(servers) => client(servers.link()).cancel_query(request).await,
        };
        response.map(drop)
    }
}
