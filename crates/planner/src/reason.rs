//! Why a part of a query uses no index, and what would let it.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Namespaces, Span};

use super::push::is_decline_test;
use crate::note::Note;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Axis,
    TypeTest,
    Position,
    ReadsDocuments,
    Effect,
    OuterNodes,
    OuterItems,
    Function,
    FunctionItems,
    Namespaces,
    InTry,
    GroupedNodes,
    TooComplex,
    NoSource,
    /// For a test that the shards decide by reading.
    NeedsNode,
    /// The same, where it compares a value that depends on the node alone.
    NeedsField,
    TextOptions,
}

impl Reason {
    fn reason_and_remedy(self) -> (&'static str, &'static str) {
        match self {
            Reason::Axis => (
                "the following and preceding axes are not indexed",
                "use sibling, ancestor and descendant steps if they say the same",
            ),
            Reason::TypeTest => (
                "this kind test is not indexed",
                "test for a name, or for a plain kind such as element()",
            ),
            Reason::Position => (
                "it may depend on a position that the indexes cannot count",
                "if it is a test, put it in boolean(); else use a whole number, or put the path in parentheses",
            ),
            Reason::ReadsDocuments => (
                "it reads other documents for each node, which a shard cannot",
                "bind what does not depend on the node to a variable first",
            ),
            Reason::Effect => ("it calls a function that must run on the coordinator", ""),
            Reason::OuterNodes => (
                "it refers to a node from outside the path",
                "compare values, as in string($node), rather than the node itself",
            ),
            Reason::OuterItems => (
                "it uses a variable that may hold nodes, maps or functions",
                "declare an atomic type for the variable, or use only its value",
            ),
            Reason::Function => (
                "it calls a declared function that uses global variables, the clock or other documents",
                "pass what the function needs as arguments",
            ),
            Reason::FunctionItems => (
                "it may give maps, arrays or functions, which shards do not send",
                "return nodes or atomic values, and build the rest from them",
            ),
            Reason::Namespaces => (
                "it depends on a declared base URI, or on the xmlns of a constructor around it",
                "declare the namespaces in the prolog",
            ),
            Reason::InTry => (
                "a try expression must see every error that reading would raise",
                "move the path out of the try expression",
            ),
            Reason::GroupedNodes => (
                "the grouped nodes themselves are used",
                "use them only in count, sum, avg, min, max or distinct-values",
            ),
            Reason::TooComplex => (
                "it is too large or too deeply nested to plan",
                "split it up",
            ),
            Reason::NoSource => (
                "its items are not known to be those of a path from collection() or doc()",
                "write the test on the path itself",
            ),
            Reason::NeedsNode => (
                "it needs more of a node than the values of paths below it",
                "add a test of a value or a word, so that fewer nodes are read",
            ),
            Reason::NeedsField => (
                Reason::NeedsNode.reason_and_remedy().0,
                "declare a field that computes the value, or add a test of a value or a word",
            ),
            Reason::TextOptions => (
                "no word of it can be looked up: each depends on the node, is a stop word, or is stemmed with its case",
                "add a plain word with ftand, so that fewer nodes are read",
            ),
        }
    }

    pub fn note(self, expression: String) -> Note {
        let (reason, remedy) = self.reason_and_remedy();
        Note {
            expression,
            index: String::new(),
            reason: reason.to_owned(),
            remedy: remedy.to_owned(),
        }
    }
}

pub fn too_large() -> Note {
    Reason::TooComplex.note("the query".to_owned())
}

/// Explains the tests of a planned tree that no operator has taken.
pub struct UnindexedTests<'planner> {
    /// What drafts refused, and where in the query's text.
    pub refusals: &'planner [(Span, Reason)],
    pub namespaces: &'planner Namespaces,
    pub notes: Vec<Note>,
}

impl UnindexedTests<'_> {
    pub fn visit(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Planned { arguments, .. } => {
                return arguments.iter().for_each(|argument| self.visit(argument));
            }
            // The other branch is in effect a fallback.
            ExprKind::If {
                condition,
                otherwise,
                ..
            } if is_decline_test(condition) => return self.visit(otherwise),
            ExprKind::Step(step) => {
                if matches!(
                    self.reason_within(expr),
                    Some(Reason::Axis | Reason::TypeTest)
                ) {
                    self.note(expr, None);
                } else {
                    step.predicates
                        .iter()
                        .for_each(|test| self.note(test, Some(Reason::NoSource)));
                }
            }
            ExprKind::Filter { predicate, .. }
                if matches!(predicate.kind, ExprKind::Literal(_)) => {}
            ExprKind::Filter { base, predicate } => {
                let is_sliced = matches!(base.kind, ExprKind::Flwor { .. });
                self.note(predicate, (!is_sliced).then_some(Reason::NoSource));
            }
            ExprKind::Flwor { clauses, result } => {
                for clause in clauses {
                    match clause {
                        Clause::Where(test) => self.note(test, Some(Reason::NoSource)),
                        Clause::GroupBy(_) | Clause::OrderBy(_) => {
                            clause.for_each_child(&mut |key| self.note(key, None));
                        }
                        _ => {}
                    }
                }
                self.note(result, None);
            }
            _ => {}
        }
        expr.for_each_child(&mut |child| self.visit(child));
    }

    fn reason_within(&self, expr: &Expr) -> Option<Reason> {
        let is_within = |span: &Span| {
            span.end > 0 && expr.span.start <= span.start && span.end <= expr.span.end
        };
        self.refusals
            .iter()
            .find(|(span, _)| is_within(span))
            .map(|(_, reason)| *reason)
    }

    fn note(&mut self, expr: &Expr, default: Option<Reason>) {
        // A residual that looks other nodes up is no fault: its lookups are steps of their own.
        let reason = self
            .reason_within(expr)
            .filter(|reason| default.is_some() || *reason != Reason::ReadsDocuments);
        if let Some(reason) = reason.or(default) {
            let note = reason.note(expr.to_string_under(self.namespaces));
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
    }
}
