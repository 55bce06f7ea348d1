//! Replacing expressions with operators, the largest first.
//!
//! Each kind of consumer of stored nodes has a file here, which says why the operator gives the
//! same answer. Where none fits, the expression stays on the coordinator and its parts are tried,
//! so that at least its paths become filters. The files call [`Planner::plan`] back because the
//! query is a tree, and what an operator leaves over is planned in turn.

mod aggregate;
mod batch;
mod decline;
mod groups;
mod items;
mod loops;
mod nesting;
mod search;
mod sort;
mod unindexed;
mod unnest;

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Module};

use super::analysis::contexts::{ExprContext, Usage, refined_contexts, root_context};
use super::analysis::facts::Facts;
use super::analysis::shapes::{calls_collection_or_doc, starts_at_collection_or_doc};
use super::analysis::{roots, roots_mut};
use super::operator::Operator;
use super::operator_builder::{BuiltOperator, OperatorBuilder, PlanningContext};
use super::rule::Rule;
use crate::note::Note;
use unindexed::UnindexedTests;

pub struct Pushed {
    pub operators: Vec<Operator>,
    pub rules: Vec<Rule>,
    pub notes: Vec<Note>,
}

/// `may_convert` tells whether any stored text may have a declared conversion.
pub fn push_down(module: &mut Module, may_convert: bool, shards_are_current: bool) -> Pushed {
    let planning = PlanningContext::new(Facts::of(module), shards_are_current);
    let mut planner = Planner {
        planning: &planning,
        facts: &planning.facts,
        may_convert,
        operators: Vec::new(),
        rules: Vec::new(),
        is_batchable: Vec::new(),
    };
    for (expr, root) in roots_mut(module) {
        planner.plan(expr, root_context(root, &planning.facts));
    }
    if let Some(operator) = module.body.as_ref().and_then(result_operator) {
        planner.operators[operator].is_result = true;
    }
    let refusals = planning.refusals.borrow();
    let mut unindexed = UnindexedTests {
        refusals: &refusals,
        namespaces: &planning.facts.namespaces,
        notes: Vec::new(),
    };
    roots(module).for_each(|root| unindexed.visit(root));
    Pushed {
        operators: planner.operators,
        rules: planner.rules,
        notes: unindexed.notes,
    }
}

fn result_operator(expr: &Expr) -> Option<usize> {
    match &expr.kind {
        ExprKind::Planned { operator, .. } => Some(*operator),
        ExprKind::Flwor { clauses, result }
            if clauses
                .iter()
                .all(|clause| matches!(clause, Clause::Let { .. })) =>
        {
            result_operator(result)
        }
        _ => None,
    }
}

struct Planner<'planning> {
    planning: &'planning PlanningContext,
    facts: &'planning Facts,
    may_convert: bool,
    operators: Vec<Operator>,
    rules: Vec<Rule>,
    /// For each operator, whether its runs are worth batching.
    is_batchable: Vec<bool>,
}

impl<'planning> Planner<'planning> {
    fn builder(&self, context: ExprContext) -> OperatorBuilder<'planning> {
        OperatorBuilder::new(self.planning, context)
    }

    fn plan(&mut self, expr: &mut Expr, context: ExprContext) {
        if matches!(expr.kind, ExprKind::Planned { .. }) || !calls_collection_or_doc(expr) {
            return;
        }
        let replacement = self
            .aggregate(expr, context)
            .or_else(|| self.search_part(expr, context))
            .or_else(|| self.items_of_best(expr, context))
            .or_else(|| self.top(expr, context))
            .or_else(|| self.unnest(expr, context))
            .or_else(|| {
                starts_at_collection_or_doc(expr).then(|| self.whole_loop(expr, context))?
            });
        match replacement {
            Some(replacement) => *expr = replacement,
            None => {
                self.split_predicates(expr, context);
                self.plan_loops(expr, context);
                self.plan_parts(expr, context);
            }
        }
    }

    fn whole_loop(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        self.items(expr, context)
            .or_else(|| self.groups(expr, context))
            .or_else(|| self.sort(expr, context))
    }

    fn plan_parts(&mut self, expr: &mut Expr, context: ExprContext) {
        let mut contexts = refined_contexts(expr, context.usage, self.facts).into_iter();
        expr.for_each_child_mut(&mut |child| {
            if let Some(own) = contexts.next() {
                self.plan(child, context.then(own));
            }
        });
        self.batch(expr);
    }

    /// Puts an operator in the place of its fallback.
    fn add_operator(&mut self, built: BuiltOperator, fallback: Expr, context: ExprContext) -> Expr {
        let BuiltOperator {
            operator,
            mut arguments,
            rules,
        } = built;
        let number = self.operators.len();
        let varies = arguments.iter().any(|argument| self.facts.varies(argument));
        self.is_batchable
            .push(varies && batch::can_batch(&operator, context));
        self.operators.push(operator);
        self.rules.extend(rules);
        for argument in &mut arguments {
            self.plan(
                argument,
                ExprContext {
                    usage: Usage::Value,
                    ..context
                },
            );
        }
        let span = fallback.span;
        Expr::new(
            ExprKind::Planned {
                operator: number,
                arguments,
                fallback: Box::new(fallback),
            },
            span,
        )
    }
}
