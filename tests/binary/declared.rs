//! Specifications, unique keys and stored modules, through the commands and the API.

use std::time::Duration;

use tamarack_proto::v1::ApplyIndexesRequest;
use tamarack_proto::v1::index_service_client::IndexServiceClient;
use tokio::task::JoinSet;
use tonic::Code;

use crate::harness::{Scratch, numbered, query, utf_16};

const UNIQUE: &str =
    "[[field]]\nname = 'code'\non = 'part'\ncompute = '@code'\nas = 'integer'\nunique = true\n";
const GERMAN: &str = "[[convert]]\nmatch = 'price'\nas = 'number'\nlocale = 'de'\n";

fn parts(codes: impl IntoIterator<Item = usize>) -> String {
    let records: String = codes
        .into_iter()
        .map(|code| format!("<part code='{code}'/>"))
        .collect();
    format!("<all>{records}</all>")
}

#[test]
fn show_counts_what_does_not_convert_and_a_mistake_changes_nothing() {
    let scratch = Scratch::with(&[
        ("in/a.xml", "<part><price>1.234,50</price></part>"),
        ("in/b.xml", "<part><price>on request</price></part>"),
        (
            "bad.toml",
            "[[convert]]\nmatch = 'price'\nas = 'number'\nlocale = 'qq'\n",
        ),
    ]);
    let specification = format!("{GERMAN}\n[[text]]\nmatch = 'prize'\nindex = false\n");
    scratch.write(
        "de.toml",
        utf_16(&format!("\u{feff}{}", specification.replace('\n', "\r\n"))),
    );
    scratch
        .run(&["load", "in", "--indexes", "bad.toml"])
        .exits(1)
        .says("line 4: the locale");
    assert_eq!(scratch.output(&["collections"]), "");
    scratch
        .run(&["load", "in", "--indexes", "de.toml"])
        .exits(0)
        .says("line 6: [[text]] \"prize\" matches nothing");
    scratch
        .run(&["index", "apply", "bad.toml"])
        .exits(1)
        .says("bad.toml: line 4: the locale");
    assert_eq!(
        scratch.answer("sum(//price), //price[. > 1000]"),
        "1234.5\n<price>1.234,50</price>"
    );

    let shown = scratch.output(&["index", "show", "--stats"]);
    assert!(shown.starts_with(&specification), "{shown}");
    assert!(
        shown.contains("cannot convert 1 of 2 nodes: \"on request\" in b.xml"),
        "{shown}"
    );
    let row = shown
        .lines()
        .find(|line| line.ends_with("/part/price"))
        .unwrap();
    assert_eq!(
        row.split_whitespace().skip(3).take(3).collect::<Vec<_>>(),
        ["2", "2", "1.0"]
    );
    scratch.write("shown.toml", shown);
    scratch
        .run(&["index", "apply", "shown.toml"])
        .exits(0)
        .says("matches nothing");
    scratch
        .run(&["load", "in", "--indexes", "de.toml"])
        .exits(0)
        .says("keeps its index specification");
}

#[test]
fn switching_text_off_saves_space() {
    let records = numbered(300, |number| {
        format!("<run><raw>w{number} x{number} y{number}</raw></run>")
    });
    let scratch = Scratch::with(&[
        ("a.xml", &format!("<all>{records}</all>")),
        ("off.toml", "[[text]]\nmatch = 'raw'\nindex = false"),
    ]);
    let bytes_of_words = || -> u64 {
        let shown = scratch.output(&["index", "show", "--stats"]);
        let row = shown
            .lines()
            .find(|line| line.starts_with("# words"))
            .unwrap();
        row.split_whitespace().nth(2).unwrap().parse().unwrap()
    };
    scratch.output(&["load", "a.xml", "--split", "run"]);
    let before = bytes_of_words();
    scratch.output(&["index", "apply", "off.toml"]);
    assert!(bytes_of_words() * 10 < before);
    assert_eq!(scratch.answer("count(/run[. contains text 'x17'])"), "1");
}

