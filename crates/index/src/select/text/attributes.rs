//! Phrases in attributes, whose words are not indexed. Each distinct value is split once.

use tamarack_document::ReadError;
use tamarack_document::words::{self, Folding};

use super::phrase::Counts;
use crate::filter::Word;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::select::lookup_result::{LookupResult, scan};
use crate::summary::PathId;
use crate::values::ValueTable;
use crate::word_pattern::ANY_LANGUAGE;

/// `None` if it depends on the language.
fn accepts(sought: &Word, word: &str, scratch: &mut String) -> Option<bool> {
    scratch.clear();
    let matcher = match sought {
        Word::Like(pattern) => &pattern.matcher,
        Word::Is(sought) => {
            Folding::FULL.apply(word, scratch);
            let length = scratch.len();
            Folding::FULL.apply(sought, scratch);
            return Some(scratch[..length] == scratch[length..]);
        }
    };
    let (case, diacritics) = (true, false);
    match matcher.depends_on_spelling {
        true => Folding { case, diacritics }.apply_letter_by_letter(word, scratch),
        false => Folding::FULL.apply(word, scratch),
    }
    let mut folded = String::new();
    Folding::FULL.apply(word, &mut folded);
    match matcher.language_of {
        _ if !folded.starts_with(&matcher.start) => Some(false),
        Some(_) => ((matcher.accepts)(scratch, u32::MAX) == 0).then_some(false),
        None => Some((matcher.accepts)(scratch, ANY_LANGUAGE) != 0),
    }
}

/// How often a value has the phrase, if that can be told.
fn count(table: &ValueTable, ordinal: u32, phrase: &[Word], scratch: &mut String) -> Option<u32> {
    let text = table.is_whole(ordinal).then(|| table.text(ordinal))?;
    let mut count = 0;
    'starts: for first in words::ranges(text) {
        let mut following = words::split(&text[first.start..]);
        for sought in phrase {
            match following.next() {
                Some(word) if accepts(sought, word, scratch)? => {}
                _ => continue 'starts,
            }
        }
        count += 1;
    }
    Some(count)
}

pub(super) fn has_phrase(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    phrase: &[Word],
) -> Result<LookupResult, ReadError> {
    let mut scratch = String::new();
    scan(segment.column(path), rows, |table, ordinal| {
        count(table, ordinal, phrase, &mut scratch).map(|count| count > 0)
    })
}

/// Also gives the rows of which it is unsure.
pub(super) fn counts(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    phrase: &[Word],
) -> Result<(Counts, RowSet), ReadError> {
    let LookupResult { sure, unsure } = has_phrase(segment, path, rows, phrase)?;
    let (values, mut scratch) = (segment.column(path).values(&sure)?, String::new());
    let mut known = vec![0; values.table.len()];
    let count_of = |&ordinal: &u32| {
        if known[ordinal as usize] == 0 {
            known[ordinal as usize] =
                count(&values.table, ordinal, phrase, &mut scratch).unwrap_or(0);
        }
        known[ordinal as usize]
    };
    let (counts, rows) = (
        values.ordinals.iter().map(count_of).collect(),
        sure.into_list(),
    );
    Ok((Counts { rows, counts }, unsure))
}
