//! The answer of an index to a lookup.

use memchr::memmem::Finder;
use tamarack_document::ReadError;

use crate::column::ColumnCursor;
use crate::row_set::RowSet;
use crate::values::{ValueTable, Values};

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

const NOT_ASKED: u8 = 0;
const FAILS: u8 = 1;
const HOLDS: u8 = 2;
const UNSURE: u8 = 3;

/// Searching a table's text as one costs as much as searching this share of its terms one by one.
const TERMS_FOR_A_SEARCH: usize = 4;

/// Decides a test from a column. `holds` is asked at most once for each ordinal of a table, and
/// gives `None` if it is unsure.
pub fn scan(
    column: ColumnCursor,
    rows: &RowSet,
    mut holds: impl FnMut(&ValueTable, u32) -> Option<bool>,
) -> Result<LookupResult, ReadError> {
    scan_parts(column, rows, |values, answers| {
        ask_each(values, answers, &mut holds);
    })
}

pub fn scan_for_part(
    column: ColumnCursor,
    rows: &RowSet,
    part: &str,
) -> Result<LookupResult, ReadError> {
    let finder = Finder::new(part);
    scan_parts(column, rows, |values, answers| {
        if part.is_empty() || values.ordinals.len() * TERMS_FOR_A_SEARCH < answers.len() {
            return ask_each(values, answers, |table, ordinal| {
                let has_part = || finder.find(table.text(ordinal).as_bytes()).is_some();
                table.is_whole(ordinal).then(has_part)
            });
        }
        for (ordinal, answer) in (0..).zip(&mut *answers) {
            *answer = if values.table.is_whole(ordinal) {
                FAILS
            } else {
                UNSURE
            };
        }
        (values.table).each_containing(&finder, |ordinal| answers[ordinal as usize] = HOLDS);
    })
}

fn ask_each(
    values: &Values,
    answers: &mut [u8],
    mut holds: impl FnMut(&ValueTable, u32) -> Option<bool>,
) {
    let mut ask = |ordinal| holds(&values.table, ordinal).map_or(UNSURE, |it| FAILS + u8::from(it));
    // With many rows for each term, it is quicker to ask for all terms, which lie in order.
    if values.ordinals.len() >= answers.len() {
        return ((0..).zip(answers)).for_each(|(ordinal, answer)| *answer = ask(ordinal));
    }
    for &ordinal in &values.ordinals {
        if answers[ordinal as usize] == NOT_ASKED {
            answers[ordinal as usize] = ask(ordinal);
        }
    }
}

/// `answer` answers for the ordinals that the rows have, at least.
fn scan_parts(
    mut column: ColumnCursor,
    rows: &RowSet,
    mut answer: impl FnMut(&Values, &mut [u8]),
) -> Result<LookupResult, ReadError> {
    let (mut sure, mut unsure, mut answers) = (Vec::new(), Vec::new(), Vec::new());
    column.each_part(rows, |rows, values| {
        answers.clear();
        answers.resize(values.table.len(), NOT_ASKED);
        answer(&values, &mut answers);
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
