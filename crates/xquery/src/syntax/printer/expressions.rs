//! Operators, paths and primary expressions, and the parentheses between them.

use tamarack_document::{Axis, QName};

use super::Printer;
use crate::syntax::expr::{CastTarget, Expr, ExprKind, Literal, Step};
use crate::syntax::namespaces::TK;
use crate::syntax::operators::{BinaryOperator, Precedence};
use crate::syntax::types::{KindTest, NodeTest};
use crate::value::lexical::is_ncname;

fn precedence(expr: &Expr) -> Precedence {
    if let Some((operator, ..)) = BinaryOperator::of(&expr.kind) {
        return operator.spelling().1;
    }
    match &expr.kind {
        ExprKind::Sequence(members) if !members.is_empty() => Precedence::Comma,
        ExprKind::Flwor { .. }
        | ExprKind::Quantified { .. }
        | ExprKind::If { .. }
        | ExprKind::Switch { .. }
        | ExprKind::Typeswitch { .. }
        | ExprKind::Update(_)
        | ExprKind::CopyModify(_)
        | ExprKind::Try { .. } => Precedence::Control,
        ExprKind::ContainsText { .. } => Precedence::ContainsText,
        // Lower than in the grammar, since a type would take a following `*` or `+` as its
        // occurrence indicator.
        ExprKind::InstanceOf(..) | ExprKind::Treat(..) => Precedence::Range,
        ExprKind::Castable(..) => Precedence::Castable,
        ExprKind::Cast(..) => Precedence::Cast,
        ExprKind::Negate(_)
        | ExprKind::Plus(_)
        | ExprKind::Planned { .. }
        | ExprKind::Fallback { .. } => Precedence::Unary,
        ExprKind::Defer { value, .. } | ExprKind::Force(value) => precedence(value),
        ExprKind::SimpleMap(..) => Precedence::SimpleMap,
        ExprKind::Path(..) => Precedence::Path,
        ExprKind::Step(_) => Precedence::Step,
        _ => Precedence::Postfix,
    }
}

fn operators_in(plan: &Expr) -> Vec<usize> {
    let mut operators = Vec::new();
    if let ExprKind::Planned { operator, .. } = plan.kind {
        operators.push(operator);
    }
    plan.for_each_child(&mut |child| operators.extend(operators_in(child)));
    operators
}

impl Printer {
    /// Writes an expression where the grammar wants one of at least this precedence.
    pub(super) fn expr(&mut self, expr: &Expr, wanted: Precedence) {
        if precedence(expr) >= wanted {
            return self.bare(expr);
        }
        self.push("(");
        self.bare(expr);
        self.push(")");
    }

    pub(super) fn single(&mut self, expr: &Expr) {
        self.expr(expr, Precedence::Control);
    }

    pub(super) fn between(&mut self, open: &str, expr: &Expr, close: &str) {
        self.push(open);
        self.expr(expr, Precedence::Comma);
        self.push(close);
    }

    pub(super) fn enclosed(&mut self, expr: &Expr) {
        self.between("{ ", expr, " }");
    }

    pub(super) fn list(&mut self, open: &str, members: &[Expr], close: &str) {
        self.push(open);
        self.separated(members, ", ", Self::single);
        self.push(close);
    }

