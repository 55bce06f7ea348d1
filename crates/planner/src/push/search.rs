//! The parts of a ranked search are computed on the shards, from the word index: its counts, its
//! best hits and its facets.
//!
//! Counts add up over shards. A score depends only on the node and on those counts, so each shard's
//! best hits include its share of the best of all.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use super::Planner;
use super::sort::{LoopHead, as_first_rows, usage_of_output};
use crate::analysis::construct::variable;
use crate::analysis::contexts::ExprContext;
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::shapes::{as_loop, as_tk_call, is_tuple_wise};
use crate::analysis::variables::{is_variable, mentions, substitute};
use crate::operator::{Action, SearchArguments};
use crate::operator_builder::OperatorBuilder;
use crate::rule::Rule;

/// Whether a loop does nothing but sort its items by a score. Then it skips no error when it is
/// pushed down.
pub fn only_ranks(clauses: &[Clause], result: &Expr) -> bool {
    matches!(clauses, [Clause::For { variable, .. }, Clause::OrderBy(keys)]
        if is_variable(result, &variable.name)
            && matches!(as_tk_call(&keys[0].value), Some(("bm25", _))))
}

impl Planner<'_> {
    pub(super) fn search_part(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let (function @ ("search-counts" | "facet"), [nodes, text, options @ ..]) =
            as_tk_call(expr).filter(|_| self.facts.shards_are_current)?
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
        let mut builder = self.builder(context);
        let mut head = self.loop_head(&mut builder, sorted, context)?;
        head.later.iter().all(is_tuple_wise).then_some(())?;
        let (search, counts) = self.ranking(&mut builder, &mut head)?;
        let (subject, body) = (head.subject, head.body());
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
        Some(self.add_operator(
            builder.finish(head.node_loop, action),
            expr.clone(),
            context,
        ))
    }

    /// For a loop over the nodes that match a search, from the best score down: the search, and the
    /// argument with its counts. The search is then no longer a test of the loop's source.
    pub(super) fn ranking(
        &self,
        builder: &mut OperatorBuilder<'_>,
        head: &mut LoopHead<'_>,
    ) -> Option<(SearchArguments, usize)> {
        let Clause::OrderBy(keys) = head.clause else {
            return None;
        };
        let ([key], true) = (keys.as_slice(), self.facts.shards_are_current) else {
            return None;
        };
        let value = head.of_node(&key.value);
        let ("bm25", [node, text, counts, options @ ..]) = as_tk_call(&value)? else {
            return None;
        };
        if !key.descending || !matches!(&node.kind, ExprKind::Variable(it) if it == head.subject) {
            return None;
        }
        builder.attempt(|builder| {
            let counts = builder.independent_argument(counts, head.subject)?;
            let search = builder.take_search(&mut head.node_loop, text, options.first())?;
            builder.fire(Rule::PushRank);
            Some((search, counts))
        })
    }
}
