//! Extreme documents are read, and one that exceeds a limit is refused with the limit's name.

use tamarack_document::reader::{Flow, Limits, Options, Reader};

use crate::{assert_refused, reread};

fn numbered(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

#[test]
fn extreme_documents_round_trip() {
    let count = 70_000;
    let entity_chain = numbered(count, |n| format!("<!ENTITY e{n} '&e{};'>", n + 1));
    let chained =
        format!("<!DOCTYPE a [{entity_chain}<!ENTITY e{count} 'x'>]><a b='&e0;'>&e0;</a>");
    let chained = reread(chained.as_bytes(), &Options::default());
    assert_eq!(chained.as_deref(), Ok("<a b=\"x\">x</a>"));
    for input in [
        format!("{}x{}", "<a>".repeat(count), "</a>".repeat(count)),
        format!("<a>{}</a>", numbered(count, |n| format!("<n{n}/>"))),
        format!("<a{}/>", numbered(count, |n| format!(" n{n}=\"\""))),
        format!(
            "<a{}{}/>",
            numbered(count, |n| format!(" xmlns:p{n}=\"u{n}\"")),
            numbered(count, |n| format!(" p{n}:b=\"\""))
        ),
        format!("<a b=\"{0}\"><!--{0}-->{0}</a>", "long]".repeat(count)),
    ] {
        assert!(reread(input.as_bytes(), &Options::default()) == Ok(input));
    }
}

#[test]
fn limits_are_named() {
    let limits = Limits {
        document_bytes: 100_000,
        memory_bytes: 600_000,
        depth: 3,
        entity_bytes: 1000,
        ..Limits::default()
    };
    let options = Options {
        limits,
        ..Options::default()
    };
    let doubling = numbered(60, |n| format!("<!ENTITY e{n} '&e{0};&e{0};'>", n + 1));
    let bomb = format!("<!DOCTYPE a [{doubling}<!ENTITY e60 ''>]>");
    let default = format!("<!DOCTYPE a [<!ATTLIST b c CDATA '{}'>]>", "x".repeat(500));
    for (input, expected) in [
        (
            "<a><a><a><a/></a></a></a>".to_owned(),
            "limit on depth (3 levels)",
        ),
        (format!("{bomb}<a>&e0;</a>"), "limit on entity expansion"),
        (format!("{bomb}<a b='&e0;'/>"), "limit on entity expansion"),
        (
            format!("{default}<a>{}</a>", "<b/>".repeat(100)),
            "limit on entity expansion",
        ),
        (
            format!("<a>{}</a>", "x".repeat(100_000)),
            "limit on document size (100000 bytes); --split",
        ),
        (
            format!("<a><!--{}", "x".repeat(500_000)),
            "limit on document size",
        ),
        (
            format!("<a>{}</a>", "<b/>x".repeat(19_900)),
            "MiB of memory that there are for that",
        ),
    ] {
        assert_refused(reread(input.as_bytes(), &options), expected);
    }
}

#[test]
fn the_limit_on_size_is_for_each_record() {
    let limits = Limits {
        document_bytes: 100,
        ..Limits::default()
    };
    let options = Options {
        limits,
        split: "r".parse().ok(),
        ..Options::default()
    };
    let input = format!("<all>{}</all>", "<r>text</r><other/>".repeat(20_000));
    let summary = Reader::new().read(input.as_bytes(), &options, |_| Flow::Continue);
    assert_eq!(summary.unwrap().documents, 20_000);
}
