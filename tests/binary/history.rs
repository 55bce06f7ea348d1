//! Reading the past, reverting, the feed of changes, and incremental backups.

use std::io::{BufRead, BufReader};

use serde_json::Value;

use crate::harness::{Run, Scratch, files_in};

fn version(scratch: &Scratch) -> String {
    let status: Value = serde_json::from_str(&scratch.output(&["status", "--json"])).unwrap();
    status["version"].to_string()
}

fn change_of(line: &str) -> String {
    let change: Value = serde_json::from_str(line).unwrap();
    format!(
        "{} {}",
        change["change"].as_str().unwrap(),
        change["uri"].as_str().unwrap()
    )
}

/// Gives the version before the change too.
fn changed() -> (Scratch, String) {
    let scratch = Scratch::with(&[
        ("in/a.xml", "<r>1</r>"),
        ("in/b.xml", "<r>2</r>"),
        ("in/c.xml", "<r>3</r>"),
    ]);
    scratch.output(&["load", "in"]);
    let before = version(&scratch);
    let change = "tk:delete('a.xml'), tk:put('d.xml', <r>9</r>), replace value of node /r[. = 2] with 'secret'";
    scratch.output(&["query", change]);
    (scratch, before)
}

#[test]
fn every_reading_command_sees_the_past_by_version_or_time() {
    let (scratch, before) = changed();
    let listed = scratch.output(&["list", "--json", "--as-of", &before]);
    let listed: Vec<Value> = listed
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let time = listed
        .iter()
        .max_by_key(|it| it["version"].as_u64())
        .unwrap()["modified"]
        .as_str()
        .unwrap();
    for compacts in [false, true] {
        if compacts {
            scratch.output(&["compact"]);
        }
        for as_of in [&before, time] {
            let past =
                |arguments: &[&str]| scratch.output(&[arguments, &["--as-of", as_of]].concat());
            assert_eq!(
                past(&["query", "string-join(/r), count(/r[. = '2'])"]),
                "123\n1\n"
            );
            assert_eq!(past(&["get", "a.xml"]), "<r>1</r>\n");
            assert_eq!(past(&["list"]), "a.xml\nb.xml\nc.xml\n");
            assert_eq!(
                past(&[
                    "export", "-", "--format", "csv", "--rows", "/r", "--column", "n=."
                ])
                .lines()
                .count(),
                4
            );
        }
    }
    for (as_of, cause) in [
        ("2001-01-01", "before the history"),
        ("2999-01-01", "in the future"),
        ("soon", "neither"),
    ] {
        scratch
            .run(&["query", "/r", "--as-of", as_of])
            .exits(1)
            .says(cause);
    }
}

#[test]
fn a_revert_is_a_commit_that_can_itself_be_reverted() {
    let (scratch, before) = changed();
    let after = version(&scratch);
    scratch
        .run(&["revert", "--to", &before])
        .exits(0)
        .says("Restored 2 documents and removed 1");
    assert_eq!(scratch.answer("string-join(/r)"), "123");
    let feed = |since: &str| {
        Vec::from_iter(
            scratch
                .output(&["changes", "--since", since])
                .lines()
                .map(change_of),
        )
    };
    assert_eq!(feed(&after), ["delete d.xml", "put a.xml", "put b.xml"]);
    let input = format!("\\as-of {after}\nstring-join(/r)\n\\as-of\n\\revert {after}\n");
    assert_eq!(
        Run::of(&mut scratch.command(&["shell"]), input.as_bytes())
            .exits(0)
            .stdout,
        "secret39\n"
    );
    assert_eq!(scratch.answer("string-join(/r)"), "secret39");
    assert!(feed(&version(&scratch)).is_empty());
}

#[test]
fn the_past_ends_with_the_history_and_leaves_no_byte() {
    let (scratch, before) = changed();
    scratch.output(&["collections", "set", "default", "--history", "0"]);
    for command in [
        &["list", "--as-of"][..],
        &["changes", "--since"],
        &["revert", "--to"],
    ] {
        scratch
            .run(&[command, &[&before]].concat())
            .exits(1)
            .says("before the history");
    }
    scratch.output(&["collections", "set", "default", "--history", "7d"]);
    scratch.output(&["delete", "b.xml"]);
    let has_secret = || {
        let has = |bytes: Vec<u8>| bytes.windows(6).any(|it| it == b"secret");
        files_in(scratch.path("db"))
            .iter()
            .any(|file| has(std::fs::read(file).unwrap()))
    };
    assert!(has_secret());
    scratch.output(&["compact", "--forget-history"]);
    assert!(!has_secret());
    scratch
        .run(&["list", "--as-of", &before])
        .exits(1)
        .says("before the history");
    let feed = Vec::from_iter(scratch.output(&["changes"]).lines().map(change_of));
    assert_eq!(feed, ["put c.xml", "put d.xml"]);
}

#[test]
fn a_follower_gets_each_commit_as_it_is_made() {
    let (scratch, before) = changed();
    let server = scratch.serve(&[]);
    let mut follower = scratch.command(&[
        "changes",
        "--since",
        &before,
        "--follow",
        "--server",
        &server.url,
    ]);
    let mut follower = follower.spawn().unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap())
        .lines()
        .map(|line| change_of(&line.unwrap()));
    assert_eq!(
        Vec::from_iter(lines.by_ref().take(3)),
        ["delete a.xml", "put b.xml", "put d.xml"]
    );
    scratch.output(&["delete", "c.xml", "--server", &server.url]);
    assert_eq!(lines.next().unwrap(), "delete c.xml");
    server.stop();
    follower.kill().unwrap();
    follower.wait().unwrap();
}

#[test]
fn increments_restore_the_same_documents_in_the_same_order() {
    let (scratch, before) = changed();
    scratch.output(&["backup", "full", "--as-of", &before]);
    scratch
        .run(&["backup", "second", "--since", "full"])
        .exits(0)
        .says("Backed up 2 documents");
    scratch.output(&[
        "query",
        "tk:rename('c.xml', 'a.xml'), tk:put('x', <x/>, 'new')",
    ]);
    scratch.output(&["backup", "third", "--since", "second"]);
    let all = "string-join(collection() ! (document-uri(.) || ':' || .), ' ')";
    for (folders, expected) in [
        (&["full"][..], "a.xml:1 b.xml:2 c.xml:3\n"),
        (&["full", "second"], "b.xml:secret c.xml:3 d.xml:9\n"),
        (
            &["full", "second", "third"],
            "b.xml:secret a.xml:3 d.xml:9\n",
        ),
    ] {
        let copy = format!("copy-{}", folders.len());
        scratch.output(&[&["restore", "--db", &copy, "--shards", "2"], folders].concat());
        assert_eq!(scratch.output(&["query", all, "--db", &copy]), expected);
    }
    assert_eq!(
        scratch.output(&["get", "x", "--collection", "new", "--db", "copy-3"]),
        "<x/>\n"
    );
    for folders in [&["second"][..], &["full", "third"], &["second", "full"]] {
        scratch
            .run(&[&["restore", "--db", "bad"], folders].concat())
            .exits(1)
            .says("this backup");
    }
}
