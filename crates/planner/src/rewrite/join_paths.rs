//! `for $a in P for $b in $a/Q`, with `$a` used no further, becomes one loop over `P/Q`. If no node
//! of `P` lies within another, and `Q` only goes down, the nodes of `Q` are distinct and come in
//! document order either way.
//!
//! With `where C` between them, the loop is over `for $a in P where C return $a/Q`. A path from
//! that loop would be sorted, and so would test every `$a` for a query that wants only the first.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use crate::analysis::construct::flwor;
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{DOWNWARD, as_loop, gives_non_nested_nodes, is_path_along};
use crate::analysis::variables::{clause_mentions, is_variable, mentions, substitute};
use crate::analysis::{contains, walk};

pub fn rewrite(expr: &mut Expr, context: ExprContext, _: &Facts) -> bool {
    let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
        return false;
    };
    let Some((name, outer)) = as_loop(&clauses[0], context.is_in_try) else {
        return false;
    };
    let second = 1 + clauses[1..]
        .iter()
        .take_while(|clause| matches!(clause, Clause::Where(_)))
        .count();
    let Some((_, inner)) = clauses
        .get(second)
        .and_then(|clause| as_loop(clause, context.is_in_try))
    else {
        return false;
    };
    let mut uses = 0;
    walk(inner, &mut |part| {
        uses += usize::from(is_variable(part, name))
    });
    // A filter on the whole path would count positions across all of the outer nodes.
    if !gives_non_nested_nodes(outer)
        || !is_path_along(inner, DOWNWARD, &|start| is_variable(start, name))
        || contains(
            inner,
            |part| matches!(&part.kind, ExprKind::Filter { base, .. } if mentions(base, name)),
        )
        || uses > 1
        || mentions(result, name)
        || clauses[second + 1..]
            .iter()
            .any(|clause| clause_mentions(clause, name))
    {
        return false;
    }
    let mut nodes = inner.clone();
    match second {
        1 => substitute(&mut nodes, name, outer),
        _ => nodes = flwor(clauses[..second].to_vec(), nodes),
    }
    clauses.drain(..second);
    if let Clause::For { source, .. } = &mut clauses[0] {
        *source = nodes;
    }
    true
}
