//! A server's limits, and that it goes on serving others when one is reached.

use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::{FilePiece, LoadRequest, QueryRequest, QueryResponse};
use tokio::time::timeout;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

use crate::harness::{Scratch, Server, TIMEOUT, eventually, numbered, query};

const ENDLESS: &str = "count((1 to 100000000000)[. mod 7 = 9])";
/// Far more than the buffers between a query and its client hold.
const FLOOD: &str =
    "let $text := string-join((1 to 10000) ! 'abcdefghij') return (1 to 400) ! $text";

async fn begin(server: &Server, request: QueryRequest) -> Streaming<QueryResponse> {
    let mut client = server.client().await;
    client.0.query(request).await.unwrap().into_inner()
}

async fn count_items(mut responses: Streaming<QueryResponse>) -> Result<usize, Status> {
    let mut count = 0;
    while let Some(response) = responses.message().await? {
        count += response.items.len();
    }
    Ok(count)
}

async fn running(scratch: &Scratch, server: &Server, count: usize) -> Vec<Value> {
    eventually("the running queries", async || {
        let listed = scratch.output(&["queries", "--json", "--server", &server.url]);
        let queries = listed.lines().map(|it| serde_json::from_str(it).unwrap());
        let queries: Vec<Value> = queries.collect();
        let is_settled = queries.len() == count && queries.iter().all(|it| it["query"] != "");
        is_settled.then_some(queries).ok_or(listed)
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_too_many_is_refused_until_another_is_cancelled() {
    let scratch = Scratch::new();
    let server = scratch.serve(&["--max-queries", "2"]);
    let steering = format!("{ENDLESS} (: \u{9b}2J\n:)");
    let mut calls = vec![begin(&server, query(&steering)).await];
    calls.push(begin(&server, query(FLOOD)).await);
    let queries = running(&scratch, &server, 2).await;
    assert_eq!(
        [&queries[0]["query"], &queries[1]["query"]],
        [&*steering, FLOOD]
    );
    let table = scratch.output(&["queries", "--server", &server.url]);
    assert!(
        table.lines().count() == 3 && !table.contains('\u{9b}'),
        "{table}"
    );
    let mut client = server.client().await;
    let refusal = client.items(query("1")).await.unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    client.put("a", "<a/>").await.unwrap();

    let cancel = |id| scratch.run(&["queries", "cancel", id, "--server", &server.url]);
    for query in &queries {
        cancel(query["id"].as_str().unwrap()).exits(0);
    }
    running(&scratch, &server, 0).await;
    for call in calls {
        assert_eq!(count_items(call).await.unwrap_err().code(), Code::Cancelled);
    }
    assert_eq!(client.items(query("count(/a)")).await.unwrap(), ["1"]);
    cancel("f00").exits(1).says("no query with this id");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_does_not_read_holds_little_and_not_past_its_time() {
    let scratch = Scratch::new();
    let server = scratch.serve(&["--max-query-time", "2"]);
    let stalled = begin(&server, query(&FLOOD.replace("400", "400000"))).await;
    running(&scratch, &server, 0).await;
    assert!(server.metric("tamarack_memory_bytes").unwrap() < 30e6);
    let error = count_items(stalled).await.unwrap_err();
    assert!(error.message().contains("ran out of time"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_largest_queries_end_before_the_server_runs_out_of_memory() {
    let scratch = Scratch::new();
    let server = scratch.serve(&["--max-memory", "256M"]);
    // What has been sent is not held.
    let streamed = begin(&server, query(&FLOOD.replace("400", "1500"))).await;
    assert_eq!(count_items(streamed).await.unwrap(), 1500);
    let mut runaways = Vec::new();
    for text in [
        "count(reverse((1 to 60000000) ! string(.)))",
        "string-length(fold-left(1 to 40, 'ab', function($text, $n) { $text || $text }))",
        "declare function local:f($n) { 1 + local:f($n + 1) }; local:f(0)",
    ] {
        runaways.push(begin(&server, query(text)).await);
    }
    let mut client = server.client().await;
    assert_eq!(
        client.items(query("sum(1 to 100)")).await.unwrap(),
        ["5050"]
    );
    for runaway in runaways {
        let error = count_items(runaway).await.unwrap_err();
        assert!(error.message().contains("short of memory"), "{error}");
    }
    eventually("the memory to be given back", async || {
        let held = server.metric("tamarack_memory_bytes");
        held.filter(|&held| held < 10e6).ok_or(held)
    })
    .await;
}

#[tokio::test]
async fn a_message_that_is_too_large_is_refused() {
    let scratch = Scratch::new();
    let server = scratch.serve(&["--max-message-size", "1M"]);
    let mut client = server.client().await;
    let xml = |length| format!("<a>{}</a>", "x".repeat(length));
    let refusal = client.put("a", &xml(1 << 20)).await.unwrap_err();
    assert!(refusal.message().contains("1048576"), "{refusal}");
    client.put("a", &xml(1 << 19)).await.unwrap();
}

#[tokio::test]
async fn a_nearly_full_disk_refuses_documents_and_nothing_else() {
    let scratch = Scratch::with(&[("a.xml", "<a/>"), ("b.xml", "<b/>")]);
    scratch.output(&["load", "a.xml", "b.xml"]);
    let server = scratch.serve(&["--min-free-space", "1000000000G"]);
    let run = |arguments: &[&str]| scratch.run(&[arguments, &["--server", &server.url]].concat());
    let refusal = server.client().await.put("c", "<c/>").await.unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    run(&["load", "a.xml"])
        .exits(1)
        .says("the disk is nearly full");
    assert!(run(&["status"]).exits(1).stdout.contains("nearly full"));
    assert_eq!(server.http("GET /readyz", &[]).0, 200);
    run(&["delete", "a.xml"]).exits(0);
    assert_eq!(run(&["query", "/*"]).exits(0).stdout, "<b/>\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_is_to_stop_is_not_ready_and_finishes_its_calls() {
    let scratch = Scratch::new();
    let mut server = scratch.serve(&["--stop-timeout", "600"]);
    let under_way = begin(&server, query(FLOOD)).await;
    kill_process(Pid::from_child(&server.child), Signal::TERM).unwrap();
    eventually("it not to be ready", async || {
        match server.http("GET /readyz", &[]) {
            (503, _) => Ok(()),
            response => Err(response),
        }
    })
    .await;
    assert_eq!(
        server.client().await.items(query("7")).await.unwrap(),
        ["7"]
    );
    assert_eq!(count_items(under_way).await.unwrap(), 400);
    assert_eq!(server.child.wait().unwrap().code(), Some(0));
}

/// Its words are all distinct, which makes it costly to index.
pub fn identifiers(count: usize) -> String {
    let mut random = fastrand::Rng::with_seed(6);
    let row = |_| format!("<e>{:08x} {:08x}</e>", random.u32(..), random.u32(..));
    format!("<d>{}</d>", (0..count).map(row).collect::<String>())
}

#[tokio::test(flavor = "multi_thread")]
async fn memory_limits_one_text_node_and_not_a_document() {
    let text = format!("<d>{}</d>", " ".repeat(21 << 20));
    let comments = numbered(2100, |_| format!("<!--{}-->", " ".repeat(10 << 10)));
    let nodes = format!("<d>{comments}</d>");
    let scratch = Scratch::with(&[("text.xml", &text), ("nodes.xml", &nodes)]);
    let server = scratch.serve(&["--max-memory", "80M"]);
    let run = |arguments: &[&str]| scratch.run(&[arguments, &["--server", &server.url]].concat());
    let refusal = run(&["load", "text.xml", "nodes.xml"]).exits(1);
    refusal.says("text.xml").says("is always held whole");
    assert_eq!(run(&["list"]).exits(0).stdout, "nodes.xml\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_outlasts_calls_that_were_given_up_while_the_server_stalled() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let client = server.client().await;
    let under_way = client.0.clone().query(query(FLOOD)).await.unwrap();
    kill_process(Pid::from_child(&server.child), Signal::STOP).unwrap();
    for _ in 0..100 {
        let call = async { client.clone().items(query("1")).await };
        timeout(Duration::from_millis(5), call).await.ok();
    }
    kill_process(Pid::from_child(&server.child), Signal::CONT).unwrap();
    assert_eq!(count_items(under_way.into_inner()).await.unwrap(), 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn loads_that_stall_hold_up_no_other_call_on_their_connection() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let (mut client, mut stalled) = (server.client().await, Vec::new());
    // Each file is reported as bad, and the reports are not read.
    let bad = FilePiece {
        uri: "x".repeat(1000),
        data: "<".into(),
        last: true,
        ..FilePiece::default()
    };
    let request = LoadRequest {
        pieces: vec![bad; 100],
        options: None,
        ..LoadRequest::default()
    };
    let channel = Channel::from_shared(server.url.clone()).unwrap();
    let channel = channel.initial_stream_window_size(1 << 16).connect_lazy();
    let sent = Arc::new(AtomicUsize::new(0));
    for _ in 0..6 {
        let (sent, request) = (Arc::clone(&sent), request.clone());
        let requests = tokio_stream::iter(std::iter::repeat_with(move || {
            sent.fetch_add(1, Ordering::Relaxed);
            request.clone()
        }));
        client.0 = TamarackServiceClient::new(channel.clone());
        stalled.push(client.0.load(requests).await.unwrap());
    }
    eventually("the loads to stall", async || {
        let before = sent.load(Ordering::Relaxed);
        tokio::time::sleep(Duration::from_millis(500)).await;
        let is_still = sent.load(Ordering::Relaxed) == before;
        is_still.then_some(()).ok_or(before)
    })
    .await;
    let put = timeout(TIMEOUT, client.put("a", "<a/>")).await;
    put.expect("the put is held up").unwrap();
}

#[tokio::test]
async fn the_system_probes_a_client_that_has_gone_quiet() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let client = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    let ports = [client.peer_addr(), client.local_addr()].map(|it| it.unwrap().port());
    eventually("a keepalive timer", async || {
        let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let is_probed = |line: &str| {
            let fields: Vec<&str> = line.split_whitespace().collect();
            let has_port = |end: usize| fields[1 + end].ends_with(&format!(":{:04X}", ports[end]));
            has_port(0) && has_port(1) && fields[5].starts_with("02:")
        };
        sockets.lines().any(is_probed).then_some(()).ok_or(ports)
    })
    .await;
}

#[test]
fn a_field_that_outgrows_the_memory_is_left_unbuilt_and_still_answers() {
    let field = "[[field]]\nname = 'f'\non = 'line'\ncompute = 'concat(@n, ../note)'\n";
    let lines = numbered(600, |n| format!("<line n='{n}'/>"));
    let order = format!(
        "<order><note>{}</note>{lines}</order>",
        "text ".repeat(20_000)
    );
    let scratch = Scratch::with(&[("i.toml", field), ("a.xml", &order)]);
    let server = scratch.serve(&["--max-memory", "256M"]);
    let run =
        |arguments: &[&str]| scratch.output(&[arguments, &["--server", &server.url]].concat());
    run(&["load", "a.xml", "--indexes", "i.toml"]);
    assert!(run(&["index", "show"]).contains("MiB in one segment"));
    let query = "count(//line[starts-with(tk:key(., 'f'), '7text')])";
    assert_eq!(run(&["query", query]), "1\n");
}
