//! Whether an expression would mean the same in another module.

use tamarack_xquery::syntax::namespaces::XS;
use tamarack_xquery::syntax::{DeclarationKind, Expr, ExprKind, Module, Update};

use super::contains;

/// Whether the module's prolog declares nothing but names, which the parser has resolved.
pub fn has_default_settings(module: &Module) -> bool {
    module.prolog.iter().all(|declaration| {
        matches!(
            declaration.kind,
            DeclarationKind::Namespace { .. }
                | DeclarationKind::DefaultElementNamespace(_)
                | DeclarationKind::DefaultFunctionNamespace(_)
                | DeclarationKind::Import { .. }
                | DeclarationKind::Revalidation
                | DeclarationKind::Variable { .. }
                | DeclarationKind::Function { .. }
                | DeclarationKind::Option { .. }
        )
    })
}

/// Whether the expression resolves names against its module at run time.
pub fn resolves_names(expr: &Expr) -> bool {
    contains(expr, |part| {
        let (name, arity) = match &part.kind {
            ExprKind::Call { name, arguments } => (name, arguments.len()),
            ExprKind::FunctionReference { name, arity } => (name, *arity),
            ExprKind::Cast(_, target) | ExprKind::Castable(_, target) => (&target.name, 1),
            ExprKind::DirectElement(_) | ExprKind::Element(..) | ExprKind::Attribute(..) => {
                return true;
            }
            ExprKind::Update(update) => return matches!(**update, Update::Rename { .. }),
            _ => return false,
        };
        name.is(XS, "QName")
            || matches!(
                (name.local(), arity),
                ("function-lookup", _)
                    | ("format-number", 3)
                    | ("format-date" | "format-dateTime" | "format-time", 5)
            )
    })
}
