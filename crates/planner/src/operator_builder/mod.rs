//! Building one operator: from expressions to a filter, a residual and their arguments.
//!
//! An [`OperatorBuilder`] works on a *subject*: a variable that stands for each node in turn.
//! Whatever does not depend on a subject becomes an argument. Any method may refuse, by giving
//! `None`, and the query then keeps the expression as it is.
//!
//! The files for paths, conditions and residuals call each other because the language is recursive:
//! a path has conditions, and conditions and residuals have paths.

mod comparison;
mod condition;
mod field;
mod field_call;
mod ids;
mod implied;
mod join;
mod node_loop;
mod orient;
mod path;
mod residual;
mod text;
mod uris;

use std::cell::{Cell, RefCell};

use tamarack_document::QName;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Span};

use super::analysis::contains;
use super::analysis::contexts::ExprContext;
use super::analysis::facts::Facts;
use super::analysis::focus::focus_use;
use super::analysis::variables::free_in;
use super::operator::{Action, Operator, OperatorSummary};
use super::reason::Reason;
use super::rule::Rule;
use crate::note::Note;
pub use node_loop::NodeLoop;

/// Each level takes five nested messages, and decoders stop at a hundred.
const MOST_NESTING: usize = 12;
/// A refused attempt is followed by a more general one, which nested tests could multiply.
const MOST_ATTEMPTS: usize = 200_000;

/// What all operator builders of a query share.
pub struct PlanningContext {
    pub facts: Facts,
    pub refusals: RefCell<Vec<(Span, Reason)>>,
    attempts: Cell<usize>,
}

impl PlanningContext {
    pub fn new(mut facts: Facts, shards_are_current: bool) -> PlanningContext {
        facts.shards_are_current = shards_are_current;
        PlanningContext {
            facts,
            refusals: RefCell::default(),
            attempts: Cell::new(0),
        }
    }

    pub fn refuse<T>(&self, expr: &Expr, reason: Reason) -> Option<T> {
        self.refusals.borrow_mut().push((expr.span, reason));
        None
    }
}

/// Collects the arguments, tests and outputs of one operator.
pub struct OperatorBuilder<'planning> {
    planning: &'planning PlanningContext,
    facts: &'planning Facts,
    context: ExprContext,
    arguments: Vec<Expr>,
    subjects: Vec<QName>,
    rules: Vec<Rule>,
    /// How each test is decided, and whether that reads no node whose value is indexed.
    tests: Vec<(Note, bool)>,
    outputs: Vec<Expr>,
    join: Option<join::JoinCandidate>,
    /// How many of the arguments the filter uses, once an output has been added.
    filter_arguments: Option<usize>,
    /// How many tests have been added that could raise an error.
    fallible_tests: usize,
    nesting: usize,
}

/// An operator with the expressions of its arguments.
pub struct BuiltOperator {
    pub operator: Operator,
    pub arguments: Vec<Expr>,
    pub rules: Vec<Rule>,
}

impl<'planning> OperatorBuilder<'planning> {
    pub fn new(
        planning: &'planning PlanningContext,
        context: ExprContext,
    ) -> OperatorBuilder<'planning> {
        OperatorBuilder {
            planning,
            facts: &planning.facts,
            context,
            arguments: Vec::new(),
            subjects: Vec::new(),
            rules: Vec::new(),
            tests: Vec::new(),
            outputs: Vec::new(),
            join: None,
            filter_arguments: None,
            fallible_tests: 0,
            nesting: 0,
        }
    }

    /// Records for `explain` that a rule has fired.
    pub fn fire(&mut self, rule: Rule) {
        self.rules.push(rule);
    }

    pub fn argument(&mut self, expr: Expr) -> usize {
        self.arguments.push(expr);
        self.arguments.len() - 1
    }

    /// As [`Self::argument`], unless the expression cannot be evaluated in advance.
    pub fn checked_argument(&mut self, expr: &Expr) -> Option<usize> {
        (self.can_be_argument(expr)).then(|| self.argument(expr.clone()))
    }

    /// As [`Self::checked_argument`], for an expression in which a subject is in scope.
    pub fn independent_argument(&mut self, expr: &Expr, subject: &QName) -> Option<usize> {
        self.with_subject(subject, |builder| builder.checked_argument(expr))
    }

    /// Whether the expression has one value for all nodes.
    fn is_independent(&self, expr: &Expr) -> bool {
        !free_in(expr)
            .into_iter()
            .any(|name| self.subjects.contains(name))
    }

    /// Whether the expression can be evaluated in advance, even if the query would never have
    /// reached it.
    fn can_be_argument(&self, expr: &Expr) -> bool {
        let effects = self.facts.effects(expr);
        self.is_independent(expr) && !effects.has_effect && !effects.raises
    }

    /// Whether giving the expression a subject for its focus could hide an error from a `try`. A
    /// `let` that reads the focus is evaluated at once, but one that reads a variable is not.
    fn could_hide_error_from_try(&self, expr: &Expr) -> bool {
        let is_eager = |clause: &Clause| matches!(clause, Clause::Let { value, .. } if focus_use(value).is_any());
        let has_eager_let = |part: &Expr| match &part.kind {
            ExprKind::Flwor { clauses, .. } => clauses.iter().any(is_eager),
            _ => false,
        };
        self.context.is_in_try && contains(expr, has_eager_let)
    }

    /// Runs `build`, and rolls its changes back if it refuses.
    pub fn attempt<T>(&mut self, build: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.planning.attempts.update(|attempts| attempts + 1);
        if self.planning.attempts.get() > MOST_ATTEMPTS {
            return None;
        }
        let lengths = [
            self.arguments.len(),
            self.rules.len(),
            self.tests.len(),
            self.outputs.len(),
        ];
        let (had_join, fallible_tests) = (self.join.is_some(), self.fallible_tests);
        let built = build(self);
        if built.is_none() {
            self.arguments.truncate(lengths[0]);
            self.rules.truncate(lengths[1]);
            self.tests.truncate(lengths[2]);
            self.outputs.truncate(lengths[3]);
            self.join = self.join.take().filter(|_| had_join);
            self.fallible_tests = fallible_tests;
        }
        built
    }

    /// As [`Self::attempt`], for a part that nests the shard request one level deeper.
    fn nested<T>(&mut self, expr: &Expr, build: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        if self.nesting >= MOST_NESTING {
            return self.planning.refuse(expr, Reason::TooComplex);
        }
        self.nesting += 1;
        let built = self.attempt(build);
        self.nesting -= 1;
        built
    }

    pub fn finish(mut self, node_loop: NodeLoop, action: Action) -> BuiltOperator {
        let join = self.finish_join(&node_loop.source, &action);
        self.rules.push(Rule::SelectNodes);
        let span = node_loop
            .body
            .as_ref()
            .map_or(node_loop.nodes.span, |body| body.expr.span);
        let operator = Operator {
            source: node_loop.source,
            action,
            join,
            span,
            constructs: self
                .outputs
                .iter()
                .any(|output| self.facts.effects(output).constructs),
            is_result: false,
            may_skip_errors: !self.context.is_in_try,
            summary: OperatorSummary {
                nodes: node_loop.nodes,
                is_exact: self.tests.iter().all(|(_, is_exact)| *is_exact),
                tests: self.tests.into_iter().map(|(note, _)| note).collect(),
                outputs: self.outputs,
                is_batched: false,
            },
        };
        BuiltOperator {
            operator,
            arguments: self.arguments,
            rules: self.rules,
        }
    }
}
