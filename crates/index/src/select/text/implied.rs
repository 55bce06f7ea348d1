//! Ruling out nodes whose string values cannot have some text, by the words that the text implies.
//!
//! `gger o` needs a word that ends in `gger`, and one that starts with `o`. A string value has
//! nothing between its text nodes, so either may also be cut in pieces by markup. Then a piece of it
//! is the last word of one text node, or the first, or the only one.

use std::sync::Arc;

use memchr::memmem::Finder;
use tamarack_document::words::{self, Folding};
use tamarack_document::{Kind, ReadError};

use super::postings::Detail;
use super::scope::Scope;
use crate::filter::Word;
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::summary::PathId;
use crate::word_pattern::{WordMatcher, WordPattern};

/// So few nodes are simply read.
const FEWEST_ROWS: usize = 8;
/// Reading a node costs as much as going through this many words of a dictionary.
const WORDS_FOR_A_ROW: usize = 128;
/// Of a text's words, so many of the best are looked up.
const MOST_WORDS: usize = 4;
/// A longer word is cut to this many characters, as each adds ways for markup to divide it.
const LONGEST_PART: usize = 12;
/// A part of a word with fewer bytes is in too many words.
const SHORTEST_PART: usize = 3;
/// How many rows' values tell whether a path has long ones.
const SAMPLED_ROWS: usize = 256;

/// Where in its text node a word stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Edge {
    Start,
    End,
    /// It is the only word.
    Both,
}

/// A word of the text, which may be only a part of a word of the value.
struct Part {
    folded: String,
    starts_a_word: bool,
    ends_a_word: bool,
}

fn starting_with(start: &str) -> Word {
    let matcher = WordMatcher::of_folded(start.to_owned(), |_| true);
    Word::Like(Arc::new(WordPattern::new(matcher)))
}

/// Those of the words with a part that are accepted.
fn having(part: &str, accepts: impl Fn(&str) -> bool + Send + Sync + 'static) -> Word {
    let matcher = WordMatcher {
        part: part.to_owned(),
        ..WordMatcher::of_folded(String::new(), accepts)
    };
    Word::Like(Arc::new(WordPattern::new(matcher)))
}

/// The best first. `is_start` says that the value starts with the text.
fn parts_of(text: &str, is_start: bool) -> Vec<Part> {
    let has_base = |text: &str| text.contains(|it| !words::is_attached(it));
    let part = |range: std::ops::Range<usize>| {
        let (word, mut folded) = (&text[range.clone()], String::new());
        Folding::FULL.apply(word, &mut folded);
        // Marks are reordered with those of the value that follow them.
        let mark = folded.find(words::is_combining_mark);
        let cut = folded.char_indices().nth(LONGEST_PART).map(|(at, _)| at);
        let end = mark.into_iter().chain(cut).min();
        folded.truncate(end.unwrap_or(folded.len()));
        Part {
            starts_a_word: is_start || words::stands_alone(word) || has_base(&text[..range.start]),
            ends_a_word: end.is_none() && has_base(&text[range.end..]),
            folded,
        }
    };
    let mut parts: Vec<_> = words::ranges(text).take(64).map(part).collect();
    parts.retain(|it| it.folded.len() >= SHORTEST_PART || it.starts_a_word && it.ends_a_word);
    parts.sort_by_key(|it| std::cmp::Reverse((it.starts_a_word, it.folded.len())));
    parts.truncate(MOST_WORDS);
    parts
}

