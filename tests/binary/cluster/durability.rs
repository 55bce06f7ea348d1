//! The two waits that the promises rest on: for syncs, and for a majority to confirm a leader.
//!
//! A kill cannot show the first, as the page cache survives. A schedule meets the second by chance.

use std::time::Duration;

use tamarack_proto::v1::CreateCollectionRequest;
use tokio::task::JoinHandle;

use super::faults::Fault;
use super::rig::{COORDINATORS, Rig, eventually};

/// Many times what the answer takes when nothing holds it up.
const WAIT: Duration = Duration::from_secs(1);

/// Holds up the log's syncs on two of three members, and then on one.
async fn assert_waits_for_a_majority<T>(
    rig: &Rig,
    held: [usize; 2],
    write: impl Fn() -> JoinHandle<T>,
) -> T {
    let held = held.map(|index| &rig.members[index]);
    held.iter()
        .for_each(|member| member.switch_on("hold", "/log/"));
    let mut write = write();
    let is_held = async || {
        held.iter()
            .any(|member| member.is_held())
            .then_some(())
            .ok_or("none")
    };
    eventually("a sync", is_held).await;
    let early = tokio::time::timeout(WAIT, &mut write).await;
    assert!(early.is_err(), "it was answered with one copy synced");
    held[0].clear_disk_faults();
    let answer = write.await.unwrap();
    held[1].clear_disk_faults();
    answer
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_acknowledged_until_a_majority_has_synced_it() {
    let rig = Rig::running(3).await;
    let leader = rig.leading_coordinator(&rig.report().await);
    let followers: Vec<usize> = COORDINATORS.filter(|&index| index != leader).collect();
    let create = || {
        let request = CreateCollectionRequest {
            collection: "default".to_owned(),
            shards: 1,
            replicas: 3,
        };
        let mut client = rig.members[leader].client().0;
        tokio::spawn(async move { client.create_collection(request).await })
    };
    assert_waits_for_a_majority(&rig, [followers[0], followers[1]], create)
        .await
        .unwrap();

    // The two followers, and then the leader with a follower.
    for (first, second) in [(1, 2), (0, 1)] {
        let holders = rig.holders(&rig.settled().await, 0);
        let put = || {
            let mut client = rig.members[leader].client();
            tokio::spawn(async move { client.put(&first.to_string(), "<a/>").await })
        };
        assert_waits_for_a_majority(&rig, [holders[first], holders[second]], put)
            .await
            .unwrap();
    }
    assert_eq!(rig.answer("count(/a)").await, "2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_that_has_been_deposed_answers_no_read() {
    let mut rig = Rig::running(3).await;
    rig.load(1, &["--shards", "1"]).await;
    let report = rig.settled().await;
    let [mut writer, mut reader] =
        [0, COORDINATORS.end - 1].map(|index| rig.members[index].client());
    writer.put("a", "<old/>").await.unwrap();
    assert_eq!(reader.get("a").await.unwrap(), "<old/>");
    Fault::StrandLeader
        .inject(&mut rig, &report, &mut fastrand::Rng::with_seed(0))
        .await;
    eventually("a new leader", async || writer.put("a", "<new/>").await).await;
    let read = tokio::time::timeout(WAIT, reader.get("a")).await;
    assert!(!matches!(&read, Ok(Ok(xml)) if xml != "<new/>"), "{read:?}");
    rig.clear_faults().await;
    assert_eq!(
        eventually("a read", async || reader.get("a").await).await,
        "<new/>"
    );
}
