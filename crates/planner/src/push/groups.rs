//! `group by` over stored nodes, where the groups are only counted or aggregated.
//!
//! The shards send an array of keys and values for each distinct combination, in the order in which
//! they first occur. The query then groups those arrays in place of the nodes. So groups keep their
//! order, and keys are compared by the evaluator, under whatever collation the query names.

use tamarack_document::QName;
use tamarack_filter::Fold;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, GroupKey, Span};
use tamarack_xquery::value::Arithmetic;

use super::aggregate::aggregate_named;
use super::nesting::may_nest;
use super::sort::LoopHead;
use super::{Planner, decline};
use crate::analysis::construct::{arithmetic, binary, flwor, for_clause, integer, variable};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{SINGLE_LEVEL, is_path_along};
use crate::analysis::types::{ItemClass, zero_or_more};
use crate::analysis::variables::{free_in, is_variable};
use crate::analysis::{contains, focus};
use crate::operator::{Action, fold_of};
use crate::reason::Reason;
use crate::rule::Rule;

/// Turns the uses of grouped variables into uses of the rows.
struct GroupRewriter<'head> {
    head: &'head LoopHead<'head>,
    facts: &'head Facts,
    may_convert: bool,
    /// The variables from around the loop.
    outer: Vec<&'head QName>,
    row: QName,
    /// The variables that hold a value for each node of a group.
    grouped_variables: Vec<&'head QName>,
    /// The keys and values for one node.
    members: Vec<Expr>,
    folds: Vec<Fold>,
    /// Whether a path from the group's nodes is taken to be in their order.
    needs_non_nested_nodes: bool,
}

/// The row's first member, which is the number of nodes that it stands for.
const NODE_COUNT: usize = 0;

impl GroupRewriter<'_> {
    fn member(&self, number: usize, like: &Expr) -> Expr {
        let (base, key) = (
            Box::new(variable(&self.row, like.span)),
            Some(Box::new(integer(number + 1, like.span))),
        );
        Expr::new(ExprKind::Lookup { base, key }, like.span)
    }

    fn add(&mut self, value: Expr, fold: Fold) -> Expr {
        let is_same = |&number: &usize| self.members[number] == value && self.folds[number] == fold;
        let number = (0..self.members.len()).find(is_same).unwrap_or_else(|| {
            self.members.push(value.clone());
            self.folds.push(fold);
            self.members.len() - 1
        });
        self.member(number + 1, &value)
    }

    fn count(&mut self, items: &Expr) -> Expr {
        let counts = match is_variable(items, self.head.subject) {
            true => self.member(NODE_COUNT, items),
            false => self.add(
                Expr::call("count", vec![self.head.of_node(items)], items.span),
                Fold::Sum,
            ),
        };
        Expr::call("sum", vec![counts], items.span)
    }

    /// `Some` if the items for a group are the concatenation of those for each of its nodes;
    /// `Some(true)` if the order is the same only when no node lies within another.
    fn distributes(&self, items: &Expr) -> Option<bool> {
        let facts = self.facts;
        let is_own = |part: &Expr| free_in(part).iter().all(|name| self.outer.contains(name));
        let is_per_item = |part: &Expr| is_own(part) && !focus::focus_use(part).position;
        match &items.kind {
            ExprKind::Variable(name) => self.grouped_variables.contains(&name).then_some(false),
            ExprKind::SimpleMap(left, right) if is_per_item(right) => self.distributes(left),
            ExprKind::Path(left, right)
                if is_per_item(right) && facts.type_of(right).is_atomic() =>
            {
                self.distributes(left)
            }
            ExprKind::Filter { base, predicate }
                if is_per_item(predicate) && facts.type_of(predicate).is_never_number() =>
            {
                self.distributes(base)
            }
            ExprKind::Path(left, right) if is_own(right) => {
                let is_from_subject = is_path_along(items, SINGLE_LEVEL, &|start| {
                    is_variable(start, self.head.subject)
                });
                is_from_subject
                    .then(|| self.distributes(left))?
                    .map(|_| true)
            }
            _ => None,
        }
    }

    fn rewrite(&mut self, expr: &mut Expr) -> Option<()> {
        let span = expr.span;
        if let Some((function, [items])) = expr.as_call()
            && (aggregate_named(function).is_some()
                || matches!(function, "count" | "exists" | "empty"))
            && let Some(needs_non_nested_nodes) = self.distributes(items)
        {
            let values = self.head.of_node(items);
            self.needs_non_nested_nodes |=
                needs_non_nested_nodes && aggregate_named(function).is_some();
            let call = |function: &str, arguments| Expr::call(function, arguments, span);
            *expr = match function {
                "count" => self.count(items),
                "exists" => call("boolean", vec![self.count(items)]),
                "empty" => call("not", vec![self.count(items)]),
                "avg" => {
                    let total = call(
                        "sum",
                        vec![self.add(values.clone(), Fold::Sum), Expr::empty(span)],
                    );
                    let mut counted = call("data", vec![values]);
                    if self.may_convert {
                        // An average leaves out text that does not convert, and so does a sum.
                        let value = Expr::new(ExprKind::ContextItem, span);
                        let alone = call("sum", vec![value, Expr::empty(span)]);
                        counted = binary(ExprKind::SimpleMap, counted, alone);
                    }
                    let count = self.add(call("count", vec![counted]), Fold::Sum);
                    arithmetic(Arithmetic::Divide, total, call("sum", vec![count]))
                }
                _ => call(
                    function,
                    vec![self.add(
                        values,
                        fold_of(
                            aggregate_named(function)?,
                            self.facts.compares_by_code_points(),
                        ),
                    )],
                ),
            };
            return Some(());
        }
        if matches!(&expr.kind, ExprKind::Variable(name) if self.grouped_variables.contains(&name))
        {
            return None;
        }
        let mut outcome = Some(());
        expr.for_each_child_mut(&mut |child| outcome = outcome.and_then(|()| self.rewrite(child)));
        outcome
    }
}

