//! Seeded schedules of faults, under a workload whose history is then checked.
//!
//! `TAMARACK_SCHEDULES=FIRST..END` picks the seeds. A seed fixes the faults and the clients'
//! choices, though not how the processes interleave.

use std::ops::Range;
use std::panic::catch_unwind;

use fastrand::Rng;
use parking_lot::Mutex;

use super::bank::Bank;
use super::faults::{Fault, finish_draining};
use super::keys::KeyContention;
use super::replicas::assert_identical;
use super::rig::{Report, Rig, pause};
use super::streams::Streams;
use super::workload::Workload;
use crate::harness::is_optimized;

const ROUNDS: u64 = 3;
/// Enough to take every fault once.
const USUAL_SEEDS: Range<u64> = 0..5;
/// A schedule mostly waits, though with a debug build it keeps a core busy.
const AT_ONCE_WITH_RELEASE_BUILD: usize = 3;

async fn cluster() -> Rig {
    let rig = Rig::running(4).await;
    rig.run(&["collections", "create", "default", "--shards", "2"])
        .await
        .exits(0);
    rig
}

/// Injects a fault and perhaps a second one, and clears them after a while. `report` is from when the
/// cluster was last settled.
async fn inflict(first: Fault, rig: &mut Rig, report: &Report, random: &mut Rng) -> Vec<Fault> {
    let second = random
        .choice(Fault::ALL)
        .filter(|it| it.can_overlap() && random.bool());
    let faults: Vec<Fault> = [first]
        .into_iter()
        .chain(second.filter(|_| first.can_overlap()))
        .collect();
    for fault in &faults {
        fault.inject(rig, report, random).await;
        // Some end before an election, most after one, and a few after healing has begun.
        pause(random.choice([300, 3500, 3500, 4500, 8000]).unwrap() / faults.len() as u64).await;
    }
    rig.clear_faults().await;
    if matches!(first, Fault::KillInMove | Fault::KillInCheckpoint) {
        finish_draining(rig).await;
    }
    faults
}

async fn run_schedule(seed: u64) {
    let (mut rig, mut random) = (cluster().await, Rng::with_seed(seed));
    let contention = KeyContention::start(&rig, &mut random).await;
    let workload = Workload::start(&rig, &mut random);
    let streams = Streams::start(&rig, workload.tally(), &mut random).await;
    let in_turn = |round| Fault::ALL[(seed * ROUNDS + round) as usize % Fault::ALL.len()];
    let (mut planned, mut bank) = (Vec::from_iter((0..ROUNDS).map(in_turn)), None);
    // A debug build cannot bear them on top of the rest, so they have a test of their own too.
    if is_optimized() {
        bank = Some(Bank::start(&rig, &mut random).await);
        planned.insert(random.usize(..=planned.len()), Fault::KillInCommit);
    }
    let mut inflicted = Vec::new();
    for fault in planned {
        let report = rig.settled().await;
        tokio::join!(workload.tally().observe(), pause(random.u64(300..1500)));
        inflicted.push(inflict(fault, &mut rig, &report, &mut random).await);
    }
    rig.settled().await;
    workload.tally().observe().await;
    workload.tally().check();
    let (calls, transactions, key_calls, (loads, results)) = tokio::join!(
        workload.check(&rig),
        async {
            match bank {
                Some(bank) => bank.check(&rig).await,
                None => 0,
            }
        },
        contention.check(&rig),
        streams.check(&rig)
    );
    let logs = rig.members.iter().map(|member| member.log());
    let checkpoints: usize = logs
        .map(|log| log.matches("is receiving a checkpoint").count())
        .sum();
    assert_identical(rig).await;
    println!(
        "schedule {seed}: {calls} calls, {transactions} transactions, {key_calls} on keys, {loads} loads, {results} slow reads, \
         {checkpoints} checkpoints, {inflicted:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn transactions_stay_strictly_serializable_through_faults() {
    let (mut rig, mut random) = (cluster().await, Rng::with_seed(1));
    let bank = Bank::start(&rig, &mut random).await;
    for fault in [
        Fault::KillInCommit,
        Fault::StrandLeader,
        Fault::KillInCommit,
    ] {
        let report = rig.settled().await;
        inflict(fault, &mut rig, &report, &mut random).await;
    }
    bank.check(&rig).await;
}

#[test]
fn no_fault_loses_a_write_or_shows_a_stale_read() {
    let seeds = std::env::var("TAMARACK_SCHEDULES").map_or(USUAL_SEEDS, |seeds| {
        let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
        first.parse().unwrap()..end.parse().unwrap()
    });
    let (seeds, failed) = (Mutex::new(seeds), Mutex::new(Vec::new()));
    let next_seed = || seeds.lock().next();
    let run_some = || {
        while let Some(seed) = next_seed() {
            let runtime = || tokio::runtime::Runtime::new().unwrap();
            if catch_unwind(|| runtime().block_on(run_schedule(seed))).is_err() {
                println!("schedule {seed} failed");
                failed.lock().push(seed);
            }
        }
    };
    let at_once = if is_optimized() {
        AT_ONCE_WITH_RELEASE_BUILD
    } else {
        1
    };
    std::thread::scope(|scope| {
        for _ in 0..at_once {
            scope.spawn(run_some);
        }
    });
    assert_eq!(failed.into_inner(), [0_u64; 0], "these seeds failed");
}
