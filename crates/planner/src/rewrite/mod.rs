//! Rewrites that bring a path, its tests and what is done with its nodes into one expression.
//!
//! Each rule has a file, and says there why it keeps the answer. A `let` is evaluated when it is
//! first read, and never if it is not; several rules rest on that.

mod apply_function;
mod defer_sets;
mod expand_search;
mod expand_uri_collection;
mod expand_values;
mod float_let;
mod inline_function;
mod inline_variable;
mod join_paths;
mod merge_flwors;
mod name_collection;
mod name_context;
mod turn_if_into_where;

use tamarack_xquery::syntax::{Expr, Module};

use super::analysis::contexts::{ExprContext, child_contexts, root_context};
use super::analysis::facts::{Assumptions, Facts};
use super::analysis::shapes::reads_stored_nodes;
use super::analysis::variables::make_unique;
use super::analysis::{contains, is_small_enough, roots, roots_mut};
use super::fields::Fields;
use super::rule::Rule;

const MOST_ROUNDS: usize = 12;

/// Rewrites one expression in place, and says whether it did.
type Rewrite = fn(&mut Expr, ExprContext, &Facts) -> bool;

const REWRITES: [(Rule, Rewrite); 10] = [
    (Rule::ExpandUriCollection, expand_uri_collection::rewrite),
    (Rule::InlineFunction, inline_function::rewrite),
    (Rule::ApplyFunction, apply_function::rewrite),
    (Rule::InlineVariable, inline_variable::rewrite),
    (Rule::ExpandSearch, expand_search::rewrite),
    (Rule::ExpandValues, expand_values::rewrite),
    (Rule::TurnIfIntoWhere, turn_if_into_where::rewrite),
    (Rule::MergeFlwors, merge_flwors::rewrite),
    (Rule::FloatLet, float_let::rewrite),
    (Rule::JoinPaths, join_paths::rewrite),
];

/// The first rewrite. Returns whether the query reads stored documents, and so needs planning.
pub fn make_collection_explicit(module: &mut Module, fired: &mut Vec<Rule>) -> bool {
    fired.extend(name_context::rewrite(module).then_some(Rule::NameContext));
    fired.extend(name_collection::rewrite(module).then_some(Rule::NameCollection));
    roots(module)
        .any(|root| reads_stored_nodes(root) || contains(root, expand_uri_collection::is_call))
}

/// Applies the rules in rounds until none fires. Gives `None` if the query grows too large, or its
/// variables cannot be made unique.
pub fn rewrite(
    module: &mut Module,
    fields: Option<&Fields>,
    assumed: &Assumptions,
    fired: &mut Vec<Rule>,
) -> Option<()> {
    let facts_of = |module: &Module| Facts::assuming(module, assumed.clone());
    make_unique(module)?;
    let mut facts = facts_of(module);
    for _ in 0..MOST_ROUNDS {
        let before = fired.len();
        // First, while expressions are still as they were written.
        if fields.is_some_and(|fields| fields.rewrite(module, &facts)) {
            fired.push(Rule::UseField);
            facts = facts_of(module);
        }
        for (rule, rewrite) in REWRITES {
            let mut has_fired =
                rule == Rule::InlineVariable && inline_variable::rewrite_globals(module, &facts);
            for (expr, root) in roots_mut(module) {
                has_fired |= apply(rewrite, expr, root_context(root, &facts), &facts);
            }
            if has_fired {
                fired.push(rule);
                is_small_enough(module).then_some(())?;
                make_unique(module)?;
                facts = facts_of(module);
            }
        }
        if fired.len() == before {
            break;
        }
    }
    Some(())
}

/// The last rewrite. Searches of the sets that it finds are expanded as those of paths were.
pub fn defer_sets(module: &mut Module, assumed: &Assumptions, fired: &mut Vec<Rule>) -> Option<()> {
    let facts_of = |module: &Module| Facts::assuming(module, assumed.clone());
    if !assumed.shards_are_current || !defer_sets::rewrite(module, &facts_of(module)) {
        return Some(());
    }
    fired.push(Rule::DeferSets);
    let expansions = REWRITES
        .into_iter()
        .filter(|it| matches!(it.0, Rule::ExpandSearch | Rule::ExpandValues));
    for (rule, rewrite) in expansions {
        let facts = facts_of(module);
        for (expr, root) in roots_mut(module) {
            fired.extend(apply(rewrite, expr, root_context(root, &facts), &facts).then_some(rule));
        }
        is_small_enough(module).then_some(())?;
        make_unique(module)?;
    }
    Some(())
}

/// From the bottom up, so that what a rule has just made waits for the next round.
fn apply(rewrite: Rewrite, expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let mut contexts = child_contexts(expr, context.usage, facts).into_iter();
    let mut has_fired = false;
    expr.for_each_child_mut(&mut |child| {
        has_fired |= contexts
            .next()
            .is_some_and(|own| apply(rewrite, child, context.then(own), facts));
    });
    rewrite(expr, context, facts) || has_fired
}
