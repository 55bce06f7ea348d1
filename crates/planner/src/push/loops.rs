//! Loops that stay on the coordinator still take their nodes from filters.

use tamarack_document::Axis;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Step};

use super::Planner;
use super::items::nodes;
use crate::analysis::construct::{filter, flwor, for_clause, path, take, variable};
use crate::analysis::contexts::{ExprContext, Usage, refined_contexts};
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::shapes::{as_loop, is_tuple_wise, starts_at_stored_nodes};
use crate::rule::Rule;

impl Planner<'_> {
    /// Pushes the `where` clauses after each loop over stored nodes into its filter. An inner loop
    /// is pushed down with the rest of the expression, if the shards can evaluate that.
    pub(super) fn plan_loops(&mut self, expr: &mut Expr, context: ExprContext) {
        for index in 0.. {
            let ExprKind::Flwor { clauses, .. } = &expr.kind else {
                return;
            };
            let Some(clause) = clauses.get(index) else {
                return;
            };
            if !as_loop(clause, context.is_in_try)
                .is_some_and(|(_, source)| starts_at_stored_nodes(source))
            {
                continue;
            }
            let mut earlier = 0;
            clauses[..index]
                .iter()
                .for_each(|clause| clause.for_each_child(&mut |_| earlier += 1));
            let contexts = refined_contexts(expr, context.usage, self.facts);
            let of_source = context.then(contexts[earlier]);
            let of_rest = ExprContext {
                usage: contexts[contexts.len() - 1].usage,
                ..of_source
            };

            let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
                return;
            };
            if index > 0
                && clauses[index..].iter().all(is_tuple_wise)
                && let Some(rest) = self.items(
                    &flwor(clauses[index..].to_vec(), (**result).clone()),
                    of_rest,
                )
            {
                clauses.truncate(index);
                **result = rest;
                return;
            }
            self.plan_loop(clauses, index, result, of_source);
        }
    }

    fn plan_loop(
        &mut self,
        clauses: &mut Vec<Clause>,
        index: usize,
        result: &Expr,
        context: ExprContext,
    ) -> Option<()> {
        let (name, source) = as_loop(&clauses[index], context.is_in_try)?;
        let mut builder = self.builder(context);
        let mut node_loop = builder.source(source)?;
        let rest = builder.push_wheres(&mut node_loop, name, &clauses[index + 1..]);
        builder.prefilter_by_body(&mut node_loop, name, &rest, result);
        let fallback = node_loop.nodes.clone();
        let planned = self.add_operator(
            nodes(builder, node_loop, context.usage, self.facts)?,
            fallback,
            context,
        );
        clauses.truncate(index + 1);
        if let Clause::For { source, .. } = &mut clauses[index] {
            *source = planned;
        }
        clauses.extend(rest);
        Some(())
    }

    /// A path with a predicate that no shard can decide becomes a loop with a `where` for each
    /// predicate, so that the others still narrow it. Predicates that ignore positions keep the
    /// same nodes either way. Says whether it did.
    pub(super) fn split_predicates(&mut self, expr: &mut Expr, context: ExprContext) -> bool {
        if context.is_in_try || !starts_at_stored_nodes(expr) {
            return false;
        }
        let (mut base, mut predicates) = (&*expr, Vec::new());
        let subject = self.facts.new_node_variable(None);
        let as_test = |predicate: &Expr| {
            with_variable_as_focus(predicate, &subject)
                .filter(|test| self.facts.type_of(test).is_never_number())
        };
        while let ExprKind::Filter {
            base: inner,
            predicate,
        } = &base.kind
            && let Some(test) = as_test(predicate)
        {
            predicates.push(test);
            base = inner;
        }
        let mut base = base.clone();
        if let ExprKind::Path(_, right) = &mut base.kind
            && let ExprKind::Step(step) = &mut right.kind
        {
            while let Some(test) = step.predicates.last().and_then(as_test) {
                predicates.push(test);
                step.predicates.pop();
            }
        }
        if !predicates.is_empty() && self.builder(context).source(&base).is_some() {
            let clauses = [for_clause(&subject, base)]
                .into_iter()
                .chain(predicates.into_iter().rev().map(Clause::Where));
            *expr = flwor(clauses.collect(), variable(&subject, expr.span));
            self.rules.push(Rule::SplitPredicates);
            return true;
        }
        self.require_step(expr, context);
        false
    }

    /// Prefilters the input of a step that stays on the coordinator to the nodes from which the
    /// step reaches something.
    fn require_step(&mut self, expr: &mut Expr, context: ExprContext) {
        if let ExprKind::Path(left, right) = &mut expr.kind
            && let ExprKind::Step(step) = &right.kind
            && !step.predicates.is_empty()
            && matches!(step.axis, Axis::Child | Axis::Attribute | Axis::Descendant)
        {
            let bare = Expr::new(
                ExprKind::Step(Step {
                    predicates: Vec::new(),
                    ..step.clone()
                }),
                right.span,
            );
            let narrowed = filter((**left).clone(), bare);
            if self
                .builder(ExprContext {
                    usage: Usage::Any,
                    ..context
                })
                .source(&narrowed)
                .is_some()
            {
                *expr = path(narrowed, take(right));
                self.rules.push(Rule::Prefilter);
            }
        }
    }
}
