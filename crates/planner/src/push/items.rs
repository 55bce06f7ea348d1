//! A loop over stored nodes runs on the shards. Their rows, merged in document order, are the
//! loop's items in their order, and an error stands at the row that raised it.

use tamarack_filter::Expression;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind};

use super::Planner;
use crate::analysis::construct::{
    flwor, for_clause, members_of_each, one_per_item, take, variable,
};
use crate::analysis::contains;
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::facts::Facts;
use crate::analysis::shapes::is_tuple_wise;
use crate::operator::Action;
use crate::operator_builder::{BuiltOperator, NodeLoop, OperatorBuilder, Projection};
use crate::reason::Reason;
use crate::rule::Rule;

/// The loop's items for one node, as an output.
pub fn residual(
    builder: &mut OperatorBuilder<'_>,
    node_loop: &NodeLoop,
    usage: Usage,
    facts: &Facts,
) -> Option<Expression> {
    let (subject, items) = match &node_loop.body {
        Some(body) => (body.subject.clone(), body.expr.clone()),
        None => {
            let subject = facts.new_node_variable(node_loop.source.kind());
            let node = variable(&subject, node_loop.nodes.span);
            (subject, node)
        }
    };
    if node_loop.body.is_some() {
        builder.fire(Rule::PushResidual);
    }
    builder.output(&items, &subject, usage)
}

/// The operator that gives a source's nodes.
pub fn nodes(
    mut builder: OperatorBuilder<'_>,
    node_loop: NodeLoop,
    usage: Usage,
    facts: &Facts,
) -> Option<BuiltOperator> {
    let output = residual(&mut builder, &node_loop, usage, facts)?;
    Some(builder.finish(node_loop, Action::Items(output)))
}

/// Whether the body only puts values into an element, which then goes into another. Writing it there
/// costs the coordinator less than copying one that a shard has made.
pub fn is_built_in_place(body: &Expr, context: ExprContext) -> bool {
    let computes = |part: &Expr| match &part.kind {
        ExprKind::Call { .. } => !matches!(part.as_call(), Some(("string" | "data" | "count", _))),
        ExprKind::Flwor { clauses, .. } => {
            !clauses.iter().all(|it| matches!(it, Clause::Let { .. }))
        }
        kind => matches!(
            kind,
            ExprKind::ContainsText { .. } | ExprKind::DynamicCall { .. }
        ),
    };
    let is_element = |part: &Expr| {
        matches!(
            part.kind,
            ExprKind::DirectElement(_) | ExprKind::Element(..)
        )
    };
    context.is_in_constructor
        && context.usage == Usage::Content
        && contains(body, is_element)
        && !contains(body, computes)
}

impl Planner<'_> {
    pub(super) fn items(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        if context.usage == Usage::Count && !context.is_in_try {
            // Any items will do, and these are the cheapest to send.
            let counted = one_per_item(expr.clone());
            return self.items(
                &counted,
                ExprContext {
                    usage: Usage::Value,
                    ..context
                },
            );
        }
        let mut builder = self.builder(context);
        let node_loop = builder.node_loop(expr)?;
        // A `catch` clause sees more of an error than a shard sends.
        if node_loop.body.is_some() && context.is_in_try {
            return self.planning.refuse(expr, Reason::InTry);
        }
        let usage = match context.usage {
            Usage::Boolean | Usage::Count => Usage::Any,
            usage => usage,
        };
        let project = |builder: &mut OperatorBuilder<'_>| {
            let body = node_loop.body.as_ref()?;
            builder.project(&body.expr, &body.subject, usage)
        };
        let is_in_place =
            (node_loop.body.as_ref()).is_some_and(|it| is_built_in_place(&it.expr, context));
        let mut projection = is_in_place.then(|| project(&mut builder)).flatten();
        if projection.is_none() {
            if let Some(output) =
                builder.attempt(|builder| residual(builder, &node_loop, usage, self.facts))
            {
                let built = builder.finish(node_loop, Action::Items(output));
                return Some(self.add_operator(built, expr.clone(), context));
            }
            projection = project(&mut builder);
        }
        self.columns(
            (builder, node_loop),
            projection?,
            ExprContext { usage, ..context },
        )
    }

    /// A loop whose body stays on the coordinator, and needs only columns of its nodes.
    fn columns(
        &mut self,
        (builder, node_loop): (OperatorBuilder<'_>, NodeLoop),
        projection: Projection,
        context: ExprContext,
    ) -> Option<Expr> {
        let body = node_loop.body.as_ref()?;
        let row = Expr::new(ExprKind::SquareArray(projection.values), body.expr.span);
        let fallback = flwor(
            vec![for_clause(&body.subject, node_loop.nodes.clone())],
            row,
        );
        let rows = self.add_operator(
            builder.finish(node_loop, Action::Columns(projection.outputs)),
            fallback,
            context,
        );
        let (mut clauses, mut result) = (
            members_of_each(rows, &projection.names, self.facts),
            projection.body,
        );
        // In one loop, the body's lookups can go in batches.
        if let ExprKind::Flwor {
            clauses: inner,
            result: own,
        } = &mut result.kind
            && inner.iter().all(is_tuple_wise)
        {
            clauses.append(inner);
            result = take(own);
        }
        Some(self.with_parts_planned(flwor(clauses, result), context))
    }

    /// A deferred set is described by the operator that gives its nodes.
    pub(super) fn describe(&mut self, value: &mut Expr, context: ExprContext) -> Option<()> {
        let mut builder = self.builder(context);
        let node_loop = builder.source(value)?;
        let built = nodes(builder, node_loop, Usage::Any, self.facts)?;
        *value = self.add_operator(built, take(value), context);
        Some(())
    }
}
