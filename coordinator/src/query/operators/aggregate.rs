//! Aggregates of stored nodes, from groups if those serve, and otherwise from each value in order.

use std::cell::Cell;

use tamarack_proto::shard::{self as api, EvaluateMode, Expression, Fold};
use tamarack_xquery::functions::{Accumulator, Aggregate};
use tamarack_xquery::value::{Arithmetic, Collation, Item, Sequence, arithmetic};
use tamarack_xquery::{Flow, Result, Sink};

use super::groups::column_of;
use super::{Run, give_all};

impl Run<'_> {
    pub(super) fn aggregate(
        &self,
        (aggregate, collation, needs_order): (Aggregate, &Collation, bool),
        output: &Expression,
        has_begun: &Cell<bool>,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let outputs = std::slice::from_ref(output);
        // Without a fold, each distinct value is a group.
        let fold = tamarack_planner::fold_of(aggregate, collation).unwrap_or(Fold::Unspecified);
        let asked = api::Grouping {
            columns: vec![column_of(fold)],
            needs_order: needs_order && fold == Fold::Unspecified,
        };
        let mut accumulator = Accumulator::new(aggregate, collation.clone(), self.timezone);
        let mut take = |item: Item| {
            let pushed = accumulator.push(&item).map(Flow::Continue);
            pushed.map_err(|error| self.operator.span.locate(error))
        };
        let Some((table, _)) = self.merged_groups(&asked, outputs)? else {
            let _ = self.each_row(
                self.filters()?,
                EvaluateMode::Rows,
                outputs,
                has_begun,
                |row| give_all(row.items(0), &mut take),
            )?;
            return give_all(accumulator.finish()?.into_iter().map(Ok), sink);
        };
        let mut groups = table.groups();
        table.sort(&mut groups);
        if let (Aggregate::Average, [(partition, group)]) = (aggregate, groups.as_slice()) {
            let column = &partition.columns[0];
            let (Some(sum), Some(total)) = (
                column.values(*group)?.atomize_optional()?,
                column.total(*group),
            ) else {
                return Ok(Flow::Continue(()));
            };
            let count = (total.count as i64).into();
            return sink(arithmetic(Arithmetic::Divide, &sum, &count, self.timezone)?.into());
        }
        let are_final =
            matches!(aggregate, Aggregate::DistinctValues) && table.has_plain_keys(0, collation);
        // Reading would come to each of these values too, so an error is the query's own.
        has_begun.set(true);
        for (partition, group) in groups {
            let values = partition.columns[0].values(group)?.into_iter().map(Ok);
            if give_all(values, if are_final { &mut *sink } else { &mut take })?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
        let rest = if are_final {
            Sequence::EMPTY
        } else {
            accumulator.finish()?
        };
        give_all(rest.into_iter().map(Ok), sink)
    }
}
