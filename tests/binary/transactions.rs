//! Updating queries, conditional writes, and atomic loads.

use tamarack_proto::v1::QueryRequest;
use tokio::task::JoinSet;

use crate::harness::{Run, Scratch, numbered, query};

const UNIQUE_ID: &str = "[[field]]\nname = 'id'\non = 'r'\nparts = ['@id']\nunique = true\n";

fn three(flags: &[&str]) -> Scratch {
    let scratch = Scratch::with(&[
        ("in/a.xml", "<r id='1'><t>teh mill</t></r>"),
        ("in/b.xml", "<r id='2'><t>a barn</t></r>"),
        ("in/c.xml", "<r id='3'><t>teh pond</t></r>"),
        ("unique.toml", UNIQUE_ID),
    ]);
    scratch.output(&[&["load", "in", "--shards", "5"], flags].concat());
    scratch
}

#[test]
fn an_update_is_indexed_and_keeps_its_document_in_place() {
    let scratch = three(&[]);
    let mend = "for $t in //t[. contains text 'teh']
                return (replace value of node $t with replace($t, 'teh', 'the'), tk:output($t))";
    let explained = scratch.output(&["explain", mend, "--analyze"]);
    assert!(
        explained.contains("index of words")
            && explained.contains("Not committed: documents changed 2"),
        "{explained}"
    );
    let run = scratch
        .run(&["query", mend, "--stats"])
        .exits(0)
        .says("\"documents_changed\":2");
    assert_eq!(run.stdout, "<t>the mill</t>\n<t>the pond</t>\n");
    assert_eq!(
        scratch.answer("string-join(//t[. contains text 'the' ftor 'barn']/../@id)"),
        "123"
    );
    assert_eq!(
        scratch.answer("count(distinct-values(/r[@id != 2]/tk:version(.)))"),
        "1"
    );
    scratch.output(&["verify"]);
}

#[test]
fn documents_are_put_deleted_and_renamed_across_collections() {
    let scratch = three(&[]);
    let swap = "tk:rename('a.xml', 'c.xml'), tk:rename('c.xml', 'a.xml'), tk:delete('b.xml'),
                insert node <new/> into /r[@id = 1], tk:put('b.xml', /r[@id = 2], 'attic')";
    scratch.output(&["query", swap]);
    assert_eq!(scratch.uris(), ["c.xml", "a.xml"]);
    assert_eq!(
        scratch.answer("count(doc('c.xml')//new), string(doc('attic/b.xml'))"),
        "1\na barn"
    );
}

#[test]
fn a_transaction_that_fails_changes_nothing() {
    let scratch = three(&["--indexes", "unique.toml"]);
    for (fault, cause) in [
        ("tk:put('d.xml', <r id='2'/>)", "in both b.xml and d.xml"),
        (
            "tk:put('d.xml', <s><r id='9'/><r id='9'/></s>)",
            "twice in d.xml",
        ),
        ("tk:rename('a.xml', 'b.xml')", "XUDY0031"),
        ("tk:rename('none.xml', 'd.xml')", "FODC0002"),
        ("tk:delete('a.xml', 'none')", "FODC0002"),
        ("insert node <second/> after /r[@id = 1]", "XUDY0021"),
        ("tk:put('d&#10;', <r/>)", "FOUP0002"),
        ("tk:output(1 div count(//none))", "FOAR0001"),
    ] {
        let text = format!("/r ! (insert node <seen/> into .), {fault}");
        let run = scratch.run(&["query", &text]).exits(1).says(cause);
        assert_eq!(
            (run.stdout, scratch.answer("count(//seen), count(/r)")),
            (String::new(), "0\n3".to_owned())
        );
    }
    scratch.output(&[
        "query",
        "/r[@id < 3]/@id ! (replace value of node . with 3 - .)",
    ]);
    assert_eq!(scratch.answer("string-join(/r/@id)"), "213");
    scratch
        .run(&["query", "delete node //t", "--as-of", "1"])
        .exits(1)
        .says("cannot read the past");
    scratch
        .run(&[
            "export",
            "out.csv",
            "--rows",
            "/r",
            "--column",
            "x=delete node t",
        ])
        .exits(1)
        .says("XUST0001");
}

#[test]
fn a_large_document_is_updated_renamed_and_reverted_in_pieces() {
    let scratch = Scratch::with(&[(
        "big.xml",
        &format!("<all>{}</all>", numbered(3000, |it| format!("<n>{it}</n>"))),
    )]);
    let server = scratch.serve(&["--piece-size", "1K"]);
    let run =
        |arguments: &[&str]| scratch.output(&[arguments, &["--server", &server.url]].concat());
    run(&["load", "big.xml"]);
    let first = run(&["query", "tk:version(/all)"]);
    run(&["query", "delete node //n[. = 7]"]);
    run(&["query", "tk:rename('big.xml', 'large.xml')"]);
    assert_eq!(
        run(&["query", "count(doc('large.xml')//n), sum(//n[. < 9])"]),
        "2999\n29\n"
    );
    run(&["revert", "--to", first.trim()]);
    assert_eq!(
        run(&["query", "count(doc('big.xml')//n), count(/all)"]),
        "3000\n1\n"
    );
    run(&["verify"]);
}

