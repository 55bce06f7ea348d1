//! Path expressions as steps over sets of nodes.
//!
//! A step from a set gives the union of what it gives from each node. That is also what `/` does,
//! so steps, unions and predicates that ignore positions carry over as they are. A position counts
//! among the children of one node, which the index can tell from the set alone.

use tamarack_document::{Axis, Kind, QName};
use tamarack_filter::{self as api, SetOperation, step};
use tamarack_xquery::syntax::{Expr, ExprKind, KindTest, NameTest, NodeTest, SetOperator, Step};
use tamarack_xquery::value::Comparison;

use super::{OperatorBuilder, condition};
use crate::analysis::construct::filter;
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::shapes::{as_integer_literal, as_positions};
use crate::analysis::types::kind_of_step;
use crate::analysis::variables::is_variable;
use crate::operator::{Positions, axis_of, kind_after};
use crate::reason::Reason;
use crate::rule::Rule;

/// Steps, and the kind of the nodes that they start from.
#[derive(Clone, Default)]
pub struct Steps {
    pub start: Option<Kind>,
    pub steps: Vec<api::Step>,
    /// Whether the steps are inside a condition or a column.
    pub is_inner: bool,
}

impl Steps {
    pub fn kind(&self) -> Option<Kind> {
        kind_after(self.start, &self.steps)
    }

    pub fn into_path(self) -> api::Path {
        api::Path { steps: self.steps }
    }

    fn last_axis_step(&mut self) -> Option<&mut api::AxisStep> {
        match &mut self.steps.last_mut()?.kind {
            Some(step::Kind::Axis(step)) => Some(step),
            _ => None,
        }
    }

    pub fn push(&mut self, axis: Axis, test: api::NodeTest) {
        let step = api::AxisStep {
            axis: axis.name().to_owned(),
            test: Some(test),
            conditions: Vec::new(),
        };
        self.steps.push(api::Step {
            kind: Some(step::Kind::Axis(step)),
        });
    }

    /// Removes the step that `//` stands for, if it is the last.
    fn pop_any_depth(&mut self) -> Option<api::Step> {
        let last = self.last_axis_step()?;
        let is_bare = last.conditions.is_empty() && last.test == Some(api::NodeTest::default());
        (is_bare && axis_of(last) == Some(Axis::DescendantOrSelf)).then(|| self.steps.pop())?
    }

    /// The conditions on the nodes that the steps end at.
    pub fn conditions(&mut self) -> &mut Vec<api::Condition> {
        if self.last_axis_step().is_none() {
            self.push(Axis::Itself, api::NodeTest::default());
        }
        &mut self
            .last_axis_step()
            .expect("one has just been added")
            .conditions
    }
}

pub fn set_step(operation: SetOperation, operands: Vec<api::Path>) -> api::Step {
    let step = api::SetStep {
        operation: operation.into(),
        operands,
    };
    api::Step {
        kind: Some(step::Kind::Set(step)),
    }
}

pub fn test_of_kind(kind: Option<Kind>) -> api::NodeTest {
    api::NodeTest {
        kind: kind.map(|kind| kind as u32),
        ..api::NodeTest::default()
    }
}

fn node_test(step: &Step) -> Option<api::NodeTest> {
    let (namespace, local) = match &step.test {
        NodeTest::Name(NameTest::Name(name))
        | NodeTest::Kind(
            KindTest::Element {
                name: Some(name),
                type_name: None,
                ..
            }
            | KindTest::Attribute {
                name: Some(name),
                type_name: None,
            },
        ) => (Some(name.namespace()), Some(name.local())),
        NodeTest::Name(NameTest::Namespace(namespace)) => (Some(namespace.as_str()), None),
        NodeTest::Name(NameTest::Local(local))
        | NodeTest::Kind(KindTest::ProcessingInstruction(Some(local))) => {
            (None, Some(local.as_str()))
        }
        NodeTest::Kind(
            KindTest::Namespace
            | KindTest::Document(Some(_))
            | KindTest::Element {
                type_name: Some(_), ..
            }
            | KindTest::Attribute {
                type_name: Some(_), ..
            },
        ) => return None,
        _ => (None, None),
    };
    Some(api::NodeTest {
        namespace: namespace.map(str::to_owned),
        local: local.map(str::to_owned),
        ..test_of_kind(kind_of_step(step))
    })
}

