//! The entries of a word's term lists that lie in a scope.

use std::ops::Range;

use tamarack_document::ReadError;

use super::scope::{PathFilter, Scope, is_among};
use crate::filter::{Phrase, Word};
use crate::list::ListCursor;
use crate::occurrences;
use crate::reader::SegmentReader;
use crate::renumbering::Renumbering;
use crate::row_set::{RowSet, gallop};
use crate::words::{CROSSES_MARKUP, LONG, SHORT, TOO_MANY_PIECES, WordIndex, append_term};

/// The most frequencies and positions that are held for one word. With more, nodes are read.
const MOST_NUMBERS: usize = 32 << 20;

/// How much of each entry is read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Detail {
    Ranks,
    Frequencies,
    Positions,
}

impl Detail {
    /// Going through this many entries costs as much as searching for those of one row.
    fn entries_for_a_row(self) -> usize {
        match self {
            Self::Ranks | Self::Frequencies => 32,
            Self::Positions => 12,
        }
    }
}

/// Text nodes by rank, which may include some outside the scope. A node that has several of a
/// pattern's words has an entry for each.
#[derive(Default)]
pub(super) struct Postings {
    pub ranks: Vec<u32>,
    pub frequencies: Vec<u32>,
    /// Within their text nodes, for one entry after another.
    pub positions: Vec<u32>,
}

impl Postings {
    /// The entries at some indexes, in that order.
    pub fn picked(&self, indexes: impl Iterator<Item = usize>) -> Self {
        let ends = self.frequencies.iter().scan(0, |end, &frequency| {
            *end += frequency as usize;
            Some(*end)
        });
        let ends: Vec<_> = ends.take_while(|_| !self.positions.is_empty()).collect();
        let mut picked = Self::default();
        for index in indexes {
            picked.ranks.push(self.ranks[index]);
            picked.frequencies.extend(self.frequencies.get(index));
            if let Some(&end) = ends.get(index) {
                let start = end - self.frequencies[index] as usize;
                (picked.positions).extend_from_slice(&self.positions[start..end]);
            }
        }
        picked
    }

    fn append(&mut self, mut other: Self) {
        self.ranks.append(&mut other.ranks);
        self.frequencies.append(&mut other.frequencies);
        self.positions.append(&mut other.positions);
    }

    fn sort(&mut self) {
        if self.frequencies.is_empty() {
            self.ranks = RowSet::from_unsorted(std::mem::take(&mut self.ranks)).into_list();
        } else if !self.ranks.is_sorted() {
            let order = (0..)
                .zip(&self.ranks)
                .map(|(at, &it)| u64::from(it) << 32 | at);
            let mut order: Vec<u64> = order.collect();
            order.sort();
            *self = self.picked(order.into_iter().map(|key| key as u32 as usize));
        }
    }

    fn copy(
        &mut self,
        list: &mut ListCursor,
        mut entries: Range<u32>,
        detail: Detail,
    ) -> Result<(), ReadError> {
        self.ranks.reserve(entries.len());
        while !entries.is_empty() {
            let (block, mut indexes) = list.indexes_from(entries.start)?;
            indexes.end = indexes.end.min(indexes.start + entries.len());
            entries.start += indexes.len() as u32;
            self.ranks
                .extend_from_slice(&block.numbers[indexes.clone()]);
            if detail >= Detail::Frequencies {
                self.frequencies.reserve(indexes.len() + entries.len());
                self.copy_occurrences(list, std::iter::once(indexes), detail)?;
            }
        }
        Ok(())
    }

    /// Of some runs of indexes into the block that the list holds.
    fn copy_occurrences(
        &mut self,
        list: &ListCursor,
        runs: impl Iterator<Item = Range<usize>>,
        detail: Detail,
    ) -> Result<(), ReadError> {
        let (records, block) = list.held_block();
        let frequencies = occurrences::frequencies(records, block)?;
        let positions = (detail == Detail::Positions)
            .then(|| occurrences::positions(records, block, &frequencies))
            .transpose()?;
        for indexes in runs {
            (self.frequencies).extend_from_slice(&frequencies[indexes.clone()]);
            if let Some(positions) = &positions {
                self.positions.extend_from_slice(positions.of(indexes));
            }
        }
        Ok(())
    }

    /// Copies the entries that have any of some ascending ranks, less `shift`, and reads no block
    /// without one.
    fn copy_among(
        &mut self,
        list: &mut ListCursor,
        (mut wanted, shift): (&[u32], u32),
        detail: Detail,
    ) -> Result<(), ReadError> {
        let mut found = Vec::new();
        while let Some(&first) = wanted.first() {
            let entry = list.seek(first.wrapping_sub(shift))?;
            if entry >= list.len() {
                break;
            }
            let (block, indexes) = list.indexes_from(entry)?;
            let (numbers, mut at) = (&block.numbers[..indexes.end], indexes.start);
            let own;
            (own, wanted) = wanted.split_at(
                wanted
                    .partition_point(|it| it.wrapping_sub(shift) <= numbers[indexes.end - 1])
                    .max(1),
            );
            found.clear();
            for rank in own.iter().map(|it| it.wrapping_sub(shift)) {
                at = gallop(numbers, at, rank);
                found.extend((numbers.get(at) == Some(&rank)).then_some(at));
            }
            self.ranks.extend(found.iter().map(|&index| numbers[index]));
            if detail >= Detail::Frequencies && !found.is_empty() {
                self.copy_occurrences(list, found.iter().map(|&it| it..it + 1), detail)?;
            }
        }
        Ok(())
    }
}

