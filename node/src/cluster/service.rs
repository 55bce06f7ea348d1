//! The calls that a node of a cluster answers. Only a shard's leader writes, or opens a lease.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tamarack_consensus::ClusterMember;
use tamarack_proto::cluster::node_service_server::NodeService;
use tamarack_proto::cluster::{
    CondemnRequest, CondemnResponse, HandOverRequest, HandOverResponse, InformRequest,
    InformResponse, InspectRequest, InspectResponse, RecallRequest, RecallResponse,
};
use tamarack_proto::shard::{
    self, CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest,
    CreateResponse, DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse,
    FilterRequest, FilterResponse, InquireRequest, InquireResponse, OpenRequest, OpenResponse,
    ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, View, WriteOutcome, WriteRequest,
    WriteResponse,
};
use tamarack_proto::{Pages, Reply, ShardService};
use tonic::{Request, Response, Status};

use super::ClusterNode;
use super::replicas::RunningReplica;
use crate::fence::Pass;
use crate::read_service::{self, ready};
use crate::receipts::response_of;
use crate::shard::Shard;

impl ClusterNode {
    /// The shard, once it has every write that was acknowledged before the reply was waited for, and
    /// all that it will ever commit up to a version.
    fn current_shard(&self, replica: u64, version: u64, sees_prepared: bool) -> Reply<Arc<Shard>> {
        let (running, runtime) = (self.replicas.get(replica), self.runtime.clone());
        Box::new(move || {
            let running = running?;
            let fence = Arc::clone(&running.machine.shard().fence);
            fence.close_up_to(version, sees_prepared);
            fence.settle_lost(|| {
                runtime
                    .block_on(running.group.propose(Bytes::new()))
                    .map(drop)
            })?;
            runtime.block_on(running.group.catch_up())?;
            Ok(running.machine.shard())
        })
    }
}

fn follows_the_catalog<T>() -> Reply<T> {
    Box::new(|| {
        Err(Status::unimplemented(
            "a node of a cluster follows the catalog",
        ))
    })
}

impl ShardService for ClusterNode {
    fn create(&self, _request: CreateRequest) -> Reply<CreateResponse> {
        follows_the_catalog()
    }

    fn remove(&self, _request: RemoveRequest) -> Reply<RemoveResponse> {
        follows_the_catalog()
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        let (shard, disk) = (
            self.current_shard(request.replica, 0, false),
            self.disk.clone(),
        );
        Box::new(move || Ok(disk.annotate(shard()?.describe()?)))
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        let (running, runtime) = (self.replicas.get(request.replica), self.runtime.clone());
        Box::new(move || {
            let RunningReplica { group, machine } = running?;
            // The mark's snapshot is let go at once, or it would keep the old segments on disk.
            let has_reached = |mark| runtime.block_on(machine.marks.take(mark)).is_some();
            if !request.mark.is_none_or(has_reached) {
                return Err(Status::unavailable("it is too far behind its leader"));
            }
            if request.forgets_history {
                runtime.block_on(group.forget_applied())?;
            }
            Ok(machine.compact(&request)?)
        })
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        let (running, runtime) = (self.replicas.get(request.replica), self.runtime.clone());
        let disk = self.disk.clone();
        Box::new(move || {
            let running = running?;
            if let Err(refusal) = disk.admit(&request) {
                // A follower must not refuse in the leader's place.
                runtime.block_on(running.group.catch_up())?;
                return Err(refusal.into());
            }
            let pass = match running.machine.shard().fence.admit(&request) {
                Ok(pass) => pass,
                Err(late) => return Ok(*late),
            };
            let command = request.encode_to_vec().into();
            drop(request);
            let answer = runtime.block_on(running.group.propose(command));
            let answer = answer.inspect_err(|_| pass.into_iter().for_each(Pass::lose))?;
            let outcome = WriteOutcome::decode(answer);
            response_of(outcome.map_err(|error| Status::internal(error.to_string()))?)
        })
    }

    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse> {
        let shard = self.current_shard(request.replica, request.version, false);
        Box::new(move || Ok(read_service::inquire(&*shard()?, &request)?))
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        let (version, sees_prepared) = (request.version, request.view() == View::Conflicts);
        let shard = self.current_shard(request.replica, version, sees_prepared);
        let reading = Arc::clone(&self.reads);
        Box::new(move || Ok(reading.open(&*shard()?, &request)?))
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        self.reads.close(request)
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.reads.filter(request)
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        self.reads.evaluate(request)
    }

    fn inspect(&self, request: shard::InspectRequest) -> Reply<shard::InspectResponse> {
        self.reads.inspect(request)
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        ready(self.reads.read(request))
    }
}

type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl NodeService for ClusterNode {
    async fn inform(&self, request: Request<InformRequest>) -> Answer<InformResponse> {
        let request = request.into_inner();
        if request.to != self.own.member.id {
            return Err(Status::unavailable("another node has this address"));
        }
        self.adopt(request.catalog.unwrap_or_default()).await?;
        futures_util::future::join_all(self.reconcile().await).await;
        Ok(Response::new(InformResponse {}))
    }

    async fn hand_over(&self, request: Request<HandOverRequest>) -> Answer<HandOverResponse> {
        let HandOverRequest { leader, successor } = request.into_inner();
        self.replicas
            .get(leader)?
            .group
            .hand_over(successor)
            .await?;
        Ok(Response::new(HandOverResponse {}))
    }

    async fn inspect(&self, request: Request<InspectRequest>) -> Answer<InspectResponse> {
        self.inspect_replica(request.into_inner())
            .await
            .map(Response::new)
    }

    async fn condemn(&self, request: Request<CondemnRequest>) -> Answer<CondemnResponse> {
        let CondemnRequest { replica, cause } = request.into_inner();
        self.replicas.get(replica)?;
        self.replicas.condemn(replica, &cause).await?;
        Ok(Response::new(CondemnResponse {}))
    }

    async fn recall(&self, _request: Request<RecallRequest>) -> Answer<RecallResponse> {
        Ok(Response::new(RecallResponse {
            cluster: self.own.cluster(),
            member: self.own.member.id,
            catalog: Some((*self.catalog()).clone()),
        }))
    }
}
