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
use super::rig::{Rig, pause};
use super::streams::Streams;
use super::workload::Workload;

const ROUNDS: u64 = 3;
/// Enough to take every fault once.
const USUAL_SEEDS: Range<u64> = 0..6;
/// A schedule mostly waits, though with a debug build it keeps a core busy.
const AT_ONCE_WITH_RELEASE_BUILD: usize = 3;

async fn run_schedule(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let mut rig = Rig::running(4).await;
    rig.run(&["collections", "create", "default", "--shards", "2"])
        .await
        .exits(0);
    let contention = KeyContention::start(&rig, &mut random).await;
    let workload = Workload::start(&rig, &mut random);
    let bank = Bank::start(&rig, &mut random).await;
    let streams = Streams::start(&rig, workload.tally(), &mut random).await;
    let mut inflicted = Vec::new();
    for round in 0..ROUNDS {
        let report = rig.settled().await;
        tokio::join!(workload.tally().observe(), pause(random.u64(300..1500)));
        let first = Fault::ALL[(seed * ROUNDS + round) as usize % Fault::ALL.len()];
        let second = random
            .choice(Fault::ALL)
            .filter(|it| it.can_overlap() && random.bool());
        let faults: Vec<Fault> = [first]
            .into_iter()
            .chain(second.filter(|_| first.can_overlap()))
            .collect();
        for fault in &faults {
            fault.inject(&mut rig, &report, &mut random).await;
            // Some end before an election, most after one, and a few after healing has begun.
            pause(random.choice([300, 3500, 3500, 4500, 8000]).unwrap() / faults.len() as u64)
                .await;
        }
        rig.clear_faults().await;
        if matches!(first, Fault::KillInMove | Fault::KillInCheckpoint) {
            finish_draining(&rig).await;
        }
        inflicted.push(faults);
    }
    rig.settled().await;
    workload.tally().observe().await;
    workload.tally().check();
    let (calls, transactions, key_calls, (loads, results)) = tokio::join!(
        workload.check(&rig),
        bank.check(&rig),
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
    let at_once = std::env::var_os("TAMARACK_BINARY").map_or(1, |_| AT_ONCE_WITH_RELEASE_BUILD);
    std::thread::scope(|scope| {
        for _ in 0..at_once {
            scope.spawn(run_some);
        }
    });
    assert_eq!(failed.into_inner(), [0_u64; 0], "these seeds failed");
}