fn fixed_position(positions: Positions<Expr>) -> Option<api::Position> {
    let bounds = match positions {
        Positions::FromEnd(later) => {
            return Some(api::Position {
                first: later + 1,
                last: later + 1,
                from_end: true,
            });
        }
        Positions::Bounded(bounds) => bounds,
    };
    let (mut first, mut last) = (1, u64::MAX);
    for (comparison, number) in bounds {
        let number = as_integer_literal(&number)?;
        match comparison {
            Comparison::Equal => (first, last) = (first.max(number), last.min(number)),
            Comparison::Less => last = last.min(number.saturating_sub(1)),
            Comparison::LessOrEqual => last = last.min(number),
            Comparison::Greater => first = first.max(number + 1),
            Comparison::GreaterOrEqual => first = first.max(number),
            Comparison::NotEqual => return None,
        }
    }
    Some(api::Position {
        first,
        last,
        from_end: false,
    })
}

impl OperatorBuilder<'_> {
    /// The steps from the subject to an expression's nodes.
    pub(super) fn relative_path(&mut self, expr: &Expr, subject: &QName) -> Option<Steps> {
        self.nested(expr, |builder| builder.steps_from(expr, subject))
    }

    fn steps_from(&mut self, expr: &Expr, subject: &QName) -> Option<Steps> {
        let mut steps = match (&expr.kind, expr.as_call()) {
            (ExprKind::Path(left, _) | ExprKind::Filter { base: left, .. }, _) => {
                self.steps_from(left, subject)?
            }
            (_, Some(("root", [node]))) if is_variable(node, subject) => {
                self.steps_from(node, subject)?
            }
            _ if is_variable(expr, subject)
                || matches!(expr.kind, ExprKind::Set(SetOperator::Union, ..)) =>
            {
                let start = self.kind_of_subject(subject);
                Steps {
                    start,
                    steps: Vec::new(),
                    is_inner: true,
                }
            }
            _ => return None,
        };
        match &expr.kind {
            ExprKind::Path(_, right) => self.append(&mut steps, right)?,
            ExprKind::Filter { predicate, .. } => {
                // Among the children of one node, a step and a filter give the same positions.
                let is_one_step = steps.steps.len() == 1;
                let axis = steps.last_axis_step().and_then(|step| axis_of(step));
                self.predicate(
                    &mut steps,
                    predicate,
                    axis.filter(|axis| is_one_step && *axis == Axis::Child),
                )?;
            }
            ExprKind::Set(_, left, right) => {
                let operands = [left, right]
                    .map(|operand| self.relative_path(operand, subject).map(Steps::into_path));
                steps.steps.push(set_step(
                    SetOperation::Union,
                    operands.into_iter().collect::<Option<_>>()?,
                ));
            }
            ExprKind::Call { .. } => {
                steps.push(Axis::AncestorOrSelf, test_of_kind(Some(Kind::Document)))
            }
            _ => {}
        }
        Some(steps)
    }

    /// Adds what stands to the right of a `/`.
    pub(super) fn append(&mut self, steps: &mut Steps, right: &Expr) -> Option<()> {
        let is_root = match right.as_call() {
            Some(("root", node)) => node.iter().all(|node| node.kind == ExprKind::ContextItem),
            _ => right.kind == ExprKind::Root,
        };
        match &right.kind {
            _ if is_root => steps.push(Axis::AncestorOrSelf, test_of_kind(Some(Kind::Document))),
            ExprKind::ContextItem => {}
            ExprKind::Step(step) => self.append_step(steps, step, right)?,
            ExprKind::Path(first, second) => {
                self.append(steps, first)?;
                self.append(steps, second)?;
            }
            ExprKind::Filter { base, predicate } => {
                self.append(steps, base)?;
                self.predicate(steps, predicate, None)?;
            }
            ExprKind::Set(SetOperator::Union, left, other) => {
                self.append_union(steps, &[left, other], right)?
            }
            ExprKind::Sequence(members) if !members.is_empty() => {
                self.append_union(steps, &members.iter().collect::<Vec<_>>(), right)?;
            }
            _ => return None,
        }
        Some(())
    }

    fn append_union(&mut self, steps: &mut Steps, members: &[&Expr], whole: &Expr) -> Option<()> {
        let any_depth = steps.pop_any_depth();
        let start = Steps {
            start: steps.kind(),
            steps: any_depth.into_iter().collect(),
            is_inner: steps.is_inner,
        };
        let operand = |member: &&Expr| {
            let mut operand = start.clone();
            self.nested(whole, |builder| builder.append(&mut operand, member))?;
            Some(operand.into_path())
        };
        let operands = members.iter().map(operand).collect::<Option<_>>()?;
        steps.steps.push(set_step(SetOperation::Union, operands));
        Some(())
    }

    fn append_step(&mut self, steps: &mut Steps, step: &Step, expr: &Expr) -> Option<()> {
        if matches!(step.axis, Axis::Following | Axis::Preceding)
            && !self.facts.assumed.shards_are_current
        {
            return self.planning.refuse(expr, Reason::Axis);
        }
        let Some(test) = node_test(step) else {
            return self.planning.refuse(expr, Reason::TypeTest);
        };
        match step.axis {
            Axis::Child if steps.pop_any_depth().is_some() => steps.push(Axis::Descendant, test),
            Axis::Attribute if steps.pop_any_depth().is_some() => {
                steps.push(Axis::DescendantOrSelf, test_of_kind(Some(Kind::Element)));
                steps.push(Axis::Attribute, test);
            }
            axis => steps.push(axis, test),
        }
        step.predicates
            .iter()
            .try_for_each(|predicate| self.predicate(steps, predicate, Some(step.axis)))
    }

    /// Adds a predicate. Positions count along the axis, if there is one.
    pub(super) fn predicate(
        &mut self,
        steps: &mut Steps,
        predicate: &Expr,
        axis: Option<Axis>,
    ) -> Option<()> {
        if let Some(position) = as_positions(predicate, self.facts).and_then(fixed_position) {
            let is_countable = match axis {
                Some(Axis::Child) => true,
                Some(Axis::Ancestor | Axis::AncestorOrSelf) => {
                    let is_nearest =
                        (position.first, position.last, position.from_end) == (1, 1, false);
                    is_nearest
                        && self.facts.assumed.shards_are_current
                        && !self.context.is_in_try
                        && !steps.conditions().iter().any(condition::is_position)
                }
                Some(
                    Axis::FollowingSibling
                    | Axis::PrecedingSibling
                    | Axis::Following
                    | Axis::Preceding,
                ) => !steps.is_inner && !position.from_end && steps.conditions().is_empty(),
                _ => false,
            };
            if is_countable {
                self.fire(Rule::PickPosition);
                self.note_index(
                    &filter(
                        Expr::new(ExprKind::ContextItem, predicate.span),
                        predicate.clone(),
                    ),
                    "paths",
                    true,
                );
                steps.conditions().push(condition::position(position));
                return Some(());
            }
        }
        if self.could_hide_error_from_try(predicate) {
            return self.planning.refuse(predicate, Reason::InTry);
        }
        let subject = self.facts.new_node_variable(steps.kind());
        let test = with_variable_as_focus(predicate, &subject)
            .filter(|test| self.facts.type_of(test).is_never_number());
        match test {
            Some(test) => self.add_conditions(steps, &test, &subject),
            None => self.planning.refuse(predicate, Reason::Position),
        }
    }
}
