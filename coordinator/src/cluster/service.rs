//! The calls that a coordinator answers for the other members.

use std::time::Instant;

use tamarack_consensus::ClusterMember;
use tamarack_proto::cluster::coordinator_service_server::CoordinatorService;
use tamarack_proto::cluster::{
    EndCommitRequest, EndCommitResponse, FindTransactionRequest, FindTransactionResponse,
    GreetRequest, GreetResponse, ProposeRequest, ProposeResponse, SyncRequest, SyncResponse,
};
use tonic::{Request, Response, Status};

use super::Cluster;
use crate::catalog::State;

type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl CoordinatorService for Cluster {
    async fn greet(&self, request: Request<GreetRequest>) -> Answer<GreetResponse> {
        let request = request.into_inner();
        let member = request.member.unwrap_or_default();
        let mut response = GreetResponse {
            cluster: self.own.cluster(),
            member: self.own.member.id,
            ..GreetResponse::default()
        };
        // A member counts only once its folder says that it belongs here.
        if request.cluster == 0 || request.cluster != response.cluster {
            return Ok(Response::new(response));
        }
        let catalog = self.catalog();
        if member.level() < catalog.level() {
            return Err(Status::failed_precondition(format!(
                "the cluster is at feature level {}, and this member's release knows only level \
                 {}; upgrade it",
                catalog.level(),
                member.level()
            )));
        }
        let seed = (catalog.version == 0)
            .then(|| self.own.identity().seed)
            .flatten();
        response.banned = seed
            .as_ref()
            .unwrap_or(&catalog)
            .banned
            .contains(&member.id);
        if !response.banned {
            response.leases = self.leases.on(member.id);
            response.catalog = (catalog.version > request.version).then(|| State::clone(&catalog));
            self.directory().heard_from(member.id, &member.url);
            (self.member_reports).note(member, request.replicas, request.disk, Instant::now());
        }
        Ok(Response::new(response))
    }

    async fn sync(&self, request: Request<SyncRequest>) -> Answer<SyncResponse> {
        self.answer_sync(request.into_inner())
            .await
            .map(Response::new)
    }

    async fn end_commit(&self, request: Request<EndCommitRequest>) -> Answer<EndCommitResponse> {
        self.end_commit_here(request.into_inner()).await?;
        Ok(Response::new(EndCommitResponse {}))
    }

    async fn find_transaction(
        &self,
        request: Request<FindTransactionRequest>,
    ) -> Answer<FindTransactionResponse> {
        let is_running = self.running.lock().contains(&request.get_ref().transaction);
        Ok(Response::new(FindTransactionResponse { is_running }))
    }

    async fn propose(&self, request: Request<ProposeRequest>) -> Answer<ProposeResponse> {
        self.answer_proposal(request.into_inner())
            .await
            .map(Response::new)
    }
}
