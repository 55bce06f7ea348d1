//! A loop that returns a FLWOR expression takes over its clauses. Clauses that treat each tuple by
//! itself give the same tuples in the same order either way.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use crate::analysis::construct::take;
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::is_tuple_wise;

pub fn rewrite(expr: &mut Expr, _: ExprContext, _: &Facts) -> bool {
    let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
        return false;
    };
    let ExprKind::Flwor {
        clauses: inner,
        result: inner_result,
    } = &mut result.kind
    else {
        return false;
    };
    if !clauses
        .iter()
        .any(|clause| matches!(clause, Clause::For { .. }))
        || !inner.iter().all(is_tuple_wise)
    {
        return false;
    }
    clauses.append(inner);
    **result = take(inner_result);
    true
}
