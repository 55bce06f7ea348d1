//! A set of nodes of one segment, which is what a filter starts from and gives.

use std::ops::Range;

use crate::filter::SetOperation;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

/// Nodes of one segment: for each path that has any, in ascending order, their rows.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub(super) parts: Vec<(PathId, RowSet)>,
}

impl Selection {
    pub fn all_documents(segment: &Segment) -> Self {
        Self::documents(0..segment.document_count())
    }

    pub fn documents(numbers: Range<u32>) -> Self {
        Self::of_path(ROOT, RowSet::Range(numbers))
    }

    /// The numbers must ascend.
    pub fn listed_documents(numbers: Vec<u32>) -> Self {
        Self::of_path(ROOT, RowSet::List(numbers))
    }

    pub(super) fn of_path(path: PathId, rows: RowSet) -> Self {
        Self::from_parts(vec![(path, rows)])
    }

    /// The union of parts that come in any order.
    pub fn from_parts(mut parts: Vec<(PathId, RowSet)>) -> Self {
        parts.retain(|(_, rows)| !rows.is_empty());
        parts.sort_by_key(|(path, _)| *path);
        parts.dedup_by(|(path, rows), (kept_path, kept)| {
            if path == kept_path {
                *kept = std::mem::take(kept).union(std::mem::take(rows));
            }
            path == kept_path
        });
        Self { parts }
    }

    pub fn parts(&self) -> &[(PathId, RowSet)] {
        &self.parts
    }

    pub fn into_parts(self) -> Vec<(PathId, RowSet)> {
        self.parts
    }

    pub fn count(&self) -> u64 {
        self.parts.iter().map(|(_, rows)| rows.len() as u64).sum()
    }

    /// Cuts the selection into selections of `length` nodes or up to twice that; the last may have
    /// fewer.
    pub fn into_runs(self, length: usize) -> Vec<Self> {
        let (mut runs, mut parts, mut size) = (Vec::new(), Vec::new(), 0);
        for (path, rows) in self.parts {
            for rows in rows.runs(length) {
                size += rows.len();
                parts.push((path, rows));
                if size >= length {
                    runs.push(Self::from_parts(std::mem::take(&mut parts)));
                    size = 0;
                }
            }
        }
        runs.extend((size > 0).then_some(Self { parts }));
        runs
    }

    pub(super) fn combine(mut self, operation: SetOperation, other: Self) -> Self {
        if operation == SetOperation::Union {
            self.parts.extend(other.parts);
            return Self::from_parts(self.parts);
        }
        let none = RowSet::default();
        let combined = self.parts.into_iter().map(|(path, rows)| {
            let found = other.parts.binary_search_by_key(&path, |(path, _)| *path);
            let theirs = found.map_or(&none, |index| &other.parts[index].1);
            match operation {
                SetOperation::Except => (path, rows.except(theirs)),
                _ => (path, rows.intersect(theirs)),
            }
        });
        Self::from_parts(combined.collect())
    }
}
