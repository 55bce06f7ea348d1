//! The operator's service. In a cluster, any coordinator answers for all of them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tamarack_consensus::{ClusterMember, Lane, describe_failure};
use tamarack_proto::Link;
use tamarack_proto::v1::admin_service_client::AdminServiceClient;
use tamarack_proto::v1::admin_service_server::AdminService;
use tamarack_proto::v1::{
    CancelQueryRequest, CancelQueryResponse, CompactRequest, CompactResponse, DumpRequest,
    DumpResponse, ListQueriesRequest, ListQueriesResponse, RestoreRequest, RestoreResponse,
    VerifyRequest, VerifyResponse,
};
use tonic::{Code, Request, Response, Status, Streaming};

use super::{Answer, Coordinator};
use crate::blocking::on_own_thread;
use crate::compaction;
use crate::query::Responses;

const TIMEOUT: Duration = Duration::from_secs(5);

impl Coordinator {
    /// Unlike a request, it does not wait for an election.
    pub async fn reaches_metadata(&self) -> bool {
        match &self.cluster {
            Some(cluster) => cluster.is_ready().await,
            None => true,
        }
    }

    /// Gives each one's URL with its answer.
    pub(super) async fn ask_the_others<T, Call: Future<Output = Answer<T>>>(
        &self,
        this_server_only: bool,
        timeout: Duration,
        call: impl Fn(AdminServiceClient<Link>) -> Call,
    ) -> Vec<(String, Result<T, Status>)> {
        let Some(cluster) = self.cluster.as_ref().filter(|_| !this_server_only) else {
            return Vec::new();
        };
        let ask = async |member: u64| {
            let link = cluster.directory().channel(member, Lane::Control)?;
            let answer = tokio::time::timeout(timeout, call(AdminServiceClient::new(link))).await;
            let answer = answer.map_err(|_| Status::unavailable("it does not answer"))?;
            Ok(answer.map_err(describe_failure)?.into_inner())
        };
        let (mut urls, mut calls) = (Vec::new(), Vec::new());
        for member in cluster.catalog().coordinators() {
            if member.id != cluster.own().member.id {
                urls.push(member.url.clone());
                calls.push(ask(member.id));
            }
        }
        urls.into_iter().zip(join_all(calls).await).collect()
    }
}

#[tonic::async_trait]
impl AdminService for Coordinator {
    type DumpStream = Responses<DumpResponse>;

    async fn dump(&self, request: Request<DumpRequest>) -> Answer<Self::DumpStream> {
        Ok(Response::new(self.queries.dump(request.into_inner())))
    }

    async fn restore(
        &self,
        request: Request<Streaming<RestoreRequest>>,
    ) -> Answer<RestoreResponse> {
        self.restore_stream(request.into_inner())
            .await
            .map(Response::new)
    }

    async fn verify(&self, request: Request<VerifyRequest>) -> Answer<VerifyResponse> {
        let findings = self.verify_parts(request.into_inner()).await?;
        Ok(Response::new(VerifyResponse { findings }))
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Answer<CompactResponse> {
        let CompactRequest {
            collection,
            forget_history,
        } = request.into_inner();
        let collections = Arc::clone(&self.collections);
        let compacted =
            on_own_thread(move || compaction::compact(&collections, &collection, forget_history));
        compacted.await.map(Response::new)
    }

    async fn list_queries(
        &self,
        request: Request<ListQueriesRequest>,
    ) -> Answer<ListQueriesResponse> {
        let (mut queries, mut unreached) = (self.queries.running().list(), Vec::new());
        if let Some(cluster) = &self.cluster {
            for query in &mut queries {
                query.server.clone_from(&cluster.own().member.url);
            }
        }
        let this_server_only = true;
        let others = self.ask_the_others(
            request.get_ref().this_server_only,
            TIMEOUT,
            |mut other| async move {
                other
                    .list_queries(ListQueriesRequest { this_server_only })
                    .await
            },
        );
        for (url, answer) in others.await {
            match answer {
                Ok(answer) => queries.extend(answer.queries),
                Err(status) => unreached.push(format!("{url}: {}", status.message())),
            }
        }
        queries.sort_by(|one, other| other.elapsed_seconds.total_cmp(&one.elapsed_seconds));
        Ok(Response::new(ListQueriesResponse { queries, unreached }))
    }

    async fn cancel_query(
        &self,
        request: Request<CancelQueryRequest>,
    ) -> Answer<CancelQueryResponse> {
        let CancelQueryRequest {
            id,
            this_server_only,
        } = request.into_inner();
        let cancelled = Ok(Response::new(CancelQueryResponse {}));
        if self.queries.running().cancel(&id) {
            return cancelled;
        }
        let others = self.ask_the_others(this_server_only, TIMEOUT, |mut other| {
            let request = CancelQueryRequest {
                id: id.clone(),
                this_server_only: true,
            };
            async move { other.cancel_query(request).await }
        });
        let mut failure = Status::not_found("no query with this id is running");
        for (url, answer) in others.await {
            match answer {
                Ok(_) => return cancelled,
                Err(status) if status.code() == Code::NotFound => {}
                Err(status) => {
                    failure = Status::unavailable(format!("{url}: {}", status.message()))
                }
            }
        }
        Err(failure)
    }
}
