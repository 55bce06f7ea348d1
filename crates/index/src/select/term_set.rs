//! Sets of terms, and finding the rows that have one of them: through the dictionary where the terms
//! are few, and through the column where they are many.

use std::ops::Range;

use foldhash::HashSet;
use tamarack_document::ReadError;

use super::lookup_result::scan;
use crate::dictionary::Dictionary;
use crate::ranges::{ParsedPoint, Point, UNSURE_POINTS};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;

/// With more terms than one for this many rows, going through a column of ordinals beats merging
/// the terms' lists.
const ROWS_FOR_A_TERM: usize = 64;
/// The same for a column whose blocks have their own terms, which is slower.
const BLOCKED_ROWS_FOR_A_TERM: usize = 4;
/// With more than this share of a dictionary's terms, their lists have too many of the rows.
const SHARE_OF_TERMS: usize = 16;

/// Finding one term in a dictionary costs as much as hashing so many of a column.
const TERMS_HASHED_FOR_A_LOOKUP: usize = 24;
const FEWEST_TERMS_SCANNED: usize = 8;

/// Sorts after every term.
pub const AFTER_ALL: &[u8] = &[0xFF; 3];

/// A point as a number that sorts as its term does.
pub fn place_of(point: Point) -> u128 {
    (point.scale as u128) << 64 | u128::from(point.key)
}

fn term_at(place: u128) -> Vec<u8> {
    place.to_be_bytes()[7..].to_vec()
}

#[derive(Default)]
pub struct TermSet {
    /// Each is looked up by itself.
    pub terms: Vec<Vec<u8>>,
    pub spans: Vec<Range<Vec<u8>>>,
    /// By [`place_of`].
    pub points: Vec<Range<u128>>,
    /// Whether it has the values that may be points, but that the range index cannot read.
    pub has_unsure_points: bool,
}

/// Sorts spans, and joins those that overlap.
fn disjoint<T: Ord + Clone>(mut spans: Vec<Range<T>>) -> Vec<Range<T>> {
    spans.retain(|span| span.start < span.end);
    spans.sort_unstable_by(|left, right| left.start.cmp(&right.start));
    spans.dedup_by(|next, kept| {
        let overlaps = next.start <= kept.end;
        if overlaps && next.end > kept.end {
            kept.end = next.end.clone();
        }
        overlaps
    });
    spans
}

#[inline]
fn covers<T: Ord>(spans: &[Range<T>], value: &T) -> bool {
    if let [only] = spans {
        return (only.start <= *value) & (*value < only.end);
    }
    let after = spans.partition_point(|span| span.start <= *value);
    after > 0 && *value < spans[after - 1].end
}

struct Search<'query> {
    segment: &'query Segment,
    path: PathId,
    rows: &'query RowSet,
    /// In runs that each ascend.
    found: Vec<u32>,
}

