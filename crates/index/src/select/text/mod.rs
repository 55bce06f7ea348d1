//! Searching text with the word index.
//!
//! The index lists text nodes, and a search is about any of their ancestors. So a word's
//! [`postings`] are taken for a [`scope`] and lifted to its rows. What the index cannot be sure of,
//! such as a word that runs across markup, is in [`doubts`].

mod ancestors;
mod attributes;
mod doubts;
mod implied;
mod languages;
mod lengths;
mod phrase;
mod postings;
mod ranking;
mod scope;
mod terms;

use tamarack_document::{Kind, ReadError};

use super::lookup_result::LookupResult;
use crate::filter::{Phrase, PositionTest};
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::summary::PathId;
pub(super) use implied::{may_have_text, may_start_with};
pub(super) use postings::estimate;
pub use ranking::Ranking;
use scope::Scope;
pub(super) use scope::{ignored_paths, is_among};
pub use terms::{ScoredTerm, TermUnits, TextSearch};

pub(super) fn has_phrase(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    phrase: &Phrase,
) -> Result<LookupResult, ReadError> {
    if reader.segment().summary().path(path).kind == Kind::Attribute {
        return attributes::has_phrase(reader.segment(), path, &rows, &phrase.words);
    }
    match Scope::new(reader, path, &rows, &phrase.ignored) {
        Some(scope) => scope.has_phrase(&phrase.words),
        None => Ok(LookupResult::unsure_of(rows)),
    }
}

/// Asks the test about each row, with the positions at which each of its phrases starts there.
pub(super) fn by_positions(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    test: &PositionTest,
) -> Result<LookupResult, ReadError> {
    let scope = Scope::new(reader, path, &rows, &[]).filter(|scope| scope.has_positions());
    let Some(scope) = scope else {
        return Ok(LookupResult::unsure_of(rows));
    };
    let (mut lists, mut doubtful) = (Vec::new(), RowSet::default());
    for words in &test.phrases {
        let Some(ends) = scope.ends(words, &|_| true)? else {
            return Ok(LookupResult::unsure_of(rows));
        };
        doubtful = doubtful.union(scope.doubts(words)?);
        lists.push((ends, 0, words.len() as u32 - 1));
    }
    let (mut sure, mut unsure) = (Vec::new(), Vec::new());
    let mut starts = vec![Vec::new(); lists.len()];
    for row in rows.clone().except(&doubtful).iter() {
        for ((ends, done, later_words), starts) in lists.iter_mut().zip(&mut starts) {
            starts.clear();
            while let Some(end) = ends.get(*done).filter(|it| it.row() <= row) {
                starts.extend((end.row() == row).then(|| end.position() - *later_words));
                *done += 1;
            }
        }
        match (test.holds)(&starts) {
            Some(true) => sure.push(row),
            Some(false) => {}
            None => unsure.push(row),
        }
    }
    Ok(LookupResult {
        sure: RowSet::List(sure),
        unsure: doubtful.union(RowSet::List(unsure)),
    })
}
