//! A large document with a few runs of its nodes replaced, without a copy of the rest.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::builder::{MOST_ROWS_OR_BYTES, is_blank};
use crate::name::NameTable;
use crate::pieced::PiecedDocument;
use crate::table::{HAS_TEXT, Kind, Row, Rows, Table};
use crate::tree::ReadError;

/// Replaces consecutive attributes or children of one node. Numbers are those before any splice.
#[derive(Clone, Debug)]
pub struct Splice {
    pub parent: u32,
    /// Whole subtrees. If it is empty, its start is where the new ones go.
    pub removed: Range<u32>,
    /// Its first row only holds the others, which are the new subtrees.
    pub inserted: Arc<Table>,
}

impl Splice {
    pub fn inserted_rows(&self) -> u32 {
        self.inserted.rows.len().saturating_sub(1)
    }

    /// By how many rows the document grows, wrapping.
    pub fn growth(&self) -> u32 {
        self.inserted_rows().wrapping_sub(self.removed.len() as u32)
    }
}

/// Reads single rows of a document, and keeps the piece that it read last.
pub struct PieceCursor<'document> {
    document: &'document dyn PiecedDocument,
    held: Range<u32>,
    piece: Table,
}

impl<'document> PieceCursor<'document> {
    pub fn new(document: &'document dyn PiecedDocument) -> Self {
        Self {
            document,
            held: 0..0,
            piece: Table::default(),
        }
    }

    /// The piece that has a row, and the row's index in it.
    pub fn locate(&mut self, number: u32) -> Result<(&Table, u32), ReadError> {
        if !self.held.contains(&number) {
            let starts = self.document.starts();
            let index = piece_with(starts, number);
            self.piece = self.document.piece(index)?;
            self.held = starts[index]..starts[index] + self.piece.rows.len();
            if !self.held.contains(&number) {
                return Err(ReadError::damaged("a node lies outside its document"));
            }
        }
        Ok((&self.piece, number - self.held.start))
    }

    pub fn row(&mut self, number: u32) -> Result<(Row, &str), ReadError> {
        let (piece, index) = self.locate(number)?;
        Ok((piece.rows.row(index), piece.rows.value(index)))
    }

    /// The numbers of a node's ancestors and then its own.
    pub fn lineage(&mut self, mut number: u32) -> Result<Vec<u32>, ReadError> {
        let mut lineage = vec![number];
        while let distance @ 1.. = self.row(number)?.0.parent {
            number = (number.checked_sub(distance))
                .ok_or_else(|| ReadError::damaged("a node lies outside its document"))?;
            lineage.push(number);
        }
        lineage.reverse();
        Ok(lineage)
    }

    /// Whether any of some consecutive subtrees is text other than whitespace.
    fn has_text_among(&mut self, mut siblings: Range<u32>) -> Result<bool, ReadError> {
        while !siblings.is_empty() {
            let (row, value) = self.row(siblings.start)?;
            if row.kind() == Kind::Text && !is_blank(value) {
                return Ok(true);
            }
            siblings.start += row.size;
        }
        Ok(false)
    }
}

fn piece_with(starts: &[u32], number: u32) -> usize {
    starts[1..starts.len() - 1].partition_point(|&start| start <= number)
}

/// An ancestor of a splice.
#[derive(Clone, Copy)]
pub struct Container {
    /// As it was.
    pub old: Row,
    pub has_text: bool,
    size: u32,
}

/// Its pieces are those of the old document, except that those which a splice spans are joined. So
/// each starts with the same node as an old one.
pub struct SplicedDocument<'old> {
    old: &'old dyn PiecedDocument,
    splices: &'old [Splice],
    /// The growth by all splices before each, and then by all.
    growths: Vec<u32>,
    containers: BTreeMap<u32, Container>,
    starts: Vec<u32>,
    /// The index of the old piece that each piece starts with, and then the number of old pieces.
    sources: Vec<usize>,
}

