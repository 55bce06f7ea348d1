//! Every flag is heeded or refused, and no variable of the environment is refused.

use std::process::Command;

use serde_json::Value;
use tamarack_proto::v1::QueryRequest;

use crate::harness::{Run, Scratch, binary, eventually, query};

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

/// Commands, each with a flag that it refuses. The environment names the database.
const REFUSED: &[(&str, &str)] = &[
    ("list", "--token=t"),
    ("load a.xml", "--tls-ca=f"),
    ("index show --db db", "--token=t"),
    ("load a.xml", "--stdin-uri=b.xml"),
    ("load a.xml --server 127.0.0.1:1", "--max-depth=9"),
    ("query 1", "--dtd"),
    ("query 1", "--encoding=UTF-8"),
    ("query 1", "--max-compression-ratio=200"),
    ("query 1", "--max-document-size=1M"),
    ("query 1", "--max-entity-expansion=1M"),
    ("query 1", "--piece-size=1M"),
    ("query 1 --input a.xml", "--collection=default"),
    ("query 1 --input a.xml", "--token=t"),
    ("module put m.xqm", "--collection=c"),
    ("module get urn:m", "--collection=c"),
    ("module delete urn:m", "--collection=c"),
    ("drain node", "--collection=c"),
    ("compact other", "--collection=c"),
    ("recover --accept-loss", "--collection=c"),
    ("restore copy --check", "--db=db"),
    ("restore copy --check", "--server=127.0.0.1:1"),
    ("restore copy --check", "--shards=2"),
    ("restore copy --check", "--replicas=1"),
    ("collections {} delete default", "--collection=c"),
    ("collections {} create other", "--collection=c"),
    ("queries {} cancel 1", "--json"),
];

#[test]
fn a_flag_that_has_no_use_is_refused_before_anything_is_done() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    for (line, flag) in REFUSED {
        let line = match line.contains("{}") {
            true => line.replace("{}", flag),
            false => format!("{line} {flag}"),
        };
        let name = flag.split('=').next().unwrap();
        let refused = scratch.run(&words(&line)).exits(2);
        refused.says(&format!("{name} has no use here"));
    }
    let twice = "export t.csv --rows . --column a=. --type a=date --type a=string";
    scratch.run(&words(twice)).exits(2).says("two types");
    assert!(!scratch.path("db").exists());
}

#[test]
fn the_environment_causes_no_refusal() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    let run = |line: &str| {
        let mut command = scratch.command(&words(line));
        command.envs([("TAMARACK_TOKEN", "t"), ("TAMARACK_TLS_CA", "absent")]);
        Run::of(&mut command, b"").exits(0);
    };
    run("load a.xml");
    run("backup copy");
    run("restore copy --check");
    run("query . --input a.xml --dtd");
    run("collections --collection other create other");
    let server = scratch.serve(&[]);
    run(&format!("list --server {}", server.url));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_that_covers_all_collections_keeps_to_the_one_that_it_is_given() {
    let field = "[namespaces]\nm = 'urn:m'\n[[field]]\nname = 'f'\non = 'a'\ncompute = '$m:v'\n";
    let scratch = Scratch::with(&[
        ("a.xml", "<a/>"),
        ("f.toml", field),
        (
            "m",
            "module namespace m = 'urn:m'; declare variable $m:v := 1;",
        ),
        ("n", "module namespace n = 'urn:n';"),
    ]);
    let server = scratch.serve(&[]);
    let run = |line: &str| scratch.run(&words(&format!("{line} --server {}", server.url)));
    let output = |line: &str| run(line).exits(0).stdout;
    output("module put m n");
    output("load a.xml");
    output("load a.xml --collection other --indexes f.toml");
    assert_eq!(output("collections --collection other"), "other\n");
    assert_eq!(output("module list"), "urn:m\nurn:n\n");
    assert_eq!(output("module list --collection other"), "urn:m\n");
    let status = output("status --collection other");
    assert!(status.contains("other") && !status.contains("default"));
    for command in ["collections", "status", "module list"] {
        let refused = run(&format!("{command} --collection absent")).exits(1);
        refused.says("no collection 'absent'");
    }

    let endless = QueryRequest {
        collection: "other".to_owned(),
        ..query("count((1 to 1000000000000)[string() = 'a'])")
    };
    let mut client = server.client().await;
    let running = tokio::spawn(async move { client.items(endless).await });
    let listed = eventually("the query to be listed", async || {
        serde_json::from_str::<Value>(&output("queries --json --collection other"))
    });
    let id = listed.await["id"].as_str().unwrap().to_owned();
    assert_eq!(output("queries --json --collection default"), "");
    run(&format!("queries --collection default cancel {id}")).exits(1);
    output(&format!("queries --collection other cancel {id}"));
    let ending = running.await.unwrap().unwrap_err();
    assert_eq!(ending.code(), tonic::Code::Cancelled);
}

#[test]
fn a_command_on_a_folder_raises_the_limit_on_open_files() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    let script = r#"ulimit -Sn 64 && "$0" load a.xml --shards 32 --db db && "$0" list --db db"#;
    let mut shell = Command::new("sh");
    shell.args(["-c", script]).arg(binary());
    let done = shell.current_dir(scratch.path("")).output().unwrap();
    assert_eq!(done.stdout, b"a.xml\n", "{done:?}");
}
