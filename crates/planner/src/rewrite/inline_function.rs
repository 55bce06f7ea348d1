//! A call of a declared function becomes its body, with a `let` for each parameter.
//!
//! Conversions to atomic types are kept. Other declared types only check, so leaving them out can
//! at most skip an error. Only small functions that call no declared one are inlined, and only
//! where a filter may gain: if they read documents, or are called for each of some items.

use tamarack_document::QName;
use tamarack_xquery::syntax::{Binding, Expr, ExprKind, Function, ItemType, SequenceType};
use tamarack_xquery::value::AtomicType;

use crate::analysis::construct::{flwor, let_clause, variable};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::{calls_collection_or_doc, starts_at_collection_or_doc};
use crate::analysis::types::StaticType;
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
    let may_gain = context.repeats
        || calls_collection_or_doc(body)
        || arguments.iter().any(starts_at_collection_or_doc);
    // Arguments are evaluated before the call, but a `let` only when it is read.
    let can_be_deferred =
        |argument: &Expr| !argument.is_placeholder() && facts.effects(argument).is_repeatable();
    if !may_gain
        || context.is_in_try
        || size(body) > LARGEST_BODY
        || contains(body, |part| {
            calls_declared(part) || matches!(part.kind, ExprKind::Try { .. })
        })
        || focus_use(body).is_any()
        || (context.has_xmlns && effects.resolves_prefixes)
        || !arguments.iter().all(can_be_deferred)
    {
        return false;
    }
    let bind = |(parameter, argument): (&Binding, &Expr)| {
        Some(let_clause(
            &parameter.name,
            converted(argument, &parameter.declared_type, facts)?,
        ))
    };
    let lets = function
        .parameters
        .iter()
        .zip(arguments)
        .map(bind)
        .collect::<Option<_>>();
    let Some((lets, result)) = lets.zip(converted(body, &function.result_type, facts)) else {
        return false;
    };
    *expr = flwor(lets, result);
    true
}

/// The value as a function's parameter or result of this type would have it.
fn converted(value: &Expr, declared: &Option<SequenceType>, facts: &Facts) -> Option<Expr> {
    let name = match declared {
        None | Some(SequenceType::Items(ItemType::Any | ItemType::Node(_), _)) => {
            return Some(value.clone());
        }
        Some(SequenceType::Items(ItemType::Atomic(name), _)) => name,
        Some(_) => return None,
    };
    let given = facts.type_of(value);
    let wants_one = StaticType::declared(declared.as_ref()).is_one;
    if given.is(AtomicType::from_local_name(name.local())?) && (given.is_one || !wants_one) {
        return Some(value.clone());
    }
    let name = QName::unqualified("value");
    let identity = Function {
        body: variable(&name, value.span),
        parameters: vec![Binding {
            name,
            declared_type: declared.clone(),
        }],
        result_type: None,
    };
    let function = Box::new(Expr::new(
        ExprKind::InlineFunction(Box::new(identity)),
        value.span,
    ));
    Some(Expr::new(
        ExprKind::DynamicCall {
            function,
            arguments: vec![value.clone()],
        },
        value.span,
    ))
}