impl<'old> SplicedDocument<'old> {
    /// Gives nothing unless the splices are in document order, and fit the document.
    pub fn new(
        old: &'old dyn PiecedDocument,
        splices: &'old [Splice],
    ) -> Result<Option<Self>, ReadError> {
        let (mut cursor, old_starts) = (PieceCursor::new(old), old.starts());
        let rows = old_starts[old_starts.len() - 1];
        let inserted: usize = splices.iter().map(|it| it.inserted_rows() as usize).sum();
        let are_in_order = splices.windows(2).all(|pair| {
            let (end, start) = (pair[0].removed.end, pair[1].removed.start);
            end < start || end == start && pair[1].parent <= pair[0].parent
        });
        if !are_in_order || rows as usize + inserted > MOST_ROWS_OR_BYTES {
            return Ok(None);
        }
        let (mut growths, mut containers) = (vec![0u32], BTreeMap::new());
        for splice in splices {
            if !fits(splice, rows, &mut cursor)? {
                return Ok(None);
            }
            growths.push(growths[growths.len() - 1].wrapping_add(splice.growth()));
            for number in cursor.lineage(splice.parent)? {
                let old = cursor.row(number)?.0;
                let container = containers.entry(number).or_insert(Container {
                    old,
                    has_text: old.has_text(),
                    size: old.size,
                });
                container.size = container.size.wrapping_add(splice.growth());
            }
        }
        for (&number, container) in &mut containers {
            let own: Vec<_> = splices.iter().filter(|it| it.parent == number).collect();
            container.has_text = will_have_text(number, container.old, &own, &mut cursor)?;
        }
        let is_kept = |start: u32| !splices.iter().any(|it| it.removed.contains(&start));
        let sources: Vec<_> = (0..old_starts.len())
            .filter(|&index| is_kept(old_starts[index]))
            .collect();
        let mut document = Self {
            old,
            splices,
            growths,
            containers,
            starts: Vec::new(),
            sources,
        };
        let starts = document.sources.iter().map(|&index| old_starts[index]);
        document.starts = starts.map(|start| document.after(start)).collect();
        Ok(Some(document))
    }

    pub fn old(&self) -> &'old dyn PiecedDocument {
        self.old
    }

    pub fn splices(&self) -> &'old [Splice] {
        self.splices
    }

    /// By their old numbers.
    pub fn containers(&self) -> &BTreeMap<u32, Container> {
        &self.containers
    }

    /// The new number of an old node that stays, or of the document's end.
    pub fn after(&self, old: u32) -> u32 {
        let earlier = self.splices.partition_point(|it| it.removed.end <= old);
        old.wrapping_add(self.growths[earlier])
    }

    /// As [`Self::after`], but before the splices that start there.
    pub fn before(&self, old: u32) -> u32 {
        let earlier = self.splices.partition_point(|it| it.removed.start < old);
        old.wrapping_add(self.growths[earlier])
    }

    fn old_rows(&self, piece: usize) -> Range<u32> {
        let starts = self.old.starts();
        starts[self.sources[piece]]..starts[self.sources[piece + 1]]
    }

    /// A splice between two pieces belongs to the first.
    fn splices_in(&self, old: &Range<u32>) -> &'old [Splice] {
        let up_to = |at: u32| self.splices.partition_point(|it| it.removed.start <= at);
        &self.splices[up_to(old.start)..up_to(old.end)]
    }

    /// The old rows of a piece that differs from them only in the distances to parents outside it.
    pub fn unchanged_source(&self, piece: usize) -> Option<Range<u32>> {
        let old = self.old_rows(piece);
        let is_same =
            |(_, it): (_, &Container)| (it.size, it.has_text) == (it.old.size, it.old.has_text());
        let are_same = self.containers.range(old.clone()).all(is_same);
        (are_same && self.splices_in(&old).is_empty()).then_some(old)
    }

    fn append_kept(
        &self,
        mut kept: Range<u32>,
        cursor: &mut PieceCursor<'_>,
        (rows, names): (&mut Rows, &mut NameTable),
    ) -> Result<(), ReadError> {
        while !kept.is_empty() {
            let (piece, index) = cursor.locate(kept.start)?;
            let (count, first) = (
                (piece.rows.len() - index).min(kept.len() as u32),
                rows.len(),
            );
            append(rows, names, piece, index..index + count);
            let copied = &mut rows.rows[first as usize..];
            let new_start = self.after(kept.start);
            for (offset, row) in (0..).zip(copied.iter_mut()) {
                if row.parent > offset {
                    let parent = (kept.start + offset).saturating_sub(row.parent);
                    row.parent = new_start + offset - self.after(parent);
                }
            }
            for (number, container) in self.containers.range(kept.start..kept.start + count) {
                let row = &mut copied[(number - kept.start) as usize];
                row.size = container.size;
                row.tag = row.tag & !HAS_TEXT | if container.has_text { HAS_TEXT } else { 0 };
            }
            kept.start += count;
        }
        Ok(())
    }
}

