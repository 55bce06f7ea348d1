//! Falling back to the whole original loop when the operator that gives its rows declines, which it
//! does if it fails before giving anything.
//!
//! A fallback that made the rows would compute every value of every row. The query may use only
//! some, as of the groups that pass a `where`, and must not get the errors of the others. So the
//! fallback is a mere marker:
//!
//! ```text
//! let $rows := OPERATOR, or else (0, [])
//! return if (head($rows) instance of xs:integer) then WRITTEN else LOOP OVER $rows
//! ```

use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Expr, ExprKind, Span};

use crate::analysis::construct::{
    flwor, if_then_else, integer, integer_test, let_clause, variable,
};
use crate::analysis::facts::Facts;
use crate::analysis::types::{ItemClass, zero_or_more};

const STEM: &str = "rows";

/// The compiler takes an operator's type from its fallback, so the marker has several items and is
/// not all atomic.
pub fn marker(span: Span) -> Expr {
    let array = Expr::new(ExprKind::SquareArray(Vec::new()), span);
    Expr::new(ExprKind::Sequence(vec![integer(0, span), array]), span)
}

pub fn rows_variable(facts: &Facts) -> QName {
    facts.new_variable(STEM, zero_or_more(ItemClass::Unknown))
}

/// `planned` reads the rows from the variable `name`.
pub fn unless_declined(name: &QName, rows: Expr, written: &Expr, planned: Expr) -> Expr {
    let first = Expr::call("head", vec![variable(name, written.span)], written.span);
    flwor(
        vec![let_clause(name, rows)],
        if_then_else(integer_test(first), written.clone(), planned),
    )
}

/// Whether the expression is the condition that [`unless_declined`] makes.
pub fn is_decline_test(condition: &Expr) -> bool {
    let ExprKind::InstanceOf(first, _) = &condition.kind else {
        return false;
    };
    let Some(("head", [rows])) = first.as_call() else {
        return false;
    };
    matches!(&rows.kind, ExprKind::Variable(name)
        if name.namespace() == TK && name.local().starts_with(STEM))
}
