//! What one node of several lacks: memory, disk space, its latest writes or a part of its folder.

use std::fs;

use super::links::Cut;
use super::rig::{Rig, eventually};
use crate::harness::{copy_over, remove};
use crate::limits::identifiers;

/// A cluster with one shard, and the index of a node that follows.
async fn with_follower() -> (Rig, usize) {
    let rig = Rig::running(3).await;
    rig.load(10, &["--shards", "1"]).await;
    let follower = rig.holders(&rig.settled().await, 0)[2];
    (rig, follower)
}

async fn restart_with(rig: &mut Rig, index: usize, flags: &[&str]) {
    rig.members[index].kill();
    rig.members[index].flags = flags.iter().map(|&flag| flag.to_owned()).collect();
    rig.start(index).await;
    becomes_ready(rig, index).await;
    // Until each coordinator has had a heartbeat from the new process.
    super::rig::pause(1500).await;
    rig.settled().await;
}

async fn becomes_ready(rig: &Rig, index: usize) {
    let check = async || rig.members[index].is_ready().then_some(()).ok_or(index);
    eventually("a node to be ready", check).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_is_refused_unless_every_replica_has_the_memory_and_the_room() {
    let (mut rig, follower) = with_follower().await;
    rig.scratch.write("large.xml", identifiers(150_000));
    restart_with(&mut rig, follower, &["--max-memory=80M"]).await;
    let text = format!("<d>{}</d>", " ".repeat(21 << 20));
    rig.scratch.write("text.xml", text);
    let refusal = rig.run(&["load", "text.xml"]).await.exits(1);
    refusal.says("is always held whole");

    restart_with(&mut rig, follower, &["--min-free-space=1000000000G"]).await;
    for file in ["large.xml", "records.xml"] {
        let refusal = rig.run(&["load", file]).await.exits(1);
        refusal.says("the disk is nearly full");
    }
    rig.run(&["delete", "records.xml#1"]).await.exits(0);
    assert_eq!(rig.answer("count(/*)").await, "9");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restarted_node_is_not_ready_until_it_has_caught_up() {
    let (mut rig, late) = with_follower().await;
    rig.members[late].kill();
    rig.load(20, &[]).await;
    let cuts = rig.nodes().into_iter().map(|node| Cut::Calls(node, late));
    rig.cuts.send_replace(cuts.collect());
    rig.start(late).await;
    rig.until("its replica to run", |report| {
        let replicas = report.shards().flat_map(|it| it["replicas"].as_array());
        let id = &report.of(&rig.members[late])["id"];
        let is_behind = |it: &&serde_json::Value| it["member"] == *id && it["lag"] != 0;
        replicas.flatten().find(is_behind).is_some()
    })
    .await;
    assert!(!rig.members[late].is_ready());
    rig.clear_faults().await;
    becomes_ready(&rig, late).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_without_its_identity_stops_and_a_stale_replica_is_rebuilt() {
    let (mut rig, follower) = with_follower().await;
    for index in [follower, 2] {
        rig.members[index].kill();
        let identity = rig.members[index].folder.join("db/identity");
        let bytes = fs::read(&identity).unwrap();
        remove(&identity);
        rig.start(index).await;
        assert_eq!(rig.members[index].exit_code(), Some(1));
        assert!(rig.members[index].log().contains("identity is missing"));
        rig.members[index].kill();
        fs::write(identity, bytes).unwrap();
    }
    let [replicas, old] = ["db/replicas", "old"].map(|it| rig.members[follower].folder.join(it));
    copy_over(&replicas, &old);
    rig.clear_faults().await;
    rig.load(20, &[]).await;
    becomes_ready(&rig, follower).await;
    // It returns only when every replica has applied the load.
    rig.run(&["verify"]).await.exits(0);
    rig.members[follower].kill();
    copy_over(&old, &replicas);
    rig.clear_faults().await;
    eventually("the replica to be refused", async || {
        let log = rig.members[follower].log();
        log.contains("is stale").then_some(()).ok_or(log)
    })
    .await;
    rig.settled().await;
    rig.run(&["verify"]).await.exits(0);
    assert_eq!(rig.answer("count(/r)").await, "20");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_feature_level_rises_and_then_keeps_older_releases_out() {
    use tamarack_proto::cluster::coordinator_service_client::CoordinatorServiceClient;
    use tamarack_proto::cluster::{GreetRequest, Member};

    let rig = Rig::running(1).await;
    let level = tamarack_proto::FEATURE_LEVEL;
    let report = rig.until("the level to rise", |it| it.0["feature_level"] == level);
    let cluster = u64::from_str_radix(report.await.0["cluster"].as_str().unwrap(), 16);
    // As release 0.1 sends it.
    let request = GreetRequest {
        cluster: cluster.unwrap(),
        member: Some(Member {
            id: 7,
            ..Member::default()
        }),
        ..GreetRequest::default()
    };
    let mut client = CoordinatorServiceClient::new(rig.members[0].channel());
    let refusal = client.greet(request).await.unwrap_err();
    assert!(refusal.message().contains("upgrade it"), "{refusal}");
    for member in &rig.members {
        eventually("the folder to record the level", async || {
            let version = fs::read(member.folder.join("db/identity")).unwrap()[0];
            (u32::from(version) == level).then_some(()).ok_or(version)
        })
        .await;
    }
}
