//! A declared field's values as a column, and comparisons of them as lookups.
//!
//! The column's nodes stand in for the field's values alone, so the call itself stays in the
//! expression. A shard that has not got the field gives the real nodes instead.

use tamarack_document::QName;
use tamarack_filter::{self as api, Condition};
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::Comparison;

use super::OperatorBuilder;
use super::condition::{exists_where, test};
use super::field_call::{as_field_values, set_nodes};
use super::orient::{OrientedComparison, lookup_kind};
use super::residual::{column_variable, parameter_variable};
use crate::analysis::construct::binary;
use crate::rule::Rule;

impl OperatorBuilder<'_> {
    /// A comparison of a field's values as a lookup. The lookup may skip an error of the
    /// comparison, but none of the field's expression.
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
        self.built.fallible_tests += 1;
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
            ..api::Expression::default()
        };
        let lookup = api::Lookup {
            kind: lookup_kind(comparison).into(),
            options: None,
            parameter: parameter as u32,
            strings_only: false,
        };
        Some(exists_where(steps, test(expression, Some(lookup))))
    }
}
