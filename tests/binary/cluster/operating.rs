//! Restarting, restoring, repairing and compacting a cluster.

use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::Value;
use tokio::sync::watch;

use super::rig::{COORDINATORS, Report, Rig, eventually};
use crate::compacting::{SUMMARY, deletion, records};
use crate::harness::{files_in, flip_byte, numbered, query};

#[tokio::test(flavor = "multi_thread")]
async fn a_rolling_restart_hands_over_and_fails_no_request() {
    let mut rig = Rig::plan(3).await;
    let lingering = rig.nodes()[0];
    rig.members[lingering]
        .flags
        .push("--stop-delay=600".to_owned());
    rig.clear_faults().await;
    rig.load(10, &[]).await;
    let leads = |report: &Report| (0..3).any(|it| rig.holders(report, it)[0] == lingering);
    rig.until("it to lead", |report| {
        report.0["healthy"] == true && leads(report)
    })
    .await;
    rig.members[lingering].signal(Signal::TERM);
    rig.until("it to hand over while it still runs", |report| {
        let has_leader = |shard: &Value| shard["replicas"].to_string().contains("leader");
        report.shards().filter(|it| has_leader(it)).count() == 3
            && report.of(&rig.members[lingering])["away_seconds"] == 0
            && !leads(report)
    })
    .await;

    // As behind a load balancer, a request goes to a coordinator that is not about to stop.
    let (route, routed) = watch::channel(rig.members[0].client());
    let (count, mut written) = watch::channel(0);
    let writer = tokio::spawn(async move {
        while routed.has_changed().is_ok() {
            let mut client = routed.borrow().clone();
            let number = *count.borrow() + 1;
            client.put(&number.to_string(), "<new/>").await.unwrap();
            let found = client.items(query("count(/new)")).await.unwrap();
            assert_eq!(found, [number.to_string()]);
            count.send_replace(number);
        }
    });
    for index in rig.nodes().into_iter().chain(COORDINATORS) {
        route.send_replace(rig.members[usize::from(index == 0)].client());
        let before = *written.borrow();
        written.wait_for(|&count| count > before + 1).await.unwrap();
        rig.members[index].stop().await;
        rig.start(index).await;
        rig.settled().await;
    }
    drop(route);
    writer.await.unwrap();
}

fn largest_table(rig: &Rig, node: usize) -> PathBuf {
    let files = files_in(rig.members[node].folder.join("db/replicas")).into_iter();
    let is_table = |file: &PathBuf| {
        file.extension().is_some_and(|it| it == "sst") && file.to_str().unwrap().contains("/shard-")
    };
    let size = |file: &PathBuf| file.metadata().map_or(0, |it| it.len());
    files.filter(is_table).max_by_key(size).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_moves_into_a_cluster_whose_damaged_replicas_are_rebuilt() {
    let mut rig = Rig::running(3).await;
    let records = numbered(3000, |n| format!("<r><n>{n}</n><t>word{n}</t></r>"));
    rig.scratch.write("a.xml", format!("<all>{records}</all>"));
    rig.scratch.output(&["load", "a.xml", "--split", "r"]);
    rig.scratch.output(&["backup", "copy"]);
    let expected = rig.scratch.answer("collection()");
    rig.run(&["restore", "copy", "--shards", "1"])
        .await
        .exits(0);
    assert!(rig.answer("collection()").await == expected);
    let all_sound = async |rig: &Rig| {
        eventually("every copy to be sound", async || {
            let printed = rig.run(&["verify"]).await.stdout;
            (printed.matches(": ok\n").count() == 6)
                .then_some(())
                .ok_or(printed)
        })
        .await;
        rig.settled().await
    };

    let follower = rig.holders(&all_sound(&rig).await, 0)[1];
    flip_byte(&largest_table(&rig, follower), 4000);
    let printed = rig.run(&["verify"]).await.exits(1).stdout;
    assert!(
        printed.contains(&format!("{}: Corruption", rig.members[follower].url)),
        "{printed}"
    );
    eventually("a repair", async || {
        let printed = rig.run(&["verify", "--repair"]).await.stdout;
        printed
            .contains("being replaced")
            .then_some(())
            .ok_or(printed)
    })
    .await;

    // A leader gives its replica up by itself, once a query has met the damage.
    let preferred = rig.holders(&all_sound(&rig).await, 0)[0];
    rig.members[preferred].kill();
    flip_byte(&largest_table(&rig, preferred), 4000);
    rig.start(preferred).await;
    eventually("the damage to be met", async || {
        let run = rig.run(&["query", "collection()"]).await;
        assert!(!run.status.success() || run.stdout.trim_end() == expected);
        let log = rig.members[preferred].log();
        log.contains("Corruption").then_some(()).ok_or(log)
    })
    .await;
    all_sound(&rig).await;
    rig.run(&["backup", "second"]).await.exits(0);
    rig.scratch.output(&["restore", "second", "--db", "back"]);
    assert!(
        rig.scratch
            .output(&["query", "collection()", "--db", "back"])
            .trim_end()
            == expected
    );
}

/// The size of a node's shards, without their Raft logs.
fn shard_bytes(rig: &Rig, node: usize) -> u64 {
    let files = files_in(rig.members[node].folder.join("db/replicas")).into_iter();
    let files = files.filter(|file| file.to_str().unwrap().contains("/shard-"));
    files
        .map(|file| file.metadata().map_or(0, |it| it.len()))
        .sum()
}

#[tokio::test(flavor = "multi_thread")]
async fn compacting_reaches_every_replica_and_names_one_that_is_away() {
    let mut rig = Rig::running(3).await;
    rig.scratch.write("r.xml", records());
    rig.run(&["load", "r.xml", "--split", "r", "--shards", "2"])
        .await
        .exits(0);
    rig.settled().await;
    let is_raised = |report: &Report| report.0["feature_level"] == tamarack_proto::FEATURE_LEVEL;
    rig.until("the feature level to rise", is_raised).await;
    let nodes = rig.nodes();
    let loaded = nodes
        .iter()
        .map(|&node| shard_bytes(&rig, node))
        .max()
        .unwrap();
    rig.run(&deletion().split(' ').collect::<Vec<_>>())
        .await
        .exits(0);
    rig.run(&["compact", "--forget-history"]).await.exits(0);
    for &node in &nodes {
        let compacted = shard_bytes(&rig, node);
        assert!(compacted < loaded / 4, "{compacted} of {loaded}");
    }
    assert_eq!(rig.answer(SUMMARY).await, "45\n990\n7");
    rig.run(&["verify"]).await.exits(0);

    rig.members[nodes[0]].stop().await;
    let failed = rig.run(&["compact", "default"]).await.exits(1);
    failed.says(&format!(
        "its replica on {}",
        rig.members[nodes[0]].proxy.url
    ));
}
