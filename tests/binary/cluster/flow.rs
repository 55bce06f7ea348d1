//! No query holds up another, and each ends at its deadline or when it is cancelled.

use rustix::process::Signal;
use serde_json::Value;
use tokio::time::timeout;
use tonic::Code;

use super::rig::{Rig, eventually};
use crate::harness::{TIMEOUT, query};

/// Each record gives so many bytes.
fn padded(bytes: usize) -> String {
    let padding = format!(
        "string-join((1 to {}) ! '{}')",
        bytes / 100,
        " ".repeat(100)
    );
    format!("let $padding := {padding} return /r/(n || $padding)")
}

#[tokio::test(flavor = "multi_thread")]
async fn results_that_are_not_read_hold_up_no_other_query() {
    let rig = Rig::running(1).await;
    rig.load(4000, &["--shards", "16"]).await;
    // Each query has 50 MB to come from each shard, and all share the coordinator's connections
    // to the node.
    let mut unread = Vec::new();
    for _ in 0..4 {
        let mut client = rig.members[0].client().0;
        let mut responses = client.query(query(&padded(200_000))).await.unwrap();
        responses.get_mut().message().await.unwrap();
        unread.push(responses);
    }
    eventually("the node to have sent what it may", async || {
        let before = rig.members[3].processor_time();
        super::rig::pause(500).await;
        let spent = rig.members[3].processor_time() - before;
        (spent < 20).then_some(()).ok_or(spent)
    })
    .await;
    let mut client = rig.members[0].client();
    let items = timeout(TIMEOUT, client.items(query(&padded(5000)))).await;
    let items = items.expect("the query is held up").unwrap();
    assert!(
        items
            .iter()
            .map(|it| it.trim().parse())
            .eq((0..4000).map(Ok))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_that_waits_for_a_frozen_member_heeds_its_deadline_and_a_cancellation() {
    let mut rig = Rig::running(1).await;
    rig.load(10, &["--shards", "1"]).await;
    let url = rig.members[0].url.clone();
    // First the shard does not answer, and then the metadata does not.
    for frozen in [&[3][..], &[1, 2]] {
        frozen
            .iter()
            .for_each(|&it| rig.members[it].signal(Signal::STOP));
        let late = rig.run(&["query", "count(/r)", "--timeout", "0.5"]).await;
        late.exits(1).says("XPDY0130").says("ran out of time");

        let mut client = rig.members[0].client();
        let waiting = tokio::spawn(async move { client.items(query("count(/r)")).await });
        let run = |arguments: &[&str]| {
            let arguments = [arguments, &["--server", &url]].concat();
            tokio::task::block_in_place(|| rig.scratch.run(&arguments))
        };
        let listed = eventually("the query to be listed", async || {
            serde_json::from_str::<Value>(&run(&["queries", "--json"]).stdout)
        });
        run(&["queries", "cancel", listed.await["id"].as_str().unwrap()]).exits(0);
        assert_eq!(waiting.await.unwrap().unwrap_err().code(), Code::Cancelled);
        rig.clear_faults().await;
        rig.settled().await;
    }
}
