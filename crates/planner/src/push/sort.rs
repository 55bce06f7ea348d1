//! `order by` over stored nodes: the shards compute the keys, and if only a slice is wanted, each
//! keeps only its first rows. Ties go by document order, as they do in a stable sort of the loop.

use tamarack_document::QName;
use tamarack_filter::Expression;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, OrderKey};
use tamarack_xquery::value::{AtomicType, Collation, Comparison};

use super::Planner;
use super::search::only_ranks;
use crate::analysis::construct::{
    binary, flwor, for_clause, if_then_else, integer, integer_test, let_clause, variable,
};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::{as_loop, as_slice, is_tuple_wise, starts_at_collection_or_doc};
use crate::analysis::types::{ItemClass, one};
use crate::analysis::variables::{mentions, substitute};
use crate::analysis::{contains, size};
use crate::operator::{Action, PositionBound, Positions, SortOrder};
use crate::operator_builder::{NodeLoop, OperatorBuilder};
use crate::rule::Rule;

/// The largest value of a `let` clause, in syntax nodes, that is copied to its uses.
const LARGEST_COPY: usize = 500;

/// A loop over a source, up to a clause that works on all tuples together.
pub struct LoopHead<'tree> {
    pub node_loop: NodeLoop,
    pub subject: &'tree QName,
    /// The variables of the `let` clauses, each with its value for a node.
    pub lets: Vec<(QName, Expr)>,
    pub clause: &'tree Clause,
    pub later: &'tree [Clause],
    pub result: &'tree Expr,
}

impl LoopHead<'_> {
    /// The expression with no variable of the loop but its subject.
    pub fn of_node(&self, expr: &Expr) -> Expr {
        let mut expr = expr.clone();
        self.lets
            .iter()
            .for_each(|(name, value)| substitute(&mut expr, name, value));
        expr
    }

    fn node_output(&self, builder: &mut OperatorBuilder<'_>) -> Option<Expression> {
        let node = variable(self.subject, self.result.span);
        builder.output(&node, self.subject, Usage::Any)
    }

    /// The rest of the loop, for one node.
    pub fn body(&self) -> Expr {
        let rest = flwor(self.later.to_vec(), self.result.clone());
        let used = self.lets.iter().filter(|(name, _)| mentions(&rest, name));
        flwor(
            used.map(|(name, value)| let_clause(name, value.clone()))
                .collect(),
            rest,
        )
    }
}

