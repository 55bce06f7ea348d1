//! An expression of one node, as XQuery that a shard can evaluate by itself.
//!
//! What does not depend on the node becomes a parameter, which carries atomic values only. A path
//! from the node of which only the values, the URIs or the number matter becomes a column, which
//! comes from the indexes. If anything else of the node is needed, the shard reads it.

use foldhash::HashSet;
use tamarack_document::{Axis, Kind, QName};
use tamarack_filter::{self as api, UriKind, step};
use tamarack_xquery::syntax::namespaces::{TK, XS};
use tamarack_xquery::syntax::{
    Binding, Declaration, DeclarationKind, Expr, ExprKind, Module, Span,
};

use super::OperatorBuilder;
use super::condition::cost_of_path;
use super::field_call::{as_field_call, set_nodes};
use super::uris::{as_applied, uri_call};
use crate::analysis::construct::{binary, one_per_item, take, variable};
use crate::analysis::contexts::{Usage, refined_contexts};
use crate::analysis::focus::{focus_use, own_focus_use, with_variable_as_focus};
use crate::analysis::types::ItemClass;
use crate::analysis::variables::{bound_in, free_in, is_catch_variable};
use crate::analysis::{function_of, walk};
use crate::operator::{axis_of, is_downward, is_single_level};
use crate::reason::Reason;
use crate::rule::Rule;

fn input(local: &str, span: Span) -> Expr {
    variable(&QName::new("tk", TK, local), span)
}

pub fn node_variable(span: Span) -> Expr {
    input("node", span)
}

pub fn column_variable(number: usize, span: Span) -> Expr {
    input(&format!("column{number}"), span)
}

pub fn parameter_variable(number: usize, span: Span) -> Expr {
    input(&format!("parameter{number}"), span)
}

/// What a column's nodes serve for.
enum ColumnOf {
    /// Whatever their usage says.
    Nodes,
    Field(api::FieldUse),
    Uris(UriKind),
}

/// What is collected while one expression is turned into a residual.
struct ResidualState<'expr> {
    subject: &'expr QName,
    /// The variables that the expression binds itself.
    inner: HashSet<&'expr QName>,
    /// Whether the node is read anyway. A column is then used only if it saves more than that read.
    has_node: bool,
    columns: Vec<api::Column>,
    reads_node: bool,
}

