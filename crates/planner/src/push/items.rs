//! A loop over stored nodes runs on the shards. Their rows, merged in document order, are the
//! loop's items in their order, and an error stands at the row that raised it.

use tamarack_filter::Expression;
use tamarack_xquery::syntax::Expr;

use super::Planner;
use crate::analysis::contexts::{Context, Usage};
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{ones, variable};
use crate::draft::{Draft, Finished, Stream};
use crate::notes::Reason;
use crate::operator::Action;
use crate::rule::Rule;

/// The stream's items for one node, as an output.
pub fn residual(
    draft: &mut Draft<'_>,
    stream: &Stream,
    usage: Usage,
    facts: &Facts,
) -> Option<Expression> {
    let (subject, items) = match &stream.body {
        Some(body) => (body.subject.clone(), body.expr.clone()),
        None => {
            let subject = facts.new_node_variable(stream.source.kind());
            let node = variable(&subject, stream.nodes.span);
            (subject, node)
        }
    };
    if stream.body.is_some() {
        draft.fire(Rule::PushResidual);
    }
    draft.output(&items, &subject, usage)
}

/// The operator that gives a source's nodes.
pub fn nodes(
    mut draft: Draft<'_>,
    stream: Stream,
    usage: Usage,
    facts: &Facts,
) -> Option<Finished> {
    let output = residual(&mut draft, &stream, usage, facts)?;
    Some(draft.finish(stream, Action::Items(output)))
}

impl Planner<'_> {
    pub(super) fn items(&mut self, expr: &Expr, context: Context) -> Option<Expr> {
        if context.usage == Usage::Count && !context.is_strict {
            // Any items will do, and these are the cheapest to send.
            let counted = ones(expr.clone());
            return self.items(
                &counted,
                Context {
                    usage: Usage::Value,
                    ..context
                },
            );
        }
        let mut draft = self.draft(context);
        let stream = draft.stream(expr)?;
        // A caught error has more to it than a shard sends.
        if stream.body.is_some() && context.is_strict {
            return self.shop.refuse(expr, Reason::InTry);
        }
        let usage = match context.usage {
            Usage::Boolean | Usage::Count => Usage::Any,
            usage => usage,
        };
        let finished = nodes(draft, stream, usage, self.facts)?;
        Some(self.place(finished, expr.clone(), context))
    }
}
