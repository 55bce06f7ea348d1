//! `uri-collection()` becomes a loop over the documents, each of which has exactly one URI:
//!
//! ```text
//! for $document in collection() return exactly-one(document-uri($document))
//! ```
//!
//! A test of those URIs that ignores their positions keeps the same ones if it is made within the
//! loop. So a predicate on the loop moves there, and so does a `where` right after a `for` over it.
//! Tests that a shard cannot make stay outside, where they need only the URIs and not the documents.

use tamarack_document::{Kind, QName};
use tamarack_xquery::syntax::{Clause, Expr, ExprKind};
use tamarack_xquery::value::AtomicType;

use crate::analysis::construct::{flwor, for_clause, take, variable};
use crate::analysis::contains;
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::shapes::as_loop;
use crate::analysis::types::{ItemClass, one};
use crate::analysis::variables::{is_variable, mentions, substitute};

pub fn is_call(expr: &Expr) -> bool {
    matches!(expr.as_call(), Some(("uri-collection", _)))
}

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    if context.is_in_try {
        return false;
    }
    if let Some(("uri-collection", name)) = expr.as_call() {
        let span = expr.span;
        let document = facts.new_variable("document", one(ItemClass::Node(Some(Kind::Document))));
        let documents = Expr::call("collection", name.to_vec(), span);
        let uri = Expr::call("document-uri", vec![variable(&document, span)], span);
        let uri = Expr::call("exactly-one", vec![uri], span);
        *expr = flwor(vec![for_clause(&document, documents)], uri);
        return true;
    }
    match &mut expr.kind {
        ExprKind::Filter { base, predicate } if document_of(base).is_some() => {
            let uri = facts.new_variable("uri", one(ItemClass::Atomic(AtomicType::AnyUri)));
            let test = with_variable_as_focus(predicate, &uri).filter(|test| {
                facts.type_of(test).is_never_number() && !takes_for_node(test, &uri)
            });
            let has_moved = test.is_some_and(|test| move_test(base, &test, &uri, facts));
            if has_moved {
                *expr = take(base);
            }
            has_moved
        }
        ExprKind::Flwor { clauses, .. } => move_wheres(clauses, facts),
        _ => false,
    }
}

/// The variable of a loop that gives the URIs of a collection's documents.
fn document_of(uris: &Expr) -> Option<&QName> {
    let ExprKind::Flwor { clauses, result } = &uris.kind else {
        return None;
    };
    let (document, documents) = as_loop(clauses.first()?, false)?;
    let ("exactly-one", [uri]) = result.as_call()? else {
        return None;
    };
    let is_match = matches!(uri.as_call(), Some(("document-uri", [node])) if is_variable(node, document))
        && matches!(documents.as_call(), Some(("collection", _)))
        && (clauses[1..].iter()).all(|clause| matches!(clause, Clause::Where(_)));
    is_match.then_some(document)
}

/// A step from a URI is an error, whose code would change if a variable replaced the focus.
fn takes_for_node(test: &Expr, uri: &QName) -> bool {
    contains(test, |part| match (&part.kind, part.as_call()) {
        (ExprKind::Path(left, _), _) => is_variable(left, uri),
        (_, Some(("root", [node]))) => is_variable(node, uri),
        _ => false,
    })
}

/// Adds a test of the variable `uri` to a loop over URIs, and says whether it could.
fn move_test(uris: &mut Expr, test: &Expr, uri: &QName, facts: &Facts) -> bool {
    let can_move = document_of(uris).is_some_and(|document| !mentions(test, document))
        && facts.effects(test).can_run_on_shard();
    let (true, ExprKind::Flwor { clauses, result }) = (can_move, &mut uris.kind) else {
        return false;
    };
    let mut test = test.clone();
    substitute(&mut test, uri, result);
    clauses.push(Clause::Where(test));
    true
}

fn move_wheres(clauses: &mut Vec<Clause>, facts: &Facts) -> bool {
    let count = clauses.len();
    clauses.dedup_by(|next, kept| match (kept, &*next) {
        (
            Clause::For {
                variable,
                allowing_empty: false,
                position: None,
                source,
            },
            Clause::Where(test),
        ) => move_test(source, test, &variable.name, facts),
        _ => false,
    });
    clauses.len() < count
}
