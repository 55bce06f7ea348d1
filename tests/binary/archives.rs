//! Archives and compressed files: whole, with stray files, truncated, and hostile.

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::harness::{Run, Scratch, gzip, numbered};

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

/// As `zstd --long=31` writes to a pipe: the frame's header asks for a window of 2 GiB.
fn long_window(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 0).unwrap();
    encoder.write_all(bytes).unwrap();
    let mut frame = encoder.finish().unwrap();
    assert_eq!(frame[4] & 0x20, 0, "the frame describes no window");
    frame[5] = (31 - 10) << 3;
    frame
}

#[test]
fn padding_and_long_windows_are_read_on_every_way_in() {
    let packers = [long_window, |bytes: &[u8]| gzip(bytes)];
    let (start, end) = (format!("<a>{}", "<b/>".repeat(50_000)), "</a>");
    for (pack, zeros) in packers.into_iter().flat_map(|it| [(it, 1), (it, 20_000)]) {
        let padded = |bytes: &[u8]| [pack(bytes), vec![0; zeros]].concat();
        let document = [padded(start.as_bytes()), padded(end.as_bytes())].concat();
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        let options = SimpleFileOptions::default();
        zip.start_file("member.xml.gz", options).unwrap();
        zip.write_all(&document).unwrap();
        let scratch = Scratch::new();
        scratch.write("in.zip", zip.finish().unwrap().into_inner());
        scratch.write("in.tgz", padded(&tar()));
        scratch.write("in.xml.gz", &document);
        let load = ["load", "in.zip", "in.tgz", "in.xml.gz", "-"];
        Run::of(&mut scratch.command(&load), &document).exits(0);
        assert_eq!(scratch.answer("count(/*), count(//b)"), "6\n150000");
        let counts = "count(//b), count(doc('in.xml.gz')//b)";
        let mut query = scratch.command(&["query", counts, "--input", "-"]);
        let printed = Run::of(&mut query, &document).exits(0).stdout;
        assert_eq!(printed, "50000\n50000\n");

        scratch.write("more.xml", [&document[..], b"more than zeros"].concat());
        let refused = scratch.run(&["load", "more.xml"]).exits(1);
        refused.says("cannot unpack it").says("Stored 0 documents");
    }
}

#[test]
fn truncation_is_reported() {
    let long = gzip(format!(
        "<a>{}</a>",
        numbered(5000, |n| format!("<b>{n}</b>"))
    ));
    let whole = gzip("<a/>");
    let frame = long_window(b"<a/>");
    let cases: [(&str, &[u8], &str); 7] = [
        ("a.xml.zst", &frame[..frame.len() - 1], "0 documents"),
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