#[test]
fn a_key_is_held_by_one_document_until_that_is_replaced_or_deleted() {
    let scratch = Scratch::with(&[
        ("unique.toml", UNIQUE),
        ("a.xml", "<part code='1'/>"),
        ("b.xml", "<part code='01'/>"),
        ("c.xml", "<part code='3'/>"),
        ("twice.xml", &parts([8, 8])),
    ]);
    scratch.output(&["load", "a.xml", "b.xml"]);
    scratch
        .run(&["index", "apply", "unique.toml"])
        .exits(1)
        .says("\"code\" is not unique")
        .says("1: a.xml, b.xml");
    assert_eq!(scratch.output(&["index", "show"]), "");

    scratch.output(&["delete", "b.xml"]);
    scratch.output(&["index", "apply", "unique.toml"]);
    let loaded = scratch
        .run(&["load", "a.xml", "b.xml", "c.xml", "twice.xml"])
        .exits(1);
    loaded
        .says("b.xml: the unique key \"code\" has the value 1 already, in a.xml")
        .says("has the value 8 twice");
    assert_eq!(scratch.uris(), ["a.xml", "c.xml"]);

    scratch.write("a.xml", "<part code='2'/>");
    scratch.output(&["load", "a.xml"]);
    scratch.output(&["load", "b.xml"]);
    scratch.output(&["delete", "c.xml"]);
    scratch.write("d.xml", "<part code='3'/>");
    scratch.output(&["load", "d.xml"]);
    assert_eq!(scratch.answer("sort(tk:key(/part, 'code'))"), "1\n2\n3");
}

#[test]
fn records_keep_their_keys_when_their_file_is_loaded_again_in_another_order() {
    let scratch = Scratch::with(&[("unique.toml", UNIQUE), ("all.xml", &parts(0..600))]);
    let load = [
        "load",
        "all.xml",
        "--split",
        "part",
        "--indexes",
        "unique.toml",
    ];
    scratch.output(&load);
    scratch.write("all.xml", parts((5..590).rev()));
    scratch.output(&load);
    assert_eq!(
        scratch.answer("deep-equal(/part/xs:integer(@code), reverse(5 to 589))"),
        "true"
    );
    scratch.write("more.xml", parts(589..592));
    scratch
        .run(&["load", "more.xml", "--split", "part"])
        .exits(1)
        .says("more.xml#1: the unique key");
    assert_eq!(scratch.answer("count(/part)"), "587");
}

#[test]
fn too_many_combinations_or_an_endless_expression_are_refused() {
    let wide = format!(
        "<part>{}</part>",
        numbered(40, |number| format!("<a>{number}</a><b>{number}</b>"))
    );
    let endless = "compute = 'declare function local:f($n) { 1 + local:f($n) }; local:f(.)'";
    let scratch = Scratch::with(&[
        (
            "pairs.toml",
            "[[field]]\nname = 'pair'\non = 'part'\nparts = ['a', 'b']",
        ),
        (
            "endless.toml",
            &format!("[[field]]\nname = 'f'\non = 'part'\n{endless}"),
        ),
        ("wide.xml", &wide),
    ]);
    scratch.output(&["load", "wide.xml"]);
    scratch
        .run(&["index", "apply", "pairs.toml"])
        .exits(1)
        .says("wide.xml: the parts of one node have 1600 combinations");
    scratch
        .run(&["index", "apply", "endless.toml"])
        .exits(1)
        .says("\"f\" cannot be built")
        .says("wide.xml");
    scratch
        .run(&[
            "load",
            "wide.xml",
            "--collection",
            "new",
            "--indexes",
            "pairs.toml",
        ])
        .exits(1)
        .says("1000 is the limit");
}

