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
        segment.shared.has_excluded_text && summary.excluded_text_paths(path).next().is_some();
    if !(kind.is_container() || kind == Kind::Text)
        || !segment.words_are_current()
        || excludes_words
    {
        let mut nodes = segment.nodes(path);
        let read = |row: u32| words::count(&reader.node(nodes.get(row)?)?);
        return rows.iter().map(read).sum();
    }
    let (axis, texts) = (Axis::DescendantOrSelf, NodeTest::Kind(Kind::Text));
    let mut count = 0;
    for target in navigate::paths_on_axis(segment, path, axis, &texts, &VisitBudget::unlimited())? {
        let Some([mut counts, _]) = segment.word_counts(target) else {
            continue;
        };
        let reached = navigate::reach(segment, axis, path, rows, target)?;
        let total = summary.path(target).words.and_then(|words| words.total);
        count += match total.filter(|_| reached.len() == counts.len() as usize) {
            Some(total) => total,
            None => counts.at(&reached)?.into_iter().map(u64::from).sum(),
        };
    }
    Ok(count)
}
