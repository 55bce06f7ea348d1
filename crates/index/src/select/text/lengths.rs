//! Counting the words of nodes, for ranking.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use tamarack_document::{Node, NodeTest, ReadError};

use super::ancestors::look_up;
use super::scope::Scope;
use crate::cache::CachedItem;
use crate::reader::SegmentReader;
use crate::row_set::{RowSet, gallop};
use crate::segment::Segment;
use crate::select::navigate::{ancestor_rows, down};
use crate::select::selection::Selection;

impl Scope<'_> {
    /// How many indexed words each of some rows has, on the paths that are not left out.
    fn add_up_lengths(&self, segment: &Segment, rows: &RowSet) -> Result<Vec<u32>, ReadError> {
        let mut lengths = vec![0u32; rows.len()];
        for path in self.text_paths() {
            let Some([mut counts, _]) = segment.word_counts(path) else {
                continue;
            };
            let (texts, mut index) = (down(segment, self.path, rows, path)?, 0);
            let owners = ancestor_rows(segment, path, &texts, self.path)?;
            for (row, count) in owners.into_iter().zip(counts.at(&texts)?) {
                index = match rows {
                    RowSet::Range(rows) => row.wrapping_sub(rows.start) as usize,
                    RowSet::List(rows) => gallop(rows, index, row),
                };
                let length = lengths.get_mut(index);
                let length = length.ok_or_else(|| ReadError::damaged("a node has no parent"))?;
                *length = length.saturating_add(count);
            }
        }
        Ok(lengths)
    }

    /// Of each of some ascending rows of the path.
    pub(super) fn lengths(&self, mut rows: Vec<u32>) -> Result<Vec<u32>, ReadError> {
        let ignored = FixedState::default().hash_one(&self.ignored);
        let item = |first_row| CachedItem::Lengths {
            path: self.path,
            ignored,
            first_row,
        };
        let lengths_of = |segment: &Segment, rows: &RowSet| self.add_up_lengths(segment, rows);
        look_up((self.segment, self.path), &mut rows, 0, item, lengths_of)?;
        Ok(rows)
    }

    /// Of the scope's rows, of which the index must know all words.
    fn total_length(&self) -> Result<u64, ReadError> {
        let (segment, summary, mut total) = (self.segment, self.segment.summary(), 0);
        let RowSet::Range(_) = self.rows else {
            let lengths = self.lengths(self.rows.clone().into_list())?;
            return Ok(lengths.into_iter().map(u64::from).sum());
        };
        for path in self.text_paths() {
            let Some(words) = summary.path(path).words else {
                continue;
            };
            let texts = down(segment, self.path, self.rows, path)?;
            if let Some(all) = words
                .total
                .filter(|_| texts.len() == words.counts.len as usize)
            {
                total += all;
            } else if let Some([mut counts, _]) = segment.word_counts(path) {
                counts.each_block(texts.bounds(), |counts| {
                    total += counts.iter().copied().map(u64::from).sum::<u64>();
                    Ok(())
                })?;
            }
        }
        Ok(total)
    }
}

impl Selection {
    /// How many words the nodes have outside the `ignored` elements. `length_of` is asked about the
    /// nodes that must be read.
    pub fn word_count<E: From<ReadError>>(
        &self,
        reader: &SegmentReader,
        ignored: &[NodeTest],
        length_of: impl Fn(&Node) -> Result<u64, E>,
    ) -> Result<u64, E> {
        let mut total = 0;
        for (path, rows) in &self.parts {
            let unknown = match Scope::new(reader, *path, rows, ignored) {
                Some(scope) => {
                    let unknown = scope.rows_not_indexed()?;
                    total += match unknown.is_empty() {
                        true => scope.total_length()?,
                        false => scope
                            .narrowed(&rows.clone().except(&unknown))
                            .total_length()?,
                    };
                    unknown
                }
                None => rows.clone(),
            };
            let mut nodes = reader.segment().nodes(*path);
            for row in unknown.iter() {
                total += length_of(&reader.node(nodes.get(row)?)?)?;
            }
        }
        Ok(total)
    }
}
