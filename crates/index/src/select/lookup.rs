//! Deciding a comparison from a path's value dictionary and range index.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;

use memchr::memmem::Finder;
use tamarack_document::ReadError;

use super::lookup_result::LookupResult;
use super::{logic, uris, words};
use crate::dictionary::Dictionary;
use crate::filter::{Comparison, Lookup, Operand};
use crate::key_index::KeyIndex;
use crate::ranges::Point;
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::values::{PREFIX_BYTES, UNKNOWN, long_term};

/// With more terms than one for this many rows, going through the column beats merging lists.
const ROWS_FOR_EACH_TERM: usize = 64;

pub(super) fn decide(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let segment = reader.segment();
    match lookup {
        Lookup::Word(wanted) => words::decide(segment, path, rows, wanted),
        Lookup::Within(test, inner) => logic::within(reader, path, &rows, test, inner),
        Lookup::All(parts) => logic::all(reader, path, rows, parts),
        Lookup::Any(parts) => logic::any(reader, path, rows, parts),
        Lookup::Not(inner) => logic::not(reader, path, rows, inner),
        Lookup::Uri(kind, inner) => uris::decide(segment, path, &rows, *kind, inner),
        Lookup::Unknown => Ok(LookupResult::unsure_of(rows)),
        Lookup::Field(field, comparison, operands) => match reader.field_terms(field, path)? {
            Some((column, converter)) => Ok(by_keys(
                &*segment.key_index(path, &column, &*converter)?,
                rows,
                *comparison,
                operands,
            )),
            None => Ok(LookupResult::unsure_of(rows)),
        },
        _ if !segment.summary().has_untyped_values(path) => Ok(LookupResult::unsure_of(rows)),
        Lookup::Compare(comparison, operands)
            if let Some(converter) = reader.converter_of(path)? =>
        {
            let keys = segment.key_index(path, &*segment.values_by_row(path)?, &*converter)?;
            Ok(by_keys(&keys, rows, *comparison, operands))
        }
        Lookup::Differs(_) if reader.converter_of(path)?.is_some() => {
            Ok(LookupResult::unsure_of(rows))
        }
        _ => by_terms(segment, path, rows, lookup),
    }
}

/// Decides a lookup from the terms of a path's dictionary, with no conversion.
pub(super) fn by_terms(
    segment: &Segment,
    path: PathId,
    rows: RowSet,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let open = || TermMatcher::open(segment, path, &rows);
    match lookup {
        Lookup::Compare(comparison, operands) => {
            let mut values = open()?;
            for operand in operands {
                match operand {
                    Operand::Text(text) | Operand::Untyped(text) => {
                        values.compare_text(*comparison, text.as_bytes())?
                    }
                    Operand::Point(point) => values.compare_point(*comparison, *point)?,
                    Operand::NotANumber => {}
                }
            }
            values.result()
        }
        Lookup::Differs(text) => {
            let mut values = open()?;
            values.compare_text(Comparison::Equal, text.as_bytes())?;
            let LookupResult { sure, unsure } = values.result()?;
            let sure = rows.except(&sure).except(&unsure);
            Ok(LookupResult { sure, unsure })
        }
        Lookup::StartsWith(prefix) => {
            let mut values = open()?;
            values.mark_long_values_unsure(prefix.as_bytes())?;
            values.keep_terms(values.dictionary.with_prefix(prefix.as_bytes())?);
            values.result()
        }
        Lookup::Contains(part) => containing(segment, path, &rows, part),
        Lookup::IsToken(tokens) => {
            let mut values = open()?;
            values.mark_padded_values_unsure(b"")?;
            for token in tokens {
                values.compare_text(Comparison::Equal, token.as_bytes())?;
                values.mark_padded_values_unsure(token.as_bytes())?;
            }
            values.result()
        }
        _ => Ok(LookupResult::unsure_of(rows)),
    }
}

fn by_keys(
    keys: &KeyIndex,
    rows: RowSet,
    comparison: Comparison,
    operands: &[Operand],
) -> LookupResult {
    match keys.compare(comparison, operands) {
        Some(found) => {
            let [sure, unsure] = found.map(|found| found.intersect(&rows));
            LookupResult { sure, unsure }
        }
        None => LookupResult::unsure_of(rows),
    }
}

fn containing(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    part: &str,
) -> Result<LookupResult, ReadError> {
    let column = segment.column(segment.summary().value_holder(path))?;
    let finder = Finder::new(part);
    let has_part = |ordinal: u32| {
        finder
            .find(column.values.rows.value(ordinal).as_bytes())
            .is_some()
    };
    let ordinal = |row: u32| column.ordinals[row as usize];
    let unsure = rows.filtered(|row| !column.is_whole[ordinal(row) as usize]);
    let sure = if rows.len() < column.is_whole.len() {
        rows.filtered(|row| has_part(ordinal(row)))
    } else {
        let found: Vec<bool> = (0..column.values.rows.len()).map(has_part).collect();
        rows.filtered(|row| found[ordinal(row) as usize])
    };
    Ok(LookupResult { sure, unsure })
}

/// Gathers the terms that match, and those that may, among the values of some rows.
struct TermMatcher<'query> {
    segment: &'query Segment,
    holder: PathId,
    dictionary: Dictionary<'query>,
    rows: &'query RowSet,
    /// Rows found so far, in runs that each ascend.
    matching_rows: Vec<u32>,
    matching_terms: Vec<Range<u32>>,
    /// These override the matching ones.
    unsure_rows: Vec<u32>,
    unsure_terms: Vec<Range<u32>>,
}

