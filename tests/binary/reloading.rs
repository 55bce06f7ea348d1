//! Loading a file again leaves only its new documents, whatever form the earlier ones had.

use crate::harness::{Scratch, numbered};

fn records(count: usize) -> String {
    format!("<all>{}</all>", numbered(count, |n| format!("<r>{n}</r>")))
}

fn sorted_uris(scratch: &Scratch) -> String {
    scratch.answer("string-join(sort(uri-collection()), ' ')")
}

#[test]
fn records_go_however_they_were_stored() {
    let (split, whole) = (&["--split", "r"][..], &[][..]);
    let others = "f.xml#0 f.xml#04 f.xml#4a f.xml#notes f.xml2#1";
    let scratch = Scratch::new();
    for (count, flags, expected) in [
        (2, split, "f.xml#1 f.xml#2"),
        (2, whole, "f.xml"),
        (5, split, "f.xml#1 f.xml#2 f.xml#3 f.xml#4 f.xml#5"),
        (1, split, "f.xml#1"),
    ] {
        // As `dump` writes them, or as a client puts them after an edit.
        for uri in others.split(' ').chain(["f.xml#4", "f.xml#77"]) {
            scratch.write(&format!("dumped/{uri}"), "<edited/>");
        }
        scratch.output(&["load", "dumped", "--include", "*"]);
        scratch.write("f.xml", records(count));
        scratch.output(&[&["load", "f.xml"], flags].concat());
        let mut expected: Vec<&str> = expected.split(' ').chain(others.split(' ')).collect();
        expected.sort_unstable();
        assert_eq!(sorted_uris(&scratch), expected.join(" "));
        assert_eq!(scratch.answer("count(//r)"), count.to_string());
    }
}

#[test]
fn a_file_takes_its_unique_keys_along_and_removes_nothing_if_it_is_refused() {
    let unique = "[[field]]\nname = 'n'\non = 'r'\ncompute = '.'\nunique = true\n";
    let scratch = Scratch::with(&[("i.toml", unique), ("other.xml", "<r>3</r>")]);
    scratch.write("f.xml", records(2));
    scratch.output(&["load", "f.xml", "other.xml", "--indexes", "i.toml"]);
    let split = ["load", "f.xml", "--split", "r"];
    scratch.run(&split).exits(1).says("delete that document");
    assert_eq!(sorted_uris(&scratch), "f.xml other.xml");
    scratch.output(&["delete", "f.xml"]);
    scratch.output(&split);
    assert_eq!(sorted_uris(&scratch), "f.xml#1 f.xml#2 other.xml");
    for refused in [records(4), "<all><r>".to_owned()] {
        scratch.write("f.xml", refused);
        scratch.run(&["load", "f.xml"]).exits(1);
        assert_eq!(sorted_uris(&scratch), "f.xml#1 f.xml#2 other.xml");
    }
    scratch.write("f.xml", records(3));
    scratch.output(&["load", "f.xml"]);
    assert_eq!(sorted_uris(&scratch), "f.xml other.xml");
}

#[test]
fn a_bad_file_that_is_named_as_a_record_keeps_its_stored_version() {
    let scratch = Scratch::with(&[("in/f.xml", "<a/>"), ("in/f.xml#4", "<b/>")]);
    let load = ["load", "in", "--include", "*"];
    scratch.output(&load);
    scratch.write("in/f.xml#4", "<b>");
    scratch.run(&load).exits(1);
    assert_eq!(sorted_uris(&scratch), "f.xml f.xml#4");
}
