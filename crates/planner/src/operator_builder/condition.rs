//! Tests of a node as conditions of a filter.
//!
//! Every condition is exact: where an index is unsure of a node, the shard evaluates the test's own
//! expression. So conditions can be negated and nested freely. A test that no index decides is
//! evaluated for every node, from the indexed values if they suffice.

use tamarack_document::{Axis, Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind, UriKind, condition, step};
use tamarack_xquery::syntax::{Binding, Expr, ExprKind, Quantifier};
use tamarack_xquery::value::Comparison;

use super::path::Steps;
use super::{MOST_NESTING, OperatorBuilder};
use crate::analysis::construct::{binary, integer, take};
use crate::analysis::contexts::Usage;
use crate::analysis::shapes::{as_tk_call, conjuncts};
use crate::analysis::types::ItemClass;
use crate::analysis::variables::{free_in, is_variable};
use crate::note::Note;
use crate::operator::axis_of;
use crate::reason::Reason;
use crate::rule::Rule;

fn condition_of(kind: condition::Kind) -> Condition {
    Condition { kind: Some(kind) }
}

pub fn all(conditions: Vec<Condition>) -> Condition {
    condition_of(condition::Kind::All(api::Conditions { conditions }))
}

pub fn any(conditions: Vec<Condition>) -> Condition {
    condition_of(condition::Kind::Any(api::Conditions { conditions }))
}

pub fn not(condition: Condition) -> Condition {
    condition_of(condition::Kind::None(api::Conditions {
        conditions: vec![condition],
    }))
}

pub fn test(expression: api::Expression, lookup: Option<api::Lookup>) -> Condition {
    condition_of(condition::Kind::Test(api::Test {
        expression: Some(expression),
        lookup,
    }))
}

pub fn position(position: api::Position) -> Condition {
    condition_of(condition::Kind::Position(position))
}

pub fn exists(steps: Steps) -> Condition {
    condition_of(condition::Kind::Exists(steps.into_path()))
}

/// True if the condition holds of any of the nodes that the steps reach.
pub fn exists_where(mut steps: Steps, condition: Condition) -> Condition {
    if steps.steps.is_empty() {
        return condition;
    }
    steps.conditions().push(condition);
    exists(steps)
}

/// A condition's cost class, which also estimates its selectivity. Cheaper ones come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cost {
    Lookup,
    /// A scan of a list of nodes or values.
    Scan,
    /// A lookup that leaves some nodes to read.
    Phrase,
    Evaluation,
}

/// Whether it asks nothing of a node but its name.
fn is_same_for_a_path(expression: &api::Expression) -> bool {
    let is_own_name = |it: &api::Column| {
        it.names_only && it.up == 0 && it.path.as_ref().is_none_or(|it| it.steps.is_empty())
    };
    !expression.reads_node && expression.columns.iter().all(is_own_name)
}

fn is_constant(condition: &Condition) -> bool {
    matches!(&condition.kind, Some(condition::Kind::Test(api::Test { expression: Some(it), lookup: None })) if !it.reads_node && it.columns.is_empty())
}

pub fn cost(condition: &Condition) -> Cost {
    let greatest = |conditions: &api::Conditions| {
        conditions
            .conditions
            .iter()
            .map(cost)
            .max()
            .unwrap_or(Cost::Scan)
    };
    match &condition.kind {
        // The rest is evaluated only for the odd values of an argument.
        Some(condition::Kind::All(parts)) if parts.conditions.first().is_some_and(is_constant) => {
            Cost::Lookup
        }
        Some(condition::Kind::All(parts) | condition::Kind::Any(parts)) => greatest(parts),
        Some(condition::Kind::None(parts)) => greatest(parts).max(Cost::Scan),
        Some(condition::Kind::Exists(path)) => cost_of_path(path).unwrap_or(Cost::Scan),
        Some(condition::Kind::Test(test)) => match test.lookup.map(|lookup| lookup.kind()) {
            Some(
                LookupKind::Equal
                | LookupKind::StartsWith
                | LookupKind::IsToken
                | LookupKind::ContainsWords
                | LookupKind::MayMatchSearch,
            ) => Cost::Lookup,
            Some(
                LookupKind::ContainsText
                | LookupKind::MatchesSearch
                | LookupKind::Contains
                | LookupKind::MayContain
                | LookupKind::MayMatchPattern
                | LookupKind::MayMatchWhole,
            ) => Cost::Phrase,
            Some(_) => Cost::Scan,
            None if test.expression.as_ref().is_some_and(is_same_for_a_path) => Cost::Lookup,
            None => Cost::Evaluation,
        },
        Some(condition::Kind::Position(_)) | None => Cost::Scan,
    }
}

