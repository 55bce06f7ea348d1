//! What a cluster says when a majority is gone, and how it goes on if that is for good.

use super::rig::{COORDINATORS, Rig};

#[tokio::test(flavor = "multi_thread")]
async fn a_shard_without_a_majority_is_named_and_can_be_recovered() {
    let mut rig = Rig::running(3).await;
    rig.load(100, &["--shards", "2"]).await;
    rig.run(&["recover"])
        .await
        .exits(0)
        .says("Every shard has a majority");
    let has_all = |replica: &serde_json::Value| replica["lag"] == 0;
    super::rig::pause(1000).await;
    rig.until("three whole copies", |report| {
        report
            .shards()
            .flat_map(|it| it["replicas"].as_array().unwrap())
            .all(has_all)
    })
    .await;
    rig.members[3].kill();
    rig.members[4].kill();
    let failed = rig
        .run(&["query", "count(/r)", "--timeout", "2"])
        .await
        .exits(1);
    assert_eq!(failed.says("shard 0").says("out of time").stdout, "");
    let failed = rig.run(&["query", "count(/r)"]).await.exits(1);
    assert_eq!(failed.says("shard 0").says("no majority").stdout, "");
    rig.run(&["status"])
        .await
        .exits(1)
        .says("2 shards cannot be used");

    let plan = rig
        .run(&["recover"])
        .await
        .exits(1)
        .says("--accept-loss")
        .stdout;
    assert_eq!(
        plan.matches("would start again from its replica").count(),
        2
    );
    rig.run(&["recover", "--accept-loss"]).await.exits(0);
    assert_eq!(rig.answer("count(/r)").await, "100");
    rig.run(&["delete", "records.xml#1"]).await.exits(0);

    // The lost nodes come back after all, and must not bring the old group with them.
    rig.clear_faults().await;
    rig.until("three copies", |report| {
        report
            .shards()
            .filter(|it| it["replicas"].as_array().unwrap().len() == 3)
            .count()
            == 2
    })
    .await;
    rig.settled().await;
    rig.members[5].kill();
    assert_eq!(rig.answer("count(/r)").await, "99");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_metadata_is_recovered_from_the_nodes() {
    let mut rig = Rig::running(2).await;
    rig.load(100, &[]).await;
    rig.members[0].wipe();
    rig.members[1].wipe();
    rig.members[2].kill();

    let nodes = format!("{},{}", rig.members[3].url, rig.members[4].url);
    rig.members[0]
        .flags
        .extend(["--recover-from".to_owned(), nodes]);
    rig.start(0).await;
    rig.settled().await;
    assert_eq!(rig.answer("count(/r)").await, "100");

    let survivor = COORDINATORS.end - 1;
    rig.start(survivor).await;
    let member = &mut rig.members[survivor];
    assert_eq!(
        super::rig::eventually("a refusal", async || member.exit_code().ok_or("none")).await,
        1
    );
    assert!(member.log().contains("recovered without this coordinator"));
    member.wipe();
    rig.clear_faults().await;
    rig.settled().await;
    rig.members[0].kill();
    rig.load(50, &[]).await;
    assert_eq!(rig.answer("count(/r)").await, "50");
}
