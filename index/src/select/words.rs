//! Deciding a search for words from the word index. It holds no positions, so a phrase of several
//! words gives only candidates.

use tamarack_document::{Kind, ReadError};

use super::Verdict;
use super::navigate::up;
use crate::dictionary::Dictionary;
use crate::filter::Words;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::words::{JOINED, RUNS_ON, TANGLED, append_term};

pub(super) fn decide(
    segment: &Segment,
    path: PathId,
    rows: RowSet,
    wanted: &Words,
) -> Result<Verdict, ReadError> {
    let kind = segment.summary().path(path).kind;
    if !(kind.is_container() || kind == Kind::Text) || !segment.words_are_current() {
        return Ok(Verdict::unsure_of(rows));
    }
    let search = Search {
        segment,
        dictionary: segment.words()?,
        path,
    };
    let mut sure = RowSet::default();
    let mut possible = RowSet::default();
    for (index, phrase) in wanted.phrases.iter().enumerate() {
        let narrows = wanted.all && index > 0;
        let found = search.phrase(phrase, if narrows { &possible } else { &rows })?;
        if narrows {
            (sure, possible) = (found.sure.intersect(&sure), found.possible);
        } else {
            (sure, possible) = (sure.union(found.sure), possible.union(found.possible));
        }
    }
    let unsure = possible.except(&sure);
    Ok(Verdict { sure, unsure })
}

#[derive(Default)]
struct Found {
    sure: RowSet,
    /// Includes the sure ones.
    possible: RowSet,
}

struct Search<'query> {
    segment: &'query Segment,
    dictionary: Dictionary<'query>,
    path: PathId,
}

impl Search<'_> {
    fn phrase(&self, words: &[String], rows: &RowSet) -> Result<Found, ReadError> {
        let Some((first, rest)) = words.split_first() else {
            return Ok(Found::default());
        };
        let mut found = self.word(first, rows)?;
        for word in rest {
            found.possible = self.word(word, &found.possible)?.possible;
            found.sure = RowSet::default();
        }
        Ok(found)
    }

    fn word(&self, word: &str, rows: &RowSet) -> Result<Found, ReadError> {
        if rows.is_empty() {
            return Ok(Found::default());
        }
        let mut term = vec![RUNS_ON];
        let is_whole = append_term(word, &mut String::new(), &mut term);
        let having = self.texts(&term[1..])?;
        let mut doubtful = RowSet::default();
        let mut certain = having;
        if self.segment.summary().path(self.path).kind.is_container() {
            let joined = certain.clone().intersect(&self.texts(JOINED)?);
            certain = certain.except(&joined);
            doubtful = joined.union(self.texts(&term)?).union(self.texts(TANGLED)?);
        }
        let sure = self.rows_above(&certain)?.intersect(rows);
        let possible = self
            .rows_above(&doubtful)?
            .intersect(rows)
            .union(sure.clone());
        let sure = if is_whole { sure } else { RowSet::default() };
        Ok(Found { sure, possible })
    }

    /// The ranks of the text nodes that a term lists, on the searched path or below it.
    fn texts(&self, term: &[u8]) -> Result<RowSet, ReadError> {
        let Some(entry) = self.dictionary.find(term)? else {
            return Ok(RowSet::default());
        };
        let summary = self.segment.summary();
        let list = entry.list();
        let index_of = |path| list.partition_point(|&rank| rank < summary.base(path));
        let within = index_of(self.path)..index_of(summary.below(self.path).end);
        Ok(RowSet::List(list[within].to_vec()))
    }

    /// The rows of the searched path that are, or are above, some text nodes.
    fn rows_above(&self, ranks: &RowSet) -> Result<RowSet, ReadError> {
        let summary = self.segment.summary();
        let mut ranks = ranks.iter().peekable();
        let mut found = Vec::new();
        while let Some(&first) = ranks.peek() {
            let path = summary.path_at(first);
            let (base, end) = (summary.base(path), summary.base(path + 1));
            let on_path = std::iter::from_fn(|| ranks.next_if(|&rank| rank < end));
            let rows = RowSet::List(on_path.map(|rank| rank - base).collect());
            found.extend(up(self.segment, path, &rows, self.path)?.iter());
        }
        Ok(RowSet::from_unsorted(found))
    }
}
