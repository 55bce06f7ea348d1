//! Tests of `base-uri` and `document-uri` as lookups in the index of URIs.
//!
//! A column of URIs has a stand-in document for each node, so the call itself stays in the
//! expression. Where an `xml:base` applies, the shard gives the real node instead.

use tamarack_document::{Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind, UriKind};
use tamarack_xquery::syntax::{Expr, ExprKind};

use super::OperatorBuilder;
use super::condition::test;
use super::orient::{OrientedComparison, lookup_kind};
use super::residual::{column_variable, parameter_variable};
use crate::analysis::construct::binary;
use crate::analysis::variables::is_variable;
use crate::rule::Rule;

/// The function that is applied to each of some nodes, as in `f(NODES)` and `NODES/f()`, and the
/// nodes.
pub fn as_applied(expr: &Expr) -> Option<(&str, &Expr)> {
    match (&expr.kind, expr.as_call()) {
        (_, Some((function, [nodes]))) => Some((function, nodes)),
        (ExprKind::Path(nodes, call) | ExprKind::SimpleMap(nodes, call), _) => {
            let (function, arguments) = call.as_call()?;
            let is_of_focus = match arguments {
                [] => true,
                [only] => only.kind == ExprKind::ContextItem,
                _ => false,
            };
            is_of_focus.then_some((function, &**nodes))
        }
        _ => None,
    }
}

pub fn is_root_of(expr: &Expr, subject: &QName) -> bool {
    matches!(as_applied(expr), Some(("root", node)) if is_variable(node, subject))
}

/// The call that gives the URI of a column's one node.
pub fn uri_call(kind: UriKind, column: Expr) -> Expr {
    let span = column.span;
    match kind {
        UriKind::Base => Expr::call("base-uri", vec![column], span),
        _ => Expr::call("document-uri", vec![column], span),
    }
}

impl OperatorBuilder<'_> {
    /// Which of the subject's URIs the expression is, if any. It then has exactly one item.
    pub(super) fn uri_of_subject(&self, expr: &Expr, subject: &QName) -> Option<UriKind> {
        let (function, node) =
            as_applied(expr).filter(|_| self.facts.assumed.shards_are_current)?;
        let is_document = is_root_of(node, subject)
            || (is_variable(node, subject)
                && self.kind_of_subject(subject) == Some(Kind::Document));
        match function {
            "base-uri" | "document-uri" if is_document => Some(UriKind::Document),
            "base-uri" if is_variable(node, subject) => Some(UriKind::Base),
            "exactly-one" => self.uri_of_subject(node, subject),
            _ => None,
        }
    }

    pub(super) fn uri_comparison(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let OrientedComparison {
            comparison,
            is_general,
            key,
            value,
        } = self.orient(whole, subject)?;
        let make = |left, right| match is_general {
            true => ExprKind::GeneralComparison(comparison, left, right),
            false => ExprKind::ValueComparison(comparison, left, right),
        };
        let lookup = api::Lookup {
            kind: lookup_kind(comparison).into(),
            options: None,
            strings_only: !is_general,
            ..api::Lookup::default()
        };
        let compare = |uri, value| binary(make, uri, value);
        self.uri_lookup(whole, [key, value], subject, lookup, compare)
    }

    /// For a call of `starts-with` or `contains`.
    pub(super) fn uri_substring(
        &mut self,
        whole: &Expr,
        kind: LookupKind,
        subject: &QName,
    ) -> Option<Condition> {
        let (function, [text, part]) = whole.as_call()? else {
            return None;
        };
        let lookup = api::Lookup {
            kind: kind.into(),
            options: None,
            ..api::Lookup::default()
        };
        let call = |uri, part| Expr::call(function, vec![uri, part], whole.span);
        self.uri_lookup(whole, [text, part], subject, lookup, call)
    }

    /// A test of a URI against a value, as a lookup and as the expression that means the same.
    fn uri_lookup(
        &mut self,
        whole: &Expr,
        [key, value]: [&Expr; 2],
        subject: &QName,
        lookup: api::Lookup,
        make: impl FnOnce(Expr, Expr) -> Expr,
    ) -> Option<Condition> {
        let within_string = match as_applied(key) {
            Some(("string", uri)) => Some(uri),
            _ => None,
        };
        let kind = self.uri_of_subject(within_string.unwrap_or(key), subject)?;
        let mut uri = uri_call(kind, column_variable(0, key.span));
        if within_string.is_some() {
            uri = Expr::call("string", vec![uri], key.span);
        }
        self.fire(Rule::LookUpUri);
        self.built.fallible_tests += 1;
        self.note_index(whole, "URIs", true);
        let parameter = self.argument(value.clone());
        let expression = api::Expression {
            text: self.module_text(make(uri, parameter_variable(parameter, value.span))),
            columns: vec![api::Column {
                uri: kind.into(),
                ..api::Column::default()
            }],
            ..api::Expression::default()
        };
        let lookup = api::Lookup {
            parameter: parameter as u32,
            ..lookup
        };
        Some(test(expression, Some(lookup)))
    }
}
