//! Runs the scripts that need declared indexes or documents of their own, each in a new database.
//! They have the cases of [`crate::scripts`], and between those, lines that change the database:
//!
//! ```text
//! = URI XML      stores a document; a ␣ in the URI is a space
//! & TEXT         stores a module
//! | TOML         with the lines like it that follow, applies a specification
//! ```

use tamarack_node::Settings;
use tamarack_proto::v1::FilePiece;

use crate::database::Database;
use crate::scripts::{cases, faults};

pub const SCRIPTS: [&str; 8] = [
    include_str!("declared/typed_ranges.txt"),
    include_str!("declared/conversions.txt"),
    include_str!("declared/text.txt"),
    include_str!("declared/paths_and_parts.txt"),
    include_str!("declared/computed.txt"),
    include_str!("declared/links.txt"),
    include_str!("declared/uris.txt"),
    include_str!("declared/ids.txt"),
];

fn run(script: &'static str, shards: u32, settings: Settings) -> Vec<String> {
    let (database, mut found) = (Database::empty(settings), Vec::new());
    let cases = cases(&[script]);
    for run in cases.chunk_by(|(one, _), (next, _)| one.starts_with('|') && next.starts_with('|')) {
        match run[0].0.split_at(1) {
            ("|", _) => database.apply(
                run.iter()
                    .map(|(line, _)| format!("{}\n", &line[1..]))
                    .collect(),
            ),
            ("&", text) => database.put_module(text),
            ("=", document) => {
                let (uri, xml) = document.trim().split_once(' ').unwrap();
                let piece = FilePiece {
                    uri: uri.replace('␣', " "),
                    data: xml.to_owned().into(),
                    last: true,
                    ..FilePiece::default()
                };
                database.add(vec![piece], "", shards);
            }
            _ => found.extend(faults(&database, &run[0])),
        }
    }
    found
}

#[test]
fn cases_hold_on_one_shard() {
    let faults = SCRIPTS
        .map(|script| run(script, 1, Settings::default()))
        .concat();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn cases_hold_on_several_shards_with_tiny_fragments() {
    let settings = Settings {
        segments: crate::database::TINY_BLOCKS,
        ..Settings::default()
    };
    let faults = SCRIPTS.map(|script| run(script, 3, settings)).concat();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
