//! Counts, tests of existence and aggregates are computed on the shards.
//!
//! A count adds up over shards. `min`, `max` and `distinct-values` depend only on where each value
//! first occurs, which the shards tell. They add up a sum only if its order cannot matter.

use tamarack_xquery::functions::Aggregate;
use tamarack_xquery::syntax::{Binding, Clause, Expr, ExprKind, Quantifier};

use super::Planner;
use super::items::residual;
use crate::analysis::construct::{flwor, integer};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::shapes::{aggregate_named, as_tk_call, starts_at_stored_nodes};
use crate::operator::Action;
use crate::operator_builder::NodeLoop;
use crate::rule::Rule;

fn call(local: &str, argument: Expr) -> Expr {
    let span = argument.span;
    Expr::call(local, vec![argument], span)
}

/// An expression with the same number of items, but without `order by`. Dropping that may skip an
/// error, so it stays inside a `try`.
fn unsorted(items: &Expr, context: ExprContext) -> Expr {
    match &items.kind {
        ExprKind::Flwor { clauses, result }
            if !context.is_in_try
                && !clauses
                    .iter()
                    .any(|clause| matches!(clause, Clause::Count(_) | Clause::GroupBy(_))) =>
        {
            let kept = clauses
                .iter()
                .filter(|clause| !matches!(clause, Clause::OrderBy(_)));
            flwor(kept.cloned().collect(), (**result).clone())
        }
        _ => items.clone(),
    }
}

impl Planner<'_> {
    pub(super) fn aggregate(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        if let Some(("word-count", [nodes])) = as_tk_call(expr) {
            let mut builder = self.builder(context);
            let node_loop = builder.source(nodes)?;
            builder.fire(Rule::PushWordCount);
            return Some(self.add_operator(
                builder.finish(node_loop, Action::WordCount),
                expr.clone(),
                context,
            ));
        }
        match (&expr.kind, expr.as_call()) {
            (_, Some((name, [items]))) if starts_at_stored_nodes(items) => match name {
                "count" => self.count(items, context),
                "exists" => self.exists(items, context),
                "empty" => Some(call("not", self.exists(items, context)?)),
                _ => match aggregate_named(name) {
                    Some(aggregate) => self.value_aggregate(aggregate, expr, items, context),
                    None => self.existence_test(expr, context),
                },
            },
            (
                ExprKind::Quantified {
                    quantifier,
                    bindings,
                    condition,
                },
                _,
            ) if starts_at_stored_nodes(&bindings[0].1) => {
                let each = |(variable, source): &(Binding, Expr)| Clause::For {
                    variable: variable.clone(),
                    allowing_empty: false,
                    position: None,
                    source: source.clone(),
                };
                let test = (**condition).clone();
                let test = if *quantifier == Quantifier::Some {
                    test
                } else {
                    call("not", test)
                };
                let clauses = bindings
                    .iter()
                    .map(each)
                    .chain([Clause::Where(test)])
                    .collect();
                let found = self.exists(&flwor(clauses, integer(1, expr.span)), context)?;
                Some(if *quantifier == Quantifier::Some {
                    found
                } else {
                    call("not", found)
                })
            }
            _ => self.existence_test(expr, context),
        }
    }

    fn existence_test(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let is_existence = context.usage == Usage::Boolean
            && starts_at_stored_nodes(expr)
            && self.facts.type_of(expr).is_nodes();
        is_existence.then(|| self.exists(expr, context))?
    }

    fn gives_one_each(&self, node_loop: &NodeLoop, context: ExprContext) -> bool {
        node_loop.body.as_ref().is_none_or(|body| {
            let cannot_fail = matches!(body.expr.kind, ExprKind::Literal(_));
            self.facts.type_of(&body.expr).is_one && (cannot_fail || !context.is_in_try)
        })
    }

    fn count(&mut self, items: &Expr, context: ExprContext) -> Option<Expr> {
        let mut builder = self.builder(context);
        let node_loop = builder.node_loop(&unsorted(items, context))?;
        let action = match self.gives_one_each(&node_loop, context) {
            true => Action::Count,
            false if context.is_in_try => return None,
            false => Action::CountItems(residual(
                &mut builder,
                &node_loop,
                Usage::Count,
                self.facts,
            )?),
        };
        builder.fire(Rule::PushCount);
        Some(self.add_operator(
            builder.finish(node_loop, action),
            call("count", items.clone()),
            context,
        ))
    }

    fn exists(&mut self, items: &Expr, context: ExprContext) -> Option<Expr> {
        let mut builder = self.builder(context);
        let node_loop = builder
            .node_loop(&unsorted(items, context))
            .filter(|node_loop| self.gives_one_each(node_loop, context))?;
        builder.fire(Rule::PushExists);
        Some(self.add_operator(
            builder.finish(node_loop, Action::Exists),
            call("exists", items.clone()),
            context,
        ))
    }

    fn value_aggregate(
        &mut self,
        aggregate: Aggregate,
        whole: &Expr,
        items: &Expr,
        context: ExprContext,
    ) -> Option<Expr> {
        let collation = self
            .facts
            .collation
            .clone()
            .filter(|_| !context.is_in_try)?;
        let mut builder = self.builder(context);
        let node_loop = builder.node_loop(items)?;
        let output = residual(&mut builder, &node_loop, Usage::Value, self.facts)?;
        builder.fire(Rule::PushAggregate);
        let needs_order =
            context.usage != Usage::Count || !matches!(aggregate, Aggregate::DistinctValues);
        Some(self.add_operator(
            builder.finish(
                node_loop,
                Action::Aggregate {
                    aggregate,
                    collation,
                    needs_order,
                    output,
                },
            ),
            whole.clone(),
            context,
        ))
    }
}
