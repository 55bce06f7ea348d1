//! A variable's value takes the place of its uses.
//!
//! That keeps the answer if evaluating the value again gives the same items, or if it is used only
//! once; and if the use has the same focus and namespaces, is in no further `try`, and follows no
//! `group by`. It is done where it is cheap, or lets a filter see a path.
//!
//! A value that reads the focus is evaluated at once, and one that is read twice is evaluated to
//! its end. The inlined copies might not reach an error, so within a `try` they stay.

use tamarack_document::QName;
use tamarack_xquery::syntax::{Clause, DeclarationKind, Expr, ExprKind, Module};

use crate::analysis::construct::{flwor, take};
use crate::analysis::contexts::{
    ExprContext, Usage, child_contexts, clause_contexts, root_context,
};
use crate::analysis::facts::{Effects, Facts};
use crate::analysis::focus::focus_use;
use crate::analysis::functions::is_function;
use crate::analysis::shapes::{
    is_tuple_wise, narrowed_children, reads_stored_nodes, starts_at_stored_nodes,
};
use crate::analysis::variables::{clause_mentions, free_in, is_variable, mentions};
use crate::analysis::{RootKind, contains, roots_mut, size, walk};

/// A value of at most this many syntax nodes is evaluated again rather than kept.
const LARGEST_REEVALUATED: usize = 12;
const MOST_USES: usize = 16;
const MOST_GROWTH: usize = 4000;

struct Inliner<'rule> {
    name: &'rule QName,
    value: &'rule Expr,
    facts: &'rule Facts,
    effects: Effects,
    uses: usize,
    uses_focus: bool,
    /// Whether the variable itself is bound within a `try`.
    is_in_try: bool,
    has_fired: bool,
}

impl<'rule> Inliner<'rule> {
    fn new(
        name: &'rule QName,
        value: &'rule Expr,
        uses: usize,
        is_in_try: bool,
        facts: &'rule Facts,
    ) -> Option<Self> {
        let effects = facts.effects(value);
        let is_affordable = uses == 1 || size(value) * uses <= MOST_GROWTH;
        (is_affordable && !effects.has_effect).then(|| Inliner {
            name,
            value,
            facts,
            effects,
            uses,
            uses_focus: focus_use(value).is_any(),
            is_in_try,
            has_fired: false,
        })
    }

    /// Whether the value has no test that would be slow to make again and again.
    fn is_bare_path(&self) -> bool {
        !contains(self.value, |part| match &part.kind {
            ExprKind::Step(step) => !step.predicates.iter().all(is_simple_comparison),
            ExprKind::Filter { predicate, .. } => !is_simple_comparison(predicate),
            ExprKind::Flwor { .. } | ExprKind::SimpleMap(..) => true,
            _ => false,
        })
    }

    /// `is_extended` tells whether the use is the start of a longer path, or is counted.
    fn should_inline(&self, context: ExprContext, is_extended: bool) -> bool {
        if context.is_in_try
            || (self.uses_focus && (context.has_own_focus || self.is_in_try))
            || (context.has_xmlns && self.effects.resolves_prefixes)
        {
            return false;
        }
        if matches!(
            self.value.kind,
            ExprKind::Literal(_) | ExprKind::Variable(_) | ExprKind::ContextItem
        ) || is_extended && is_function(self.value) && !self.is_in_try
        {
            return true;
        }
        let is_stored = |name: &QName| {
            self.facts
                .variable(name)
                .is_some_and(|known| known.value.is_nodes())
        };
        let is_from_node = !reads_stored_nodes(self.value)
            && (self.uses_focus || free_in(self.value).into_iter().any(is_stored));
        if self.uses == 1 && !context.repeats {
            return true;
        }
        if self.is_in_try || !self.effects.is_repeatable() {
            return false;
        }
        if starts_at_stored_nodes(self.value) {
            let is_worth_it = is_extended || matches!(context.usage, Usage::Count | Usage::Boolean);
            return match context.repeats {
                true => is_worth_it && self.is_bare_path(),
                false => self.uses <= MOST_USES && (is_worth_it || context.usage == Usage::Value),
            };
        }
        is_from_node && size(self.value) <= LARGEST_REEVALUATED && !context.repeats
    }

