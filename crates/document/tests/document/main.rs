//! The crate's tests from outside, as one binary.

mod damage;
mod encodings;
mod limits;
mod pieces;
mod reading;
mod round_trip;
mod splitting;

use std::io::BufRead;

use tamarack_document::Node;
use tamarack_document::reader::{Mode, Options, read_tree};
use tamarack_document::writer::write_node;

fn written(node: &Node) -> String {
    let mut text = String::new();
    write_node(node, &mut text).unwrap();
    text
}

/// The input as the writer gives it back, or the error's message.
fn reread(input: impl BufRead, options: &Options) -> Result<String, String> {
    let tree = read_tree(input, options, None, None);
    tree.map(|node| written(&node))
        .map_err(|error| error.to_string())
}

fn in_mode(mode: Mode) -> Options {
    Options {
        mode,
        ..Options::default()
    }
}

#[track_caller]
fn assert_refused(result: Result<impl std::fmt::Debug, String>, expected: &str) {
    match result {
        Err(message) if message.contains(expected) => {}
        other => panic!("expected a refusal with {expected:?}, got {other:?}"),
    }
}
