//! An aggregation is told what the later stages will drop, and whether they need its order.
//!
//! They still make their own tests and sort, so it may drop as little as it likes. A sort of which a
//! slice is taken lets it drop groups only if it has made every test before that sort.

use tamarack_document::QName;
use tamarack_filter::Fold;
use tamarack_xquery::syntax::{Expr, ExprKind, OrderKey};
use tamarack_xquery::value::Collation;

use super::{LogicalPlan, Stage};
use crate::analysis::contexts::Usage;
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::conjuncts;
use crate::analysis::variables::free_in;
use crate::operator::{Grouping, Member, MemberKind, PositionBound, TopGroups};

struct Members<'plan> {
    members: &'plan [Member<Expr, Expr>],
    names: &'plan [QName],
    /// The variables that the stages so far have bound.
    bindings: Vec<(&'plan QName, &'plan Expr)>,
}

impl Members<'_> {
    /// The key, the count or the sum whose value the expression is.
    fn member_of(&self, expr: &Expr) -> Option<usize> {
        let named = |expr: &Expr| match &expr.kind {
            ExprKind::Variable(name) => self.names.iter().position(|own| own == name),
            _ => None,
        };
        match (&expr.kind, expr.as_call()) {
            (_, Some(("sum", [values]))) => {
                named(values).filter(|&it| self.members[it].kind == MemberKind::Folded(Fold::Sum))
            }
            (ExprKind::Variable(name), _)
                if let Some((_, value)) = self.bindings.iter().find(|it| it.0 == name) =>
            {
                self.member_of(value)
            }
            _ => named(expr).filter(|&it| {
                matches!(
                    self.members[it].kind,
                    MemberKind::Count | MemberKind::Key(_)
                )
            }),
        }
    }

    /// A comparison of a count or a sum with a value that is the same for all groups.
    fn having(&self, test: &Expr) -> Option<(usize, PositionBound<Expr>)> {
        let (ExprKind::GeneralComparison(comparison, left, right)
        | ExprKind::ValueComparison(comparison, left, right)) = &test.kind
        else {
            return None;
        };
        let (member, comparison, bound) = match self.member_of(left) {
            Some(member) => (member, *comparison, right),
            None => (self.member_of(right)?, comparison.flipped(), left),
        };
        let is_own =
            |name: &QName| self.names.contains(name) || self.bindings.iter().any(|it| it.0 == name);
        let is_fixed = !free_in(bound).into_iter().any(is_own) && !focus_use(bound).is_any();
        (is_fixed && !matches!(self.members[member].kind, MemberKind::Key(_)))
            .then(|| (member, (comparison, (**bound).clone())))
    }

    /// Whether no two groups can tie.
    fn is_total(&self, keys: &[OrderKey], facts: &Facts) -> bool {
        let sorts_by = |member: usize| {
            keys.iter().any(|key| {
                self.member_of(&key.value) == Some(member)
                    && facts.collation_named(key.collation.as_deref()) == Some(Collation::Codepoint)
            })
        };
        (0..self.members.len())
            .all(|it| !matches!(self.members[it].kind, MemberKind::Key(_)) || sorts_by(it))
    }
}

fn pruned(plan: &LogicalPlan, facts: &Facts) -> Option<Grouping<Expr, Expr>> {
    let [Stage::Aggregate(grouping, names), later @ ..] = plan.stages.as_slice() else {
        return None;
    };
    let mut members = Members {
        members: &grouping.members,
        names,
        bindings: Vec::new(),
    };
    let mut pruned = Grouping {
        members: grouping.members.clone(),
        needs_order: plan.consumer.usage != Usage::Count,
        having: Vec::new(),
        top: None,
    };
    let mut has_every_test = true;
    for (index, stage) in later.iter().enumerate() {
        match stage {
            Stage::Bind(name, value) => members.bindings.push((name, value)),
            Stage::Filter(tests) => {
                for having in conjuncts(tests).into_iter().map(|it| members.having(it)) {
                    has_every_test &= having.is_some();
                    pruned.having.extend(having);
                }
            }
            Stage::Sort(keys) => {
                let is_one_each = facts.type_of(&plan.result).is_one
                    && (later[index + 1..].iter()).all(|it| matches!(it, Stage::Bind(..)));
                let top = || {
                    Some(TopGroups {
                        member: members.member_of(&keys[0].value)?,
                        order: facts.sort_order(&keys[0])?,
                        bounds: plan.consumer.slice.clone()?,
                    })
                };
                pruned.top = top().filter(|_| has_every_test && is_one_each);
                pruned.needs_order =
                    !members.is_total(keys, facts) && (pruned.needs_order || !is_one_each);
                break;
            }
            _ => {
                pruned.needs_order = true;
                break;
            }
        }
    }
    let extent = |it: &Grouping<Expr, Expr>| (it.needs_order, it.having.len(), it.top.is_some());
    Some(pruned).filter(|pruned| extent(pruned) != extent(grouping))
}

pub fn rewrite(plan: &mut LogicalPlan, facts: &Facts) -> bool {
    let (Some(pruned), Stage::Aggregate(grouping, _)) = (pruned(plan, facts), &mut plan.stages[0])
    else {
        return false;
    };
    *grouping = pruned;
    true
}
