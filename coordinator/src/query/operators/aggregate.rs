//! Aggregates and groups, from the shards' tallies.
//!
//! A sum of doubles depends on their order. So a tally serves for a sum only while all values are
//! whole numbers too small to be rounded; otherwise the values are fetched one by one, in order.

use std::cell::Cell;

use tamarack_planner::fold_of;
use tamarack_proto::shard::{EvaluateMode, Expression, Fold};
use tamarack_xquery::functions::{Accumulator, Aggregate};
use tamarack_xquery::value::{Arithmetic, Array, Atomic, Collation, Item, Sequence, arithmetic};
use tamarack_xquery::{Flow, Result, Sink};

use super::{Run, give_all};
use crate::query::pages::{Row, Rows};

/// Up to here, doubles hold every whole number.
const EXACT_BELOW: f64 = (1u64 << 53) as f64;

impl Run<'_> {
    /// The tally in the order of first occurrence, unless a sum needs the values in their own.
    fn tally(&self, outputs: &[Expression], folds: &[Fold]) -> Result<Option<Vec<Row>>> {
        let mut magnitude = 0.0;
        let is_exact = |row: &Row| {
            let sums = (0..folds.len())
                .filter(|&output| matches!(folds[output], Fold::Sum | Fold::CountAndSum));
            for item in sums.flat_map(|output| row.items(output)) {
                magnitude += item?
                    .as_atomic()
                    .and_then(Atomic::as_double)
                    .map_or(f64::NAN, f64::abs);
            }
            Ok(magnitude < EXACT_BELOW)
        };
        let mut request = self.request(EvaluateMode::Tally, outputs);
        folds.iter().for_each(|fold| request.push_folds(*fold));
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
        let fold = fold_of(aggregate, matches!(collation, Collation::Codepoint));
        let tally = self.tally(outputs, &[fold])?;
        let is_counted = fold == Fold::CountAndSum && tally.is_some();
        let mut accumulator = Accumulator::new(
            if is_counted {
                Aggregate::Sum
            } else {
                aggregate
            },
            collation.clone(),
            self.timezone,
        );
        let mut count = 0;
        let mut take = |row: &Row| {
            let mut items = row.items(0);
            if is_counted
                && let Some(Item::Atomic(Atomic::Integer(own))) = items.next().transpose()?
            {
                count += own;
            }
            give_all(items, &mut |item| {
                accumulator.push(&item).map(Flow::Continue)
            })
            .map_err(|error| self.operator.span.locate(error))
        };
        match tally {
            Some(rows) => {
                // Reading would come to each of these values too, so an error is the query's own.
                has_begun.set(true);
                rows.iter().try_for_each(|row| take(row).map(drop))?;
            }
            None => drop(self.each_row(
                self.filters()?,
                EvaluateMode::Rows,
                outputs,
                has_begun,
                take,
            )?),
        }
        let total = accumulator.finish()?;
        match total.first() {
            Some(Item::Atomic(total)) if is_counted && count > 0 => {
                Ok(arithmetic(Arithmetic::Divide, &total, &count.into(), self.timezone)?.into())
            }
            _ if is_counted => Ok(Sequence::empty()),
            _ => Ok(total),
        }
    }

    pub(super) fn groups(
        &self,
        outputs: &[Expression],
        folds: &[Fold],
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let array = |row: &Row| {
            let mut members = Vec::with_capacity(outputs.len() + 1);
            members.push(Sequence::from(row.weight() as i64));
            for output in 0..outputs.len() {
                members.push(row.sequence(output)?.atomize()?);
            }
            Ok(Item::from(Array::new(members)))
        };
        let rows = match self.tally(outputs, folds)? {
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