/// The highest cost among a path's conditions, if it has any.
pub fn cost_of_path(path: &api::Path) -> Option<Cost> {
    let of_step = |step: &api::Step| match step.kind.as_ref()? {
        step::Kind::Axis(step) => step.conditions.iter().map(cost).max(),
        step::Kind::Set(set) => set
            .operands
            .iter()
            .map(|path| cost_of_path(path).unwrap_or(Cost::Scan))
            .max(),
    };
    path.steps.iter().filter_map(of_step).max()
}

/// The cost of each condition that stands directly in a step.
pub fn cost_of_steps(steps: &[api::Step]) -> impl Iterator<Item = Cost> {
    steps.iter().flat_map(|step| match &step.kind {
        Some(step::Kind::Axis(step)) => step.conditions.iter().map(cost).collect(),
        Some(step::Kind::Set(set)) => set.operands.iter().filter_map(cost_of_path).collect(),
        None => Vec::new(),
    })
}

/// Lookups go ahead of slower conditions, but not of a position. The new order may skip an error. If
/// it raises one instead, the operator's fallback decides.
fn insert_by_cost(conditions: &mut Vec<Condition>, condition: Condition) {
    let own = cost(&condition);
    let stays_ahead = |other: &Condition| is_position(other) || cost(other) <= own;
    let place = conditions
        .iter()
        .rposition(stays_ahead)
        .map_or(0, |last| last + 1);
    conditions.insert(place, condition);
}

/// Continues a path. Conditions that the new steps begin with join those of its last step.
pub fn append_steps(steps: &mut Vec<api::Step>, mut more: &[api::Step]) {
    if let (
        Some(api::Step {
            kind: Some(step::Kind::Axis(last)),
        }),
        [
            api::Step {
                kind: Some(step::Kind::Axis(first)),
            },
            rest @ ..,
        ],
    ) = (steps.last_mut(), more)
        && axis_of(first) == Some(Axis::Itself)
        && first.test == Some(api::NodeTest::default())
    {
        (first.conditions.iter()).for_each(|it| insert_by_cost(&mut last.conditions, it.clone()));
        more = rest;
    }
    steps.extend_from_slice(more);
}

pub fn is_position(condition: &Condition) -> bool {
    matches!(condition.kind, Some(condition::Kind::Position(_)))
}

