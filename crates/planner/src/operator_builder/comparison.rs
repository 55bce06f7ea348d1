//! Comparisons and substring tests that the value and range indexes decide.
//!
//! A general comparison holds if it holds for any node, so it becomes a lookup at the end of a
//! path. Other tests take one node at most; where a path may give several, the lookup only finds
//! candidates, and the test itself rechecks them.

use tamarack_document::{Axis, Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind, step};
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::{AtomicType, Comparison};

use super::OperatorBuilder;
use super::condition::{all, any, exists, exists_where, not, test};
use super::orient::{OrientedComparison, lookup_kind};
use super::path::Steps;
use super::residual::{column_variable, parameter_variable};
use crate::analysis::construct::binary;
use crate::analysis::contexts::Usage;
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::shapes::starts_at_stored_nodes;
use crate::operator::axis_of;
use crate::reason::Reason;
use crate::rule::Rule;

pub fn gives_one_at_most(steps: &Steps) -> bool {
    steps.steps.iter().all(|step| match &step.kind {
        Some(step::Kind::Axis(step)) => match axis_of(step) {
            Some(Axis::Itself | Axis::Parent) => true,
            Some(Axis::Attribute) => step
                .test
                .as_ref()
                .is_some_and(|test| test.local.is_some() && test.namespace.is_some()),
            _ => false,
        },
        _ => false,
    })
}

