//! What the commands print, and with which exit status, embedded and through a server.

use std::io::Read;

use crate::harness::{Run, Scratch, gzip, utf_16};

const FILES: &[(&str, &str)] = &[
    ("in/a.xml", "<tree kind='larch'><height>12</height></tree>"),
    ("in/b.xml", "<tree kind='pine'><height>30</height></tree>"),
    ("query.xq", "\u{FEFF}count(\r\n  /tree)"),
];

const EXPLAINED: &str = "\
Step 0: collection()/tree[height > 20]
  filter: exact, from indexes
    height > 20: index of ranges
  on shards: count the nodes
  on the coordinator: add up the counts

Rules: name-collection, select-nodes, look-up-value, push-count

Optimized query:
(# tk:plan 0 #) { count(collection()/tree[height > 20]) }
";

/// Arguments, exit status, standard output, and a part of standard error. They run in this order.
const SESSION: &[(&[&str], i32, &str, &str)] = &[
    (
        &["load", "in", "--shards", "2"],
        0,
        "",
        "Stored 2 documents",
    ),
    (&["list"], 0, "a.xml\nb.xml\n", ""),
    (
        &["get", "a.xml"],
        0,
        "<tree kind=\"larch\"><height>12</height></tree>\n",
        "",
    ),
    (&["get", "z.xml"], 1, "", "z.xml"),
    (
        &["query", "//height, 1 < 2, 'a<b'"],
        0,
        "<height>12</height>\n<height>30</height>\ntrue\na<b\n",
        "",
    ),
    (&["explain", "count(/tree[height > 20])"], 0, EXPLAINED, ""),
    (
        &["explain", "1", "--json"],
        0,
        "{\"elapsed_ms\":null,\"notes\":[],\"optimized_query\":\"1\",\"rules\":[],\"stats\":null,\"steps\":[]}\n",
        "",
    ),
    (
        &[
            "query",
            "/tree/(for $n in 1 to 99999999999 return height[. = -$n])/1",
            "--timeout",
            "0.05",
        ],
        1,
        "",
        "out of time",
    ),
    (
        &[
            "query",
            "/tree/count(sort((1 to 9999999) ! string(-.), (), string#1)[. = 'a'])",
            "--max-memory",
            "8M",
        ],
        1,
        "",
        "XPDY0130",
    ),
    (&["query", "-1"], 0, "-1\n", ""),
    (&["query", "--file", "query.xq"], 0, "2\n", ""),
    (
        &["query", "count(/tree)", "--repeat", "3", "--stats"],
        0,
        "2\n",
        "\"results\":1",
    ),
    (
        &["query", "count(//height)", "--no-index", "--stats"],
        0,
        "2\n",
        "\"documents_read\":2",
    ),
    (
        &[
            "query",
            "declare variable $n as xs:integer external; $n + 1",
            "--var",
            "n=2",
        ],
        0,
        "3\n",
        "",
    ),
    (
        &["query", "implicit-timezone()", "--timezone", "-05:30"],
        0,
        "-PT5H30M\n",
        "",
    ),
    (&["query", "1,\n'é' + )"], 1, "", "query:2:7"),
    (&["query", "1 idiv 0"], 1, "", "FOAR0001"),
    (&["explain", "1 +"], 1, "", "XPST0003"),
    (&["list", "--collection", "absent"], 1, "", "absent"),
    (&["load", "in/b.xml", "--collection", "other"], 0, "", ""),
    (
        &["query", "count(collection('other')), count(collection())"],
        0,
        "1\n2\n",
        "",
    ),
    (&["collections", "create", "empty"], 0, "", ""),
    (&["collections", "delete", "other"], 0, "", ""),
    (&["collections"], 0, "default\nempty\n", ""),
    (&["delete", "a.xml", "z.xml"], 1, "", "no document 'z.xml'"),
    (&["list"], 0, "b.xml\n", ""),
];

fn check_session(scratch: &Scratch, flags: &[&str]) {
    for (arguments, code, stdout, stderr) in SESSION {
        let run = scratch
            .run(&[arguments, flags].concat())
            .says(stderr)
            .exits(*code);
        assert_eq!(run.stdout, *stdout, "{arguments:?}");
    }
    assert_eq!(
        scratch
            .output(&[&["status"], flags].concat())
            .matches(" ok\n")
            .count(),
        2 + 3
    );
    assert!(
        scratch
            .output(&[&["explain", "/tree[height = 12]"], flags].concat())
            .contains("height")
    );
}

#[test]
fn a_session_on_a_folder() {
    check_session(&Scratch::with(FILES), &[]);
}

#[test]
fn the_same_session_through_a_server() {
    let scratch = Scratch::with(FILES);
    let server = scratch.serve(&[]);
    check_session(&scratch, &["--server", &server.url]);
}

#[test]
fn wrong_usage_is_status_2() {
    let cases: [&[&str]; 9] = [
        &[],
        &["query"],
        &["query", "--stat"],
        &["query", "1", "--repeat", "0"],
        &["query", "1", "--input", "a.xml", "--db", "db"],
        &["list", "--server", "ftp://127.0.0.1"],
        &["load", ".", "--split", "a b"],
        &["load", ".", "--include", "[a"],
        &["load", ".", "--encoding", "runes"],
    ];
    let scratch = Scratch::new();
    for arguments in cases {
        scratch.run(arguments).exits(2);
    }
    Run::of(scratch.command(&["list"]).env_remove("TAMARACK_DB"), b"")
        .exits(2)
        .says("--db");
}

#[test]
fn a_server_that_is_gone_is_named() {
    let scratch = Scratch::new();
    let url = scratch.serve(&[]).url.clone();
    scratch
        .run(&["status", "--server", &url])
        .exits(1)
        .says(&url);
}

#[test]
fn a_proxy_with_no_server_behind_it_counts_as_gone() {
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", proxy.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in proxy.incoming().take(2) {
            // Hanging up only after the greeting lets the client think that it is connected.
            stream.unwrap().read_exact(&mut [0; 24]).unwrap();
        }
    });
    Scratch::with(FILES)
        .run(&["load", ".", "--server", &format!("{url},{url}")])
        .exits(1)
        .says(&format!("; cannot reach {url}"));
}

