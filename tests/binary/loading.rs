//! `load` on folders as they are really found: odd names, old encodings, bad files among good ones.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::process::{Command, Stdio};

use crate::harness::{Run, Scratch, binary, gzip, numbered, utf_16};

#[test]
fn bad_files_are_reported_and_the_rest_load() {
    let scratch = Scratch::with(&[
        ("in/broken.xml", "<a>\n  <b></a>"),
        ("in/empty.xml", ""),
        ("in/good.xml", "<good/>"),
        ("in/json.xml", "{\"a\": 1}"),
        ("in/notes.txt", "not XML"),
        ("in/page.xml", "<!DOCTYPE html><html><br></html>"),
        ("in/two.xml", "<a/><a/>"),
    ]);
    let mut run = scratch
        .run(&["load", "in", "--report", "failures.jsonl"])
        .exits(1);
    for expected in [
        "in/broken.xml:2:6: expected </b>, found </a>",
        "in/empty.xml:1:1: the input is empty",
        "looks like JSON",
        "looks like HTML",
        "--split",
        "Stored 1 document ",
        "1 file passed over, 5 failed",
    ] {
        run = run.says(expected);
    }
    assert_eq!(scratch.uris(), ["good.xml"]);
    assert_eq!(scratch.answer("count(//*)"), "1");
    let report = fs::read_to_string(scratch.path("failures.jsonl")).unwrap();
    let entries = report
        .lines()
        .map(|line| line.parse::<serde_json::Value>().unwrap());
    let broken = entries
        .clone()
        .find(|entry| entry["file"] == "in/broken.xml")
        .unwrap();
    assert_eq!(
        (entries.count(), &broken["line"], &broken["column"]),
        (5, &2.into(), &6.into())
    );
}

#[test]
fn a_bad_replacement_leaves_the_old_document() {
    let scratch = Scratch::with(&[("a.xml", "<old/>")]);
    scratch.run(&["load", "a.xml"]).exits(0);
    scratch.write("a.xml", "<new>");
    scratch.run(&["load", "a.xml"]).exits(1);
    assert_eq!(scratch.answer("/*"), "<old/>");
}

#[test]
fn every_way_of_saving_gives_the_same_document() {
    let scratch = Scratch::new();
    let saved: [&[u8]; 9] = [
        "<a b='c'>é\n</a>\n".as_bytes(),
        "\u{FEFF}<a b='c'>é\r\n</a>".as_bytes(),
        &utf_16("\u{FEFF}<a b='c'>é\r</a>"),
        &utf_16("<?xml version='1.0' encoding='UTF-16'?><a b='c'>é\n</a>"),
        b"<?xml version='1.0' encoding='Latin1'?><a b='c'>\xE9\n</a>",
        "\n\n<?xml version='1.0'?><a b='c'>é\n</a>".as_bytes(),
        b"<!DOCTYPE a SYSTEM 'absent.dtd' [<!ENTITY e '&#233;'><!ATTLIST a b CDATA 'c'>]><a>&e;\n</a>",
        &[gzip("<a b='c'>"), gzip("é\n</a>")].concat(),
        &zstd::encode_all("<a b='c'>é\n</a>".as_bytes(), 0).unwrap(),
    ];
    for (number, bytes) in saved.iter().enumerate() {
        scratch.write(&format!("in/{number}.xml"), bytes);
    }
    scratch
        .run(&["load", "in"])
        .exits(0)
        .says("warning: in/5.xml: blank space");
    assert_eq!(scratch.answer("/a"), ["<a b=\"c\">é\n</a>"; 9].join("\n"));
}

#[test]
fn a_wrong_encoding_is_named_and_can_be_overridden() {
    let scratch = Scratch::new();
    scratch.write("a.xml", b"<a>5 \x80</a>");
    scratch
        .run(&["load", "a.xml"])
        .exits(1)
        .says("a.xml:1:6: ")
        .says("--encoding windows-1252");
    scratch
        .run(&["load", "a.xml", "--encoding", "windows-1252"])
        .exits(0);
    assert_eq!(scratch.answer("string(/a)"), "5 €");
}

