//! The changes to the catalog that bring a cluster nearer to health and balance. No I/O.
//!
//! A wrong guess about who is alive costs a needless copy, and never data: a replica is dropped
//! only once its own group has committed to doing without it. A shard with no leader is left alone.

use tamarack_proto::cluster::{Member, Placement, Replica, member_name};

use super::member_reports::ClusterView;
use super::placement::{DEFAULT_COPIES, Nodes, new_replica};
use crate::catalog::State;

/// This many shards are copied at once to mend them, and this many for the sake of balance.
const MOST_REPAIRS: usize = 4;
const MOST_REBALANCES: usize = 2;

/// Returns what it has done, for the log.
pub fn heal(catalog: &mut State, view: &ClusterView) -> Vec<String> {
    let mut actions = admit(catalog, view);
    let is_under_way = |placement: &Placement| {
        let is_alive = |replica: &Replica| view.is_alive(replica.member);
        placement.moving && view.leader(placement).is_some() && placement.staying().all(is_alive)
    };
    let mut healing = Healing {
        view,
        nodes: Nodes::new(catalog, view),
        moves: catalog
            .placements()
            .filter(|(_, it)| is_under_way(it))
            .count(),
        members: &catalog.members,
        last_replica: &mut catalog.last_replica,
    };
    for step in [Healing::settle, Healing::repair, Healing::rebalance] {
        for collection in &mut catalog.collections {
            for (number, placement) in collection.placements.iter_mut().enumerate() {
                healing.nodes.tally(placement, -1);
                if let Some(action) = step(&mut healing, placement, collection.replicas) {
                    actions.push(format!("shard {number} of {:?} {action}", collection.name));
                }
                healing.nodes.tally(placement, 1);
            }
        }
    }
    actions.extend(forget(catalog, view));
    actions.extend(raise_feature_level(catalog, view));
    actions
}

/// A member that is away may come back with any release, so it holds the level where it is.
fn raise_feature_level(catalog: &mut State, view: &ClusterView) -> Option<String> {
    let level_of = |known: &Member| {
        let alive = view.alive().find(|member| member.id == known.id);
        alive.map_or(0, Member::level)
    };
    let level = catalog.members.iter().map(level_of).min()?;
    (view.is_complete() && level > catalog.level()).then(|| {
        catalog.feature_level = level;
        // Plans depend on the level.
        catalog.revision += 1;
        format!("the cluster is at feature level {level}")
    })
}

fn admit(catalog: &mut State, view: &ClusterView) -> Vec<String> {
    let (mut actions, level) = (Vec::new(), catalog.level());
    for member in view
        .alive()
        .filter(|member| !catalog.banned.contains(&member.id) && member.level() >= level)
    {
        match catalog
            .members
            .iter_mut()
            .find(|known| known.id == member.id)
        {
            Some(known) => {
                known.url.clone_from(&member.url);
                known.zone.clone_from(&member.zone);
                known.feature_level = member.feature_level;
                known.indexing_bytes = member.indexing_bytes;
            }
            None => {
                actions.push(format!(
                    "{} joins, at {}",
                    member_name(member.id),
                    member.url
                ));
                catalog.coordinator_epoch += u64::from(member.coordinator);
                catalog.members.push(member.clone());
            }
        }
    }
    actions
}

/// A member that comes back after all joins again.
///
/// A coordinator stays listed until its group has committed to doing without it. Otherwise the
/// cluster would look whole while a dead member still counted towards its majority.
fn forget(catalog: &mut State, view: &ClusterView) -> Vec<String> {
    for member in &mut catalog.members {
        if member.coordinator && !member.draining && view.is_superseded(member) {
            member.draining = true;
            catalog.coordinator_epoch += 1;
        }
    }
    let is_settled = view.are_coordinators_settled(catalog);
    let is_empty = |member: &Member| match member.coordinator {
        true => member.draining && is_settled,
        false => catalog.replicas_on(member.id).next().is_none(),
    };
    let is_over = |member: &&Member| view.is_gone(member) && is_empty(member);
    let over: Vec<Member> = catalog.members.iter().filter(is_over).cloned().collect();
    catalog.members.retain(|member| !over.contains(member));
    let action = |member: &Member| format!("{} is no longer a member", member_name(member.id));
    over.iter().map(action).collect()
}

/// Each step sees the nodes' counts without the placement that it is given.
struct Healing<'catalog> {
    view: &'catalog ClusterView,
    nodes: Nodes,
    moves: usize,
    members: &'catalog [Member],
    last_replica: &'catalog mut u64,
}

/// The nodes of the replicas that stay, but for the one with this id.
fn other_nodes(placement: &Placement, but: u64) -> Vec<u64> {
    let others = placement.staying().filter(|replica| replica.id != but);
    others.map(|replica| replica.member).collect()
}

