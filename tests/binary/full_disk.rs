//! A database on a disk that is full, and that has room again later.

use std::process::Command;

use crate::cluster::SHIM;
use crate::harness::{Run, Scratch, Server, eventually, numbered, remove};

/// The disk is full while the scratch folder has the file `full`.
pub fn command(scratch: &Scratch, arguments: &[&str]) -> Command {
    let mut command = scratch.command(arguments);
    command.env("LD_PRELOAD", &*SHIM);
    command.env("SHIM_FOLDER", scratch.path(""));
    command
}

fn database() -> Scratch {
    let records = numbered(30, |n| format!("<r>{n}</r>"));
    let scratch = Scratch::with(&[("a.xml", &format!("<all>{records}</all>"))]);
    scratch.output(&["load", "a.xml", "--split", "r", "--shards", "1"]);
    scratch
}

#[test]
fn a_stopped_database_is_read_and_gives_up_a_collection() {
    let scratch = database();
    scratch.output(&["load", "a.xml", "--collection", "spare", "--shards", "1"]);
    scratch.write("full", scratch.path("db/shards/2-0").to_str().unwrap());
    let run = |arguments: &[&str]| Run::of(&mut command(&scratch, arguments), b"");
    assert_eq!(run(&["query", "sum(/r)"]).exits(0).stdout, "435\n");
    run(&["verify"]).exits(0);
    run(&["load", "a.xml"]).exits(1).says("No space left");
    run(&["collections", "delete", "spare"]).exits(0);
    run(&["load", "a.xml"]).exits(0);
    assert_eq!(scratch.output(&["collections"]), "default\n");
}

async fn becomes_healthy(scratch: &Scratch, server: &Server) {
    eventually("the fault to end", async || {
        let status = scratch.run(&["status", "--server", &server.url]);
        status.status.success().then_some(()).ok_or(status.stdout)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_starts_on_it_is_backed_up_and_takes_writes_later() {
    let scratch = database();
    scratch.write("full", "");
    let server = Server::start(&mut command(&scratch, &["serve", "--listen", "0"]));
    scratch.output(&["backup", "copy", "--server", &server.url]);
    let mut client = server.client().await;
    client.put("b", "<r>1000</r>").await.unwrap_err();
    remove(&scratch.path("full"));
    client.put("b", "<r>1000</r>").await.unwrap();
    drop(server);
    assert_eq!(scratch.answer("sum(/r)"), "1435");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_merge_keeps_the_server_ready_and_is_done_once_there_is_room() {
    let scratch = database();
    let server = Server::start(&mut command(&scratch, &["serve", "--listen", "0"]));
    let uris: Vec<String> = (1..=20).map(|number| format!("a.xml#{number}")).collect();
    let uris = uris.iter().map(String::as_str);
    let deletion: Vec<&str> = ["delete", "--server", &server.url]
        .into_iter()
        .chain(uris)
        .collect();
    scratch.output(&deletion);
    scratch.write("full", "");
    eventually("a merge to fail", async || {
        let failures = server.metric("tamarack_merge_failures_total");
        failures.filter(|&count| count > 0.0).ok_or(failures)
    })
    .await;
    assert_eq!(server.http("GET /readyz", &[]).0, 200);
    remove(&scratch.path("full"));
    becomes_healthy(&scratch, &server).await;
    assert_eq!(server.metric("tamarack_merges_total"), Some(1.0));
    assert_eq!(server.http("GET /readyz", &[]).0, 200);
}