#[test]
fn names_become_uris_in_bytewise_order() {
    let taken = [
        "B.XML",
        "a b#1 100%.xml",
        "a-b/c.svg",
        "a.xml",
        "a/z.xhtml",
        "c.xml.gz",
        "é.tei",
    ];
    let scratch = Scratch::with(&[("in/._a.xml", "litter"), ("in/b.page", "<page/>")]);
    for name in taken {
        scratch.write(&format!("in/{name}"), "<a/>");
    }
    symlink("..", scratch.path("in/a/loop")).unwrap();
    scratch
        .run(&["load", "in"])
        .exits(0)
        .says("2 files passed over")
        .says("in/a/loop");
    assert_eq!(scratch.uris(), taken);
    assert_eq!(
        scratch.answer("doc('a b#1 100%.xml'), doc('é.tei')"),
        "<a/>\n<a/>"
    );
    scratch
        .run(&[
            "load",
            "in",
            "--include",
            "*.page",
            "--include",
            "a/*",
            "--collection",
            "some",
        ])
        .exits(0);
    assert_eq!(
        scratch.output(&["list", "--collection", "some"]),
        "a/z.xhtml\nb.page\n"
    );
    scratch
        .run(&["load", "in", "--include", "*.none"])
        .exits(1)
        .says("no file to load");
}

#[test]
fn names_that_are_not_plain_text_are_escaped() {
    let scratch = Scratch::with(&[("in/two\nlines.xml", "<a/>")]);
    fs::write(
        scratch.path("in").join(OsStr::from_bytes(b"caf\xE9.xml")),
        "<a/>",
    )
    .unwrap();
    scratch.run(&["load", "in"]).exits(0);
    assert_eq!(scratch.uris(), ["caf%E9.xml", "two%0Alines.xml"]);
}

#[test]
fn records_that_keep_bringing_new_names_keep_their_own() {
    let records = numbered(60, |record| {
        format!("<r>{}</r>", numbered(400, |n| format!("<n{record}-{n}/>")))
    });
    let scratch = Scratch::with(&[("a.xml", &records)]);
    scratch.run(&["load", "a.xml", "--split", "r"]).exits(0);
    assert!(scratch.output(&["query", "/r"]).replace('\n', "") == records);
    let again = scratch.run(&["load", "a.xml", "--split", "r", "--shards", "2"]);
    again
        .exits(0)
        .says("warning: the collection 'default' exists, and keeps its shards: 3");
}

#[test]
fn two_inputs_with_one_uri_are_reported() {
    let scratch = Scratch::with(&[("one/a.xml", "<one/>"), ("two/a.xml", "<two/>")]);
    scratch
        .run(&["load", "two", "one"])
        .exits(1)
        .says("two/a.xml: not stored, since one/a.xml");
    assert_eq!(scratch.answer("/*"), "<one/>");
}

#[test]
fn standard_input_is_loaded() {
    let scratch = Scratch::new();
    Run::of(
        &mut scratch.command(&["load", "-", "--split", "r"]),
        &gzip("<r>1</r><r>2</r>"),
    )
    .exits(0);
    assert_eq!(scratch.uris(), ["stdin#1", "stdin#2"]);
}

#[test]
fn loading_a_split_file_again_replaces_its_records() {
    let scratch = Scratch::new();
    let load = |content: &str, name: &str| {
        scratch.write("a.xml", content);
        scratch.run(&["load", "a.xml", "--split", name])
    };
    let records = || scratch.answer("string-join(/r, ' ')");
    load("<all><r>1</r><r>2</r><r>3</r><r>4</r></all>", "r").exits(0);
    load("<all><r>5</r><r>6</r><r>7</r></all>", "r").exits(0);
    assert_eq!(records(), "5 6 7");
    load("<all><r>8</r><r>9</all>", "r")
        .exits(1)
        .says("1 record stored");
    assert_eq!(records(), "6 7 8");
    load("<all><r>0</r><r>0</r></all>", "row")
        .exits(1)
        .says("r (2), all (1)");
    assert_eq!(records(), "6 7 8");
}

