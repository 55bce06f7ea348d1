//! Inputs that are cut into records.

use std::sync::Arc;

use tamarack_document::reader::{Flow, Mode, Options, Reader, Summary, XmlError};
use tamarack_document::{Table, Tree};

use crate::{in_mode, written};

fn split(input: &str, name: &str, flow: Flow) -> (Vec<String>, Result<Summary, XmlError>) {
    let options = Options {
        split: Some(name.parse().unwrap()),
        ..in_mode(Mode::Forgiving)
    };
    let mut records = Vec::new();
    let outcome = Reader::new().read(input.as_bytes(), &options, |builder| {
        let names = Arc::new(builder.names().names().to_vec());
        let table = Arc::new(Table {
            rows: builder.rows().clone(),
            names,
        });
        records.push(written(
            &Tree::constructed(table, None, None).node(0).unwrap(),
        ));
        flow
    });
    (records, outcome)
}

#[test]
fn outermost_elements_become_documents() {
    let mixed = "<all xmlns:p='u'><r/><p:r/><r xmlns='u'/></all>";
    let cases: [(&str, &str, &[&str]); 7] = [
        (
            "<all>x<!--y--><g><r>1<r>2</r></r></g><r a='3'/></all>",
            "r",
            &["<r>1<r>2</r></r>", "<r a=\"3\"/>"],
        ),
        (mixed, "p:r", &["<p:r xmlns:p=\"u\"/>"]),
        (mixed, "Q{}r", &["<r xmlns:p=\"u\"/>"]),
        (
            mixed,
            "Q{u}r",
            &["<p:r xmlns:p=\"u\"/>", "<r xmlns:p=\"u\" xmlns=\"u\"/>"],
        ),
        (
            "<all xmlns='u' xmlns:p='v'><r xmlns='' xmlns:p='w'/></all>",
            "r",
            &["<r xmlns:p=\"w\"/>"],
        ),
        (
            "<!DOCTYPE all [<!ENTITY e '<r>1</r><r/>'>]><all>&e;</all>",
            "r",
            &["<r>1</r>", "<r/>"],
        ),
        (
            "<r>1</r>\n<r/>\u{FEFF}<?xml version='1.0'?><!DOCTYPE r [<!ENTITY e '3'>]><r>&e;</r>\n<?xml version='1.0'?><r/>",
            "r",
            &["<r>1</r>", "<r/>", "<r>3</r>", "<r/>"],
        ),
    ];
    for (input, name, expected) in cases {
        for flow in [Flow::Continue, Flow::ForgetNames] {
            let (records, outcome) = split(input, name, flow);
            assert_eq!(records, expected, "{input}");
            assert_eq!(outcome.unwrap().documents, expected.len() as u64);
        }
    }
}

#[test]
fn records_before_an_error_are_emitted() {
    let (records, outcome) = split("<all><r>1</r>\n<r>\u{2}</r></all>", "r", Flow::Continue);
    assert_eq!(records, ["<r>1</r>"]);
    assert_eq!(outcome.unwrap_err().line, 2);
}

#[test]
fn a_name_that_matches_nothing_yields_the_frequent_ones() {
    let (_, outcome) = split("<all><item/><item/></all>", "Item", Flow::Continue);
    assert_eq!(
        outcome.unwrap().frequent_names,
        [("item".to_owned(), 2), ("all".to_owned(), 1)]
    );
}

#[test]
fn a_reader_can_be_reused_after_an_error() {
    let mut reader = Reader::new();
    let mut read =
        |input: &str| reader.read(input.as_bytes(), &Options::default(), |_| Flow::Continue);
    read("<!DOCTYPE a [<!ENTITY e ''>]><p:a xmlns:p='u'><b>").unwrap_err();
    assert!(read("<p:a/>").unwrap_err().cause.contains("prefix 'p'"));
    assert!(
        read("<a>&e;</a>")
            .unwrap_err()
            .cause
            .contains("&e; is not declared")
    );
    assert_eq!(read("<a/>").unwrap().documents, 1);
}
