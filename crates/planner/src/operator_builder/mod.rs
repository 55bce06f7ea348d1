//! Building one operator: from expressions to a filter, a residual and their arguments.
//!
//! An [`OperatorBuilder`] works on a *subject*: a variable that stands for each node in turn.
//! Whatever does not depend on a subject becomes an argument. Any method may refuse, by giving
//! `None`, and the query then keeps the expression as it is.
//!
//! The files for paths, conditions and residuals call each other because the language is recursive:
//! a path has conditions, and conditions and residuals have paths.

mod casts;
mod comparison;
mod condition;
mod field;
mod field_call;
mod ids;
mod implied;
mod join;
mod names;
mod node_loop;
mod orient;
mod path;
mod projection;
mod residual;
mod text;
mod uris;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rpds::Vector;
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
pub use condition::{Cost, append_steps, cost_of_steps};
pub use node_loop::NodeLoop;
pub use projection::Projection;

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
    pub fn new(facts: Facts) -> PlanningContext {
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
    subjects: Vec<QName>,
    nesting: usize,
    stands_for_a_map: bool,
    built: Parts,
}

/// What has been built so far. Its lists are persistent, so an attempt can work on a copy.
#[derive(Clone, Default)]
struct Parts {
    arguments: Vector<Expr>,
    rules: Vector<Rule>,
    /// How each test is decided, and whether that reads no node whose value is indexed.
    tests: Vector<(Note, bool)>,
    outputs: Vector<Expr>,
    join: Option<Rc<join::JoinCandidate>>,
    /// How many of the arguments the filter uses, once an output has been added.
    filter_arguments: Option<usize>,
    /// How many tests have been added that could raise an error.
    fallible_tests: usize,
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
            subjects: Vec::new(),
            nesting: 0,
            stands_for_a_map: false,
            built: Parts::default(),
        }
    }

    /// Records for `explain` that a rule has fired.
    pub fn fire(&mut self, rule: Rule) {
        self.built.rules.push_back_mut(rule);
    }

    pub fn argument(&mut self, expr: Expr) -> usize {
        self.built.arguments.push_back_mut(expr);
        self.built.arguments.len() - 1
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

    /// Runs `build`, and keeps what it has added only if it does not refuse.
    pub fn attempt<T>(&mut self, build: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.planning.attempts.update(|attempts| attempts + 1);
        if self.planning.attempts.get() > MOST_ATTEMPTS {
            return None;
        }
        let before = self.built.clone();
        let built = build(self);
        if built.is_none() {
            self.built = before;
        }
        built
    }

    /// As [`Self::attempt`], for tests that `explain` need not be told of.
    fn unnoted<T>(&mut self, build: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let noted = self.built.tests.clone();
        let built = self.attempt(build);
        self.built.tests = noted;
        built
    }

    pub fn stand_for_a_map(&mut self, stands_for_a_map: bool) {
        self.stands_for_a_map = stands_for_a_map;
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
        self.fire(Rule::SelectNodes);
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
                .built
                .outputs
                .iter()
                .any(|output| self.facts.effects(output).constructs),
            is_result: false,
            stands_for_a_map: self.stands_for_a_map,
            may_skip_errors: !self.context.is_in_try,
            summary: OperatorSummary {
                nodes: node_loop.nodes,
                is_exact: self.built.tests.iter().all(|(_, is_exact)| *is_exact),
                tests: self
                    .built
                    .tests
                    .iter()
                    .map(|(note, _)| note.clone())
                    .collect(),
                outputs: self.built.outputs.iter().cloned().collect(),
                is_batched: false,
            },
        };
        BuiltOperator {
            operator,
            arguments: self.built.arguments.iter().cloned().collect(),
            rules: self.built.rules.iter().copied().collect(),
        }
    }
}
