//! A loop within a loop, sorted or grouped, becomes one loop over the inner nodes.
//!
//! In `for $a in P for $b in $a/Q`, with `Q` a fixed number of levels down, `$a` is that many
//! parents above `$b`. The tuples are then the nodes of `P/Q`, and in the same order provided that
//! no node of `P` lies within another, which the path index shows when the query runs.

use tamarack_document::{Axis, QName};
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, NodeTest, Step};

use super::Planner;
use super::nesting::may_nest;
use crate::analysis::construct::{flwor, for_clause, let_clause, path, variable};
use crate::analysis::contexts::ExprContext;
use crate::analysis::shapes::{as_loop, as_slice, gives_non_nested_nodes, is_tuple_wise};
use crate::analysis::variables::{is_variable, mentions, substitute};
use crate::rule::Rule;

/// How many levels a path goes down from a variable that it does not otherwise use.
fn levels(expr: &Expr, start: &QName) -> Option<usize> {
    match &expr.kind {
        ExprKind::Path(left, right) if !mentions(right, start) => match &right.kind {
            ExprKind::Step(step) if matches!(step.axis, Axis::Child | Axis::Attribute) => {
                Some(levels(left, start)? + 1)
            }
            _ => None,
        },
        _ => is_variable(expr, start).then_some(0),
    }
}

/// The single loop, and the outer nodes.
fn unnested(expr: &Expr) -> Option<(Expr, Expr)> {
    let ExprKind::Flwor { clauses, result } = &expr.kind else {
        return None;
    };
    let (outer, source) =
        as_loop(&clauses[0], false).filter(|_| !clauses.iter().all(is_tuple_wise))?;
    let second = 1 + clauses[1..]
        .iter()
        .take_while(|clause| matches!(clause, Clause::Where(_)))
        .count();
    let (inner, below) = as_loop(clauses.get(second)?, false)?;
    let parent = Step {
        axis: Axis::Parent,
        test: NodeTest::ANY_NODE,
        predicates: Vec::new(),
    };
    let parent = Expr::new(ExprKind::Step(parent), below.span);
    let above = (0..levels(below, outer)?).fold(variable(inner, below.span), |node, _| {
        path(node, parent.clone())
    });
    let mut nodes = below.clone();
    substitute(
        &mut nodes,
        outer,
        &flwor(clauses[..second].to_vec(), variable(outer, source.span)),
    );
    let joined = [for_clause(inner, nodes), let_clause(outer, above)];
    let joined = joined
        .into_iter()
        .chain(clauses[second + 1..].iter().cloned());
    Some((flwor(joined.collect(), (**result).clone()), source.clone()))
}

impl Planner<'_> {
    pub(super) fn unnest(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let sliced = as_slice(expr, self.facts).map(|(base, _)| base);
        let (joined, outer) = unnested(sliced.unwrap_or(expr)).filter(|_| !context.is_in_try)?;
        let guard = if gives_non_nested_nodes(&outer) {
            None
        } else {
            Some(may_nest(&outer)?)
        };
        let planned = match sliced {
            Some(_) => {
                let (mut whole, mut joined) = (expr.clone(), Some(joined));
                whole.for_each_child_mut(&mut |child| {
                    joined.take().into_iter().for_each(|joined| *child = joined)
                });
                self.top(&whole, context)?
            }
            None => self
                .groups(&joined, context)
                .or_else(|| self.sort(&joined, context))?,
        };
        self.rules.push(Rule::UnnestLoops);
        Some(self.unless_nested(guard, expr, planned, context))
    }
}
