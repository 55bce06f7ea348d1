//! Transactions that contend, and those whose coordinator stops or dies at some step.

use fastrand::Rng;

use super::bank::Bank;
use super::faults::{COMMIT_STEPS, stop_at};
use super::rig::{Rig, eventually};
use crate::harness::{is_optimized, query};

#[tokio::test(flavor = "multi_thread")]
async fn transactions_through_all_coordinators_at_once_are_strictly_serializable() {
    let rig = Rig::running(3).await;
    rig.run(&["collections", "create", "default", "--shards", "3"])
        .await
        .exits(0);
    let bank = Bank::at_pace(&rig, &mut Rng::with_seed(1), 0).await;
    let wanted = if is_optimized() { 1000 } else { 20 };
    while bank.transactions() < wanted {
        let so_far = bank.transactions();
        let has_more = async || (bank.transactions() > so_far).then_some(()).ok_or(so_far);
        eventually("another transaction", has_more).await;
    }
    bank.check(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_that_is_left_at_any_step_is_all_or_nothing_and_holds_up_no_reader() {
    let mut rig = Rig::running(3).await;
    rig.load(12, &["--shards", "3"]).await;
    let (raise, read) = (
        "/r/n ! (replace value of node . with . + 100)",
        "distinct-values(/r/(n idiv 100))",
    );
    let mut commits = 0;
    for step in COMMIT_STEPS {
        let leader = rig.leading_coordinator(&rig.settled().await);
        let (victim, mut reader) = ((leader + 1) % 3, rig.members[leader].client());
        let mut writer = rig.members[victim].client();
        let stopped = stop_at(&rig, victim, step);
        tokio::select! {
            biased;
            () = stopped => {}
            outcome = writer.items(query(raise)) => panic!("it was not stopped at {step}: {outcome:?}"),
        }
        let is_decided = matches!(step, "decided" | "finished");
        let while_stopped = reader.items(query(read)).await.unwrap();
        let allowed = [commits, commits + u32::from(is_decided)].map(|it| vec![it.to_string()]);
        assert!(
            allowed.contains(&while_stopped),
            "{step}: {while_stopped:?}"
        );
        rig.members[victim].kill();
        reader.items(query(raise)).await.unwrap();
        commits += 1 + u32::from(is_decided);
        assert_eq!(
            reader.items(query(read)).await.unwrap(),
            [commits.to_string()],
            "{step}"
        );
        rig.clear_faults().await;
    }
}
