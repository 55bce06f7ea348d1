//! What the leading coordinator does, again and again, to keep the cluster as the catalog wants it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tamarack_consensus::{ClusterMember, Group, Lane, Peer};
use tamarack_proto::cluster::node_service_client::NodeServiceClient;
use tamarack_proto::cluster::{HandOverRequest, InformRequest, Replica};
use tonic::Status;

use super::member_reports::ClusterView;
use super::{Cluster, healing};
use crate::catalog::State;

const INTERVAL: Duration = Duration::from_millis(100);
/// A leader is asked to hand over, or a node to get in touch, at most so often.
const REMINDER_INTERVAL: Duration = Duration::from_secs(4);
/// By then, whoever was making or removing a collection has died.
const UNLISTED_LIFE: Duration = Duration::from_secs(300);

#[derive(Default)]
struct Healer {
    /// When each peer was last reminded.
    reminded: HashMap<u64, Instant>,
    /// Since when each unlisted collection has been seen.
    unlisted: HashMap<u64, Instant>,
}

pub async fn keep_healing(cluster: &Arc<Cluster>) -> String {
    let mut healer = Healer::default();
    loop {
        tokio::time::sleep(INTERVAL).await;
        match cluster.group() {
            Ok(group) if group.report().leads => {
                if let Err(status) = healer.round(cluster, &group).await {
                    tracing::info!("cannot change the catalog: {}", status.message());
                }
            }
            _ => healer = Healer::default(),
        }
    }
}

impl Healer {
    async fn round(&mut self, cluster: &Arc<Cluster>, group: &Group) -> Result<(), Status> {
        let view = cluster.view();
        let actions = cluster.change_here(|catalog| {
            if catalog.version == 0 {
                *catalog = cluster.first_catalog(group)?;
            }
            self.forget_abandoned(catalog);
            Ok(healing::heal(catalog, &view))
        });
        for action in actions.await?.into_iter().flatten() {
            tracing::info!("{action}");
        }
        let catalog = cluster.catalog();
        self.reminded
            .retain(|_, at| at.elapsed() < REMINDER_INTERVAL);
        self.remind_nodes(cluster, &catalog, &view)?;
        let staying = catalog.coordinators().filter(|member| !member.draining);
        let wanted: Vec<Peer> = staying
            .map(|it| Peer {
                id: it.id,
                member: it.id,
            })
            .collect();
        if group.reconfigure(&wanted, catalog.coordinator_epoch).await {
            cluster
                .settled_epoch
                .store(catalog.coordinator_epoch, Ordering::Relaxed);
        }
        Ok(())
    }

    fn forget_abandoned(&mut self, catalog: &mut State) {
        self.unlisted
            .retain(|&id, _| catalog.unlisted.iter().any(|it| it.id == id));
        catalog.unlisted.retain(|collection| {
            let since = self
                .unlisted
                .entry(collection.id)
                .or_insert_with(Instant::now);
            since.elapsed() < UNLISTED_LIFE
        });
    }

    fn is_due(&mut self, peer: u64) -> bool {
        let is_due = !self.reminded.contains_key(&peer);
        self.reminded.entry(peer).or_insert_with(Instant::now);
        is_due
    }

    /// Nobody waits for the answers: what has not come about is asked for again.
    fn remind_nodes(
        &mut self,
        cluster: &Arc<Cluster>,
        catalog: &State,
        view: &ClusterView,
    ) -> Result<(), Status> {
        // A node that is silent may know none of the coordinators' addresses.
        for node in catalog.nodes().map(|node| node.id) {
            if !view.is_alive(node) && self.is_due(node) {
                let cluster = Arc::clone(cluster);
                tokio::spawn(async move { cluster.inform(node).await });
            }
        }
        for (_, placement) in catalog.placements() {
            let Some(leader) = view.leader(placement) else {
                continue;
            };
            let in_step = view
                .of_replica(leader)
                .map_or(&[][..], |report| &report.in_step);
            let can_lead = |replica: &&Replica| {
                let report = view.of_replica(replica);
                let is_willing = report.is_some_and(|report| report.votes && !report.retiring);
                replica.id == leader.id || (is_willing && in_step.contains(&replica.id))
            };
            if let Some(successor) = placement.staying().find(can_lead)
                && successor.id != leader.id
                && self.is_due(leader.id)
            {
                let channel = cluster.directory().channel(leader.member, Lane::Control)?;
                let request = HandOverRequest {
                    leader: leader.id,
                    successor: successor.id,
                };
                tokio::spawn(
                    async move { NodeServiceClient::new(channel).hand_over(request).await },
                );
            }
        }
        Ok(())
    }
}

impl Cluster {
    /// Returns once the node has acted on the latest catalog.
    pub(super) async fn inform(&self, node: u64) -> Result<(), Status> {
        let request = InformRequest {
            to: node,
            catalog: Some(State::clone(&self.catalog())),
        };
        let channel = self.directory().channel(node, Lane::Control)?;
        NodeServiceClient::new(channel)
            .inform(request)
            .await
            .map(drop)
    }
}
