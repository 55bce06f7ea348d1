//! A run-time guard for the plans that hold only if no selected node lies within another.

use tamarack_document::Axis;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Step};

use super::Planner;
use crate::analysis::construct::{if_then_else, path};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::shapes::leftmost;
use crate::analysis::variables::is_variable;

/// A test from the paths alone that is false if none of the nodes lies within another.
pub fn may_nest(nodes: &Expr) -> Option<Expr> {
    fn last_step(nodes: &Expr) -> Option<&Step> {
        match &nodes.kind {
            ExprKind::Path(_, right) => last_step(right),
            ExprKind::Filter { base, .. } => last_step(base),
            ExprKind::Flwor { clauses, result } => match &clauses[0] {
                Clause::For {
                    variable, source, ..
                } if is_variable(result, &variable.name) => last_step(source),
                _ => last_step(result),
            },
            ExprKind::Step(step) => Some(step),
            _ => match nodes.as_call()? {
                ("subsequence" | "head" | "tail", [base, ..]) => last_step(base),
                _ => None,
            },
        }
    }
    let step = Step {
        axis: Axis::Descendant,
        test: last_step(nodes)?.test.clone(),
        predicates: Vec::new(),
    };
    let step = Expr::new(ExprKind::Step(step), nodes.span);
    Some(path(path(leftmost(nodes).clone(), step.clone()), step))
}

impl Planner<'_> {
    /// Chooses, when the query runs, between a plan for non-nested nodes and the loop as it is
    /// written.
    pub(super) fn unless_nested(
        &mut self,
        guard: Option<Expr>,
        written: &Expr,
        planned: Expr,
        context: ExprContext,
    ) -> Expr {
        let Some(mut guard) = guard else {
            return planned;
        };
        self.plan(
            &mut guard,
            ExprContext {
                usage: Usage::Boolean,
                ..context
            },
        );
        let mut written = written.clone();
        self.plan_loops(&mut written, context);
        self.plan_parts(&mut written, context);
        if_then_else(guard, written, planned)
    }
}
