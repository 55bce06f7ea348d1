//! Finding rows in a key index.

use std::ops::Range;

use tamarack_document::ReadError;

use super::{KeyKind, KeyRun, KeyedColumn, STRIPE_ROWS, UNSURE, term_of};
use crate::filter::{Comparison, Operand};
use crate::row_set::RowSet;
use crate::segment::Segment;

/// With more terms than this for each row that is asked about, a stored run is not gone through.
/// A query asks about one window of rows after another, and would read all those terms for each.
const TERMS_FOR_A_ROW: usize = 16;

/// Rows, in runs that each ascend.
#[derive(Default)]
struct Found {
    sure: Vec<u32>,
    unsure: Vec<u32>,
}

impl KeyRun {
    fn add_term(
        &mut self,
        term: &[u8],
        rows: &RowSet,
        into: &mut Vec<u32>,
    ) -> Result<(), ReadError> {
        let entry = self.dictionary.find(term)?;
        entry.map_or(Ok(()), |entry| entry.append_within(rows, into))
    }

    /// The ordinals of the terms that pass by being other than the operand's, and are of its kind.
    fn unequal(&mut self, comparison: Comparison, key: &Operand) -> Result<Range<u32>, ReadError> {
        let Some(term) = term_of(key).filter(|_| comparison != Comparison::Equal) else {
            return Ok(0..0);
        };
        let kind_bytes = if KeyKind::of(key) == KeyKind::Text {
            1
        } else {
            2
        };
        let mut bound = term[..kind_bytes].to_vec();
        if matches!(comparison, Comparison::Less | Comparison::LessOrEqual) {
            return Ok(self.dictionary.rank(&bound)?..self.dictionary.rank(&term)?);
        }
        bound[kind_bytes - 1] += 1;
        let just_after = [term.as_slice(), &[0]].concat();
        Ok(self.dictionary.rank(&just_after)?..self.dictionary.rank(&bound)?)
    }

    /// Says whether it took no more than `most_terms`. If not, nothing has been added.
    fn compare(
        &mut self,
        (comparison, operands): (Comparison, &[Operand]),
        is_strict: bool,
        rows: &RowSet,
        most_terms: usize,
        found: &mut Found,
    ) -> Result<bool, ReadError> {
        let unequal = operands.iter().map(|key| self.unequal(comparison, key));
        let unequal = unequal.collect::<Result<Vec<_>, _>>()?;
        if unequal.iter().map(Range::len).sum::<usize>() > most_terms {
            return Ok(false);
        }
        self.add_term(UNSURE, rows, &mut found.unsure)?;
        for kind in KeyKind::ALL {
            let is_in_doubt = |operand: &Operand| match operand {
                _ if KeyKind::of(operand) == kind => false,
                // It would be cast to the key's type.
                Operand::Untyped(_) => true,
                Operand::Text(_) => is_strict,
                // `fn:number` may yet make a number of a string.
                _ => is_strict || kind == KeyKind::Text,
            };
            if operands.iter().any(is_in_doubt) {
                self.add_term(&kind.term(), rows, &mut found.unsure)?;
            }
        }
        for (operand, ordinals) in operands.iter().zip(unequal) {
            if let Some(term) = term_of(operand) {
                self.add_term(&term, rows, &mut found.unsure)?;
            }
            // Converted text has two spellings, and the expression knows which one counts.
            let into = match is_strict || KeyKind::of(operand) != KeyKind::Text {
                true => &mut found.sure,
                false => &mut found.unsure,
            };
            for ordinal in ordinals {
                self.dictionary.entry(ordinal)?.append_within(rows, into)?;
            }
        }
        Ok(true)
    }
}

impl KeyedColumn {
    /// Visits each run with its share of the rows. If `visit` turns a stored run down, its rows are
    /// visited again in derived ones, which it is told of.
    fn each_run(
        &mut self,
        segment: &Segment,
        rows: &RowSet,
        mut visit: impl FnMut(&mut KeyRun, &RowSet, bool) -> Result<bool, ReadError>,
    ) -> Result<(), ReadError> {
        let (mut stored, mut done) = (self.stored_runs(segment)?, 0);
        while done < rows.len() {
            let first = rows.get(done);
            let share = |run: &KeyRun| rows.part(done..rows.rank(run.rows.end).max(done + 1));
            if let Some(index) = stored.iter().position(|run| run.rows.contains(&first)) {
                let mut run = stored.swap_remove(index);
                let own = share(&run);
                if visit(&mut run, &own, false)? {
                    done += own.len();
                    continue;
                }
            }
            let mut run = self.derived_run(first)?;
            let own = share(&run);
            visit(&mut run, &own, true)?;
            done += own.len();
        }
        Ok(())
    }

    /// Of some rows, those whose keys match, and those whose keys may.
    pub(crate) fn compare(
        &mut self,
        segment: &Segment,
        rows: &RowSet,
        comparison: (Comparison, &[Operand]),
    ) -> Result<[RowSet; 2], ReadError> {
        let (mut found, is_strict) = (Found::default(), self.converter.is_strict());
        self.each_run(segment, rows, |run, rows, is_derived| {
            let most_terms = match is_derived {
                true => usize::MAX,
                false => (rows.len() * TERMS_FOR_A_ROW).max(STRIPE_ROWS as usize),
            };
            run.compare(comparison, is_strict, rows, most_terms, &mut found)
        })?;
        let unsure = RowSet::from_unsorted(found.unsure);
        Ok([RowSet::from_unsorted(found.sure).except(&unsure), unsure])
    }

    /// Those of some rows whose terms the converter does not leave as they are.
    pub(crate) fn converted(
        &mut self,
        segment: &Segment,
        rows: &RowSet,
    ) -> Result<RowSet, ReadError> {
        let mut found = Vec::new();
        self.each_run(segment, rows, |run, rows, _| {
            for kind in KeyKind::ALL {
                run.add_term(&kind.term(), rows, &mut found)?;
            }
            run.add_term(UNSURE, rows, &mut found).map(|()| true)
        })?;
        Ok(RowSet::from_unsorted(found))
    }

    /// Of keys made by [`Operand::hash`], those from the first to the last of any of some pairs,
    /// each with every row that has it.
    pub fn hashes_in(
        &mut self,
        segment: &Segment,
        spans: &[(u64, u64)],
    ) -> Result<Vec<(u64, u32)>, ReadError> {
        let term = |hash| term_of(&Operand::hash(hash)).unwrap_or_default();
        let (mut found, mut rows) = (Vec::new(), Vec::new());
        self.each_run(
            segment,
            &RowSet::Range(0..self.terms.rows),
            |run, own, _| {
                for &(first, last) in spans {
                    if first == last {
                        run.add_term(&term(first), own, &mut rows)?;
                        found.extend(rows.drain(..).map(|row| (first, row)));
                        continue;
                    }
                    let (dictionary, past) = (&mut run.dictionary, [term(last), vec![0]].concat());
                    for ordinal in dictionary.rank(&term(first))?..dictionary.rank(&past)? {
                        let entry = dictionary.entry(ordinal)?;
                        let hash = entry.term().last_chunk().copied().unwrap_or_default();
                        entry.append_within(own, &mut rows)?;
                        found.extend(rows.drain(..).map(|row| (u64::from_be_bytes(hash), row)));
                    }
                }
                Ok(true)
            },
        )?;
        Ok(found)
    }
}
