//! A loop over stored nodes runs on the shards. Their rows, merged in document order, are the
//! loop's items in their order, and an error stands at the row that raised it.

use tamarack_filter::Expression;
use tamarack_xquery::syntax::Expr;

use super::Planner;
use crate::analysis::construct::{one_per_item, variable};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::facts::Facts;
use crate::operator::Action;
use crate::operator_builder::{BuiltOperator, NodeLoop, OperatorBuilder};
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
        let built = nodes(builder, node_loop, usage, self.facts)?;
        Some(self.add_operator(built, expr.clone(), context))
    }
}
