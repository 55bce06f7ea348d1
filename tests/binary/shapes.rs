//! Documents of odd shapes are stored, indexed, queried and given back.

use crate::harness::{Scratch, numbered};

#[track_caller]
fn check(document: &str, query: &str, answer: usize) {
    let scratch = Scratch::with(&[("a.xml", document)]);
    scratch.run(&["load", "a.xml"]).exits(0);
    assert!(
        scratch.output(&["get", "a.xml"]).trim_end() == document,
        "the document changed"
    );
    assert_eq!(scratch.answer(query), answer.to_string());
}

#[test]
fn deep_nesting() {
    let document = format!("{}<b>x</b>{}", "<a>".repeat(10_000), "</a>".repeat(10_000));
    check(
        &document,
        "count(//b[. = 'x']/ancestor::a) + count(//a[b])",
        10_001,
    );
}

#[test]
fn many_siblings() {
    let document = format!("<a>{}</a>", numbered(50_000, |n| format!("<b>{n}</b>")));
    check(&document, "count(/a/b[. = 49990]/following-sibling::b)", 9);
}

#[test]
fn many_attributes() {
    let document = format!("<a{}/>", numbered(20_000, |n| format!(" n{n}=\"{n}\"")));
    check(
        &document,
        "count(/a/@*) + count(/a[@n19999 = 19999])",
        20_001,
    );
}

#[test]
fn many_names_and_paths() {
    let document = format!(
        "<a>{}</a>",
        numbered(20_000, |n| format!("<n{n}><b/></n{n}>"))
    );
    check(&document, "count(//b) + count(//n19999)", 20_001);
}

#[test]
fn many_namespaces() {
    let declarations = numbered(20_000, |n| format!(" xmlns:p{n}=\"u{n}\""));
    let document = format!(
        "<a{declarations}>{}</a>",
        numbered(20_000, |n| format!("<p{n}:b/>"))
    );
    check(&document, "count(//*:b) + count(//Q{u7}b)", 20_001);
}

#[test]
fn one_long_name() {
    let name = "n".repeat(70_000);
    let scratch = Scratch::with(&[("a.xml", &format!("<{name}>1</{name}>"))]);
    scratch.output(&["load", "a.xml"]);
    for command in [&["paths"][..], &["index", "show", "--stats"]] {
        assert!(scratch.output(command).contains(&name), "{command:?}");
    }
}

#[test]
fn one_long_text() {
    let document = format!("<a>{}end</a>", "wörd ".repeat(900_000));
    check(
        &document,
        "string-length(/a[. contains text 'end'])",
        4_500_003,
    );
}
