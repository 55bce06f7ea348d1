//! Residuals whose values are counted or tallied on the shard, so that little travels.
//!
//! Candidates are taken path by path rather than in document order, and an expression is evaluated
//! once for all of those that have the same indexed values.

use foldhash::HashMap;
use tamarack_index::{Inputs, Memo, Tuples};
use tamarack_proto::shard::{EvaluateMode, Place};
use tamarack_xquery::Result;
use tamarack_xquery::value::Atomic;

use super::candidates::Locator;
use super::page::Page;
use super::stream::{Goal, Part};
use super::worker::Worker;

pub fn write(
    worker: &mut Worker<'_>,
    goal: &Goal,
    parts: &[Part],
    page: &mut Page<'_>,
) -> Result<()> {
    match goal.mode {
        EvaluateMode::Count => count(worker, parts, page),
        EvaluateMode::Top => super::top::write(worker, goal, parts, page),
        _ => parts.iter().try_for_each(|part| tally(worker, part, page)),
    }
}

pub fn locator(worker: &Worker<'_>, part: &Part) -> Result<Locator> {
    let segment = worker.readers.get(part.member).segment();
    Ok(Locator::new(segment, part.member, part.path)?)
}

/// One output on the rows of one part. What is made of its value is a number, which is remembered.
pub struct Output {
    id: usize,
    member: usize,
    tuples: Tuples,
    memo: Memo,
    inputs: Inputs,
}

impl Output {
    pub fn all_of(worker: &mut Worker<'_>, part: &Part) -> Result<Vec<Self>> {
        let tuples = worker.tuples(part.member, part.path, &part.rows)?;
        let output = |(tuples, output): (Tuples, &tamarack_index::Test)| Self {
            id: output.id,
            member: part.member,
            memo: Memo::for_tuples(&tuples),
            tuples,
            inputs: Inputs::default(),
        };
        Ok(tuples
            .into_iter()
            .zip(&worker.query.outputs)
            .map(output)
            .collect())
    }

    #[inline]
    pub fn number(
        &mut self,
        worker: &mut Worker<'_>,
        index: usize,
        make: impl FnOnce(&mut Worker<'_>, usize, &Inputs) -> Result<u32>,
    ) -> Result<u32> {
        let signature = self.tuples.signature(index);
        if let Some(known) = signature.and_then(|signature| self.memo.get(signature)) {
            return Ok(known);
        }
        self.tuples
            .fill(index, worker.readers.get(self.member), &mut self.inputs)?;
        let number = make(worker, self.id, &self.inputs)?;
        if let Some(signature) = signature {
            self.memo.set(signature, number);
        }
        Ok(number)
    }
}

fn count(worker: &mut Worker<'_>, parts: &[Part], page: &mut Page<'_>) -> Result<()> {
    let mut total = 0;
    for part in parts {
        for output in &mut Output::all_of(worker, part)? {
            for index in 0..part.rows.len() {
                total += u64::from(output.number(worker, index, |worker, id, inputs| {
                    let count = worker.runner.count(id, inputs)?;
                    Page::check_item_count(count).map(|()| count as u32)
                })?);
            }
        }
    }
    page.start_row(worker.binding(), Place::default(), total);
    Ok(())
}

/// The distinct sequences of atomic values that an output has given, numbered.
#[derive(Default)]
struct Values {
    sequences: Vec<Vec<Atomic>>,
    /// Most are one integer, which needs no key to be built.
    integers: HashMap<i64, u32>,
    others: HashMap<Vec<u8>, u32>,
    current: Vec<Atomic>,
    key: Vec<u8>,
}

impl Values {
    fn evaluate(&mut self, worker: &mut Worker<'_>, id: usize, inputs: &Inputs) -> Result<u32> {
        self.current.clear();
        worker.runner.each(id, inputs, |item| {
            item.atomize(&mut |value| {
                self.current.push(value);
                Page::check_item_count(self.current.len())
            })
        })?;
        let next = self.sequences.len() as u32;
        let number = match self.current.as_slice() {
            [Atomic::Integer(only)] => *self.integers.entry(*only).or_insert(next),
            values => {
                self.key.clear();
                for value in values {
                    let (kind, text) = value.to_wire();
                    for piece in [kind.as_bytes(), &[0xFF], text.as_bytes(), &[0xFF]] {
                        self.key.extend_from_slice(piece);
                    }
                }
                match self.others.get(&self.key) {
                    Some(&known) => known,
                    None => *self.others.entry(self.key.clone()).or_insert(next),
                }
            }
        };
        if number == next {
            self.sequences.push(self.current.clone());
        }
        Ok(number)
    }
}

fn tally(worker: &mut Worker<'_>, part: &Part, page: &mut Page<'_>) -> Result<()> {
    let mut outputs = Output::all_of(worker, part)?;
    let mut values: Vec<Values> = outputs.iter().map(|_| Values::default()).collect();
    // Rows are numbered output by output: the number so far, paired with the next output's value.
    let mut pairs: Vec<HashMap<u64, u32>> = vec![HashMap::default(); outputs.len()];
    let mut numbers = vec![0; outputs.len()];
    // For each distinct row: its first candidate's index, its weight, and its outputs' values.
    let mut rows: Vec<(usize, u64, Vec<u32>)> = Vec::new();
    for index in 0..part.rows.len() {
        let mut row = 0;
        for (column, (output, values)) in outputs.iter_mut().zip(&mut values).enumerate() {
            let evaluate =
                |worker: &mut Worker<'_>, id, inputs: &Inputs| values.evaluate(worker, id, inputs);
            let number = output.number(worker, index, evaluate)?;
            numbers[column] = number;
            let next = pairs[column].len() as u32;
            row = match column {
                0 => number,
                _ => *pairs[column]
                    .entry(u64::from(row) << 32 | u64::from(number))
                    .or_insert(next),
            };
        }
        match rows.get_mut(row as usize) {
            Some((_, weight, _)) => *weight += 1,
            None => rows.push((index, 1, numbers.clone())),
        }
    }
    let mut locator = locator(worker, part)?;
    for (index, weight, numbers) in rows {
        page.start_row(0, locator.locate(part.rows.get(index)).place, weight);
        for (values, number) in values.iter().zip(numbers) {
            page.start_output();
            values.sequences[number as usize]
                .iter()
                .for_each(|value| page.atomic(value));
        }
    }
    Ok(())
}