impl Healing<'_> {
    fn settle(&mut self, placement: &mut Placement, _replicas: u32) -> Option<String> {
        let mut reports = placement
            .replicas
            .iter()
            .filter_map(|it| self.view.of_replica(it));
        if !placement.moving || !reports.any(|report| report.settled_epoch == placement.epoch) {
            return None;
        }
        placement.replicas.retain(|replica| !replica.leaving);
        placement.moving = false;
        Some("has finished its move".to_owned())
    }

    fn is_bad(&self, replica: &Replica) -> bool {
        let member = self
            .members
            .iter()
            .find(|member| member.id == replica.member);
        member.is_none_or(|member| member.draining || self.view.is_gone(member))
            || self.view.is_lost(replica)
            || (self.view.has_failing_replica(replica.member) && !self.view.is_running(replica))
    }

    /// A node can take the place of one replica that it has lost. If it goes on losing them, it is
    /// the node that is at fault.
    fn is_free(&self, placement: &Placement, node: u64) -> bool {
        let mut own = placement.replicas.iter().filter(|it| it.member == node);
        own.next().is_none_or(|own| self.view.is_lost(own)) && own.next().is_none()
    }

    fn repair(&mut self, placement: &mut Placement, replicas: u32) -> Option<String> {
        self.view.leader(placement)?;
        if !placement.moving && self.moves >= MOST_REPAIRS {
            return None;
        }
        let bad: Vec<u64> = placement
            .staying()
            .filter(|it| self.is_bad(it))
            .map(|it| it.id)
            .collect();
        for &old in &bad {
            if let Some(action) = self.replace(placement, old) {
                return Some(action);
            }
        }
        let wanted = if replicas == 0 {
            DEFAULT_COPIES
        } else {
            replicas as usize
        };
        if placement.moving || !bad.is_empty() || placement.replicas.len() >= wanted {
            return None;
        }
        let node = self.nodes.choose(&other_nodes(placement, 0), |node| {
            self.is_free(placement, node)
        })?;
        placement
            .replicas
            .push(new_replica(self.last_replica, node));
        self.begin_move(placement);
        Some(format!("gets a replica on {}", member_name(node)))
    }

    fn replace(&mut self, placement: &mut Placement, old: u64) -> Option<String> {
        let others = other_nodes(placement, old);
        let can_stay = |replica: &Replica| {
            replica.leaving
                && !others.contains(&replica.member)
                && self.view.is_running(replica)
                && !self.is_bad(replica)
        };
        let new = match placement.replicas.iter().position(can_stay) {
            Some(index) => placement.replicas.remove(index),
            None => {
                let is_free = |node| !others.contains(&node) && self.is_free(placement, node);
                new_replica(self.last_replica, self.nodes.choose(&others, is_free)?)
            }
        };
        self.swap(placement, old, new)
    }

    /// The new replica takes the old one's rank, and with it its share of the leading.
    fn swap(&mut self, placement: &mut Placement, old: u64, mut new: Replica) -> Option<String> {
        new.leaving = false;
        let place = placement.replicas.iter_mut().find(|it| it.id == old)?;
        let mut old = std::mem::replace(place, new);
        old.leaving = true;
        placement.replicas.push(old);
        self.begin_move(placement);
        let [from, to] = [old.member, new.member].map(member_name);
        Some(format!("moves a replica from {from} to {to}"))
    }

    fn begin_move(&mut self, placement: &mut Placement) {
        self.moves += usize::from(!placement.moving);
        placement.moving = true;
        placement.epoch += 1;
    }

    /// Each change makes the zones or the counts strictly more even, so the changes come to an end.
    fn rebalance(&mut self, placement: &mut Placement, _replicas: u32) -> Option<String> {
        self.view.leader(placement)?;
        let is_well = |replica: &Replica| self.view.is_running(replica) && !self.is_bad(replica);
        // One of two members with one address is about to be found gone, and the other will be
        // needed in its place.
        let is_unsettled = self
            .view
            .alive()
            .any(|member| self.view.shares_its_address(member));
        if placement.moving || is_unsettled || !placement.replicas.iter().all(is_well) {
            return None;
        }
        let improvement = |old: &Replica| {
            let others = other_nodes(placement, old.id);
            let node = self
                .nodes
                .choose(&others, |node| self.is_free(placement, node))?;
            let cost = self.nodes.cost(old.member, &others);
            (self.nodes.cost(node, &others) < cost).then_some((cost, old.id, node))
        };
        if let Some((_, old, node)) = placement.replicas.iter().filter_map(improvement).max() {
            if self.moves >= MOST_REBALANCES {
                return None;
            }
            let new = new_replica(self.last_replica, node);
            return self.swap(placement, old, new);
        }
        let leaders = |&rank: &usize| self.nodes.leaders_on(placement.replicas[rank].member);
        let rank = (0..placement.replicas.len())
            .min_by_key(leaders)
            .filter(|&rank| rank > 0)?;
        placement.replicas.swap(0, rank);
        Some(format!(
            "is to be led by {}",
            member_name(placement.replicas[0].member)
        ))
    }
}

#[cfg(test)]
mod tests;
