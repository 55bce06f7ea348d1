//! The shard API over a cluster. A write or a new lease goes to the shard's leader, whoever that is
//! by now. Every replica is asked to compact. All else goes to the node that gave the lease.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use prost::Message;
use tamarack_consensus::{ClusterMember, LEADER_TIMEOUT, Lane, Leader, Peer, describe_failure};
use tamarack_proto::shard::shard_service_client::ShardServiceClient;
use tamarack_proto::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, Lease,
    OpenRequest, OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, ShardId,
    WriteRequest, WriteResponse,
};
use tamarack_proto::{
    Capacity, Link, MOST_MESSAGE_BYTES, Pages, RemoteShards, Reply, ShardService, wait_for,
    with_lost_replica,
};
use tokio::sync::oneshot;
use tonic::{Code, Response, Status};

use super::Cluster;

/// Time for one election.
const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(4);

/// The leases that this coordinator holds, each with its node.
#[derive(Default)]
pub struct Leases(Mutex<HashMap<Lease, u64>>);

impl Leases {
    pub fn on(&self, node: u64) -> Vec<u64> {
        let leases = self.0.lock();
        let there = leases.iter().filter(|&(_, &member)| member == node);
        there.map(|(lease, _)| lease.id).collect()
    }
}

/// A lease on its way to whoever asked for it. If that one has stopped waiting, it is no longer
/// renewed, and so ends.
struct UnclaimedLease {
    cluster: Arc<Cluster>,
    opened: Option<OpenResponse>,
}

impl Drop for UnclaimedLease {
    fn drop(&mut self) {
        if let Some(lease) = self.opened.as_ref().and_then(|opened| opened.lease) {
            self.cluster.leases.0.lock().remove(&lease);
        }
    }
}

pub struct RoutedShards {
    cluster: Arc<Cluster>,
    leaders: Mutex<HashMap<ShardId, Arc<Leader>>>,
}

/// The way to one shard.
#[derive(Clone)]
struct Route {
    cluster: Arc<Cluster>,
    shard: ShardId,
}

impl Route {
    fn peers(&self) -> Result<Vec<Peer>, Status> {
        let catalog = self.cluster.catalog();
        let placement = catalog.placement(self.shard);
        let placement =
            placement.ok_or_else(|| Status::not_found("the collection has been removed"))?;
        let peers = placement.replicas.iter().map(|it| Peer {
            id: it.id,
            member: it.member,
        });
        Ok(peers.collect())
    }

    async fn call<T, Call>(
        &self,
        leader: &Leader,
        (lane, timeout): (Lane, Duration),
        call: impl Fn(ShardServiceClient<Link>, u64) -> Call,
    ) -> Result<(T, Peer), Status>
    where
        Call: Future<Output = Result<Response<T>, Status>>,
    {
        let (directory, call) = (self.cluster.directory(), &call);
        let call = |peer: Peer| async move {
            let client = ShardServiceClient::new(directory.channel(peer.member, lane)?);
            let client = client.max_decoding_message_size(MOST_MESSAGE_BYTES);
            Ok((call(client, peer.id).await?.into_inner(), peer))
        };
        leader.call(directory, timeout, || self.peers(), call).await
    }

    /// It has no timeout. The connection's pings end the call if the node is gone.
    async fn compact(
        &self,
        peer: &Peer,
        request: CompactRequest,
    ) -> Result<CompactResponse, Status> {
        let directory = self.cluster.directory();
        let mut client = ShardServiceClient::new(directory.channel(peer.member, Lane::Query)?);
        let request = CompactRequest {
            replica: peer.id,
            ..request
        };
        let compacted = client.compact(request).await.map_err(describe_failure);
        compacted.map(Response::into_inner).map_err(|status| {
            let url = directory.url_of(peer.member).unwrap_or_default();
            let message = format!("its replica on {url}: {}", status.message());
            Status::new(status.code(), message)
        })
    }

    fn named(&self, status: &Status) -> Status {
        let catalog = self.cluster.catalog();
        let mut collections = catalog.collections.iter().chain(&catalog.unlisted);
        let collection = collections.find(|collection| collection.id == self.shard.collection);
        let name = collection.map(|it| format!(" of the collection {:?}", it.name));
        let (number, name) = (self.shard.number, name.unwrap_or_default());
        Status::new(
            status.code(),
            format!("shard {number}{name}: {}", status.message()),
        )
    }

    fn under_lease(&self, status: Status) -> Status {
        match self.named(&describe_failure(status)) {
            status if status.code() == Code::Unavailable => with_lost_replica(status),
            status => status,
        }
    }
}

impl RoutedShards {
    pub fn new(cluster: Arc<Cluster>) -> RoutedShards {
        RoutedShards {
            cluster,
            leaders: Mutex::default(),
        }
    }

    fn route(&self, shard: Option<ShardId>) -> Route {
        Route {
            cluster: Arc::clone(&self.cluster),
            shard: shard.unwrap_or_default(),
        }
    }

    fn at_leader<T, Call>(
        &self,
        shard: Option<ShardId>,
        call: impl FnOnce(Route, Arc<Leader>) -> Call,
    ) -> Reply<T>
    where
        T: Send + 'static,
        Call: Future<Output = Result<T, Status>> + Send + 'static,
    {
        let route = self.route(shard);
        let leader = Arc::clone(self.leaders.lock().entry(route.shard).or_default());
        let (call, (sender, reply)) = (call(route, leader), oneshot::channel());
        self.cluster
            .runtime
            .spawn(async move { sender.send(call.await).is_ok() });
        let stopping = |_| Status::unavailable("the coordinator is stopping");
        let runtime = self.cluster.runtime.clone();
        Box::new(move || wait_for(&runtime, async { reply.await.map_err(stopping)? }))
    }