fn append(rows: &mut Rows, names: &mut NameTable, table: &Table, run: Range<u32>) {
    let mut renamed = vec![None; table.names.len()];
    rows.append(&table.rows, run, |name| {
        let intern = || names.intern_name(&table.names[name as usize]);
        *renamed[name as usize].get_or_insert_with(intern)
    });
}

fn fits(splice: &Splice, rows: u32, cursor: &mut PieceCursor<'_>) -> Result<bool, ReadError> {
    let (parent, Range { start, end }) = (splice.parent, splice.removed.clone());
    let inserted = &splice.inserted.rows;
    let is_one_tree = !inserted.is_empty() && inserted.row(0).size == inserted.len();
    if !(is_one_tree && parent < start && start <= end && end <= rows) {
        return Ok(false);
    }
    let row = cursor.row(parent)?.0;
    let mut is_boundary = |at: u32| match (at - parent).cmp(&row.size) {
        std::cmp::Ordering::Less => Ok::<_, ReadError>(cursor.row(at)?.0.parent == at - parent),
        order => Ok(order.is_eq()),
    };
    Ok(row.kind().is_container() && is_boundary(start)? && is_boundary(end)?)
}

/// The other children are read only if the splices remove text and bring none.
fn will_have_text(
    number: u32,
    old: Row,
    splices: &[&Splice],
    cursor: &mut PieceCursor<'_>,
) -> Result<bool, ReadError> {
    if splices.iter().any(|it| it.inserted.rows.row(0).has_text()) {
        return Ok(true);
    }
    let mut loses_text = false;
    for splice in splices.iter().filter(|_| old.has_text()) {
        loses_text |= cursor.has_text_among(splice.removed.clone())?;
    }
    if !loses_text {
        return Ok(old.has_text());
    }
    let mut next = number + 1;
    for splice in splices {
        if cursor.has_text_among(next..splice.removed.start)? {
            return Ok(true);
        }
        next = splice.removed.end;
    }
    cursor.has_text_among(next..number + old.size)
}

impl PiecedDocument for SplicedDocument<'_> {
    fn starts(&self) -> &[u32] {
        &self.starts
    }

    fn piece(&self, index: usize) -> Result<Table, ReadError> {
        if index + 1 >= self.starts.len() {
            return Err(ReadError::new("no such piece of the document"));
        }
        let (mut old, mut cursor) = (self.old_rows(index), PieceCursor::new(self.old));
        let (mut rows, mut names) = (Rows::default(), NameTable::default());
        for splice in self.splices_in(&old) {
            let kept = old.start..splice.removed.start;
            self.append_kept(kept, &mut cursor, (&mut rows, &mut names))?;
            let (first, inserted) = (rows.len(), &*splice.inserted);
            append(&mut rows, &mut names, inserted, 1..inserted.rows.len());
            let distance = self.starts[index] + first - self.after(splice.parent);
            for (offset, row) in (0..).zip(&mut rows.rows[first as usize..]) {
                if row.parent > offset {
                    row.parent = distance + offset;
                }
            }
            old.start = splice.removed.end;
        }
        self.append_kept(old, &mut cursor, (&mut rows, &mut names))?;
        let names = Arc::new(names.into_names());
        Ok(Table { rows, names })
    }
}
