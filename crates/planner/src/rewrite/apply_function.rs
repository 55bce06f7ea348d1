//! `fn:filter` and `fn:for-each` with a known function become loops, and a dynamic call of a known
//! function becomes its body.
//!
//! The functions take their items whole and a loop takes them one by one, so that at most skips an
//! error.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind};
use tamarack_xquery::value::AtomicType;

use crate::analysis::construct::{flwor, for_clause, lets, variable};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::functions::applied;
use crate::analysis::types::one;

fn expanded(expr: &Expr, facts: &Facts) -> Option<Expr> {
    if let ExprKind::DynamicCall {
        function,
        arguments,
    } = &expr.kind
    {
        // A call that only converts its argument is what a conversion is written as.
        let is_conversion = matches!(&function.kind, ExprKind::InlineFunction(it) if matches!(it.body.kind, ExprKind::Variable(_)));
        let can_be_deferred = |it: &Expr| !it.is_placeholder() && facts.effects(it).is_repeatable();
        (!is_conversion && arguments.iter().all(can_be_deferred)).then_some(())?;
        let (parameters, result) = applied(function, arguments.clone(), facts)?;
        return Some(flwor(lets(parameters), result));
    }
    let (name @ ("filter" | "for-each"), [items, function]) = expr.as_call()? else {
        return None;
    };
    let each = facts.new_variable("item", one(facts.type_of(items).class));
    let item = variable(&each, items.span);
    let (parameters, result) = applied(function, vec![item.clone()], facts)?;
    let mut clauses = [vec![for_clause(&each, items.clone())], lets(parameters)].concat();
    let effects = facts.effects(expr);
    match name {
        // New nodes are in document order as they are made.
        _ if effects.has_effect || effects.constructs && facts.effects(items).constructs => None,
        "for-each" => Some(flwor(clauses, result)),
        _ => facts.type_of(&result).is(AtomicType::Boolean).then(|| {
            clauses.push(Clause::Where(result));
            flwor(clauses, item)
        }),
    }
}

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let expanded = (!context.is_in_try)
        .then(|| expanded(expr, facts))
        .flatten();
    expanded.map(|expanded| *expr = expanded).is_some()
}
