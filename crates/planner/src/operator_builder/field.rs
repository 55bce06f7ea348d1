//! A declared field's values as a column, and comparisons of them as lookups.
//!
//! The column's nodes stand in for the field's values alone, so the call itself stays in the
//! expression. A shard that has not got the field gives the real nodes instead.

use tamarack_document::QName;
use tamarack_filter::{self as api, Condition, FieldUse};
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::Comparison;

use super::OperatorBuilder;
use super::comparison::{OrientedComparison, lookup_kind};
use super::condition::{exists_where, test};
use super::residual::{column_variable, parameter_variable};
use crate::analysis::shapes::{as_integer_literal, as_tk_call, binary};
use crate::fields::as_string_literal;
use crate::rule::Rule;

/// The nodes that a call of `tk:key` or `tk:computed` is given, and what it takes of them.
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

/// The same, under `fn:data` and the choice of a compound field's part.
fn as_field_values(expr: &Expr) -> Option<(&Expr, FieldUse)> {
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

/// The nodes are the first child of each level.
pub fn set_nodes(values: &mut Expr, nodes: Expr) {
    let (is_call, mut nodes) = (as_tk_call(values).is_some(), Some(nodes));
    values.for_each_child_mut(&mut |child| match nodes.take() {
        Some(nodes) if is_call => *child = nodes,
        Some(nodes) => set_nodes(child, nodes),
        None => {}
    });
}

impl OperatorBuilder<'_> {
    /// It may spare an error of the comparison, though none of the field's expression.
    pub(super) fn field_comparison(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let OrientedComparison {
            comparison,
            is_general,
            key,
            value,
        } = self.orient(whole, subject)?;
        let (nodes, field) = as_field_values(key)
            .filter(|_| comparison != Comparison::NotEqual && !self.context.is_in_try)?;
        let steps = self
            .relative_path(nodes, subject)
            .filter(|steps| is_general || steps.steps.is_empty())?;
        self.fire(Rule::LookUpField);
        self.fallible_tests += 1;
        self.note_index(whole, &format!("the field {:?}", field.name), true);
        let (parameter, mut values) = (self.argument(value.clone()), key.clone());
        set_nodes(&mut values, column_variable(0, key.span));
        let make = |left, right| match is_general {
            true => ExprKind::GeneralComparison(comparison, left, right),
            false => ExprKind::ValueComparison(comparison, left, right),
        };
        let expression = api::Expression {
            text: self.module_text(binary(
                make,
                values,
                parameter_variable(parameter, value.span),
            )),
            columns: vec![api::Column {
                field: Some(field),
                ..api::Column::default()
            }],
            reads_node: false,
        };
        let lookup = api::Lookup {
            kind: lookup_kind(comparison).into(),
            parameter: parameter as u32,
            strings_only: false,
        };
        Some(exists_where(steps, test(expression, Some(lookup))))
    }
}
