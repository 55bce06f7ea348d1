//! A context item that is declared to be a stored document becomes that call of `fn:doc` wherever it
//! is the focus. The declaration stays, and raises any error that it would.
//!
//! A `let` that reads the focus is evaluated at once and would no longer be, which a `try` could tell.

use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{DeclarationKind, Expr, ExprKind, Module};

use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::variables::{is_variable, mentions};
use crate::analysis::{contains, roots};

fn replace(expr: &mut Expr, name: &QName, document: &Expr) {
    if is_variable(expr, name)
        || matches!(expr.as_call(), Some(("root", [node])) if is_variable(node, name))
    {
        expr.kind = document.kind.clone();
    } else {
        expr.for_each_child_mut(&mut |child| replace(child, name, document));
    }
}

pub fn rewrite(module: &mut Module) -> bool {
    let document = module
        .prolog
        .iter()
        .find_map(|declaration| match &declaration.kind {
            DeclarationKind::ContextItem {
                external: false,
                value: Some(value),
                ..
            } => match value.as_call()? {
                ("doc", [uri]) if matches!(uri.kind, ExprKind::Literal(_)) => Some(value.clone()),
                _ => None,
            },
            _ => None,
        });
    let name = QName::new("tk", TK, "context");
    let is_in_the_way = |root| {
        mentions(root, &name) || contains(root, |it| matches!(it.kind, ExprKind::Try { .. }))
    };
    let Some(document) = document.filter(|_| !roots(module).any(is_in_the_way)) else {
        return false;
    };
    let values = module
        .prolog
        .iter_mut()
        .filter_map(|it| match &mut it.kind {
            DeclarationKind::Variable { value, .. } => value.as_mut(),
            _ => None,
        });
    for root in values.chain(&mut module.body) {
        if let Some(converted) = with_variable_as_focus(root, &name) {
            *root = converted;
            replace(root, &name, &document);
        }
    }
    true
}