#[test]
fn external_files_are_read_on_request_and_only_from_the_tree() {
    let scratch = Scratch::with(&[
        (
            "in/dtd/main.dtd",
            "<!ENTITY % more SYSTEM 'more%20names.ent'>%more;<!ATTLIST a b CDATA 'c'>",
        ),
        ("in/dtd/more names.ent", "<!ENTITY part SYSTEM 'part.txt'>"),
        ("in/dtd/part.txt", "text"),
        (
            "in/pages/a.xml",
            "<!DOCTYPE a SYSTEM '../dtd/main.dtd'><a>&part;</a>",
        ),
        (
            "out/climbs.xml",
            "<!DOCTYPE a [<!ENTITY e SYSTEM '../in/dtd/part.txt'>]><a>&e;</a>",
        ),
        (
            "out/linked.xml",
            "<!DOCTYPE a [<!ENTITY e SYSTEM 'link'>]><a>&e;</a>",
        ),
    ]);
    symlink("../in/dtd/part.txt", scratch.path("out/link")).unwrap();
    let server = scratch.serve(&[]);
    let url = &server.url;
    scratch.write(
        "out/remote.xml",
        format!("<!DOCTYPE a SYSTEM '{url}/healthz'><a>&e;</a>"),
    );
    let run = |arguments: &[&str]| scratch.run(&[arguments, &["--server", url]].concat());
    run(&["load", "in"]).exits(1).says("&part;").says("--dtd");
    run(&["load", "in", "--dtd"]).exits(0);
    run(&["load", "out", "--dtd"])
        .exits(1)
        .says("outside the folder")
        .says("URLs")
        .says("3 failed");
    assert_eq!(run(&["query", "/a"]).stdout, "<a b=\"c\">text</a>\n");
}

#[test]
#[cfg(target_os = "linux")]
fn bombs_are_refused_under_a_cap_on_memory() {
    let tenfold = numbered(12, |n| {
        format!("<!ENTITY e{n} '{}'>", format!("&e{};", n + 1).repeat(10))
    });
    let text = "x".repeat(1000);
    let scratch = Scratch::with(&[
        (
            "in/entities.xml",
            &format!("<!DOCTYPE a [{tenfold}<!ENTITY e12 '{text}'>]><a>&e0;</a>"),
        ),
        ("in/good.xml", "<a/>"),
        (
            "nested.xq",
            &format!("{}1{}", "(".repeat(100_000), ")".repeat(100_000)),
        ),
    ]);
    let megabyte = zstd::encode_all(&vec![b' '; 1 << 20][..], 0).unwrap();
    scratch.write("in/spaces.xml.zst", megabyte.repeat(10_000));
    let capped = |arguments: &str| {
        let script = format!("ulimit -v 2000000 -t 60 && exec \"$0\" {arguments} --db db");
        let mut command = Command::new("bash");
        command.args(["-c", &script]).arg(binary());
        // Each thread reserves a stack, so their number must not depend on the machine.
        command
            .current_dir(scratch.path(""))
            .env("RAYON_NUM_THREADS", "2");
        Run::of(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped()),
            b"",
        )
    };
    capped("load in")
        .exits(1)
        .says("limit on entity expansion")
        .says("limit on compression ratio")
        .says("Stored 1 document ");
    capped("query --file nested.xq")
        .exits(1)
        .says("more than 2000 deep");
    assert_eq!(capped("query 'count(/a)'").exits(0).stdout, "1\n");
}

#[test]
fn limits_are_named_and_can_be_set() {
    let doubling = numbered(40, |n| format!("<!ENTITY e{n} '&e{0};&e{0};'>", n + 1));
    let scratch = Scratch::with(&[
        (
            "bomb.xml",
            &format!(
                "<!DOCTYPE a [{doubling}<!ENTITY e40 '{}'>]><a>&e0;</a>",
                "x".repeat(1000)
            ),
        ),
        (
            "large.xml",
            &format!(
                "<all>{}</all>",
                format!("<r>{}</r>", "x".repeat(900)).repeat(2000)
            ),
        ),
        ("deep.xml", "<a><a><a/></a></a>"),
    ]);
    scratch
        .run(&["load", "bomb.xml"])
        .exits(1)
        .says("limit on entity expansion");
    scratch
        .run(&["load", "deep.xml", "--max-depth", "2"])
        .exits(1)
        .says("limit on depth");
    let server = scratch.serve(&["--max-document-size", "1K"]);
    let load = |flags: &[&str]| {
        scratch.run(
            &[
                &["load", "large.xml", "deep.xml", "--server", &server.url],
                flags,
            ]
            .concat(),
        )
    };
    load(&[])
        .exits(1)
        .says("limit on document size")
        .says("--split")
        .says("Stored 1 document ");
    load(&["--max-document-size", "1G"])
        .exits(2)
        .says("tamarack serve");
    load(&["--split", "r"])
        .exits(0)
        .says("Stored 2000 documents");
}
