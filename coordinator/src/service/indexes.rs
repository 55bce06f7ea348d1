//! The public API for specifications and modules.

use std::sync::Arc;

use tamarack_proto::v1::index_service_server::IndexService;
use tamarack_proto::v1::{
    ApplyIndexesRequest, ApplyIndexesResponse, ChangeProgress, DeleteModuleRequest,
    DeleteModuleResponse, GetIndexesRequest, GetIndexesResponse, IndexDetail, ListModulesRequest,
    ListModulesResponse, ListPathsRequest, ListPathsResponse, PutModulesRequest,
    PutModulesResponse, StoredModule, SuggestIndexesRequest, SuggestIndexesResponse,
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::{Answer, Coordinator};
use crate::blocking::blocking;
use crate::collections::Collections;
use crate::indexes::change::{self, Report};
use crate::indexes::{advice, modules, report};
use crate::inspector::Inspector;

/// Progress that a slow client has no room for is dropped.
const QUEUED_RESPONSES: usize = 4;
const PATHS_PER_RESPONSE: usize = 1024;

type Updates<T> = ReceiverStream<Result<T, Status>>;

impl Coordinator {
    /// `work` gives the last response, and goes on though nobody waits for it.
    fn change<T: Send + 'static>(
        &self,
        news: fn(ChangeProgress) -> T,
        work: impl FnOnce(&Collections, Report<'_>) -> Result<T, Status> + Send + 'static,
    ) -> Answer<Updates<T>> {
        let (collections, (sender, responses)) = (
            Arc::clone(&self.collections),
            mpsc::channel(QUEUED_RESPONSES),
        );
        let progress_sender = sender.clone();
        let run = move || {
            work(&collections, &|progress| {
                drop(progress_sender.try_send(Ok(news(progress))))
            })
        };
        tokio::spawn(async move { sender.send(blocking(run).await).await.is_ok() });
        Ok(Response::new(ReceiverStream::new(responses)))
    }
}

#[tonic::async_trait]
impl IndexService for Coordinator {
    type ApplyIndexesStream = Updates<ApplyIndexesResponse>;
    type ListPathsStream =
        tokio_stream::Iter<std::vec::IntoIter<Result<ListPathsResponse, Status>>>;
    type PutModulesStream = Updates<PutModulesResponse>;

    async fn apply_indexes(
        &self,
        request: Request<ApplyIndexesRequest>,
    ) -> Answer<Self::ApplyIndexesStream> {
        let request = request.into_inner();
        let news = |progress| ApplyIndexesResponse {
            progress: Some(progress),
            ..ApplyIndexesResponse::default()
        };
        self.change(news, move |collections, report| {
            let collection = change::apply(
                collections,
                &request.collection,
                &request.specification,
                request.expected_specification.as_deref(),
                report,
            )?;
            // The specification is in force by now, whatever becomes of counting.
            let warnings = report::warnings(collections, &collection);
            Ok(ApplyIndexesResponse {
                progress: None,
                done: true,
                warnings: warnings.unwrap_or_else(|status| {
                    vec![format!(
                        "its rules could not be checked: {}",
                        status.message()
                    )]
                }),
            })
        })
    }

    async fn get_indexes(&self, request: Request<GetIndexesRequest>) -> Answer<GetIndexesResponse> {
        let request = request.into_inner();
        let detail = IndexDetail::try_from(request.detail);
        let detail =
            detail.map_err(|error| Status::invalid_argument(format!("detail: {error}")))?;
        self.answer(move |collections| {
            collections.catalog.refresh()?;
            let collection = collections.find(&request.collection)?;
            report::report(collections, &collection, detail)
        })
        .await
    }

    async fn suggest_indexes(
        &self,
        request: Request<SuggestIndexesRequest>,
    ) -> Answer<SuggestIndexesResponse> {
        let request = request.into_inner();
        self.answer(move |collections| {
            collections.catalog.refresh()?;
            advice::suggest(
                collections,
                &*collections.find(&request.collection)?,
                &request.queries,
            )
        })
        .await
    }

    async fn list_paths(
        &self,
        request: Request<ListPathsRequest>,
    ) -> Answer<Self::ListPathsStream> {
        let name = request.into_inner().collection;
        self.answer(move |collections| {
            collections.catalog.refresh()?;
            let paths = Inspector::open(collections, &*collections.find(&name)?, None)?.paths()?;
            let responses = paths.chunks(PATHS_PER_RESPONSE).map(<[_]>::to_vec);
            let responses = responses.map(|paths| Ok(ListPathsResponse { paths }));
            Ok(tokio_stream::iter(responses.collect::<Vec<_>>()))
        })
        .await
    }

    async fn put_modules(
        &self,
        request: Request<PutModulesRequest>,
    ) -> Answer<Self::PutModulesStream> {
        let texts = request.into_inner().texts;
        let news = |progress| PutModulesResponse {
            progress: Some(progress),
            ..PutModulesResponse::default()
        };
        self.change(news, move |collections, report| {
            Ok(PutModulesResponse {
                progress: None,
                done: true,
                namespaces: modules::put_modules(collections, &texts, report)?,
            })
        })
    }

    async fn list_modules(
        &self,
        _request: Request<ListModulesRequest>,
    ) -> Answer<ListModulesResponse> {
        self.answer(|collections| {
            collections.catalog.refresh()?;
            let state = collections.catalog.state();
            let modules = state.modules.iter().map(|module| StoredModule {
                namespace: module.namespace.clone(),
                text: module.text.clone(),
                collections: modules::users_of(&state, &module.namespace)
                    .map(str::to_owned)
                    .collect(),
            });
            Ok(ListModulesResponse {
                modules: modules.collect(),
            })
        })
        .await
    }

    async fn delete_module(
        &self,
        request: Request<DeleteModuleRequest>,
    ) -> Answer<DeleteModuleResponse> {
        let namespace = request.into_inner().namespace;
        self.answer(move |collections| {
            modules::delete_module(collections, &namespace).map(|()| DeleteModuleResponse {})
        })
        .await
    }
}
