//! Deciding which nodes have a word: from the word index, or for attributes from their values.

use std::ops::Range;

use roaring::RoaringBitmap;
use tamarack_document::words::{self, Folding};
use tamarack_document::{Kind, ReadError};

use super::lookup_result::{LookupResult, scan};
use super::navigate::{down, up};
use crate::filter::Word;
use crate::list::ListCursor;
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::words::{CROSSES_MARKUP, JOINED, LONG, SHORT, TOO_MANY_PIECES, append_term};

/// So many entries of a list are read sooner than it is found out which of them are needed.
const SHORT_LIST: u32 = 512;
/// Rows are taken one by one if a list has more than this many entries for each.
const ENTRIES_FOR_A_ROW: usize = 16;

/// The text nodes that are, or are below, some rows of a path.
struct Scope<'query> {
    segment: &'query Segment,
    path: PathId,
    rows: &'query RowSet,
    reader: &'query SegmentReader,
}

impl Scope<'_> {
    /// Of the path and all below it.
    fn ranks(&self) -> Range<u32> {
        let summary = self.segment.summary();
        summary.first_rank(self.path)..summary.first_rank(summary.below(self.path).end)
    }

    /// The ranks of one path, which include those in the scope. A list has `entries` on that path.
    fn ranks_on(&self, path: PathId, entries: u32) -> Result<RowSet, ReadError> {
        let (segment, summary) = (self.segment, self.segment.summary());
        let rows = if entries <= SHORT_LIST {
            RowSet::Range(0..summary.path(path).count)
        } else if self.rows.len() * ENTRIES_FOR_A_ROW < entries as usize {
            down(segment, self.path, self.rows, path)?
        } else {
            down(segment, self.path, &RowSet::Range(self.rows.bounds()), path)?
        };
        Ok(rows.shifted(summary.first_rank(path)))
    }

    /// The ranks that a term lists in the scope, and perhaps others below the path.
    fn with_term(&self, term: &[u8]) -> Result<RowSet, ReadError> {
        self.reader.with_word_list(term, |list| self.within(list))
    }

    fn within(&self, list: &mut ListCursor) -> Result<RowSet, ReadError> {
        let (summary, ranks, mut found) = (self.segment.summary(), self.ranks(), Vec::new());
        if self.rows.len() == summary.path(self.path).count as usize {
            list.append_within(&RowSet::Range(ranks), &mut found)?;
            return Ok(RowSet::List(found));
        }
        let mut positions = list.between(ranks)?;
        while !positions.is_empty() {
            let path = summary.path_at(list.get(positions.start)?);
            let end = (list.seek(summary.first_rank(path + 1))?).max(positions.start + 1);
            list.append_within(&self.ranks_on(path, end - positions.start)?, &mut found)?;
            positions.start = end;
        }
        Ok(RowSet::List(found))
    }

    /// As [`Self::with_term`], for the ranks of many terms.
    fn among(&self, all: &RoaringBitmap) -> Result<RowSet, ReadError> {
        let (summary, mut ranks, mut found) = (self.segment.summary(), self.ranks(), Vec::new());
        while let Some(first) = all.range(ranks.clone()).next() {
            let path = summary.path_at(first);
            ranks.start = summary.first_rank(path + 1);
            let entries = all.range_cardinality(first..ranks.start) as u32;
            match self.ranks_on(path, entries)? {
                RowSet::Range(ranks) => all.range(ranks).for_each(|rank| found.push(rank)),
                RowSet::List(ranks) => found.extend(ranks.iter().filter(|it| all.contains(**it))),
            }
        }
        Ok(RowSet::List(found))
    }

    /// The rows that are, or are above, some text nodes.
    fn rows_above(&self, ranks: &RowSet) -> Result<RowSet, ReadError> {
        let (summary, mut done, mut found) = (self.segment.summary(), 0, Vec::new());
        while done < ranks.len() {
            let path = summary.path_at(ranks.get(done));
            let on_path = ranks.part(done..ranks.rank(summary.first_rank(path + 1)).max(done + 1));
            done += on_path.len();
            let rows = on_path.shifted(summary.first_rank(path).wrapping_neg());
            up(self.segment, path, &rows, self.path)?.append_to(&mut found);
        }
        Ok(RowSet::from_unsorted(found).intersect(self.rows))
    }
}

pub(super) fn decide(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    wanted: &Word,
) -> Result<LookupResult, ReadError> {
    let segment = reader.segment();
    let kind = segment.summary().path(path).kind;
    if kind == Kind::Attribute {
        return in_values(segment, path, &rows, wanted);
    }
    if !(kind.is_container() || kind == Kind::Text) || !segment.words_are_current() {
        return Ok(LookupResult::unsure_of(rows));
    }
    let scope = Scope {
        segment,
        path,
        rows: &rows,
        reader,
    };
    let (mut sure, mut unsure, crossing_markup) = match wanted {
        Word::Is(word) => {
            let (mut term, mut folded) = (vec![CROSSES_MARKUP], String::new());
            let is_whole = append_term(word, &mut folded, &mut term);
            let shared = segment.header().limits.shared_term(&folded);
            let having = scope.with_term(shared.unwrap_or(&term[1..]))?;
            let crossing_markup = scope.with_term(&term)?;
            match is_whole && shared.is_none() {
                true => (having, RowSet::default(), crossing_markup),
                false => (RowSet::default(), having, crossing_markup),
            }
        }
        Word::Like(pattern) => {
            let matching = pattern.matching_nodes(segment)?;
            let unsure = (scope.among(&matching.unsure)?)
                .union(scope.with_term(SHORT)?)
                .union(scope.with_term(LONG)?);
            let crossing_markup = scope.among(&matching.crossing_markup)?;
            (scope.among(&matching.sure)?, unsure, crossing_markup)
        }
    };
    if segment.shared.has_excluded_text {
        for excluded in segment.summary().excluded_text_paths(path) {
            unsure = unsure.union(scope.ranks_on(excluded, u32::MAX)?);
        }
    }
    if kind.is_container() {
        let joined = reader.with_word_list(JOINED, |list| {
            let mut joined = Vec::new();
            list.append_within(&sure, &mut joined)?;
            Ok(RowSet::List(joined))
        })?;
        sure = sure.except(&joined);
        unsure = (unsure.union(joined))
            .union(crossing_markup)
            .union(scope.with_term(TOO_MANY_PIECES)?);
    }
    let sure = scope.rows_above(&sure)?;
    let unsure = scope.rows_above(&unsure)?.except(&sure);
    Ok(LookupResult { sure, unsure })
}

/// Splits each distinct value of the rows once.
fn in_values(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    wanted: &Word,
) -> Result<LookupResult, ReadError> {
    let (mut scratch, mut folded) = (String::new(), String::new());
    if let Word::Is(word) = wanted {
        Folding::FULL.apply(word, &mut folded);
    }
    let mut is_wanted = |word: &str| {
        scratch.clear();
        let diacritics = matches!(wanted, Word::Is(_));
        Folding {
            case: true,
            diacritics,
        }
        .apply(word, &mut scratch);
        match wanted {
            Word::Is(_) => scratch == folded,
            Word::Like(pattern) => pattern.accepts(&scratch),
        }
    };
    scan(segment.column(path), rows, |table, ordinal| {
        (table.is_whole(ordinal)).then(|| words::split(table.text(ordinal)).any(&mut is_wanted))
    })
}