impl Scope<'_> {
    /// The rows with a text node that may have any of the words at an edge.
    pub(super) fn rows_with_any_at(
        &self,
        words: impl Iterator<Item = Word>,
        edge: Edge,
    ) -> Result<RowSet, ReadError> {
        let mut ranks = Vec::new();
        for word in words {
            ranks.extend(self.doubtful_ranks(&word, true)?);
            let found = self
                .has_positions()
                .then(|| self.postings(&word, Detail::Positions, &|_| true));
            let Some(postings) = found.transpose()?.flatten() else {
                return Ok(self.rows.clone());
            };
            let (mut lengths, mut positions) = (Vec::new(), postings.positions.as_slice());
            for (path, indexes) in self.paths_of(&postings.ranks) {
                let lists = self.segment.word_counts(path);
                let [mut counts, _] =
                    lists.ok_or_else(|| ReadError::damaged("words are not counted"))?;
                let first_rank = self.segment.summary().first_rank(path);
                counts.append_at(&postings.ranks[indexes], first_rank, &mut lengths)?;
            }
            for ((rank, frequency), length) in postings
                .ranks
                .iter()
                .zip(&postings.frequencies)
                .zip(lengths)
            {
                let own = positions
                    .split_off(..*frequency as usize)
                    .unwrap_or_default();
                let is_first = edge == Edge::End || own.first() == Some(&0);
                let is_last = edge == Edge::Start || own.last() == Some(&length.wrapping_sub(1));
                ranks.extend((is_first && is_last).then_some(rank));
            }
        }
        self.rows_above(RowSet::from_unsorted(ranks).into_list())
    }

    /// The rows in which markup may cut the part in pieces.
    fn rows_with_pieces(&self, part: &Part) -> Result<RowSet, ReadError> {
        let folded = &part.folded;
        let cuts = || folded.char_indices().skip(1).map(|(at, _)| at);
        let is = |piece: &str| Word::Is(piece.to_owned());
        if part.starts_a_word {
            return self.rows_with_any_at(cuts().map(|at| is(&folded[..at])), Edge::End);
        }
        // Of two pieces, the longer is looked for. Of more, one in the middle is a whole text node.
        let is_late = |at: &usize| 2 * at >= folded.len();
        let firsts: Vec<_> = cuts()
            .filter(is_late)
            .map(|at| folded[..at].to_owned())
            .collect();
        let shortest = firsts.first().unwrap_or(folded).clone();
        let first = having(&shortest, move |word| {
            firsts.iter().any(|it| word.ends_with(it))
        });
        let lasts = (cuts().filter(|at| !is_late(at))).map(|at| starting_with(&folded[at..]));
        let ends_after = |start: usize| {
            cuts()
                .filter(move |&end| end > start)
                .map(move |end| start..end)
        };
        let middles = cuts().flat_map(ends_after).map(|it| is(&folded[it]));
        Ok((self.rows_with_any_at([first].into_iter(), Edge::End)?)
            .union(self.rows_with_any_at(lasts, Edge::Start)?)
            .union(self.rows_with_any_at(middles, Edge::Both)?))
    }

    fn rows_with_part(&self, part: &Part) -> Result<RowSet, ReadError> {
        let (finder, may_be_cut) = (
            Finder::new(&part.folded).into_owned(),
            self.may_have_several_texts(),
        );
        let word = match (part.starts_a_word, part.ends_a_word) {
            (true, true) => Word::Is(part.folded.clone()),
            (true, false) => starting_with(&part.folded),
            (false, true) => having(&part.folded, move |word| {
                word.as_bytes().ends_with(finder.needle())
            }),
            (false, false) => having(&part.folded, move |word| {
                finder.find(word.as_bytes()).is_some()
            }),
        };
        let doubts = self.rows_above(self.doubtful_ranks(&word, false)?)?;
        let whole = self.rows_with_word(&word)?.union(doubts);
        if !may_be_cut {
            return Ok(whole);
        }
        Ok(whole.union(self.rows_with_pieces(part)?))
    }
}

fn narrow(
    reader: &SegmentReader,
    path: PathId,
    mut rows: RowSet,
    parts: Vec<Part>,
) -> Result<RowSet, ReadError> {
    let words = reader.segment().distinct_words();
    for part in parts {
        let pays = rows.len() >= FEWEST_ROWS
            && (part.starts_a_word || rows.len() * WORDS_FOR_A_ROW >= words);
        let Some(scope) = Scope::new(reader, path, &rows, &[]).filter(|_| pays) else {
            break;
        };
        rows = scope
            .rows_with_part(&part)?
            .union(scope.rows_not_indexed()?);
    }
    Ok(rows)
}

/// Those of some rows whose values may start with a text.
pub(in crate::select) fn may_start_with(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    text: &str,
) -> Result<RowSet, ReadError> {
    match rows.len() < FEWEST_ROWS {
        true => Ok(rows),
        false => narrow(reader, path, rows, parts_of(text, true)),
    }
}

/// Those of some rows whose values may have a text. Short values are left to be tested themselves.
pub(in crate::select) fn may_have_text(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    text: &str,
) -> Result<RowSet, ReadError> {
    let segment = reader.segment();
    if rows.len() < FEWEST_ROWS || segment.summary().path(path).kind == Kind::Attribute {
        return Ok(rows);
    } else if segment.summary().has_untyped_values(path) {
        let sample = segment
            .column(path)
            .values(&rows.part(0..rows.len().min(SAMPLED_ROWS)))?;
        if sample.ordinals.iter().all(|&it| sample.table.is_whole(it)) {
            return Ok(rows);
        }
    }
    narrow(reader, path, rows, parts_of(text, false))
}
