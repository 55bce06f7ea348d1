//! Recognizing an expression as a loop over a set of stored nodes.

use tamarack_document::{Kind, QName};
use tamarack_filter::{self as api, SetOperation};
use tamarack_xquery::syntax::{Binding, Clause, Expr, ExprKind, Quantifier, SetOperator};
use tamarack_xquery::value::Arithmetic;

use super::OperatorBuilder;
use super::condition::{Cost, cost};
use super::path::{Steps, set_step};
use crate::analysis::construct::{
    arithmetic, binary, filter, flwor, for_clause, integer, path, positions_test, variable,
};
use crate::analysis::focus::{focus_use, with_variable_as_focus};
use crate::analysis::shapes::{as_loop, as_slice, conjuncts, is_tuple_wise};
use crate::analysis::variables::{bound_by_clause, free_in, is_variable, mentions};
use crate::operator::{NodeSource, PositionBound, Positions, Start, is_downward};
use crate::rule::Rule;

/// `for $subject in nodes return body`, or with no body, the nodes themselves.
pub struct NodeLoop {
    pub source: NodeSource,
    /// The source as XQuery, without its prefilters.
    pub nodes: Expr,
    pub body: Option<Body>,
}

pub struct Body {
    pub subject: QName,
    pub expr: Expr,
}