#[test]
fn a_module_is_kept_while_it_is_in_use_and_cannot_break_a_key() {
    let module = |body: &str| {
        format!("module namespace m = 'urn:m';\ndeclare function m:key($part) {{ {body} }};\n")
    };
    let scratch = Scratch::with(&[
        ("m.xqm", &module("string($part/@code)")),
        ("same.xqm", &module("1")),
        ("clock.xqm", &module("current-time()")),
        ("broken.xqm", &module("1 +")),
        (
            "user.xqm",
            "module namespace u = 'urn:u'; import module namespace m = 'urn:m';",
        ),
        (
            "key.toml",
            "[namespaces]\nm = 'urn:m'\n[[field]]\nname = 'key'\non = 'part'\ncompute = 'm:key(.)'\nunique = true",
        ),
        ("none.toml", ""),
        ("all.xml", &parts(1..4)),
    ]);
    scratch
        .run(&["module", "put", "user.xqm"])
        .exits(1)
        .says("XQST0059");
    scratch.output(&["module", "put", "user.xqm", "m.xqm"]);
    scratch.output(&[
        "load",
        "all.xml",
        "--split",
        "part",
        "--indexes",
        "key.toml",
    ]);
    assert_eq!(scratch.output(&["module", "list"]), "urn:m\nurn:u\n");
    for (file, cause) in [
        ("same.xqm", "is not unique"),
        ("clock.xqm", "depends on the clock"),
        ("broken.xqm", "line 2: XPST0003"),
        ("all.xml", "library module"),
    ] {
        scratch.run(&["module", "put", file]).exits(1).says(cause);
    }
    assert_eq!(
        scratch.output(&["module", "get", "urn:m"]),
        module("string($part/@code)")
    );
    scratch
        .run(&["module", "delete", "urn:m"])
        .exits(1)
        .says("the collection \"default\" needs it");
    scratch.output(&["index", "apply", "none.toml"]);
    scratch
        .run(&["module", "delete", "urn:m"])
        .exits(1)
        .says("urn:u imports it");
    scratch.output(&["module", "delete", "urn:u"]);
    scratch.output(&["module", "delete", "urn:m"]);
    scratch
        .run(&["query", "import module namespace m = 'urn:m'; 1"])
        .exits(1)
        .says("XQST0059");
}

#[test]
fn what_is_suggested_can_be_applied_and_is_then_used() {
    let remark = "long ".repeat(40);
    let bill = |day: usize| {
        format!(
            "<bill xmlns='urn:b' sent='12/{day}/2003'><sum>1.0{day},50</sum><remark>{day} {remark}</remark></bill>"
        )
    };
    let scratch = Scratch::with(&[(
        "all.xml",
        &format!("<all>{}</all>", (13..30).map(bill).collect::<String>()),
    )]);
    let slow = "declare default element namespace 'urn:b'; count(for $b in /bill where substring($b/remark, 1, 2) = '17' return 1)";
    let dated = "count(//*[string(current-date()) = string(@sent) || 'x'][@sent || string(current-date()) = ''])";
    scratch.output(&["load", "all.xml", "--split", "bill"]);
    scratch
        .run(&["query", slow, "--stats"])
        .says("\"documents_read\":17");
    let suggested = scratch
        .run(&["index", "suggest", slow, dated])
        .exits(0)
        .says("3 proposals")
        .stdout;
    scratch.write("suggested.toml", suggested);
    scratch.output(&["index", "apply", "suggested.toml"]);
    assert_eq!(
        scratch.answer("max(//@sent), max(//*:sum)"),
        "2003-12-29\n1029.5"
    );
    assert_eq!(
        scratch
            .run(&["query", slow, "--stats"])
            .says("\"documents_read\":0")
            .stdout,
        "1\n"
    );
    scratch
        .run(&["index", "suggest", slow])
        .exits(0)
        .says("0 proposals");
}

#[tokio::test]
async fn of_concurrent_writers_of_a_key_exactly_one_succeeds() {
    let scratch = Scratch::with(&[("unique.toml", UNIQUE)]);
    scratch.output(&["index", "apply", "unique.toml"]);
    let server = scratch.serve(&[]);
    let client = server.client().await;
    for code in 0..10 {
        let mut writers = JoinSet::new();
        for writer in 0..6 {
            let (mut client, uri) = (client.clone(), format!("{code}-{writer}"));
            writers.spawn(async move {
                client
                    .put(&uri, &format!("<part code='{code}'/>"))
                    .await
                    .map(|()| uri)
            });
        }
        let (stored, refused): (Vec<_>, Vec<_>) = writers
            .join_all()
            .await
            .into_iter()
            .partition(Result::is_ok);
        let [Ok(holder)] = stored.as_slice() else {
            panic!("{stored:?} and {refused:?}");
        };
        for status in refused.into_iter().filter_map(Result::err) {
            let message =
                format!("the unique key \"code\" has the value {code} already, in {holder}");
            assert_eq!(
                (status.code(), status.message()),
                (Code::AlreadyExists, message.as_str())
            );
        }
    }
}

