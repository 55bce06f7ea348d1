//! Predicates and subsequences. A filter that selects a range of positions stops its source after
//! that range.

use std::ops::Range;

use super::host::Flow;
use super::machine::{CONTINUE, Consumer, Machine, STOP, Scope};
use crate::error::{Code, Result};
use crate::functions::subsequence_indexes;
use crate::program::{Filter, Op, OpKind, PredicateKind};
use crate::value::{Atomic, AtomicType, Comparer, Comparison, Item, Sequence, cast};

const ALL: Range<usize> = 0..usize::MAX;
const NONE: Range<usize> = 0..0;

impl<'q> Machine<'q> {
    pub fn filter(
        &mut self,
        filter: &Filter,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        match filter.predicate_kind {
            PredicateKind::ByTruth | PredicateKind::ByTruthOrPosition => {
                self.filter_each(filter, scope, consumer)
            }
            PredicateKind::Once | PredicateKind::ByPositionBound => {
                self.filter_run(filter, scope, consumer)
            }
            PredicateKind::Last => match self.last_item(&filter.base, scope)? {
                Some(item) => consumer(self, item),
                None => Ok(CONTINUE),
            },
        }
    }

    fn filter_each(
        &mut self,
        filter: &Filter,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let predicate = &filter.predicate;
        self.for_each_focus(
            &filter.base,
            predicate.focus.size,
            scope,
            |machine, focus| {
                let passes = if filter.predicate_kind == PredicateKind::ByTruth {
                    machine.boolean(predicate, focus)?
                } else {
                    machine
                        .indexes_selected(predicate, focus)?
                        .contains(&(focus.position - 1))
                };
                if passes {
                    consumer(machine, focus.item()?.clone())
                } else {
                    Ok(CONTINUE)
                }
            },
        )
    }

    /// The indexes from 0 that a predicate's value selects.
    fn indexes_selected(&mut self, predicate: &Op, scope: &Scope<'_>) -> Result<Range<usize>> {
        Ok(match self.deciding_item(predicate, scope)? {
            Some(Item::Atomic(number)) if number.is_numeric() => {
                indexes_where(Comparison::Equal, &number)?
            }
            Some(item)
                if item
                    .effective_boolean()
                    .map_err(|error| predicate.span.locate(error))? =>
            {
                ALL
            }
            _ => NONE,
        })
    }

    /// The range of indexes that the predicate selects, or `None` if each position has to be
    /// tested.
    fn run_selected(&mut self, filter: &Filter, scope: &Scope<'_>) -> Result<Option<Range<usize>>> {
        let (
            PredicateKind::ByPositionBound,
            OpKind::GeneralComparison(compare) | OpKind::ValueComparison(compare),
        ) = (filter.predicate_kind, &filter.predicate.kind)
        else {
            return self.indexes_selected(&filter.predicate, scope).map(Some);
        };
        let bound = self.evaluate(&compare.right, scope)?;
        let is_general = matches!(filter.predicate.kind, OpKind::GeneralComparison(_));
        Ok(
            match (bound.as_single(), bound.as_range(), compare.operator) {
                (_, _, Comparison::NotEqual) => None,
                (Some(Item::Atomic(number)), _, operator) if number.is_numeric() => {
                    Some(indexes_where(operator, number)?)
                }
                (_, Some(positions), Comparison::Equal) if is_general => Some(
                    (*positions.start()).max(1) as usize - 1..(*positions.end()).max(0) as usize,
                ),
                _ => None,
            },
        )
    }

