//! The answer of an index to a lookup.

use crate::row_set::RowSet;

/// What an index knows of some rows: those that match, and those that it is unsure of.
#[derive(Default)]
pub struct LookupResult {
    pub sure: RowSet,
    pub unsure: RowSet,
}

impl LookupResult {
    pub fn unsure_of(rows: RowSet) -> Self {
        Self {
            sure: RowSet::default(),
            unsure: rows,
        }
    }

    /// Combines the two results by `or`.
    pub fn add(&mut self, other: Self) {
        let Self { sure, unsure } = std::mem::take(self);
        self.sure = sure.union(other.sure);
        self.unsure = unsure.union(other.unsure).except(&self.sure);
    }
}
