//! A grouping right after the scan becomes an aggregation, if all that is asked of the groups' nodes
//! can be had from *members*: values that are computed for each node, and folded for each group.
//!
//! A member stands in for the items of an expression that is the concatenation of its items for each
//! node. The function that took those items still takes the member, which has whichever of them can
//! matter to it.

use tamarack_document::QName;
use tamarack_filter::Fold;
use tamarack_xquery::functions::Aggregate;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind};
use tamarack_xquery::value::{Arithmetic, AtomicType, Comparison};

use super::{Consumer, LogicalPlan, Scan, Stage};
use crate::analysis::construct::{arithmetic, binary, flwor, for_clause, integer, variable};
use crate::analysis::contexts::{Usage, refined_contexts};
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::{
    DOWNWARD, SINGLE_LEVEL, aggregate_named, as_loop, as_slice, has_end, is_path_along,
    is_tuple_wise,
};
use crate::analysis::types::{ItemClass, one, zero_or_more};
use crate::analysis::variables::{
    bound_by_clause, bound_in, free_in, is_variable, mentions, substitute,
};
use crate::operator::{Grouping, Member, MemberKind, Positions, fold_of};

/// What is lost of a concatenation if some nodes lie within others.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Nesting {
    Nothing,
    Order,
    Items,
}

struct Aggregator<'plan> {
    scan: &'plan Scan,
    facts: &'plan Facts,
    /// The variables that hold a value for each node of a group.
    grouped: Vec<&'plan QName>,
    /// All variables that the loop binds.
    inner: Vec<QName>,
    members: Vec<Member<Expr, Expr>>,
    names: Vec<QName>,
    needs_non_nested_nodes: bool,
}