/// Only plain paths from the subject, their values and their number are sure to raise no error.
fn may_fail(member: &Expr, subject: &QName) -> bool {
    contains(member, |part| {
        let is_plain = is_variable(part, subject)
            || matches!(part.kind, ExprKind::Path(..) | ExprKind::Step(_))
            || matches!(part.as_call(), Some(("count" | "data", [_])));
        !is_plain
    })
}

/// The rows as the coordinator would make them, one for each node.
fn row_for_each_node(head: &LoopHead<'_>, members: Vec<Expr>, span: Span) -> Expr {
    let atomized = members
        .into_iter()
        .map(|member| Expr::call("data", vec![member], span));
    let array = ExprKind::SquareArray([integer(1, span)].into_iter().chain(atomized).collect());
    flwor(
        vec![for_clause(head.subject, head.node_loop.nodes.clone())],
        Expr::new(array, span),
    )
}

impl Planner<'_> {
    pub(super) fn groups(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let mut builder = self.builder(context);
        let head = self.loop_head(&mut builder, expr, context)?;
        let Clause::GroupBy(keys) = head.clause else {
            return None;
        };
        let is_key = |name: &QName| keys.iter().any(|key| key.variable.name == *name);
        let names = head.lets.iter().map(|(name, _)| name).chain([head.subject]);
        let mut rewriter = GroupRewriter {
            head: &head,
            facts: self.facts,
            may_convert: self.may_convert,
            outer: free_in(expr),
            row: self
                .facts
                .new_variable("row", zero_or_more(ItemClass::Unknown)),
            grouped_variables: names.filter(|name| !is_key(name)).collect(),
            members: Vec::new(),
            folds: Vec::new(),
            needs_non_nested_nodes: false,
        };
        let mut new_keys = Vec::new();
        for key in keys {
            let value = key
                .value
                .clone()
                .unwrap_or_else(|| variable(&key.variable.name, expr.span));
            let is_new_key = |part: &Expr| {
                keys.iter()
                    .any(|key| key.value.is_some() && is_variable(part, &key.variable.name))
            };
            if contains(&value, is_new_key) {
                return None;
            }
            new_keys.push(GroupKey {
                value: Some(rewriter.add(head.of_node(&value), Fold::Unspecified)),
                ..key.clone()
            });
        }
        let key_members = rewriter.members.len();
        let (mut later, mut result) = (head.later.to_vec(), head.result.clone());
        let mut outcome = rewriter.rewrite(&mut result);
        for clause in &mut later {
            outcome = outcome.filter(|()| !matches!(clause, Clause::GroupBy(_)));
            clause.for_each_child_mut(&mut |child| {
                outcome = outcome.and_then(|()| rewriter.rewrite(child))
            });
        }
        let GroupRewriter {
            row,
            members,
            folds,
            needs_non_nested_nodes,
            ..
        } = rewriter;
        if outcome.is_none() {
            return self.planning.refuse(
                keys[0].value.as_ref().unwrap_or(head.result),
                Reason::GroupedNodes,
            );
        }
        let is_non_nested = !needs_non_nested_nodes || head.node_loop.source.cannot_nest();
        let guard = if is_non_nested {
            None
        } else {
            Some(may_nest(&head.node_loop.nodes)?)
        };
        let outputs = members
            .iter()
            .map(|member| builder.output(member, head.subject, Usage::Value));
        let outputs = outputs.collect::<Option<_>>()?;

        builder.fire(Rule::PushGroups);
        // The loop itself computes every node's keys, but other values only where they are used.
        let rows_name = members[key_members..]
            .iter()
            .any(|member| may_fail(member, head.subject))
            .then(|| decline::rows_variable(self.facts));
        let fallback = match rows_name {
            Some(_) => decline::marker(expr.span),
            None => row_for_each_node(&head, members, expr.span),
        };
        let rows = self.add_operator(
            builder.finish(head.node_loop, Action::Groups { outputs, folds }),
            fallback,
            context,
        );
        let regroup = |rows: Expr| {
            let clauses = [for_clause(&row, rows), Clause::GroupBy(new_keys)]
                .into_iter()
                .chain(later);
            let mut grouped = flwor(clauses.collect(), result);
            self.plan_parts(&mut grouped, context);
            grouped
        };
        let grouped = match rows_name {
            Some(name) => {
                let planned = regroup(variable(&name, expr.span));
                decline::unless_declined(&name, rows, expr, planned)
            }
            None => regroup(rows),
        };
        Some(self.unless_nested(guard, expr, grouped, context))
    }
}