/// A plain word as a segment's dictionary has it.
pub(super) enum Listed {
    /// Under a term of its own.
    Alone(Vec<u8>),
    /// Under one that other words have too.
    Shared(Vec<u8>),
}

pub(super) fn listed(reader: &SegmentReader, word: &str) -> Listed {
    let (mut term, mut folded) = (Vec::new(), String::new());
    let is_whole = append_term(word, &mut folded, &mut term);
    match reader.segment().header().limits.shared_term(&folded) {
        Some(shared) => Listed::Shared(shared.to_vec()),
        None if is_whole => Listed::Alone(term),
        None => Listed::Shared(term),
    }
}

/// At most how many text nodes have a word. A pattern counts as commoner than any plain word.
pub(super) fn estimate_word(reader: &SegmentReader, word: &Word) -> Result<u32, ReadError> {
    let Word::Is(word) = word else {
        return Ok(u32::MAX);
    };
    let (Listed::Alone(term) | Listed::Shared(term)) = listed(reader, word);
    let lists = reader.word_lists(&term)?;
    Ok(lists.iter().flatten().map(ListCursor::len).sum())
}

/// At most how many text nodes a phrase starts in.
pub(in crate::select) fn estimate(
    reader: &SegmentReader,
    phrase: &Phrase,
) -> Result<u32, ReadError> {
    let mut counts = phrase.words.iter().map(|word| estimate_word(reader, word));
    counts.try_fold(u32::MAX, |least, count| Ok(least.min(count?)))
}

impl Word {
    /// How many entries its list has in a segment. `None` if more than that list must be read.
    pub fn entries(&self, reader: &SegmentReader) -> Result<Option<u32>, ReadError> {
        let entries = estimate_word(reader, self)?;
        let is_known = reader.segment().words_are_current() && !reader.segment().is_old();
        Ok((is_known && entries < u32::MAX).then_some(entries))
    }
}

