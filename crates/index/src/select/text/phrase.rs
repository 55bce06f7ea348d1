//! Finding and counting phrases from their words' postings.

use tamarack_document::ReadError;
use tamarack_document::words::bm25::MOST_UNITS;

use super::postings::{Detail, Postings, estimate_word};
use super::scope::{PathFilter, Scope, without_repeats};
use crate::filter::Word;
use crate::row_set::{RowBits, RowSet};
use crate::select::lookup_result::LookupResult;

/// A row, and a position among the words of its document.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place(u64);

impl Place {
    pub fn row(self) -> u32 {
        (self.0 >> 32) as u32
    }

    pub fn position(self) -> u32 {
        self.0 as u32
    }
}

/// Ascending rows, each with a number that is at most [`MOST_UNITS`].
#[derive(Default)]
pub(super) struct Counts {
    pub rows: Vec<u32>,
    pub counts: Vec<u32>,
}

impl Counts {
    /// Adds up the counts of each row, however they are ordered.
    pub fn of(mut rows: Vec<u32>, mut counts: Vec<u32>, is_sorted: bool) -> Self {
        if !is_sorted {
            let pairs = rows.iter().zip(&counts);
            let mut pairs: Vec<_> = pairs
                .map(|(&row, &it)| u64::from(row) << 32 | u64::from(it))
                .collect();
            pairs.sort();
            (rows, counts) = pairs
                .into_iter()
                .map(|it| ((it >> 32) as u32, it as u32))
                .unzip();
        }
        // Whether a row repeats cannot be predicted, so this loop has no branch on it.
        let (own, sums) = (rows.as_mut_slice(), counts.as_mut_slice());
        let (mut last, mut previous, mut sum) = (usize::MAX, u32::MAX, 0u64);
        for index in 0..own.len().min(sums.len()) {
            let (row, is_new) = (own[index], own[index] != previous);
            last = last.wrapping_add(usize::from(is_new));
            sum = (sum & u64::from(is_new).wrapping_sub(1)) + u64::from(sums[index]);
            (own[last], sums[last], previous) = (row, sum.min(MOST_UNITS.into()) as u32, row);
        }
        rows.truncate(last.wrapping_add(1));
        counts.truncate(rows.len());
        Self { rows, counts }
    }
}

/// The places that are in both of two ascending lists. Each step of a merge waits for the one
/// before. So a run of the first list is hashed into bits, which rule out most of the other's.
fn common(own: &[Place], mut other: &[Place]) -> Vec<Place> {
    const RUN: usize = 1024;
    let slot = |place: &Place| {
        let hash = (place.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48) as usize;
        (hash / 64, 1u64 << (hash % 64))
    };
    let mut found = Vec::new();
    for run in own.chunks(RUN) {
        let (mut bits, theirs) = ([0u64; 1024], other);
        (run.iter().map(slot)).for_each(|(word, bit)| bits[word] |= bit);
        let end = theirs.partition_point(|place| Some(place) <= run.last());
        other = &theirs[end..];
        for place in &theirs[..end] {
            let (word, bit) = slot(place);
            if bits[word] & bit != 0 && run.binary_search(place).is_ok() {
                found.push(*place);
            }
        }
    }
    found
}

