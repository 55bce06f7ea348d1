//! A sort as an operator: the shards compute the keys, and if only a slice is wanted, each keeps only
//! its first rows. Ties go by document order, as they do in a stable sort of the loop.

use tamarack_document::QName;
use tamarack_filter::Expression;
use tamarack_xquery::syntax::{Binding, Clause, Expr, ExprKind, OrderKey};
use tamarack_xquery::tuples::SortOrder;
use tamarack_xquery::value::Comparison;

use super::Planner;
use super::items::is_built_in_place;
use crate::analysis::construct::{
    binary, filter, flwor, for_clause, if_then_else, integer, let_clause, members_of_each,
    positions_test, type_test, variable,
};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::types::{ItemClass, one};
use crate::logical::{LogicalPlan, Scan};
use crate::operator::{Action, PositionBound};
use crate::operator_builder::{NodeLoop, OperatorBuilder};
use crate::rule::Rule;

pub fn usage_of_output(context: ExprContext) -> Usage {
    match context.usage {
        Usage::Content | Usage::Value => context.usage,
        _ => Usage::Any,
    }
}

fn node_output(builder: &mut OperatorBuilder<'_>, scan: &Scan) -> Option<Expression> {
    builder.output(&scan.node(), &scan.subject, Usage::Any)
}

fn key_outputs(
    builder: &mut OperatorBuilder<'_>,
    (scan, keys): (&Scan, &[OrderKey]),
    order_of: impl Fn(&OrderKey, &Expr) -> Option<SortOrder>,
) -> Option<(Vec<SortOrder>, Vec<Expression>)> {
    let key = |key: &OrderKey| {
        let value = scan.of_node(&key.value);
        Some((
            order_of(key, &value)?,
            builder.output(&value, &scan.subject, Usage::Value)?,
        ))
    };
    keys.iter().map(key).collect()
}

fn is_lower(bound: &PositionBound<Expr>) -> bool {
    matches!(bound.0, Comparison::Greater | Comparison::GreaterOrEqual)
}

