//! What an expression reads of its focus, and how to have it read a variable instead.

use tamarack_document::QName;
use tamarack_xquery::functions;
use tamarack_xquery::syntax::{Expr, ExprKind};

use super::construct::{path, variable};
use super::function_of;

#[derive(Clone, Copy, Default)]
pub struct FocusUse {
    pub item: bool,
    /// The position or the size.
    pub position: bool,
}

impl FocusUse {
    pub fn is_any(self) -> bool {
        self.item || self.position
    }
}

/// What the expression itself reads of the focus, without its children.
pub fn own_focus_use(expr: &Expr) -> FocusUse {
    if matches!(
        expr.kind,
        ExprKind::ContextItem | ExprKind::Root | ExprKind::Step(_)
    ) {
        return FocusUse {
            item: true,
            position: false,
        };
    }
    let flags = function_of(expr)
        .and_then(|(name, arity)| functions::lookup(name, arity))
        .map(|builtin| builtin.flags)
        .unwrap_or_default();
    FocusUse {
        item: flags.reads_focus_item,
        position: flags.reads_position || flags.reads_size,
    }
}

/// How many of an expression's first children are evaluated with the same focus as the expression.
pub fn children_in_focus(expr: &Expr) -> usize {
    match expr.kind {
        ExprKind::Path(..) | ExprKind::SimpleMap(..) | ExprKind::Filter { .. } => 1,
        ExprKind::Step(_) | ExprKind::InlineFunction(_) => 0,
        _ => usize::MAX,
    }
}

pub fn focus_use(expr: &Expr) -> FocusUse {
    let mut used = own_focus_use(expr);
    let mut left = children_in_focus(expr);
    expr.for_each_child(&mut |child| {
        if left > 0 {
            left -= 1;
            let more = focus_use(child);
            used.item |= more.item;
            used.position |= more.position;
        }
    });
    used
}

/// The expression with a variable for its context item, which must be a stored node. Gives `None`
/// if the expression reads the context position or size.
pub fn with_variable_as_focus(expr: &Expr, name: &QName) -> Option<Expr> {
    if focus_use(expr).position {
        return None;
    }
    let mut converted = expr.clone();
    convert(&mut converted, name);
    Some(converted)
}

fn convert(expr: &mut Expr, name: &QName) {
    let mut left = children_in_focus(expr);
    expr.for_each_child_mut(&mut |child| {
        if left > 0 {
            left -= 1;
            convert(child, name);
        }
    });
    if !own_focus_use(expr).item {
        return;
    }
    let span = expr.span;
    let node = variable(name, span);
    let old = std::mem::replace(expr, Expr::empty(span));
    *expr = match (&old.kind, old.as_call()) {
        (ExprKind::ContextItem, _) => node,
        (ExprKind::Root, _) => Expr::call("root", vec![node], span),
        (ExprKind::Step(_), _) => path(node, old),
        (_, Some((local @ ("string-length" | "normalize-space"), []))) => {
            Expr::call(local, vec![Expr::call("string", vec![node], span)], span)
        }
        (
            _,
            Some((
                local @ ("string" | "data" | "number" | "root" | "name" | "local-name"
                | "namespace-uri" | "node-name" | "base-uri" | "document-uri"),
                [],
            )),
        ) => Expr::call(local, vec![node], span),
        _ => Expr::new(ExprKind::SimpleMap(Box::new(node), Box::new(old)), span),
    };
}