impl Scope<'_> {
    /// `ranks` is that of the list's [`WordIndex`].
    fn add_list(
        &self,
        (list, ranks): (&mut ListCursor, Option<&Renumbering>),
        wanted: (Detail, PathFilter<'_>),
        into: &mut Postings,
    ) -> Result<(), ReadError> {
        let all = self.ranks();
        let Some(ranks) = ranks else {
            return self.add_run(list, (all, 0), wanted, into);
        };
        for (run, shift) in ranks.runs() {
            let (within, start) = (
                run.start.max(all.start)..run.end.min(all.end),
                into.ranks.len(),
            );
            if !within.is_empty() {
                self.add_run(list, (within, shift), wanted, into)?;
                (into.ranks[start..].iter_mut()).for_each(|it| *it = it.wrapping_add(shift));
            }
        }
        Ok(())
    }

    /// Adds the entries that have some ranks once `shift` is added to them, as they are stored.
    fn add_run(
        &self,
        list: &mut ListCursor,
        (run, shift): (Range<u32>, u32),
        (detail, only): (Detail, PathFilter<'_>),
        into: &mut Postings,
    ) -> Result<(), ReadError> {
        let stored = |rank: u32| rank.clamp(run.start, run.end).wrapping_sub(shift);
        let summary = self.segment.summary();
        let mut entries = list.between(stored(run.start)..stored(run.end))?;
        while !entries.is_empty() {
            let path = summary.path_at(list.get(entries.start)?.wrapping_add(shift));
            let end = match path + 1 == self.paths().end {
                true => entries.end,
                false => list.seek(stored(summary.first_rank(path + 1)))?,
            };
            let own = entries.start..end.clamp(entries.start + 1, entries.end);
            entries.start = own.end;
            if is_among(&self.ignored, path) || !only(path) {
                continue;
            }
            let wanted = self.ranks_on(path, own.len() as u32, detail.entries_for_a_row())?;
            match wanted.as_deref() {
                None => into.copy(list, own, detail)?,
                Some(RowSet::List(ranks)) => {
                    let [first, end] =
                        [run.start, run.end].map(|end| ranks.partition_point(|&it| it < end));
                    into.copy_among(list, (&ranks[first..end], shift), detail)?
                }
                Some(RowSet::Range(ranks)) => {
                    let own = list.between(stored(ranks.start)..stored(ranks.end))?;
                    into.copy(list, own, detail)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn of_term(
        &self,
        term: &[u8],
        wanted: (Detail, PathFilter<'_>),
    ) -> Result<Postings, ReadError> {
        let (mut postings, [own, inherited]) = (Postings::default(), self.reader.word_lists(term)?);
        if let Some(mut list) = own {
            self.add_list((&mut list, None), wanted, &mut postings)?;
        }
        if let Some((mut list, from)) = inherited.zip(self.segment.header().inherited.as_ref()) {
            let has_own = !postings.ranks.is_empty();
            self.add_list((&mut list, Some(&from.ranks)), wanted, &mut postings)?;
            if has_own {
                postings.sort();
            }
        }
        Ok(postings)
    }

    /// They are not sorted. `None` if they are too many.
    fn of_ordinals(
        &self,
        mut ordinals: &[u32],
        wanted: (Detail, PathFilter<'_>),
    ) -> Result<Option<Postings>, ReadError> {
        let (scope, mut postings) = (self.ranks(), Postings::default());
        let (mut first_ordinal, mut distinct) = (0, 0);
        for WordIndex {
            mut dictionary,
            ranks,
        } in self.segment.word_indexes()
        {
            let own;
            let end = first_ordinal + dictionary.len();
            (own, ordinals) = ordinals.split_at(ordinals.partition_point(|&it| it < end));
            for &ordinal in own {
                let entry = dictionary.entry(ordinal - first_ordinal)?;
                let inline = entry.inline_list().filter(|_| ranks.is_none());
                let is_elsewhere = inline.is_some_and(|(block, indexes)| {
                    let own = &block.numbers[indexes];
                    let first = own.get(own.partition_point(|&rank| rank < scope.start));
                    first.is_none_or(|first| !scope.contains(first))
                });
                if !is_elsewhere {
                    self.add_list((&mut entry.list(), ranks), wanted, &mut postings)?;
                }
                if postings.frequencies.len() + postings.positions.len() > MOST_NUMBERS {
                    return Ok(None);
                } else if postings.frequencies.is_empty()
                    && postings.ranks.len() > 2 * distinct + (1 << 20)
                {
                    postings.sort();
                    distinct = postings.ranks.len();
                }
            }
            first_ordinal = end;
        }
        Ok(Some(postings))
    }

    /// The text nodes that by themselves surely have a word. `None` if they are too many, which
    /// they never are for ranks alone.
    pub(super) fn postings(
        &self,
        word: &Word,
        detail: Detail,
        only: PathFilter<'_>,
    ) -> Result<Option<Postings>, ReadError> {
        let pattern = match word {
            Word::Like(pattern) => pattern,
            Word::Is(word) => {
                return match listed(self.reader, word) {
                    Listed::Alone(term) => self.of_term(&term, (detail, only)).map(Some),
                    Listed::Shared(_) => Ok(Some(Postings::default())),
                };
            }
        };
        let terms = pattern.matching_terms(self.segment)?;
        let Some(mut postings) = self.of_ordinals(&terms.sure, (detail, only))? else {
            return Ok(None);
        };
        for (languages, ordinals) in &terms.by_language {
            let own = self.of_ordinals(ordinals, (detail, only))?;
            let Some((mut own, language_of)) = own.zip(pattern.matcher.language_of) else {
                return Ok(None);
            };
            own.sort();
            let found = self.languages(&own.ranks, language_of)?;
            postings.append(own.picked((0..found.len()).filter(|&it| found[it] & languages != 0)));
        }
        postings.sort();
        Ok(Some(postings))
    }

    /// The ranks of the text nodes that may have a word, or in which it may start, although they
    /// are not among its postings.
    pub(super) fn doubtful_ranks(
        &self,
        word: &Word,
        may_cross: bool,
    ) -> Result<Vec<u32>, ReadError> {
        let (wanted, mut found): ((_, PathFilter<'_>), _) =
            ((Detail::Ranks, &|_| true), Postings::default());
        let mut terms: Vec<Vec<u8>> = Vec::new();
        match word {
            Word::Is(word) => {
                if let Listed::Shared(term) = listed(self.reader, word) {
                    terms.push(term);
                }
                let mut crossing = vec![CROSSES_MARKUP];
                append_term(word, &mut String::new(), &mut crossing);
                terms.extend(may_cross.then_some(crossing));
            }
            Word::Like(pattern) => {
                let matching = pattern.matching_terms(self.segment)?;
                let crossing = may_cross.then_some(&matching.crossing_markup);
                for ordinals in [&matching.unsure].into_iter().chain(crossing) {
                    found.append(self.of_ordinals(ordinals, wanted)?.unwrap_or_default());
                }
                terms.extend([SHORT, LONG].map(<[u8]>::to_vec));
            }
        }
        terms.extend(may_cross.then(|| TOO_MANY_PIECES.to_vec()));
        for term in terms {
            found.append(self.of_term(&term, wanted)?);
        }
        found.sort();
        Ok(found.ranks)
    }
}