#[test]
fn queries_run_without_a_database() {
    let scratch = Scratch::with(&[
        ("late.xml", "\n<?xml version='1.0'?><a/>"),
        ("typed.xml", "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>"),
        ("a.dtd", "<!ENTITY e 'x'>"),
        (
            "queries/main.xq",
            "import module namespace m = 'urn:m' at 'lib/m.xqm'; m:twice(count(//b))",
        ),
        (
            "queries/broken.xq",
            "import module namespace m = 'urn:m' at 'absent.xqm'; 1",
        ),
    ]);
    scratch.write("a.xml.gz", gzip("<a><b/><b/></a>"));
    let module =
        "\u{FEFF}module namespace m = 'urn:m';\r\ndeclare function m:twice($n) { 2 * $n };";
    scratch.write("queries/lib/m.xqm", utf_16(module));
    scratch.write("wide.xq", utf_16("'é'"));
    let run = |arguments: &[&str], input: &[u8]| {
        Run::of(
            scratch
                .command(&["query"])
                .args(arguments)
                .env_remove("TAMARACK_DB"),
            input,
        )
    };
    for (arguments, stdout) in [
        (
            &["--file", "queries/main.xq", "--input", "a.xml.gz"][..],
            "4\n",
        ),
        (&["--file", "wide.xq"], "é\n"),
        (
            &["count(doc('a.xml.gz')//b), doc-available('absent.xml')"],
            "2\nfalse\n",
        ),
        (&[".", "--input", "typed.xml", "--dtd"], "<a>x</a>\n"),
        (
            &[
                "declare variable $n as xs:integer* external; sum($n)",
                "--var",
                "n=2",
                "--var",
                "n=3",
            ],
            "5\n",
        ),
        (&["map { 'a': [1] }", "--output", "json"], "{\"a\":[1]}\n"),
    ] {
        assert_eq!(run(arguments, b"").exits(0).stdout, stdout);
    }
    assert_eq!(
        run(&["name(*)", "--input", "-"], b"<piped/>")
            .exits(0)
            .stdout,
        "piped\n"
    );
    run(&["."], b"").exits(1).says("XPDY0002");
    run(&[".", "--input", "late.xml"], b"")
        .exits(1)
        .says("late.xml:2:1: ");
    run(&["--file", "queries/broken.xq"], b"")
        .exits(1)
        .says("absent.xqm");
    let deep = format!("{}1{}", "(".repeat(100_000), ")".repeat(100_000));
    run(&["--file", "-"], deep.as_bytes())
        .exits(1)
        .says("more than 2000 deep");
}

#[test]
fn a_closed_pipe_ends_a_query_quietly() {
    let scratch = Scratch::with(FILES);
    scratch.run(&["load", "in"]).exits(0);
    for flags in [&[][..], &["--input", "in/a.xml"]] {
        let mut child = scratch
            .command(&["query", "1 to 1000000000"])
            .args(flags)
            .spawn()
            .unwrap();
        child
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 2])
            .unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]));
    }
}
