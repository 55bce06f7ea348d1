//! The notes that `explain` prints for tests that no operator has taken.

use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Namespaces, Span};

use crate::note::Note;
use crate::reason::Reason;

/// Explains the tests of a planned tree that no operator has taken.
pub struct UnindexedTests<'planner> {
    /// What operator builders refused, and where in the query's text.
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
            ExprKind::Fallback { plan, .. } => return self.visit(plan),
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
        // A residual that looks other nodes up needs no note: its lookups are operators of their
        // own.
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
