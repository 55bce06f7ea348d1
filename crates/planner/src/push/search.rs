//! The parts of a ranked search are computed on the shards, from the word index: its counts, its
//! best hits and its facets.
//!
//! Counts add up over shards. A score depends only on the node and on those counts, so each shard's
//! best hits include its share of the best of all.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, OrderKey};

use super::Planner;
use super::sort::usage_of_output;
use crate::analysis::construct::variable;
use crate::analysis::contains;
use crate::analysis::contexts::ExprContext;
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::shapes::{as_first_rows, as_loop, as_tk_call};
use crate::analysis::variables::{is_variable, mentions, substitute};
use crate::logical::{Consumer, Scan, Stage};
use crate::operator::{Action, SearchArguments};
use crate::operator_builder::{NodeLoop, OperatorBuilder};
use crate::rule::Rule;

/// Whether a loop does nothing but sort its items by a score. Then it skips no error when it is
/// pushed down.
pub fn only_ranks(expr: &Expr) -> bool {
    let ExprKind::Flwor { clauses, result } = &expr.kind else {
        return false;
    };
    matches!(clauses.as_slice(), [Clause::For { variable, .. }, Clause::OrderBy(keys)]
        if is_variable(result, &variable.name)
            && matches!(as_tk_call(&keys[0].value), Some(("bm25", _))))
}

impl Planner<'_> {
    pub(super) fn search_part(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let (function @ ("search-counts" | "facet"), [nodes, text, options @ ..]) =
            as_tk_call(expr).filter(|_| self.facts.assumed.shards_are_current)?
        else {
            return None;
        };
        let mut builder = self.builder(context);
        let node_loop = builder.source(nodes)?;
        let text = builder.checked_argument(text)?;
        let (rule, action) = match (function, options.first()) {
            ("facet", _) => (Rule::PushFacet, Action::Facet { path: text }),
            (_, options) => {
                let options = options.map(|it| builder.checked_argument(it).ok_or(()));
                let options = options.transpose().ok()?;
                let search = SearchArguments { text, options };
                (Rule::PushSearchCounts, Action::SearchCounts(search))
            }
        };
        builder.fire(rule);
        Some(self.add_operator(builder.finish(node_loop, action), expr.clone(), context))
    }

    /// A slice of a ranking, where the shards can make the one item that is wanted of each hit. A
    /// `!` or a `for` may follow the slice.
    pub(super) fn items_of_best(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let (slice, mapping) = match &expr.kind {
            _ if context.is_in_try => return None,
            ExprKind::SimpleMap(slice, item) => (&**slice, Some((None, item))),
            ExprKind::Flwor { clauses, result } if let [clause] = clauses.as_slice() => {
                let (name, slice) = as_loop(clause, false)?;
                (slice, Some((Some(name), result)))
            }
            _ => (expr, None),
        };
        let (sorted, bounds) = as_first_rows(slice, self.facts)?;
        let is_ranked = |part: &Expr| matches!(as_tk_call(part), Some(("bm25", _)));
        let consumer = contains(sorted, is_ranked).then_some(Consumer {
            usage: context.usage,
            slice: None,
        })?;
        let (plan, mut builder, mut node_loop) = self.scan_of(sorted, consumer, context)?;
        let (Stage::Sort(keys), []) = (&plan.stages[0], plan.scan.non_nested.as_slice()) else {
            return None;
        };
        let (search, counts) = self.ranking((&mut builder, &mut node_loop), &plan.scan, keys)?;
        let (subject, body) = (&plan.scan.subject, plan.body()?);
        let item = match mapping {
            None => body,
            Some((_, item)) if !is_variable(&body, subject) || mentions(item, subject) => {
                return None;
            }
            Some((None, item)) => with_variable_as_focus(item, subject)?,
            Some((Some(name), item)) => {
                let mut item = Expr::clone(item);
                substitute(&mut item, name, &variable(subject, expr.span));
                item
            }
        };
        self.facts.type_of(&item).is_one.then_some(())?;
        let action = Action::Rank {
            search,
            counts,
            output: builder.output(&item, subject, usage_of_output(context))?,
            bounds: Some(builder.bounds(bounds)?),
            is_only_the_slice: true,
        };
        Some(self.add_operator(builder.finish(node_loop, action), expr.clone(), context))
    }

    /// For a loop over the nodes that match a search, from the best score down: the search, and the
    /// argument with its counts. The search is then no longer a test of the loop's source.
    pub(super) fn ranking(
        &self,
        (builder, node_loop): (&mut OperatorBuilder<'_>, &mut NodeLoop),
        scan: &Scan,
        keys: &[OrderKey],
    ) -> Option<(SearchArguments, usize)> {
        let ([key], true) = (keys, self.facts.assumed.shards_are_current) else {
            return None;
        };
        let value = scan.of_node(&key.value);
        let ("bm25", [node, text, counts, options @ ..]) = as_tk_call(&value)? else {
            return None;
        };
        if !key.descending || !is_variable(node, &scan.subject) {
            return None;
        }
        builder.attempt(|builder| {
            let counts = builder.independent_argument(counts, &scan.subject)?;
            let search = builder.take_search(node_loop, text, options.first())?;
            builder.fire(Rule::PushRank);
            Some((search, counts))
        })
    }
}
