//! `return if (C) then R else ()` becomes `where C return R`: either way a tuple gives `R` if `C`
//! holds, and nothing if not. With the branches exchanged, the test is `not(C)`.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use crate::analysis::construct::take;
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::is_empty;

pub fn rewrite(expr: &mut Expr, _: ExprContext, _: &Facts) -> bool {
    let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
        return false;
    };
    let ExprKind::If {
        condition,
        then,
        otherwise,
    } = &mut result.kind
    else {
        return false;
    };
    if !clauses
        .iter()
        .any(|clause| matches!(clause, Clause::For { .. }))
    {
        return false;
    }
    let span = condition.span;
    let (test, kept) = match (is_empty(then), is_empty(otherwise)) {
        (_, true) => (take(condition), take(then)),
        (true, _) => (
            Expr::call("not", vec![take(condition)], span),
            take(otherwise),
        ),
        _ => return false,
    };
    clauses.push(Clause::Where(test));
    **result = kept;
    true
}
