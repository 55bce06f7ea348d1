//! Loads, queries and writes that meet a failure midway.

use std::io::Write;

use rustix::process::Signal;
use tamarack_proto::v1::{DeleteRequest, PutRequest};

use super::rig::{Rig, eventually, pause};
use crate::harness::{numbered, query};

#[tokio::test(flavor = "multi_thread")]
async fn a_load_outlives_a_node_and_stores_each_record_once() {
    let mut rig = Rig::running(3).await;
    let mut load = rig.command(&["load", "-", "--split", "r"]).spawn().unwrap();
    let mut input = load.stdin.take().unwrap();
    input.write_all(b"<all>").unwrap();
    let (padding, mut sent) = (" ".repeat(4000), 0);
    let mut send = || {
        let records = numbered(500, |number| {
            format!("<r><n>{}</n>{padding}</r>", sent + number)
        });
        tokio::task::block_in_place(|| input.write_all(records.as_bytes())).unwrap();
        sent += 500;
    };
    let leader = eventually("a first batch", async || {
        send();
        let report = rig.report().await;
        let has_documents = report.shards().position(|shard| shard["documents"] != 0);
        has_documents
            .map(|shard| rig.holders(&report, shard)[0])
            .ok_or("none")
    });
    let leader = leader.await;
    send();
    rig.members[leader].kill();
    send();
    input.write_all(b"</all>").unwrap();
    drop(input);
    let ended = tokio::task::block_in_place(|| load.wait_with_output()).unwrap();
    assert!(
        ended.status.success(),
        "{}",
        String::from_utf8_lossy(&ended.stderr)
    );
    let in_order = format!("deep-equal(/r/xs:integer(n), 0 to {})", sent - 1);
    assert_eq!(rig.answer(&in_order).await, "true");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_applies_once_and_the_client_finds_a_coordinator() {
    let mut rig = Rig::running(3).await;
    rig.load(10, &["--shards", "1"]).await;
    let put = PutRequest {
        uri: "a".to_owned(),
        xml: "<a/>".into(),
        request_id: "first".to_owned(),
        ..PutRequest::default()
    };
    let delete = DeleteRequest {
        uris: vec!["a".to_owned()],
        request_id: "second".to_owned(),
        ..DeleteRequest::default()
    };
    let leader = rig.holders(&rig.settled().await, 0)[0];
    for coordinator in [0, 1] {
        let mut client = rig.members[coordinator].client();
        client.0.put(put.clone()).await.unwrap();
        assert_eq!(client.get("a").await.is_ok(), coordinator == 0);
        let deleted = client.0.delete(delete.clone()).await.unwrap();
        assert!(deleted.get_ref().missing.is_empty());
        rig.members[leader].kill();
    }
    // The first of the client's URLs accepts connections, and answers nothing.
    rig.members[0].signal(Signal::STOP);
    rig.run(&["delete", "records.xml#1"]).await.exits(0);
    assert_eq!(
        rig.run(&["query", "count(/r)"]).await.exits(0).stdout,
        "9\n"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_goes_on_with_another_replica() {
    let mut rig = Rig::running(3).await;
    rig.load(3000, &["--shards", "2"]).await;
    let leader = rig.holders(&rig.settled().await, 0)[0];
    // More than the windows between the node and here can hold.
    let text = "let $padding := string-join((1 to 2000) ! '          ')
                return /r/(n || $padding)";
    let mut client = rig.members[0].client().0;
    let mut responses = client.query(query(text)).await.unwrap().into_inner();
    let mut numbers = Vec::new();
    while let Some(response) = responses.message().await.unwrap() {
        rig.members[leader].kill();
        numbers.extend(
            response
                .items
                .iter()
                .map(|item| item.text.trim().parse::<u32>().unwrap()),
        );
    }
    assert!(numbers.into_iter().eq(0..3000));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_that_ends_early_stops_its_work_on_the_node() {
    let mut rig = Rig::running(1).await;
    rig.load(10, &["--shards", "1"]).await;
    let endless = "count(/r[some $i in 1 to 100000000000 satisfies $i + n < 0])";
    let spent = async |rig: &Rig| {
        let before = rig.members[3].processor_time();
        pause(500).await;
        rig.members[3].processor_time() - before
    };
    let becomes = async |rig: &Rig, is_busy: bool| {
        let check = async || match spent(rig).await {
            ticks @ 2..10 => Err(ticks),
            ticks => ((ticks >= 10) == is_busy).then_some(()).ok_or(ticks),
        };
        eventually("the node's work to start or stop", check).await;
    };
    rig.run(&["query", endless, "--timeout", "1"])
        .await
        .exits(1);
    becomes(&rig, false).await;
    for coordinator_dies in [false, true] {
        let mut client = rig.members[0].client();
        let asking = tokio::spawn(async move { client.items(query(endless)).await });
        becomes(&rig, true).await;
        match coordinator_dies {
            true => rig.members[0].kill(),
            false => asking.abort(),
        }
        becomes(&rig, false).await;
    }
}