#[test]
fn a_conditional_write_needs_the_version() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    let first = scratch.output(&["put", "a.xml", "a.xml", "--if-absent"]);
    assert_eq!(scratch.answer("tk:version(/a)"), first.trim());
    scratch
        .run(&["put", "a.xml", "a.xml", "--if-absent"])
        .exits(1)
        .says(first.trim());
    let mut from_input = scratch.command(&["put", "a.xml", "-", "--if-version", first.trim()]);
    let second = Run::of(&mut from_input, b"<b/>").exits(0).stdout;
    scratch
        .run(&["put", "a.xml", "a.xml", "--if-version", first.trim()])
        .exits(1)
        .says(second.trim());
    scratch
        .run(&["delete", "a.xml", "--if-version", first.trim()])
        .exits(1)
        .says(second.trim());
    assert_eq!(scratch.answer("/*"), "<b/>");
    scratch.output(&["delete", "a.xml", "--if-version", second.trim()]);
    scratch
        .run(&["put", "a.xml", "a.xml", "--if-version", second.trim()])
        .exits(1)
        .says("there is no document");
}

#[test]
fn an_atomic_load_stores_all_or_nothing() {
    let records = |ids: std::ops::Range<usize>| {
        numbered(ids.len(), |it| format!("<r id='{}'/>", ids.start + it))
    };
    let scratch = Scratch::with(&[
        ("unique.toml", UNIQUE_ID),
        ("f.xml", &format!("<all>{}</all>", records(0..9000))),
    ]);
    let load = [
        "load",
        "f.xml",
        "--split",
        "r",
        "--atomic",
        "--indexes",
        "unique.toml",
    ];
    scratch.output(&load);
    for (content, cause) in [("<r>", "f.xml:1"), ("<r id='10'/></all>", "the unique key")] {
        scratch.write("f.xml", format!("<all>{}{content}", records(5..8000)));
        scratch.run(&load).exits(1).says(cause);
    }
    scratch.write("f.xml", format!("<all>{}</all>", records(5..8000)));
    scratch
        .run(&[&load[..], &["missing.xml"]].concat())
        .exits(1)
        .says("missing.xml");
    let summary = "count(/r), min(/r/@id), count(distinct-values(/r/tk:version(.)))";
    assert_eq!(scratch.answer(summary), "9000\n0\n1");
    scratch.output(&load);
    assert_eq!(scratch.answer(summary), "7995\n5\n1");
    scratch.output(&["verify"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_update_is_lost_and_none_that_comes_again_is_applied_again() {
    let scratch = Scratch::with(&[("n.xml", "<n>0</n>")]);
    scratch.output(&["load", "n.xml"]);
    let server = scratch.serve(&[]);
    let mut clients = JoinSet::new();
    for number in 0..6 {
        let mut client = server.client().await;
        clients.spawn(async move {
            let mut seen = Vec::new();
            for round in 0..10 {
                // Two clients send each request.
                let request_id = format!("{}-{round}", number / 2);
                let text = "replace value of node /n with /n + 1, tk:output(string(/n))";
                seen.extend(
                    client
                        .items(QueryRequest {
                            request_id,
                            ..query(text)
                        })
                        .await
                        .unwrap(),
                );
            }
            seen
        });
    }
    let mut seen: Vec<u32> = clients
        .join_all()
        .await
        .concat()
        .iter()
        .map(|it| it.parse().unwrap())
        .collect();
    seen.sort_unstable();
    assert!(seen.into_iter().eq((0..60).map(|it| it / 2)));
    let mut client = server.client().await;
    let once = QueryRequest {
        request_id: "last".to_owned(),
        ..query("rename node /n as 'm', tk:output(string(/n))")
    };
    for _ in 0..2 {
        assert_eq!(client.items(once.clone()).await.unwrap(), ["30"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_that_a_query_found_missing_is_a_read_too() {
    let scratch = Scratch::new();
    scratch.output(&["collections", "create", "default", "--shards", "4"]);
    let server = scratch.serve(&[]);
    let mut clients = JoinSet::new();
    for number in 0..4 {
        let mut client = server.client().await;
        clients.spawn(async move {
            for seat in 0..15 {
                let text = format!("if (/seat[. = {seat}]) then () else tk:put('{number}-{seat}', <seat>{seat}</seat>)");
                client.items(query(&text)).await.unwrap();
            }
        });
    }
    clients.join_all().await;
    assert_eq!(
        server
            .client()
            .await
            .items(query("count(/seat)"))
            .await
            .unwrap(),
        ["15"]
    );
}

#[test]
fn a_read_token_changes_nothing() {
    let (reader, writer) = ("r".repeat(32), "w".repeat(32));
    let scratch = three(&[]);
    scratch.write("tokens", format!("read {reader}\nwrite {writer}\n"));
    let server = scratch.serve(&["--token-file", "tokens"]);
    let run = |token: &str, arguments: &[&str]| {
        scratch.run(&[arguments, &["--server", &server.url, "--token", token]].concat())
    };
    run(&reader, &["query", "delete nodes //t"])
        .exits(1)
        .says("role 'write'");
    run(&reader, &["revert", "--to", "2"])
        .exits(1)
        .says("write");
    run(
        &reader,
        &["explain", "tk:put('x', <x/>, 'new')", "--analyze"],
    )
    .exits(0);
    let header = format!("Authorization: Bearer {reader}");
    let (status, _) = server.http("POST /api/v1/Query?text=delete%20nodes%20//t", &[&header]);
    assert_eq!(status, 403);
    assert_eq!(run(&reader, &["collections"]).stdout, "default\n");
    assert_eq!(run(&reader, &["query", "count(//t)"]).stdout, "3\n");
    run(&writer, &["query", "delete nodes //t"]).exits(0);
    assert_eq!(run(&reader, &["query", "count(//t)"]).stdout, "0\n");
}