impl Planner<'_> {
    pub(super) fn loop_head<'tree>(
        &self,
        builder: &mut OperatorBuilder<'_>,
        expr: &'tree Expr,
        context: ExprContext,
    ) -> Option<LoopHead<'tree>> {
        let ExprKind::Flwor { clauses, result } = &expr.kind else {
            return None;
        };
        let (subject, source) = as_loop(&clauses[0], context.is_in_try)
            .filter(|_| !context.is_in_try || only_ranks(clauses, result))?;
        let at = clauses.iter().position(|clause| !is_tuple_wise(clause))?;
        let mut node_loop = builder.source(source)?;
        let rest = builder.push_wheres(&mut node_loop, subject, &clauses[1..at]);
        let mut head = LoopHead {
            node_loop,
            subject,
            lets: Vec::new(),
            clause: &clauses[at],
            later: &clauses[at + 1..],
            result,
        };
        // The remaining tests use `let` variables, so each variable is replaced by its value.
        let mut tests = Vec::new();
        for clause in &rest {
            match clause {
                Clause::Let { variable, value } if self.can_copy(value) => {
                    let value = head.of_node(value);
                    (size(&value) <= LARGEST_COPY)
                        .then(|| head.lets.push((variable.name.clone(), value)))?;
                }
                Clause::Where(test) => tests.push(Clause::Where(head.of_node(test))),
                _ => return None,
            }
        }
        builder
            .push_wheres(&mut head.node_loop, subject, &tests)
            .is_empty()
            .then_some(head)
    }

    fn can_copy(&self, value: &Expr) -> bool {
        self.facts.effects(value).is_repeatable() && !focus_use(value).is_any()
    }

    fn keys(
        &self,
        builder: &mut OperatorBuilder<'_>,
        head: &LoopHead<'_>,
    ) -> Option<(Vec<SortOrder>, Vec<Expression>)> {
        let Clause::OrderBy(keys) = head.clause else {
            return None;
        };
        let key = |key: &OrderKey| {
            let order = SortOrder {
                descending: key.descending,
                empty_greatest: key.empty_greatest.unwrap_or(self.facts.empty_greatest),
                collation: key
                    .collation
                    .as_ref()
                    .map_or(self.facts.collation.clone(), |uri| {
                        Collation::from_uri(uri).ok()
                    })?,
            };
            Some((
                order,
                builder.output(&head.of_node(&key.value), head.subject, Usage::Value)?,
            ))
        };
        keys.iter().map(key).collect::<Option<_>>()
    }

    pub(super) fn sort(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let mut builder = self.builder(context);
        let mut head = self.loop_head(&mut builder, expr, context)?;
        head.later.iter().all(is_tuple_wise).then_some(())?;
        if let Some((search, counts)) = self.ranking(&mut builder, &mut head) {
            let action = Action::Rank {
                search,
                counts,
                bounds: None,
                is_only_the_slice: false,
                output: head.node_output(&mut builder)?,
            };
            return Some(self.loop_over_sorted(builder, head, action, context));
        }
        let (keys, mut outputs) = self
            .keys(&mut builder, &head)
            .filter(|_| !context.is_in_try)?;
        builder.fire(Rule::PushSort);
        let usage = usage_of_output(context);
        if let Some(items) = builder.output(&head.body(), head.subject, usage) {
            outputs.push(items);
            return Some(self.add_operator(
                builder.finish(head.node_loop, Action::Sort { keys, outputs }),
                expr.clone(),
                context,
            ));
        }
        outputs.push(head.node_output(&mut builder)?);
        Some(self.loop_over_sorted(builder, head, Action::Sort { keys, outputs }, context))
    }

    /// The rest of the loop on the coordinator, for each node that the action gives.
    fn loop_over_sorted(
        &mut self,
        builder: OperatorBuilder<'_>,
        head: LoopHead<'_>,
        action: Action,
        context: ExprContext,
    ) -> Expr {
        let (sorted, body) = (sorted_nodes(&head), head.body());
        let nodes = self.add_operator(builder.finish(head.node_loop, action), sorted, context);
        let mut rest = flwor(vec![for_clause(head.subject, nodes)], body);
        self.plan_parts(&mut rest, context);
        rest
    }

    /// The keys of a sort for which each shard can keep just its first rows.
    fn keys_of_top(
        &self,
        builder: &mut OperatorBuilder<'_>,
        head: &LoopHead<'_>,
    ) -> Option<(Vec<SortOrder>, Vec<Expression>)> {
        let (keys, outputs) = self.keys(builder, head)?;
        let mut is_plain = (keys.iter()).all(|key| matches!(key.collation, Collation::Codepoint));
        (head.clause).for_each_child(&mut |key| is_plain &= self.is_uniform(&head.of_node(key)));
        is_plain.then_some((keys, outputs))
    }

    /// Whether a key's values are all of one type. Numbers of several are converted before they are
    /// sorted, which needs all of the values.
    fn is_uniform(&self, key: &Expr) -> bool {
        let has_alternatives = |part: &Expr| match &part.kind {
            ExprKind::Call { name, arguments } => {
                self.facts.function(name, arguments.len()).is_some()
            }
            ExprKind::Sequence(members) => !members.is_empty(),
            kind => matches!(
                kind,
                ExprKind::If { .. }
                    | ExprKind::Switch { .. }
                    | ExprKind::Typeswitch { .. }
                    | ExprKind::Try { .. }
            ),
        };
        match self.facts.type_of(key).class {
            ItemClass::Atomic(AtomicType::AnyAtomic | AtomicType::Numeric) => {
                !contains(key, has_alternatives)
            }
            class => !matches!(class, ItemClass::Mixed | ItemClass::Unknown),
        }
    }

    /// Top-k: a slice of a sorted loop.
    pub(super) fn top(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let (sorted, bounds) = as_first_rows(expr, self.facts)?;
        let mut builder = self.builder(context);
        let mut head = self.loop_head(&mut builder, sorted, context)?;
        head.later.iter().all(is_tuple_wise).then_some(())?;
        let ranking = self.ranking(&mut builder, &mut head);
        let (keys, mut outputs) = match ranking {
            Some(_) => Default::default(),
            None if context.is_in_try => return None,
            None => self.keys_of_top(&mut builder, &head)?,
        };
        let (body, span) = (head.body(), sorted.span);
        let is_one_each = self.facts.type_of(&body).is_one;
        let is_counted = is_one_each
            || ranking.is_none()
                && builder
                    .attempt(|builder| {
                        let count = Expr::call("count", vec![body.clone()], span);
                        let count = builder
                            .output(&count, head.subject, Usage::Value)
                            .filter(|count| !count.reads_node)?;
                        outputs.push(count);
                        Some(())
                    })
                    .is_some();
        // With no count of each node's items, nothing can be skipped.
        let bounds = bounds
            .into_iter()
            .filter_map(|(comparison, number)| match comparison {
                Comparison::Greater | Comparison::GreaterOrEqual if !is_counted => None,
                Comparison::Equal if !is_counted => Some((Comparison::LessOrEqual, number)),
                _ => Some((comparison, number)),
            });
        let bounds = builder.bounds(bounds.collect())?;
        let action = match ranking {
            Some((search, counts)) => Action::Rank {
                search,
                counts,
                bounds: Some(bounds),
                is_only_the_slice: false,
                output: head.node_output(&mut builder)?,
            },
            None => {
                builder.fire(Rule::PushTop);
                Action::Top {
                    keys,
                    outputs,
                    bounds,
                }
            }
        };
        let fallback = Expr::new(
            ExprKind::Sequence(vec![integer(0, span), sorted_nodes(&head)]),
            span,
        );
        let subject = head.subject;
        let rows = self.add_operator(builder.finish(head.node_loop, action), fallback, context);

        let row = self.facts.new_variable("row", one(ItemClass::Mixed));
        let is_skipped = integer_test(variable(&row, span));
        let skipped = binary(ExprKind::Range, integer(1, span), variable(&row, span));
        let mut items = flwor(vec![let_clause(subject, variable(&row, span))], body);
        self.plan(
            &mut items,
            ExprContext {
                usage: Usage::Any,
                repeats: true,
                ..context
            },
        );
        let rest = if_then_else(is_skipped, skipped, items);
        Some(self.with_base(expr, flwor(vec![for_clause(&row, rows)], rest), context))
    }

    /// A slice, planned, with another sequence to pick from.
    fn with_base(&mut self, slice: &Expr, base: Expr, context: ExprContext) -> Expr {
        let (mut sliced, mut base) = (slice.clone(), Some(base));
        sliced.for_each_child_mut(&mut |child| match base.take() {
            Some(base) => *child = base,
            None => self.plan(
                child,
                ExprContext {
                    usage: Usage::Any,
                    ..context
                },
            ),
        });
        sliced
    }
}

pub fn usage_of_output(context: ExprContext) -> Usage {
    match context.usage {
        Usage::Content | Usage::Value => context.usage,
        _ => Usage::Any,
    }
}

/// For a slice that has an end, of something that starts at stored nodes: that, and the bounds.
pub fn as_first_rows<'tree>(
    expr: &'tree Expr,
    facts: &Facts,
) -> Option<(&'tree Expr, Vec<PositionBound<Expr>>)> {
    let (sorted, Positions::Bounded(bounds)) = as_slice(expr, facts)? else {
        return None;
    };
    let has_end = bounds.iter().any(|(comparison, _)| {
        !matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual)
    });
    (has_end && starts_at_collection_or_doc(sorted)).then_some((sorted, bounds))
}

fn sorted_nodes(head: &LoopHead<'_>) -> Expr {
    let mut order = head.clause.clone();
    order.for_each_child_mut(&mut |key| *key = head.of_node(key));
    let nodes = head.node_loop.nodes.clone();
    let span = nodes.span;
    flwor(
        vec![for_clause(head.subject, nodes), order],
        variable(head.subject, span),
    )
}
