//! The calls that a node of a cluster answers. Only a shard's leader writes, or opens a lease.

use std::sync::Arc;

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
    FilterRequest, FilterResponse, OpenRequest, OpenResponse, ReadRequest, ReadResponse,
    RemoveRequest, RemoveResponse, WriteOutcome, WriteRequest, WriteResponse,
};
use tamarack_proto::{Pages, Reply, ShardService};
use tonic::{Request, Response, Status};

use super::ClusterNode;
use crate::read_service::ready;
use crate::receipts::response_of;
use crate::shard::Shard;

impl ClusterNode {
    /// The shard, once it has every write that was acknowledged before the reply was waited for.
    fn current_shard(&self, replica: u64) -> Reply<Arc<Shard>> {
        let (running, runtime) = (self.replicas.get(replica), self.runtime.clone());
        Box::new(move || {
            let running = running?;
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
        let (shard, disk) = (self.current_shard(request.replica), self.disk.clone());
        Box::new(move || Ok(disk.annotate(shard()?.describe()?)))
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        let (running, runtime) = (self.replicas.get(request.replica), self.runtime.clone());
        Box::new(move || {
            let machine = running?.machine;
            // The mark's snapshot is let go at once, or it would keep the old segments on disk.
            let has_reached = |mark| runtime.block_on(machine.marks.take(mark)).is_some();
            if !request.mark.is_none_or(has_reached) {
                return Err(Status::unavailable("it is too far behind its leader"));
            }
            Ok(machine.compact()?)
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
            let command = request.encode_to_vec().into();
            drop(request);
            let answer = runtime.block_on(running.group.propose(command))?;
            let outcome = WriteOutcome::decode(answer);
            response_of(outcome.map_err(|error| Status::internal(error.to_string()))?)
        })
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        let (shard, reading) = (self.current_shard(request.replica), Arc::clone(&self.reads));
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
