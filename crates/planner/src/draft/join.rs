//! Finding, in a filter that runs in a loop, the comparison by which it could be a join.

use std::ops::Range;

use tamarack_document::QName;
use tamarack_filter::{Condition, Expression, step};
use tamarack_xquery::syntax::Expr;
use tamarack_xquery::value::Comparison;

use super::Draft;
use super::condition::{Effort, effort, is_position};
use crate::analysis::contexts::Usage;
use crate::operator::{Action, Join, Source};
use crate::rule::Rule;

/// A comparison of a node's key with a value that changes from run to run.
pub struct Site {
    condition: Condition,
    /// Those that only the condition uses.
    arguments: Range<usize>,
    key: Expression,
    comparison: Comparison,
    is_general: bool,
    probe: usize,
}

impl Draft<'_> {
    pub(super) fn consider_join(
        &mut self,
        test: &Expr,
        subject: &QName,
        condition: &Condition,
        first_argument: usize,
    ) {
        if self.join.is_some() || !self.context.repeats || self.context.is_strict {
            return;
        }
        self.join = self.attempt(|draft| {
            let oriented = draft.orient(test, subject)?;
            if oriented.comparison == Comparison::NotEqual || !draft.facts.varies(oriented.value) {
                return None;
            }
            let known = draft.arguments[first_argument..]
                .iter()
                .position(|argument| argument == oriented.value);
            let probe = known.map_or_else(
                || draft.argument(oriented.value.clone()),
                |known| first_argument + known,
            );
            let (arguments, tests) = (first_argument..draft.arguments.len(), draft.tests.len());
            let key = draft.expression(oriented.key, subject, Usage::Value)?;
            draft.tests.truncate(tests);
            Some(Site {
                condition: condition.clone(),
                arguments,
                key,
                comparison: oriented.comparison,
                is_general: oriented.is_general,
                probe,
            })
        });
    }

    pub(super) fn finish_join(&mut self, source: &Source, action: &Action) -> Option<Join> {
        let site = self.join.take()?;
        let used = 0..self.filter_arguments.unwrap_or(self.arguments.len());
        let fixed: Vec<usize> = used
            .filter(|index| !site.arguments.contains(index))
            .collect();
        let is_indexed = effort(&site.condition) == Effort::Lookup;
        // A batch of lookups fetches their items in one request, which a join cannot.
        let is_batched = is_indexed && !matches!(action, Action::Count | Action::Exists);
        if is_batched
            || fixed
                .iter()
                .any(|&index| self.facts.varies(&self.arguments[index]))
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
                .position(|condition| *condition == site.condition);
            let found = found.filter(|&found| !step.conditions[found..].iter().any(is_position));
            found.map(|found| step.conditions.remove(found)).is_some()
        })?;
        self.fire(Rule::SortJoin);
        Some(Join {
            steps: table.steps.split_off(at + 1),
            table,
            key: site.key,
            comparison: site.comparison,
            is_general: site.is_general,
            probe: site.probe,
            fixed,
            is_indexed,
        })
    }
}