impl OperatorBuilder<'_> {
    /// An expression that gives stored nodes in document order, each once.
    pub fn source(&mut self, expr: &Expr) -> Option<NodeLoop> {
        self.attempt(|builder| {
            builder
                .node_loop(expr)
                .filter(|node_loop| node_loop.body.is_none())
        })
    }

    pub fn node_loop(&mut self, expr: &Expr) -> Option<NodeLoop> {
        let start = match (&expr.kind, expr.as_call()) {
            (_, Some(("collection", []))) => Start::Collection(None),
            (_, Some(("collection", [name]))) => Start::Collection(Some(self.name(name)?)),
            (_, Some(("doc", [uri]))) => Start::Document(self.name(uri)?),
            (ExprKind::Force(set), _) => Start::Set(self.set_argument(set)?),
            (_, Some(("unordered", [inner]))) => return self.node_loop(inner),
            (_, Some(("data", [inner]))) => {
                let atomized = Expr::call("data", Vec::new(), expr.span);
                return self
                    .node_loop(inner)
                    .and_then(|inner| self.mapped(inner, &atomized));
            }
            (ExprKind::Path(left, right), _) => return self.path(expr, left, right),
            (ExprKind::SimpleMap(left, right), _) => {
                return self
                    .node_loop(left)
                    .and_then(|left| self.mapped(left, right));
            }
            (ExprKind::Set(operator, left, right), _) => {
                return self.set(expr, *operator, left, right);
            }
            (ExprKind::Flwor { clauses, result }, _) => return self.flwor(clauses, result),
            _ => match (as_slice(expr, self.facts), &expr.kind) {
                (Some((base, positions)), _) => return self.slice(expr, base, positions),
                (None, ExprKind::Filter { base, predicate }) => {
                    let mut node_loop = self.source(base)?;
                    self.extend(&mut node_loop.source, |builder, steps| {
                        builder.predicate(steps, predicate, None)
                    })?;
                    return Some(NodeLoop {
                        nodes: expr.clone(),
                        ..node_loop
                    });
                }
                _ => return None,
            },
        };
        Some(NodeLoop {
            source: NodeSource::new(start),
            nodes: expr.clone(),
            body: None,
        })
    }

    /// The argument that names a collection or a document. Equal names are one argument.
    fn name(&mut self, name: &Expr) -> Option<usize> {
        if self.facts.has_base_uri || !self.can_be_argument(name) {
            return None;
        }
        let known = self
            .built
            .arguments
            .iter()
            .position(|argument| argument == name);
        let known = known.filter(|_| !self.facts.varies(name));
        Some(known.unwrap_or_else(|| self.argument(name.clone())))
    }

    /// A set that raises an error makes the operator decline.
    fn set_argument(&mut self, set: &Expr) -> Option<usize> {
        if !self.is_independent(set) || self.facts.effects(set).has_effect {
            return None;
        }
        let known = self
            .built
            .arguments
            .iter()
            .position(|argument| argument == set);
        let known = known.filter(|_| matches!(set.kind, ExprKind::Variable(_)));
        Some(known.unwrap_or_else(|| self.argument(set.clone())))
    }

    /// Changes the source's steps, unless `change` refuses.
    fn extend(
        &mut self,
        source: &mut NodeSource,
        change: impl FnOnce(&mut Self, &mut Steps) -> Option<()>,
    ) -> Option<()> {
        let start = NodeSource::new(source.start.clone()).kind();
        let mut steps = Steps {
            start,
            steps: source.steps.clone(),
            is_inner: false,
        };
        self.attempt(|builder| change(builder, &mut steps))?;
        source.steps = steps.steps;
        Some(())
    }

    fn path(&mut self, whole: &Expr, left: &Expr, right: &Expr) -> Option<NodeLoop> {
        let mut node_loop = self.node_loop(left)?;
        if node_loop.body.is_none()
            && self
                .extend(&mut node_loop.source, |builder, steps| {
                    builder.append(steps, right)
                })
                .is_some()
        {
            return Some(NodeLoop {
                nodes: whole.clone(),
                ..node_loop
            });
        }
        if node_loop.body.is_none() && self.is_id_step(right) {
            if node_loop.source.kind() != Some(Kind::Document) {
                let root = Expr::call("root", Vec::new(), right.span);
                self.extend(&mut node_loop.source, |builder, steps| {
                    builder.append(steps, &root)
                })?;
                node_loop.nodes = path(node_loop.nodes, root);
            }
            return self.mapped(node_loop, right);
        }
        // Atomic values are not sorted, and new elements are made in the order of the nodes.
        let is_new = matches!(
            right.kind,
            ExprKind::DirectElement(_) | ExprKind::Element(..)
        );
        let gives_nodes = node_loop
            .body
            .as_ref()
            .is_none_or(|body| self.facts.type_of(&body.expr).is_nodes());
        (gives_nodes && (is_new || self.facts.type_of(right).is_atomic()))
            .then(|| self.mapped(node_loop, right))?
    }

    fn mapped(&mut self, mut node_loop: NodeLoop, right: &Expr) -> Option<NodeLoop> {
        node_loop.body = Some(match node_loop.body {
            Some(_) if focus_use(right).position => return None,
            Some(Body { subject, expr }) => Body {
                subject,
                expr: binary(ExprKind::SimpleMap, expr, right.clone()),
            },
            None => {
                let subject = self.facts.new_node_variable(node_loop.source.kind());
                let expr = with_variable_as_focus(right, &subject)?;
                self.prefilter_by_ids(&mut node_loop.source, &subject, &expr);
                Body { subject, expr }
            }
        });
        Some(node_loop)
    }

    fn set(
        &mut self,
        whole: &Expr,
        operator: SetOperator,
        left: &Expr,
        right: &Expr,
    ) -> Option<NodeLoop> {
        let (left, right) = (self.source(left)?.source, self.source(right)?.source);
        let source = if left.start == right.start && left.origin() == &left.start {
            let operation = match operator {
                SetOperator::Union => SetOperation::Union,
                SetOperator::Intersect => SetOperation::Intersect,
                SetOperator::Except => SetOperation::Except,
            };
            let mut operands = operands_of(left.steps, operation);
            operands.push(api::Path { steps: right.steps });
            let steps = vec![set_step(operation, operands)];
            NodeSource {
                start: left.start,
                steps,
            }
        } else if left.origin() == right.origin()
            || [&left, &right]
                .iter()
                .any(|it| matches!(it.origin(), Start::Set(_)))
        {
            self.fire(Rule::CombineSets);
            NodeSource::new(Start::Combined(operator, Box::new([left, right])))
        } else {
            return None;
        };
        Some(NodeLoop {
            source,
            nodes: whole.clone(),
            body: None,
        })
    }

    /// A slice of a loop is a loop over a slice, if each node gives exactly one item.
    fn slice(&mut self, whole: &Expr, base: &Expr, positions: Positions<Expr>) -> Option<NodeLoop> {
        // A set that is held in a variable is read once, and then has its items at hand.
        if self.context.repeats
            && matches!(&base.kind, ExprKind::Force(set) if matches!(set.kind, ExprKind::Variable(_)))
        {
            return None;
        }
        let node_loop = self.node_loop(base)?;
        if node_loop
            .body
            .as_ref()
            .is_some_and(|body| self.context.is_in_try || !self.facts.type_of(&body.expr).is_one)
        {
            return None;
        }
        let span = base.span;
        let last = || Expr::call("last", Vec::new(), span);
        let (positions, predicate) = match positions {
            Positions::FromEnd(0) => (Positions::FromEnd(0), last()),
            Positions::FromEnd(later) => (
                Positions::FromEnd(later),
                arithmetic(Arithmetic::Subtract, last(), integer(later as usize, span)),
            ),
            Positions::Bounded(bounds) => {
                let predicate = bounds
                    .iter()
                    .map(positions_test)
                    .reduce(|left, right| binary(ExprKind::And, left, right))?;
                // In the predicate, a number would have another focus.
                if bounds.iter().any(|(_, number)| focus_use(number).is_any()) {
                    return None;
                }
                (Positions::Bounded(self.bounds(bounds)?), predicate)
            }
        };
        self.fire(Rule::Slice);
        let source = NodeSource::new(Start::Slice(Box::new(node_loop.source), positions));
        // Nodes with no body may become a fallback, which must stop as early as the query would.
        let nodes = match node_loop.body {
            Some(_) => filter(node_loop.nodes, predicate),
            None => whole.clone(),
        };
        Some(NodeLoop {
            source,
            nodes,
            body: node_loop.body,
        })
    }

    pub fn bounds(
        &mut self,
        bounds: Vec<PositionBound<Expr>>,
    ) -> Option<Vec<PositionBound<usize>>> {
        let bound = |(comparison, number)| {
            self.can_be_argument(&number)
                .then(|| (comparison, self.argument(number)))
        };
        bounds.into_iter().map(bound).collect()
    }

    fn flwor(&mut self, clauses: &[Clause], result: &Expr) -> Option<NodeLoop> {
        let (name, items) = as_loop(&clauses[0], self.context.is_in_try)?;
        if !clauses.iter().all(is_tuple_wise) {
            return None;
        }
        let mut node_loop = self.node_loop(items)?;
        if let Some(body) = &mut node_loop.body {
            let clauses = [for_clause(name, body.expr.clone())]
                .into_iter()
                .chain(clauses[1..].iter().cloned());
            body.expr = flwor(clauses.collect(), result.clone());
            return Some(node_loop);
        }
        let rest = self.push_wheres(&mut node_loop, name, &clauses[1..]);
        if rest.is_empty()
            && (is_variable(result, name)
                || self.fold_into_path(&mut node_loop, name, result).is_some())
        {
            return Some(node_loop);
        }
        self.prefilter_by_body(&mut node_loop, name, &rest, result);
        node_loop.body = Some(Body {
            subject: name.clone(),
            expr: flwor(rest, result.clone()),
        });
        Some(node_loop)
    }

    /// Makes a loop's body part of its path. Downward paths from non-nested nodes give distinct
    /// nodes, in document order.
    fn fold_into_path(
        &mut self,
        node_loop: &mut NodeLoop,
        name: &QName,
        body: &Expr,
    ) -> Option<()> {
        if !node_loop.source.cannot_nest() {
            return None;
        }
        let below = self.attempt(|builder| {
            let below = builder.with_subject(name, |builder| builder.relative_path(body, name))?;
            below.steps.iter().all(is_downward).then_some(below)
        })?;
        node_loop.source.steps.extend(below.steps);
        node_loop.nodes = flwor(
            vec![for_clause(name, node_loop.nodes.clone())],
            body.clone(),
        );
        Some(())
    }

    /// Makes conditions of the `where` clauses that follow a loop, and gives the clauses that
    /// remain.
    ///
    /// A test that the query evaluates before any other is moved. One that comes after another test
    /// or loop might never have been reached, so it stays, and a copy drops the nodes that it would
    /// reject.
    pub fn push_wheres(
        &mut self,
        node_loop: &mut NodeLoop,
        name: &QName,
        clauses: &[Clause],
    ) -> Vec<Clause> {
        let (mut rest, mut moved) = (Vec::new(), vec![for_clause(name, node_loop.nodes.clone())]);
        let mut later: Vec<&QName> = Vec::new();
        let (mut is_first, mut is_open) = (true, true);
        for clause in clauses {
            is_open &= !matches!(clause, Clause::GroupBy(_) | Clause::Count(_));
            let (Clause::Where(tests), true) = (clause, is_open) else {
                // Some `let` clauses are evaluated at once, and a test before them would skip their
                // errors.
                is_first &= matches!(clause, Clause::Let { .. }) && !self.context.is_in_try;
                later.extend(bound_by_clause(clause));
                rest.push(clause.clone());
                continue;
            };
            for test in conjuncts(tests) {
                let uses_no_later_variable = !free_in(test).iter().any(|name| later.contains(name));
                let is_allowed = is_first || (!self.context.is_in_try && mentions(test, name));
                let is_pushed = uses_no_later_variable
                    && is_allowed
                    && self
                        .extend(&mut node_loop.source, |builder, steps| {
                            builder.add_conditions(steps, test, name)
                        })
                        .is_some();
                if is_pushed {
                    self.fire(if is_first {
                        Rule::PushWhere
                    } else {
                        Rule::Prefilter
                    });
                }
                is_first &= is_pushed;
                if is_first { &mut moved } else { &mut rest }.push(Clause::Where(test.clone()));
            }
        }
        if moved.len() > 1 {
            node_loop.nodes = flwor(moved, variable(name, node_loop.nodes.span));
        }
        rest
    }

    /// Drops the nodes in whose documents a search for IDs that `items` starts with finds nothing.
    fn prefilter_by_ids(&mut self, source: &mut NodeSource, name: &QName, items: &Expr) {
        self.extend(source, |builder, steps| {
            let condition =
                builder.with_subject(name, |builder| builder.id_candidates(items, name))?;
            steps.conditions().push(condition);
            Some(())
        });
    }

    /// Drops the nodes for which a lookup shows that the rest of the loop gives nothing.
    pub fn prefilter_by_body(
        &mut self,
        node_loop: &mut NodeLoop,
        name: &QName,
        rest: &[Clause],
        result: &Expr,
    ) {
        let first_items = match rest.first() {
            None => Some(result),
            Some(first) => as_loop(first, false).map(|(_, source)| source),
        };
        if let Some(items) = first_items.filter(|_| rest.iter().all(is_tuple_wise)) {
            self.prefilter_by_ids(&mut node_loop.source, name, items);
        }
        let span = result.span;
        let needed = match rest.first().map(|first| as_loop(first, false)) {
            None if self.facts.type_of(result).is_nodes() => {
                Expr::call("exists", vec![result.clone()], span)
            }
            Some(Some((inner, source))) if rest.iter().all(is_tuple_wise) => {
                let tests = rest[1..].iter().map_while(|clause| match clause {
                    Clause::Where(test) => Some(test.clone()),
                    _ => None,
                });
                let test = tests.reduce(|left, right| binary(ExprKind::And, left, right));
                let bindings = vec![(Binding::untyped(inner.clone()), source.clone())];
                let condition = Box::new(test.unwrap_or_else(|| variable(inner, span)));
                Expr::new(
                    ExprKind::Quantified {
                        quantifier: Quantifier::Some,
                        bindings,
                        condition,
                    },
                    span,
                )
            }
            _ => return,
        };
        if self.context.is_in_try {
            return;
        }
        let refusals = self.planning.refusals.borrow().len();
        self.extend(&mut node_loop.source, |builder, steps| {
            let condition =
                builder.with_subject(name, |builder| builder.condition(&needed, name))?;
            (cost(&condition) < Cost::Evaluation).then(|| steps.conditions().push(condition))?;
            builder.fire(Rule::Prefilter);
            Some(())
        });
        self.planning.refusals.borrow_mut().truncate(refusals);
    }
}

/// A chain of one operation is one step, however long.
fn operands_of(mut steps: Vec<api::Step>, operation: SetOperation) -> Vec<api::Path> {
    match steps.as_mut_slice() {
        [
            api::Step {
                kind: Some(api::step::Kind::Set(set)),
            },
        ] if set.operation() == operation => std::mem::take(&mut set.operands),
        _ => vec![api::Path { steps }],
    }
}
