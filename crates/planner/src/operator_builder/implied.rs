//! Tests that are narrowed by what they imply: mostly the words of a substring or a pattern.
//!
//! Such a lookup can only rule nodes out. So it is a condition of its own, which is true of whatever
//! is left, and stands before the test.

use tamarack_document::{Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind};
use tamarack_xquery::syntax::{Binding, Expr, ExprKind, Quantifier};
use tamarack_xquery::value::Comparison;

use super::OperatorBuilder;
use super::condition::{Cost, all, any, cost, exists, exists_where, test};
use crate::analysis::contexts::Usage;
use crate::analysis::variables::mentions;
use crate::rule::Rule;

/// The first argument of a call whose results are parts of that, but for case and whitespace.
fn source_of(text: &mut Expr) -> &mut Expr {
    let keeps_words = matches!(
        text.as_call(),
        Some((
            "string"
                | "lower-case"
                | "normalize-space"
                | "tokenize"
                | "substring"
                | "substring-before"
                | "substring-after",
            [_, ..]
        ))
    );
    if !keeps_words {
        return text;
    }
    match &mut text.kind {
        ExprKind::Call { arguments, .. } => source_of(&mut arguments[0]),
        _ => unreachable!("it is a call"),
    }
}

impl OperatorBuilder<'_> {
    /// A condition that holds wherever the test does.
    pub(super) fn implied_by(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        match (&whole.kind, whole.as_call()) {
            _ if self.context.is_in_try => None,
            (
                ExprKind::Quantified {
                    quantifier: Quantifier::Some,
                    bindings,
                    ..
                },
                _,
            ) if bindings.len() > 1 => self.implied_by_bindings(bindings, subject),
            (_, Some(("ends-with", arguments)))
                if let Some(found) = self.uri_substring(
                    &Expr::call("contains", arguments.to_vec(), whole.span),
                    LookupKind::Contains,
                    subject,
                ) =>
            {
                Some(found)
            }
            _ => self.implied_words(whole, subject),
        }
    }

    /// Each variable of a `some` must have an item.
    fn implied_by_bindings(
        &mut self,
        bindings: &[(Binding, Expr)],
        subject: &QName,
    ) -> Option<Condition> {
        let is_own = |source: &&Expr| !bindings.iter().any(|(it, _)| mentions(source, &it.name));
        let mut lookups = Vec::new();
        for source in bindings.iter().map(|(_, source)| source).filter(is_own) {
            lookups.extend(self.attempt(|builder| {
                Some(exists(builder.relative_path(source, subject)?))
                    .filter(|it| cost(it) == Cost::Lookup)
            }));
        }
        (!lookups.is_empty()).then(|| all(lookups))
    }

    fn implied_words(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let by_code_points = self.facts.compares_by_code_points();
        let (kind, text, sought) = match (whole.as_call(), self.orient(whole, subject)) {
            (Some(("matches", [text, sought @ ..])), _) => {
                (LookupKind::MayMatchPattern, text, sought)
            }
            (Some(("contains" | "ends-with" | "starts-with", [text, sought @ ..])), _)
                if sought.len() == 1 && by_code_points =>
            {
                (LookupKind::MayContain, text, sought)
            }
            (_, Some(it)) if it.comparison == Comparison::Equal => (
                LookupKind::MayContain,
                it.key,
                std::slice::from_ref(it.value),
            ),
            _ => return None,
        };
        let mut of_nothing = text.clone();
        let nodes = std::mem::replace(source_of(&mut of_nothing), Expr::empty(text.span));
        // The index of values decides these by itself.
        let is_whole = nodes == *text
            || matches!(text.as_call(), Some(("string", [inner])) if *inner == nodes);
        if is_whole
            && !matches!(
                whole.as_call(),
                Some(("matches" | "contains" | "ends-with", _))
            )
        {
            return None;
        }
        let steps = self.relative_path(&nodes, subject)?;
        let kind = match kind {
            LookupKind::MayMatchPattern if is_whole => LookupKind::MayMatchWhole,
            kind => kind,
        };
        let is_indexed = match steps.kind() {
            Some(Kind::Element | Kind::Text | Kind::Document) => true,
            Some(Kind::Attribute) => kind == LookupKind::MayMatchWhole,
            _ => false,
        };
        if !is_indexed
            || !self.facts.assumed.shards_are_current && !is_whole
            || !sought.iter().all(|it| self.can_be_argument(it))
        {
            return None;
        }
        let is_certain = steps.steps.is_empty()
            || kind == LookupKind::MayContain && self.facts.is_nonempty_string(&sought[0]);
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
        let mut test_of_nothing = whole.clone();
        test_of_nothing.for_each_child_mut(&mut |child| {
            if child == text {
                *child = of_nothing.clone();
            }
        });
        let of_nothing = self.expression(&test_of_nothing, subject, Usage::Boolean)?;
        Some(any(vec![found, test(of_nothing, None)]))
    }
}
