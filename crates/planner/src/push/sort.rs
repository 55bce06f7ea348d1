//! `order by` over stored nodes: the shards compute the keys, and if only a slice is wanted, each
//! keeps only its first rows. Ties go by document order, as they do in a stable sort of the loop.

use tamarack_document::QName;
use tamarack_filter::Expression;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, OrderKey};
use tamarack_xquery::value::{AtomicType, Collation, Comparison};

use super::Planner;
use crate::analysis::construct::{
    binary, flwor, for_clause, if_then_else, integer, integer_test, let_clause, variable,
};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::{as_loop, as_slice, is_tuple_wise, starts_at_collection_or_doc};
use crate::analysis::types::{ItemClass, one};
use crate::analysis::variables::{mentions, substitute};
use crate::analysis::{contains, size};
use crate::operator::{Action, Positions, SortOrder};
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

    /// The rest of the loop, for one node.
    fn body(&self) -> Expr {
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
        let (subject, source) = as_loop(&clauses[0], false).filter(|_| !context.is_in_try)?;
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
        keys.iter()
            .map(key)
            .collect::<Option<_>>()
            .filter(|_| head.later.iter().all(is_tuple_wise))
    }

    pub(super) fn sort(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let mut builder = self.builder(context);
        let head = self.loop_head(&mut builder, expr, context)?;
        let (keys, mut outputs) = self.keys(&mut builder, &head)?;
        builder.fire(Rule::PushSort);
        let usage = if matches!(context.usage, Usage::Content | Usage::Value) {
            context.usage
        } else {
            Usage::Any
        };
        if let Some(items) = builder.output(&head.body(), head.subject, usage) {
            outputs.push(items);
            return Some(self.add_operator(
                builder.finish(head.node_loop, Action::Sort { keys, outputs }),
                expr.clone(),
                context,
            ));
        }
        outputs.push(builder.output(
            &variable(head.subject, expr.span),
            head.subject,
            Usage::Any,
        )?);
        let (sorted, body) = (sorted_nodes(&head), head.body());
        let nodes = self.add_operator(
            builder.finish(head.node_loop, Action::Sort { keys, outputs }),
            sorted,
            context,
        );
        let mut rest = flwor(vec![for_clause(head.subject, nodes)], body);
        self.plan_parts(&mut rest, context);
        Some(rest)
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
        let (sorted, Positions::Bounded(bounds)) = as_slice(expr, self.facts)? else {
            return None;
        };
        let has_end = bounds.iter().any(|(comparison, _)| {
            !matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual)
        });
        let mut builder = self.builder(context);
        let head = self.loop_head(
            &mut builder,
            Some(sorted).filter(|sorted| has_end && starts_at_collection_or_doc(sorted))?,
            context,
        )?;
        let (keys, mut outputs) = self.keys(&mut builder, &head)?;
        let mut is_plain = keys
            .iter()
            .all(|key| matches!(key.collation, Collation::Codepoint));
        head.clause
            .for_each_child(&mut |key| is_plain &= self.is_uniform(&head.of_node(key)));
        if !is_plain {
            return None;
        }
        let (body, span) = (head.body(), sorted.span);
        let is_one_each = self.facts.type_of(&body).is_one;
        let is_counted = is_one_each
            || builder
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
        builder.fire(Rule::PushTop);
        let fallback = Expr::new(
            ExprKind::Sequence(vec![integer(0, span), sorted_nodes(&head)]),
            span,
        );
        let subject = head.subject;
        let rows = self.add_operator(
            builder.finish(
                head.node_loop,
                Action::Top {
                    keys,
                    outputs,
                    bounds,
                },
            ),
            fallback,
            context,
        );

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
        let mut looped = Some(flwor(
            vec![for_clause(&row, rows)],
            if_then_else(is_skipped, skipped, items),
        ));
        let mut sliced = expr.clone();
        sliced.for_each_child_mut(&mut |child| match looped.take() {
            Some(looped) => *child = looped,
            None => self.plan(
                child,
                ExprContext {
                    usage: Usage::Any,
                    ..context
                },
            ),
        });
        Some(sliced)
    }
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
