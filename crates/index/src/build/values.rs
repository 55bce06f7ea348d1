//! Writing a path's value dictionary, range index and column.

use tamarack_document::{Kind, ReadError, Rows};

use super::paths::{NodesByPath, prefetched};
use super::term_lists::TermListsBuilder;
use crate::column::{BlockWriter, StoredColumn};
use crate::dictionary::DictionaryWriter;
use crate::interner::Interner;
use crate::list::{ListWriter, Order};
use crate::ranges::each_point;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::summary::{PathId, ROOT, ValueIndexes};
use crate::terms::Terms;
use crate::values::{MOST_NODES_GATHERED, UNKNOWN, are_few, long_term};

/// Gives nothing if the parent's values serve for the path.
pub fn write(
    rows: &Rows,
    uris: &Terms,
    paths: &NodesByPath,
    path: PathId,
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<Option<ValueIndexes>, ReadError> {
    if paths.summary.is_only_child(path) {
        return Ok(None);
    }
    let (mut interner, mut scratch) = (Interner::default(), Vec::new());
    let mut term_of_row = Vec::with_capacity(paths.nodes(path).len());
    let longest = paths.limits.longest_value;
    for (row, node) in prefetched(rows, paths.nodes(path)).enumerate() {
        term_of_row.push(match path {
            ROOT => interner.intern(uris.get(row)),
            _ => intern_value(rows, node, longest, &mut interner, &mut scratch),
        });
    }
    write_indexes(path, &interner, &term_of_row, out, settings).map(Some)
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

fn write_indexes(
    path: PathId,
    interner: &Interner,
    term_of_row: &[u32],
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<ValueIndexes, ReadError> {
    let (terms, sorted) = (&interner.terms, interner.sorted());
    let mut lists = TermListsBuilder::for_terms(terms.len(), term_of_row);
    for (row, &term) in (0..).zip(term_of_row) {
        lists.push(term, row);
    }
    let mut dictionary = DictionaryWriter::new(out, settings);
    for &id in &sorted {
        dictionary.push(terms.get(id as usize), lists.get(id))?;
    }
    let mut points = DictionaryWriter::new(out, settings);
    if path != ROOT {
        let values = (0..).zip(terms.iter());
        each_point(
            values,
            |id| lists.get(id),
            |term, rows| points.push(term, rows),
        )?;
    }
    Ok(ValueIndexes {
        terms: dictionary.finish()?,
        points: points.finish()?,
        column: write_column(terms, &sorted, term_of_row, out, settings)?,
        has_unknown: (sorted.last()).is_some_and(|&id| terms.get(id as usize) == UNKNOWN),
    })
}

fn write_column(
    terms: &Terms,
    sorted: &[u32],
    term_of_row: &[u32],
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<StoredColumn, ReadError> {
    if terms.len() == 1 {
        return Ok(StoredColumn::Constant);
    }
    if !are_few(terms, term_of_row.len(), settings) {
        let mut blocks = BlockWriter::new(out, settings.value_block_bytes(), settings);
        for &id in term_of_row {
            blocks.push(terms.get(id as usize))?;
        }
        return blocks.finish();
    }
    let mut ordinal_of = vec![0; sorted.len()];
    for (ordinal, &id) in (0..).zip(sorted) {
        ordinal_of[id as usize] = ordinal;
    }
    let ordinals = term_of_row.iter().map(|&id| ordinal_of[id as usize]);
    let list = ListWriter::new(out, Order::Any, settings).write(ordinals)?;
    Ok(StoredColumn::Ordinals(list))
}
