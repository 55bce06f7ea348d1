//! The answer of an index to a lookup.

use tamarack_document::ReadError;

use crate::column::ColumnCursor;
use crate::row_set::RowSet;
use crate::values::ValueTable;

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

/// Decides a test from a column. `holds` is asked at most once for each ordinal of a table, and
/// gives `None` if it is unsure.
pub fn scan(
    mut column: ColumnCursor,
    rows: &RowSet,
    mut holds: impl FnMut(&ValueTable, u32) -> Option<bool>,
) -> Result<LookupResult, ReadError> {
    const NOT_ASKED: u8 = 0;
    const FAILS: u8 = 1;
    const HOLDS: u8 = 2;
    const UNSURE: u8 = 3;
    let (mut sure, mut unsure, mut answers) = (Vec::new(), Vec::new(), Vec::new());
    column.each_part(rows, |rows, values| {
        answers.clear();
        answers.resize(values.table.len(), NOT_ASKED);
        let mut ask =
            |ordinal| holds(&values.table, ordinal).map_or(UNSURE, |it| FAILS + u8::from(it));
        // With many rows for each term, it is quicker to ask for all terms, which lie in order.
        if rows.len() >= answers.len() {
            (0..)
                .zip(&mut answers)
                .for_each(|(ordinal, answer)| *answer = ask(ordinal));
        } else {
            for &ordinal in &values.ordinals {
                if answers[ordinal as usize] == NOT_ASKED {
                    answers[ordinal as usize] = ask(ordinal);
                }
            }
        }
        let answers = answers.as_slice();
        for (answer, found) in [(HOLDS, &mut sure), (UNSURE, &mut unsure)] {
            if answers.contains(&answer) {
                let is_found = values
                    .ordinals
                    .iter()
                    .map(|&it| answers[it as usize] == answer);
                rows.append_where(is_found, found);
            }
        }
        Ok(())
    })?;
    Ok(LookupResult {
        sure: RowSet::List(sure),
        unsure: RowSet::List(unsure),
    })
}
