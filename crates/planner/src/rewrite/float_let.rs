//! A `let` moves outwards, from between a path and what is done with it.
//!
//! It moves only out of the first operand of an expression, which is evaluated once and with the
//! same focus, and its name hides no other.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use crate::analysis::construct::{flwor, take};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::starts_at_stored_nodes;
use crate::analysis::variables::{clause_mentions, mentions};

pub fn rewrite(expr: &mut Expr, _: ExprContext, _: &Facts) -> bool {
    let is_consumer = matches!(
        expr.as_call(),
        Some((
            "count"
                | "exists"
                | "empty"
                | "sum"
                | "avg"
                | "min"
                | "max"
                | "distinct-values"
                | "subsequence"
                | "head"
                | "tail",
            _
        ))
    );
    let operand = match &mut expr.kind {
        ExprKind::Path(left, _)
        | ExprKind::SimpleMap(left, _)
        | ExprKind::Filter { base: left, .. } => &mut **left,
        ExprKind::Call { arguments, .. } if is_consumer => &mut arguments[0],
        ExprKind::Flwor { clauses, .. } => match &mut clauses[0] {
            Clause::For { source, .. } => source,
            _ => return split(expr),
        },
        _ => return false,
    };
    if !starts_at_stored_nodes(operand) {
        return false;
    }
    let ExprKind::Flwor { clauses, result } = &mut operand.kind else {
        return false;
    };
    if !clauses
        .iter()
        .all(|clause| matches!(clause, Clause::Let { .. }))
    {
        return false;
    }
    let lets = std::mem::take(clauses);
    *operand = take(result);
    *expr = flwor(lets, take(expr));
    true
}

/// Leading `let` clauses become an expression of their own around the loop, unless a `group by`
/// would have grouped their values.
fn split(expr: &mut Expr) -> bool {
    let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
        return false;
    };
    let count = clauses
        .iter()
        .take_while(|clause| matches!(clause, Clause::Let { .. }))
        .count();
    let (lets, rest) = clauses.split_at(count);
    let grouped = rest
        .iter()
        .position(|clause| matches!(clause, Clause::GroupBy(_)))
        .map(|at| &rest[at..]);
    let is_grouped = |clause: &Clause| {
        matches!((clause, grouped), (Clause::Let { variable, .. }, Some(later))
            if mentions(result, &variable.name) || later.iter().any(|clause| clause_mentions(clause, &variable.name)))
    };
    if count == 0
        || !matches!(rest.first(), Some(Clause::For { .. }))
        || lets.iter().any(is_grouped)
    {
        return false;
    }
    **result = flwor(clauses.split_off(count), take(result));
    true
}
