//! The database's folder: who may open it, and which folders are left alone.

use std::fs;

use crate::harness::Scratch;

#[test]
fn a_second_process_is_told_who_holds_the_database() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    let server = scratch.serve(&[]);
    let holder = format!("process {} (tamarack serve)", server.child.id());
    scratch
        .run(&["load", "a.xml"])
        .exits(1)
        .says(&holder)
        .says(&server.url);
    drop(server);
    scratch.run(&["load", "a.xml"]).exits(0);
}

#[test]
fn a_folder_with_other_files_is_not_written_into() {
    let scratch = Scratch::with(&[("db/letter.xml", "<a/>")]);
    for arguments in [&["load", "db"][..], &["list"], &["serve", "--listen", "0"]] {
        scratch.run(arguments).exits(1).says("not a database");
    }
    scratch
        .run(&["load", "db", "--db", "db/letter.xml"])
        .exits(1)
        .says("not a database");
    assert_eq!(fs::read_dir(scratch.path("db")).unwrap().count(), 1);
}

#[test]
fn only_a_write_creates_a_database() {
    let scratch = Scratch::new();
    for arguments in [
        &["list"][..],
        &["query", "1"],
        &["get", "a"],
        &["delete", "a"],
        &["status"],
    ] {
        scratch.run(arguments).exits(1).says("no database");
    }
    scratch
        .run(&["load", "absent.xml"])
        .exits(1)
        .says("absent.xml");
    assert!(!scratch.path("db").exists());
}

#[test]
fn an_unknown_format_is_refused() {
    let scratch = Scratch::with(&[("db/tamarack.format", "99\n"), ("a.xml", "<a/>")]);
    scratch
        .run(&["load", "a.xml"])
        .exits(1)
        .says("format version \"99\"");
    assert_eq!(fs::read_dir(scratch.path("db")).unwrap().count(), 1);
}