impl OperatorBuilder<'_> {
    pub(super) fn kind_of_subject(&self, subject: &QName) -> Option<Kind> {
        match self.facts.variable(subject)?.value.class {
            ItemClass::Node(kind) => kind,
            _ => None,
        }
    }

    pub(super) fn with_subject<T>(
        &mut self,
        subject: &QName,
        build: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        self.subjects.push(subject.clone());
        let built = build(self);
        self.subjects.pop();
        built
    }

    /// The test as the user would write it, without the planner's variables.
    fn as_written(&self, test: &Expr) -> String {
        fn strip(expr: &mut Expr, subject: &QName) {
            match &mut expr.kind {
                ExprKind::Path(left, right) if is_variable(left, subject) => *expr = take(right),
                ExprKind::Variable(name) if name == subject => expr.kind = ExprKind::ContextItem,
                _ => expr.for_each_child_mut(&mut |child| strip(child, subject)),
            }
        }
        let mut test = test.clone();
        self.subjects
            .iter()
            .filter(|subject| subject.prefix() == "tk")
            .for_each(|subject| strip(&mut test, subject));
        test.to_string_under(&self.facts.namespaces)
    }

    /// Notes for `explain` which index decides a test.
    pub(super) fn note_index(&mut self, test: &Expr, index: &str, is_exact: bool) {
        let note = Note {
            expression: self.as_written(test),
            index: index.to_owned(),
            ..Note::default()
        };
        self.built.tests.push_back_mut((note, is_exact));
    }

    /// Keeps, of the nodes that the steps end at, those that pass a test.
    pub(super) fn add_conditions(
        &mut self,
        steps: &mut Steps,
        test: &Expr,
        subject: &QName,
    ) -> Option<()> {
        self.with_subject(subject, |builder| {
            for conjunct in conjuncts(test) {
                let first_argument = builder.built.arguments.len();
                let condition = builder.condition(conjunct, subject)?;
                if !steps.is_inner && builder.nesting == 0 {
                    builder.consider_join(conjunct, subject, &condition, first_argument);
                }
                match builder.context.is_in_try {
                    true => steps.conditions().push(condition),
                    false => insert_by_cost(steps.conditions(), condition),
                }
            }
            Some(())
        })
    }

    /// The condition that holds for the nodes for which the test's effective boolean value is true.
    pub(super) fn condition(&mut self, test: &Expr, subject: &QName) -> Option<Condition> {
        let indexed = match self.is_independent(test) {
            true => None,
            false => self.nested(test, |builder| builder.indexed_condition(test, subject)),
        };
        let own = indexed.or_else(|| {
            self.evaluated_condition(test, subject, self.reason_to_read(test, subject))
        })?;
        // Its path is the test's own, of which `explain` has been told already.
        let may_nest = self.nesting + 1 < MOST_NESTING;
        let implied = |it: &mut Self| it.nested(test, |it| it.implied_by(test, subject));
        Some(match may_nest.then(|| self.unnoted(implied)).flatten() {
            Some(implied) => all(vec![implied, own]),
            None => own,
        })
    }

    fn reason_to_read(&self, test: &Expr, subject: &QName) -> Reason {
        let could_be_field = |key: &Expr| {
            let free = free_in(key);
            !free.is_empty()
                && free.iter().all(|name| *name == subject)
                && self.facts.effects(key).can_run_on_shard()
        };
        match self.orient(test, subject) {
            Some(oriented) if could_be_field(oriented.key) => Reason::NeedsField,
            _ => Reason::NeedsNode,
        }
    }

    fn conditions(&mut self, tests: &[&Expr], subject: &QName) -> Option<Vec<Condition>> {
        tests
            .iter()
            .map(|test| self.condition(test, subject))
            .collect()
    }

    fn indexed_condition(&mut self, test: &Expr, subject: &QName) -> Option<Condition> {
        match (&test.kind, test.as_call()) {
            (ExprKind::And(..), _) => Some(all(self.conditions(&conjuncts(test), subject)?)),
            (ExprKind::Or(..), _) => Some(any(self.conditions(&alternatives(test), subject)?)),
            (_, Some(("not", [inner]))) => self.condition(inner, subject).map(not),
            (_, Some(("boolean", [inner]))) => self.condition(inner, subject),
            (_, Some(("exists", [nodes]))) => self.existence(nodes, subject),
            (_, Some(("empty", [nodes]))) => self.existence(nodes, subject).map(not),
            (_, Some(("starts-with", [text, part]))) => {
                self.substring(test, LookupKind::StartsWith, text, part, subject)
            }
            (_, Some(("contains", [text, part]))) => {
                self.substring(test, LookupKind::Contains, text, part, subject)
            }
            (ExprKind::GeneralComparison(..) | ExprKind::ValueComparison(..), _) => {
                self.comparison(test, subject)
            }
            (ExprKind::ContainsText { source, selection }, _) => {
                self.contains_text(source, selection, subject)
            }
            (ExprKind::Call { .. }, None) if as_tk_call(test).is_some() => {
                self.search_test(test, subject)
            }
            (
                ExprKind::Quantified {
                    quantifier,
                    bindings,
                    condition,
                },
                _,
            ) => self.quantified(*quantifier, bindings, condition, subject),
            (
                ExprKind::If {
                    condition,
                    then,
                    otherwise,
                },
                _,
            ) => {
                let chooser = self.condition(condition, subject)?;
                let then = all(vec![chooser.clone(), self.condition(then, subject)?]);
                Some(any(vec![
                    then,
                    all(vec![not(chooser), self.condition(otherwise, subject)?]),
                ]))
            }
            (ExprKind::Castable(..), _) => self.castable(test, subject),
            (ExprKind::Switch { .. }, _) => self.switch(test, subject),
            _ => (self.attempt(|it| it.language_test(test, subject)))
                .or_else(|| self.existence(test, subject)),
        }
    }

    /// Where the branch is the same for all nodes, an argument gives its number.
    fn switch(&mut self, test: &Expr, subject: &QName) -> Option<Condition> {
        let mut chooser = test.clone();
        let ExprKind::Switch { cases, default, .. } = &mut chooser.kind else {
            return None;
        };
        let results = cases
            .iter_mut()
            .map(|case| &mut case.result)
            .chain([&mut **default]);
        let numbered = results
            .enumerate()
            .map(|(number, it)| std::mem::replace(it, integer(number, test.span)));
        let branches: Vec<_> = numbered.collect();
        self.can_be_argument(&chooser).then_some(())?;
        let branch = |(number, branch): (usize, &Expr)| {
            let equals = |left, right| ExprKind::GeneralComparison(Comparison::Equal, left, right);
            let is_taken = binary(equals, chooser.clone(), integer(number, test.span));
            Some(all(vec![
                self.condition(&is_taken, subject)?,
                self.condition(branch, subject)?,
            ]))
        };
        branches
            .iter()
            .enumerate()
            .map(branch)
            .collect::<Option<_>>()
            .map(any)
    }

    fn existence(&mut self, nodes: &Expr, subject: &QName) -> Option<Condition> {
        let Some(steps) = self.relative_path(nodes, subject) else {
            return self.existence_by_id(nodes, subject);
        };
        self.note_index(nodes, "paths", true);
        Some(exists(steps))
    }

    fn existence_by_id(&mut self, nodes: &Expr, subject: &QName) -> Option<Condition> {
        if !self.facts.type_of(nodes).is_nodes() {
            return None;
        }
        let candidates = self.id_candidates(nodes, subject)?;
        let recheck =
            self.unnoted(|it| it.evaluated_condition(nodes, subject, Reason::NeedsNode))?;
        Some(all(vec![candidates, recheck]))
    }

    pub(super) fn quantified(
        &mut self,
        quantifier: Quantifier,
        bindings: &[(Binding, Expr)],
        test: &Expr,
        subject: &QName,
    ) -> Option<Condition> {
        let Some(((variable, nodes), later)) = bindings.split_first() else {
            return self.condition(test, subject);
        };
        if variable.declared_type.is_some() && self.context.is_in_try {
            return None;
        }
        let steps = self.relative_path(nodes, subject)?;
        let name = &variable.name;
        let inner = self.with_subject(name, |builder| {
            builder.nested(test, |builder| {
                builder.quantified(quantifier, later, test, name)
            })
        })?;
        Some(match quantifier {
            Quantifier::Some => exists_where(steps, inner),
            Quantifier::Every => not(exists_where(steps, not(inner))),
        })
    }

    /// A condition that the shard decides by evaluating the test. `reason` is reported if that
    /// reads nodes.
    pub(super) fn evaluated_condition(
        &mut self,
        test: &Expr,
        subject: &QName,
        reason: Reason,
    ) -> Option<Condition> {
        let expression = self.expression(test, subject, Usage::Boolean)?;
        self.built.fallible_tests += 1;
        if expression.reads_node {
            self.fire(Rule::TestNodes);
            self.built
                .tests
                .push_back_mut((reason.note(self.as_written(test)), false));
        } else if !expression.columns.is_empty() {
            self.fire(Rule::TestValues);
            let mut with_values = (expression.columns.iter())
                .filter(|column| !(column.count_only || column.names_only))
                .peekable();
            let index = if with_values.peek().is_none() {
                "paths"
            } else if with_values.all(|column| column.uri() != UriKind::Unspecified) {
                "URIs, tested one by one"
            } else {
                "values, tested one by one"
            };
            self.note_index(test, index, true);
        }
        Some(self::test(expression, None))
    }
}

fn alternatives(mut test: &Expr) -> Vec<&Expr> {
    let mut found = Vec::new();
    while let ExprKind::Or(left, right) = &test.kind {
        found.push(&**right);
        test = left;
    }
    found.push(test);
    found.reverse();
    found
}
