//! What a query without a database reaches, and how it ends when it runs away.

use crate::harness::{Run, Scratch};

fn query(scratch: &Scratch, arguments: &[&str]) -> Run {
    let mut command = scratch.command(&["query"]);
    Run::of(command.args(arguments).env_remove("TAMARACK_DB"), b"")
}

#[test]
fn a_module_is_found_by_its_namespace() {
    let scratch = Scratch::with(&[
        (
            "m.xqm",
            "module namespace m = 'urn:m'; declare variable $m:n := 7;",
        ),
        ("main.xq", "1"),
    ]);
    for text in [
        "import module namespace m = 'urn:m'; $m:n",
        "import module namespace m = 'urn:m' at 'elsewhere.xqm'; $m:n",
        "load-xquery-module('urn:m')?variables?*",
    ] {
        let run = query(&scratch, &[text, "--module", "m.xqm", "--module", "m.xqm"]);
        assert_eq!(run.exits(0).stdout, "7\n", "{text}");
    }
    query(&scratch, &["1", "--module", "main.xq"])
        .exits(1)
        .says("main.xq: this is not a library module");
}

#[test]
fn a_module_is_not_passed_over_for_the_database_in_the_environment() {
    let module = |name| format!("module namespace m = 'urn:m'; declare variable $m:n := '{name}';");
    let scratch = Scratch::with(&[
        ("stored.xqm", &module("stored")),
        ("local.xqm", &module("local")),
    ]);
    scratch.output(&["module", "put", "stored.xqm"]);
    let text = "import module namespace m = 'urn:m'; $m:n";
    assert_eq!(
        scratch.output(&["query", text, "--module", "local.xqm"]),
        "local\n"
    );
}

#[test]
fn a_folder_is_a_collection_and_a_file_is_one_document() {
    let scratch = Scratch::with(&[
        ("in/b.xml", "<b/>"),
        ("in/a/z.xml", "<a/>"),
        ("in/notes.txt", "no XML"),
    ]);
    let run = query(&scratch, &["collection('in')/*/name()"]);
    assert_eq!(run.exits(0).stdout, "a\nb\n");
    let same = "count(. | doc('in/b.xml') | collection('in'))";
    assert_eq!(
        query(&scratch, &[same, "--input", "in/b.xml"])
            .exits(0)
            .stdout,
        "2\n"
    );
    query(&scratch, &["collection('absent')"])
        .exits(1)
        .says("FODC0002");
}

#[test]
fn a_bad_query_ends_with_its_code() {
    let scratch = Scratch::with(&[("control.xq", "'\u{1}'"), ("deep.xq", &"(".repeat(100_000))]);
    query(&scratch, &["--file", "control.xq"])
        .exits(1)
        .says("XPST0003");
    query(&scratch, &["--file", "deep.xq"])
        .exits(1)
        .says("XPDY0130");
    let endless = "declare function local:f() { 1 + local:f() }; local:f()";
    query(&scratch, &[endless]).exits(1).says("XPDY0130");
}
