//! Lowering a logical plan: its scan and its first stage become an operator, and the other stages
//! stay on the coordinator. If the operator declines, the expression is evaluated as it was written.

use tamarack_document::Axis;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, NodeTest, SetOperator, Step};

use super::Planner;
use super::search::only_ranks;
use crate::analysis::construct::{binary, if_then_else, path, step};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::shapes::{as_first_rows, leftmost, starts_at_stored_nodes};
use crate::analysis::variables::is_variable;
use crate::logical::{Consumer, LogicalPlan, Stage};
use crate::operator_builder::{NodeLoop, OperatorBuilder};
use crate::reason::Reason;

fn last_step(nodes: &Expr) -> Option<&Step> {
    match &nodes.kind {
        ExprKind::Path(_, right) => last_step(right),
        ExprKind::Filter { base, .. } => last_step(base),
        ExprKind::Flwor { clauses, result } => match &clauses[0] {
            Clause::For {
                variable, source, ..
            } if is_variable(result, &variable.name) => last_step(source),
            _ => last_step(result),
        },
        ExprKind::Step(step) => Some(step),
        _ => match nodes.as_call()? {
            ("subsequence" | "head" | "tail", [base, ..]) => last_step(base),
            _ => None,
        },
    }
}

/// A test that is false if none of the nodes lies within another. If it can, it asks only the paths.
fn may_nest(nodes: &Expr) -> Expr {
    let (start, span) = (leftmost(nodes), nodes.span);
    match last_step(nodes).filter(|_| start.as_call().is_some()) {
        Some(last) => {
            let below = step(Axis::Descendant, last.test.clone(), span);
            path(path(start.clone(), below.clone()), below)
        }
        None => {
            let above = path(
                nodes.clone(),
                step(Axis::Ancestor, NodeTest::ANY_NODE, span),
            );
            binary(
                |left, right| ExprKind::Set(SetOperator::Intersect, left, right),
                above,
                nodes.clone(),
            )
        }
    }
}

impl<'planning> Planner<'planning> {
    /// The plan of a loop over stored nodes, and its scan as a filter.
    pub(super) fn scan_of(
        &self,
        expr: &Expr,
        consumer: Consumer,
        context: ExprContext,
    ) -> Option<(LogicalPlan, OperatorBuilder<'planning>, NodeLoop)> {
        let first = match expr.as_call() {
            Some(("sort", [nodes, ..])) => nodes,
            _ => expr,
        };
        (starts_at_stored_nodes(first) && (!context.is_in_try || only_ranks(expr))).then_some(())?;
        let plan = LogicalPlan::of(expr, consumer, self.facts)?;
        let mut builder = self.builder(context);
        let mut node_loop = builder.source(&plan.scan.nodes)?;
        let tests: Vec<_> = plan.scan.tests.iter().cloned().map(Clause::Where).collect();
        let left = builder.push_wheres(&mut node_loop, &plan.scan.subject, &tests);
        plan.rules.iter().for_each(|rule| builder.fire(*rule));
        left.is_empty().then_some((plan, builder, node_loop))
    }

    /// A loop that sorts or groups, or a slice of one.
    pub(super) fn staged_loop(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let (whole, slice) =
            as_first_rows(expr, self.facts).map_or((expr, None), |(base, it)| (base, Some(it)));
        let is_sliced = slice.is_some();
        let usage = match context.usage {
            Usage::Boolean | Usage::Name => Usage::Any,
            usage => usage,
        };
        let inner = ExprContext { usage, ..context };
        let (plan, builder, node_loop) = self.scan_of(whole, Consumer { usage, slice }, inner)?;
        let mut guards = plan.scan.non_nested.clone();
        if node_loop.source.cannot_nest() {
            guards.retain(|nodes| *nodes != plan.scan.nodes);
        }
        let scan = (builder, node_loop);
        let mut planned = match &plan.stages[0] {
            Stage::Aggregate(grouping, names) => {
                self.groups(scan, &plan, (grouping, names), inner)?
            }
            Stage::Top(keys, bounds, number) => {
                self.top(scan, &plan, (keys, bounds, number.as_ref()), inner)?
            }
            Stage::Sort(keys) => self.sort(scan, &plan, keys, inner)?,
            Stage::Group(keys) => {
                let place = keys[0].value.as_ref().unwrap_or(&plan.result);
                return self.planning.refuse(place, Reason::GroupedNodes);
            }
            _ => return None,
        };
        if is_sliced {
            planned = self.with_base(expr, planned, context);
        }
        let guard = guards
            .iter()
            .map(may_nest)
            .reduce(|left, right| binary(ExprKind::Or, left, right));
        if let Some(mut guard) = guard {
            self.plan(
                &mut guard,
                ExprContext {
                    usage: Usage::Boolean,
                    ..context
                },
            );
            let mut unstaged = self.with_parts_planned(whole.clone(), inner);
            if is_sliced {
                unstaged = self.with_base(expr, unstaged, context);
            }
            planned = if_then_else(guard, unstaged, planned);
        }
        let (plan, written) = (Box::new(planned), Box::new(expr.clone()));
        Some(Expr::new(ExprKind::Fallback { plan, written }, expr.span))
    }

    /// A slice, planned, with another sequence to pick from.
    fn with_base(&mut self, slice: &Expr, base: Expr, context: ExprContext) -> Expr {
        let (mut sliced, mut base) = (slice.clone(), Some(base));
        sliced.for_each_child_mut(&mut |child| match base.take() {
            Some(base) => *child = base,
            None => self.plan(
                child,
                ExprContext {
                    usage: Usage::Any,
                    ..context
                },
            ),
        });
        sliced
    }
}
