//! `tk:search`, `tk:score`, `tk:estimate` and `tk:hits` over stored nodes become filters, counts and
//! a sort:
//!
//! ```text
//! let $counts := tk:search-counts(SCOPE, $query)
//! for $hit in SCOPE[tk:matches(., $query)]
//! order by tk:bm25($hit, $query, $counts) descending
//! return $hit
//! ```
//!
//! The functions themselves count the same whole numbers by reading, and use the same formula.
//! `tk:hits` is a slice of that loop, a count and facets of its source, and `tk:page` of them all.
//! Options travel as the text that `tk:search-options` makes of them.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, OrderKey};
use tamarack_xquery::value::AtomicType;

use crate::analysis::construct::{
    filter, flwor, for_clause, if_then_else, let_clause, tk_call, variable,
};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{as_tk_call, starts_at_stored_nodes};
use crate::analysis::size;
use crate::analysis::types::{ItemClass, one};

/// A scope is copied four times, and may hold a search of its own.
const LARGEST_SCOPE: usize = 500;

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let span = expr.span;
    let (function, scope, string, options) = match as_tk_call(expr) {
        Some(("estimate", [items])) => {
            *expr = Expr::call("count", vec![items.clone()], span);
            return true;
        }
        Some((function @ ("search" | "estimate" | "hits"), [scope, string, options @ ..]))
        | Some((function @ "score", [_, string, scope, options @ ..])) => {
            (function, scope, string, options.first())
        }
        _ => return false,
    };
    let can_copy = |part: &Expr| facts.effects(part).is_repeatable() && size(part) <= LARGEST_SCOPE;
    let is_new = options.is_some() || function == "hits";
    if !starts_at_stored_nodes(scope)
        || !facts.type_of(scope).is_nodes()
        || !can_copy(scope)
        || (is_new && !facts.assumed.shards_are_current)
        // With an empty scope, an invalid search string would raise no error.
        || (function == "estimate" && context.is_in_try)
    {
        return false;
    }
    let mut search = Search {
        scope,
        query: string.clone(),
        options: None,
        lets: Vec::new(),
        facts,
    };
    // A sort by a score is recognized only if its key is a call, and no `let` stands around that.
    let is_inline = function == "score" && can_copy(string) && options.is_none_or(can_copy);
    if !is_inline {
        search.query = search.bind("query", string.clone());
    }
    let map = (function == "hits").then(|| {
        let none = Expr::new(ExprKind::Map(Vec::new()), span);
        search.bind("options", options.cloned().unwrap_or(none))
    });
    if let Some(options) = map.as_ref().or(options) {
        let is_page = map.is_some().then(|| Expr::call("true", Vec::new(), span));
        let arguments = [search.query.clone(), options.clone()]
            .into_iter()
            .chain(is_page);
        let text = tk_call("search-options", arguments.collect(), span);
        search.options = Some(if is_inline {
            text
        } else {
            search.bind("options", text)
        });
    }
    let expanded = match (function, as_tk_call(expr), map) {
        (_, _, Some(map)) => search.page(map),
        ("search", ..) => {
            let counts = search.bind("counts", search.counts());
            let ranked = search.ranked(counts.clone());
            // The counts come first, and raise any error that the function would.
            let is_empty = Expr::call("empty", vec![counts], span);
            match context.is_in_try {
                true => if_then_else(is_empty, Expr::empty(span), ranked),
                false => ranked,
            }
        }
        ("score", Some((_, [nodes, ..])), _) => search.scores(nodes.clone(), search.counts()),
        _ => count(search.passing("may-match", search.query.clone())),
    };
    *expr = flwor(search.lets, expanded);
    true
}

fn count(nodes: Expr) -> Expr {
    let span = nodes.span;
    Expr::call("count", vec![nodes], span)
}

struct Search<'rule> {
    scope: &'rule Expr,
    query: Expr,
    /// As text.
    options: Option<Expr>,
    lets: Vec<Clause>,
    facts: &'rule Facts,
}

impl Search<'_> {
    /// A new variable for a value.
    fn bind(&mut self, stem: &str, value: Expr) -> Expr {
        let (name, span) = (
            self.facts.new_variable(stem, self.facts.type_of(&value)),
            value.span,
        );
        self.lets.push(let_clause(&name, value));
        variable(&name, span)
    }

    fn call_with_options(&self, function: &str, mut arguments: Vec<Expr>) -> Expr {
        arguments.extend(self.options.clone());
        tk_call(function, arguments, self.query.span)
    }

    fn passing(&self, test: &str, string: Expr) -> Expr {
        let arguments = vec![Expr::new(ExprKind::ContextItem, string.span), string];
        filter(self.scope.clone(), self.call_with_options(test, arguments))
    }

    fn hits(&self) -> Expr {
        self.passing("matches", self.query.clone())
    }

    fn counts(&self) -> Expr {
        if self.facts.assumed.shards_are_current {
            let arguments = vec![self.scope.clone(), self.query.clone()];
            return self.call_with_options("search-counts", arguments);
        }
        // The same numbers, in the terms that release 0.1 knows.
        let span = self.query.span;
        let word = (self.facts).new_variable("word", one(ItemClass::Atomic(AtomicType::String)));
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
        self.call_with_options("bm25", vec![nodes, self.query.clone(), counts])
    }

    fn ranked(&self, counts: Expr) -> Expr {
        let (span, hit) = (self.query.span, self.facts.new_node_variable(None));
        let key = OrderKey {
            value: self.scores(variable(&hit, span), counts),
            descending: true,
            empty_greatest: None,
            collation: None,
        };
        let clauses = vec![for_clause(&hit, self.hits()), Clause::OrderBy(vec![key])];
        flwor(clauses, variable(&hit, span))
    }

    /// `map` has the options.
    fn page(&mut self, map: Expr) -> Expr {
        let (span, counts) = (self.query.span, self.bind("counts", self.counts()));
        let of_map = |function| tk_call(function, vec![map.clone()], span);
        let slice = vec![
            self.ranked(counts.clone()),
            of_map("page-start"),
            of_map("page-limit"),
        ];
        let path = (self.facts).new_variable("path", one(ItemClass::Atomic(AtomicType::String)));
        let values = tk_call("facet", vec![self.hits(), variable(&path, span)], span);
        let values = Expr::new(ExprKind::CurlyArray(values.into()), span);
        let facets = flwor(vec![for_clause(&path, of_map("facet-paths"))], values);
        let arguments = [
            Expr::call("subsequence", slice, span),
            self.query.clone(),
            map,
        ];
        let later = [counts, count(self.hits()), facets];
        let arguments = arguments
            .into_iter()
            .chain(self.options.clone())
            .chain(later);
        tk_call("page", arguments.collect(), span)
    }
}
