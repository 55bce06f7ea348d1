//! Constructors of the expressions and clauses that the planner makes.

use tamarack_document::{Axis, QName};
use tamarack_xquery::syntax::namespaces::{TK, XS};
use tamarack_xquery::syntax::{
    Binding, Clause, Expr, ExprKind, ItemType, Literal, NodeTest, Occurrence, SequenceType, Span,
    Step,
};
use tamarack_xquery::value::{Arithmetic, Comparison};

use super::facts::Facts;
use super::types::{ItemClass, one};

pub fn variable(name: &QName, span: Span) -> Expr {
    Expr::new(ExprKind::Variable(name.clone()), span)
}

pub fn integer(number: usize, span: Span) -> Expr {
    Expr::new(
        ExprKind::Literal(Literal::Integer(number.to_string())),
        span,
    )
}

/// An expression of two operands, which spans both.
pub fn binary(
    make: impl FnOnce(Box<Expr>, Box<Expr>) -> ExprKind,
    left: Expr,
    right: Expr,
) -> Expr {
    let span = Span::new(
        left.span.start.min(right.span.start),
        left.span.end.max(right.span.end),
    );
    Expr::new(make(Box::new(left), Box::new(right)), span)
}

pub fn path(left: Expr, right: Expr) -> Expr {
    binary(ExprKind::Path, left, right)
}

pub fn filter(base: Expr, predicate: Expr) -> Expr {
    binary(
        |base, predicate| ExprKind::Filter { base, predicate },
        base,
        predicate,
    )
}

pub fn arithmetic(operator: Arithmetic, left: Expr, right: Expr) -> Expr {
    binary(
        |left, right| ExprKind::Arithmetic(operator, left, right),
        left,
        right,
    )
}

pub fn if_then_else(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    let span = otherwise.span;
    let (condition, then, otherwise) = (Box::new(condition), Box::new(then), Box::new(otherwise));
    Expr::new(
        ExprKind::If {
            condition,
            then,
            otherwise,
        },
        span,
    )
}

pub fn step(axis: Axis, test: NodeTest, span: Span) -> Expr {
    let predicates = Vec::new();
    Expr::new(
        ExprKind::Step(Step {
            axis,
            test,
            predicates,
        }),
        span,
    )
}

/// `position()` compared with a number.
pub fn positions_test((comparison, number): &(Comparison, Expr)) -> Expr {
    let compare = |left, right| ExprKind::GeneralComparison(*comparison, left, right);
    binary(
        compare,
        Expr::call("position", Vec::new(), number.span),
        number.clone(),
    )
}

pub fn deferred(value: Expr, is_set: bool) -> Expr {
    let (span, value) = (value.span, Box::new(value));
    Expr::new(ExprKind::Defer { value, is_set }, span)
}

pub fn forced(value: Expr) -> Expr {
    let span = value.span;
    Expr::new(ExprKind::Force(Box::new(value)), span)
}

/// `operand instance of xs:LOCAL`.
pub fn type_test(operand: Expr, local: &str) -> Expr {
    let (span, name) = (operand.span, QName::new("xs", XS, local));
    let wanted = SequenceType::Items(ItemType::Atomic(name), Occurrence::One);
    Expr::new(ExprKind::InstanceOf(Box::new(operand), wanted), span)
}

/// A call of one of the `tk:` functions.
pub fn tk_call(local: &str, arguments: Vec<Expr>, span: Span) -> Expr {
    let name = QName::new("tk", TK, local);
    Expr::new(ExprKind::Call { name, arguments }, span)
}

/// A `1` for each item.
pub fn one_per_item(expr: Expr) -> Expr {
    let one = integer(1, expr.span);
    binary(ExprKind::SimpleMap, expr, one)
}

pub fn for_clause(name: &QName, source: Expr) -> Clause {
    Clause::For {
        variable: Binding::untyped(name.clone()),
        allowing_empty: false,
        position: None,
        source,
    }
}

pub fn let_clause(name: &QName, value: Expr) -> Clause {
    let variable = Binding::untyped(name.clone());
    Clause::Let { variable, value }
}

pub fn lets(values: Vec<(QName, Expr)>) -> Vec<Clause> {
    let clauses = values
        .into_iter()
        .map(|(name, value)| let_clause(&name, value));
    clauses.collect()
}

/// A loop over arrays, with their first members in these variables.
pub fn members_of_each(rows: Expr, names: &[QName], facts: &Facts) -> Vec<Clause> {
    let (row, span) = (
        facts.new_variable("row", one(ItemClass::Unknown)),
        rows.span,
    );
    let member = |(number, name): (usize, &QName)| {
        let (base, key) = (
            Box::new(variable(&row, span)),
            Some(Box::new(integer(number, span))),
        );
        let_clause(name, Expr::new(ExprKind::Lookup { base, key }, span))
    };
    [for_clause(&row, rows)]
        .into_iter()
        .chain((1..).zip(names).map(member))
        .collect()
}

/// A FLWOR expression of any clauses: none at all, or some that start with a `where`.
pub fn flwor(mut clauses: Vec<Clause>, result: Expr) -> Expr {
    let mut span = result.span;
    let Some(first) = clauses.first() else {
        return result;
    };
    if let Clause::Where(condition) = first {
        let condition = condition.clone();
        return if_then_else(
            condition,
            flwor(clauses.split_off(1), result),
            Expr::empty(span),
        );
    }
    first.for_each_child(&mut |child| span.start = span.start.min(child.span.start));
    let result = Box::new(result);
    Expr::new(ExprKind::Flwor { clauses, result }, span)
}

pub fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::empty(expr.span))
}
