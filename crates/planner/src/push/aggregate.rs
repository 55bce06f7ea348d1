//! Counts, tests of existence and aggregates are computed where the nodes are.
//!
//! A count adds up over shards. `min`, `max` and `distinct-values` depend only on where each value
//! first occurs, which a tally keeps. A sum is taken from a tally only if its order cannot matter.

use tamarack_xquery::functions::Aggregate;
use tamarack_xquery::syntax::{Binding, Clause, Expr, ExprKind, Quantifier};

use super::Planner;
use super::items::residual;
use crate::analysis::contexts::{Context, Usage};
use crate::analysis::shapes::{as_own_call, flwor, integer, starts_at_origin};
use crate::draft::Stream;
use crate::operator::Action;
use crate::rule::Rule;

pub fn aggregate_named(name: &str) -> Option<Aggregate> {
    Some(match name {
        "sum" => Aggregate::Sum,
        "avg" => Aggregate::Average,
        "min" => Aggregate::Minimum,
        "max" => Aggregate::Maximum,
        "distinct-values" => Aggregate::DistinctValues,
        _ => return None,
    })
}

fn call(local: &str, argument: Expr) -> Expr {
    let span = argument.span;
    Expr::call(local, vec![argument], span)
}

/// An expression with as many items. Sorting changes nothing there, if it may spare an error.
fn unsorted(items: &Expr, context: Context) -> Expr {
    match &items.kind {
        ExprKind::Flwor { clauses, result }
            if !context.is_strict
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
    pub(super) fn aggregate(&mut self, expr: &Expr, context: Context) -> Option<Expr> {
        if let Some(("word-count", [nodes])) = as_own_call(expr) {
            let mut draft = self.draft(context);
            let stream = draft.source(nodes)?;
            draft.fire(Rule::PushWordCount);
            return Some(self.place(
                draft.finish(stream, Action::WordCount),
                expr.clone(),
                context,
            ));
        }
        match (&expr.kind, expr.as_call()) {
            (_, Some((name, [items]))) if starts_at_origin(items) => match name {
                "count" => self.count(items, context),
                "exists" => self.exists(items, context),
                "empty" => Some(call("not", self.exists(items, context)?)),
                _ => match aggregate_named(name) {
                    Some(aggregate) => self.fold(aggregate, expr, items, context),
                    None => self.truth(expr, context),
                },
            },
            (
                ExprKind::Quantified {
                    quantifier,
                    bindings,
                    condition,
                },
                _,
            ) if starts_at_origin(&bindings[0].1) => {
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
            _ => self.truth(expr, context),
        }
    }

    fn truth(&mut self, expr: &Expr, context: Context) -> Option<Expr> {
        let is_existence = context.usage == Usage::Boolean
            && starts_at_origin(expr)
            && self.facts.type_of(expr).is_nodes();
        is_existence.then(|| self.exists(expr, context))?
    }

    fn gives_one_each(&self, stream: &Stream, context: Context) -> bool {
        stream.body.as_ref().is_none_or(|body| {
            let cannot_fail = matches!(body.expr.kind, ExprKind::Literal(_));
            self.facts.type_of(&body.expr).is_one && (cannot_fail || !context.is_strict)
        })
    }

    fn count(&mut self, items: &Expr, context: Context) -> Option<Expr> {
        let mut draft = self.draft(context);
        let stream = draft.stream(&unsorted(items, context))?;
        let action = match self.gives_one_each(&stream, context) {
            true => Action::Count,
            false if context.is_strict => return None,
            false => Action::CountItems(residual(&mut draft, &stream, Usage::Count, self.facts)?),
        };
        draft.fire(Rule::PushCount);
        Some(self.place(
            draft.finish(stream, action),
            call("count", items.clone()),
            context,
        ))
    }

    fn exists(&mut self, items: &Expr, context: Context) -> Option<Expr> {
        let mut draft = self.draft(context);
        let stream = draft
            .stream(&unsorted(items, context))
            .filter(|stream| self.gives_one_each(stream, context))?;
        draft.fire(Rule::PushExists);
        Some(self.place(
            draft.finish(stream, Action::Exists),
            call("exists", items.clone()),
            context,
        ))
    }

    fn fold(
        &mut self,
        aggregate: Aggregate,
        whole: &Expr,
        items: &Expr,
        context: Context,
    ) -> Option<Expr> {
        let collation = self
            .facts
            .collation
            .clone()
            .filter(|_| !context.is_strict)?;
        let mut draft = self.draft(context);
        let stream = draft.stream(items)?;
        let output = residual(&mut draft, &stream, Usage::Value, self.facts)?;
        draft.fire(Rule::PushAggregate);
        Some(self.place(
            draft.finish(stream, Action::Aggregate(aggregate, collation, output)),
            whole.clone(),
            context,
        ))
    }
}
