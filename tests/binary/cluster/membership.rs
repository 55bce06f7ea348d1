//! Members that join, move, leave and are replaced.

use serde_json::Value;

use super::links::Proxy;
use super::rig::{COORDINATORS, Report, Rig, eventually};

const SUM: &str = "count(/r) || ' ' || sum(/r/n)";

fn replica_counts(rig: &Rig, report: &Report) -> Vec<u64> {
    let count = |node: usize| {
        report.of(&rig.members[node])["replicas"]
            .as_u64()
            .unwrap_or(0)
    };
    rig.nodes().into_iter().map(count).collect()
}

fn ids(report: &Report) -> Vec<String> {
    let mut ids: Vec<String> = report.members().map(|it| it["id"].to_string()).collect();
    ids.sort();
    ids
}

#[tokio::test(flavor = "multi_thread")]
async fn members_start_in_any_order_and_keep_their_identity_when_they_move() {
    let mut rig = Rig::plan(3).await;
    for member in &mut rig.members {
        member.url = member.url.replace("127.0.0.1", "member.test");
    }
    for index in [4, 2, 3, 0, 5, 1] {
        rig.start(index).await;
    }
    let complaint = async || {
        rig.members[0]
            .log()
            .contains("cannot reach")
            .then_some(())
            .ok_or("none")
    };
    eventually("a complaint", complaint).await;
    rig.members
        .iter()
        .for_each(|member| member.switch_on("resolve", ""));
    let before = rig.settled().await;
    rig.load(100, &[]).await;

    // Every member comes back at another address.
    for member in &mut rig.members {
        member.kill();
        member.proxy = Proxy::start(member.index, rig.cuts.subscribe()).await;
        member.url = member.proxy.url.clone();
    }
    rig.clear_faults().await;
    assert_eq!(ids(&rig.settled().await), ids(&before));
    assert_eq!(rig.answer(SUM).await, "100 4950");
    // While a shard is handed over, the nodes' reports may show it with two leaders or none.
    eventually("one leader for each shard", async || {
        let table = rig.run(&["status"]).await.stdout;
        (table.matches("(leader").count() == 3)
            .then_some(())
            .ok_or(table)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_serves_only_its_own_cluster_and_kind() {
    let (mut home, other) = (Rig::running(1).await, Rig::running(1).await);
    let node = &mut home.members[3];
    node.kill();
    node.start(&other.members[0].url).await;
    assert_eq!(
        eventually("a refusal", async || node.exit_code().ok_or("none")).await,
        1
    );
    assert!(node.log().contains("this folder belongs to the cluster"));
    assert_eq!(other.report().await.members().count(), 4);

    let run = |arguments: &[&str]| home.scratch.run(arguments);
    run(&["list", "--db", "member-3/db"])
        .exits(1)
        .says("a node's folder");
    run(&[
        "node",
        "--db",
        "member-0/db",
        "--listen",
        "0",
        "--join",
        &home.members[0].url,
    ])
    .exits(1)
    .says("a coordinator's folder");
    run(&["collections", "create", "c", "--replicas", "2"])
        .exits(1)
        .says("replicas");
    other
        .run(&["collections", "create", "c", "--replicas", "2"])
        .await
        .exits(1)
        .says("node");
    other
        .run(&["drain", "nobody"])
        .await
        .exits(1)
        .says("no member");
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_spread_over_zones_and_follow_the_nodes() {
    let mut rig = Rig::plan(3).await;
    for (node, zone) in [(3, "a"), (4, "b"), (5, "c")] {
        rig.members[node]
            .flags
            .extend(["--zone".to_owned(), zone.to_owned()]);
    }
    rig.clear_faults().await;
    rig.settled().await;
    rig.load(1000, &["--shards", "4"]).await;
    let url = rig.members[3].url.clone();
    rig.run(&["drain", &url])
        .await
        .exits(1)
        .says("start another node first");

    // A new member shares the load of its own zone only.
    let newcomer = rig.add(false).await;
    rig.members[newcomer]
        .flags
        .extend(["--zone".to_owned(), "a".to_owned()]);
    rig.start(newcomer).await;
    rig.until("a fair share", |report| {
        replica_counts(&rig, report) == [2, 4, 4, 2]
    })
    .await;

    rig.run(&["drain", &url])
        .await
        .exits(0)
        .says("can be stopped");
    assert_eq!(replica_counts(&rig, &rig.settled().await), [0, 4, 4, 4]);
    let is_empty = async || {
        let replicas = rig.members[3]
            .folder
            .join("db/replicas")
            .read_dir()
            .unwrap()
            .count();
        if replicas == 0 { Ok(()) } else { Err(replicas) }
    };
    eventually("the files to go", is_empty).await;
    rig.run(&["drain", &url, "--undo"]).await.exits(0);

    // A node stays away, and the leading coordinator dies as the repair begins.
    rig.members[4].kill();
    let is_leaving = |replica: &Value| replica["leaving"] == true;
    let report = rig.until("a repair", |report| {
        let mut replicas = report
            .shards()
            .flat_map(|it| it["replicas"].as_array().unwrap());
        report.0["healthy"] == true
            && (replica_counts(&rig, report)[1] < 4 || replicas.any(is_leaving))
    });
    let leader = rig.leading_coordinator(&report.await);
    rig.members[leader].kill();
    rig.until("three copies", |report| {
        replica_counts(&rig, report) == [4, 0, 4, 4]
    })
    .await;
    rig.members[5].kill();
    assert_eq!(rig.answer(SUM).await, "1000 499500");
}

#[tokio::test(flavor = "multi_thread")]
async fn coordinators_are_replaced_one_by_one() {
    let mut rig = Rig::running(1).await;
    rig.load(10, &[]).await;
    // One at its old address, with an empty folder.
    rig.members[0].wipe();
    rig.start(0).await;
    rig.settled().await;
    // One at a new address.
    rig.members[1].kill();
    let (lost, newcomer) = (rig.members[1].url.clone(), rig.add(true).await);
    rig.run(&["drain", &lost]).await.exits(0);
    rig.start(newcomer).await;
    rig.settled().await;
    // The two that are new are a majority.
    rig.members[COORDINATORS.end - 1].kill();
    rig.load(20, &[]).await;
    assert_eq!(rig.answer(SUM).await, "20 190");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shard_with_one_replica_moves_too() {
    let rig = Rig::running(2).await;
    rig.load(10, &["--shards", "2", "--replicas", "1"]).await;
    rig.run(&["drain", &rig.members[3].url]).await.exits(0);
    assert_eq!(replica_counts(&rig, &rig.settled().await), [0, 2]);
    assert_eq!(rig.answer(SUM).await, "10 45");
}
