//! Healing against a model of nodes, whose groups do at once what the catalog asks.

use std::time::{Duration, Instant};

use tamarack_proto::cluster::ReplicaReport;

use super::*;
use crate::catalog::Command;
use crate::cluster::member_reports::MemberReports;
use crate::cluster::placement::place_last_prepared;

const HEAL_AFTER: Duration = Duration::from_secs(60);

struct Model {
    catalog: State,
    member_reports: MemberReports,
    now: Instant,
    running: Vec<Member>,
    lost: Vec<u64>,
}

impl Model {
    /// Nodes are numbered from 1.
    fn new(zones: &[&str], shards: u32) -> Model {
        let mut model = Model {
            catalog: State::default(),
            member_reports: MemberReports::new(),
            now: Instant::now(),
            running: Vec::new(),
            lost: Vec::new(),
        };
        for (id, zone) in (1..).zip(zones) {
            model.start(id, zone);
        }
        model.run(1);
        let (name, replicas) = ("c".to_owned(), 0);
        Command::Prepare {
            name,
            shards,
            replicas,
        }
        .apply_to(&mut model.catalog)
        .unwrap();
        let view = model.member_reports.view_at(model.now, HEAL_AFTER);
        place_last_prepared(&mut model.catalog, &view).unwrap();
        Command::Publish { id: 1, version: 0 }
            .apply_to(&mut model.catalog)
            .unwrap();
        model
    }

    fn start(&mut self, id: u64, zone: &str) {
        self.running.push(Member {
            id,
            url: format!("http://{id}"),
            zone: zone.to_owned(),
            ..Member::default()
        });
    }

    fn reports(&self, member: u64) -> Vec<ReplicaReport> {
        let is_up = |replica: &&Replica| {
            self.running.iter().any(|it| it.id == replica.member)
                && !self.lost.contains(&replica.id)
        };
        let mut reports = Vec::new();
        for (_, placement) in self.catalog.placements() {
            let up: Vec<_> = placement.staying().filter(is_up).collect();
            let has_majority = 2 * up.len() > placement.staying().count();
            for replica in placement.replicas.iter().filter(|it| it.member == member) {
                let (leads, lost) = (
                    has_majority && up[0] == replica,
                    self.lost.contains(&replica.id),
                );
                reports.push(ReplicaReport {
                    id: replica.id,
                    fault: if lost { "damaged" } else { "" }.to_owned(),
                    lost,
                    leads,
                    settled_epoch: if leads { placement.epoch } else { 0 },
                    ..ReplicaReport::default()
                });
            }
        }
        reports
    }

    /// Gives the number of replicas that were made meanwhile.
    fn run(&mut self, seconds: u32) -> u64 {
        let before = self.catalog.last_replica;
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            for member in &self.running {
                self.member_reports
                    .note(member.clone(), self.reports(member.id), None, self.now);
            }
            heal(
                &mut self.catalog,
                &self.member_reports.view_at(self.now, HEAL_AFTER),
            );
        }
        self.catalog.last_replica - before
    }

    /// Each member with its number of replicas.
    fn shares(&self) -> Vec<(u64, usize)> {
        let share = |member: &Member| (member.id, self.catalog.replicas_on(member.id).count());
        self.catalog.members.iter().map(share).collect()
    }
}

#[test]
fn a_new_node_takes_its_share_of_replicas_and_leaders_and_then_all_is_still() {
    let mut model = Model::new(&["", "", ""], 8);
    model.start(4, "");
    assert_eq!(model.run(20), 6);
    assert_eq!(model.shares(), [(1, 6), (2, 6), (3, 6), (4, 6)]);
    let nodes = Nodes::new(
        &model.catalog,
        &model.member_reports.view_at(model.now, HEAL_AFTER),
    );
    assert_eq!([1, 2, 3, 4].map(|node| nodes.leaders_on(node)), [2; 4]);
    let settled = model.catalog.clone();
    model.run(100);
    assert_eq!(model.catalog, settled);
}

#[test]
fn shards_grow_to_three_copies_and_spread_over_zones() {
    let mut model = Model::new(&["a"], 4);
    model.start(2, "a");
    model.start(3, "a");
    model.run(20);
    assert_eq!(model.shares(), [(1, 4), (2, 4), (3, 4)]);
    model.start(4, "b");
    model.start(5, "c");
    model.run(30);
    assert_eq!(model.shares()[3..], [(4, 4), (5, 4)]);
}

#[test]
fn a_node_is_replaced_only_once_it_has_stayed_away() {
    let mut model = Model::new(&["", "", "", ""], 4);
    model.running.remove(0);
    assert_eq!(model.run(50), 0);
    assert_eq!(model.run(30), 3);
    assert_eq!(model.shares(), [(2, 4), (3, 4), (4, 4)]);
}

#[test]
fn a_shard_with_no_majority_is_left_alone() {
    let mut model = Model::new(&["", "", ""], 2);
    model.running.truncate(1);
    model.start(4, "");
    model.start(5, "");
    assert_eq!(model.run(200), 0);
}

#[test]
fn a_lost_replica_or_disk_is_replaced_at_once_on_the_same_machine() {
    let mut model = Model::new(&["", "", ""], 2);
    model
        .lost
        .push(model.catalog.replicas_on(2).next().unwrap().id);
    assert_eq!(model.run(5), 1);
    model.running[0].id = 9;
    assert_eq!(model.run(10), 2);
    assert_eq!(model.shares(), [(2, 2), (3, 2), (9, 2)]);
}

#[test]
fn a_superseded_coordinator_is_listed_for_as_long_as_it_votes() {
    let mut model = Model::new(&[""], 1);
    let mut round = |id: u64, is_settled: bool| {
        model.now += Duration::from_secs(3);
        let member = Member {
            id,
            coordinator: true,
            url: "http://coordinator".to_owned(),
            ..Member::default()
        };
        let report = ReplicaReport {
            id,
            settled_epoch: model.catalog.coordinator_epoch * u64::from(is_settled),
            ..ReplicaReport::default()
        };
        model
            .member_reports
            .note(member, vec![report], None, model.now);
        let view = model.member_reports.view_at(model.now, HEAL_AFTER);
        heal(&mut model.catalog, &view);
        let listed = model.catalog.coordinators();
        listed.map(|it| (it.id, it.draining)).collect::<Vec<_>>()
    };
    assert_eq!(round(7, true), [(7, false)]);
    assert_eq!(round(8, true), [(7, true), (8, false)]);
    assert_eq!(round(8, false), [(7, true), (8, false)]);
    assert_eq!(round(8, true), [(8, false)]);
}
