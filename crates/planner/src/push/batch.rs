//! Batching the lookups of a loop.
//!
//! The evaluator gathers the runs of an operator that is the value of a `let` in a loop, so each
//! lookup is moved into a `let` of its own. A lookup that fails there is left to its fallback,
//! which runs only if the variable is read; so asking early adds no error.

use tamarack_document::QName;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use super::Planner;
use crate::analysis::construct::{let_clause, variable};
use crate::analysis::contexts::{ExprContext, Usage, child_contexts};
use crate::analysis::types::ItemClass;
use crate::analysis::variables::{bound_in, free_in};
use crate::operator::{Action, Operator, Start};
use crate::rule::Rule;

/// Whether the runs of an operator in a loop can go to the shards in one request.
pub fn can_batch(operator: &Operator, context: ExprContext) -> bool {
    // New nodes are in document order as they are made, which is observable unless they are copied.
    let keeps_order = !operator.constructs || context.usage != Usage::Any;
    let is_plain = matches!(
        operator.source.start,
        Start::Collection(_) | Start::Document(_) | Start::Set(_)
    );
    match operator.action {
        Action::Count | Action::Exists | Action::CountItems(_) => is_plain,
        Action::Items(_) | Action::Columns(_) => {
            is_plain && keeps_order && (operator.join.is_none() || operator.stands_for_a_map)
        }
        _ => false,
    }
}

impl Planner<'_> {
    pub(super) fn batch(&mut self, expr: &mut Expr) {
        let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
            return;
        };
        let mut is_in_loop = false;
        for mut clause in std::mem::take(clauses) {
            match &mut clause {
                _ if !is_in_loop => {}
                Clause::Let { value, .. } => self.keep_unbatched(value),
                Clause::For { source: part, .. } | Clause::Where(part) => {
                    self.hoist_from(part, clauses)
                }
                Clause::OrderBy(keys) => keys
                    .iter_mut()
                    .for_each(|key| self.hoist_from(&mut key.value, clauses)),
                _ => {}
            }
            is_in_loop |= !matches!(clause, Clause::Let { .. } | Clause::Where(_));
            clauses.push(clause);
        }
        if is_in_loop {
            self.hoist_from(result, clauses);
        }
    }

    /// Hides from the evaluator an operator that must not run before it is read.
    fn keep_unbatched(&mut self, value: &mut Expr) {
        let ExprKind::Planned { operator, .. } = value.kind else {
            return;
        };
        if self.is_batchable[operator] {
            return self.note_batched(operator);
        }
        let nothing = Expr::empty(value.span);
        let planned = std::mem::replace(value, nothing.clone());
        value.kind = ExprKind::Sequence(vec![planned, nothing]);
    }

    fn note_batched(&mut self, operator: usize) {
        self.operators[operator].summary.is_batched = true;
        self.rules.push(Rule::BatchLookups);
    }

    fn hoist_from(&mut self, part: &mut Expr, clauses: &mut Vec<Clause>) {
        let inner: Vec<QName> = bound_in(part).into_iter().cloned().collect();
        self.hoist(part, &inner, clauses);
    }

    fn hoist(&mut self, expr: &mut Expr, inner: &[QName], clauses: &mut Vec<Clause>) {
        if let ExprKind::Planned { operator, .. } = expr.kind {
            // What gives no items may stand beside an update, and a variable may not.
            if self.is_batchable[operator]
                && self.facts.type_of(expr).class != ItemClass::Nothing
                && !free_in(expr).into_iter().any(|name| inner.contains(name))
            {
                self.note_batched(operator);
                let name = self.facts.new_variable("lookup", self.facts.type_of(expr));
                let lookup = std::mem::replace(expr, variable(&name, expr.span));
                clauses.push(let_clause(&name, lookup));
            }
            return;
        }
        let mut contexts = child_contexts(expr, Usage::Any, self.facts).into_iter();
        expr.for_each_child_mut(&mut |child| {
            if contexts
                .next()
                .is_some_and(|own| !(own.repeats || own.is_conditional || own.has_xmlns))
            {
                self.hoist(child, inner, clauses);
            }
        });
    }
}