impl Scope<'_> {
    /// For each entry, the place in its document of its text node's first word.
    fn first_places(&self, ranks: &[u32]) -> Result<Vec<u32>, ReadError> {
        let mut found = Vec::with_capacity(ranks.len());
        for (path, indexes) in self.paths_of(ranks) {
            let lists = self.segment.word_counts(path);
            let [_, mut starts] =
                lists.ok_or_else(|| ReadError::damaged("words are not counted"))?;
            starts.append_at(
                &ranks[indexes],
                self.segment.summary().first_rank(path),
                &mut found,
            )?;
        }
        Ok(found)
    }

    /// Where the postings' words stand, each moved on by `shift`. Some may be outside the scope.
    fn places(&self, mut postings: Postings, shift: u32) -> Result<Vec<Place>, ReadError> {
        let firsts = self.first_places(&postings.ranks)?;
        let has_repeats = postings
            .ranks
            .windows(2)
            .fold(false, |any, it| any | (it[0] == it[1]));
        let runs = self.lift(&mut postings.ranks)?;
        // How many positions an entry has cannot be predicted. So the first place of each entry gets
        // the difference from the entry before, and a running sum does the rest.
        let mut places = vec![Place::default(); postings.positions.len()];
        let (mut at, mut previous) = (0, 0u64);
        for ((&row, first), frequency) in
            postings.ranks.iter().zip(firsts).zip(postings.frequencies)
        {
            let start = (u64::from(row) << 32) + u64::from(first) + u64::from(shift);
            places[at].0 = start.wrapping_sub(std::mem::replace(&mut previous, start));
            at += frequency as usize;
        }
        let mut start = 0u64;
        for (place, position) in places.iter_mut().zip(postings.positions) {
            start = start.wrapping_add(place.0);
            place.0 = start.wrapping_add(position.into());
        }
        if runs.len() > 1 || has_repeats {
            places.sort();
        }
        Ok(places)
    }

    fn rows_of(&self, places: &[Place]) -> RowSet {
        let mut rows = without_repeats(places.iter().map(|place| place.row()).collect());
        self.retain(&mut rows, &mut Vec::new());
        RowSet::List(rows)
    }

    /// Where a phrase surely ends, if it starts on a path that `only` takes. Some places may be
    /// outside the scope. `None` if that cannot be told.
    pub(super) fn ends(
        &self,
        words: &[Word],
        only: PathFilter<'_>,
    ) -> Result<Option<Vec<Place>>, ReadError> {
        let rarity = |(index, word)| Ok((estimate_word(self.reader, word)?, index));
        let mut order =
            (words.iter().enumerate().map(rarity)).collect::<Result<Vec<_>, ReadError>>()?;
        order.sort_unstable();
        let mut ends: Option<Vec<Place>> = None;
        for (_, index) in order {
            let rows = ends.as_ref().map(|ends| self.rows_of(ends));
            let scope = self.narrowed(rows.as_ref().unwrap_or(self.rows));
            if scope.rows.is_empty() {
                return Ok(Some(Vec::new()));
            }
            let only = if index == 0 { only } else { &|_| true };
            let Some(postings) = scope.postings(&words[index], Detail::Positions, only)? else {
                return Ok(None);
            };
            let places = scope.places(postings, (words.len() - 1 - index) as u32)?;
            ends = Some(match ends {
                Some(ends) => common(&ends, &places),
                None => places,
            });
        }
        // Text that is not indexed has no positions, so the words around it seem to be neighbours.
        if let Some(ends) = ends.as_mut().filter(|_| words.len() > 1) {
            let not_indexed = self.rows_not_indexed()?;
            if !not_indexed.is_empty() {
                let not_indexed = RowBits::of(&not_indexed);
                ends.retain(|end| !not_indexed.contains(end.row()));
            }
        }
        Ok(ends)
    }

    /// The rows that surely have a word.
    pub(super) fn rows_with_word(&self, word: &Word) -> Result<RowSet, ReadError> {
        let postings = self.postings(word, Detail::Ranks, &|_| true)?;
        self.rows_above(postings.unwrap_or_default().ranks)
    }

    /// How many those are. Comparing neighbours is several times as fast as listing the rows.
    pub(super) fn count_rows_with_word(&self, word: &Word) -> Result<u64, ReadError> {
        let postings = self.postings(word, Detail::Ranks, &|_| true)?;
        let mut rows = postings.unwrap_or_default().ranks;
        if self.paths_of(&rows).len() != 1 || matches!(self.rows, RowSet::List(_)) {
            return Ok(self.rows_above(rows)?.len() as u64);
        }
        self.lift(&mut rows)?;
        self.retain(&mut rows, &mut Vec::new());
        let pairs = rows.iter().zip(rows.get(1..).unwrap_or_default());
        let changes: u32 = pairs.map(|(row, next)| u32::from(row != next)).sum();
        Ok(u64::from(changes) + u64::from(!rows.is_empty()))
    }

    pub(super) fn has_phrase(&self, words: &[Word]) -> Result<LookupResult, ReadError> {
        let sure = match words {
            [word] => self.rows_with_word(word)?,
            _ if self.has_positions()
                && let Some(ends) = self.ends(words, &|_| true)? =>
            {
                self.rows_of(&ends)
            }
            _ => {
                return Ok(LookupResult::unsure_of(
                    self.may_have_all(words, self.rows.clone())?,
                ));
            }
        };
        let unsure = self.doubts(words)?.except(&sure);
        Ok(LookupResult { sure, unsure })
    }

    /// How often each row surely has a phrase that starts on a path that `only` takes. `None` if that
    /// cannot be told.
    pub(super) fn counts(
        &self,
        words: &[Word],
        only: PathFilter<'_>,
    ) -> Result<Option<Counts>, ReadError> {
        let mut found = match words {
            _ if !self.has_positions() => return Ok(None),
            [word] => {
                let Some(mut postings) = self.postings(word, Detail::Frequencies, only)? else {
                    return Ok(None);
                };
                let runs = self.lift(&mut postings.ranks)?;
                Counts::of(postings.ranks, postings.frequencies, runs.len() <= 1)
            }
            _ => {
                let Some(ends) = self.ends(words, only)? else {
                    return Ok(None);
                };
                Counts::of(
                    ends.iter().map(|it| it.row()).collect(),
                    vec![1; ends.len()],
                    true,
                )
            }
        };
        self.retain(&mut found.rows, &mut found.counts);
        Ok(Some(found))
    }
}
