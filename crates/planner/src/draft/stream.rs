//! Seeing an expression as a loop over a set of stored nodes.

use tamarack_document::QName;
use tamarack_filter::{self as api, SetOperation};
use tamarack_xquery::syntax::{Binding, Clause, Expr, ExprKind, Quantifier, SetOperator};
use tamarack_xquery::value::Arithmetic;

use super::Draft;
use super::condition::{Effort, effort};
use super::path::{Steps, set_step};
use crate::analysis::focus::{focus_use, on_variable};
use crate::analysis::shapes::{
    arithmetic, as_loop, as_slice, binary, conjuncts, filter, flwor, for_clause, integer,
    is_tuple_wise, variable,
};
use crate::analysis::variables::{bound_by_clause, free_in, is_variable, mentions};
use crate::operator::{Bound, Positions, Source, Start, is_downward};
use crate::rule::Rule;

/// `for $subject in nodes return body`, or with no body, the nodes themselves.
pub struct Stream {
    pub source: Source,
    /// The source as XQuery, but for its prefilters.
    pub nodes: Expr,
    pub body: Option<Body>,
}

pub struct Body {
    pub subject: QName,
    pub expr: Expr,
}

impl Draft<'_> {
    /// An expression that gives stored nodes in document order, each once.
    pub fn source(&mut self, expr: &Expr) -> Option<Stream> {
        self.attempt(|draft| draft.stream(expr).filter(|stream| stream.body.is_none()))
    }

    pub fn stream(&mut self, expr: &Expr) -> Option<Stream> {
        let start = match (&expr.kind, expr.as_call()) {
            (_, Some(("collection", []))) => Start::Collection(None),
            (_, Some(("collection", [name]))) => Start::Collection(Some(self.name(name)?)),
            (_, Some(("doc", [uri]))) => Start::Document(self.name(uri)?),
            (_, Some(("unordered", [inner]))) => return self.stream(inner),
            (_, Some(("data", [inner]))) => {
                let atomized = Expr::call("data", Vec::new(), expr.span);
                return self
                    .stream(inner)
                    .and_then(|inner| self.mapped(inner, &atomized));
            }
            (ExprKind::Path(left, right), _) => return self.path(expr, left, right),
            (ExprKind::SimpleMap(left, right), _) => {
                return self.stream(left).and_then(|left| self.mapped(left, right));
            }
            (ExprKind::Set(operator, left, right), _) => {
                return self.set(expr, *operator, left, right);
            }
            (ExprKind::Flwor { clauses, result }, _) => return self.flwor(clauses, result),
            _ => match (as_slice(expr, self.facts), &expr.kind) {
                (Some((base, positions)), _) => return self.slice(expr, base, positions),
                (None, ExprKind::Filter { base, predicate }) => {
                    let mut stream = self.source(base)?;
                    self.extend(&mut stream.source, |draft, steps| {
                        draft.predicate(steps, predicate, None)
                    })?;
                    return Some(Stream {
                        nodes: expr.clone(),
                        ..stream
                    });
                }
                _ => return None,
            },
        };
        Some(Stream {
            source: Source::new(start),
            nodes: expr.clone(),
            body: None,
        })
    }

    /// The argument that names a collection or a document. Equal names are one argument.
    fn name(&mut self, name: &Expr) -> Option<usize> {
        if self.facts.has_base_uri || !self.can_be_argument(name) {
            return None;
        }
        let known = self.arguments.iter().position(|argument| argument == name);
        let known = known.filter(|_| !self.facts.varies(name));
        Some(known.unwrap_or_else(|| self.argument(name.clone())))
    }

    /// Changes the source's steps, unless `change` refuses.
    fn extend(
        &mut self,
        source: &mut Source,
        change: impl FnOnce(&mut Self, &mut Steps) -> Option<()>,
    ) -> Option<()> {
        let start = Source::new(source.start.clone()).kind();
        let mut steps = Steps {
            start,
            steps: source.steps.clone(),
            is_inner: false,
        };
        self.attempt(|draft| change(draft, &mut steps))?;
        source.steps = steps.steps;
        Some(())
    }

    fn path(&mut self, whole: &Expr, left: &Expr, right: &Expr) -> Option<Stream> {
        let mut stream = self.stream(left)?;
        if stream.body.is_none()
            && self
                .extend(&mut stream.source, |draft, steps| {
                    draft.append(steps, right)
                })
                .is_some()
        {
            return Some(Stream {
                nodes: whole.clone(),
                ..stream
            });
        }
        // Atomic values are not sorted, and new elements are made in the order of the nodes.
        let is_new = matches!(
            right.kind,
            ExprKind::DirectElement(_) | ExprKind::Element(..)
        );
        let gives_nodes = stream
            .body
            .as_ref()
            .is_none_or(|body| self.facts.type_of(&body.expr).is_nodes());
        (gives_nodes && (is_new || self.facts.type_of(right).is_atomic()))
            .then(|| self.mapped(stream, right))?
    }

    fn mapped(&mut self, mut stream: Stream, right: &Expr) -> Option<Stream> {
        stream.body = Some(match stream.body {
            Some(_) if focus_use(right).position => return None,
            Some(Body { subject, expr }) => Body {
                subject,
                expr: binary(ExprKind::SimpleMap, expr, right.clone()),
            },
            None => {
                let subject = self.facts.new_node_variable(stream.source.kind());
                Body {
                    expr: on_variable(right, &subject)?,
                    subject,
                }
            }
        });
        Some(stream)
    }

    fn set(
        &mut self,
        whole: &Expr,
        operator: SetOperator,
        left: &Expr,
        right: &Expr,
    ) -> Option<Stream> {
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
            Source {
                start: left.start,
                steps,
            }
        } else if left.origin() == right.origin() {
            self.fire(Rule::CombineSets);
            Source::new(Start::Combined(operator, Box::new([left, right])))
        } else {
            return None;
        };
        Some(Stream {
            source,
            nodes: whole.clone(),
            body: None,
        })
    }

    /// A slice of a loop is a loop over a slice, if each node gives exactly one item.
    fn slice(&mut self, whole: &Expr, base: &Expr, positions: Positions<Expr>) -> Option<Stream> {
        let stream = self.stream(base)?;
        if stream
            .body
            .as_ref()
            .is_some_and(|body| self.context.is_strict || !self.facts.type_of(&body.expr).is_one)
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
                let test = |(comparison, number): &(_, Expr)| {
                    let position = Expr::call("position", Vec::new(), span);
                    binary(
                        |left, right| ExprKind::GeneralComparison(*comparison, left, right),
                        position,
                        number.clone(),
                    )
                };
                let predicate = bounds
                    .iter()
                    .map(test)
                    .reduce(|left, right| binary(ExprKind::And, left, right))?;
                // In the predicate, a number would have another focus.
                if bounds.iter().any(|(_, number)| focus_use(number).is_any()) {
                    return None;
                }
                (Positions::Bounded(self.bounds(bounds)?), predicate)
            }
        };
        self.fire(Rule::Slice);
        let source = Source::new(Start::Slice(Box::new(stream.source), positions));
        // Nodes with no body may become a fallback, which must stop as early as the query would.
        let nodes = match stream.body {
            Some(_) => filter(stream.nodes, predicate),
            None => whole.clone(),
        };
        Some(Stream {
            source,
            nodes,
            body: stream.body,
        })
    }

    pub fn bounds(&mut self, bounds: Vec<Bound<Expr>>) -> Option<Vec<Bound<usize>>> {
        let bound = |(comparison, number)| {
            self.can_be_argument(&number)
                .then(|| (comparison, self.argument(number)))
        };
        bounds.into_iter().map(bound).collect()
    }

    fn flwor(&mut self, clauses: &[Clause], result: &Expr) -> Option<Stream> {
        let (name, items) = as_loop(&clauses[0], self.context.is_strict)?;
        if !clauses.iter().all(is_tuple_wise) {
            return None;
        }
        let mut stream = self.stream(items)?;
        if let Some(body) = &mut stream.body {
            let clauses = [for_clause(name, body.expr.clone())]
                .into_iter()
                .chain(clauses[1..].iter().cloned());
            body.expr = flwor(clauses.collect(), result.clone());
            return Some(stream);
        }
        let rest = self.push_wheres(&mut stream, name, &clauses[1..]);
        if rest.is_empty()
            && (is_variable(result, name) || self.fold(&mut stream, name, result).is_some())
        {
            return Some(stream);
        }
        self.prefilter_by_body(&mut stream, name, &rest, result);
        stream.body = Some(Body {
            subject: name.clone(),
            expr: flwor(rest, result.clone()),
        });
        Some(stream)
    }

    /// Paths that go down from separate nodes give distinct nodes, in document order.
    fn fold(&mut self, stream: &mut Stream, name: &QName, body: &Expr) -> Option<()> {
        if !stream.source.cannot_nest() {
            return None;
        }
        let below = self.attempt(|draft| {
            let below = draft.with_subject(name, |draft| draft.relative_path(body, name))?;
            below.steps.iter().all(is_downward).then_some(below)
        })?;
        stream.source.steps.extend(below.steps);
        stream.nodes = flwor(vec![for_clause(name, stream.nodes.clone())], body.clone());
        Some(())
    }

    /// Makes conditions of the `where` clauses that follow a loop, and gives the clauses that remain.
    ///
    /// A test that the query makes first of all is moved. One that comes after another test or loop
    /// might never have been reached, so it stays, and a copy drops the nodes that it would reject.
    pub fn push_wheres(
        &mut self,
        stream: &mut Stream,
        name: &QName,
        clauses: &[Clause],
    ) -> Vec<Clause> {
        let (mut rest, mut moved) = (Vec::new(), vec![for_clause(name, stream.nodes.clone())]);
        let mut later: Vec<&QName> = Vec::new();
        let (mut is_first, mut is_open) = (true, true);
        for clause in clauses {
            is_open &= !matches!(clause, Clause::GroupBy(_) | Clause::Count(_));
            let (Clause::Where(tests), true) = (clause, is_open) else {
                // Some `let` clauses are evaluated at once, and a test before them spares their errors.
                is_first &= matches!(clause, Clause::Let { .. }) && !self.context.is_strict;
                later.extend(bound_by_clause(clause));
                rest.push(clause.clone());
                continue;
            };
            for test in conjuncts(tests) {
                let is_at_hand = !free_in(test).iter().any(|name| later.contains(name));
                let is_allowed = is_first || (!self.context.is_strict && mentions(test, name));
                let is_pushed = is_at_hand
                    && is_allowed
                    && self
                        .extend(&mut stream.source, |draft, steps| {
                            draft.narrow(steps, test, name)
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
            stream.nodes = flwor(moved, variable(name, stream.nodes.span));
        }
        rest
    }

    /// Drops the nodes for which a lookup shows that the rest of the loop gives nothing.
    pub fn prefilter_by_body(
        &mut self,
        stream: &mut Stream,
        name: &QName,
        rest: &[Clause],
        result: &Expr,
    ) {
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
        if self.context.is_strict {
            return;
        }
        let refusals = self.shop.refusals.borrow().len();
        self.extend(&mut stream.source, |draft, steps| {
            let condition = draft.with_subject(name, |draft| draft.condition(&needed, name))?;
            (effort(&condition) < Effort::Evaluation)
                .then(|| steps.conditions().push(condition))?;
            draft.fire(Rule::Prefilter);
            Some(())
        });
        self.shop.refusals.borrow_mut().truncate(refusals);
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
