//! Metrics and logs.

use serde_json::Value;

use crate::harness::{Scratch, eventually};

#[tokio::test]
async fn the_metrics_count_what_was_done() {
    let scratch = Scratch::with(&[("in/a.xml", "<a>1</a>"), ("in/b.xml", "<a>2</a>")]);
    let server = scratch.serve(&[]);
    let target = ["--server", &server.url, "--collection", "a \"b\""];
    let run = |arguments: &[&str]| scratch.run(&[arguments, &target].concat());
    run(&["load", "in", "--shards", "1"]).exits(0);
    run(&["query", "/a[. = 2]"]).exits(0);
    run(&["query", "1 idiv 0"]).exits(1);
    let documents = r#"tamarack_shard_documents{collection="a \"b\"",shard="0"}"#;
    for (series, expected) in [
        ("tamarack_loaded_documents_total", 2.0),
        ("tamarack_loaded_bytes_total", 16.0),
        ("tamarack_documents_written_total", 2.0),
        ("tamarack_documents_read_total", 1.0),
        (r#"tamarack_queries_total{outcome="answered"}"#, 1.0),
        (r#"tamarack_queries_total{outcome="wrong"}"#, 1.0),
        (
            r#"tamarack_requests_total{method="Query",code="InvalidArgument"}"#,
            1.0,
        ),
        (r#"tamarack_request_seconds_count{method="Query"}"#, 2.0),
        ("tamarack_queries_running", 0.0),
        (documents, 2.0),
    ] {
        let look = async || match server.metric(series) {
            Some(value) if value == expected => Ok(()),
            other => Err(other),
        };
        eventually(series, look).await;
    }
    scratch.output(&["collections", "delete", target[3], "--server", &server.url]);
    assert_eq!(server.metric(documents), None);
}

#[tokio::test]
async fn the_bytes_of_indexes_that_a_query_reads_are_reported_and_counted() {
    let scratch = Scratch::with(&[("in/a.xml", "<a>1</a>"), ("in/b.xml", "<a>2</a>")]);
    scratch.output(&["load", "in"]);
    let server = scratch.serve(&[]);
    let run = |arguments: &[&str]| {
        let arguments = [arguments, &["--server", &server.url]].concat();
        scratch.run(&arguments).exits(0)
    };
    let bytes_in = |json: &str, place: &str| {
        let json: Value = serde_json::from_str(json.lines().last().unwrap()).unwrap();
        json.pointer(place).unwrap()["index_bytes_read"]
            .as_u64()
            .unwrap()
    };
    let query = bytes_in(&run(&["query", "sum(/a)", "--stats"]).stderr, "");
    assert!(query > 0);
    let export = [
        "export",
        "t.csv",
        "--rows=/a",
        "--column=a=.",
        "--type=a=string",
        "--stats",
    ];
    let export = bytes_in(&run(&export).stderr, "");
    let plan = run(&["explain", "sum(/a)", "--analyze", "--json"]).stdout;
    let explained = bytes_in(&plan, "/stats");
    assert_eq!(bytes_in(&plan, "/steps/0/stats"), explained);
    let look = async || match server.metric("tamarack_index_bytes_read_total") {
        Some(counted) if counted >= (query + export + explained) as f64 => Ok(()),
        other => Err(other),
    };
    eventually("the metric to have them all", look).await;
}

#[tokio::test]
async fn a_slow_query_is_logged_on_one_line_with_its_plan() {
    let scratch = Scratch::with(&[("a.xml", "<a n='1'/>")]);
    scratch.output(&["load", "a.xml"]);
    let text =
        "declare variable $n external;\n count(/a[@n = '1']), count((1 to 100000)[string() = $n])";
    for format in ["json", "text"] {
        let server = scratch.serve(&["--slow-query", "0.001", "--log-format", format]);
        scratch.output(&["query", text, "--var", "n=private", "--server", &server.url]);
        server.wait_for_log("slow query").await;
        let log = server.log();
        assert!(
            log.lines().count() == 1 && !log.contains("private"),
            "{log}"
        );
        assert!(log.contains("index of values"), "{log}");
        if format == "json" {
            let entry: Value = serde_json::from_str(&log).unwrap();
            assert_eq!([&entry["query"], &entry["level"]], [text, "WARN"]);
        }
    }
}
