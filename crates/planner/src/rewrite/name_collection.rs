//! A leading `/` outside any focus becomes `collection()`, which is what it means there. Unlike
//! `/`, the call keeps its meaning when it is moved into a predicate. So does the scope that
//! `tk:search` or `tk:score` leaves out.

use tamarack_xquery::syntax::{DeclarationKind, Expr, ExprKind, Module};

use crate::analysis::focus::children_in_focus;
use crate::analysis::shapes::as_tk_call;
use crate::analysis::{RootKind, roots_mut};

pub fn rewrite(module: &mut Module) -> bool {
    let is_context = |kind: &DeclarationKind| matches!(kind, DeclarationKind::ContextItem { .. });
    let has_context = module
        .prolog
        .iter()
        .any(|declaration| is_context(&declaration.kind));
    let mut has_fired = false;
    for (expr, root) in roots_mut(module) {
        has_fired |= visit(expr, has_context && root != RootKind::Function);
    }
    has_fired
}

fn visit(expr: &mut Expr, has_focus: bool) -> bool {
    if expr.kind == ExprKind::Root && !has_focus {
        *expr = Expr::call("collection", Vec::new(), expr.span);
        return true;
    }
    let is_map = |expr: &Expr| matches!(expr.kind, ExprKind::Map(_));
    let missing_scope = match as_tk_call(expr) {
        Some(("search", [_])) => Some(0),
        Some(("search", [_, options])) if is_map(options) => Some(0),
        Some(("score", [_, _])) => Some(2),
        Some(("score", [_, _, options])) if is_map(options) => Some(2),
        _ => None,
    };
    if let (Some(place), ExprKind::Call { arguments, .. }) = (missing_scope, &mut expr.kind) {
        arguments.insert(place, Expr::call("collection", Vec::new(), expr.span));
    }
    let is_function = matches!(expr.kind, ExprKind::InlineFunction(_));
    let in_focus = children_in_focus(expr);
    let (mut index, mut has_fired) = (0, missing_scope.is_some());
    expr.for_each_child_mut(&mut |child| {
        has_fired |= visit(child, !is_function && (has_focus || index >= in_focus));
        index += 1;
    });
    has_fired
}
