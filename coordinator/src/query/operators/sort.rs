//! Sorting the shards' rows by their keys: all of them, or the first from each shard.

use std::cmp::Ordering;

use tamarack_planner::PositionBound;
use tamarack_proto::shard::{EvaluateMode, EvaluateRequest, Expression, SortKey};
use tamarack_xquery::tuples::{SortOrder, Sorter};
use tamarack_xquery::value::{Atomic, AtomicType, Comparer, Item, cast, sorted_indexes};
use tamarack_xquery::{Flow, Result, Sink};

use super::arguments::indexes;
use super::{Run, give_all};
use crate::query::pages::{Row, Rows};

/// By how much the number of rows grows if they do not give enough items.
const GROWTH: usize = 8;

/// A key for each row, with numbers of several types converted to one, as `order by` has them.
fn column(rows: &[Row], output: usize) -> Result<Vec<Option<Atomic>>> {
    let key = |row: &Row| {
        Ok(row
            .sequence(output)?
            .atomize_optional()?
            .and_then(Atomic::into_value))
    };
    let mut keys = rows.iter().map(key).collect::<Result<Vec<_>>>()?;
    let has = |kind| keys.iter().flatten().any(|key| key.atomic_type() == kind);
    if let Some(common) = [AtomicType::Double, AtomicType::Float]
        .into_iter()
        .find(|kind| has(*kind))
    {
        for key in keys.iter_mut().flatten().filter(|key| key.is_numeric()) {
            *key = cast(key, common)?;
        }
    }
    Ok(keys)
}

pub fn on_the_wire(order: &SortOrder) -> SortKey {
    SortKey {
        descending: order.descending,
        empty_greatest: order.empty_greatest,
    }
}

impl Run<'_> {
    fn sorted(&self, request: &EvaluateRequest, keys: &[SortOrder]) -> Result<Vec<Row>> {
        let rows = self.gathered(self.filters()?, request, Rows::all)?;
        let columns = (0..keys.len())
            .map(|output| column(&rows, output))
            .collect::<Result<Vec<_>>>()?;
        let places: Vec<_> = rows.iter().map(Row::order).collect();
        let order = sorted_indexes(rows.len(), |left, right| {
            for (key, column) in keys.iter().zip(&columns) {
                let comparer = Comparer::new(&key.collation, self.timezone);
                match comparer.order_by(
                    column[left].as_ref(),
                    column[right].as_ref(),
                    key.empty_greatest,
                )? {
                    Ordering::Equal => {}
                    order => {
                        return Ok(if key.descending {
                            order.reverse()
                        } else {
                            order
                        });
                    }
                }
            }
            Ok(places[left].cmp(&places[right]))
        })?;
        Ok(order.into_iter().map(|index| rows[index].clone()).collect())
    }

    pub(super) fn sort(
        &self,
        keys: &[SortOrder],
        outputs: &[Expression],
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let mut sorter = Sorter::new(keys, 1, self.surroundings());
        self.all_rows(outputs, |row| {
            for key in 0..keys.len() {
                sorter.push_key(key, row.sequence(key)?.atomize_optional()?)?;
            }
            let items = match outputs.len() - keys.len() {
                1 => row.sequence(keys.len())?,
                _ => row.array(keys.len())?.into(),
            };
            sorter.push_values([Some(items)].into_iter())
        })?;
        sorter.drain(&mut |items| give_all(items[0].take().into_iter().flatten().map(Ok), sink))
    }

    pub(super) fn top(
        &self,
        keys: &[SortOrder],
        outputs: &[Expression],
        bounds: &[PositionBound<usize>],
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let wanted = indexes(bounds, self.arguments)?;
        let mut request = self.request(EvaluateMode::Top, outputs);
        request.keys.extend(keys.iter().map(on_the_wire));
        let (mut limit, mut done, mut skipped) = (wanted.end.max(1), 0, Some(0));
        loop {
            request.limit = limit as u64;
            let rows = self.sorted(&request, keys)?;
            for row in rows.iter().take(limit).skip(done) {
                if let Some(count) = skipped {
                    let own = match (outputs.len() > keys.len())
                        .then(|| row.items(keys.len()).next())
                        .flatten()
                        .transpose()?
                    {
                        Some(Item::Atomic(Atomic::Integer(own))) => own as usize,
                        _ => 1,
                    };
                    skipped = Some(count + own).filter(|&count| count <= wanted.start);
                    if skipped.is_some() {
                        continue;
                    }
                    if sink(count.into())?.is_break() {
                        return Ok(Flow::Break(()));
                    }
                }
                if give_all(row.items(outputs.len()), sink)?.is_break() {
                    return Ok(Flow::Break(()));
                }
            }
            if rows.len() < limit {
                return Ok(Flow::Continue(()));
            }
            (done, limit) = (limit, limit.saturating_mul(GROWTH));
        }
    }
}
