//! What a call of a known function comes to, as an expression.
//!
//! Conversions to atomic types are kept. Most other declared types only check, so leaving them out
//! can at most skip an error.

use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::{TK, XS};
use tamarack_xquery::syntax::{
    Binding, Expr, ExprKind, Function, ItemType, Occurrence, SequenceType,
};
use tamarack_xquery::value::AtomicType;

use super::construct::variable;
use super::facts::Facts;
use super::focus::focus_use;
use super::types::StaticType;

/// The value of each parameter, and the result in their terms.
pub type Application = (Vec<(QName, Expr)>, Expr);

/// A call of a function that only converts its argument.
fn conversion(value: &Expr, declared: SequenceType) -> Expr {
    let name = QName::new("tk", TK, "converted");
    let identity = Function {
        updating: None,
        body: variable(&name, value.span),
        parameters: vec![Binding {
            name,
            declared_type: Some(declared),
        }],
        result_type: None,
    };
    let function = Box::new(Expr::new(
        ExprKind::InlineFunction(Box::new(identity)),
        value.span,
    ));
    let arguments = vec![value.clone()];
    Expr::new(
        ExprKind::DynamicCall {
            function,
            arguments,
        },
        value.span,
    )
}

/// The value as a parameter of the type `xs:LOCAL` would have it.
pub fn converted_to(value: &Expr, local: &str, occurrence: Occurrence) -> Expr {
    let name = QName::new("xs", XS, local);
    conversion(
        value,
        SequenceType::Items(ItemType::Atomic(name), occurrence),
    )
}

/// The value as a function's parameter or result of this type would have it.
fn converted(value: &Expr, declared: &Option<SequenceType>, facts: &Facts) -> Option<Expr> {
    let name = match declared {
        Some(SequenceType::Items(ItemType::Atomic(name), _)) => name,
        Some(SequenceType::Items(ItemType::Function(..) | ItemType::Updating { .. }, _)) => {
            return None;
        }
        _ => return Some(value.clone()),
    };
    let (given, wanted) = (
        facts.type_of(value),
        StaticType::declared(declared.as_ref()),
    );
    if given.is(AtomicType::from_local_name(name.local())?) && (given.is_one || !wanted.is_one) {
        return Some(value.clone());
    }
    Some(conversion(value, declared.clone()?))
}

/// A body has no focus, so one that uses a focus fails, and would not where it is called. A call of
/// an updating function is an update even if the body is not.
pub fn called(function: &Function, arguments: &[Expr], facts: &Facts) -> Option<Application> {
    if function.parameters.len() != arguments.len()
        || focus_use(&function.body).is_any()
        || function.updating == Some(true)
    {
        return None;
    }
    let bind = |(parameter, argument): (&Binding, &Expr)| {
        Some((
            parameter.name.clone(),
            converted(argument, &parameter.declared_type, facts)?,
        ))
    };
    let parameters = function.parameters.iter().zip(arguments).map(bind);
    Some((
        parameters.collect::<Option<_>>()?,
        converted(&function.body, &function.result_type, facts)?,
    ))
}

/// Whether the expression is a function item that [`applied`] may know.
pub fn is_function(expr: &Expr) -> bool {
    let is_fixed = |it: &Expr| {
        matches!(
            it.kind,
            ExprKind::Literal(_) | ExprKind::Variable(_) | ExprKind::Placeholder
        )
    };
    match &expr.kind {
        ExprKind::InlineFunction(_) | ExprKind::FunctionReference { .. } => {
            !focus_use(expr).is_any()
        }
        ExprKind::Call { arguments, .. } => {
            arguments.iter().any(Expr::is_placeholder)
                && arguments.iter().all(is_fixed)
                && !focus_use(expr).is_any()
        }
        _ => false,
    }
}

/// As [`called`], for an inline function, a named one or a partial application of that.
pub fn applied(function: &Expr, arguments: Vec<Expr>, facts: &Facts) -> Option<Application> {
    let call = |name: &QName, arguments| {
        let call = ExprKind::Call {
            name: name.clone(),
            arguments,
        };
        Some((Vec::new(), Expr::new(call, function.span)))
    };
    match &function.kind {
        // Calling an updating function item is an error, which calling it by name would not be.
        _ if !is_function(function) || facts.effects(function).updates => None,
        ExprKind::InlineFunction(function) => called(function, &arguments, facts),
        ExprKind::FunctionReference { name, arity } if *arity == arguments.len() => {
            call(name, arguments)
        }
        ExprKind::Call {
            name,
            arguments: given,
        } => {
            let mut arguments = arguments.into_iter();
            let fill = |it: &Expr| {
                if it.is_placeholder() {
                    arguments.next()
                } else {
                    Some(it.clone())
                }
            };
            let all = given.iter().map(fill).collect::<Option<_>>()?;
            call(name, all).filter(|_| arguments.next().is_none())
        }
        _ => None,
    }
}
