//! An expression of one node that stays on the coordinator, with columns in place of the node.
//!
//! Only paths are taken, which cannot fail. So it does no harm that the shards compute all columns
//! for every node, whichever of them the expression comes to use.

use foldhash::HashSet;
use tamarack_document::QName;
use tamarack_filter as api;
use tamarack_xquery::syntax::{Expr, ExprKind};

use super::OperatorBuilder;
use crate::analysis::construct::{binary, integer, take, variable};
use crate::analysis::contexts::{Usage, refined_contexts};
use crate::analysis::focus::focus_use;
use crate::analysis::variables::{bound_in, free_in, is_variable, mentions};
use crate::rule::Rule;

pub struct Projection {
    /// At least two, so that a row is an array.
    pub outputs: Vec<api::Expression>,
    /// The outputs as XQuery.
    pub values: Vec<Expr>,
    /// The variables in which the body has the first outputs.
    pub names: Vec<QName>,
    pub body: Expr,
}

struct Projector<'expr> {
    subject: &'expr QName,
    inner: HashSet<&'expr QName>,
    columns: Vec<(Expr, api::Expression, QName)>,
}

impl OperatorBuilder<'_> {
    pub fn project(&mut self, body: &Expr, subject: &QName, usage: Usage) -> Option<Projection> {
        let mut projector = Projector {
            subject,
            inner: bound_in(body),
            columns: Vec::new(),
        };
        let mut projected = body.clone();
        self.attempt(|builder| {
            builder.with_subject(subject, |it| {
                it.project_part(&mut projected, usage, &mut projector)
            })
        })?;
        let (mut values, mut outputs, names): (Vec<_>, Vec<_>, _) =
            projector.columns.into_iter().collect();
        while outputs.len() < 2 {
            values.push(Expr::empty(body.span));
            outputs.push(self.expression(&Expr::empty(body.span), subject, Usage::Value)?);
        }
        self.fire(Rule::ProjectColumns);
        Some(Projection {
            outputs,
            values,
            names,
            body: projected,
        })
    }

    /// The variable for a value, if the indexes have that and its arguments are literals.
    fn projected(
        &mut self,
        value: Expr,
        usage: Usage,
        projector: &mut Projector<'_>,
    ) -> Option<Expr> {
        if let Some((.., name)) = projector.columns.iter().find(|it| it.0 == value) {
            return Some(variable(name, value.span));
        }
        let output = self.attempt(|builder| {
            let (arguments, fallible_tests) =
                (builder.built.arguments.len(), builder.built.fallible_tests);
            let output = builder.output(&value, projector.subject, usage)?;
            let is_safe = builder.built.fallible_tests == fallible_tests
                && (builder.built.arguments.iter().skip(arguments))
                    .all(|it| builder.facts.is_literal(it));
            (is_safe && !output.reads_node).then_some(output)
        })?;
        let name = self
            .facts
            .new_variable("column", self.facts.type_of(&value));
        let reference = variable(&name, value.span);
        projector.columns.push((value, output, name));
        Some(reference)
    }

    fn project_whole(
        &mut self,
        expr: &Expr,
        usage: Usage,
        projector: &mut Projector<'_>,
    ) -> Option<Expr> {
        let (subject, span) = (projector.subject, expr.span);
        if free_in(expr)
            .into_iter()
            .any(|it| projector.inner.contains(it))
            || focus_use(expr).is_any()
        {
            return None;
        } else if let Some(("name" | "local-name" | "namespace-uri" | "node-name", [node])) =
            expr.as_call()
        {
            return is_variable(node, subject)
                .then(|| self.projected(expr.clone(), Usage::Value, projector))?;
        }
        self.is_column(expr, subject, usage).then_some(())?;
        let count = || Expr::call("count", vec![expr.clone()], span);
        match usage {
            Usage::Value | Usage::Content => self.projected(expr.clone(), usage, projector),
            Usage::Count => Some(binary(
                ExprKind::Range,
                integer(1, span),
                self.projected(count(), Usage::Value, projector)?,
            )),
            Usage::Boolean => Some(Expr::call(
                "boolean",
                vec![self.projected(count(), Usage::Value, projector)?],
                span,
            )),
            Usage::Any | Usage::Name => None,
        }
    }

    fn project_part(
        &mut self,
        expr: &mut Expr,
        usage: Usage,
        projector: &mut Projector<'_>,
    ) -> Option<()> {
        while let Some(direct) = self.without_subject_step(expr, projector.subject) {
            *expr = direct;
        }
        if !mentions(expr, projector.subject) {
            return Some(());
        } else if let Some(column) = self.project_whole(expr, usage, projector) {
            *expr = column;
            return Some(());
        }
        match &mut expr.kind {
            ExprKind::Variable(_) => return None,
            ExprKind::Path(left, right)
                if self.facts.type_of(left).is_nodes() && self.facts.type_of(right).is_atomic() =>
            {
                *expr = binary(ExprKind::SimpleMap, take(left), take(right));
            }
            _ => {}
        }
        let mut contexts = refined_contexts(expr, usage, self.facts).into_iter();
        let mut outcome = Some(());
        expr.for_each_child_mut(&mut |child| {
            outcome = outcome
                .and(contexts.next())
                .and_then(|it| self.project_part(child, it.usage, projector));
        });
        outcome
    }
}
