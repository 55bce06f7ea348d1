//! Recognizing and rewriting the calls that give a declared field's values.

use tamarack_filter::FieldUse;
use tamarack_xquery::syntax::{Expr, ExprKind};

use crate::analysis::shapes::{as_integer_literal, as_tk_call};
use crate::fields::as_string_literal;

/// The nodes that a call of `tk:key` or `tk:computed` is given, and the field that it uses.
pub fn as_field_call(expr: &Expr) -> Option<(&Expr, FieldUse)> {
    let (nodes, name, part) = match as_tk_call(expr)? {
        ("key", [nodes, name]) => (nodes, name, None),
        ("computed", [nodes, name, part]) => (nodes, name, Some(part_of(part)?)),
        _ => return None,
    };
    let field = FieldUse {
        name: as_string_literal(name)?.to_owned(),
        part,
        computed: part.is_some(),
    };
    Some((nodes, field))
}

fn part_of(position: &Expr) -> Option<u32> {
    (as_integer_literal(position)? as u32).checked_sub(1)
}

/// As [`as_field_call`], but also looks through `fn:data` and the lookup of a compound field's
/// part.
pub fn as_field_values(expr: &Expr) -> Option<(&Expr, FieldUse)> {
    match (&expr.kind, expr.as_call()) {
        (_, Some(("data", [inner]))) => as_field_values(inner),
        (
            ExprKind::Lookup {
                base,
                key: Some(key),
            },
            _,
        ) => {
            let (nodes, field) = as_field_call(base).filter(|(_, field)| !field.computed)?;
            let part = Some(part_of(key)?);
            Some((nodes, FieldUse { part, ..field }))
        }
        _ => as_field_call(expr),
    }
}

/// Replaces the nodes that a field call is given. The call may be wrapped, and is then the first
/// child at each level.
pub fn set_nodes(values: &mut Expr, nodes: Expr) {
    let (is_call, mut nodes) = (as_tk_call(values).is_some(), Some(nodes));
    values.for_each_child_mut(&mut |child| match nodes.take() {
        Some(nodes) if is_call => *child = nodes,
        Some(nodes) => set_nodes(child, nodes),
        None => {}
    });
}