    /// The predicate is evaluated only once there is an item, as it would be if each were tried.
    fn filter_run(
        &mut self,
        filter: &Filter,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        if self.is_materialized(&filter.base, scope) {
            let items = self.evaluate(&filter.base, scope)?;
            if items.is_empty() {
                return Ok(CONTINUE);
            }
            if let Some(run) = self.run_selected(filter, scope)? {
                return self.emit(items.slice(run), consumer);
            }
            let mut position = 0;
            return self.emit(items, &mut |machine, item| {
                position += 1;
                let passes = machine.boolean(&filter.predicate, &scope.on(&item, position, 0))?;
                if passes {
                    consumer(machine, item)
                } else {
                    Ok(CONTINUE)
                }
            });
        }
        let (mut run, mut position, mut outcome) = (None, 0, CONTINUE);
        let _ = self.push(&filter.base, scope, &mut |machine, item| {
            if position == 0 {
                run = machine.run_selected(filter, scope)?;
            }
            position += 1;
            let passes = match &run {
                Some(run) => run.contains(&(position - 1)),
                None => machine.boolean(&filter.predicate, &scope.on(&item, position, 0))?,
            };
            if passes {
                outcome = consumer(machine, item)?;
            }
            Ok(if run.as_ref().is_some_and(|run| position >= run.end) {
                STOP
            } else {
                outcome
            })
        })?;
        Ok(outcome)
    }

    fn last_item(&mut self, source: &Op, scope: &Scope<'_>) -> Result<Option<Item>> {
        if self.is_materialized(source, scope) {
            return Ok(self.evaluate(source, scope)?.into_iter().next_back());
        }
        let mut last = None;
        self.for_each(source, scope, |_, item| {
            last = Some(item);
            Ok(())
        })?;
        Ok(last)
    }

    pub fn slice(
        &mut self,
        source: &Op,
        start: &Op,
        length: Option<&Op>,
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let items = self.evaluate(source, scope)?;
        Ok(items.slice(self.subsequence_run(start, length, scope)?))
    }

    pub fn subsequence(
        &mut self,
        source: &Op,
        start: &Op,
        length: Option<&Op>,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        if self.is_materialized(source, scope) {
            let items = self.slice(source, start, length, scope)?;
            return self.emit(items, consumer);
        }
        let run = self.subsequence_run(start, length, scope)?;
        if run.is_empty() {
            return Ok(CONTINUE);
        }
        let (mut position, mut outcome) = (0, CONTINUE);
        let _ = self.push(source, scope, &mut |machine, item| {
            position += 1;
            if position > run.start {
                outcome = consumer(machine, item)?;
            }
            Ok(if position >= run.end { STOP } else { outcome })
        })?;
        Ok(outcome)
    }

    fn subsequence_run(
        &mut self,
        start: &Op,
        length: Option<&Op>,
        scope: &Scope<'_>,
    ) -> Result<Range<usize>> {
        let start = self.double_argument(start, scope)?;
        let length = length
            .map(|length| self.double_argument(length, scope))
            .transpose()?;
        Ok(subsequence_indexes(start, length))
    }

    fn double_argument(&mut self, argument: &Op, scope: &Scope<'_>) -> Result<f64> {
        let number = match self.atomic(argument, scope)? {
            Some(value @ (Atomic::Untyped(_) | Atomic::Converted(_))) => {
                cast(&value, AtomicType::Double)?.as_double()
            }
            other => other.and_then(|value| value.as_double()),
        };
        number.ok_or_else(|| {
            argument
                .span
                .locate(Code::XPTY0004.error("fn:subsequence needs a number here"))
        })
    }
}

/// The indexes from 0 of the positions that satisfy the comparison with a number. `operator` is not
/// `!=`.
fn indexes_where(operator: Comparison, number: &Atomic) -> Result<Range<usize>> {
    // How many positions are less than the number, and how many are less or equal.
    let (below, up_to) = match number {
        Atomic::Integer(integer) => ((*integer).max(1) as usize - 1, (*integer).max(0) as usize),
        _ if number.is_nan() => return Ok(NONE),
        _ => {
            // A decimal may lie closer to a whole number than a double can tell.
            let nearest = (number.as_double().unwrap_or(0.0).round() as i64).max(1);
            let ordering = Comparer::default().order(&Atomic::Integer(nearest), number)?;
            let before = nearest as usize - 1;
            (
                before + usize::from(ordering.is_lt()),
                before + usize::from(ordering.is_le()),
            )
        }
    };
    Ok(match operator {
        Comparison::Less => 0..below,
        Comparison::LessOrEqual => 0..up_to,
        Comparison::Greater => up_to..usize::MAX,
        Comparison::GreaterOrEqual => below..usize::MAX,
        _ if below == up_to => NONE,
        _ => below..up_to,
    })
}