impl OperatorBuilder<'_> {
    /// One of the operator's outputs.
    pub fn output(
        &mut self,
        expr: &Expr,
        subject: &QName,
        usage: Usage,
    ) -> Option<api::Expression> {
        self.built
            .filter_arguments
            .get_or_insert(self.built.arguments.len());
        // The indexes give a placeholder node for a name, which cannot be sent.
        let usage = if usage == Usage::Name {
            Usage::Any
        } else {
            usage
        };
        let effects = self.facts.effects(expr);
        let is_sent = !matches!(usage, Usage::Count | Usage::Boolean);
        if is_sent
            && effects.makes_functions
            && self.facts.type_of(expr).class == ItemClass::Unknown
        {
            return self.planning.refuse(expr, Reason::FunctionItems);
        }
        let expression =
            self.with_subject(subject, |builder| builder.expression(expr, subject, usage))?;
        self.built.outputs.push_back_mut(expr.clone());
        Some(expression)
    }

    pub(super) fn expression(
        &mut self,
        expr: &Expr,
        subject: &QName,
        usage: Usage,
    ) -> Option<api::Expression> {
        let mut needs_both = false;
        let from_columns = self.attempt(|builder| {
            let expression = builder.build_residual(expr, subject, usage, false)?;
            needs_both = expression.reads_node && !expression.columns.is_empty();
            (!needs_both).then_some(expression)
        });
        match needs_both {
            true => self.attempt(|builder| builder.build_residual(expr, subject, usage, true)),
            false => from_columns,
        }
    }

    fn build_residual(
        &mut self,
        expr: &Expr,
        subject: &QName,
        usage: Usage,
        has_node: bool,
    ) -> Option<api::Expression> {
        if free_in(expr).into_iter().any(is_catch_variable) {
            return self.planning.refuse(expr, Reason::InTry);
        }
        let mut residual = ResidualState {
            subject,
            inner: bound_in(expr),
            has_node,
            columns: Vec::new(),
            reads_node: false,
        };
        let mut body = expr.clone();
        self.lower(&mut body, usage, false, &mut residual)?;
        Some(api::Expression {
            text: self.module_text(body),
            columns: residual.columns,
            reads_node: residual.reads_node,
            ..api::Expression::default()
        })
    }

    /// `has_own_focus` tells whether the focus is one that the residual itself has set.
    fn lower(
        &mut self,
        expr: &mut Expr,
        usage: Usage,
        has_own_focus: bool,
        residual: &mut ResidualState<'_>,
    ) -> Option<()> {
        while let Some(direct) = self.without_subject_step(expr, residual.subject) {
            *expr = direct;
        }
        if matches!(expr.kind, ExprKind::Literal(_) | ExprKind::Placeholder) {
            return Some(());
        }
        let free = free_in(expr);
        let is_local = free
            .iter()
            .any(|name| residual.inner.contains(name) || is_catch_variable(name))
            || (has_own_focus && focus_use(expr).is_any());
        if !is_local {
            let input = match self.is_independent(expr) {
                true => self.parameter(expr, usage, free.is_empty()),
                false => self
                    .field_column(expr, residual)
                    .or_else(|| self.uri_column(expr, residual))
                    .or_else(|| self.column(expr, usage, ColumnOf::Nodes, residual)),
            };
            if let Some(input) = input {
                *expr = input;
                return Some(());
            }
        }
        self.check_can_run_on_shard(expr, has_own_focus)?;
        match &mut expr.kind {
            ExprKind::Variable(name) if name == residual.subject => {
                residual.reads_node = true;
                *expr = node_variable(expr.span);
                return Some(());
            }
            ExprKind::Variable(name)
                if !residual.inner.contains(name) && !is_catch_variable(name) =>
            {
                let is_nodes = self.facts.type_of(expr).is_nodes();
                return self.planning.refuse(
                    expr,
                    if is_nodes {
                        Reason::OuterNodes
                    } else {
                        Reason::OuterItems
                    },
                );
            }
            ExprKind::GeneralComparison(_, left, right) => {
                if let Some(distinct) = self.without_repeats(right, left) {
                    **right = distinct;
                } else if let Some(distinct) = self.without_repeats(left, right) {
                    **left = distinct;
                }
            }
            // Atomic values are not sorted, so that the path's nodes need no order of their own.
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
            outcome = outcome.and(contexts.next()).and_then(|context| {
                self.lower(
                    child,
                    context.usage,
                    has_own_focus || context.has_own_focus,
                    residual,
                )
            });
        });
        outcome
    }

    /// `$node/string(@id)` as `string($node/@id)`, whose path can be a column.
    pub(super) fn without_subject_step(&self, expr: &Expr, subject: &QName) -> Option<Expr> {
        let (left, right) = match &expr.kind {
            ExprKind::Path(left, right) if self.facts.type_of(right).is_atomic() => (left, right),
            ExprKind::SimpleMap(left, right) => (left, right),
            _ => return None,
        };
        if !matches!(&left.kind, ExprKind::Variable(name) if name == subject) {
            return None;
        }
        let direct = with_variable_as_focus(right, subject)?;
        let keeps_focus =
            own_focus_use(right).item && matches!(direct.kind, ExprKind::SimpleMap(..));
        (!keeps_focus).then_some(direct)
    }

    fn check_can_run_on_shard(&self, expr: &Expr, has_own_focus: bool) -> Option<()> {
        let effects = self.facts.own_effects(expr);
        let is_declared = matches!(&expr.kind, ExprKind::Call { name, arguments } if self.facts.function(name, arguments.len()).is_some());
        let obstacles = [
            (effects.reads_versions, Reason::Version),
            (!effects.can_run_on_shard() && is_declared, Reason::Function),
            (effects.reads_outside, Reason::ReadsDocuments),
            (!effects.can_run_on_shard(), Reason::Effect),
            (
                effects.resolves_prefixes && self.context.has_xmlns,
                Reason::Namespaces,
            ),
            (
                effects.constructs && self.facts.has_base_uri,
                Reason::Namespaces,
            ),
            (
                !has_own_focus && own_focus_use(expr).is_any(),
                Reason::OuterNodes,
            ),
        ];
        match obstacles.into_iter().find(|(applies, _)| *applies) {
            Some((_, reason)) => self.planning.refuse(expr, reason),
            None => Some(()),
        }
    }

    fn parameter(&mut self, expr: &Expr, usage: Usage, is_closed: bool) -> Option<Expr> {
        let is_constant =
            is_closed && !focus_use(expr).is_any() && self.facts.effects(expr).can_run_on_shard();
        let is_conversion =
            matches!(&expr.kind, ExprKind::Call { name, .. } if name.namespace() == XS);
        let is_list = matches!(expr.kind, ExprKind::Range(..) | ExprKind::Sequence(_));
        if (is_constant && !is_conversion) || is_list || !self.can_be_argument(expr) {
            return None;
        }
        let argument = match usage {
            Usage::Boolean => Expr::call("boolean", vec![expr.clone()], expr.span),
            Usage::Value => expr.clone(),
            _ if self.facts.type_of(expr).is_atomic() => expr.clone(),
            Usage::Count => one_per_item(expr.clone()),
            Usage::Any | Usage::Content | Usage::Name => return None,
        };
        Some(parameter_variable(self.argument(argument), expr.span))
    }

    /// Whether the expression is a path that the indexes have. Nothing is added to the operator.
    pub(super) fn is_column(&mut self, expr: &Expr, subject: &QName, usage: Usage) -> bool {
        let (inner, columns, before) = (HashSet::default(), Vec::new(), self.built.clone());
        let mut residual = ResidualState {
            subject,
            inner,
            has_node: false,
            columns,
            reads_node: false,
        };
        let column = self.column(expr, usage, ColumnOf::Nodes, &mut residual);
        self.built = before;
        column.is_some()
    }

    fn field_column(&mut self, call: &Expr, residual: &mut ResidualState<'_>) -> Option<Expr> {
        let (nodes, field) = as_field_call(call)?;
        let mut call = call.clone();
        set_nodes(
            &mut call,
            self.column(nodes, Usage::Value, ColumnOf::Field(field), residual)?,
        );
        Some(call)
    }

    fn uri_column(&mut self, expr: &Expr, residual: &mut ResidualState<'_>) -> Option<Expr> {
        if let Some(kind) = self.uri_of_subject(expr, residual.subject) {
            let node = variable(residual.subject, expr.span);
            let column = self.column(&node, Usage::Value, ColumnOf::Uris(kind), residual)?;
            return Some(uri_call(kind, column));
        }
        let ("base-uri", nodes) =
            as_applied(expr).filter(|_| self.facts.assumed.shards_are_current)?
        else {
            return None;
        };
        let column = self.column(nodes, Usage::Value, ColumnOf::Uris(UriKind::Base), residual)?;
        Some(match &expr.kind {
            ExprKind::Path(_, call) | ExprKind::SimpleMap(_, call) => {
                binary(ExprKind::SimpleMap, column, (**call).clone())
            }
            _ => uri_call(UriKind::Base, column),
        })
    }

    fn column(
        &mut self,
        expr: &Expr,
        usage: Usage,
        of: ColumnOf,
        residual: &mut ResidualState<'_>,
    ) -> Option<Expr> {
        if usage == Usage::Any {
            return None;
        }
        let (field, uri) = match of {
            ColumnOf::Nodes => (None, UriKind::Unspecified),
            ColumnOf::Field(field) => (Some(field), UriKind::Unspecified),
            ColumnOf::Uris(kind) => (None, kind),
        };
        let column = self.attempt(|builder| {
            let fallible_tests = builder.built.fallible_tests;
            let mut steps = builder.relative_path(expr, residual.subject)?;
            let is_text = steps.kind() == Some(Kind::Text);
            let up = steps
                .steps
                .iter()
                .take_while(|step| is_to_parent(step))
                .count();
            steps.steps.drain(..up);
            let path = steps.into_path();
            let saves_much = field.is_some()
                || !path.steps.iter().all(is_single_level)
                || cost_of_path(&path).is_some_and(|_| usage != Usage::Value);
            // An error in a column could not be attributed to a row.
            let is_sound = builder.built.fallible_tests == fallible_tests
                && path.steps.iter().all(is_downward);
            let count_only = matches!(usage, Usage::Count | Usage::Boolean);
            (is_sound && (usage != Usage::Content || is_text) && (saves_much || !residual.has_node))
                .then_some(api::Column {
                    up: up as u32,
                    path: Some(path),
                    count_only,
                    names_only: usage == Usage::Name,
                    field,
                    uri: uri.into(),
                })
        })?;
        self.fire(Rule::TakeColumn);
        let known = residual.columns.iter().position(|known| *known == column);
        let number = known.unwrap_or_else(|| {
            residual.columns.push(column);
            residual.columns.len() - 1
        });
        let input = column_variable(number, expr.span);
        Some(if usage == Usage::Boolean {
            Expr::call("exists", vec![input], expr.span)
        } else {
            input
        })
    }

    /// A main module with the query's settings, the functions that the body calls, and its inputs.
    pub(super) fn module_text(&self, body: Expr) -> String {
        let mut declared = Vec::new();
        let mut inputs = free_in(&body);
        inputs.sort_by_key(|name| name.local());
        inputs.dedup();
        declared.extend(inputs.into_iter().map(|name| DeclarationKind::Variable {
            variable: Binding::untyped(name.clone()),
            private: false,
            external: true,
            value: None,
        }));
        let mut seen = HashSet::default();
        let mut waiting = vec![&body];
        while let Some(caller) = waiting.pop() {
            walk(caller, &mut |part| {
                let Some((name, arity)) = function_of(part) else {
                    return;
                };
                if let Some(function) = self
                    .facts
                    .function(name, arity)
                    .filter(|_| seen.insert((name, arity)))
                {
                    waiting.push(&function.body);
                    declared.push(DeclarationKind::Function {
                        name: name.clone(),
                        private: false,
                        function: function.clone(),
                    });
                }
            });
        }
        let declared = declared.into_iter().map(|kind| Declaration {
            kind,
            span: Span::default(),
        });
        Module::main(
            self.facts
                .settings
                .iter()
                .cloned()
                .chain(declared)
                .collect(),
            body,
        )
        .to_string()
    }
}

fn is_to_parent(step: &api::Step) -> bool {
    matches!(&step.kind, Some(step::Kind::Axis(step))
        if axis_of(step) == Some(Axis::Parent) && step.conditions.is_empty() && step.test == Some(api::NodeTest::default()))
}
