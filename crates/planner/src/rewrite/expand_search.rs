//! `tk:search`, `tk:score` and `tk:estimate` over stored nodes become filters, counts and a sort:
//!
//! ```text
//! let $counts := (count(SCOPE), tk:word-count(SCOPE),
//!                 for $word in tk:search-words($query) return count(SCOPE[tk:matches(., $word)]))
//! for $hit in SCOPE[tk:matches(., $query)]
//! order by tk:bm25($hit, $query, $counts) descending
//! return $hit
//! ```
//!
//! The functions themselves count the same whole numbers by reading, and use the same formula.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, OrderKey};
use tamarack_xquery::value::AtomicType;

use crate::analysis::construct::{
    filter, flwor, for_clause, if_then_else, let_clause, tk_call, variable,
};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{as_tk_call, starts_at_collection_or_doc};
use crate::analysis::size;
use crate::analysis::types::{ItemClass, one};

/// A scope is copied four times, and may hold a search of its own.
const LARGEST_SCOPE: usize = 500;

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let span = expr.span;
    let (function, scope, string) = match as_tk_call(expr) {
        Some(("estimate", [items])) => {
            *expr = Expr::call("count", vec![items.clone()], span);
            return true;
        }
        Some((function @ ("search" | "estimate"), [scope, string]))
        | Some((function @ "score", [_, string, scope])) => (function, scope, string),
        _ => return false,
    };
    if !starts_at_collection_or_doc(scope)
        || !facts.type_of(scope).is_nodes()
        || !facts.effects(scope).is_repeatable()
        || size(scope) > LARGEST_SCOPE
    {
        return false;
    }
    let name = facts.new_variable("query", facts.type_of(string));
    let search = Search {
        scope,
        query: variable(&name, string.span),
        facts,
    };
    let expanded = match (function, as_tk_call(expr)) {
        ("search", _) => search.ranked(context),
        ("score", Some((_, [nodes, ..]))) => search.scores(nodes.clone(), search.counts()),
        // With an empty scope, an invalid search string would raise no error.
        _ if context.is_in_try => return false,
        _ => count(search.passing("may-match", search.query.clone())),
    };
    *expr = flwor(vec![let_clause(&name, string.clone())], expanded);
    true
}

fn count(nodes: Expr) -> Expr {
    let span = nodes.span;
    Expr::call("count", vec![nodes], span)
}

struct Search<'rule> {
    scope: &'rule Expr,
    query: Expr,
    facts: &'rule Facts,
}

impl Search<'_> {
    fn passing(&self, test: &str, string: Expr) -> Expr {
        let span = string.span;
        let arguments = vec![Expr::new(ExprKind::ContextItem, span), string];
        filter(self.scope.clone(), tk_call(test, arguments, span))
    }

    fn counts(&self) -> Expr {
        let span = self.query.span;
        let word = self
            .facts
            .new_variable("word", one(ItemClass::Atomic(AtomicType::String)));
        let words = tk_call("search-words", vec![self.query.clone()], span);
        let having = count(self.passing("matches", variable(&word, span)));
        let counts = vec![
            count(self.scope.clone()),
            tk_call("word-count", vec![self.scope.clone()], span),
            flwor(vec![for_clause(&word, words)], having),
        ];
        Expr::new(ExprKind::Sequence(counts), span)
    }

    fn scores(&self, nodes: Expr, counts: Expr) -> Expr {
        let arguments = vec![nodes, self.query.clone(), counts];
        tk_call("bm25", arguments, self.query.span)
    }

    fn ranked(&self, context: ExprContext) -> Expr {
        let (span, counts) = (self.query.span, self.counts());
        let name = self
            .facts
            .new_variable("counts", self.facts.type_of(&counts));
        let hit = self.facts.new_node_variable(None);
        let key = OrderKey {
            value: self.scores(variable(&hit, span), variable(&name, span)),
            descending: true,
            empty_greatest: None,
            collation: None,
        };
        let hits = self.passing("matches", self.query.clone());
        let clauses = vec![for_clause(&hit, hits), Clause::OrderBy(vec![key])];
        let mut ranked = flwor(clauses, variable(&hit, span));
        if context.is_in_try {
            // The counts come first, and raise any error that the function would.
            let is_empty = Expr::call("empty", vec![variable(&name, span)], span);
            ranked = if_then_else(is_empty, Expr::empty(span), ranked);
        }
        flwor(vec![let_clause(&name, counts)], ranked)
    }
}
