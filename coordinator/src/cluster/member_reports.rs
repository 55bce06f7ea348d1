//! What the members have said of themselves lately. Every coordinator keeps its own, in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_proto::cluster::{Catalog, DiskReport, Member, Placement, Replica, ReplicaReport};

/// A member that has sent no heartbeat for this long counts as away.
pub const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
struct Heartbeat {
    member: Member,
    /// By id, each with since when it has had a fault.
    reports: BTreeMap<u64, (ReplicaReport, Option<Instant>)>,
    disk: Option<DiskReport>,
    at: Instant,
}

pub struct MemberReports {
    start: Instant,
    heartbeats: Mutex<BTreeMap<u64, Arc<Heartbeat>>>,
}

impl MemberReports {
    pub fn new() -> MemberReports {
        MemberReports {
            start: Instant::now(),
            heartbeats: Mutex::default(),
        }
    }

    pub fn note(
        &self,
        member: Member,
        reports: Vec<ReplicaReport>,
        disk: Option<DiskReport>,
        at: Instant,
    ) {
        let mut heartbeats = self.heartbeats.lock();
        let earlier = heartbeats.get(&member.id);
        let dated = |report: ReplicaReport| {
            let since = earlier.and_then(|earlier| earlier.reports.get(&report.id)?.1);
            let since = (!report.fault.is_empty()).then(|| since.unwrap_or(at));
            (report.id, (report, since))
        };
        let reports = reports.into_iter().map(dated).collect();
        heartbeats.insert(
            member.id,
            Arc::new(Heartbeat {
                member,
                reports,
                disk,
                at,
            }),
        );
    }

    pub fn coordinators(&self) -> BTreeSet<u64> {
        let heartbeats = self.heartbeats.lock();
        let members = heartbeats.values().map(|heartbeat| &heartbeat.member);
        members
            .filter(|member| member.coordinator)
            .map(|member| member.id)
            .collect()
    }

    pub fn view(&self, heal_after: Duration) -> ClusterView {
        self.view_at(Instant::now(), heal_after)
    }

    pub fn view_at(&self, now: Instant, heal_after: Duration) -> ClusterView {
        ClusterView {
            now,
            start: self.start,
            heal_after: heal_after.max(HEARTBEAT_TIMEOUT),
            heartbeats: self.heartbeats.lock().clone(),
        }
    }
}

/// The members' reports at one moment.
pub struct ClusterView {
    now: Instant,
    start: Instant,
    heal_after: Duration,
    heartbeats: BTreeMap<u64, Arc<Heartbeat>>,
}

impl ClusterView {
    /// Whether every member that is alive has had the time to greet.
    pub fn is_complete(&self) -> bool {
        self.now - self.start > HEARTBEAT_TIMEOUT
    }

    fn latest(&self, member: u64) -> Option<&Heartbeat> {
        let heartbeat = self.heartbeats.get(&member)?;
        (self.now - heartbeat.at < HEARTBEAT_TIMEOUT).then_some(heartbeat)
    }

    pub fn is_alive(&self, member: u64) -> bool {
        self.latest(member).is_some()
    }

    /// As they describe themselves.
    pub fn alive(&self) -> impl Iterator<Item = &Member> {
        let alive = self.heartbeats.keys().filter_map(|&id| self.latest(id));
        alive.map(|heartbeat| &heartbeat.member)
    }

    pub fn silence(&self, member: u64) -> Duration {
        self.now
            - self
                .heartbeats
                .get(&member)
                .map_or(self.start, |heartbeat| heartbeat.at)
    }

    /// Whether another answers at its address, as after the loss of a disk.
    pub fn shares_its_address(&self, member: &Member) -> bool {
        self.alive()
            .any(|other| other.url == member.url && other.id != member.id)
    }

    pub fn is_superseded(&self, member: &Member) -> bool {
        self.silence(member.id) >= HEARTBEAT_TIMEOUT && self.shares_its_address(member)
    }

    /// Whether it is no longer worth waiting for.
    pub fn is_gone(&self, member: &Member) -> bool {
        self.has_long_been_silent(member.id) || self.is_superseded(member)
    }

    pub fn has_long_been_silent(&self, member: u64) -> bool {
        self.silence(member) > self.heal_after
    }

    /// Of a member that is alive.
    pub fn report(&self, member: u64, peer: u64) -> Option<&ReplicaReport> {
        Some(&self.latest(member)?.reports.get(&peer)?.0)
    }

    /// Of a node that is alive.
    pub fn disk(&self, member: u64) -> Option<DiskReport> {
        self.latest(member)?.disk
    }

    /// Whether the coordinators that vote are those that the catalog wants.
    pub fn are_coordinators_settled(&self, catalog: &Catalog) -> bool {
        let coordinators = catalog.coordinators();
        let mut reports = coordinators.filter_map(|member| self.report(member.id, member.id));
        reports.any(|report| report.settled_epoch == catalog.coordinator_epoch)
    }

    pub fn of_replica(&self, replica: &Replica) -> Option<&ReplicaReport> {
        self.report(replica.member, replica.id)
    }

    pub fn is_running(&self, replica: &Replica) -> bool {
        self.of_replica(replica)
            .is_some_and(|report| report.fault.is_empty())
    }

    pub fn is_lost(&self, replica: &Replica) -> bool {
        self.of_replica(replica).is_some_and(|report| report.lost)
    }

    /// Whether a replica on it has been failing for long, as on a full disk.
    pub fn has_failing_replica(&self, member: u64) -> bool {
        let mut reports = self
            .latest(member)
            .into_iter()
            .flat_map(|it| it.reports.values());
        reports.any(|(report, since)| {
            !report.lost && since.is_some_and(|since| self.now - since > self.heal_after)
        })
    }

    pub fn leader<'placed>(&self, placement: &'placed Placement) -> Option<&'placed Replica> {
        let leads = |replica: &&Replica| self.of_replica(replica).is_some_and(|it| it.leads);
        placement.replicas.iter().find(leads)
    }
}
