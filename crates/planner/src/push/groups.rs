//! An aggregation as an operator, which gives an array of the members for each group.

use tamarack_document::QName;
use tamarack_xquery::syntax::Expr;

use super::Planner;
use crate::analysis::construct::{flwor, members_of_each};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::logical::LogicalPlan;
use crate::operator::{Action, Grouping, Member, MemberKind, TopGroups};
use crate::operator_builder::{NodeLoop, OperatorBuilder};
use crate::rule::Rule;

fn lowered(
    builder: &mut OperatorBuilder<'_>,
    member: &Member<Expr, Expr>,
    subject: &QName,
) -> Option<Member> {
    let outputs = member
        .outputs
        .iter()
        .map(|it| builder.output(it, subject, Usage::Value));
    let outputs = outputs.collect::<Option<_>>()?;
    let kind = match member.kind.clone() {
        MemberKind::Key(collation) => MemberKind::Key(collation),
        MemberKind::Count => MemberKind::Count,
        MemberKind::Folded(fold) => MemberKind::Folded(fold),
        MemberKind::Distinct { needs_order } => MemberKind::Distinct { needs_order },
        MemberKind::All => MemberKind::All,
        MemberKind::First {
            keys,
            bounds,
            from_end,
        } => {
            builder.fire(Rule::PushTopOfGroups);
            MemberKind::First {
                keys,
                bounds: builder.bounds(bounds)?,
                from_end,
            }
        }
    };
    Some(Member { kind, outputs })
}

impl Planner<'_> {
    pub(super) fn groups(
        &mut self,
        (mut builder, node_loop): (OperatorBuilder<'_>, NodeLoop),
        plan: &LogicalPlan,
        (grouping, names): (&Grouping<Expr, Expr>, &[QName]),
        context: ExprContext,
    ) -> Option<Expr> {
        let members = grouping
            .members
            .iter()
            .map(|it| lowered(&mut builder, it, &plan.scan.subject));
        let members = members.collect::<Option<_>>()?;
        let mut having = Vec::new();
        for (member, (comparison, bound)) in &grouping.having {
            having.push((*member, (*comparison, builder.checked_argument(bound)?)));
        }
        let top = grouping.top.clone().and_then(
            |TopGroups {
                 member,
                 order,
                 bounds,
             }| {
                Some(TopGroups {
                    member,
                    order,
                    bounds: builder.bounds(bounds)?,
                })
            },
        );
        builder.fire(Rule::PushGroups);
        let needs_order = grouping.needs_order;
        let action = Action::Groups(Grouping {
            members,
            needs_order,
            having,
            top,
        });
        let rows = self.add_declining(builder.finish(node_loop, action), context);
        let clauses = [
            members_of_each(rows, names, self.facts),
            plan.later_clauses(),
        ]
        .concat();
        Some(self.with_parts_planned(flwor(clauses, plan.result.clone()), context))
    }
}
