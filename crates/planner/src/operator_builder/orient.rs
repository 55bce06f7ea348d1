//! Turning a comparison round so that the subject's side comes first.

use tamarack_document::QName;
use tamarack_filter::LookupKind;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::Comparison;

use super::OperatorBuilder;
use crate::analysis::variables::mentions;

/// A comparison with the subject's side first.
pub struct OrientedComparison<'tree> {
    pub comparison: Comparison,
    pub is_general: bool,
    pub key: &'tree Expr,
    pub value: &'tree Expr,
}

pub fn lookup_kind(comparison: Comparison) -> LookupKind {
    match comparison {
        Comparison::Equal => LookupKind::Equal,
        Comparison::NotEqual => LookupKind::NotEqual,
        Comparison::Less => LookupKind::Less,
        Comparison::LessOrEqual => LookupKind::LessOrEqual,
        Comparison::Greater => LookupKind::Greater,
        Comparison::GreaterOrEqual => LookupKind::GreaterOrEqual,
    }
}

impl OperatorBuilder<'_> {
    pub(super) fn orient<'tree>(
        &self,
        test: &'tree Expr,
        subject: &QName,
    ) -> Option<OrientedComparison<'tree>> {
        let (ExprKind::GeneralComparison(comparison, left, right)
        | ExprKind::ValueComparison(comparison, left, right)) = &test.kind
        else {
            return None;
        };
        let is_general = matches!(test.kind, ExprKind::GeneralComparison(..));
        let (comparison, key, value) = match mentions(left, subject) {
            true => (*comparison, &**left, &**right),
            false => (comparison.flipped(), &**right, &**left),
        };
        // A range is not made an argument, which would list all of its integers.
        let is_argument = self.can_be_argument(value) && !matches!(value.kind, ExprKind::Range(..));
        (is_argument && self.facts.compares_by_code_points()).then_some(OrientedComparison {
            comparison,
            is_general,
            key,
            value,
        })
    }
}