#[tokio::test]
async fn queries_and_writes_see_one_specification_while_it_changes() {
    let records = numbered(30, |_| "<part><price>1.000</price></part>".to_owned());
    let scratch = Scratch::with(&[("all.xml", &format!("<all>{records}</all>"))]);
    scratch.output(&["load", "all.xml", "--split", "part"]);
    let server = scratch.serve(&[]);
    let (mut client, mut indexes) = (
        server.client().await,
        IndexServiceClient::new(server.channel().await),
    );
    let changing = tokio::spawn(async move {
        for round in 0..12 {
            let specification = format!(
                "{}{UNIQUE}",
                [GERMAN, "[limits]\nword-min = 2\n"][round % 2]
            );
            let request = ApplyIndexesRequest {
                specification,
                ..ApplyIndexesRequest::default()
            };
            let mut responses = indexes.apply_indexes(request).await.unwrap().into_inner();
            while responses.message().await.unwrap().is_some() {}
        }
    });
    let mut written = 0;
    while !changing.is_finished() {
        written += 1;
        client
            .put(&written.to_string(), &format!("<part code='{written}'/>"))
            .await
            .unwrap();
        let counts = client
            .items(query("count(//price[. = 1]), count(//price[. = 1000])"))
            .await
            .unwrap();
        assert!(counts == ["30", "0"] || counts == ["0", "30"], "{counts:?}");
    }
    changing.await.unwrap();
    assert_eq!(
        client
            .items(query("count(tk:key(/part, 'code'))"))
            .await
            .unwrap(),
        [written.to_string()]
    );
}

#[tokio::test]
async fn of_editors_that_expect_one_specification_exactly_one_replaces_it() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let indexes = IndexServiceClient::new(server.channel().await);
    let replace = |expected: &str, specification: String| {
        let mut indexes = indexes.clone();
        let request = ApplyIndexesRequest {
            specification: specification.clone(),
            expected_specification: Some(expected.to_owned()),
            ..ApplyIndexesRequest::default()
        };
        async move {
            let mut responses = indexes.apply_indexes(request).await?.into_inner();
            while responses.message().await?.is_some() {}
            Ok::<_, tonic::Status>(specification)
        }
    };
    let refusal = replace(GERMAN, UNIQUE.to_owned()).await.unwrap_err();
    assert_eq!(refusal.code(), Code::FailedPrecondition);
    assert_eq!(
        scratch.output(&["collections", "--server", &server.url]),
        ""
    );

    let mut in_force = String::new();
    for round in 0..4 {
        let edit = |editor| replace(&in_force, format!("# {round} {editor}\n{GERMAN}"));
        let outcomes = JoinSet::from_iter((0..5).map(edit)).join_all().await;
        let codes = outcomes.iter().filter_map(|it| it.as_ref().err());
        let codes: Vec<_> = codes.map(tonic::Status::code).collect();
        assert_eq!(codes, [Code::FailedPrecondition; 4], "{outcomes:?}");
        in_force = outcomes.into_iter().flatten().collect();
        let shown = scratch.output(&["index", "show", "--server", &server.url]);
        assert_eq!(shown, in_force);
    }
}

#[tokio::test]
async fn a_change_goes_on_after_a_crash() {
    let slow = UNIQUE.replace("'@code'", "'@code + sum((1 to 40000)[. mod 7 = 8])'");
    let scratch = Scratch::with(&[("all.xml", &parts(0..60))]);
    scratch.output(&["load", "all.xml", "--split", "part"]);
    let server = scratch.serve(&[]);
    let request = ApplyIndexesRequest {
        specification: slow.clone(),
        ..ApplyIndexesRequest::default()
    };
    let mut responses = IndexServiceClient::new(server.channel().await)
        .apply_indexes(request)
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        responses
            .message()
            .await
            .unwrap()
            .unwrap()
            .progress
            .unwrap()
            .stage,
        "building"
    );
    drop(server);

    let server = scratch.serve(&[]);
    let mut client = server.client().await;
    let in_force = async {
        while client
            .items(query("count(tk:key(/part, 'code'))"))
            .await
            .is_err()
        {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), in_force)
        .await
        .unwrap();
    assert_eq!(
        client
            .put("late", "<part code='59'/>")
            .await
            .unwrap_err()
            .code(),
        Code::AlreadyExists
    );
    assert_eq!(
        scratch.output(&["index", "show", "--server", &server.url]),
        slow
    );
}

