//! Counting the words of a set of nodes, for ranking.

use tamarack_document::{Axis, Kind, NodeTest, ReadError, words};

use super::navigate;
use super::navigate::VisitBudget;
use super::selection::Selection;
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::summary::PathId;

impl Selection {
    /// The sum of [`words::count`] over the nodes.
    pub fn word_count(&self, reader: &SegmentReader) -> Result<u64, ReadError> {
        let counts = self.parts.iter();
        counts.map(|(path, rows)| count(reader, *path, rows)).sum()
    }
}

fn count(reader: &SegmentReader, path: PathId, rows: &RowSet) -> Result<u64, ReadError> {
    let segment = reader.segment();
    let summary = segment.summary();
    let kind = summary.path(path).kind;
    let excludes_words =
        segment.has_excluded_text && summary.excluded_text_paths(path).next().is_some();
    if !(kind.is_container() || kind == Kind::Text)
        || !segment.words_are_current()
        || excludes_words
    {
        let nodes = segment.nodes(path)?;
        let read = |row: u32| words::count(&reader.node(nodes[row as usize])?);
        return rows.iter().map(read).sum();
    }
    let totals = segment.word_totals()?;
    let (axis, texts) = (Axis::DescendantOrSelf, NodeTest::Kind(Kind::Text));
    let mut count = 0;
    for target in navigate::paths_on_axis(segment, path, axis, &texts, &VisitBudget::unlimited())? {
        let totals = &totals[summary.first_rank(target) as usize..];
        let between = |start: u32, end: u32| totals[end as usize] - totals[start as usize];
        count += u64::from(match navigate::reach(segment, axis, path, rows, target)? {
            RowSet::All(rows) => between(0, rows),
            RowSet::List(rows) => rows.iter().map(|&row| between(row, row + 1)).sum(),
        });
    }
    Ok(count)
}
