//! The members and replicas, as the public API shows them.

use tamarack_consensus::ClusterMember;
use tamarack_proto::cluster::{Member, Placement, Replica, ReplicaReport, member_name};
use tamarack_proto::v1::{self, ListMembersResponse, ReplicaState, Role};

use super::Cluster;
use super::member_reports::ClusterView;
use crate::catalog::State;

fn role(report: Option<&ReplicaReport>) -> Role {
    match report.filter(|report| report.fault.is_empty()) {
        None => Role::Unspecified,
        Some(report) if report.leads => Role::Leader,
        Some(report) if report.votes => Role::Follower,
        Some(_) => Role::Learner,
    }
}

fn replica_states(placement: &Placement, view: &ClusterView) -> Vec<ReplicaState> {
    let reports = placement
        .replicas
        .iter()
        .filter_map(|replica| view.of_replica(replica));
    let most_applied = reports.map(|report| report.applied).max().unwrap_or(0);
    let state = |replica: &Replica| {
        let report = view.of_replica(replica);
        ReplicaState {
            member: member_name(replica.member),
            role: role(report).into(),
            lag: report
                .filter(|it| it.fault.is_empty())
                .map_or(0, |it| most_applied - it.applied),
            fault: match report {
                Some(report) => report.fault.clone(),
                None if view.is_alive(replica.member) => "starting".to_owned(),
                None => "its node is away".to_owned(),
            },
            leaving: replica.leaving,
        }
    };
    placement.replicas.iter().map(state).collect()
}

fn member_state(member: &Member, catalog: &State, view: &ClusterView) -> v1::Member {
    let replicas = || catalog.replicas_on(member.id);
    let leads = |replica: &&Replica| role(view.of_replica(replica)) == Role::Leader;
    let is_empty = match member.coordinator {
        true => view.are_coordinators_settled(catalog),
        false => replicas().next().is_none(),
    };
    v1::Member {
        id: member_name(member.id),
        coordinator: member.coordinator,
        url: member.url.clone(),
        zone: member.zone.clone(),
        away_seconds: match view.is_alive(member.id) {
            true => 0,
            false => view.silence(member.id).as_secs().max(1),
        },
        draining: member.draining,
        drained: member.draining && is_empty,
        role: role(view.report(member.id, member.id)).into(),
        replicas: replicas().count() as u32,
        leaders: replicas().filter(leads).count() as u32,
    }
}

impl Cluster {
    pub(crate) fn members(&self) -> ListMembersResponse {
        let (catalog, view) = (self.catalog(), self.view());
        let members = catalog
            .members
            .iter()
            .map(|member| member_state(member, &catalog, &view));
        let mut members: Vec<_> = members.collect();
        members.sort_by_key(|member| (!member.coordinator, member.url.clone()));
        ListMembersResponse {
            cluster: format!("{:016x}", self.own.cluster()),
            members,
            feature_level: catalog.level(),
        }
    }

    pub(crate) fn describe_replicas(&self, collections: &mut [v1::Collection]) {
        let (catalog, view) = (self.catalog(), self.view());
        for collection in collections {
            let entry = catalog
                .collections
                .iter()
                .find(|it| it.name == collection.name);
            let placements = entry.into_iter().flat_map(|entry| &entry.placements);
            for (shard, placement) in collection.shards.iter_mut().zip(placements) {
                shard.replicas = replica_states(placement, &view);
                shard.moving = placement.moving;
            }
        }
    }
}
