//! The commands `backup`, `restore` and `dump`.

use std::fs;

use crate::harness::{Scratch, files_in, flip_byte, numbered};

const CONTENTS: &str = "
    (collection(), collection('other/one')) ! (document-uri(.) || serialize(.)),
    doc('typed.xml')/id('k1')/name(), distinct-values(/r/@kind), count(/r[n > 20])";

/// Its order is not that of its URIs, one document has many fragments, and a DTD has made an ID.
fn database() -> Scratch {
    let records = numbered(60, |n| format!("<r kind='k{}'><n>{n}</n></r>", n * n % 7));
    let large = numbered(6000, |n| format!("<p:e n='{n}'>text {n}<!--{n}--></p:e>"));
    let scratch = Scratch::with(&[
        ("split.xml", &format!("<all>{records}</all>")),
        (
            "large.xml",
            &format!("<?a b?><top xmlns:p='urn:p'>{large}</top>"),
        ),
        (
            "typed.xml",
            "<!DOCTYPE a [<!ATTLIST b key ID #IMPLIED>]><a><b key='k1'/>&#13;</a>",
        ),
    ]);
    scratch.output(&["load", "typed.xml"]);
    scratch.output(&["load", "split.xml", "--split", "r"]);
    scratch.output(&["load", "large.xml"]);
    scratch.output(&["delete", "split.xml#7"]);
    scratch.output(&[
        "load",
        "typed.xml",
        "--collection",
        "other/one",
        "--shards",
        "2",
    ]);
    scratch.output(&["collections", "create", "empty"]);
    scratch
}

#[test]
fn a_restore_to_other_shards_gives_the_same_answers_in_the_same_order() {
    let original = database();
    original
        .run(&["backup", "copy"])
        .exits(0)
        .says("62 documents in 3 collections");
    original.run(&["backup", "copy"]).exits(1).says("not empty");
    original
        .run(&["restore", "copy"])
        .exits(1)
        .says("the database is not empty");
    let (expected, copy) = (original.answer(CONTENTS), original.path("copy"));
    assert!(expected.contains("\nb\n"), "the ID is found");
    let restored = Scratch::with(&[("split.xml", "<all><r/><r/></all>")]);
    restored.output(&["restore", copy.to_str().unwrap(), "--shards", "5"]);
    assert_eq!(
        restored.output(&["collections"]),
        "default\nempty\nother/one\n"
    );
    assert!(restored.answer(CONTENTS) == expected);
    assert_eq!(restored.output(&["verify"]).matches(": ok").count(), 16);

    restored.output(&["load", "split.xml", "--split", "r"]);
    assert_eq!(
        restored.uris(),
        ["typed.xml", "large.xml", "split.xml#1", "split.xml#2"]
    );
}

