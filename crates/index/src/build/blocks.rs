//! Cutting a segment's nodes into blocks. Small documents share a block and are never cut. A large
//! one has blocks to itself, which are its fragments.

use std::ops::Range;

use tamarack_document::{Kind, Rows, encoding};

use super::BuildSettings;
use super::workers::Workers;
use crate::documents::Documents;
use crate::record_key::{RecordKey, Records};

/// About what a row takes when encoded, beside its value.
const ROW_BYTES: usize = 3;

fn encoded_bytes(rows: &Rows, run: Range<u32>) -> usize {
    run.len() * ROW_BYTES + rows.text_of(run).len()
}

/// The first node of each block.
pub fn starts(rows: &Rows, documents: &Documents, settings: BuildSettings) -> Vec<u32> {
    let bytes = |run| encoded_bytes(rows, run);
    let target = settings.fragment_bytes;
    let mut starts = vec![0];
    let mut start = 0;
    let mut previous_was_large = false;
    for document in 0..documents.len() {
        let nodes = documents.nodes(document);
        let is_large = bytes(nodes.clone()) > 2 * target;
        let is_full = is_large || previous_was_large || bytes(start..nodes.start) >= target;
        if is_full && nodes.start > start {
            start = nodes.start;
            starts.push(start);
        }
        previous_was_large = is_large;
        if !is_large {
            continue;
        }
        for node in nodes {
            // Blocks start at elements, or at other children where there is no element, as in a
            // long run of comments.
            let limit = match rows.row(node).kind() {
                Kind::Element => target,
                Kind::Comment | Kind::ProcessingInstruction => 2 * target,
                _ => continue,
            };
            if bytes(start..node) >= limit {
                start = node;
                starts.push(start);
            }
        }
    }
    starts
}

pub fn write(rows: &Rows, starts: &[u32], workers: Workers) -> Records {
    workers.map(starts.len() as u32, |block| {
        let end = starts.get(block as usize + 1).copied();
        let run = starts[block as usize]..end.unwrap_or(rows.len());
        let mut record = Vec::with_capacity(encoded_bytes(rows, run.clone()) + run.len());
        encoding::encode_rows(rows, run, |name| name, &mut record);
        (RecordKey::Block(block), record)
    })
}
