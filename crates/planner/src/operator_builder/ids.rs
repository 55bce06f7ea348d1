//! Narrowing `id`, `element-with-id` and `idref` to the documents in which they can find anything.
//!
//! The indexes do not know which attributes a DTD made IDs. So the candidates are the documents in
//! which any attribute has a wanted value, and the call itself still decides.

use tamarack_document::{Axis, Kind, QName};
use tamarack_filter::{Condition, LookupKind};
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::{AtomicType, Comparison};

use super::OperatorBuilder;
use super::condition::exists_where;
use super::path::{Steps, test_of_kind};
use super::uris::is_root_of;
use crate::analysis::construct::binary;
use crate::analysis::focus::focus_use;
use crate::analysis::variables::is_variable;
use crate::rule::Rule;

struct IdCall<'tree> {
    call: &'tree Expr,
    finds_references: bool,
    ids: &'tree Expr,
    /// Absent if the call takes the focus.
    node: Option<&'tree Expr>,
}

/// Looks through predicates.
fn as_id_call(expr: &Expr) -> Option<IdCall<'_>> {
    if let ExprKind::Filter { base, .. } = &expr.kind {
        return as_id_call(base);
    }
    let (function @ ("id" | "element-with-id" | "idref"), [ids, node @ ..]) = expr.as_call()?
    else {
        return None;
    };
    Some(IdCall {
        call: expr,
        finds_references: function == "idref",
        ids,
        node: (node.first()).filter(|node| node.kind != ExprKind::ContextItem),
    })
}

/// A call that depends on its focus only for the document to search.
fn as_id_step(step: &Expr) -> Option<IdCall<'_>> {
    as_id_call(step).filter(|call| call.node.is_none() && !focus_use(call.ids).is_any())
}

/// The call on the subject's document that all of an expression's items are reached from.
fn leading_id_call<'tree>(expr: &'tree Expr, subject: &QName) -> Option<IdCall<'tree>> {
    let is_in_document = |node: &Expr| is_variable(node, subject) || is_root_of(node, subject);
    match &expr.kind {
        ExprKind::Path(left, right) | ExprKind::SimpleMap(left, right) if is_in_document(left) => {
            as_id_step(right)
        }
        ExprKind::Path(left, _)
        | ExprKind::SimpleMap(left, _)
        | ExprKind::Filter { base: left, .. } => leading_id_call(left, subject),
        _ => as_id_call(expr).filter(|call| call.node.is_some_and(is_in_document)),
    }
}

impl OperatorBuilder<'_> {
    /// Skipping a document may skip an error, so a `try` rules it out.
    fn may_look_up_ids(&self) -> bool {
        self.facts.assumed.shards_are_current
            && !self.context.is_in_try
            && self.facts.compares_by_code_points()
    }

    /// Whether the right side of a `/` gives the same nodes, in order, from any node of a document.
    pub(super) fn is_id_step(&self, step: &Expr) -> bool {
        let call = as_id_step(step).filter(|_| self.may_look_up_ids());
        call.is_some_and(|call| self.can_be_argument(call.ids))
    }

    /// A condition that holds at least of the nodes for which the expression gives any item.
    pub(super) fn id_candidates(&mut self, items: &Expr, subject: &QName) -> Option<Condition> {
        let call = leading_id_call(items, subject)?;
        if !self.may_look_up_ids() || !self.can_be_argument(call.ids) {
            return None;
        }
        let apply = |function, argument| Expr::call(function, vec![argument], items.span);
        let lookup = if call.finds_references {
            let id_type = self.facts.type_of(call.ids);
            if !(id_type.is_one && id_type.is(AtomicType::String)) {
                return None;
            }
            let id = apply("normalize-space", call.ids.clone());
            self.value_lookup(LookupKind::Contains, &id, false, |attribute, id| {
                Expr::call("contains", vec![apply("string", attribute), id], items.span)
            })
        } else {
            self.value_lookup(LookupKind::IsToken, call.ids, false, |attribute, ids| {
                let tokenize = apply("tokenize", Expr::new(ExprKind::ContextItem, items.span));
                binary(
                    |left, right| ExprKind::GeneralComparison(Comparison::Equal, left, right),
                    apply("normalize-space", apply("string", attribute)),
                    binary(ExprKind::SimpleMap, ids, tokenize),
                )
            })
        };
        self.fire(Rule::LookUpId);
        self.built.fallible_tests += 1;
        self.note_index(call.call, "values", false);
        let mut steps = Steps::default();
        if self.kind_of_subject(subject) != Some(Kind::Document) {
            steps.push(Axis::AncestorOrSelf, test_of_kind(Some(Kind::Document)));
        }
        steps.push(Axis::Descendant, test_of_kind(Some(Kind::Element)));
        steps.push(Axis::Attribute, test_of_kind(Some(Kind::Attribute)));
        Some(exists_where(steps, lookup))
    }
}
