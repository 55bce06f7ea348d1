//! Recognizing the forms of expression that the planner works with.

use tamarack_document::{Axis, QName};
use tamarack_xquery::functions::Aggregate;
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Literal};
use tamarack_xquery::value::{Arithmetic, Comparison};

use super::construct::{arithmetic, integer};
use super::contains;
use super::contexts::ExprContext;
use super::facts::Facts;
use super::focus::focus_use;
use super::types::ItemClass;
use crate::operator::{PositionBound, Positions};

/// As [`Expr::as_call`], for the `tk:` functions.
pub fn as_tk_call(expr: &Expr) -> Option<(&str, &[Expr])> {
    match &expr.kind {
        ExprKind::Call { name, arguments }
            if name.namespace() == TK && !arguments.iter().any(Expr::is_placeholder) =>
        {
            Some((name.local(), arguments))
        }
        _ => None,
    }
}

pub fn aggregate_named(name: &str) -> Option<Aggregate> {
    Some(match name {
        "sum" => Aggregate::Sum,
        "avg" => Aggregate::Average,
        "min" => Aggregate::Minimum,
        "max" => Aggregate::Maximum,
        "distinct-values" => Aggregate::DistinctValues,
        _ => return None,
    })
}

pub fn is_empty(expr: &Expr) -> bool {
    matches!(&expr.kind, ExprKind::Sequence(members) if members.is_empty())
}

/// The variable and source of a `for` that does nothing but take each item. A declared type is only
/// a check, which may be left out where errors may be skipped.
pub fn as_loop(clause: &Clause, is_in_try: bool) -> Option<(&QName, &Expr)> {
    match clause {
        Clause::For {
            variable,
            allowing_empty: false,
            position: None,
            source,
        } if !is_in_try || variable.declared_type.is_none() => Some((&variable.name, source)),
        _ => None,
    }
}

/// Whether the clause treats each tuple by itself.
pub fn is_tuple_wise(clause: &Clause) -> bool {
    !matches!(
        clause,
        Clause::GroupBy(_) | Clause::OrderBy(_) | Clause::Count(_)
    )
}

pub fn conjuncts(expr: &Expr) -> Vec<&Expr> {
    let mut found = Vec::new();
    let mut waiting = vec![expr];
    while let Some(expr) = waiting.pop() {
        match &expr.kind {
            ExprKind::And(left, right) => waiting.extend([&**right, &**left]),
            _ => found.push(expr),
        }
    }
    found
}

fn is_collection_or_doc(expr: &Expr) -> bool {
    matches!(expr.as_call(), Some(("collection" | "doc", _)))
}

/// A collection, a document, or a deferred set.
fn is_stored_nodes(expr: &Expr) -> bool {
    is_collection_or_doc(expr) || matches!(expr.kind, ExprKind::Force(_))
}

pub fn reads_stored_nodes(expr: &Expr) -> bool {
    contains(expr, is_stored_nodes)
}

/// The first input of a chain of paths, filters and loops.
pub fn leftmost(expr: &Expr) -> &Expr {
    match (&expr.kind, expr.as_call()) {
        (ExprKind::Path(left, _) | ExprKind::SimpleMap(left, _) | ExprKind::Set(_, left, _), _)
        | (ExprKind::Filter { base: left, .. }, _) => leftmost(left),
        (ExprKind::Flwor { clauses, result }, _) => {
            match clauses
                .iter()
                .find(|clause| !matches!(clause, Clause::Let { .. }))
            {
                Some(Clause::For { source, .. }) => leftmost(source),
                Some(_) => expr,
                None => leftmost(result),
            }
        }
        (_, Some(("subsequence" | "head" | "tail" | "data" | "unordered", [first, ..]))) => {
            leftmost(first)
        }
        _ => expr,
    }
}

pub fn starts_at_stored_nodes(expr: &Expr) -> bool {
    is_stored_nodes(leftmost(expr))
}

/// Whether all steps of a path from `is_start` are on these axes.
pub fn is_path_along(expr: &Expr, axes: &[Axis], is_start: &impl Fn(&Expr) -> bool) -> bool {
    match &expr.kind {
        ExprKind::Path(left, right) => {
            matches!(&right.kind, ExprKind::Step(step) if axes.contains(&step.axis))
                && is_path_along(left, axes, is_start)
        }
        ExprKind::Filter { base, .. } => is_path_along(base, axes, is_start),
        _ => is_start(expr),
    }
}

pub const SINGLE_LEVEL: &[Axis] = &[Axis::Child, Axis::Attribute, Axis::Itself];
pub const DOWNWARD: &[Axis] = &[
    Axis::Child,
    Axis::Attribute,
    Axis::Itself,
    Axis::Descendant,
    Axis::DescendantOrSelf,
];

/// Whether the expression gives stored nodes in document order, none an ancestor of another.
pub fn gives_non_nested_nodes(expr: &Expr) -> bool {
    is_path_along(expr, SINGLE_LEVEL, &is_collection_or_doc)
}

pub fn as_integer_literal(expr: &Expr) -> Option<u64> {
    match &expr.kind {
        ExprKind::Literal(Literal::Integer(digits)) => digits.parse::<u32>().ok().map(u64::from),
        _ => None,
    }
}

fn as_double(expr: &Expr) -> Expr {
    let one = Expr::new(
        ExprKind::Literal(Literal::Double("1e0".to_owned())),
        expr.span,
    );
    if as_integer_literal(expr).is_some() {
        return expr.clone();
    }
    arithmetic(Arithmetic::Multiply, expr.clone(), one)
}