impl OperatorBuilder<'_> {
    pub(super) fn comparison(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        if let Some(found) = self.attempt(|builder| builder.field_comparison(whole, subject)) {
            return Some(found);
        }
        if let Some(found) = self.attempt(|builder| builder.name_comparison(whole, subject)) {
            return Some(found);
        }
        if let Some(found) = self.attempt(|builder| builder.cast_comparison(whole, subject)) {
            return Some(found);
        }
        if let Some(found) = self.uri_comparison(whole, subject) {
            return Some(found);
        }
        let OrientedComparison {
            comparison,
            is_general,
            key,
            value,
        } = self.orient(whole, subject)?;
        let value_type = self.facts.type_of(value);
        let is_one_string = value_type.is(AtomicType::String) && (value_type.is_one || is_general);
        // With a number, or a string that is not empty, a path without a node never matches.
        let (nodes, is_general, needs_at_most_one) = match key.as_call() {
            Some(("string", [nodes])) if comparison == Comparison::Equal && is_one_string => {
                (nodes, true, true)
            }
            Some(("number", [nodes]))
                if comparison != Comparison::NotEqual
                    && value_type.is(AtomicType::Numeric)
                    && value_type.is_one =>
            {
                (nodes, true, true)
            }
            _ => (key, is_general, !is_general),
        };
        let Some(steps) = self.relative_path(nodes, subject) else {
            return self.mapped_comparison(whole, subject);
        };
        let is_untyped = matches!(
            steps.kind(),
            Some(Kind::Element | Kind::Attribute | Kind::Text | Kind::Document)
        );
        let is_ordered = [
            AtomicType::Numeric,
            AtomicType::String,
            AtomicType::Date,
            AtomicType::DateTime,
        ]
        .map(|kind| value_type.is(kind));
        let always_compares = matches!(comparison, Comparison::Equal | Comparison::NotEqual)
            || is_ordered.contains(&true)
            || value_type.is_nodes();
        if needs_at_most_one && (!is_untyped || self.context.is_in_try) {
            return None;
        }
        self.built.fallible_tests += usize::from(!(is_general && is_untyped && always_compares));
        let make = |left, right| match is_general {
            true => ExprKind::GeneralComparison(comparison, left, right),
            false => ExprKind::ValueComparison(comparison, left, right),
        };
        let is_exact = !needs_at_most_one || gives_one_at_most(&steps);
        let distinct = self
            .without_repeats(value, key)
            .filter(|_| is_general && is_untyped);
        let lookup = self.value_lookup(
            lookup_kind(comparison),
            distinct.as_ref().unwrap_or(value),
            !is_general,
            |node, value| match key.as_call().filter(|_| !std::ptr::eq(key, nodes)) {
                // The call stays: for converted text, its result may differ from the value that a
                // comparison uses.
                Some((function, _)) => {
                    binary(make, Expr::call(function, vec![node], key.span), value)
                }
                None => binary(make, node, value),
            },
        );
        let is_text = comparison == Comparison::Equal && !value_type.is(AtomicType::Numeric);
        self.note_index(whole, if is_text { "values" } else { "ranges" }, true);
        let may_match_nothing = matches!(key.as_call(), Some(("string", _)))
            && !steps.steps.is_empty()
            && !self.facts.is_nonempty_string(value);
        let mut found = exists_where(steps.clone(), lookup);
        if may_match_nothing {
            let is_empty = binary(make, Expr::string("", value.span), value.clone());
            let is_empty = test(self.expression(&is_empty, subject, Usage::Boolean)?, None);
            found = any(vec![found, all(vec![is_empty, not(exists(steps))])]);
        }
        self.with_recheck(found, is_exact, whole, subject)
    }

    /// The distinct values of stored text that is compared with other text, where no value is cast.
    pub(super) fn without_repeats(&self, values: &Expr, other: &Expr) -> Option<Expr> {
        let is_text = |expr: &Expr| {
            self.facts.type_of(expr).is_nodes() || self.facts.type_of(expr).is(AtomicType::String)
        };
        let is_sound = starts_at_stored_nodes(values)
            && is_text(values)
            && is_text(other)
            && self.facts.compares_by_code_points()
            && !(self.facts.assumed.may_convert || self.context.is_in_try);
        // The lookups of a loop go in batches, and aggregates do not.
        let is_once = !self.context.repeats || !self.facts.varies(values);
        (is_sound && is_once && self.can_be_argument(values))
            .then(|| Expr::call("distinct-values", vec![values.clone()], values.span))
    }

    /// `a/f(.) = v` holds if `f(.) = v` holds for any `a`.
    fn mapped_comparison(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let OrientedComparison {
            comparison,
            is_general: true,
            key,
            value,
        } = self.orient(whole, subject)?
        else {
            return None;
        };
        let (ExprKind::Path(nodes, mapped) | ExprKind::SimpleMap(nodes, mapped)) = &key.kind else {
            return None;
        };
        let mut steps = self.relative_path(nodes, subject).filter(|_| {
            self.facts.type_of(mapped).is_atomic() && !self.could_hide_error_from_try(mapped)
        })?;
        let each = self.facts.new_node_variable(steps.kind());
        let make = |left, right| ExprKind::GeneralComparison(comparison, left, right);
        self.add_conditions(
            &mut steps,
            &binary(make, with_variable_as_focus(mapped, &each)?, value.clone()),
            &each,
        )?;
        Some(exists(steps))
    }

    pub(super) fn substring(
        &mut self,
        whole: &Expr,
        kind: LookupKind,
        text: &Expr,
        part: &Expr,
        subject: &QName,
    ) -> Option<Condition> {
        let (function, _) = whole.as_call()?;
        if !self.can_be_argument(part)
            || !self.facts.compares_by_code_points()
            || self.context.is_in_try
        {
            return None;
        }
        if let Some(found) = self.uri_substring(whole, kind, subject) {
            return Some(found);
        }
        let nodes = match text.as_call() {
            Some(("string", [nodes])) => nodes,
            _ => text,
        };
        let steps = self.relative_path(nodes, subject)?;
        let is_certain = steps.steps.is_empty() || self.facts.is_nonempty_string(part);
        let is_exact = gives_one_at_most(&steps);
        // Going through the values twice would cost more than the lookup saves.
        if kind == LookupKind::Contains && !is_exact {
            return None;
        }
        self.built.fallible_tests += 1;
        let call = |node, part| Expr::call(function, vec![node, part], whole.span);
        let mut found = exists_where(steps, self.value_lookup(kind, part, false, call));
        if !is_certain {
            // The empty sequence also contains the empty string.
            let of_nothing = call(Expr::empty(whole.span), part.clone());
            found = any(vec![
                found,
                test(self.expression(&of_nothing, subject, Usage::Boolean)?, None),
            ]);
        }
        self.note_index(whole, "values", true);
        self.with_recheck(found, is_exact, whole, subject)
    }

    /// Adds the test itself after a lookup that only finds candidates.
    fn with_recheck(
        &mut self,
        found: Condition,
        is_exact: bool,
        whole: &Expr,
        subject: &QName,
    ) -> Option<Condition> {
        if is_exact {
            return Some(found);
        }
        let recheck =
            self.unnoted(|it| it.evaluated_condition(whole, subject, Reason::NeedsNode))?;
        Some(all(vec![found, recheck]))
    }

    /// A test of a node's own value, as a lookup and as the expression that means the same.
    pub(super) fn value_lookup(
        &mut self,
        kind: LookupKind,
        value: &Expr,
        strings_only: bool,
        make: impl FnOnce(Expr, Expr) -> Expr,
    ) -> Condition {
        self.fire(Rule::LookUpValue);
        let parameter = self.argument(value.clone());
        let body = make(
            column_variable(0, value.span),
            parameter_variable(parameter, value.span),
        );
        let expression = api::Expression {
            text: self.module_text(body),
            columns: vec![api::Column::default()],
            ..api::Expression::default()
        };
        test(
            expression,
            Some(api::Lookup {
                kind: kind.into(),
                options: None,
                parameter: parameter as u32,
                strings_only,
            }),
        )
    }
}
