//! Merging the columns of a path.

use std::sync::Arc;

use tamarack_document::ReadError;

use super::paths::{Piece, each_piece};
use crate::column::{BlockWriter, ColumnCursor, Encoding, StoredColumn};
use crate::list::{ListWriter, Order};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::summary::PathId;
use crate::terms::Terms;
use crate::values::{ValueTable, Values};

const NOT_YET_FOUND: u32 = u32::MAX;
/// Searching for one term costs about as much as walking past this many.
const TERMS_FOR_A_SEARCH: usize = 32;

/// `few` has the terms of the merged dictionary, if the column is to be of ordinals.
pub fn write(
    segments: &[Segment],
    pieces: &[Piece],
    few: Option<Terms>,
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<StoredColumn, ReadError> {
    let open = |input: usize, path| Ok(segments[input].column(path));
    let terms = match few {
        Some(terms) if terms.len() == 1 => return Ok(StoredColumn::Constant),
        Some(terms) => terms,
        None => {
            let writer = BlockWriter::new(out, settings.value_block_bytes(), settings);
            return write_blocks(pieces, open, writer);
        }
    };
    let mut writer = ListWriter::new(out, Order::Any, settings);
    let open = |input, path| Ok((open(input, path)?, NewOrdinals::default()));
    each_piece(pieces, open, |piece, (column, new)| {
        for rows in RowSet::Range(piece.rows.clone()).runs(settings.stripe_rows()) {
            let mut values = column.values(&rows)?;
            new.replace(&mut values, &terms, !column.is_blocked())?;
            writer.extend(values.ordinals.into_iter())?;
        }
        Ok(())
    })?;
    writer.finish().map(StoredColumn::Ordinals)
}

/// For each ordinal of an input's latest table, that of the same term in the merged dictionary.
#[derive(Default)]
struct NewOrdinals {
    table: Option<Arc<ValueTable>>,
    ordinals: Vec<u32>,
}

impl NewOrdinals {
    /// Walks through two sorted lists of terms side by side.
    fn find_all(&mut self, table: &ValueTable, terms: &Terms) {
        let (mut old, mut new) = (0, 0);
        while old < table.len() && new < terms.len() {
            let order = table.term(old as u32).cmp(terms.get(new));
            if order.is_eq() {
                self.ordinals[old] = new as u32;
            }
            old += usize::from(order.is_le());
            new += usize::from(order.is_ge());
        }
    }

    fn replace(
        &mut self,
        values: &mut Values,
        terms: &Terms,
        is_sorted: bool,
    ) -> Result<(), ReadError> {
        let table = &values.table;
        if !self.table.as_ref().is_some_and(|it| Arc::ptr_eq(it, table)) {
            self.table = Some(Arc::clone(table));
            self.ordinals = vec![NOT_YET_FOUND; table.len()];
            if is_sorted && terms.len() <= TERMS_FOR_A_SEARCH * table.len() {
                self.find_all(table, terms);
            }
        }
        for ordinal in &mut values.ordinals {
            let new = &mut self.ordinals[*ordinal as usize];
            if *new == NOT_YET_FOUND {
                let term = table.term(*ordinal);
                let index = terms.partition_point(|other| other < term);
                if index == terms.len() || terms.get(index) != term {
                    return Err(ReadError::damaged("a dictionary lacks a term"));
                }
                *new = index as u32;
            }
            *ordinal = *new;
        }
        Ok(())
    }
}

/// Blocks that lie within a piece are copied as they are stored.
pub fn write_blocks(
    pieces: &[Piece],
    open: impl Fn(usize, PathId) -> Result<ColumnCursor, ReadError>,
    mut writer: BlockWriter<'_, '_>,
) -> Result<StoredColumn, ReadError> {
    each_piece(pieces, open, |piece, column| {
        let mut rows = piece.rows.clone();
        while !rows.is_empty() {
            let mut end = rows.end.min(rows.start + writer.most_rows() as u32);
            if let Encoding::Blocked(blocked) = &mut column.encoding {
                let leaf = blocked.blocks.at_position(rows.start)?;
                end = rows.end.min(leaf.positions.end);
                // An input's last block is mostly short, and is joined with what follows it.
                if leaf.positions == (rows.start..end) && end < column.rows {
                    writer.copy_block(column.records.raw(leaf.record)?, end - rows.start)?;
                    rows.start = end;
                    continue;
                }
            }
            let Values { ordinals, table } = column.values(&RowSet::Range(rows.start..end))?;
            for ordinal in ordinals {
                writer.push(table.term(ordinal))?;
            }
            rows.start = end;
        }
        Ok(())
    })?;
    writer.finish()
}
