//! A tally: one row for all candidates with the same keys, with their other outputs folded.
//!
//! Folding never changes what the coordinator computes. Numbers are added up only if they are
//! whole, and so cannot be rounded. The least or greatest value goes out in a row of its own, at
//! its own place, since of two equal values the first counts; so does any value of another type.

use std::cmp::Ordering;
use std::ops::Range;

use foldhash::HashMap;
use tamarack_index::{Inputs, Tuples};
use tamarack_proto::shard::Fold;
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, Collation, Comparer, parse_double};

use super::goal::{Part, locator};
use super::page::Page;
use super::runner::{Runner, timezone_of};
use super::worker::Worker;

/// Equal values are no longer looked for once this many have been found with hardly a repeat.
const MANY_VALUES: usize = 512;

/// The sequences of atomic values that an output has given, numbered.
#[derive(Default)]
struct Values {
    all: Vec<Atomic>,
    spans: Vec<Range<u32>>,
    /// Most keys are one integer, which needs no bytes to be built.
    integers: HashMap<i64, u32>,
    others: HashMap<Vec<u8>, u32>,
    repeats: usize,
    bytes: Vec<u8>,
}

impl Values {
    fn get(&self, number: u32) -> &[Atomic] {
        let span = &self.spans[number as usize];
        &self.all[span.start as usize..span.end as usize]
    }

    fn evaluate(
        &mut self,
        runner: &mut Runner<'_>,
        id: usize,
        inputs: &Inputs,
        fold: Fold,
    ) -> Result<u32> {
        let start = self.all.len();
        runner.each(id, inputs, |item| {
            item.atomize(&mut |value| {
                self.all.extend(match value {
                    _ if fold == Fold::Unspecified => Some(value),
                    Atomic::Untyped(text) => {
                        Some(parse_double(&text).map_or(Atomic::Untyped(text), Atomic::Double))
                    }
                    value => value.into_value(),
                });
                Page::check_item_count(self.all.len())
            })
        })?;
        let next = self.spans.len() as u32;
        let number = match &self.all[start..] {
            _ if fold != Fold::Unspecified => next,
            [Atomic::Integer(only)] => *self.integers.entry(*only).or_insert(next),
            _ if self.others.len() > MANY_VALUES + 16 * self.repeats => next,
            _ => self.number_of(start, next),
        };
        if number == next {
            self.spans.push(start as u32..self.all.len() as u32);
        } else {
            self.all.truncate(start);
            self.repeats += 1;
        }
        Ok(number)
    }

    fn number_of(&mut self, start: usize, next: u32) -> u32 {
        self.bytes.clear();
        for value in &self.all[start..] {
            let (kind, text) = value.to_wire();
            for piece in [kind.as_bytes(), &[0xFF], text.as_bytes(), &[0xFF]] {
                self.bytes.extend_from_slice(piece);
            }
        }
        match self.others.get(&self.bytes) {
            Some(&known) => known,
            None => *self.others.entry(self.bytes.clone()).or_insert(next),
        }
    }
}

/// One output of all candidates of a part.
struct Column {
    fold: Fold,
    values: Values,
    /// For each candidate.
    numbers: Vec<u32>,
}

impl Column {
    fn of(&self, candidate: usize) -> &[Atomic] {
        self.values.get(self.numbers[candidate])
    }
}

/// Positive and negative numbers are kept apart, so that the sum of their magnitudes still shows.
#[derive(Clone, Copy)]
struct Total {
    positive: f64,
    negative: f64,
    count: i64,
    has_double: bool,
}

impl Total {
    const NONE: Total = Total {
        positive: -0.0,
        negative: 0.0,
        count: 0,
        has_double: false,
    };

    fn add(&mut self, value: &Atomic) {
        let number = match *value {
            Atomic::Integer(number) => number as f64,
            Atomic::Double(number) if number == number as i64 as f64 => number,
            _ => f64::NAN,
        };
        self.has_double |= !matches!(value, Atomic::Integer(_));
        self.count += 1;
        if number < 0.0 {
            self.negative += number;
        } else {
            self.positive += number;
        }
    }

    fn write(&self, fold: Fold, page: &mut Page<'_>) {
        if fold == Fold::CountAndSum {
            page.atomic(&Atomic::Integer(self.count));
        }
        let parts = [
            (self.count > 0, self.positive),
            (self.negative < 0.0, self.negative),
        ];
        for (_, part) in parts.into_iter().filter(|(is_there, _)| *is_there) {
            page.atomic(&if self.has_double {
                Atomic::Double(part)
            } else {
                Atomic::Integer(part as i64)
            });
        }
    }
}