impl<'query> TermMatcher<'query> {
    fn open(
        segment: &'query Segment,
        path: PathId,
        rows: &'query RowSet,
    ) -> Result<Self, ReadError> {
        let holder = segment.summary().value_holder(path);
        let mut values = Self {
            segment,
            holder,
            dictionary: segment.values(holder)?,
            rows,
            matching_rows: Vec::new(),
            matching_terms: Vec::new(),
            unsure_rows: Vec::new(),
            unsure_terms: Vec::new(),
        };
        if segment.summary().path(holder).values.has_unknown {
            values.unsure_rows = values.rows_with(UNKNOWN)?;
        }
        Ok(values)
    }

    fn rows_in(&self, list: &[u32]) -> Vec<u32> {
        match self.rows.within(list) {
            RowSet::List(rows) => rows,
            all => all.iter().collect(),
        }
    }

    fn rows_with(&self, term: &[u8]) -> Result<Vec<u32>, ReadError> {
        let entry = self.dictionary.find(term)?;
        Ok(entry
            .map(|entry| self.rows_in(entry.list()))
            .unwrap_or_default())
    }

    fn keep_terms(&mut self, ordinals: Range<u32>) {
        self.matching_terms.push(ordinals);
    }

    /// Long values sort by their prefixes, so comparing one with a text that has the same prefix is
    /// unsure.
    fn mark_long_values_unsure(&mut self, text: &[u8]) -> Result<(), ReadError> {
        if text.len() > PREFIX_BYTES {
            let rows = self.rows_with(&long_term(text))?;
            self.unsure_rows.extend(rows);
        }
        Ok(())
    }

    /// The values that have whitespace right after this prefix. It sorts from the tab to the space.
    fn mark_padded_values_unsure(&mut self, prefix: &[u8]) -> Result<(), ReadError> {
        let [first, past] = [b"\t", b"!"].map(|next| [prefix, next].concat());
        self.mark_long_values_unsure(&first)?;
        let padded = self.dictionary.rank(&first)?..self.dictionary.rank(&past)?;
        self.unsure_terms.push(padded);
        Ok(())
    }

    fn compare_text(&mut self, comparison: Comparison, text: &[u8]) -> Result<(), ReadError> {
        if comparison != Comparison::Equal || text.len() > self.segment.header.limits.longest_value
        {
            self.mark_long_values_unsure(text)?;
        }
        let terms = self.segment.summary().path(self.holder).values.terms;
        let before = || self.dictionary.rank(text);
        let up_to = || self.dictionary.rank(&[text, &[0]].concat());
        let ordinals = match comparison {
            Comparison::Equal => {
                let rows = self.rows_with(text)?;
                self.matching_rows.extend(rows);
                return Ok(());
            }
            Comparison::Less => 0..before()?,
            Comparison::LessOrEqual => 0..up_to()?,
            Comparison::Greater => up_to()?..terms,
            Comparison::GreaterOrEqual => before()?..terms,
        };
        self.keep_terms(ordinals);
        Ok(())
    }

    fn compare_point(&mut self, comparison: Comparison, point: Point) -> Result<(), ReadError> {
        let Some(ranges) = self.segment.ranges(self.holder)? else {
            return Ok(());
        };
        let (low, high) = match comparison {
            Comparison::Equal => (Included(point.key), Included(point.key)),
            Comparison::Less => (Unbounded, Excluded(point.key)),
            Comparison::LessOrEqual => (Unbounded, Included(point.key)),
            Comparison::Greater => (Excluded(point.key), Unbounded),
            Comparison::GreaterOrEqual => (Included(point.key), Unbounded),
        };
        let alone = |ordinal: u32| ordinal..ordinal.saturating_add(1);
        let matching = ranges.between(point.scale, low, high);
        self.matching_terms.extend(matching.map(alone));
        self.unsure_terms.clear();
        self.unsure_terms
            .extend(ranges.unsure.iter().copied().map(alone));
        Ok(())
    }

    fn result(mut self) -> Result<LookupResult, ReadError> {
        let matching = std::mem::take(&mut self.matching_rows);
        let unsure = std::mem::take(&mut self.unsure_rows);
        let unsure = self.gather(unsure, &self.unsure_terms)?;
        let sure = self.gather(matching, &self.matching_terms)?.except(&unsure);
        Ok(LookupResult { sure, unsure })
    }

    /// Adds the rows that have any of some terms.
    fn gather(&self, mut rows: Vec<u32>, terms: &[Range<u32>]) -> Result<RowSet, ReadError> {
        let count: usize = terms.iter().map(Range::len).sum();
        let ordinals = terms.iter().cloned().flatten();
        let all_terms = self.segment.summary().path(self.holder).values.terms as usize;
        let is_selective = count * ROWS_FOR_EACH_TERM <= self.rows.len().min(all_terms * 4);
        if count <= 1 || is_selective {
            for ordinal in ordinals {
                rows.extend(self.rows_in(self.dictionary.entry(ordinal)?.list()));
            }
            return Ok(RowSet::from_unsorted(rows));
        }
        let column = self.segment.column(self.holder)?;
        let mut wanted = vec![false; column.is_whole.len()];
        for ordinal in ordinals {
            if let Some(slot) = wanted.get_mut(ordinal as usize) {
                *slot = true;
            }
        }
        let found = self
            .rows
            .filtered(|row| wanted[column.ordinals[row as usize] as usize]);
        Ok(found.union(RowSet::from_unsorted(rows)))
    }
}
