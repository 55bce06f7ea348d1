//! Score variables. Each becomes a `let` clause whose value searches again, and gives a number from
//! 0 to 1 in place of a boolean.
//!
//! `and` takes the least of its operands' scores, and `or` the greatest. An item of a path has the
//! least score of the searches in the predicates that select it and its ancestors.

use tamarack_document::{Axis, QName};

use crate::error::{Code, Result};
use crate::syntax::expr::{Binding, Clause, Expr, ExprKind, Literal, Step};
use crate::syntax::namespaces::TK;
use crate::syntax::types::NodeTest;

/// A score repeats parts of its expression and nests them deeper, and so do the scores within it.
const LARGEST_SCORED: usize = 2000;
const DEEPEST_SCORED: usize = 60;

pub(super) fn check_size(scored: &Expr) -> Result<()> {
    let (mut waiting, mut size) = (vec![(scored, 1)], 0);
    while let Some((expr, depth)) = waiting.pop() {
        size += 1;
        if size > LARGEST_SCORED || depth > DEEPEST_SCORED {
            let error = Code::XPDY0130.error("this expression is too large to be scored");
            return Err(error.at(scored.span.range()));
        }
        expr.for_each_child(&mut |child| waiting.push((child, depth + 1)));
    }
    Ok(())
}

fn number(text: &str, like: &Expr) -> Expr {
    Expr::new(
        ExprKind::Literal(Literal::Double(text.to_owned())),
        like.span,
    )
}

fn extreme(function: &str, scores: Vec<Expr>, like: &Expr) -> Expr {
    match <[Expr; 1]>::try_from(scores) {
        Ok([only]) => only,
        Err(scores) => {
            let scores = Expr::new(ExprKind::Sequence(scores), like.span);
            Expr::call(function, vec![scores], like.span)
        }
    }
}

fn mapped(items: Expr, score: Expr) -> Expr {
    let span = items.span;
    Expr::new(ExprKind::SimpleMap(items.into(), score.into()), span)
}

/// The score of a test, if it searches text.
fn score_of_test(test: &Expr) -> Option<Expr> {
    let of_both = |function, operands: [&Expr; 2]| {
        let scores: Vec<_> = operands.into_iter().filter_map(score_of_test).collect();
        (!scores.is_empty()).then(|| extreme(function, scores, test))
    };
    match &test.kind {
        ExprKind::ContainsText { source, selection } => {
            let (source, selection) = (source.clone(), selection.clone());
            Some(Expr::new(
                ExprKind::TextScore { source, selection },
                test.span,
            ))
        }
        ExprKind::And(left, right) => of_both("min", [left, right]),
        ExprKind::Or(left, right) => of_both("max", [left, right]),
        _ => score_of_item(test).map(|score| greatest(test.clone(), score)),
    }
}

/// The score of an item of an expression, as the context item, if a search selects it.
fn score_of_item(items: &Expr) -> Option<Expr> {
    let scores: Vec<_> = match &items.kind {
        ExprKind::Step(step) => step.predicates.iter().filter_map(score_of_test).collect(),
        ExprKind::Filter { base, predicate } => {
            let own = score_of_test(predicate);
            score_of_item(base).into_iter().chain(own).collect()
        }
        ExprKind::Path(left, right) => {
            let is_one_down = matches!(&right.kind, ExprKind::Step(step)
                if matches!(step.axis, Axis::Child | Axis::Attribute));
            let parent = ExprKind::Step(Step {
                axis: Axis::Parent,
                test: NodeTest::ANY_NODE,
                predicates: Vec::new(),
            });
            let inherited = is_one_down.then(|| score_of_item(left)).flatten();
            let inherited = inherited.map(|it| mapped(Expr::new(parent, left.span), it));
            inherited.into_iter().chain(score_of_item(right)).collect()
        }
        _ => Vec::new(),
    };
    (!scores.is_empty()).then(|| extreme("min", scores, items))
}

fn greatest(items: Expr, score: Expr) -> Expr {
    let like = Expr::empty(items.span);
    extreme(
        "max",
        vec![number("0e0", &like), mapped(items, score)],
        &like,
    )
}

fn let_clause(variable: Binding, value: Expr) -> Clause {
    Clause::Let { variable, value }
}

/// `let score $name := value`.
pub(super) fn score_of_value(name: QName, value: &Expr) -> Clause {
    let is_search = matches!(value.kind, ExprKind::ContainsText { .. });
    let score = score_of_test(value).map(|score| match is_search {
        true => score,
        // An operand that is no search has no score, but may make the whole false.
        false => {
            let has_items = Expr::call("boolean", vec![value.clone()], value.span);
            let is_test = matches!(value.kind, ExprKind::And(..));
            let holds = Expr::call("number", vec![has_items], value.span);
            extreme(
                "min",
                [score]
                    .into_iter()
                    .chain(is_test.then_some(holds))
                    .collect(),
                value,
            )
        }
    });
    let_clause(
        Binding::untyped(name),
        score.unwrap_or_else(|| number("0e0", value)),
    )
}

fn mentions(expr: &Expr, name: &QName) -> bool {
    let mut is_found = matches!(&expr.kind, ExprKind::Variable(own) if own == name);
    expr.for_each_child(&mut |child| is_found = is_found || mentions(child, name));
    is_found
}

/// A `for` clause with the score variable `name`.
pub(super) fn score_of_each(name: QName, mut clause: Clause) -> Vec<Clause> {
    let Clause::For {
        variable,
        position,
        source,
        ..
    } = &mut clause
    else {
        return vec![clause];
    };
    let (span, mut renamed) = (source.span, Vec::new());
    let read = |name: &QName| Expr::new(ExprKind::Variable(name.clone()), span);
    // The searches must still see the variables that this clause hides.
    for (own, local) in [
        (Some(&mut variable.name), "item"),
        (position.as_mut(), "position"),
    ] {
        if let Some(own) = own.filter(|own| mentions(source, own)) {
            let hidden = std::mem::replace(own, QName::new("tk", TK, &format!("scored-{local}")));
            renamed.push(let_clause(Binding::untyped(hidden), read(own)));
        }
    }
    let score = match score_of_item(source) {
        Some(score) => greatest(read(&variable.name), score),
        None => number("0e0", source),
    };
    let score = let_clause(Binding::untyped(name), score);
    [clause, score].into_iter().chain(renamed).collect()
}
