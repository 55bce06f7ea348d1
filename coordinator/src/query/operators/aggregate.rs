//! Aggregates and groups, from the shards' tallies of distinct values.
//!
//! A sum of doubles depends on their order. So a tally serves for a sum only while all values are
//! whole numbers too small to be rounded; otherwise the values are fetched one by one, in order.

use std::cell::Cell;

use tamarack_proto::shard::{EvaluateMode, Expression};
use tamarack_xquery::functions::{Accumulator, Aggregate};
use tamarack_xquery::value::{
    Arithmetic, Array, Atomic, Collation, Item, Sequence, arithmetic, parse_double,
};
use tamarack_xquery::{Flow, Result, Sink};

use super::{Run, give_all};
use crate::query::pages::{Row, Rows};

/// Up to here, doubles hold every whole number.
const EXACT_BELOW: f64 = (1u64 << 53) as f64;

fn whole_number(item: &Item) -> Option<f64> {
    let number = match item.as_atomic()? {
        Atomic::Integer(number) => *number as f64,
        Atomic::Double(number) => *number,
        Atomic::Untyped(text) => parse_double(text)?,
        _ => return None,
    };
    (number.fract() == 0.0).then_some(number)
}

/// What so many copies of a whole number add up to.
fn times(item: Item, weight: u64) -> Item {
    match (&item, whole_number(&item)) {
        (Item::Atomic(Atomic::Integer(number)), _) => (number * weight as i64).into(),
        (_, Some(number)) => (number * weight as f64).into(),
        _ => item,
    }
}

impl Run<'_> {
    /// The tally in the order of first occurrence, unless a sum needs the values in their own.
    fn tally(&self, outputs: &[Expression], summed: &[usize]) -> Result<Option<Vec<Row>>> {
        let mut magnitude = 0.0;
        let is_exact = |row: &Row| {
            for item in summed.iter().flat_map(|&output| row.items(output)) {
                magnitude +=
                    whole_number(&item?).map_or(f64::INFINITY, f64::abs) * row.weight() as f64;
            }
            Ok(magnitude < EXACT_BELOW)
        };
        let request = self.request(EvaluateMode::Tally, outputs);
        let mut rows = self.gathered(self.filters()?, &request, |rows| rows.gather(is_exact))?;
        rows.iter_mut()
            .for_each(|rows| rows.sort_by_cached_key(Row::order));
        Ok(rows)
    }

    pub(super) fn aggregate(
        &self,
        aggregate: Aggregate,
        collation: &Collation,
        output: &Expression,
        has_begun: &Cell<bool>,
    ) -> Result<Sequence> {
        let outputs = std::slice::from_ref(output);
        let is_sum = matches!(aggregate, Aggregate::Sum | Aggregate::Average);
        let locate = |error| self.operator.span.locate(error);
        let Some(rows) = self.tally(outputs, if is_sum { &[0] } else { &[] })? else {
            let mut accumulator = Accumulator::new(aggregate, collation.clone(), self.timezone);
            let _ = self.each_row(
                self.filters()?,
                EvaluateMode::Rows,
                outputs,
                has_begun,
                |row| {
                    give_all(row.items(0), &mut |item| {
                        accumulator.push(&item).map(Flow::Continue).map_err(locate)
                    })
                },
            )?;
            return accumulator.finish();
        };
        // Reading would come to each of these values too, so from here on an error is the query's.
        has_begun.set(true);
        let mut accumulator = Accumulator::new(
            if is_sum { Aggregate::Sum } else { aggregate },
            collation.clone(),
            self.timezone,
        );
        let mut count = 0;
        for row in &rows {
            for item in row.items(0) {
                accumulator
                    .push(&if is_sum {
                        times(item?, row.weight())
                    } else {
                        item?
                    })
                    .map_err(locate)?;
                count += row.weight() as i64;
            }
        }
        let total = accumulator.finish()?;
        match total.first() {
            Some(_) if aggregate == Aggregate::Average && count == 0 => Ok(Sequence::empty()),
            Some(Item::Atomic(total)) if aggregate == Aggregate::Average => {
                Ok(arithmetic(Arithmetic::Divide, &total, &count.into(), self.timezone)?.into())
            }
            _ => Ok(total),
        }
    }

    pub(super) fn groups(
        &self,
        outputs: &[Expression],
        summed: &[usize],
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let array = |row: &Row| {
            let mut members = vec![Sequence::from(row.weight() as i64)];
            for output in 0..outputs.len() {
                let is_multiplied = row.weight() > 1 && summed.contains(&output);
                let values = row.items(output).map(|item| {
                    if is_multiplied {
                        Ok(times(item?, row.weight()))
                    } else {
                        item
                    }
                });
                members.push(values.collect::<Result<Sequence>>()?.atomize()?);
            }
            Ok(Item::from(Array::new(members)))
        };
        let rows = match self.tally(outputs, summed)? {
            Some(rows) => rows,
            None => {
                let mut rows = self.gathered(
                    self.filters()?,
                    &self.request(EvaluateMode::Rows, outputs),
                    Rows::all,
                )?;
                rows.sort_by_cached_key(Row::order);
                rows
            }
        };
        give_all(rows.iter().map(array), sink)
    }
}