impl Search<'_> {
    fn add_term(&mut self, dictionary: &mut Dictionary, term: &[u8]) -> Result<(), ReadError> {
        match dictionary.find(term)? {
            Some(entry) => entry.append_within(self.rows, &mut self.found),
            None => Ok(()),
        }
    }

    fn add_terms(
        &mut self,
        dictionary: &mut Dictionary,
        mut terms: Vec<Vec<u8>>,
    ) -> Result<(), ReadError> {
        let column = || self.segment.column(self.path);
        let scanned = || match column().is_blocked() {
            true => self.rows.len(),
            false => self.rows.len() / 4 + self.rows.len().min(dictionary.len() as usize),
        };
        if terms.len() > FEWEST_TERMS_SCANNED && terms.len() * TERMS_HASHED_FOR_A_LOOKUP > scanned()
        {
            let wanted: HashSet<&[u8]> = terms.iter().map(Vec::as_slice).collect();
            let found = scan(column(), self.rows, |table, it| {
                Some(wanted.contains(table.term(it)))
            })?;
            found.sure.append_to(&mut self.found);
            return Ok(());
        }
        terms.sort_unstable();
        terms.dedup();
        terms
            .iter()
            .try_for_each(|term| self.add_term(dictionary, term))
    }

    /// Says whether the terms were few enough.
    fn add_if_few(
        &mut self,
        dictionary: &mut Dictionary,
        ordinals: &[Range<u32>],
    ) -> Result<bool, ReadError> {
        let (count, rows) = (
            ordinals.iter().map(Range::len).sum::<usize>(),
            self.rows.len(),
        );
        let are_few = count <= 1
            || match self.segment.column(self.path).is_blocked() {
                true => count * BLOCKED_ROWS_FOR_A_TERM <= rows,
                false => {
                    count * ROWS_FOR_A_TERM <= rows
                        && count * SHARE_OF_TERMS <= dictionary.len() as usize
                }
            };
        for ordinal in ordinals.iter().filter(|_| are_few).cloned().flatten() {
            (dictionary.entry(ordinal)?).append_within(self.rows, &mut self.found)?;
        }
        Ok(are_few)
    }

    fn add_spans(
        &mut self,
        dictionary: &mut Dictionary,
        spans: &[Range<Vec<u8>>],
    ) -> Result<(), ReadError> {
        let ranks =
            |span: &Range<Vec<u8>>| Ok(dictionary.rank(&span.start)?..dictionary.rank(&span.end)?);
        let ordinals: Vec<_> = spans.iter().map(ranks).collect::<Result<_, ReadError>>()?;
        if self.add_if_few(dictionary, &ordinals)? {
            return Ok(());
        }
        let mut column = self.segment.column(self.path);
        if let Some(own) = column.ordinals(self.rows)? {
            let is_wanted = own.iter().map(|ordinal| covers(&ordinals, ordinal));
            self.rows.append_where(is_wanted, &mut self.found);
            return Ok(());
        }
        let found = scan(column, self.rows, |table, ordinal| {
            let term = table.term(ordinal);
            let after = spans.partition_point(|span| *span.start <= *term);
            Some(after > 0 && *term < *spans[after - 1].end)
        })?;
        found.sure.append_to(&mut self.found);
        Ok(())
    }

    fn add_points(&mut self, points: &[Range<u128>], with_unsure: bool) -> Result<(), ReadError> {
        // The range index of format 1 is not read.
        if !self.segment.is_old() {
            let (mut dictionary, mut ordinals) = (self.segment.points(self.path), Vec::new());
            if with_unsure {
                self.add_term(&mut dictionary, UNSURE_POINTS)?;
            }
            for span in points {
                let [start, end] = [span.start, span.end].map(term_at);
                if span.end - span.start == 1 {
                    self.add_term(&mut dictionary, &start)?;
                } else {
                    // The term of the unsure ones is a prefix of that which ends the last scale.
                    let end = end.as_slice().min(UNSURE_POINTS);
                    ordinals.push(dictionary.rank(&start)?..dictionary.rank(end)?);
                }
            }
            if self.add_if_few(&mut dictionary, &ordinals)? {
                return Ok(());
            }
        }
        let found = scan(
            self.segment.column(self.path),
            self.rows,
            |table, ordinal| {
                Some(match table.points()[ordinal as usize] {
                    ParsedPoint::Sure(point) => covers(points, &place_of(point)),
                    ParsedPoint::Unsure => with_unsure,
                    ParsedPoint::Neither => false,
                })
            },
        )?;
        found.sure.append_to(&mut self.found);
        Ok(())
    }
}

impl TermSet {
    /// Those of some rows of a path that have one of the terms.
    pub fn rows(self, segment: &Segment, path: PathId, rows: &RowSet) -> Result<RowSet, ReadError> {
        let mut search = Search {
            segment,
            path,
            rows,
            found: Vec::new(),
        };
        if !self.terms.is_empty() || !self.spans.is_empty() {
            let mut dictionary = segment.values(path);
            search.add_terms(&mut dictionary, self.terms)?;
            search.add_spans(&mut dictionary, &disjoint(self.spans))?;
        }
        if !self.points.is_empty() || self.has_unsure_points {
            search.add_points(&disjoint(self.points), self.has_unsure_points)?;
        }
        Ok(RowSet::from_unsorted(search.found))
    }
}
