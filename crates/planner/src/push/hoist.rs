//! What asks the shards within a loop, and does not depend on the loop, is deferred before the loop
//! and forced within it. It is then evaluated once, and `=` and `fn:index-of` can hash its items.
//!
//! A deferred value gives the items and the error that the expression would, where it would.

use foldhash::HashSet;
use tamarack_document::QName;
use tamarack_xquery::syntax::{
    Binding, Clause, Declaration, DeclarationKind, Expr, ExprKind, Module,
};

use crate::analysis::construct::{deferred, flwor, forced, lets, take, variable};
use crate::analysis::contexts::{ExprContext, Usage, child_contexts, root_context};
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::types::ItemClass;
use crate::analysis::variables::{bound_in, free_in, is_catch_variable};
use crate::analysis::{RootKind, contains, deferrals_within, roots_mut};
use crate::table::row_name;

/// Each level is compiled twice.
const DEEPEST_DEFERRAL: usize = 2;

struct Hoister<'module> {
    facts: &'module Facts,
    has_fired: bool,
}

/// The values to bind before a loop.
type Hoisted = Vec<(QName, Expr)>;

fn asks_shards(expr: &Expr) -> bool {
    contains(expr, |part| matches!(part.kind, ExprKind::Planned { .. }))
}

/// Visits the children that run unless an operator declines, each with its context.
fn each_planned_child(
    expr: &mut Expr,
    facts: &Facts,
    mut visit: impl FnMut(&mut Expr, ExprContext),
) {
    let mut contexts = child_contexts(expr, Usage::Any, facts);
    if matches!(
        expr.kind,
        ExprKind::Planned { .. } | ExprKind::Fallback { .. }
    ) {
        contexts.pop();
    }
    let mut contexts = contexts.into_iter();
    expr.for_each_child_mut(&mut |child| {
        contexts.next().into_iter().for_each(|it| visit(child, it))
    });
}

impl Hoister<'_> {
    /// Takes out the largest parts of which every free variable `is_fixed`.
    fn extract(
        &mut self,
        expr: &mut Expr,
        context: ExprContext,
        is_fixed: &impl Fn(&QName) -> bool,
        hoisted: &mut Hoisted,
    ) {
        if !asks_shards(expr) || matches!(expr.kind, ExprKind::Defer { .. }) {
            return;
        }
        let (effects, free) = (self.facts.effects(expr), free_in(expr));
        // A variable that a `try` reads is evaluated before it, and would no longer be.
        let can_move = context.repeats
            && effects.is_repeatable()
            // What gives no items may stand beside an update, and a variable may not.
            && self.facts.type_of(expr).class != ItemClass::Nothing
            && !(context.is_in_try
                && (effects.raises || free.iter().any(|it| self.facts.is_local(it))))
            && !(context.has_xmlns && effects.resolves_prefixes)
            && free.into_iter().all(is_fixed)
            && !focus_use(expr).is_any()
            && deferrals_within(expr) < DEEPEST_DEFERRAL;
        if can_move {
            let name = self.facts.new_variable("once", self.facts.type_of(expr));
            let value = std::mem::replace(expr, forced(variable(&name, expr.span)));
            hoisted.push((name, deferred(value, false)));
            self.has_fired = true;
            return;
        }
        let facts = self.facts;
        each_planned_child(expr, facts, |child, own| {
            self.extract(child, context.then(own), is_fixed, hoisted)
        });
    }

    /// What the later loops of a FLWOR expression do not change goes into clauses before them.
    fn hoist_between(&mut self, clauses: &mut Vec<Clause>, result: &mut Expr) {
        let is_loop = |clause: &Clause| matches!(clause, Clause::For { .. });
        let last_grouping = clauses
            .iter()
            .rposition(|it| matches!(it, Clause::GroupBy(_)));
        let mut index = last_grouping.map_or(1, |it| it + 1);
        while let Some(found) = clauses.iter().skip(index).position(is_loop) {
            index += found;
            let mut rest = flwor(clauses.split_off(index), take(result));
            let hoisted = self.hoisted_from(&mut rest);
            index += hoisted.len() + 1;
            clauses.extend(lets(hoisted));
            if let ExprKind::Flwor {
                clauses: later,
                result: own,
            } = rest.kind
            {
                clauses.extend(later);
                *result = *own;
            }
        }
    }

    fn hoisted_from(&mut self, expr: &mut Expr) -> Hoisted {
        let inner: HashSet<QName> = bound_in(expr).into_iter().cloned().collect();
        let is_fixed = |name: &QName| !inner.contains(name) && !is_catch_variable(name);
        let (facts, mut hoisted) = (self.facts, Vec::new());
        each_planned_child(expr, facts, |child, own| {
            if own.repeats {
                self.extract(child, own, &is_fixed, &mut hoisted);
            }
        });
        hoisted
    }

    fn visit(&mut self, expr: &mut Expr, depth: usize) {
        let depth = depth + usize::from(matches!(expr.kind, ExprKind::Defer { .. }));
        if !asks_shards(expr) || depth > DEEPEST_DEFERRAL {
            return;
        }
        let mut hoisted = self.hoisted_from(expr);
        if let ExprKind::Flwor { clauses, result } = &mut expr.kind {
            self.hoist_between(clauses, result);
        }
        let facts = self.facts;
        each_planned_child(expr, facts, |child, _| self.visit(child, depth));
        hoisted
            .iter_mut()
            .for_each(|(_, value)| self.visit(value, depth));
        *expr = flwor(lets(hoisted), take(expr));
    }
}

/// Says whether anything was hoisted. What needs only global variables becomes one itself, and so is
/// also shared by the calls of a function, and by the rows of a table.
pub fn hoist(module: &mut Module, facts: &Facts) -> bool {
    let (mut hoister, mut globals) = (
        Hoister {
            facts,
            has_fired: false,
        },
        Vec::new(),
    );
    let is_fixed = |name: &QName| !facts.is_local(name) && *name != row_name();
    for (root, kind) in roots_mut(module) {
        if kind != RootKind::Variable {
            hoister.extract(root, root_context(kind, facts), &is_fixed, &mut globals);
        }
        hoister.visit(root, 0);
    }
    for (name, mut value) in globals {
        hoister.visit(&mut value, 0);
        let (variable, span) = (Binding::untyped(name), value.span);
        let kind = DeclarationKind::Variable {
            variable,
            private: false,
            external: false,
            value: Some(value),
        };
        module.prolog.push(Declaration { kind, span });
    }
    hoister.has_fired
}
