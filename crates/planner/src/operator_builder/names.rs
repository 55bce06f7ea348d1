//! Tests of a node's name and of its language, which the paths and the values of `xml:lang` decide.

use tamarack_document::{Axis, Kind, QName, XML_NAMESPACE};
use tamarack_filter::{self as api, Condition};
use tamarack_xquery::syntax::{Expr, ExprKind, Occurrence};
use tamarack_xquery::value::{AtomicType, Comparison};

use super::OperatorBuilder;
use super::condition::{exists, exists_where, position, test};
use super::path::{Steps, test_of_kind};
use crate::analysis::construct::{binary, variable};
use crate::analysis::contexts::Usage;
use crate::analysis::functions::converted_to;
use crate::analysis::variables::{free_in, is_variable};
use crate::rule::Rule;

impl OperatorBuilder<'_> {
    /// `name(.) = value`. If the value is no name, the argument fails, so the test itself cannot.
    pub(super) fn name_comparison(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let oriented = self.orient(whole, subject)?;
        let (kind, node) = match oriented.key.as_call()? {
            ("name" | "local-name", [node]) => (AtomicType::String, node),
            ("node-name", [node]) => (AtomicType::QName, node),
            _ => return None,
        };
        let (known, is_general) = (self.facts.type_of(oriented.value), oriented.is_general);
        let value = match known.is(kind) && (is_general || known.is_one) {
            _ if !is_variable(node, subject)
                || !matches!(
                    oriented.comparison,
                    Comparison::Equal | Comparison::NotEqual
                ) =>
            {
                return None;
            }
            true if self.facts.is_literal(oriented.value) => oriented.value.clone(),
            // A constant would be evaluated on the shards.
            _ if free_in(oriented.value).is_empty() => return None,
            false if self.facts.assumed.may_convert => return None,
            _ => converted_to(
                oriented.value,
                kind.local_name(),
                if is_general {
                    Occurrence::ZeroOrMore
                } else {
                    Occurrence::ZeroOrOne
                },
            ),
        };
        let compare = |left, right| ExprKind::GeneralComparison(oriented.comparison, left, right);
        let expression = self.expression(
            &binary(compare, oriented.key.clone(), value),
            subject,
            Usage::Boolean,
        )?;
        self.fire(Rule::TestName);
        self.note_index(whole, "paths", true);
        Some(test(expression, None))
    }

    /// `fn:lang` asks the nearest `xml:lang` at or above the node.
    pub(super) fn language_test(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let (call, node) = match &whole.kind {
            ExprKind::SimpleMap(node, call) => (&**call, &**node),
            _ => (whole, whole.as_call()?.1.get(1)?),
        };
        let ("lang", [wanted, rest @ ..]) = call.as_call()? else {
            return None;
        };
        let is_sound = is_variable(node, subject)
            && rest.is_empty() != std::ptr::eq(call, whole)
            && (self.facts.is_literal(wanted) || matches!(wanted.kind, ExprKind::Variable(_)))
            && self.can_be_argument(wanted)
            && self.facts.assumed.shards_are_current
            && self.facts.compares_by_code_points()
            && !self.context.is_in_try;
        is_sound.then_some(())?;
        let span = whole.span;
        let call = |function, arguments| Expr::call(function, arguments, span);
        let with_dash = |text| {
            call(
                "concat",
                vec![call("lower-case", vec![text]), Expr::string("-", span)],
            )
        };
        let attribute = self.facts.new_node_variable(Some(Kind::Attribute));
        let value = call("string", vec![variable(&attribute, span)]);
        let matches = call(
            "starts-with",
            vec![with_dash(value), with_dash(wanted.clone())],
        );
        let matches = self.with_subject(&attribute, |it| {
            it.expression(&matches, &attribute, Usage::Boolean)
        })?;
        self.built.fallible_tests += 1;
        self.note_index(whole, "values, tested one by one", true);

        let language = api::NodeTest {
            namespace: Some(XML_NAMESPACE.to_owned()),
            local: Some("lang".to_owned()),
            ..test_of_kind(Some(Kind::Attribute))
        };
        let (mut own, mut steps) = (Steps::default(), Steps::default());
        own.push(Axis::Attribute, language.clone());
        steps.push(Axis::AncestorOrSelf, test_of_kind(Some(Kind::Element)));
        let first = api::Position {
            first: 1,
            last: 1,
            from_end: false,
        };
        steps.conditions().extend([exists(own), position(first)]);
        steps.push(Axis::Attribute, language);
        Some(exists_where(steps, test(matches, None)))
    }
}
