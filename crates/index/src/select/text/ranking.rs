//! The best rows of a search, from stored frequencies and lengths.
//!
//! Terms are taken from the rarest on, each with the rows that have it and no rarer one, as in
//! MaxScore. A row is dropped before its commoner terms are looked up, if even their greatest parts
//! could not bring it among the best. Once no row that is left could get there, the rest of the
//! terms are not read at all. Any other condition is decided last, for the rows with the best scores.
//! What is kept has exactly the score that reading the node gives.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use tamarack_document::ReadError;
use tamarack_document::words::bm25::{Bm25, frequency_of};

use super::scope::Scope;
use super::terms::{TermUnits, TextSearch};
use crate::reader::SegmentReader;
use crate::row_set::{RowBits, RowSet, gallop};
use crate::select::lookup::decide;
use crate::select::lookup_result::LookupResult;
use crate::summary::PathId;

/// Bounds are widened by this share, which is far more than any rounding.
const SLACK: f64 = 1e-4;
/// With more terms than this, each is counted once in all rows, and not again for each rarer one.
const MOST_TERMS_RECOUNTED: usize = 4;
/// So many rows are compared with the bound at once, with vector instructions.
const ROWS_IN_A_GROUP: usize = 16;
/// A condition is first decided for so many rows for each that is wanted, and then for so many times
/// as many again.
const TRIED_FOR_A_HIT: usize = 4;

/// Greater is better: by score, and then by coming first.
#[derive(Clone, Copy, PartialEq)]
struct Scored(f64, u32);

impl Eq for Scored {}

impl Ord for Scored {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.total_cmp(&other.0)).then(other.1.cmp(&self.1))
    }
}

impl PartialOrd for Scored {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Clone)]
struct Best {
    rows: BinaryHeap<Reverse<Scored>>,
    limit: usize,
    /// No row with less is wanted.
    floor: f64,
}

impl Best {
    fn new(limit: usize, floor: f64) -> Self {
        Self {
            rows: BinaryHeap::new(),
            limit: limit.max(1),
            floor,
        }
    }

    #[inline]
    fn push(&mut self, new: Scored) {
        if new.0 < self.floor {
            return;
        } else if self.rows.len() < self.limit {
            self.rows.push(Reverse(new));
        } else if let Some(mut worst) = self.rows.peek_mut().filter(|worst| worst.0 < new) {
            worst.0 = new;
        }
        if let Some(worst) = self.rows.peek().filter(|_| self.rows.len() == self.limit) {
            self.floor = self.floor.max(worst.0.0);
        }
    }
}

/// What is the same for all rows that one search ranks.
pub struct Ranking<'search> {
    pub search: &'search TextSearch,
    pub formula: Bm25,
    /// For each term. None is negative.
    pub rarities: &'search [f64],
    pub limit: usize,
}

/// The rows that have one term and may get among the best.
#[derive(Default)]
struct Contenders {
    rows: Vec<u32>,
    dampings: Vec<f64>,
    /// What that term adds to their scores.
    parts: Vec<f64>,
}

