//! The logical plan of a loop that sorts or groups: a scan of nodes, and stages of tuples after it.
//!
//! A plan is made from a FLWOR expression or a call of `fn:sort`, with a stage for each clause. The
//! rules, one a file, then draw what they can into the scan, and turn sorts and groups into the stages
//! that shards can help with. [`crate::push`] lowers the first stage to an operator, and prints the
//! others back as clauses. The expression as it was written remains as the fallback.

mod aggregate_groups;
mod inline_bindings;
mod limit_sort;
mod merge_filters;
mod prune_groups;
mod sort_function;
mod unnest_loops;

use tamarack_document::QName;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, GroupKey, OrderKey};

use crate::analysis::construct::{flwor, for_clause, let_clause, variable};
use crate::analysis::contexts::Usage;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{as_loop, is_tuple_wise};
use crate::analysis::variables::{clause_mentions, mentions, substitute};
use crate::operator::{Grouping, PositionBound};
use crate::rule::Rule;

pub struct LogicalPlan {
    pub scan: Scan,
    pub stages: Vec<Stage>,
    pub result: Expr,
    pub consumer: Consumer,
    pub rules: Vec<Rule>,
}

/// What is known of the use of a plan's items.
#[derive(Clone)]
pub struct Consumer {
    pub usage: Usage,
    /// The positions that it takes, if they have an end.
    pub slice: Option<Vec<PositionBound<Expr>>>,
}

/// A tuple for each node that passes the tests.
pub struct Scan {
    pub subject: QName,
    pub nodes: Expr,
    pub tests: Vec<Expr>,
    /// The tuple's other variables. No test or value here has any of them, but only the subject.
    pub bindings: Vec<Binding>,
    /// The plan holds only if, in each of these sets, no node lies within another.
    pub non_nested: Vec<Expr>,
}

pub struct Binding {
    pub name: QName,
    pub value: Expr,
    /// Whether the value is certain to be one item.
    pub is_one: bool,
}

pub enum Stage {
    Filter(Expr),
    Bind(QName, Expr),
    Unnest(QName, Expr),
    Group(Vec<GroupKey>),
    /// A grouping after which each of these variables holds a member, and no node is left.
    Aggregate(Grouping<Expr, Expr>, Vec<QName>),
    Sort(Vec<OrderKey>),
    /// A sort of which only some tuples are wanted. If a variable numbers them, the bounds are of
    /// that, and otherwise of the plan's items.
    Top(Vec<OrderKey>, Vec<PositionBound<Expr>>, Option<QName>),
    /// A clause that no rule knows.
    Other(Clause),
}

/// Changes a plan, and says whether it did.
type Rewrite = fn(&mut LogicalPlan, &Facts) -> bool;

const REWRITES: [(Option<Rule>, Rewrite); 6] = [
    (None, merge_filters::rewrite),
    (None, inline_bindings::rewrite),
    (Some(Rule::UnnestLoops), unnest_loops::rewrite),
    (None, limit_sort::rewrite),
    (None, aggregate_groups::rewrite),
    (Some(Rule::PruneGroups), prune_groups::rewrite),
];

impl Stage {
    fn of(clause: &Clause) -> Stage {
        match (clause, as_loop(clause, false)) {
            (_, Some((name, items))) => Stage::Unnest(name.clone(), items.clone()),
            (Clause::Where(test), _) => Stage::Filter(test.clone()),
            (Clause::Let { variable, value }, _) => {
                Stage::Bind(variable.name.clone(), value.clone())
            }
            (Clause::GroupBy(keys), _) => Stage::Group(keys.clone()),
            (Clause::OrderBy(keys), _) => Stage::Sort(keys.clone()),
            _ => Stage::Other(clause.clone()),
        }
    }

    /// Only a plan's first stage can be one that is no clause.
    fn to_clause(&self) -> Option<Clause> {
        Some(match self {
            Stage::Filter(test) => Clause::Where(test.clone()),
            Stage::Bind(name, value) => let_clause(name, value.clone()),
            Stage::Unnest(name, items) => for_clause(name, items.clone()),
            Stage::Group(keys) => Clause::GroupBy(keys.clone()),
            Stage::Sort(keys) => Clause::OrderBy(keys.clone()),
            Stage::Other(clause) => clause.clone(),
            Stage::Aggregate(..) | Stage::Top(..) => return None,
        })
    }
}

impl Scan {
    fn new(subject: QName, nodes: Expr) -> Scan {
        Scan {
            subject,
            nodes,
            tests: Vec::new(),
            bindings: Vec::new(),
            non_nested: Vec::new(),
        }
    }

    /// The expression with no variable of the tuple but the subject.
    pub fn of_node(&self, expr: &Expr) -> Expr {
        let mut expr = expr.clone();
        (self.bindings.iter()).for_each(|it| substitute(&mut expr, &it.name, &it.value));
        expr
    }

    pub fn node(&self) -> Expr {
        variable(&self.subject, self.nodes.span)
    }
}

impl LogicalPlan {
    /// The plan of an expression that sorts or groups. A declared type is only a check, and is left
    /// out.
    pub fn of(expr: &Expr, consumer: Consumer, facts: &Facts) -> Option<LogicalPlan> {
        let (scan, stages, result) = match &expr.kind {
            ExprKind::Flwor { clauses, result } if !clauses.iter().all(is_tuple_wise) => {
                let (subject, nodes) = as_loop(&clauses[0], false)?;
                let stages = clauses[1..].iter().map(Stage::of).collect();
                (
                    Scan::new(subject.clone(), nodes.clone()),
                    stages,
                    (**result).clone(),
                )
            }
            _ => {
                let (scan, keys) = sort_function::as_sort(expr, facts)?;
                let node = scan.node();
                (scan, vec![Stage::Sort(keys)], node)
            }
        };
        let mut plan = LogicalPlan {
            scan,
            stages,
            result,
            consumer,
            rules: Vec::new(),
        };
        while let Some((rule, _)) = REWRITES
            .iter()
            .find(|(_, rewrite)| rewrite(&mut plan, facts))
        {
            plan.rules.extend(*rule);
        }
        Some(plan)
    }

    /// The stages after the first as clauses, behind those of the scan's bindings that they use.
    pub fn later_clauses(&self) -> Vec<Clause> {
        let later: Vec<_> = self.stages[1..]
            .iter()
            .filter_map(Stage::to_clause)
            .collect();
        let is_used = |it: &&Binding| {
            mentions(&self.result, &it.name)
                || later.iter().any(|clause| clause_mentions(clause, &it.name))
        };
        let used = self.scan.bindings.iter().filter(is_used);
        let lets: Vec<_> = used
            .map(|it| let_clause(&it.name, it.value.clone()))
            .collect();
        [lets, later].concat()
    }

    /// What the later stages give for one tuple, if they take each by itself.
    pub fn body(&self) -> Option<Expr> {
        let clauses = self.later_clauses();
        (clauses.iter().all(is_tuple_wise)).then(|| flwor(clauses, self.result.clone()))
    }
}
