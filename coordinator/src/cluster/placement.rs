//! Choosing nodes for replicas: in as many zones as can be, and then on those that have fewest.

use std::collections::HashMap;

use tamarack_proto::cluster::{Member, Placement, Replica};
use tonic::Status;

use super::member_reports::ClusterView;
use crate::catalog::State;

pub const DEFAULT_COPIES: usize = 3;

fn can_take_replicas(node: &Member, view: &ClusterView) -> bool {
    !node.draining && view.is_alive(node.id) && !view.has_failing_replica(node.id)
}

/// The nodes that can take replicas, and how many each member has been given.
pub struct Nodes {
    pub usable: Vec<u64>,
    zones: HashMap<u64, String>,
    pub replicas: HashMap<u64, usize>,
    /// Those that are first in their placements, and so should lead.
    pub leaders: HashMap<u64, usize>,
}

fn count(counts: &HashMap<u64, usize>, member: u64) -> usize {
    counts.get(&member).copied().unwrap_or(0)
}

impl Nodes {
    pub fn new(catalog: &State, view: &ClusterView) -> Nodes {
        let usable = catalog.nodes().filter(|node| can_take_replicas(node, view));
        let mut nodes = Nodes {
            usable: usable.map(|node| node.id).collect(),
            zones: catalog
                .nodes()
                .map(|node| (node.id, node.zone.clone()))
                .collect(),
            replicas: HashMap::new(),
            leaders: HashMap::new(),
        };
        catalog
            .placements()
            .for_each(|(_, placement)| nodes.tally(placement, 1));
        nodes
    }

    /// Counts a placement in with 1, and out with -1.
    pub fn tally(&mut self, placement: &Placement, change: isize) {
        let add = |counts: &mut HashMap<u64, usize>, replica: &Replica| {
            let count = counts.entry(replica.member).or_default();
            *count = count.saturating_add_signed(change);
        };
        placement
            .staying()
            .for_each(|replica| add(&mut self.replicas, replica));
        placement
            .staying()
            .take(1)
            .for_each(|replica| add(&mut self.leaders, replica));
    }

    pub fn leaders_on(&self, member: u64) -> usize {
        count(&self.leaders, member)
    }

    /// The cost of placing a replica on a node, when the other replicas are on `others`.
    pub fn cost(&self, member: u64, others: &[u64]) -> (usize, usize) {
        let zone = self.zones.get(&member).filter(|zone| !zone.is_empty());
        let shares_zone = |other: &&u64| zone.is_some() && self.zones.get(other) == zone;
        (
            others.iter().filter(shares_zone).count(),
            count(&self.replicas, member),
        )
    }

    /// The best of the nodes that `is_free` admits.
    pub fn choose(&self, others: &[u64], is_free: impl Fn(u64) -> bool) -> Option<u64> {
        let free = self.usable.iter().copied().filter(|&node| is_free(node));
        free.min_by_key(|&node| self.cost(node, others))
    }
}

fn wanted_copies(catalog: &State, replicas: u32) -> usize {
    match replicas {
        0 => catalog
            .nodes()
            .filter(|node| !node.draining)
            .count()
            .clamp(1, DEFAULT_COPIES),
        _ => replicas as usize,
    }
}

/// How many copies a new shard begins with. Those that nodes are missing for are added later.
pub fn first_copies(catalog: &State, view: &ClusterView, replicas: u32) -> Result<usize, Status> {
    let wanted = wanted_copies(catalog, replicas);
    let members = catalog.nodes().filter(|node| !node.draining).count();
    let usable = catalog
        .nodes()
        .filter(|node| can_take_replicas(node, view))
        .count();
    if members == 0 {
        let message = "the cluster has no storage node; start one with `tamarack node`";
        return Err(Status::failed_precondition(message));
    }
    if members < wanted {
        let message =
            format!("{wanted} replicas need as many nodes, and the cluster has {members}");
        return Err(Status::failed_precondition(message));
    }
    if 2 * usable <= wanted {
        return Err(Status::unavailable(format!(
            "only {usable} of {members} nodes can take replicas now, which is no majority of {wanted}"
        )));
    }
    Ok(usable.min(wanted))
}

/// Whether waiting would bring no more copies.
pub fn are_all_there(catalog: &State, view: &ClusterView, replicas: u32, copies: usize) -> bool {
    let has_joined = |member: &Member| catalog.member(member.id).is_some();
    copies == wanted_copies(catalog, replicas) && view.alive().all(has_joined)
}

pub fn new_replica(last_replica: &mut u64, member: u64) -> Replica {
    *last_replica += 1;
    Replica {
        id: *last_replica,
        member,
        ..Replica::default()
    }
}

pub fn place_last_prepared(catalog: &mut State, view: &ClusterView) -> Result<(), Status> {
    let Some(mut collection) = catalog.unlisted.pop() else {
        return Ok(());
    };
    let copies = first_copies(catalog, view, collection.replicas)?;
    let mut nodes = Nodes::new(catalog, view);
    for _ in 0..collection.shards {
        let mut members = Vec::new();
        for _ in 0..copies {
            members.extend(nodes.choose(&members, |node| !members.contains(&node)));
        }
        members.sort_by_key(|&member| nodes.leaders_on(member));
        let replicas = members
            .into_iter()
            .enumerate()
            .map(|(rank, member)| Replica {
                founder: rank == 0,
                ..new_replica(&mut catalog.last_replica, member)
            });
        let placement = Placement {
            replicas: replicas.collect(),
            epoch: 1,
            moving: false,
        };
        nodes.tally(&placement, 1);
        collection.placements.push(placement);
    }
    catalog.unlisted.push(collection);
    Ok(())
}