    fn bare(&mut self, expr: &Expr) {
        if let Some((operator, left, right)) = BinaryOperator::of(&expr.kind) {
            let (token, precedence) = operator.spelling();
            self.expr(
                left,
                if precedence.chains() {
                    precedence
                } else {
                    precedence.tighter()
                },
            );
            self.push(&format!(" {token} "));
            return self.expr(right, precedence.tighter());
        }
        match &expr.kind {
            ExprKind::Literal(Literal::String(text)) => self.string(text),
            ExprKind::Literal(
                Literal::Integer(digits) | Literal::Decimal(digits) | Literal::Double(digits),
            ) => self.push(digits),
            ExprKind::Variable(name) => self.variable(name),
            ExprKind::ContextItem => self.push("."),
            // A lone slash would take whatever follows it as a step.
            ExprKind::Root => self.push("(/)"),
            ExprKind::Placeholder => self.push("?"),
            ExprKind::Sequence(members) if members.is_empty() => self.push("()"),
            ExprKind::Sequence(members) => self.list("", members, ""),
            ExprKind::Negate(operand) => self.signed("-", operand),
            ExprKind::Plus(operand) => self.signed("+", operand),
            ExprKind::Path(left, right) => self.path(left, right),
            ExprKind::SimpleMap(left, right) => {
                self.expr(left, Precedence::SimpleMap);
                self.push(" ! ");
                self.expr(right, Precedence::Path);
            }
            ExprKind::Step(step) => self.step(step),
            ExprKind::Filter { base, predicate } => {
                self.expr(base, Precedence::Postfix);
                self.between("[", predicate, "]");
            }
            ExprKind::Call { name, arguments } => {
                self.function_name(name);
                self.list("(", arguments, ")");
            }
            ExprKind::DynamicCall {
                function,
                arguments,
            } => {
                self.expr(function, Precedence::Postfix);
                self.list("(", arguments, ")");
            }
            ExprKind::FunctionReference { name, arity } => {
                self.function_name(name);
                self.push(&format!("#{arity}"));
            }
            ExprKind::InlineFunction(function) => {
                self.function_keyword(function.updating);
                self.function(function);
            }
            ExprKind::Lookup { base, key } => self.lookup(base, key.as_deref()),
            ExprKind::Map(entries) => self.map(entries),
            ExprKind::SquareArray(members) => self.list("[", members, "]"),
            ExprKind::CurlyArray(content) => self.between("array { ", content, " }"),
            ExprKind::InstanceOf(operand, wanted) => {
                self.type_operand(operand, " instance of ");
                self.sequence_type(wanted);
            }
            ExprKind::Treat(operand, wanted) => {
                self.type_operand(operand, " treat as ");
                self.sequence_type(wanted);
            }
            ExprKind::Castable(operand, target) => self.cast(operand, " castable as ", target),
            ExprKind::Cast(operand, target) => self.cast(operand, " cast as ", target),
            ExprKind::ContainsText { source, selection } => {
                self.expr(source, Precedence::Concatenate);
                self.push(" contains text ");
                self.selection(selection);
            }
            ExprKind::TextScore { source, selection } => {
                self.push("(let score $score := ");
                self.expr(source, Precedence::Concatenate);
                self.push(" contains text ");
                self.selection(selection);
                self.push(" return $score)");
            }
            ExprKind::Planned {
                operator, fallback, ..
            } => self.planned(&[*operator], fallback),
            ExprKind::Fallback { plan, written } => self.planned(&operators_in(plan), written),
            ExprKind::Decline => self.bare(&Expr::call("error", Vec::new(), expr.span)),
            ExprKind::Defer { value, .. } | ExprKind::Force(value) => self.bare(value),
            other if precedence(expr) == Precedence::Control => self.control(other),
            other => self.constructor(other),
        }
    }

    /// A pragma names the operators that stand in for the expression.
    fn planned(&mut self, operators: &[usize], written: &Expr) {
        self.push("(# ");
        self.plain_name(&QName::new("tk", TK, "plan"));
        (operators.iter()).for_each(|operator| self.push(&format!(" {operator}")));
        self.push(" #) ");
        self.enclosed(written);
    }

    fn signed(&mut self, sign: &str, operand: &Expr) {
        self.push(sign);
        self.expr(operand, Precedence::Unary);
    }

    fn type_operand(&mut self, operand: &Expr, keywords: &str) {
        self.expr(operand, Precedence::Unary);
        self.push(keywords);
    }

    fn cast(&mut self, operand: &Expr, keywords: &str, target: &CastTarget) {
        self.type_operand(operand, keywords);
        self.element_name(&target.name);
        if target.allows_empty {
            self.push("?");
        }
    }

    fn path(&mut self, left: &Expr, right: &Expr) {
        let (left, slashes) = match &left.kind {
            ExprKind::Path(base, step) if step.is_descendant_or_self_step() => (&**base, "//"),
            _ => (left, "/"),
        };
        if left.kind != ExprKind::Root {
            self.expr(left, Precedence::Path);
        }
        self.push(slashes);
        self.expr(right, Precedence::Step);
    }

    fn step(&mut self, step: &Step) {
        match (step.axis, &step.test) {
            (Axis::Parent, NodeTest::Kind(KindTest::AnyNode)) => self.push(".."),
            (axis, test) => {
                let implies_another_axis = matches!(
                    test,
                    NodeTest::Kind(KindTest::Attribute { .. } | KindTest::Namespace)
                );
                if axis == Axis::Attribute {
                    self.push("@");
                } else if axis != Axis::Child || implies_another_axis {
                    self.push(axis.name());
                    self.push("::");
                }
                match test {
                    NodeTest::Name(test) => self.name_test(test, axis != Axis::Attribute),
                    NodeTest::Kind(test) => self.kind_test(test),
                }
            }
        }
        for predicate in &step.predicates {
            self.between("[", predicate, "]");
        }
    }

    fn lookup(&mut self, base: &Expr, key: Option<&Expr>) {
        self.expr(base, Precedence::Postfix);
        self.push("?");
        let Some(key) = key else {
            return self.push("*");
        };
        match &key.kind {
            ExprKind::Literal(Literal::Integer(digits)) => self.push(digits),
            ExprKind::Literal(Literal::String(name)) if is_ncname(name) => self.push(name),
            _ => self.between("(", key, ")"),
        }
    }

    fn map(&mut self, entries: &[(Expr, Expr)]) {
        self.push("map { ");
        self.separated(entries, ", ", |printer, (key, value)| {
            printer.single(key);
            printer.push(": ");
            printer.single(value);
        });
        self.push(" }");
    }
}
