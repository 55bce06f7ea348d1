//! Replacing expressions with operators, the largest first.
//!
//! Each kind of consumer of stored nodes has a file here, which says why the operator gives the
//! same answer. Where none fits, the expression stays on the coordinator and its parts are tried,
//! so that at least its paths become filters. The files call [`Planner::plan`] back because the
//! query is a tree, and what an operator leaves over is planned in turn.

mod aggregate;
mod batch;
mod groups;
mod hoist;
mod items;
mod loops;
mod map_lookup;
mod search;
mod sort;
mod stages;
mod unindexed;

use foldhash::HashMap;
use tamarack_document::QName;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Module};

use super::analysis::construct::take;
use super::analysis::contexts::{ExprContext, Usage, refined_contexts, root_context};
use super::analysis::facts::{Assumptions, Facts};
use super::analysis::shapes::{reads_stored_nodes, starts_at_stored_nodes};
use super::analysis::{deferrals_within, roots, roots_mut};
use super::operator::Operator;
use super::operator_builder::{BuiltOperator, OperatorBuilder, PlanningContext};
use super::rule::Rule;
use crate::note::Note;
use unindexed::UnindexedTests;

pub struct Pushed {
    pub operators: Vec<Operator>,
    pub rules: Vec<Rule>,
    pub notes: Vec<Note>,
}

pub fn push_down(module: &mut Module, assumed: Assumptions) -> Pushed {
    let planning = PlanningContext::new(Facts::assuming(module, assumed));
    let mut planner = Planner {
        planning: &planning,
        facts: &planning.facts,
        node_maps: map_lookup::node_maps(module, &planning.facts),
        operators: Vec::new(),
        rules: Vec::new(),
        is_batchable: Vec::new(),
    };
    for (expr, root) in roots_mut(module) {
        planner.plan(expr, root_context(root, &planning.facts));
    }
    if let Some(operator) = module.body.as_ref().and_then(result_operator) {
        planner.operators[operator].is_result = true;
    }
    let refusals = planning.refusals.borrow();
    let mut unindexed = UnindexedTests {
        refusals: &refusals,
        namespaces: &planning.facts.namespaces,
        notes: Vec::new(),
    };
    roots(module).for_each(|root| unindexed.visit(root));
    let notes = unindexed.notes;
    (planner.rules).extend(hoist::hoist(module, &planning.facts).then_some(Rule::HoistInvariant));
    Pushed {
        operators: planner.operators,
        rules: planner.rules,
        notes,
    }
}

fn result_operator(expr: &Expr) -> Option<usize> {
    match &expr.kind {
        ExprKind::Planned { operator, .. } => Some(*operator),
        ExprKind::Flwor { clauses, result }
            if clauses
                .iter()
                .all(|clause| matches!(clause, Clause::Let { .. })) =>
        {
            result_operator(result)
        }
        _ => None,
    }
}

struct Planner<'planning> {
    planning: &'planning PlanningContext,
    facts: &'planning Facts,
    node_maps: HashMap<QName, map_lookup::NodeMap>,
    operators: Vec<Operator>,
    rules: Vec<Rule>,
    /// For each operator, whether its runs are worth batching.
    is_batchable: Vec<bool>,
}

impl<'planning> Planner<'planning> {
    fn builder(&self, context: ExprContext) -> OperatorBuilder<'planning> {
        OperatorBuilder::new(self.planning, context)
    }

    fn plan(&mut self, expr: &mut Expr, context: ExprContext) {
        let takes_nodes = matches!(context.usage, Usage::Any | Usage::Content);
        let has_work =
            reads_stored_nodes(expr) || self.asks_a_node_map(expr) || deferrals_within(expr) > 0;
        match &mut expr.kind {
            ExprKind::Planned { .. } | ExprKind::Fallback { .. } => return,
            ExprKind::Defer { value, is_set } => {
                let context = ExprContext {
                    usage: Usage::Any,
                    ..context
                };
                *is_set = self.describe(value, context).is_some();
                return self.plan(value, context);
            }
            // Forcing a set gives its nodes, and keeps them.
            ExprKind::Force(_) if takes_nodes => return self.plan_parts(expr, context),
            _ if !has_work => return,
            _ => {}
        }
        let replacement = self
            .aggregate(expr, context)
            .or_else(|| self.map_lookup(expr, context))
            .or_else(|| self.search_part(expr, context))
            .or_else(|| self.items_of_best(expr, context))
            .or_else(|| self.staged_loop(expr, context))
            .or_else(|| starts_at_stored_nodes(expr).then(|| self.items(expr, context))?)
            .or_else(|| {
                (self.split_predicates(expr, context)).then(|| self.items(expr, context))?
            });
        *expr = replacement.unwrap_or_else(|| self.with_parts_planned(take(expr), context));
    }

    /// An expression that stays on the coordinator.
    fn with_parts_planned(&mut self, mut expr: Expr, context: ExprContext) -> Expr {
        self.plan_loops(&mut expr, context);
        self.plan_parts(&mut expr, context);
        expr
    }

    fn plan_parts(&mut self, expr: &mut Expr, context: ExprContext) {
        let mut contexts = refined_contexts(expr, context.usage, self.facts).into_iter();
        expr.for_each_child_mut(&mut |child| {
            if let Some(own) = contexts.next() {
                self.plan(child, context.then(own));
            }
        });
        self.batch(expr);
    }

    /// An operator that has no fallback of its own, and must stand within an [`ExprKind::Fallback`].
    fn add_declining(&mut self, built: BuiltOperator, context: ExprContext) -> Expr {
        let decline = Expr::new(ExprKind::Decline, built.operator.span);
        self.add_operator(built, decline, context)
    }

    /// Puts an operator in the place of its fallback.
    fn add_operator(&mut self, built: BuiltOperator, fallback: Expr, context: ExprContext) -> Expr {
        let BuiltOperator {
            operator,
            mut arguments,
            rules,
        } = built;
        let number = self.operators.len();
        let varies = arguments.iter().any(|argument| self.facts.varies(argument));
        self.is_batchable
            .push(varies && batch::can_batch(&operator, context));
        self.operators.push(operator);
        self.rules.extend(rules);
        for argument in &mut arguments {
            self.plan(
                argument,
                ExprContext {
                    usage: Usage::Value,
                    ..context
                },
            );
        }
        let span = fallback.span;
        Expr::new(
            ExprKind::Planned {
                operator: number,
                arguments,
                fallback: Box::new(fallback),
            },
            span,
        )
    }
}
