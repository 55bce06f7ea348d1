//! The candidates that sort first, found without sorting them all.

use std::cmp::Ordering;

use tamarack_index::{Inputs, SignatureMemo, Tuples};
use tamarack_proto::shard::{ColumnPage, GroupColumn, SortKey};
use tamarack_xquery::value::{Atomic, Collation, Comparer, sorted_indexes};
use tamarack_xquery::{Code, Result};

use super::candidates::Candidate;
use super::goal::{Goal, Part, locator};
use super::groups;
use super::page::Page;
use super::runner::timezone_of;
use super::selection::on_the_wire;
use super::worker::Worker;

/// One output on the rows of one part. What is made of its value is a number, which is remembered.
struct Output {
    id: usize,
    segment_position: usize,
    tuples: Tuples,
    memo: SignatureMemo,
    inputs: Inputs,
}

impl Output {
    fn new(groups::Output { id, tuples }: groups::Output, part: &Part) -> Self {
        Self {
            id,
            segment_position: part.segment_position,
            memo: SignatureMemo::for_tuples(&tuples),
            tuples,
            inputs: Inputs::default(),
        }
    }

    #[inline]
    fn number(
        &mut self,
        worker: &mut Worker<'_>,
        index: usize,
        make: impl FnOnce(&mut Worker<'_>, usize, &Inputs) -> Result<u32>,
    ) -> Result<u32> {
        let signature = self.tuples.signature(index);
        if let Some(known) = signature.and_then(|signature| self.memo.get(signature)) {
            return Ok(known);
        }
        self.tuples.fill(
            index,
            worker.readers.get(self.segment_position),
            &mut self.inputs,
        )?;
        let number = make(worker, self.id, &self.inputs)?;
        if let Some(signature) = signature {
            self.memo.set(signature, number);
        }
        Ok(number)
    }
}

struct Ranked {
    values: Vec<Option<Atomic>>,
    candidate: Candidate,
}

struct Ranking<'goal> {
    keys: &'goal [SortKey],
    comparer: Comparer<'goal>,
    limit: usize,
    /// Whether ties go to the later candidate.
    from_end: bool,
    /// Cut back to the limit whenever it has grown to twice that.
    best: Vec<Ranked>,
    has_been_cut: bool,
}

impl<'goal> Ranking<'goal> {
    fn new(worker: &Worker<'_>, keys: &'goal [SortKey], limit: usize, from_end: bool) -> Self {
        Self {
            keys,
            comparer: Comparer::new(&Collation::Codepoint, timezone_of(worker.query)),
            limit: limit.max(1),
            from_end,
            best: Vec::new(),
            has_been_cut: false,
        }
    }

    fn compare_key(
        &self,
        key: usize,
        left: &Option<Atomic>,
        right: &Option<Atomic>,
    ) -> Result<Ordering> {
        let SortKey {
            descending,
            empty_greatest,
        } = self.keys[key];
        let order = self
            .comparer
            .order_by(left.as_ref(), right.as_ref(), empty_greatest)?;
        Ok(if descending { order.reverse() } else { order })
    }

    fn compare(&self, left: &Ranked, right: &Ranked) -> Result<Ordering> {
        for key in 0..self.keys.len() {
            let order = self.compare_key(key, &left.values[key], &right.values[key])?;
            if order.is_ne() {
                return Ok(order);
            }
        }
        let order = (left.candidate.place.order()).cmp(&right.candidate.place.order());
        Ok(if self.from_end {
            order.reverse()
        } else {
            order
        })
    }

    /// A row that enough others sort before.
    fn worst(&self) -> Option<&Ranked> {
        self.best.get(self.limit - 1).filter(|_| self.has_been_cut)
    }

    fn insert(&mut self, new: Ranked) -> Result<()> {
        if let Some(worst) = self.worst()
            && self.compare(&new, worst)?.is_gt()
        {
            return Ok(());
        }
        if self.limit == 1 {
            self.best.clear();
        }
        self.best.push(new);
        if self.limit == 1 || self.best.len() / 2 >= self.limit {
            self.cut()?;
        }
        Ok(())
    }

    fn cut(&mut self) -> Result<()> {
        self.has_been_cut = true;
        if self.best.len() < 2 {
            return Ok(());
        }
        let order = sorted_indexes(self.best.len(), |left, right| {
            self.compare(&self.best[left], &self.best[right])
        })?;
        let mut rows: Vec<_> = self.best.drain(..).map(Some).collect();
        let first = order.into_iter().take(self.limit);
        self.best
            .extend(first.filter_map(|index| rows[index].take()));
        Ok(())
    }
}

/// An `order by` key: at most one value, and a string if it is untyped.
fn sort_key(worker: &mut Worker<'_>, id: usize, inputs: &Inputs) -> Result<Option<Atomic>> {
    let mut key = None;
    worker.runner.each(id, inputs, |item| {
        item.atomize(&mut |value| match key.replace(value) {
            Some(_) => Err(Code::XPTY0004.error("a sort key is more than one value")),
            None => Ok(()),
        })
    })?;
    match key.and_then(Atomic::into_value) {
        Some(Atomic::Untyped(text)) => Ok(Some(Atomic::String(text))),
        Some(exact) if is_finer_than_a_double(&exact) && mixes_numbers(worker) => {
            Err(Code::XPTY0004.error("the order depends on whether any other key is a double"))
        }
        typed => Ok(typed),
    }
}

