//! A call of a declared function becomes its body, with a `let` for each parameter.
//!
//! Only small functions that call no declared one are inlined, and only where a filter may gain: if
//! they read documents, or are called for each of some items.

use tamarack_xquery::syntax::{Expr, ExprKind};

use crate::analysis::construct::{flwor, lets};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::functions::called;
use crate::analysis::shapes::{reads_stored_nodes, starts_at_stored_nodes};
use crate::analysis::{contains, size};

const LARGEST_BODY: usize = 200;

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let ExprKind::Call { name, arguments } = &expr.kind else {
        return false;
    };
    let Some(function) = facts.function(name, arguments.len()) else {
        return false;
    };
    let body = &function.body;
    let calls_declared = |part: &Expr| matches!(&part.kind, ExprKind::Call { name, arguments } if facts.function(name, arguments.len()).is_some());
    let effects = facts.effects(body);
    let may_gain =
        context.repeats || reads_stored_nodes(body) || arguments.iter().any(starts_at_stored_nodes);
    // Arguments are evaluated before the call, but a `let` only when it is read.
    let can_be_deferred =
        |argument: &Expr| !argument.is_placeholder() && facts.effects(argument).is_repeatable();
    if !may_gain
        || context.is_in_try
        || size(body) > LARGEST_BODY
        || contains(body, |part| {
            calls_declared(part) || matches!(part.kind, ExprKind::Try { .. })
        })
        || (context.has_xmlns && effects.resolves_prefixes)
        || !arguments.iter().all(can_be_deferred)
    {
        return false;
    }
    let inlined = called(function, arguments, facts);
    (inlined.map(|(parameters, result)| *expr = flwor(lets(parameters), result))).is_some()
}
