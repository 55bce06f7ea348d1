//! Going on after a majority is lost for good: of a shard's replicas, or of the coordinators.

use tamarack_consensus::{ClusterMember, Lane, describe_failure};
use tamarack_proto::Feature;
use tamarack_proto::MOST_MESSAGE_BYTES;
use tamarack_proto::cluster::node_service_client::NodeServiceClient;
use tamarack_proto::cluster::{Placement, RecallRequest, RecallResponse, Replica, member_name};
use tamarack_proto::v1::{RecoverResponse, RecoveredShard};
use tonic::Status;

use super::Cluster;
use super::member_reports::{ClusterView, HEARTBEAT_TIMEOUT};
use super::placement::{Nodes, new_replica};
use crate::catalog::{Command, Oracle, State};

/// The lost coordinators may have counted further than any node has heard, though not by this much.
const COUNTER_MARGIN: u64 = 1 << 32;

fn has_lost_majority(placement: &Placement, view: &ClusterView) -> bool {
    let is_there = |replica: &&Replica| view.is_alive(replica.member) && !view.is_lost(replica);
    let there = placement.replicas.iter().filter(is_there).count();
    // During a move, which replicas vote is not known here.
    let needed = match placement.moving {
        true => placement.replicas.len(),
        false => placement.replicas.len() / 2 + 1,
    };
    view.leader(placement).is_none() && there < needed
}

/// The replica that has got furthest, of those that may have any data.
fn survivor(placement: &Placement, view: &ClusterView) -> Option<Replica> {
    let ranked = placement.replicas.iter().filter_map(|replica| {
        let report = view.of_replica(replica).filter(|report| !report.lost)?;
        Some((report.applied, !report.fault.is_empty(), *replica))
    });
    let best = ranked.max_by_key(|&(applied, may_have_more, _)| (applied, may_have_more));
    best.map(|(.., replica)| replica)
}

fn recover_shards(catalog: &mut State, view: &ClusterView) -> Result<RecoverResponse, Status> {
    let mut nodes = Nodes::new(catalog, view);
    let mut shards = Vec::new();
    for collection in &mut catalog.collections {
        for (number, placement) in (0..).zip(&mut collection.placements) {
            if !has_lost_majority(placement, view) {
                continue;
            }
            let survivor = survivor(placement, view);
            let node = survivor
                .map(|it| it.member)
                .or_else(|| nodes.choose(&[], |_| true));
            let node = node.ok_or_else(|| {
                Status::failed_precondition("no node is running; start one first")
            })?;
            placement.replicas = vec![Replica {
                founder: survivor.is_none(),
                heir_of: survivor.map_or(0, |survivor| survivor.id),
                ..new_replica(&mut catalog.last_replica, node)
            }];
            placement.epoch += 1;
            placement.moving = false;
            nodes.tally(placement, 1);
            shards.push(RecoveredShard {
                collection: collection.name.clone(),
                number,
                member: survivor
                    .map(|it| member_name(it.member))
                    .unwrap_or_default(),
            });
        }
    }
    Ok(RecoverResponse { shards })
}

/// A node's catalog, made fit to be the first of new coordinators.
fn seed(mut catalog: State) -> State {
    let old = catalog.members.extract_if(.., |member| member.coordinator);
    catalog.banned.extend(old.map(|member| member.id));
    catalog.version += COUNTER_MARGIN;
    catalog.sequence_end += COUNTER_MARGIN;
    if catalog.allows(Feature::Commits) {
        catalog.version_end = Oracle::next_end(catalog.version_end);
    }
    catalog.last_replica += COUNTER_MARGIN;
    catalog.last_id += COUNTER_MARGIN;
    // A collection may have been published, and written to, before any node heard of that.
    for id in catalog
        .unlisted
        .iter()
        .rev()
        .map(|it| it.id)
        .collect::<Vec<_>>()
    {
        Command::Publish { id, version: 0 }
            .apply_to(&mut catalog)
            .ok();
    }
    catalog
}

impl Cluster {
    pub(crate) async fn recover(&self, accept_loss: bool) -> Result<RecoverResponse, Status> {
        if !self.view().is_complete() {
            tokio::time::sleep(HEARTBEAT_TIMEOUT).await;
        }
        self.change(|catalog| match accept_loss {
            true => recover_shards(catalog, &self.view()),
            false => recover_shards(&mut catalog.clone(), &self.view()),
        })
        .await
    }

    async fn recall(&self, url: &str) -> Result<RecallResponse, Status> {
        let client = NodeServiceClient::new(self.directory().channel_to_url(url, Lane::Control)?);
        let mut client = client.max_decoding_message_size(MOST_MESSAGE_BYTES);
        let recalled = client.recall(RecallRequest {}).await;
        recalled.map(tonic::Response::into_inner).map_err(|status| {
            let cause = describe_failure(status);
            Status::unavailable(format!("no node answers at {url}: {}", cause.message()))
        })
    }

    /// Makes this the only coordinator of the cluster that these nodes remember. It must be called
    /// before any other member can reach it, and does nothing the second time.
    pub async fn recover_from(&self, nodes: &[String]) -> Result<(), Status> {
        if self.own.identity().seed.is_some() {
            return Ok(());
        }
        if self.own.cluster() != 0 {
            let message = "this folder is a coordinator's already; a recovery needs an empty one";
            return Err(Status::failed_precondition(message));
        }
        let (mut cluster, mut latest) = (0, State::default());
        for url in nodes {
            let recalled = self.recall(url).await?;
            let catalog = recalled.catalog.unwrap_or_default();
            if catalog.version == 0 || (cluster != 0 && cluster != recalled.cluster) {
                let message =
                    format!("the node at {url} is not of the cluster that is to be recovered");
                return Err(Status::failed_precondition(message));
            }
            cluster = recalled.cluster;
            latest = std::cmp::max_by_key(latest, catalog, |catalog| catalog.version);
        }
        let record = || {
            self.own.change(|identity| {
                identity.cluster = cluster;
                identity.founders = vec![identity.member];
                identity.seed = Some(seed(latest));
            })
        };
        Ok(tokio::task::block_in_place(record)?)
    }
}
