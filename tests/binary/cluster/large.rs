//! Documents in pieces, when a shard's leader or the coordinator goes midway.

use super::rig::{COORDINATORS, Rig, eventually};
use crate::large::{OpenLoad, TINY_PIECES, disk_bytes, document, elements};
use crate::splices::{EDITS, OUTCOME, register};

/// A cluster whose one shard has some pieces of a document, sent by the first coordinator.
async fn midway(node_flags: &[&str]) -> (Rig, OpenLoad) {
    let mut rig = Rig::plan(3).await;
    for (index, member) in rig.members.iter_mut().enumerate() {
        let flags = match COORDINATORS.contains(&index) {
            true => &[TINY_PIECES],
            false => node_flags,
        };
        member.flags.extend(flags.iter().map(|&it| it.to_owned()));
    }
    rig.clear_faults().await;
    let level = tamarack_proto::FEATURE_LEVEL;
    rig.until("the level to rise", |it| it.0["feature_level"] == level)
        .await;
    rig.settled().await;
    rig.load(1, &["--shards", "1"]).await;
    let before = disk_bytes(&rig.settled().await.0);
    let start = format!("<d>{}", elements(0..5000));
    let load = OpenLoad::begin(&mut rig.members[0].client(), "large.xml", start).await;
    rig.until("pieces to be stored", |it| {
        disk_bytes(&it.0) > before + 30_000
    })
    .await;
    (rig, load)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_outlasts_its_leader_and_reaches_a_replica_that_was_away() {
    let (mut rig, load) = midway(&[]).await;
    let leader = rig.holders(&rig.settled().await, 0)[0];
    rig.members[leader].kill();
    assert_eq!(rig.answer("count(/d)").await, "0");
    rig.start(leader).await;
    let problems = load.end(elements(5000..6000) + "</d>").await;
    assert_eq!(problems.unwrap(), [""; 0]);
    rig.settled().await;
    rig.run(&["verify"]).await.exits(0);
    let stored = rig.run(&["get", "large.xml"]).await.exits(0).stdout;
    assert!(stored.trim_end() == document(0..6000));
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_splice_a_document_alike_and_one_that_was_away_catches_up() {
    let mut rig = Rig::running(3).await;
    let level = tamarack_proto::FEATURE_LEVEL;
    rig.until("the level to rise", |it| it.0["feature_level"] == level)
        .await;
    rig.run(&["collections", "create", "default", "--shards", "1"])
        .await
        .exits(0);
    let mut client = rig.members[1].client();
    client.put("big.xml", &register()).await.unwrap();
    let follower = rig.holders(&rig.settled().await, 0)[1];
    rig.run(&["query", EDITS[0]]).await.exits(0);
    rig.members[follower].kill();
    for edit in &EDITS[1..] {
        rig.run(&["query", edit]).await.exits(0);
    }
    rig.start(follower).await;
    rig.settled().await;
    rig.run(&["verify"]).await.exits(0);
    assert_eq!(rig.answer(OUTCOME.0).await, OUTCOME.1);
}

async fn discarding(rig: &Rig) {
    eventually("the upload to be discarded", async || {
        let mut logs = rig.members.iter().map(|member| member.log());
        (logs.find(|log| log.contains("discarded an idle upload"))).ok_or("no log says so")
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_pieces_of_a_dead_coordinator_are_discarded() {
    let (mut rig, _load) = midway(&["--upload-timeout=3"]).await;
    rig.members[0].kill();
    discarding(&rig).await;
    rig.clear_faults().await;
    rig.settled().await;
    rig.run(&["verify"]).await.exits(0);
    assert_eq!(rig.answer("count(/*)").await, "1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_load_that_pauses_past_the_timeout_fails_and_stores_no_part() {
    let (rig, load) = midway(&["--upload-timeout=3"]).await;
    discarding(&rig).await;
    let failure = load.end("</d>".to_owned()).await.unwrap_err();
    assert!(failure.message().contains("were discarded"), "{failure}");
    assert_eq!(rig.answer("count(/*)").await, "1");
}