impl Aggregator<'_> {
    /// The variable of a member.
    fn add(&mut self, kind: MemberKind<Expr>, outputs: Vec<Expr>, like: &Expr) -> Expr {
        let known = match kind {
            MemberKind::Count => one(ItemClass::Atomic(AtomicType::Integer)),
            MemberKind::All | MemberKind::First { .. } => {
                zero_or_more(self.facts.type_of(like).class)
            }
            _ => zero_or_more(ItemClass::Atomic(AtomicType::AnyAtomic)),
        };
        let member = Member { kind, outputs };
        let number = self
            .members
            .iter()
            .position(|it| *it == member)
            .unwrap_or_else(|| {
                self.names.push(self.facts.new_variable("member", known));
                self.members.push(member);
                self.members.len() - 1
            });
        variable(&self.names[number], like.span)
    }

    fn sum_of(&mut self, value: Expr, zero: &[Expr]) -> Expr {
        let member = self.add(
            MemberKind::Folded(Fold::Sum),
            vec![self.scan.of_node(&value)],
            &value,
        );
        Expr::call("sum", [&[member], zero].concat(), value.span)
    }

    fn count(&mut self, items: &Expr) -> Expr {
        let mut ones = self.scan.bindings.iter().filter(|it| it.is_one);
        match is_variable(items, &self.scan.subject) || ones.any(|it| is_variable(items, &it.name))
        {
            true => self.add(MemberKind::Count, Vec::new(), items),
            false => self.sum_of(Expr::call("count", vec![items.clone()], items.span), &[]),
        }
    }

    fn is_from_outside(&self, expr: &Expr) -> bool {
        !free_in(expr)
            .into_iter()
            .any(|name| self.inner.contains(name))
    }

    /// `Some` if the items for a group are the concatenation of those for each of its nodes.
    fn distributes(&self, items: &Expr) -> Option<Nesting> {
        let facts = self.facts;
        let is_per_item = |part: &Expr| self.is_from_outside(part) && !focus_use(part).position;
        let is_along =
            |axes| is_path_along(items, axes, &|start| is_variable(start, &self.scan.subject));
        match &items.kind {
            ExprKind::Variable(name) => self.grouped.contains(&name).then_some(Nesting::Nothing),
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
            ExprKind::Path(left, right) if self.is_from_outside(right) && is_along(DOWNWARD) => {
                self.distributes(left)?;
                Some(if is_along(SINGLE_LEVEL) {
                    Nesting::Order
                } else {
                    Nesting::Items
                })
            }
            ExprKind::Flwor { clauses, result } if clauses.iter().all(is_tuple_wise) => {
                let (name, source) = as_loop(&clauses[0], false)?;
                let rest = [&[for_clause(name, Expr::empty(items.span))], &clauses[1..]].concat();
                let rest = flwor(rest, (**result).clone());
                (self.distributes(source))
                    .filter(|_| self.is_from_outside(&rest) && !focus_use(&rest).is_any())
            }
            _ => None,
        }
    }

    /// As [`Self::distributes`], for items that are about to be replaced.
    fn take(&mut self, items: &Expr, needs_order: bool) -> Option<()> {
        let lost = self
            .distributes(items)
            .filter(|_| self.facts.effects(items).is_repeatable())?;
        self.needs_non_nested_nodes |= lost
            >= if needs_order {
                Nesting::Order
            } else {
                Nesting::Items
            };
        Some(())
    }

    fn average(&mut self, items: &Expr) -> Expr {
        let call = |function, arguments| Expr::call(function, arguments, items.span);
        let nothing = Expr::empty(items.span);
        let mut counted = call("data", vec![items.clone()]);
        if self.facts.assumed.may_convert {
            // An average leaves out text that does not convert, and so does a sum.
            let value = Expr::new(ExprKind::ContextItem, items.span);
            counted = binary(
                ExprKind::SimpleMap,
                counted,
                call("sum", vec![value, nothing.clone()]),
            );
        }
        let total = self.sum_of(items.clone(), &[nothing]);
        arithmetic(Arithmetic::Divide, total, self.count(&counted))
    }

    fn aggregate(&mut self, expr: &Expr, usage: Usage) -> Option<Expr> {
        let (function, [items, later @ ..]) = expr.as_call()? else {
            return None;
        };
        let call = |function, argument| Expr::call(function, vec![argument], expr.span);
        if matches!(function, "count" | "exists" | "empty") {
            self.take(items, false)?;
            return Some(match (function, self.count(items)) {
                ("count", count) => count,
                ("exists", count) => call("boolean", count),
                (_, count) => call("not", count),
            });
        }
        let has_zero = function == "sum" && later.iter().all(|it| self.is_from_outside(it));
        let aggregate = aggregate_named(function).filter(|_| later.is_empty() || has_zero)?;
        let collation = self.facts.collation.as_ref()?;
        let needs_order = usage != Usage::Count || !matches!(aggregate, Aggregate::DistinctValues);
        self.take(items, needs_order)?;
        let kind = match aggregate {
            Aggregate::Sum => return Some(self.sum_of(items.clone(), later)),
            Aggregate::Average => return Some(self.average(items)),
            _ => fold_of(aggregate, collation)
                .map_or(MemberKind::Distinct { needs_order }, MemberKind::Folded),
        };
        Some(call(
            function,
            self.add(kind, vec![self.scan.of_node(items)], items),
        ))
    }

    /// The member for a slice of a group's nodes, or of a sorted loop over them that gives one item
    /// for each. It has the nodes up to the slice's end.
    fn first_nodes(&mut self, expr: &Expr) -> Option<Expr> {
        let (facts, subject) = (self.facts, &self.scan.subject);
        let (base, positions) = as_slice(expr, facts)?;
        let (mut keys, mut outputs) = (Vec::new(), Vec::new());
        if !is_variable(base, subject) {
            let consumer = Consumer {
                usage: Usage::Any,
                slice: None,
            };
            let plan = LogicalPlan::of(base, consumer, facts)?;
            let is_one_each = facts.type_of(&plan.body()?).is_one && plan.scan.tests.is_empty();
            let (Stage::Sort(sort), true) = (
                &plan.stages[0],
                is_one_each && is_variable(&plan.scan.nodes, subject),
            ) else {
                return None;
            };
            for key in sort {
                let mut value = plan.scan.of_node(&key.value);
                let is_own =
                    |name: &QName| *name == plan.scan.subject || !self.inner.contains(name);
                free_in(&value).into_iter().all(is_own).then_some(())?;
                substitute(&mut value, &plan.scan.subject, &self.scan.node());
                keys.push(facts.order_of_top(key, &value, subject)?);
                outputs.push(value);
            }
        }
        let (bounds, from_end) = match positions {
            Positions::Bounded(bounds) => (bounds, false),
            Positions::FromEnd(later) if keys.is_empty() => (
                vec![(
                    Comparison::LessOrEqual,
                    integer(later as usize + 1, expr.span),
                )],
                true,
            ),
            Positions::FromEnd(_) => return None,
        };
        let is_fixed = has_end(&bounds)
            && bounds
                .iter()
                .all(|(_, it)| self.is_from_outside(it) && !focus_use(it).is_any());
        let kind = MemberKind::First {
            keys,
            bounds,
            from_end,
        };
        (is_fixed && self.grouped.contains(&subject))
            .then(|| self.add(kind, outputs, &self.scan.node()))
    }

    fn rewrite(&mut self, expr: &mut Expr, usage: Usage) -> Option<()> {
        if !self.grouped.iter().any(|name| mentions(expr, name)) {
            return Some(());
        } else if let Some(folded) = self.aggregate(expr, usage) {
            *expr = folded;
            return Some(());
        } else if let Some(nodes) = self.first_nodes(expr) {
            replace_first(expr, &self.scan.subject, &mut Some(nodes));
        } else if (usage == Usage::Value || self.facts.type_of(expr).is_atomic())
            && self.take(expr, true).is_some()
        {
            *expr = self.add(MemberKind::All, vec![self.scan.of_node(expr)], expr);
            return Some(());
        } else if matches!(expr.kind, ExprKind::Variable(_)) {
            return None;
        }
        let mut contexts = refined_contexts(expr, usage, self.facts).into_iter();
        let mut outcome = Some(());
        expr.for_each_child_mut(&mut |child| {
            outcome = outcome
                .and(contexts.next())
                .and_then(|it| self.rewrite(child, it.usage));
        });
        outcome
    }
}

