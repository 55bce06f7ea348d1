//! Replacing expressions with operators, the largest first.
//!
//! Each kind of consumer of stored nodes has a file here, which says why the operator gives the
//! same answer. Where none fits, the expression stays on the coordinator and its parts are tried,
//! so that at least its paths become filters.

mod aggregate;
mod batch;
mod decline;
mod groups;
mod items;
mod loops;
mod sort;
mod unnest;

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Module};

use super::analysis::contexts::{Context, Usage, refined_contexts};
use super::analysis::facts::Facts;
use super::analysis::shapes::{has_origin, starts_at_origin};
use super::analysis::{roots, roots_mut};
use super::draft::{Draft, Finished, Workshop};
use super::notes::Leftovers;
use super::operator::Operator;
use super::rewrite::root_context;
use super::rule::Rule;
use crate::note::Note;
pub use decline::is_decline_test;

pub struct Pushed {
    pub operators: Vec<Operator>,
    pub rules: Vec<Rule>,
    pub notes: Vec<Note>,
}

/// `may_convert` tells whether any stored text may have a declared conversion.
pub fn push_down(module: &mut Module, may_convert: bool) -> Pushed {
    let shop = Workshop::new(Facts::of(module));
    let mut planner = Planner {
        shop: &shop,
        facts: &shop.facts,
        may_convert,
        operators: Vec::new(),
        rules: Vec::new(),
        ready: Vec::new(),
    };
    for (expr, root) in roots_mut(module) {
        planner.plan(expr, root_context(root, &shop.facts));
    }
    if let Some(operator) = module.body.as_ref().and_then(sole_producer) {
        planner.operators[operator].is_result = true;
    }
    let refusals = shop.refusals.borrow();
    let mut leftovers = Leftovers {
        refusals: &refusals,
        namespaces: &shop.facts.namespaces,
        notes: Vec::new(),
    };
    roots(module).for_each(|root| leftovers.visit(root));
    Pushed {
        operators: planner.operators,
        rules: planner.rules,
        notes: leftovers.notes,
    }
}

fn sole_producer(expr: &Expr) -> Option<usize> {
    match &expr.kind {
        ExprKind::Planned { operator, .. } => Some(*operator),
        ExprKind::Flwor { clauses, result }
            if clauses
                .iter()
                .all(|clause| matches!(clause, Clause::Let { .. })) =>
        {
            sole_producer(result)
        }
        _ => None,
    }
}

struct Planner<'shop> {
    shop: &'shop Workshop,
    facts: &'shop Facts,
    may_convert: bool,
    operators: Vec<Operator>,
    rules: Vec<Rule>,
    /// For each operator, whether it is worth asking for many runs at once.
    ready: Vec<bool>,
}

impl<'shop> Planner<'shop> {
    fn draft(&self, context: Context) -> Draft<'shop> {
        Draft::new(self.shop, context)
    }

    fn plan(&mut self, expr: &mut Expr, context: Context) {
        if matches!(expr.kind, ExprKind::Planned { .. }) || !has_origin(expr) {
            return;
        }
        let replacement = self
            .aggregate(expr, context)
            .or_else(|| self.top(expr, context))
            .or_else(|| self.unnest(expr, context))
            .or_else(|| starts_at_origin(expr).then(|| self.whole_loop(expr, context))?);
        match replacement {
            Some(replacement) => *expr = replacement,
            None => {
                self.split_predicates(expr, context);
                self.plan_loops(expr, context);
                self.plan_parts(expr, context);
            }
        }
    }

    fn whole_loop(&mut self, expr: &Expr, context: Context) -> Option<Expr> {
        self.items(expr, context)
            .or_else(|| self.groups(expr, context))
            .or_else(|| self.sort(expr, context))
    }

    fn plan_parts(&mut self, expr: &mut Expr, context: Context) {
        let mut contexts = refined_contexts(expr, context.usage, self.facts).into_iter();
        expr.for_each_child_mut(&mut |child| {
            if let Some(own) = contexts.next() {
                self.plan(child, context.then(own));
            }
        });
        self.batch(expr);
    }

    /// Puts an operator in the place of its fallback.
    fn place(&mut self, finished: Finished, fallback: Expr, context: Context) -> Expr {
        let Finished {
            operator,
            mut arguments,
            rules,
        } = finished;
        let number = self.operators.len();
        let varies = arguments.iter().any(|argument| self.facts.varies(argument));
        self.ready.push(varies && batch::suits(&operator, context));
        self.operators.push(operator);
        self.rules.extend(rules);
        for argument in &mut arguments {
            self.plan(
                argument,
                Context {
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