#[test]
fn backups_tables_and_verify_heed_what_is_declared() {
    let module = "module namespace m = 'urn:m'; declare function m:net($p) { $p/price div 2 };";
    let others = "[namespaces]\nm = 'urn:m'\n[limits]\nword-min = 3\n\
        [[text]]\nmatch = 'price'\nindex = false\n\
        [[field]]\nname = 'net'\non = 'part'\ncompute = 'm:net(.)'\n";
    let original = Scratch::with(&[
        ("in/a.xml", "<part code='1'><price>1.234,50</price></part>"),
        ("in/b.xml", "<part code='2'><price>7,5</price></part>"),
        ("again.xml", "<part code='2'/>"),
        ("m.xqm", module),
        ("all.toml", &format!("{UNIQUE}{GERMAN}{others}")),
    ]);
    original.output(&["module", "put", "m.xqm"]);
    original.output(&["load", "in", "--indexes", "all.toml"]);
    original.output(&["verify"]);
    original.output(&["backup", "copy"]);
    original.output(&["restore", "copy", "--db", "new", "--shards", "3"]);
    for flags in [&[][..], &["--no-index"]] {
        let table = [
            "export",
            "-",
            "--format=csv",
            "--db=new",
            "--rows=/part[price > 7]",
            "--column=text=price",
            "--column=price=xs:double(price)",
            "--column=net=tk:key(., 'net')",
        ];
        assert_eq!(
            original.output(&[&table[..], flags].concat()),
            "text,price,net\n\"1.234,50\",1234.5,617.25\n\"7,5\",7.5,3.75\n"
        );
    }
    let whole = [
        "export",
        "-",
        "--format=csv",
        "--rows=/part",
        "--column=n=price",
        "--type=n=integer",
    ];
    original.run(&whole).exits(1).says("not a whole number");
    let again = original.run(&["load", "again.xml", "--db", "new"]);
    again.exits(1).says("the unique key \"code\"");
}

#[test]
fn a_deleted_document_does_not_keep_a_field_from_being_declared() {
    let long = format!("<part code='{}'/>", "1".repeat(2 << 20));
    let records = parts(0..9).replace("<all>", &format!("<all>{long}"));
    let compound = "[[field]]\nname = 'code'\non = 'part'\nparts = ['@code', 'name()']\n";
    let plain = "[[field]]\nname = 'code'\non = 'part'\ncompute = '@code'\n";
    for specification in [UNIQUE, plain, compound] {
        let scratch = Scratch::with(&[("p.xml", &records), ("i.toml", specification)]);
        scratch.output(&["load", "p.xml", "--split", "part", "--shards", "1"]);
        let refusal = scratch.run(&["index", "apply", "i.toml"]).exits(1);
        refusal.says("p.xml#1: a field's value");
        scratch.output(&["delete", "p.xml#1"]);
        scratch.output(&["index", "apply", "i.toml"]);
        let lookup = ["query", "--stats", "count(/part[tk:key(., 'code') = 7])"];
        if specification == UNIQUE {
            scratch.run(&lookup).exits(0).says("\"documents_read\":0");
            scratch.write("q.xml", "<part code='7'/>");
            scratch.run(&["load", "q.xml"]).exits(1).says("in p.xml#9");
        }
        scratch.output(&["verify"]);
    }
}

#[test]
fn a_first_lookup_by_a_field_or_a_conversion_reads_a_small_part_of_its_column() {
    let specification = format!("{UNIQUE}\n{GERMAN}");
    let scratch = Scratch::with(&[("i.toml", &specification)]);
    for file in 0..3 {
        let records = numbered(10_000, |number| {
            let code = (file * 10_000 + number) * 7919 % 30_011;
            format!("<part code='{code}'><price>{code},50</price></part>")
        });
        let file = format!("{file}.xml");
        scratch.write(&file, format!("<all>{records}</all>"));
        scratch.output(&["load", &file, "--split", "part", "--indexes", "i.toml"]);
    }
    scratch.output(&["compact"]);
    let index_bytes = |query: &str, answer: &str| {
        let run = scratch.run(&["query", "--stats", query]).exits(0);
        assert_eq!(run.stdout.trim(), answer, "{query}");
        let stats: serde_json::Value = serde_json::from_str(&run.stderr).unwrap();
        stats["index_bytes_read"].as_u64().unwrap()
    };
    let scan = index_bytes("count(/part[ends-with(price, '7919,50')])", "3");
    for (lookup, answer) in [
        ("count(/part[tk:key(., 'code') = 7919])", "1"),
        ("count(/part[price = 7919.5])", "1"),
        ("count(/part[price < 3])", "3"),
    ] {
        let bytes = index_bytes(lookup, answer);
        assert!(
            bytes * 2 < scan,
            "{lookup} read {bytes} bytes, a scan {scan}"
        );
    }
    scratch.output(&["verify"]);
}