fn replace_first(expr: &mut Expr, name: &QName, value: &mut Option<Expr>) {
    match value.take_if(|_| is_variable(expr, name)) {
        Some(value) => *expr = value,
        None => expr.for_each_child_mut(&mut |child| replace_first(child, name, value)),
    }
}

fn aggregated(plan: &LogicalPlan, facts: &Facts) -> Option<(Vec<Stage>, Expr, bool)> {
    let ([Stage::Group(keys), later @ ..], scan) = (plan.stages.as_slice(), &plan.scan) else {
        return None;
    };
    let later: Vec<_> = later.iter().filter_map(Stage::to_clause).collect();
    if later
        .iter()
        .any(|clause| matches!(clause, Clause::GroupBy(_)))
    {
        return None;
    }
    let names: Vec<_> = keys.iter().map(|key| key.variable.name.clone()).collect();
    let own = scan
        .bindings
        .iter()
        .map(|it| &it.name)
        .chain([&scan.subject]);
    let grouped: Vec<_> = own.filter(|name| !names.contains(name)).collect();
    let mut inner: Vec<_> = (grouped.iter().copied().chain(&names).cloned()).collect();
    inner.extend(later.iter().flat_map(bound_by_clause).cloned());

    let mut members = Vec::new();
    for key in keys {
        let value =
            (key.value.clone()).unwrap_or_else(|| variable(&key.variable.name, scan.nodes.span));
        let uses_a_key = keys
            .iter()
            .any(|it| it.value.is_some() && mentions(&value, &it.variable.name));
        let collation = facts
            .collation_named(key.collation.as_deref())
            .filter(|_| !uses_a_key)?;
        members.push(Member {
            kind: MemberKind::Key(collation),
            outputs: vec![scan.of_node(&value)],
        });
    }
    // Behind a clause that does nothing, so that the rest is a loop whatever it starts with.
    let first = for_clause(&names[0], Expr::empty(scan.nodes.span));
    let mut rest = flwor([vec![first], later].concat(), plan.result.clone());
    inner.extend(bound_in(&rest).into_iter().cloned());
    let mut aggregator = Aggregator {
        scan,
        facts,
        grouped,
        inner,
        members,
        names,
        needs_non_nested_nodes: false,
    };
    aggregator.rewrite(&mut rest, plan.consumer.usage)?;
    let ExprKind::Flwor { clauses, result } = rest.kind else {
        return None;
    };
    let grouping = Grouping {
        members: aggregator.members,
        needs_order: true,
        having: Vec::new(),
        top: None,
    };
    let stages = [Stage::Aggregate(grouping, aggregator.names)]
        .into_iter()
        .chain(clauses[1..].iter().map(Stage::of));
    Some((stages.collect(), *result, aggregator.needs_non_nested_nodes))
}

pub fn rewrite(plan: &mut LogicalPlan, facts: &Facts) -> bool {
    let Some((stages, result, needs_non_nested_nodes)) = aggregated(plan, facts) else {
        return false;
    };
    (plan.stages, plan.result) = (stages, result);
    plan.scan.bindings.clear();
    if needs_non_nested_nodes {
        plan.scan.non_nested.push(plan.scan.nodes.clone());
    }
    true
}