#[test]
fn backup_restore_and_verify_keep_to_the_collection_that_they_are_given() {
    let module = |factor| {
        format!("module namespace m = 'urn:m'; declare function m:f($n) {{ $n * {factor} }};")
    };
    let field = "[namespaces]\nm = 'urn:m'\n[[field]]\nname = 'f'\non = 'n'\ncompute = 'm:f(.)'\n";
    let scratch = Scratch::with(&[("1.xml", "<n>1</n>"), ("2.xml", "<n>2</n>"), ("f", field)]);
    let run = |line: &str| scratch.run(&Vec::from_iter(line.split(' ')));
    let output = |line: &str| run(line).exits(0).stdout;
    scratch.write("m.xqm", module(10));
    output("module put m.xqm");
    output("load 1.xml --collection one");
    output("load 2.xml --collection two --shards 1 --indexes f");
    run("backup all").exits(0).says("in 2 collections");
    let backed_up = run("backup part --collection two").exits(0);
    backed_up.says("1 document in 1 collection");
    assert_eq!(
        output("verify --collection two"),
        "shard 0 of \"two\": ok\n"
    );
    for line in [
        "backup none",
        "restore all",
        "restore all --check",
        "verify",
    ] {
        let refused = run(&format!("{line} --collection default")).exits(1);
        refused.says("no collection 'default'");
    }
    assert!(!scratch.path("none").exists());

    // Damage to one collection's file does not cost the others.
    flip_byte(&scratch.path("all/collection-0.zst"), 9);
    run("restore all --check").exits(1).says("damaged");
    for (line, database) in [("restore part", "a"), ("restore all --collection two", "b")] {
        output(&format!("{line} --db {database}"));
        assert_eq!(output(&format!("collections --db {database}")), "two\n");
        let query = format!("query tk:key(/n,'f') --collection two --db {database}");
        assert_eq!(output(&query), "20\n");
    }

    // The collection comes back beside the others, and what has changed since stays.
    let refused = run("restore all --collection two").exits(1);
    refused.says("'two' exists already");
    output("collections delete two");
    scratch.write("m.xqm", module(100));
    output("module put m.xqm");
    let restored = run("restore all --collection two").exits(0);
    restored.says("keeps its module urn:m");
    assert_eq!(output("collections"), "one\ntwo\n");
    let query = "query tk:key(/n,'f'),collection('one') --collection two";
    assert_eq!(output(query), "200\n<n>1</n>\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_has_every_write_that_was_acknowledged_before_it() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let (mut client, (count, mut written)) =
        (server.client().await, tokio::sync::watch::channel(0));
    let writer = tokio::spawn(async move {
        for number in 1.. {
            client
                .put(&number.to_string(), &format!("<n>{number}</n>"))
                .await
                .unwrap();
            count.send_replace(number);
        }
    });
    let before = *written.wait_for(|&count| count >= 40).await.unwrap();
    scratch.output(&["backup", "copy", "--server", &server.url]);
    writer.abort();
    scratch.output(&["restore", "copy", "--db", "new"]);
    let text = format!("deep-equal(subsequence(/n/xs:integer(.), 1, {before}), 1 to {before})");
    assert_eq!(scratch.output(&["query", &text, "--db", "new"]), "true\n");
}

#[test]
fn a_damaged_or_incomplete_backup_is_refused_before_anything_changes() {
    let scratch = Scratch::with(&[("a.xml", "<a/>"), ("a.toml", "[limits]\nword-min = 2")]);
    scratch.output(&["load", "a.xml", "--indexes=a.toml"]);
    scratch.output(&["load", "a.xml", "--indexes=a.toml", "--collection=second"]);
    scratch.output(&["backup", "copy"]);
    let refused = || {
        let run = scratch.run(&["restore", "copy", "--db", "new"]).exits(1);
        assert!(!scratch.path("new").exists());
        run
    };
    let files = files_in(scratch.path("copy"));
    assert_eq!(files.len(), 6);
    for file in files {
        let bytes = fs::read(&file).unwrap();
        for offset in [0, bytes.len() / 2, bytes.len() - 1] {
            flip_byte(&file, offset as u64);
            refused().says("damaged");
            flip_byte(&file, offset as u64);
        }
        fs::write(&file, &bytes[..bytes.len() - 1]).unwrap();
        refused().says("damaged");
        fs::remove_file(&file).unwrap();
        refused().says(file.file_name().unwrap().to_str().unwrap());
        fs::write(&file, bytes).unwrap();
    }
    scratch
        .run(&["restore", "copy", "--check"])
        .exits(0)
        .says("2 documents");
    scratch.write("copy/manifest.json", r#"{"format": 3}"#);
    refused().says("format version 3");
}

#[test]
fn a_restore_that_fails_leaves_the_database_empty() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    scratch.output(&["load", "a.xml", "--db", "old"]);
    scratch.output(&["backup", "copy", "--db", "old"]);
    let server = scratch.serve(&["--min-free-space", "1000000000G"]);
    let run = scratch.run(&["restore", "copy", "--server", &server.url]);
    run.exits(1).says("nearly full");
    assert_eq!(
        scratch.output(&["collections", "--server", &server.url]),
        ""
    );
}

#[tokio::test]
async fn a_dump_has_every_document_and_stays_in_its_folder() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let (absolute, long) = (scratch.path("out/absolute.xml"), "é".repeat(300));
    let plain = ["a/b c.xml", "a/d.xml#2", "file", "-x", "..\\w"];
    let odd = [
        "../up.xml",
        "a/../../up.xml",
        absolute.to_str().unwrap(),
        "..",
        "a",
        "file/below",
        "a//b",
        &long,
    ];
    let mut client = server.client().await;
    for (number, uri) in plain.iter().chain(&odd).enumerate() {
        client.put(uri, &format!("<n>{number}</n>")).await.unwrap();
    }
    let dump = || scratch.run(&["dump", "out/dump", "--server", &server.url]);
    let warnings = dump().exits(0).stderr.matches("is written as").count();
    assert_eq!(warnings, odd.len());
    let files = files_in(scratch.path("out"));
    assert_eq!(files, files_in(scratch.path("out/dump")));
    let read = |path| fs::read_to_string(path).unwrap();
    let contents: std::collections::BTreeSet<_> = files.into_iter().map(read).collect();
    assert_eq!(contents.len(), plain.len() + odd.len());
    for (number, uri) in plain.iter().enumerate() {
        assert_eq!(
            read(scratch.path("out/dump").join(uri)),
            format!("<n>{number}</n>\n")
        );
    }
    dump().exits(1).says("not empty");
}
