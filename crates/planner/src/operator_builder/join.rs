//! Finding, in a filter that runs in a loop, the comparison by which it could be a join.

use std::ops::Range;
use std::rc::Rc;

use tamarack_document::QName;
use tamarack_filter::{Condition, Expression, step};
use tamarack_xquery::syntax::Expr;
use tamarack_xquery::value::Comparison;

use super::OperatorBuilder;
use super::condition::{Cost, cost, is_position};
use crate::analysis::contexts::Usage;
use crate::operator::{Action, Join, NodeSource};
use crate::rule::Rule;

/// A comparison of a node's key with a value that changes from run to run.
pub struct JoinCandidate {
    condition: Condition,
    /// The arguments that only the condition uses.
    arguments: Range<usize>,
    key: Expression,
    comparison: Comparison,
    is_general: bool,
    probe: usize,
}

impl OperatorBuilder<'_> {
    pub(super) fn consider_join(
        &mut self,
        test: &Expr,
        subject: &QName,
        condition: &Condition,
        first_argument: usize,
    ) {
        if self.built.join.is_some() || !self.context.repeats || self.context.is_in_try {
            return;
        }
        self.built.join = self.attempt(|builder| {
            let oriented = builder.orient(test, subject)?;
            if oriented.comparison == Comparison::NotEqual || !builder.facts.varies(oriented.value)
            {
                return None;
            }
            let known = (builder.built.arguments.iter().skip(first_argument))
                .position(|argument| argument == oriented.value);
            let probe = known.map_or_else(
                || builder.argument(oriented.value.clone()),
                |known| first_argument + known,
            );
            let arguments = first_argument..builder.built.arguments.len();
            let key = builder.unnoted(|it| it.expression(oriented.key, subject, Usage::Value))?;
            Some(Rc::new(JoinCandidate {
                condition: condition.clone(),
                arguments,
                key,
                comparison: oriented.comparison,
                is_general: oriented.is_general,
                probe,
            }))
        });
    }

    pub(super) fn finish_join(&mut self, source: &NodeSource, action: &Action) -> Option<Join> {
        let candidate = self.built.join.take()?;
        let used = 0..self
            .built
            .filter_arguments
            .unwrap_or(self.built.arguments.len());
        let fixed: Vec<usize> = used
            .filter(|index| !candidate.arguments.contains(index))
            .collect();
        let is_indexed = cost(&candidate.condition) == Cost::Lookup;
        // A batch of lookups fetches their items in one request, which a join cannot.
        let is_batched = is_indexed && !matches!(action, Action::Count | Action::Exists);
        if is_batched && !self.stands_for_a_map
            || fixed
                .iter()
                .any(|&index| self.facts.varies(&self.built.arguments[index]))
        {
            return None;
        }
        let mut table = source.clone();
        let at = table.steps.iter_mut().position(|step| {
            let Some(step::Kind::Axis(step)) = &mut step.kind else {
                return false;
            };
            let found = step
                .conditions
                .iter()
                .position(|condition| *condition == candidate.condition);
            let found = found.filter(|&found| !step.conditions[found..].iter().any(is_position));
            found.map(|found| step.conditions.remove(found)).is_some()
        })?;
        if !self.stands_for_a_map {
            self.fire(Rule::SortJoin);
        }
        Some(Join {
            steps: table.steps.split_off(at + 1),
            table,
            key: candidate.key.clone(),
            comparison: candidate.comparison,
            is_general: candidate.is_general,
            probe: candidate.probe,
            fixed,
            is_indexed,
        })
    }
}