    fn visit(&mut self, expr: &mut Expr, context: ExprContext, is_extended: bool) {
        if is_variable(expr, self.name) {
            if self.should_inline(context, is_extended) {
                *expr = self.value.clone();
                self.has_fired = true;
            }
            return;
        }
        if !mentions(expr, self.name) {
            return;
        }
        let mut extended = narrowed_children(expr, context, self.facts).into_iter();
        let mut contexts = child_contexts(expr, context.usage, self.facts).into_iter();
        expr.for_each_child_mut(&mut |child| {
            if let Some(own) = contexts.next() {
                self.visit(child, context.then(own), extended.next().unwrap_or(false));
            }
        });
    }
}

fn is_simple_comparison(predicate: &Expr) -> bool {
    let is_operand = |operand: &Expr| {
        !contains(operand, |part| {
            matches!(part.kind, ExprKind::Call { .. } | ExprKind::Arithmetic(..))
        })
    };
    matches!(
        predicate.kind,
        ExprKind::GeneralComparison(..) | ExprKind::Step(_)
    ) && is_operand(predicate)
}

fn uses_in(expr: &Expr, name: &QName) -> usize {
    let mut uses = 0;
    walk(expr, &mut |part| {
        uses += usize::from(is_variable(part, name))
    });
    uses
}

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let ExprKind::Flwor { clauses, result } = &mut expr.kind else {
        return false;
    };
    let mut has_fired = false;
    for index in (0..clauses.len()).rev() {
        let (earlier, later) = clauses.split_at_mut(index + 1);
        let Clause::Let { variable, value } = &earlier[index] else {
            continue;
        };
        if context.is_in_try && variable.declared_type.is_some() {
            continue;
        }
        let name = &variable.name;
        let mut uses = uses_in(result, name);
        for clause in &*later {
            clause.for_each_child(&mut |child| uses += uses_in(child, name));
            uses += usize::from(is_key(clause, name));
        }
        if let Some(mut inliner) = Inliner::new(name, value, uses, context.is_in_try, facts) {
            inline_in_clauses(&mut inliner, later, result, context.usage);
            has_fired |= inliner.has_fired;
        }
        let is_unused =
            !mentions(result, name) && !later.iter().any(|clause| clause_mentions(clause, name));
        // Some clause must stay in front of one that works on all tuples together.
        let can_lead = |clause: &Clause| matches!(clause, Clause::For { .. } | Clause::Let { .. });
        if is_unused && (index > 0 || later.iter().all(is_tuple_wise) || can_lead(&later[0])) {
            clauses.remove(index);
            has_fired = true;
        }
    }
    if has_fired {
        *expr = flwor(std::mem::take(clauses), take(result));
    }
    has_fired
}

fn is_key(clause: &Clause, name: &QName) -> bool {
    matches!(clause, Clause::GroupBy(keys) if keys.iter().any(|key| key.variable.name == *name))
}

fn inline_in_clauses(
    inliner: &mut Inliner<'_>,
    clauses: &mut [Clause],
    result: &mut Expr,
    usage: Usage,
) {
    let mut contexts = clause_contexts(clauses).into_iter();
    for clause in clauses {
        let is_loop = matches!(clause, Clause::For { .. });
        clause.for_each_child_mut(&mut |child| {
            if let Some(context) = contexts.next() {
                inliner.visit(child, context, is_loop);
            }
        });
        if matches!(clause, Clause::GroupBy(_)) {
            return;
        }
    }
    if let Some(context) = contexts.next() {
        inliner.visit(result, ExprContext { usage, ..context }, false);
    }
}

/// Global variables that are paths. Their declarations stay, and are evaluated only if still used.
pub fn rewrite_globals(module: &mut Module, facts: &Facts) -> bool {
    let paths = module
        .prolog
        .iter()
        .filter_map(|declaration| match &declaration.kind {
            DeclarationKind::Variable {
                variable,
                external: false,
                value: Some(value),
                ..
            } if (starts_at_stored_nodes(value) || is_function(value))
                && !focus_use(value).is_any()
                && !mentions(value, &variable.name) =>
            {
                Some((variable.name.clone(), value.clone()))
            }
            _ => None,
        });
    let mut has_fired = false;
    for (name, value) in paths.collect::<Vec<_>>() {
        let Some(mut inliner) = Inliner::new(&name, &value, 2, false, facts) else {
            continue;
        };
        for (expr, root) in roots_mut(module) {
            let context = root_context(root, facts);
            // A variable's value may not name the variable, so names are kept out of other values.
            if root != RootKind::Variable
                || !contains(&value, |part| matches!(part.kind, ExprKind::Variable(_)))
            {
                inliner.visit(expr, context, false);
            }
        }
        has_fired |= inliner.has_fired;
    }
    has_fired
}
