//! The faults that a schedule draws from.

use std::time::{Duration, Instant};

use fastrand::Rng;
use rustix::process::Signal;
use tamarack_proto::v1::DrainRequest;

use super::links::Cut;
use super::rig::{COORDINATORS, Report, Rig, eventually, pause};

/// How long to wait for a checkpoint, which a move does not always need.
const CHECKPOINT_WAIT: Duration = Duration::from_secs(5);

/// As a coordinator logs them.
pub const COMMIT_STEPS: [&str; 5] = ["prepared", "numbered", "validated", "decided", "finished"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Kill,
    KillAll,
    Freeze,
    Isolate,
    /// The member receives from the others, and they receive nothing from it.
    Mute,
    Deafen,
    /// The member answers calls, and can make none.
    BarCalls,
    /// A shard's leader is cut off from the other nodes, and the last coordinator reaches no other.
    StrandLeader,
    /// Each link is cut or not by chance, in each direction.
    Shred,
    FillDisk,
    Wipe,
    KillInMove,
    KillInCheckpoint,
    /// A coordinator stops at one step of a commit, and then it or a leader is killed.
    KillInCommit,
}

use Fault::*;

impl Fault {
    /// Except the one that needs transactions.
    pub const ALL: [Fault; 13] = [
        Kill,
        StrandLeader,
        KillInCheckpoint,
        Freeze,
        Wipe,
        Mute,
        KillAll,
        FillDisk,
        KillInMove,
        Isolate,
        Shred,
        BarCalls,
        Deafen,
    ];

    /// Whether the fault can overlap with another. A wiped disk cannot: together they could lose a
    /// majority.
    pub fn can_overlap(self) -> bool {
        !matches!(self, Wipe | KillInMove | KillInCheckpoint | KillInCommit)
    }

    /// It lasts until the rig's faults are cleared. `report` is from when the cluster was last
    /// settled.
    pub async fn inject(self, rig: &mut Rig, report: &Report, random: &mut Rng) {
        let holders = rig.holders(report, random.usize(..report.shards().count()));
        let (leader, follower) = (holders[0], holders[1]);
        let coordinators = [rig.leading_coordinator(report), random.usize(COORDINATORS)];
        let victim = random
            .choice([leader, leader, follower, coordinators[0], coordinators[1]])
            .unwrap();
        let (everyone, nodes) = (0..rig.members.len(), rig.nodes());
        let others = everyone.clone().filter(|&other| other != victim);
        let both_ways = |one, other| [Cut::Bytes(one, other), Cut::Bytes(other, one)];
        let mut cuts = Vec::new();
        match self {
            Kill => rig.members[victim].kill(),
            KillAll => {
                rig.members
                    .iter()
                    .for_each(|member| member.signal(Signal::KILL));
                rig.members.iter_mut().for_each(|member| member.kill());
            }
            Freeze => rig.members[victim].signal(Signal::STOP),
            Isolate => cuts.extend(others.flat_map(|other| both_ways(victim, other))),
            Mute => cuts.extend(others.map(|other| Cut::Bytes(victim, other))),
            Deafen => cuts.extend(others.map(|other| Cut::Bytes(other, victim))),
            BarCalls => cuts.extend(others.map(|other| Cut::Calls(victim, other))),
            StrandLeader => {
                for node in nodes.into_iter().filter(|&node| node != leader) {
                    cuts.extend(both_ways(leader, node));
                    cuts.push(Cut::Calls(COORDINATORS.end - 1, node));
                }
            }
            Shred => {
                for from in everyone.clone() {
                    let cut_off = everyone
                        .clone()
                        .filter(|&to| to != from && random.u8(..5) == 0);
                    cuts.extend(cut_off.map(|to| Cut::Bytes(from, to)));
                }
            }
            FillDisk => rig.members[victim].switch_on("full", ""),
            Wipe => rig.members[victim].wipe(),
            KillInCommit => {
                let (coordinator, step) = (
                    random.usize(COORDINATORS),
                    random.choice(COMMIT_STEPS).unwrap(),
                );
                stop_at(rig, coordinator, step).await;
                rig.members[random
                    .choice([coordinator, coordinator, leader, coordinators[0]])
                    .unwrap()]
                .kill();
                rig.members[coordinator].clear_disk_faults();
            }
            KillInMove => {
                drain(rig, random.choice(holders).unwrap(), false).await;
                pause(random.u64(100..1200)).await;
                let anyone = random.usize(everyone);
                rig.members[random.choice([victim, anyone]).unwrap()].kill();
            }
            KillInCheckpoint => {
                // The node that lacks the shard is the one that will be sent it.
                let receiver = *nodes.iter().find(|node| !holders.contains(node)).unwrap();
                rig.members[receiver].switch_on("hold", "/scratch/");
                drain(rig, follower, false).await;
                let start = Instant::now();
                while !rig.members[receiver].is_held() && start.elapsed() < CHECKPOINT_WAIT {
                    pause(10).await;
                }
                rig.members[random
                    .choice([receiver, receiver, leader, coordinators[0]])
                    .unwrap()]
                .kill();
                pause(100).await;
                rig.members[receiver].clear_disk_faults();
            }
        }
        rig.cuts.send_modify(|made| made.extend(cuts));
    }
}

/// Returns once one of the coordinator's transactions has got that far.
pub async fn stop_at(rig: &Rig, coordinator: usize, step: &str) {
    let member = &rig.members[coordinator];
    member.switch_on("pause", &format!("transaction {step}"));
    eventually("a commit to reach a step", async || {
        member.is_held().then_some(()).ok_or(step)
    })
    .await;
}

async fn drain(rig: &Rig, node: usize, undo: bool) {
    let member = rig.members[node].url.clone();
    let request = DrainRequest { member, undo };
    let mut client = rig.members[0].client().0;
    eventually("a drain to be taken", async || {
        client.drain(request.clone()).await
    })
    .await;
}

/// Waits for the draining nodes to be empty, and then puts them back to use.
pub async fn finish_draining(rig: &Rig) {
    let report = rig.until("the moves to end", |report| {
        report.0["healthy"] == true
            && rig
                .members
                .iter()
                .all(|member| report.of(member)["away_seconds"] == 0)
            && report
                .members()
                .all(|member| member["draining"] == member["drained"])
    });
    let report = report.await;
    for node in rig.nodes() {
        if report.of(&rig.members[node])["draining"] == true {
            drain(rig, node, true).await;
        }
    }
}