/// For each candidate, a number that it shares with just those that have the same keys.
fn groups_of(columns: &[Column], candidates: usize) -> Vec<u32> {
    let mut keys = columns
        .iter()
        .filter(|column| column.fold == Fold::Unspecified);
    let mut groups = keys
        .next()
        .map_or_else(|| vec![0; candidates], |first| first.numbers.clone());
    for key in keys {
        let mut pairs = HashMap::default();
        for (group, number) in groups.iter_mut().zip(&key.numbers) {
            let next = pairs.len() as u32;
            *group = *pairs
                .entry(u64::from(*group) << 32 | u64::from(*number))
                .or_insert(next);
        }
    }
    groups
}

/// The values that may be their group's least or greatest, each with its candidate, in order.
fn extremes<'column>(
    column: &'column Column,
    groups: &[u32],
    count: usize,
    comparer: Comparer<'_>,
) -> Vec<(usize, &'column Atomic)> {
    let better = if column.fold == Fold::Least {
        Ordering::Less
    } else {
        Ordering::Greater
    };
    let mut best: Vec<Option<(usize, &Atomic)>> = vec![None; count];
    let mut kept = Vec::new();
    for (candidate, &group) in groups.iter().enumerate() {
        for value in column.of(candidate) {
            let known = &mut best[group as usize];
            let (_, other) = known.unwrap_or((candidate, value));
            let is_alike = value.atomic_type() == other.atomic_type()
                && !value.is_nan()
                && !matches!(value, Atomic::Untyped(_));
            match is_alike
                .then(|| comparer.order(value, other).ok())
                .flatten()
            {
                Some(order) if order == better || known.is_none() => {
                    *known = Some((candidate, value))
                }
                Some(_) => {}
                None => kept.push((candidate, value)),
            }
        }
    }
    kept.extend(best.into_iter().flatten());
    // The values of one candidate lie side by side, so their addresses give their order.
    kept.sort_by_key(|&(candidate, value)| (candidate, std::ptr::from_ref(value)));
    kept
}

pub fn write(
    worker: &mut Worker<'_>,
    folds: &[Fold],
    part: &Part,
    page: &mut Page<'_>,
) -> Result<()> {
    let tuples = worker.tuples(part.segment_position, part.path, &part.rows)?;
    let reader = worker.readers.get(part.segment_position);
    let column = |(index, (tuples, output)): (usize, (&Tuples, &tamarack_index::Test))| {
        let (fold, mut values) = (
            folds.get(index).copied().unwrap_or_default(),
            Values::default(),
        );
        let numbers = tuples.evaluate_per_signature(reader, |inputs| {
            values.evaluate(&mut worker.runner, output.id, inputs, fold)
        })?;
        Ok(Column {
            fold,
            values,
            numbers,
        })
    };
    let columns = tuples
        .iter()
        .zip(&worker.query.outputs)
        .enumerate()
        .map(column)
        .collect::<Result<Vec<_>>>()?;

    let groups = groups_of(&columns, part.rows.len());
    let count = groups.iter().max().map_or(0, |last| *last as usize + 1);
    // Each group's first candidate, and the number of them.
    let mut segments = vec![(0, 0); count];
    for (candidate, &group) in groups.iter().enumerate().rev() {
        segments[group as usize] = (candidate, segments[group as usize].1 + 1);
    }
    let totals_of = |column: &Column| {
        matches!(column.fold, Fold::Sum | Fold::CountAndSum).then(|| {
            let mut totals = vec![Total::NONE; count];
            for (candidate, &group) in groups.iter().enumerate() {
                column
                    .of(candidate)
                    .iter()
                    .for_each(|value| totals[group as usize].add(value));
            }
            totals
        })
    };
    let totals: Vec<_> = columns.iter().map(totals_of).collect();

    let mut locator = locator(worker, part);
    let mut write_row =
        |candidate: usize, weight: u64, write_folded: &dyn Fn(usize, &mut Page<'_>)| {
            page.start_row(0, locator.locate(part.rows.get(candidate))?.place, weight);
            for (index, column) in columns.iter().enumerate() {
                page.start_output();
                match column.fold {
                    Fold::Unspecified => column
                        .of(candidate)
                        .iter()
                        .for_each(|value| page.atomic(value)),
                    _ => write_folded(index, page),
                }
            }
            Result::<()>::Ok(())
        };
    for (group, &(first, weight)) in segments.iter().enumerate() {
        write_row(first, weight, &|index, page| {
            totals[index]
                .iter()
                .for_each(|totals| totals[group].write(columns[index].fold, page));
        })?;
    }
    let comparer = Comparer::new(&Collation::Codepoint, timezone_of(worker.query));
    for (own, column) in columns
        .iter()
        .enumerate()
        .filter(|(_, column)| matches!(column.fold, Fold::Least | Fold::Greatest))
    {
        for (candidate, value) in extremes(column, &groups, count, comparer) {
            write_row(candidate, 0, &|index, page| {
                if index == own {
                    page.atomic(value);
                }
            })?;
        }
    }
    Ok(())
}