/// The positions that a predicate picks, if it tests nothing else.
pub fn as_positions(predicate: &Expr, facts: &Facts) -> Option<Positions<Expr>> {
    let is_last = |expr: &Expr| matches!(expr.as_call(), Some(("last", [])));
    match &predicate.kind {
        _ if is_last(predicate) => Some(Positions::FromEnd(0)),
        ExprKind::Arithmetic(Arithmetic::Subtract, left, right) if is_last(left) => {
            as_integer_literal(right).map(Positions::FromEnd)
        }
        _ if !focus_use(predicate).is_any() => {
            let number = facts.type_of(predicate);
            let is_number = matches!(number.class, ItemClass::Atomic(kind) if kind.is_numeric())
                && number.is_one;
            is_number.then(|| Positions::Bounded(vec![(Comparison::Equal, predicate.clone())]))
        }
        _ => {
            let bounds = conjuncts(predicate)
                .into_iter()
                .map(|test| bounds_of(test, facts));
            Some(Positions::Bounded(
                bounds.collect::<Option<Vec<_>>>()?.concat(),
            ))
        }
    }
}

fn bounds_of(test: &Expr, facts: &Facts) -> Option<Vec<PositionBound<Expr>>> {
    let (ExprKind::GeneralComparison(comparison, left, right)
    | ExprKind::ValueComparison(comparison, left, right)) = &test.kind
    else {
        return None;
    };
    let is_position = |expr: &Expr| matches!(expr.as_call(), Some(("position", [])));
    let (comparison, number) = match (is_position(left), is_position(right)) {
        (true, false) => (*comparison, &**right),
        (false, true) => (comparison.flipped(), &**left),
        _ => return None,
    };
    let is_general = matches!(test.kind, ExprKind::GeneralComparison(..));
    match (comparison, &number.kind) {
        _ if focus_use(number).is_any() => None,
        (Comparison::NotEqual, _) => None,
        (Comparison::Equal, ExprKind::Range(first, last)) if is_general => {
            let is_whole = |end: &Expr| facts.type_of(end).is_integer();
            (is_whole(first) && is_whole(last)).then(|| {
                vec![
                    (Comparison::GreaterOrEqual, (**first).clone()),
                    (Comparison::LessOrEqual, (**last).clone()),
                ]
            })
        }
        (Comparison::Equal, _) if !facts.type_of(number).is_one => None,
        _ if is_general => Some(vec![(comparison, as_double(number))]),
        _ => Some(vec![(comparison, number.clone())]),
    }
}

/// The sequence of which an expression picks some positions, and those positions.
pub fn as_slice<'tree>(expr: &'tree Expr, facts: &Facts) -> Option<(&'tree Expr, Positions<Expr>)> {
    if let ExprKind::Filter { base, predicate } = &expr.kind {
        return Some((base, as_positions(predicate, facts)?));
    }
    let rounded = |number: &Expr| Expr::call("round", vec![as_double(number)], number.span);
    let (base, bounds) = match expr.as_call()? {
        ("head", [base]) => (base, vec![(Comparison::Equal, integer(1, expr.span))]),
        ("tail", [base]) => (base, vec![(Comparison::Greater, integer(1, expr.span))]),
        ("subsequence", [base, start, length @ ..]) => {
            let end = length
                .iter()
                .map(|length| arithmetic(Arithmetic::Add, rounded(start), rounded(length)));
            let end = end.map(|end| (Comparison::Less, end));
            (
                base,
                [(Comparison::GreaterOrEqual, rounded(start))]
                    .into_iter()
                    .chain(end)
                    .collect(),
            )
        }
        _ => return None,
    };
    Some((base, Positions::Bounded(bounds)))
}

pub fn has_end(bounds: &[PositionBound<Expr>]) -> bool {
    (bounds.iter()).any(|(comparison, _)| {
        !matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual)
    })
}

/// For a slice that has an end: the sequence, and the bounds.
pub fn as_first_rows<'tree>(
    expr: &'tree Expr,
    facts: &Facts,
) -> Option<(&'tree Expr, Vec<PositionBound<Expr>>)> {
    match as_slice(expr, facts)? {
        (base, Positions::Bounded(bounds)) if has_end(&bounds) => Some((base, bounds)),
        _ => None,
    }
}

/// For each of the first children, whether a filter could take the expression in if it saw what that
/// child is: a path that is continued or looped over, or a function that is applied.
pub fn narrowed_children(expr: &Expr, context: ExprContext, facts: &Facts) -> Vec<bool> {
    match (&expr.kind, expr.as_call().or(as_tk_call(expr))) {
        // Taking one position after another from a path would select all of it each time.
        _ if as_slice(expr, facts).is_some() => vec![!context.repeats],
        (ExprKind::Filter { predicate, .. }, _) => vec![facts.type_of(predicate).is_never_number()],
        (
            ExprKind::Path(..)
            | ExprKind::SimpleMap(..)
            | ExprKind::Quantified { .. }
            | ExprKind::DynamicCall { .. },
            _,
        ) => vec![true],
        (ExprKind::Set(..), _) => vec![true, true],
        (ExprKind::Flwor { clauses, .. }, _) => {
            let mut sources = Vec::new();
            for clause in clauses {
                clause.for_each_child(&mut |_| sources.push(matches!(clause, Clause::For { .. })));
            }
            sources
        }
        (
            _,
            Some((
                "search" | "estimate" | "values" | "word-count" | "hits" | "search-counts"
                | "facet",
                _,
            )),
        ) => vec![true],
        (_, Some(("filter" | "for-each", _))) => vec![true, true],
        (_, Some(("sort", _))) => vec![true, false, true],
        (_, Some(("score" | "fold-left" | "fold-right", _))) => vec![false, false, true],
        _ => Vec::new(),
    }
}