impl Planner<'_> {
    pub(super) fn sort(
        &mut self,
        (mut builder, mut node_loop): (OperatorBuilder<'_>, NodeLoop),
        plan: &LogicalPlan,
        keys: &[OrderKey],
        context: ExprContext,
    ) -> Option<Expr> {
        let (scan, facts, usage) = (&plan.scan, self.facts, usage_of_output(context));
        let action = if let Some((search, counts)) =
            self.ranking((&mut builder, &mut node_loop), scan, keys)
        {
            let output = node_output(&mut builder, scan)?;
            Action::Rank {
                search,
                counts,
                bounds: None,
                is_only_the_slice: false,
                output,
            }
        } else {
            let keys = key_outputs(&mut builder, (scan, keys), |key, _| facts.sort_order(key));
            let (keys, mut outputs) = keys.filter(|_| !context.is_in_try)?;
            builder.fire(Rule::PushSort);
            let body = plan.body();
            let project = |builder: &mut OperatorBuilder<'_>| {
                builder.project(body.as_ref()?, &scan.subject, usage)
            };
            let is_in_place = body
                .as_ref()
                .is_some_and(|it| is_built_in_place(it, context));
            let projection = is_in_place.then(|| project(&mut builder)).flatten();
            // New nodes are in document order as they are made, which is before they are sorted.
            let is_sent = |body: &&Expr| {
                projection.is_none() && (usage != Usage::Any || !facts.effects(body).constructs)
            };
            if let Some(items) = body
                .iter()
                .find(is_sent)
                .and_then(|it| builder.output(it, &scan.subject, usage))
            {
                outputs.push(items);
                return Some(self.add_declining(
                    builder.finish(node_loop, Action::Sort { keys, outputs }),
                    context,
                ));
            } else if let Some(projection) = projection.or_else(|| project(&mut builder)) {
                outputs.extend(projection.outputs);
                let rows = self.add_declining(
                    builder.finish(node_loop, Action::Sort { keys, outputs }),
                    context,
                );
                let rest = flwor(
                    members_of_each(rows, &projection.names, facts),
                    projection.body,
                );
                return Some(self.with_parts_planned(rest, context));
            }
            outputs.push(node_output(&mut builder, scan)?);
            Action::Sort { keys, outputs }
        };
        let nodes = self.add_declining(builder.finish(node_loop, action), context);
        let clauses = [vec![for_clause(&scan.subject, nodes)], plan.later_clauses()].concat();
        Some(self.with_parts_planned(flwor(clauses, plan.result.clone()), context))
    }

    /// The operator gives the sorted nodes. An integer stands for so many items of nodes that lie
    /// before the bounds, and any items will do for those.
    pub(super) fn top(
        &mut self,
        (mut builder, mut node_loop): (OperatorBuilder<'_>, NodeLoop),
        plan: &LogicalPlan,
        (keys, bounds, number): (&[OrderKey], &[PositionBound<Expr>], Option<&QName>),
        context: ExprContext,
    ) -> Option<Expr> {
        let (scan, facts, span) = (&plan.scan, self.facts, plan.result.span);
        let ranking = self.ranking((&mut builder, &mut node_loop), scan, keys);
        let (keys, mut outputs) = match ranking {
            Some(_) => Default::default(),
            None if context.is_in_try => return None,
            None => key_outputs(&mut builder, (scan, keys), |key, value| {
                facts.order_of_top(key, value, &scan.subject)
            })?,
        };
        let body = if number.is_some() {
            scan.node()
        } else {
            plan.body()?
        };
        let mut count_items = |builder: &mut OperatorBuilder<'_>| {
            let count = Expr::call("count", vec![body.clone()], span);
            let count = builder.output(&count, &scan.subject, Usage::Value);
            count
                .filter(|count| !count.reads_node)
                .map(|count| outputs.push(count))
        };
        let is_counted = facts.type_of(&body).is_one
            || ranking.is_none() && builder.attempt(&mut count_items).is_some();
        let upper = |(comparison, bound): &PositionBound<Expr>| match comparison {
            Comparison::Equal => (Comparison::LessOrEqual, bound.clone()),
            _ => (*comparison, bound.clone()),
        };
        let ends: Vec<_> = bounds
            .iter()
            .filter(|it| !is_lower(it))
            .map(upper)
            .collect();
        // With no count of each node's items, nothing can be skipped.
        let bounds = builder.bounds(if is_counted {
            bounds.to_vec()
        } else {
            ends.clone()
        })?;
        let action = match ranking {
            Some((search, counts)) => {
                let output = node_output(&mut builder, scan)?;
                Action::Rank {
                    search,
                    counts,
                    bounds: Some(bounds),
                    is_only_the_slice: false,
                    output,
                }
            }
            None => {
                builder.fire(Rule::PushTop);
                Action::Top {
                    keys,
                    outputs,
                    bounds,
                }
            }
        };
        let rows = self.add_declining(builder.finish(node_loop, action), context);

        let row = facts.new_variable("row", one(ItemClass::Mixed));
        let skipped = binary(ExprKind::Range, integer(1, span), variable(&row, span));
        let mut items = flwor(vec![let_clause(&scan.subject, variable(&row, span))], body);
        self.plan(
            &mut items,
            ExprContext {
                usage: Usage::Any,
                repeats: true,
                ..context
            },
        );
        let items = if_then_else(type_test(variable(&row, span), "integer"), skipped, items);
        let items = flwor(vec![for_clause(&row, rows)], items);
        let Some(number) = number else {
            return Some(items);
        };
        let numbered = Clause::For {
            variable: Binding::untyped(scan.subject.clone()),
            allowing_empty: false,
            position: Some(number.clone()),
            source: (ends.iter()).fold(items, |items, end| filter(items, positions_test(end))),
        };
        let clauses = [vec![numbered], plan.later_clauses()].concat();
        Some(self.with_parts_planned(flwor(clauses, plan.result.clone()), context))
    }
}