    fn holder(&self, lease: Lease) -> Result<u64, Status> {
        let node = self.cluster.leases.0.lock().get(&lease).copied();
        node.ok_or_else(|| Status::cancelled("the query has ended"))
    }

    fn over(&self, link: Link) -> RemoteShards {
        RemoteShards::new(link, self.cluster.runtime.clone())
    }

    fn at_holder<T: 'static>(
        &self,
        lease: Option<Lease>,
        call: impl FnOnce(RemoteShards) -> Reply<T>,
    ) -> Reply<T> {
        let lease = lease.unwrap_or_default();
        let link = |node| self.cluster.directory().channel(node, Lane::Query);
        let reply = self.holder(lease).and_then(link);
        let (route, reply) = (self.route(lease.shard), reply.map(|it| call(self.over(it))));
        Box::new(move || reply?().map_err(|status| route.under_lease(status)))
    }
}

async fn describe(
    route: &Route,
    leader: &Leader,
    timeout: Duration,
) -> Result<DescribeResponse, Status> {
    let shard = Some(route.shard);
    let call = route.call(
        leader,
        (Lane::Control, timeout),
        |mut client, replica| async move {
            client
                .describe(DescribeRequest {
                    shard,
                    replica,
                    inspect: false,
                    shards: 0,
                })
                .await
        },
    );
    Ok(call.await?.0)
}

impl ShardService for RoutedShards {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        self.at_leader(request.shard, |route, leader| async move {
            // A node that is not reached now hears of the shard with its next heartbeat.
            let peers = route.peers()?;
            join_all(peers.iter().map(|peer| route.cluster.inform(peer.member))).await;
            let described = describe(&route, &leader, LEADER_TIMEOUT).await;
            described
                .map(|_| CreateResponse {})
                .map_err(|status| route.named(&status))
        })
    }

    /// The nodes remove their replicas once the catalog has forgotten them.
    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        self.leaders
            .lock()
            .remove(&request.shard.unwrap_or_default());
        Box::new(|| Ok(RemoveResponse {}))
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        self.at_leader(request.shard, |route, leader| async move {
            describe(&route, &leader, DESCRIBE_TIMEOUT).await
        })
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        self.at_leader(request.shard, |route, _| async move {
            let peers = route.peers()?;
            let compacted = join_all(peers.iter().map(|peer| route.compact(peer, request))).await;
            let mut total = CompactResponse::default();
            for replica in compacted {
                let replica = replica?;
                total.disk_bytes_before += replica.disk_bytes_before;
                total.disk_bytes_after += replica.disk_bytes_after;
            }
            Ok(total)
        })
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        self.at_leader(request.shard, |route, leader| async move {
            let lane = Lane::for_bytes(request.encoded_len());
            let reserved = route.cluster.reserve_space(route.shard, &request).await;
            let _space = reserved.map_err(|status| route.named(&status))?;
            let call = route.call(&leader, (lane, LEADER_TIMEOUT), |mut client, replica| {
                let request = WriteRequest {
                    replica,
                    ..request.clone()
                };
                async move { client.write(request).await }
            });
            Ok(call.await.map_err(|status| route.named(&status))?.0)
        })
    }

    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse> {
        self.at_leader(request.shard, |route, leader| async move {
            let call = route.call(
                &leader,
                (Lane::Control, LEADER_TIMEOUT),
                |mut client, replica| {
                    let request = InquireRequest {
                        replica,
                        ..request.clone()
                    };
                    async move { client.inquire(request).await }
                },
            );
            Ok(call.await.map_err(|status| route.named(&status))?.0)
        })
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        let reply = self.at_leader(request.shard, |route, leader| async move {
            let call = route.call(
                &leader,
                (Lane::Control, LEADER_TIMEOUT),
                |mut client, replica| {
                    let request = OpenRequest {
                        replica,
                        ..request.clone()
                    };
                    async move { client.open(request).await }
                },
            );
            let (opened, peer) = call.await?;
            let lease = opened.lease.map(|lease| (lease, peer.member));
            route.cluster.leases.0.lock().extend(lease);
            Ok(UnclaimedLease {
                cluster: route.cluster,
                opened: Some(opened),
            })
        });
        Box::new(move || Ok(reply()?.opened.take().unwrap_or_default()))
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        let reply = self.at_holder(request.lease, |node| node.close(request));
        self.cluster
            .leases
            .0
            .lock()
            .remove(&request.lease.unwrap_or_default());
        reply
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.at_holder(request.lease, |node| node.filter(request))
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        self.at_holder(request.lease, |node| node.read(request))
    }

    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        self.at_holder(request.lease, |node| node.inspect(request))
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        let lease = request.lease.unwrap_or_default();
        let route = self.route(lease.shard);
        let _runtime = self.cluster.runtime.enter();
        let slot = |node| self.cluster.directory().stream_slot(node);
        match self.holder(lease).and_then(slot) {
            Ok(slot) => {
                let pages = self.over(slot.link.clone()).evaluate(request);
                Box::new(pages.map(move |page| {
                    let _held_while_it_streams = &slot;
                    page.map_err(|status| route.under_lease(status))
                }))
            }
            Err(status) => Box::new(std::iter::once(Err(status))),
        }
    }

    fn capacity(&self, shard: ShardId) -> Capacity {
        // Of all nodes, as a replica may be moved to any.
        let catalog = self.cluster.catalog();
        let memories = catalog.nodes().map(|node| node.indexing_bytes);
        Capacity {
            memory_bytes: memories.filter(|&it| it > 0).min().unwrap_or(u64::MAX),
            write_bytes: self.cluster.largest_write(shard),
        }
    }
}
