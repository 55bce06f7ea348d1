//! Tests that cast a node to a date or a double, which the range index decides for the nodes that it
//! can read.
//!
//! A general comparison makes the same cast, and is false of a stored node where that fails. The test
//! itself is evaluated for those nodes, and so raises its errors.

use tamarack_document::{Kind, QName};
use tamarack_filter::Condition;
use tamarack_xquery::syntax::namespaces::XS;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::{AtomicType, Comparison};

use super::OperatorBuilder;
use super::comparison::gives_one_at_most;
use super::condition::{all, any, not};
use crate::analysis::construct::binary;
use crate::reason::Reason;

/// The type of the values that compare with such a cast, and the text of one that few are below.
fn scale_of(name: &QName) -> Option<(AtomicType, &'static str)> {
    match (name.namespace(), name.local()) {
        (XS, "double") => Some((AtomicType::Numeric, "-1e300")),
        (XS, "date") => Some((AtomicType::Date, "1000-01-01")),
        (XS, "dateTime") => Some((AtomicType::DateTime, "1000-01-01T00:00:00")),
        _ => None,
    }
}

fn opposite(comparison: Comparison) -> Option<Comparison> {
    match comparison {
        Comparison::Less => Some(Comparison::GreaterOrEqual),
        Comparison::LessOrEqual => Some(Comparison::Greater),
        Comparison::Greater => Some(Comparison::LessOrEqual),
        Comparison::GreaterOrEqual => Some(Comparison::Less),
        Comparison::Equal | Comparison::NotEqual => None,
    }
}

impl OperatorBuilder<'_> {
    /// Gives nothing unless a path has one node at most, whose text is cast as it stands.
    fn expect_one_text(&mut self, nodes: &Expr, subject: &QName) -> Option<()> {
        (!self.context.is_in_try && !self.facts.assumed.may_convert).then_some(())?;
        let steps = self.unnoted(|it| it.relative_path(nodes, subject))?;
        let is_untyped = matches!(
            steps.kind(),
            Some(Kind::Element | Kind::Attribute | Kind::Text)
        );
        (is_untyped && gives_one_at_most(&steps)).then_some(())
    }

    fn range_lookup(
        &mut self,
        (nodes, comparison, value): (&Expr, Comparison, &Expr),
        subject: &QName,
    ) -> Option<Condition> {
        let make = |left, right| ExprKind::GeneralComparison(comparison, left, right);
        let test = binary(make, nodes.clone(), value.clone());
        self.unnoted(|it| it.comparison(&test, subject))
    }

    pub(super) fn castable(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let ExprKind::Castable(nodes, target) = &whole.kind else {
            return None;
        };
        let (_, low) = scale_of(&target.name)?;
        self.expect_one_text(nodes, subject)?;
        let low = ExprKind::Call {
            name: target.name.clone(),
            arguments: vec![Expr::string(low, whole.span)],
        };
        let low = Expr::new(low, whole.span);
        let sure = self.range_lookup((nodes, Comparison::GreaterOrEqual, &low), subject)?;
        let rest = self.unnoted(|it| it.evaluated_condition(whole, subject, Reason::NeedsNode))?;
        self.note_index(whole, "ranges", true);
        Some(any(vec![sure, rest]))
    }

    pub(super) fn cast_comparison(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let oriented = self.orient(whole, subject)?;
        let (name, nodes) = match &oriented.key.kind {
            ExprKind::Call { name, arguments } if let [nodes] = &arguments[..] => (name, nodes),
            ExprKind::Cast(nodes, target) => (&target.name, &**nodes),
            _ => return None,
        };
        let (value, value_type) = (oriented.value, self.facts.type_of(oriented.value));
        (value_type.is_one && value_type.is(scale_of(name)?.0)).then_some(())?;
        let opposite = opposite(oriented.comparison)?;
        self.expect_one_text(nodes, subject)?;
        let holds = self.range_lookup((nodes, oriented.comparison, value), subject)?;
        let fails = self.range_lookup((nodes, opposite, value), subject)?;
        let rest = self.unnoted(|it| it.evaluated_condition(whole, subject, Reason::NeedsNode))?;
        self.note_index(whole, "ranges", true);
        Some(any(vec![holds, all(vec![not(fails), rest])]))
    }
}
