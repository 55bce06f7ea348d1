//! Writing each path's value dictionary and range index.

use tamarack_document::{Kind, Rows};

use super::Settings;
use super::interner::{Interner, Lists};
use super::paths::Paths;
use crate::dictionary::{DictionaryWriter, Terms};
use crate::key::{DictionaryId, Key, Records};
use crate::ranges::Ranges;
use crate::summary::{PathId, ROOT, ValueInfo};
use crate::values::{LONGEST_VALUE, UNKNOWN, long_term};

/// How many of an element's descendants are looked at to gather its value. Without a limit, deep
/// trees with little text would cost their depth squared.
const MOST_NODES_GATHERED: u32 = 64;

pub fn write(
    rows: &Rows,
    uris: &Terms,
    paths: &Paths,
    settings: Settings,
    records: &mut Records,
) -> Vec<ValueInfo> {
    let mut infos = Vec::new();
    let mut scratch = Vec::new();
    let mut term_of_row = Vec::new();
    for path in 0..paths.summary.len() {
        if is_only_child(paths, path) {
            infos.push(ValueInfo::default());
            continue;
        }
        let mut interner = Interner::default();
        term_of_row.clear();
        term_of_row.extend(paths.nodes(path).iter().enumerate().map(|(row, &node)| {
            interner.intern(match path {
                ROOT => uris.get(row),
                _ => term_of(rows, node, &mut scratch),
            })
        }));
        infos.push(write_dictionary(
            path,
            &interner,
            &term_of_row,
            settings,
            records,
        ));
    }
    infos
}

/// Whether a path is that of text which is always the whole content of its parent.
fn is_only_child(paths: &Paths, path: PathId) -> bool {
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
fn term_of<'term>(rows: &'term Rows, node: u32, scratch: &'term mut Vec<u8>) -> &'term [u8] {
    let row = rows.row(node);
    scratch.clear();
    if row.kind() != Kind::Element {
        return shortened(rows.value(node).as_bytes(), scratch);
    }
    if row.size() == 2 && rows.row(node + 1).kind() == Kind::Text {
        return shortened(rows.value(node + 1).as_bytes(), scratch);
    }
    let mut looked_at = 0;
    for descendant in node + 1..node + row.size() {
        let below = rows.row(descendant);
        if below.kind() == Kind::Text {
            let text = rows.value(descendant).as_bytes();
            scratch.extend_from_slice(&text[..text.len().min(LONGEST_VALUE + 1)]);
            if scratch.len() > LONGEST_VALUE {
                let term = long_term(scratch);
                scratch.clear();
                scratch.extend_from_slice(&term);
                break;
            }
        }
        let is_own_attribute =
            below.kind().is_property() && descendant - below.parent_distance() == node;
        looked_at += u32::from(!is_own_attribute);
        if looked_at > MOST_NODES_GATHERED {
            return UNKNOWN;
        }
    }
    scratch
}

#[inline]
fn shortened<'term>(value: &'term [u8], scratch: &'term mut Vec<u8>) -> &'term [u8] {
    if value.len() <= LONGEST_VALUE {
        return value;
    }
    scratch.extend_from_slice(&long_term(value));
    scratch
}

fn write_dictionary(
    path: PathId,
    interner: &Interner,
    term_of_row: &[u32],
    settings: Settings,
    records: &mut Records,
) -> ValueInfo {
    let mut lists = Lists::for_terms(interner.terms.len(), term_of_row);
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
        records.push((Key::Ranges(path), ranges.encode()));
    }
    info
}
