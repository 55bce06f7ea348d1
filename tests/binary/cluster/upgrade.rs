//! From an earlier release to this one: all members at once from their folders, or one at a time.

use std::path::PathBuf;
use std::process::Command;

use fastrand::Rng;
use tokio::task::block_in_place;

use super::keys::KeyContention;
use super::rig::{COORDINATORS, Report, Rig};
use super::streams::Streams;
use super::workload::Workload;
use crate::harness::{Run, binary, numbered};
use crate::releases::{self, Release};

const RECORDS_IN_A_LOAD: usize = 200;

async fn caught_up(rig: &Rig) {
    rig.settled().await;
    rig.until("every replica to catch up", |report| {
        let mut replicas = report.shards().flat_map(|it| it["replicas"].as_array());
        replicas.all(|all| all.len() == 3 && all.iter().all(|it| it["lag"] == 0))
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_folders_of_a_cluster_open_whole_and_take_writes() {
    for release in Release::all() {
        let mut rig = Rig::plan(3).await;
        release.unpack("cluster", &rig.scratch.path(""));
        // With logs of the usual length and no healing, the members that are behind need the old
        // entries.
        rig.members.iter_mut().for_each(|it| it.flags.clear());
        rig.clear_faults().await;
        caught_up(&rig).await;
        let run = |arguments: &[&str]| Run::of(&mut rig.command(arguments), b"");
        block_in_place(|| {
            release.assert_whole(&run);
            releases::write(&rig.scratch, &run);
        });
        for member in &mut rig.members {
            let log = member.log();
            assert!(!log.contains("is receiving a checkpoint"), "{log}");
            member.kill();
        }
        rig.clear_faults().await;
        caught_up(&rig).await;
        let run = |arguments: &[&str]| Run::of(&mut rig.command(arguments), b"");
        block_in_place(|| releases::assert_written(&run));
    }
}

/// Calls that must succeed at the first try, beside the workload's, which are repeated until they
/// do.
struct Loads {
    last_release: PathBuf,
    acknowledged: usize,
}

impl Loads {
    /// The two releases take turns as the client.
    fn run(&self, rig: &Rig, arguments: &[&str]) -> String {
        let own = rig.command(arguments);
        let program = [self.last_release.clone(), binary()];
        let mut command = Command::new(&program[self.acknowledged % 2]);
        command.args(own.get_args()).args(["--collection", "loads"]);
        let done = block_in_place(|| command.current_dir(rig.scratch.path("")).output().unwrap());
        assert!(done.status.success(), "{arguments:?}: {done:?}");
        String::from_utf8(done.stdout).unwrap()
    }

    fn load_and_check(&mut self, rig: &Rig) {
        let (name, first) = (
            format!("{}.xml", self.acknowledged),
            self.acknowledged * RECORDS_IN_A_LOAD,
        );
        let records = numbered(RECORDS_IN_A_LOAD, |n| format!("<n>{},0</n>", first + n));
        rig.scratch.write(&name, format!("<all>{records}</all>"));
        self.run(rig, &["load", &name, "--split", "n"]);
        self.acknowledged += 1;
        let count = first + RECORDS_IN_A_LOAD;
        let text = format!(
            "deep-equal(/n/xs:integer(.), 0 to {count} - 1), count(/n[. >= {first}]), \
             count(tk:values(/n, map {{ 'buckets': 1 }}))"
        );
        let expected = format!("true\n{RECORDS_IN_A_LOAD}\n2\n");
        assert_eq!(self.run(rig, &["query", &text]), expected);
        // The two releases ask their shards for groups in different ways.
        let text = "for $n in /n group by $odd := xs:integer($n) mod 2 return count($n), \
                    count(distinct-values(/n/string())), sum(/n/string-length())";
        let lengths: usize = (0..count).map(|n| format!("{n},0").len()).sum();
        let expected = format!("{0}\n{0}\n{count}\n{lengths}\n", count / 2);
        assert_eq!(self.run(rig, &["query", text]), expected);
    }
}

/// A coordinator of release 0.1 reports no feature level.
async fn assert_level_is_held_back(rig: &Rig) {
    let level = rig.settled().await.0["feature_level"].take();
    let may_be_old = (rig.members[COORDINATORS].iter()).any(|it| it.program != binary());
    assert!(level == 1 || (may_be_old && level.is_null()), "{level}");
}

async fn upgrade_in_turn(order: impl FnOnce(&Rig) -> Vec<usize>) {
    let last_release = std::env::var_os("TAMARACK_LAST_RELEASE");
    let last_release = PathBuf::from(last_release.expect("`make check-upgrade` runs this test"));
    let (mut rig, mut random) = (Rig::plan(3).await, Rng::with_seed(0));
    for member in &mut rig.members {
        member.program.clone_from(&last_release);
    }
    rig.clear_faults().await;
    rig.settled().await;
    let creation = ["collections", "create", "default", "--shards", "2"];
    rig.run(&creation).await.exits(0);
    let mut loads = Loads {
        last_release,
        acknowledged: 0,
    };
    let conversion = "[[convert]]\nmatch = 'n'\nas = 'decimal'\nlocale = 'de'\n";
    rig.scratch.write("n.toml", conversion);
    loads.run(&rig, &["index", "apply", "n.toml"]);
    let contention = KeyContention::start(&rig, &mut random).await;
    let workload = Workload::start(&rig, &mut random);
    let streams = Streams::start(&rig, workload.tally(), &mut random).await;
    for index in order(&rig) {
        loads.load_and_check(&rig);
        workload.tally().observe().await;
        assert_level_is_held_back(&rig).await;
        rig.members[index].stop().await;
        loads.load_and_check(&rig);
        loads.load_and_check(&rig);
        rig.members[index].program = binary();
        rig.start(index).await;
        rig.settled().await;
    }
    let is_raised = |report: &Report| report.0["feature_level"] == tamarack_proto::FEATURE_LEVEL;
    rig.until("the feature level to rise", is_raised).await;
    workload.tally().observe().await;
    workload.tally().check();
    let (calls, key_calls, (files, results)) = tokio::join!(
        workload.check(&rig),
        contention.check(&rig),
        streams.check(&rig)
    );
    loads.load_and_check(&rig);
    loads.load_and_check(&rig);
    caught_up(&rig).await;
    rig.run(&["verify"]).await.exits(0);
    for member in &rig.members {
        assert!(!member.log().contains("panicked"));
    }
    println!(
        "upgraded with {calls} calls, {key_calls} on keys, {} loads, {results} slow reads",
        files + loads.acknowledged
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the last release, which `make check-upgrade` builds"]
async fn the_nodes_are_upgraded_first_under_load() {
    upgrade_in_turn(|rig| rig.nodes().into_iter().chain(COORDINATORS).collect()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the last release, which `make check-upgrade` builds"]
async fn the_coordinators_are_upgraded_first_under_load() {
    upgrade_in_turn(|rig| COORDINATORS.chain(rig.nodes()).collect()).await;
}
