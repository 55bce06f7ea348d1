//! The calls of `IndexService`, whether a server provides it or the engine in this process does.

use tamarack_proto::v1::index_service_server::IndexService;
use tamarack_proto::v1::{
    ApplyIndexesRequest, ApplyIndexesResponse, DeleteModuleRequest, GetIndexesRequest,
    GetIndexesResponse, ListModulesRequest, ListPathsRequest, PathCount, PutModulesRequest,
    PutModulesResponse, StoredModule, SuggestIndexesRequest, SuggestIndexesResponse,
};
use tokio_stream::StreamExt;
use tonic::{Request, Response, Status};

use crate::connection::{Connection, Replies, replies};

impl Connection {
    pub async fn apply_indexes(
        &mut self,
        request: ApplyIndexesRequest,
    ) -> Result<Replies<ApplyIndexesResponse>, Status> {
        match self {
            Self::Embedded(service) => service
                .apply_indexes(Request::new(request))
                .await
                .map(replies),
            Self::Remote(servers) => servers
                .index_client()
                .apply_indexes(request)
                .await
                .map(replies),
        }
    }

    pub async fn get_indexes(
        &mut self,
        request: GetIndexesRequest,
    ) -> Result<GetIndexesResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.get_indexes(Request::new(request)).await,
            Self::Remote(servers) => servers.index_client().get_indexes(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn suggest_indexes(
        &mut self,
        request: SuggestIndexesRequest,
    ) -> Result<SuggestIndexesResponse, Status> {
        let response = match self {
            Self::Embedded(service) => service.suggest_indexes(Request::new(request)).await,
            Self::Remote(servers) => servers.index_client().suggest_indexes(request).await,
        };
        response.map(Response::into_inner)
    }

    pub async fn list_paths(&mut self, collection: &str) -> Result<Vec<PathCount>, Status> {
        let collection = collection.to_owned();
        let request = ListPathsRequest { collection };
        let mut responses = match self {
            Self::Embedded(service) => service.list_paths(Request::new(request)).await.map(replies),
            Self::Remote(servers) => servers
                .index_client()
                .list_paths(request)
                .await
                .map(replies),
        }?;
        let mut paths = Vec::new();
        while let Some(response) = responses.try_next().await? {
            paths.extend(response.paths);
        }
        Ok(paths)
    }

    pub async fn put_modules(
        &mut self,
        texts: Vec<String>,
    ) -> Result<Replies<PutModulesResponse>, Status> {
        let request = PutModulesRequest { texts };
        match self {
            Self::Embedded(service) => service
                .put_modules(Request::new(request))
                .await
                .map(replies),
            Self::Remote(servers) => servers
                .index_client()
                .put_modules(request)
                .await
                .map(replies),
        }
    }

    pub async fn list_modules(&mut self) -> Result<Vec<StoredModule>, Status> {
        let request = ListModulesRequest {};
        let response = match self {
            Self::Embedded(service) => service.list_modules(Request::new(request)).await,
            Self::Remote(servers) => servers.index_client().list_modules(request).await,
        };
        Ok(response?.into_inner().modules)
    }

    pub async fn delete_module(&mut self, namespace: String) -> Result<(), Status> {
        let request = DeleteModuleRequest { namespace };
        let response = match self {
            Self::Embedded(service) => service.delete_module(Request::new(request)).await,
            Self::Remote(servers) => servers.index_client().delete_module(request).await,
        };
        response.map(drop)
    }
}
