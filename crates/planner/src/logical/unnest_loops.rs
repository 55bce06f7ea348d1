//! A loop within the scan becomes a scan of the inner nodes.
//!
//! In `for $a in P for $b in $a/Q`, with `Q` a fixed number of levels down, `$a` is that many
//! parents above `$b`. The tuples are then the nodes of `P/Q`, and in the same order provided that
//! no node of `P` lies within another.

use tamarack_document::{Axis, QName};
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, NodeTest};

use super::{Binding, LogicalPlan, Stage};
use crate::analysis::construct::{flwor, for_clause, path, step, variable};
use crate::analysis::facts::Facts;
use crate::analysis::shapes::gives_non_nested_nodes;
use crate::analysis::variables::{is_variable, mentions, substitute};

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

pub fn rewrite(plan: &mut LogicalPlan, _: &Facts) -> bool {
    let ([Stage::Unnest(inner, below), ..], scan) = (plan.stages.as_slice(), &mut plan.scan) else {
        return false;
    };
    let (mut nodes, span) = (scan.of_node(below), below.span);
    let Some(levels) = levels(&nodes, &scan.subject) else {
        return false;
    };
    let parent = step(Axis::Parent, NodeTest::ANY_NODE, span);
    let above = (0..levels).fold(variable(inner, span), |node, _| path(node, parent.clone()));
    let each = for_clause(&scan.subject, scan.nodes.clone());
    let clauses = [each]
        .into_iter()
        .chain(scan.tests.drain(..).map(Clause::Where));
    let outer_nodes = flwor(clauses.collect(), scan.node());
    substitute(&mut nodes, &scan.subject, &outer_nodes);

    let outer = std::mem::replace(&mut scan.nodes, nodes);
    scan.non_nested
        .extend(Some(outer).filter(|it| !gives_non_nested_nodes(it)));
    let name = std::mem::replace(&mut scan.subject, inner.clone());
    (scan.bindings.iter_mut()).for_each(|it| substitute(&mut it.value, &name, &above));
    scan.bindings.push(Binding {
        name,
        value: above,
        is_one: true,
    });
    plan.stages.remove(0);
    true
}
