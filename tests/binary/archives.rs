//! Archives and compressed files: whole, littered, cut short, and hostile.

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::harness::{Scratch, gzip, numbered};

const MEMBERS: [(&str, &str); 5] = [
    ("z.xml", "<z/>"),
    ("folder/é.xml", "<e/>"),
    ("__MACOSX/folder/._é.xml", "litter"),
    ("readme.txt", "words"),
    ("a.xml", "<a/>"),
];

fn zip() -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    writer
        .add_directory("folder", SimpleFileOptions::default())
        .unwrap();
    for (path, content) in MEMBERS {
        writer
            .start_file(path, SimpleFileOptions::default())
            .unwrap();
        writer.write_all(content.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn tar() -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (path, content) in MEMBERS {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        builder
            .append_data(&mut header, path, content.as_bytes())
            .unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn an_archive_loads_like_a_folder() {
    let zstandard = zstd::encode_all(&tar()[..], 0).unwrap();
    for (name, bytes) in [
        ("a.ZIP", zip()),
        ("a.tar", tar()),
        ("a.tgz", gzip(tar())),
        ("a.tar.zst", zstandard),
    ] {
        let scratch = Scratch::new();
        scratch.write(name, bytes);
        scratch
            .run(&["load", name])
            .exits(0)
            .says("2 files passed over");
        assert_eq!(scratch.uris(), ["a.xml", "folder/é.xml", "z.xml"]);
    }
}

#[test]
fn an_archive_in_a_folder_is_taken_when_it_is_included() {
    let scratch = Scratch::new();
    scratch.write("in/old.zip", zip());
    scratch
        .run(&["load", "in"])
        .exits(1)
        .says("1 file passed over");
    scratch.run(&["load", "in", "--include", "*.zip"]).exits(0);
    assert_eq!(
        scratch.uris(),
        ["old.zip/a.xml", "old.zip/folder/é.xml", "old.zip/z.xml"]
    );
}

#[test]
fn truncation_is_reported() {
    let long = gzip(format!(
        "<a>{}</a>",
        numbered(5000, |n| format!("<b>{n}</b>"))
    ));
    let whole = gzip("<a/>");
    let cases: [(&str, &[u8], &str); 6] = [
        ("a.zip", &zip()[..200], "0 documents"),
        ("in-member.tar", &tar()[..1024 + 514], "1 document "),
        ("in-header.tar", &tar()[..1024 + 100], "1 document "),
        ("between-members.tar", &tar()[..2048], "2 documents"),
        ("a.xml.gz", &long[..long.len() / 2], "0 documents"),
        (
            "no-checksum.xml.gz",
            &whole[..whole.len() - 4],
            "0 documents",
        ),
    ];
    let scratch = Scratch::new();
    for (name, bytes, stored) in cases {
        scratch.write(name, bytes);
        scratch
            .run(&["load", name])
            .exits(1)
            .says(name)
            .says("truncated")
            .says(stored);
    }
}

#[test]
fn a_compression_bomb_is_refused() {
    let scratch = Scratch::new();
    let megabyte = zstd::encode_all("<b/>".repeat(1 << 18).as_bytes(), 0).unwrap();
    for name in ["bomb.tar.zst", "bomb.xml.zst"] {
        scratch.write(name, megabyte.repeat(100_000));
        let refused = scratch.run(&["load", name, "--split", "b"]).exits(1);
        refused
            .says("limit on compression ratio")
            .says("Stored 0 documents");
    }
}
