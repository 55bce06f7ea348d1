//! Writing each path's value dictionary and range index.

use tamarack_document::{Kind, Rows};

use super::BuildSettings;
use super::interner::{Interner, TermListsBuilder};
use super::paths::{NodesByPath, prefetched};
use super::workers::Workers;
use crate::dictionary::{DictionaryWriter, Terms};
use crate::ranges::Ranges;
use crate::record_key::{DictionaryId, RecordKey, Records};
use crate::summary::{PathId, ROOT, ValueInfo};
use crate::values::{UNKNOWN, long_term};

/// How many of an element's descendants are looked at to gather its value. Without a limit, deep
/// trees with little text would cost their depth squared.
const MOST_NODES_GATHERED: u32 = 64;

pub fn write(
    rows: &Rows,
    uris: &Terms,
    paths: &NodesByPath,
    settings: BuildSettings,
    workers: Workers,
) -> (Vec<ValueInfo>, Records) {
    let written = workers.map(paths.summary.len(), |path| {
        let mut records = Records::new();
        if is_only_child(paths, path) {
            return (ValueInfo::default(), records);
        }
        let mut interner = Interner::default();
        let mut scratch = Vec::new();
        let mut term_of_row = Vec::with_capacity(paths.nodes(path).len());
        for (row, node) in prefetched(rows, paths.nodes(path)).enumerate() {
            term_of_row.push(match path {
                ROOT => interner.intern(uris.get(row)),
                _ => intern_value(
                    rows,
                    node,
                    paths.limits.longest_value,
                    &mut interner,
                    &mut scratch,
                ),
            });
        }
        let info = write_dictionary(path, &interner, &term_of_row, settings, &mut records);
        (info, records)
    });
    let infos = written.iter().map(|(info, _)| *info).collect();
    (
        infos,
        written
            .into_iter()
            .flat_map(|(_, records)| records)
            .collect(),
    )
}

/// Whether a path is that of text which is always the whole content of its parent.
fn is_only_child(paths: &NodesByPath, path: PathId) -> bool {
    let summary = &paths.summary;
    let info = summary.path(path);
    info.kind == Kind::Text
        && info.parent != ROOT
        && summary.anchor(path) != path
        && summary
            .children(info.parent)
            .all(|sibling| summary.path(sibling).kind != Kind::Element)
}

#[inline]
fn intern_value(
    rows: &Rows,
    node: u32,
    longest: usize,
    interner: &mut Interner,
    scratch: &mut Vec<u8>,
) -> u32 {
    let holder = match rows.row(node).size() {
        1 => node,
        2 if rows.row(node + 1).kind() == Kind::Text => node + 1,
        _ => return interner.intern(gathered_term(rows, node, longest, scratch)),
    };
    let onwards = rows.text_of(holder..rows.len()).as_bytes();
    match rows.value(holder).len() {
        len if len <= longest => interner.intern_start(onwards, len),
        _ => interner.intern(&long_term(onwards)),
    }
}

#[inline(never)]
fn gathered_term<'term>(
    rows: &Rows,
    node: u32,
    longest: usize,
    scratch: &'term mut Vec<u8>,
) -> &'term [u8] {
    let row = rows.row(node);
    scratch.clear();
    let mut looked_at = 0;
    for descendant in node + 1..node + row.size() {
        let below = rows.row(descendant);
        if below.kind() == Kind::Text {
            let text = rows.value(descendant).as_bytes();
            scratch.extend_from_slice(&text[..text.len().min(longest + 1)]);
            if scratch.len() > longest {
                let term = long_term(scratch);
                scratch.clear();
                scratch.extend_from_slice(&term);
                break;
            }
        }
        let is_own_attribute = below.kind().is_attribute_or_namespace()
            && descendant - below.parent_distance() == node;
        looked_at += u32::from(!is_own_attribute);
        if looked_at > MOST_NODES_GATHERED {
            return UNKNOWN;
        }
    }
    scratch
}

fn write_dictionary(
    path: PathId,
    interner: &Interner,
    term_of_row: &[u32],
    settings: BuildSettings,
    records: &mut Records,
) -> ValueInfo {
    let mut lists = TermListsBuilder::for_terms(interner.terms.len(), term_of_row);
    for (row, &term) in (0..).zip(term_of_row) {
        lists.push(term, row);
    }
    let mut writer =
        DictionaryWriter::new(DictionaryId::Values(path), settings.page_bytes, records);
    let mut ranges = Ranges::default();
    let mut has_unknown = false;
    for (ordinal, id) in (0..).zip(interner.sorted()) {
        let term = interner.terms.get(id as usize);
        writer.push(term, lists.get(id));
        if path != ROOT {
            ranges.add(term, ordinal);
        }
        has_unknown = term == UNKNOWN;
    }
    let info = ValueInfo {
        pages: writer.finish(),
        terms: interner.terms.len() as u32,
        has_ranges: !ranges.is_empty(),
        has_unknown,
    };
    if info.has_ranges {
        records.push((RecordKey::Ranges(path), ranges.encode()));
    }
    info
}