fn mixes_numbers(worker: &Worker<'_>) -> bool {
    (worker.query.lease.specification.as_ref()).is_some_and(|it| it.mixes_numbers())
}

/// Doubles keep apart all numbers of up to 15 digits.
fn is_finer_than_a_double(value: &Atomic) -> bool {
    match value {
        Atomic::Integer(number) => number.unsigned_abs() >= 10u64.pow(15),
        Atomic::Decimal(_) | Atomic::OtherInteger(..) => value.string_value().len() > 15,
        _ => false,
    }
}

pub fn write(
    worker: &mut Worker<'_>,
    goal: &Goal,
    parts: &[Part],
    page: &mut Page<'_>,
) -> Result<()> {
    let mut ranking = Ranking::new(worker, &goal.keys, goal.limit, false);
    for part in parts {
        let tuples = worker.tuples(part.segment_position, part.path, &part.rows)?;
        let outputs = (tuples.into_iter().zip(&worker.query.outputs)).map(|(tuples, output)| {
            groups::Output {
                id: output.id,
                tuples,
            }
        });
        rank(
            worker,
            part,
            outputs,
            std::slice::from_mut(&mut ranking),
            &[],
        )?;
    }
    ranking.cut()?;
    for Ranked { values, candidate } in ranking.best {
        page.start_row(0, candidate.place, 1);
        for value in values {
            page.start_output();
            value.iter().for_each(|value| page.atomic(value));
        }
        page.start_output();
        page.unread_node(&candidate, worker.readers.get(candidate.segment_position))?;
    }
    Ok(())
}

/// The first candidates of each of so many groups, given the group of each candidate.
pub fn of_groups(
    worker: &mut Worker<'_>,
    part: &Part,
    (column, outputs): (&GroupColumn, Vec<groups::Output>),
    (groups, count): (&[u32], usize),
) -> Result<ColumnPage> {
    let limit = usize::try_from(column.limit).unwrap_or(usize::MAX);
    let ranking = |_| Ranking::new(worker, &column.keys, limit, column.from_end);
    let mut rankings: Vec<_> = (0..count).map(ranking).collect();
    rank(worker, part, outputs.into_iter(), &mut rankings, groups)?;
    let mut page = ColumnPage::default();
    for (group, mut ranking) in (0..).zip(rankings) {
        ranking.cut()?;
        for Ranked { values, candidate } in ranking.best {
            (values.iter())
                .for_each(|key| Atomic::encode_optional(key.as_ref(), &mut page.entries));
            page.end_value_of(group);
            page.nodes.push(on_the_wire(worker.query, &candidate));
        }
    }
    Page::check_byte_count(page.entries.len()).map(|()| page)
}

/// `groups` says which ranking each candidate enters, if there are several.
fn rank(
    worker: &mut Worker<'_>,
    part: &Part,
    outputs: impl Iterator<Item = groups::Output>,
    rankings: &mut [Ranking<'_>],
    groups: &[u32],
) -> Result<()> {
    let mut outputs: Vec<_> = outputs.map(|it| Output::new(it, part)).collect();
    let is_alone = rankings.len() == 1;
    let mut locator = locator(worker, part);
    // Each value, and whether it is a first key that sorts after the worst row kept. That row only
    // ever gets better, so the verdict stands for all candidates that share the value.
    let mut seen: Vec<(Option<Atomic>, bool)> = Vec::new();
    // A key that only the coordinator can order must be met in the first request, while the operator
    // can still decline.
    if mixes_numbers(worker) {
        for output in &mut outputs {
            for index in 0..part.rows.len() {
                let check = |worker: &mut Worker<'_>, id, inputs: &Inputs| {
                    sort_key(worker, id, inputs).map(|_| 0)
                };
                output.number(worker, index, check)?;
            }
            output.memo = SignatureMemo::for_tuples(&output.tuples);
        }
    }
    'candidates: for index in 0..part.rows.len() {
        let ranking = &mut rankings[groups.get(index).map_or(0, |&it| it as usize)];
        let mut values = Vec::new();
        let mut is_tied = true;
        for (key, output) in outputs.iter_mut().enumerate() {
            let number = output.number(worker, index, |worker, id, inputs| {
                seen.push((sort_key(worker, id, inputs)?, false));
                Ok(seen.len() as u32 - 1)
            })?;
            let (value, is_beaten) = &mut seen[number as usize];
            if *is_beaten {
                continue 'candidates;
            }
            if let Some(worst) = ranking
                .worst()
                .filter(|_| is_tied && key < ranking.keys.len())
            {
                let order = ranking.compare_key(key, value, &worst.values[key])?;
                if order.is_gt() {
                    *is_beaten = key == 0 && is_alone;
                    continue 'candidates;
                }
                is_tied = order.is_eq();
            }
            values.push(value.clone());
        }
        let candidate = locator.locate(part.rows.get(index))?;
        ranking.insert(Ranked { values, candidate })?;
    }
    Ok(())
}
