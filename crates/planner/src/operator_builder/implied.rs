//! Tests of substrings and patterns, narrowed by the words that they imply.
//!
//! The word index can only rule nodes out. So its lookup is a condition of its own, which is true of
//! whatever is left, and stands before the test.

use tamarack_document::{Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind};
use tamarack_xquery::syntax::Expr;

use super::OperatorBuilder;
use super::comparison::is_nonempty_string_literal;
use super::condition::{any, exists_where, test};
use crate::analysis::contexts::Usage;
use crate::rule::Rule;

impl OperatorBuilder<'_> {
    /// A condition that holds wherever the test does.
    pub(super) fn implied_by(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let (function, arguments) = whole.as_call().filter(|_| !self.context.is_in_try)?;
        let (kind, text, sought) = match (function, arguments) {
            ("contains" | "ends-with", [text, sought @ ..])
                if sought.len() == 1 && self.facts.compares_by_code_points() =>
            {
                (LookupKind::MayContain, text, sought)
            }
            ("matches", [text, sought @ ..]) => (LookupKind::MayMatchPattern, text, sought),
            _ => return None,
        };
        let nodes = match text.as_call() {
            Some(("string", [nodes])) => nodes,
            _ => text,
        };
        let steps = self.relative_path(nodes, subject)?;
        let has_words = matches!(
            steps.kind(),
            Some(Kind::Element | Kind::Text | Kind::Document)
        );
        if !has_words || !sought.iter().all(|it| self.can_be_argument(it)) {
            return None;
        }
        let is_certain = steps.steps.is_empty()
            || kind == LookupKind::MayContain && is_nonempty_string_literal(&sought[0]);
        let mut parameters = sought.iter().map(|it| self.argument(it.clone()) as u32);
        let lookup = api::Lookup {
            kind: kind.into(),
            parameter: parameters.next()?,
            options: parameters.next(),
            strings_only: false,
        };
        let always = api::Expression {
            text: self.module_text(Expr::call("true", Vec::new(), whole.span)),
            ..api::Expression::default()
        };
        self.fire(Rule::NarrowByWords);
        let found = exists_where(steps, test(always, Some(lookup)));
        if is_certain {
            return Some(found);
        }
        // The test may also hold of no node at all.
        let arguments = [&[Expr::empty(whole.span)], sought].concat();
        let of_nothing = Expr::call(function, arguments, whole.span);
        let of_nothing = self.expression(&of_nothing, subject, Usage::Boolean)?;
        Some(any(vec![found, test(of_nothing, None)]))
    }
}