impl Ranking<'_> {
    /// `later` is the most that other terms can add. With `all_match`, it raises the floor of `best`.
    fn contenders(
        &self,
        (rarity, later, all_match): (f64, f64, bool),
        own: &TermUnits,
        lengths: &[u32],
        is_done: impl Fn(u32) -> bool,
        best: &mut Best,
    ) -> Contenders {
        // The part of a row that matches is a lower bound of its score.
        let (mut least, mut found) = (best.clone(), Contenders::default());
        let needed = |floor: f64| (floor * (1.0 - SLACK) - later).max(0.0);
        let (base, slope) = (
            self.formula.damping(0),
            self.formula.damping(1) - self.formula.damping(0),
        );
        let groups =
            (own.counts.counts.chunks(ROWS_IN_A_GROUP)).zip(lengths.chunks(ROWS_IN_A_GROUP));
        // The formula, solved for the frequency so that it needs no division.
        let factors = |floor: f64| {
            let gain = (Bm25::greatest_part(rarity) - needed(floor)) * frequency_of(own.unit);
            [
                gain * (1.0 + SLACK),
                needed(floor) * slope,
                needed(floor) * base,
            ]
            .map(|it| it as f32)
        };
        let [mut gain, mut cost, mut fixed_cost] = factors(least.floor);
        for (group, (counts, lengths)) in groups.enumerate() {
            let may_reach = |(&count, &length): (&u32, &u32)| {
                count as i32 as f32 * gain >= length as i32 as f32 * cost + fixed_cost
            };
            if !(counts.iter().zip(lengths)).fold(false, |any, it| any | may_reach(it)) {
                continue;
            }
            for (offset, pair) in counts.iter().zip(lengths).enumerate() {
                let index = group * ROWS_IN_A_GROUP + offset;
                let row = own.counts.rows[index];
                if may_reach(pair) && !is_done(row) {
                    let damping = self.formula.damping((*pair.1).into());
                    let part = Bm25::part(rarity, frequency_of(own.units(index)), damping);
                    if all_match {
                        least.push(Scored(part, row));
                    }
                    found.rows.push(row);
                    found.dampings.push(damping);
                    found.parts.push(part);
                }
            }
            [gain, cost, fixed_cost] = factors(least.floor);
        }
        best.floor = least.floor;
        let (needed, mut kept) = (needed(least.floor), 0);
        for index in 0..found.rows.len() {
            found.rows[kept] = found.rows[index];
            found.dampings[kept] = found.dampings[index];
            found.parts[kept] = found.parts[index];
            kept += usize::from(found.parts[index] >= needed);
        }
        found.rows.truncate(kept);
        found.dampings.truncate(kept);
        found.parts.truncate(kept);
        found
    }

    /// The terms, from the rarest on.
    fn order(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.rarities.len()).collect();
        order.sort_by(|&one, &other| self.rarities[other].total_cmp(&self.rarities[one]));
        order
    }

    /// The most that some terms can add to a score.
    fn greatest(&self, terms: &[usize]) -> f64 {
        let parts = (terms.iter()).map(|&it| Bm25::greatest_part(self.rarities[it]));
        parts.sum::<f64>() * (1.0 + SLACK)
    }

    /// The whole scores of the contenders for a term, less those that lack a required one, and the
    /// contenders that must be read. `counted` has the terms that are counted in all of the scope.
    fn scores(
        &self,
        scope: &Scope<'_>,
        (term, later): (usize, &[usize]),
        found: Contenders,
        counted: &mut [Option<TermUnits>],
    ) -> Result<(Vec<Scored>, RowSet), ReadError> {
        let terms = &self.search.terms;
        let units = |term: usize, rows| {
            self.search
                .units(scope.reader, scope.path, rows, &terms[term])
        };
        let mut scored: Vec<_> = found.rows.iter().map(|&row| Scored(0.0, row)).collect();
        let (contenders, mut doubtful) = (RowSet::List(found.rows), RowSet::default());
        // Parts are added in the order of the terms. Those of rarer terms are 0.
        for other in (0..terms.len()).filter(|_| !contenders.is_empty()) {
            if other == term {
                (scored.iter_mut().zip(&found.parts)).for_each(|(own, part)| own.0 += part);
                continue;
            } else if !later.contains(&other) {
                continue;
            }
            let recounted;
            let theirs = match &mut counted[other] {
                Some(known) => &*known,
                none if terms.len() > MOST_TERMS_RECOUNTED => {
                    none.insert(units(other, scope.rows)?)
                }
                None => {
                    recounted = units(other, &contenders)?;
                    &recounted
                }
            };
            let mut at = 0;
            for (Scored(score, row), &damping) in scored.iter_mut().zip(&found.dampings) {
                at = gallop(&theirs.counts.rows, at, *row);
                if theirs.counts.rows.get(at) == Some(row) {
                    let frequency = frequency_of(theirs.units(at));
                    *score += Bm25::part(self.rarities[other], frequency, damping);
                    at += 1;
                } else if terms[other].is_required {
                    *score = f64::NEG_INFINITY;
                }
            }
            doubtful = doubtful.union(theirs.unsure.clone().intersect(&contenders));
        }
        scored.retain(|it| it.0 >= 0.0 && doubtful.first_from(it.1) != Some(it.1));
        Ok((scored, doubtful))
    }

    /// Adds those of some rows that match, the best first, and gives those that must be read to tell.
    fn admit(
        &self,
        (reader, path): (&SegmentReader, PathId),
        mut rows: Vec<Scored>,
        best: &mut Best,
    ) -> Result<RowSet, ReadError> {
        let (mut unsure, mut batch) = (RowSet::default(), best.limit);
        let Some(lookup) = &self.search.lookup else {
            rows.into_iter().for_each(|row| best.push(row));
            return Ok(unsure);
        };
        loop {
            rows.retain(|row| row.0 >= best.floor);
            if rows.is_empty() {
                return Ok(unsure);
            }
            batch = batch.saturating_mul(TRIED_FOR_A_HIT);
            let left = rows.len().saturating_sub(batch);
            rows.select_nth_unstable(left);
            let tried = rows.split_off(left);
            let own = RowSet::from_unsorted(tried.iter().map(|row| row.1).collect());
            let found = decide(reader, path, own, lookup)?;
            let matches = |row: &Scored| found.sure.first_from(row.1) == Some(row.1);
            tried
                .into_iter()
                .filter(matches)
                .for_each(|row| best.push(row));
            unsure = unsure.union(found.unsure);
        }
    }

    /// The best of some live rows that surely match, each with its score and in no order, and the
    /// rows that must be read to tell. `known` may have the units of one term in these rows. None that
    /// scores less than `floor` is wanted. `check` is called now and then.
    pub fn rank<E: From<ReadError>>(
        &self,
        reader: &SegmentReader,
        (path, rows): (PathId, RowSet),
        known: Option<(usize, TermUnits)>,
        floor: f64,
        check: impl Fn() -> Result<(), E>,
    ) -> Result<(Vec<(f64, u32)>, RowSet), E> {
        let (search, terms) = (self.search, &self.search.terms);
        let Some(scope) = Scope::new(reader, path, &rows, &search.ignored) else {
            return Ok((Vec::new(), self.possible(reader, path, &rows)?));
        };
        let (mut best, order) = (Best::new(self.limit, floor), self.order());
        let greatest = |terms: &[usize]| self.greatest(terms);
        let units = |term: usize, rows: &RowSet| search.units(reader, path, rows, &terms[term]);
        let mut counted: Vec<Option<TermUnits>> = terms.iter().map(|_| None).collect();
        if let Some((term, units)) = known {
            counted[term] = Some(units);
        }
        let mut unsure = RowSet::default();
        // The lengths of these are not known.
        let not_indexed = scope.rows_not_indexed()?;
        let mut done: Option<RowBits> = None;
        for (index, &term) in order.iter().enumerate().take_while(|_| !rows.is_empty()) {
            check()?;
            if greatest(&order[index..]) < best.floor {
                break;
            }
            let mut own = counted[term]
                .take()
                .map_or_else(|| units(term, &rows), Ok)?;
            if !not_indexed.is_empty() {
                own.unsure = own
                    .unsure
                    .union(RowSet::List(own.counts.rows.clone()).intersect(&not_indexed));
            }
            let is_done = |row| {
                done.as_ref().is_some_and(|it| it.contains(row))
                    || own.unsure.first_from(row) == Some(row)
            };
            let (lengths, later) = (scope.lengths(own.counts.rows.clone())?, &order[index + 1..]);
            let all_match =
                search.lookup.is_none() && later.iter().all(|&it| !terms[it].is_required);
            let rarity = self.rarities[term];
            let mut try_rows = |found: Contenders, best: &mut Best| {
                let (scored, doubtful) = self.scores(&scope, (term, later), found, &mut counted)?;
                let undecided = self.admit((reader, path), scored, best)?;
                unsure = std::mem::take(&mut unsure).union(doubtful).union(undecided);
                Ok::<_, ReadError>(())
            };
            // The rows that are best for this term give a floor, which spares most of the others.
            let (few, mut tried) = (
                best.limit.saturating_mul(TRIED_FOR_A_HIT),
                RowSet::default(),
            );
            if best.floor == 0.0 && (!all_match || !later.is_empty()) && lengths.len() / 4 > few {
                let mut leading = Best::new(few, 0.0);
                let found =
                    self.contenders((rarity, 0.0, true), &own, &lengths, is_done, &mut leading);
                tried = RowSet::List(found.rows.clone());
                try_rows(found, &mut best)?;
            }
            let is_done = |row| is_done(row) || tried.first_from(row) == Some(row);
            let bounds = (rarity, greatest(later), all_match);
            let found = self.contenders(bounds, &own, &lengths, is_done, &mut best);
            try_rows(found, &mut best)?;
            let own_unsure = own
                .unsure
                .filtered(|row| !done.as_ref().is_some_and(|it| it.contains(row)));
            if greatest(later) >= best.floor && !terms[term].is_required {
                let done = done.get_or_insert_with(|| RowBits::within(rows.bounds()));
                (own.counts.rows.iter().copied().chain(own_unsure.iter()))
                    .for_each(|it| done.insert(it));
            }
            unsure = unsure.union(own_unsure);
            if terms[term].is_required {
                break;
            }
        }
        if let Some(lookup) = &search.lookup {
            // A row may match without any term, and then scores nothing.
            if best.floor <= 0.0 && terms.iter().all(|term| !term.is_required) {
                let termless = (rows.clone())
                    .filtered(|row| !done.as_ref().is_some_and(|it| it.contains(row)));
                let found = decide(reader, path, termless, lookup)?;
                (found.sure.iter().take(best.limit)).for_each(|row| best.push(Scored(0.0, row)));
                unsure = unsure.union(found.unsure);
            }
            if !unsure.is_empty() {
                unsure = self.possible(reader, path, &unsure)?;
            }
        }
        let best = best.rows.into_iter().map(|Reverse(it)| (it.0, it.1));
        Ok((best.collect(), unsure))
    }

    /// The rows that may match.
    fn possible(
        &self,
        reader: &SegmentReader,
        path: PathId,
        rows: &RowSet,
    ) -> Result<RowSet, ReadError> {
        if let Some(lookup) = &self.search.lookup {
            let LookupResult { sure, unsure } = decide(reader, path, rows.clone(), lookup)?;
            return Ok(sure.union(unsure));
        }
        self.search
            .terms
            .iter()
            .try_fold(RowSet::default(), |all, term| {
                let own = self.search.units(reader, path, rows, term)?;
                Ok(all.union(RowSet::List(own.counts.rows)).union(own.unsure))
            })
    }
}
