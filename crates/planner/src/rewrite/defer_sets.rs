//! A set of stored nodes that passes through variables, branches, functions or folds is deferred, and
//! forced where it is used. A use that narrows or counts it can then be an operator that starts from
//! its description.
//!
//! A *carrier* is a variable, a parameter or a function's result. It is taken to hold sets only if
//! every value that reaches it is one, and only if some use may gain. A deferred value gives the same
//! items, and raises its errors only if it is forced, so nothing within a `try` is deferred.

use foldhash::{HashMap, HashSet};
use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::FN;
use tamarack_xquery::syntax::{
    Binding, Clause, DeclarationKind, Expr, ExprKind, Function, ItemType, Module, SequenceType,
};

use crate::analysis::construct::{deferred, forced, take};
use crate::analysis::contexts::{ExprContext, child_contexts, root_context};
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::{as_loop, as_slice, is_empty, narrowed_children, reads_stored_nodes};
use crate::analysis::variables::{bound_by_clause, is_variable};
use crate::analysis::{RootKind, contains, deferrals_within, function_of, roots};

/// Each level is compiled twice.
const DEEPEST_DEFERRAL: usize = 4;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Carrier {
    Variable(QName),
    Result(QName, usize),
}

/// What a child is to its parent.
#[derive(Clone, PartialEq)]
enum Role {
    Operand,
    /// Its items may be the parent's.
    Branch,
    Defines(Carrier),
}

fn carrier_of(binding: &Binding) -> Carrier {
    Carrier::Variable(binding.name.clone())
}

/// Any other declared type converts or refuses nodes.
fn takes_nodes(declared: &Option<SequenceType>) -> bool {
    matches!(
        declared,
        None | Some(SequenceType::Items(ItemType::Any | ItemType::Node(_), _))
    )
}

/// For a fold with an inline function: that, and the index of its accumulator.
fn as_fold(expr: &Expr) -> Option<(&Function, usize)> {
    let (name @ ("fold-left" | "fold-right"), [_, _, function]) = expr.as_call()? else {
        return None;
    };
    let ExprKind::InlineFunction(function) = &function.kind else {
        return None;
    };
    let accumulator = usize::from(name == "fold-right");
    let is_plain = function.parameters.len() == 2
        && takes_nodes(&function.parameters[accumulator].declared_type)
        && takes_nodes(&function.result_type);
    is_plain.then_some((function, accumulator))
}

/// The carrier whose value the expression is.
fn as_carrier(expr: &Expr, facts: &Facts) -> Option<Carrier> {
    match &expr.kind {
        ExprKind::Variable(name) => Some(Carrier::Variable(name.clone())),
        ExprKind::Call { name, arguments } if facts.function(name, arguments.len()).is_some() => {
            Some(Carrier::Result(name.clone(), arguments.len()))
        }
        _ => as_fold(expr).map(|(function, index)| carrier_of(&function.parameters[index])),
    }
}

/// One for each child. A fold's function stands for its body.
fn roles(expr: &Expr, facts: &Facts) -> Vec<Role> {
    let mut roles = Vec::new();
    let defines = |binding: &Binding| match takes_nodes(&binding.declared_type) {
        true => Role::Defines(carrier_of(binding)),
        false => Role::Operand,
    };
    match &expr.kind {
        ExprKind::If { .. } => roles = vec![Role::Operand, Role::Branch, Role::Branch],
        ExprKind::Switch { cases, .. } => {
            roles.push(Role::Operand);
            for case in cases {
                roles.extend(
                    case.values
                        .iter()
                        .map(|_| Role::Operand)
                        .chain([Role::Branch]),
                );
            }
            roles.push(Role::Branch);
        }
        ExprKind::Typeswitch { cases, .. } => {
            roles.extend(
                [Role::Operand]
                    .into_iter()
                    .chain(cases.iter().map(|_| Role::Branch)),
            );
        }
        ExprKind::Flwor { clauses, .. } => {
            for clause in clauses {
                match clause {
                    Clause::Let { variable, .. } => roles.push(defines(variable)),
                    _ => clause.for_each_child(&mut |_| roles.push(Role::Operand)),
                }
            }
            let is_once = clauses.iter().all(|it| matches!(it, Clause::Let { .. }));
            roles.push(if is_once { Role::Branch } else { Role::Operand });
        }
        ExprKind::Call { name, arguments }
            if let Some(function) = facts.function(name, arguments.len()) =>
        {
            roles.extend(function.parameters.iter().map(defines));
        }
        _ if let Some((function, index)) = as_fold(expr) => {
            let accumulator = defines(&function.parameters[index]);
            roles = vec![Role::Operand, accumulator.clone(), accumulator];
        }
        _ => expr.for_each_child(&mut |_| roles.push(Role::Operand)),
    }
    roles
}

fn is_branching(expr: &Expr, facts: &Facts) -> bool {
    matches!(
        expr.kind,
        ExprKind::If { .. }
            | ExprKind::Switch { .. }
            | ExprKind::Typeswitch { .. }
            | ExprKind::Flwor { .. }
    ) && roles(expr, facts).contains(&Role::Branch)
}

fn is_error(expr: &Expr) -> bool {
    matches!(expr.as_call(), Some(("error", _)))
}

/// The carriers that must hold sets for the expression to be one, unless it cannot be.
fn requirements(expr: &Expr, facts: &Facts) -> Option<Vec<Carrier>> {
    if let Some(carrier) = as_carrier(expr, facts) {
        return Some(vec![carrier]);
    } else if is_empty(expr) || is_error(expr) {
        return Some(Vec::new());
    } else if !is_branching(expr, facts) {
        let can_wait = || {
            let effects = facts.effects(expr);
            !(focus_use(expr).is_any() || effects.constructs || effects.has_effect)
        };
        return requirements_of_path(expr, facts).filter(|_| can_wait());
    }
    let (mut roles, mut all) = (roles(expr, facts).into_iter(), Some(Vec::new()));
    expr.for_each_child(&mut |child| {
        if roles.next() == Some(Role::Branch) {
            all = all
                .take()
                .and_then(|all| Some([all, requirements(child, facts)?].concat()));
        }
    });
    all
}

fn requirements_of_path(expr: &Expr, facts: &Facts) -> Option<Vec<Carrier>> {
    let of = |part: &Expr| requirements(part, facts);
    // Recursion on the tail of a set would select all of it at each level.
    if let Some((base, _)) = as_slice(expr, facts) {
        return of(base).filter(Vec::is_empty);
    }
    match (&expr.kind, expr.as_call()) {
        (_, Some(("collection" | "doc", _))) => Some(Vec::new()),
        (ExprKind::Path(left, right), _) if facts.type_of(right).is_nodes() => of(left),
        (ExprKind::Filter { base, .. }, _) => of(base),
        (ExprKind::Set(_, left, right), _) => Some([of(left)?, of(right)?].concat()),
        (ExprKind::Flwor { clauses, result }, _) => {
            let (name, nodes) = as_loop(&clauses[0], false)?;
            let only_tests = clauses[1..]
                .iter()
                .all(|it| matches!(it, Clause::Where(_) | Clause::Let { .. }));
            of(nodes).filter(|_| only_tests && is_variable(result, name))
        }
        _ => None,
    }
}

/// What flows where in a module.
struct Flows<'module> {
    facts: &'module Facts,
    /// For each carrier, the carriers that all its values require, or `None` if one is no set.
    carriers: HashMap<Carrier, Option<Vec<Carrier>>>,
    /// The requirements of each expression that is narrowed or counted.
    uses: Vec<Vec<Carrier>>,
    finds_functions: bool,
}

impl Flows<'_> {
    fn exclude(&mut self, carrier: Carrier) {
        self.carriers.insert(carrier, None);
    }

    fn define(&mut self, carrier: Carrier, value: &Expr, context: ExprContext) {
        let more = requirements(value, self.facts).filter(|_| !context.is_in_try);
        let known = self.carriers.entry(carrier).or_insert(Some(Vec::new()));
        *known = known
            .take()
            .zip(more)
            .map(|(known, more)| [known, more].concat());
    }

    fn exclude_function(&mut self, name: &QName, arity: usize) {
        self.exclude(Carrier::Result(name.clone(), arity));
        for parameter in self
            .facts
            .function(name, arity)
            .into_iter()
            .flat_map(|it| &it.parameters)
        {
            self.exclude(carrier_of(parameter));
        }
    }

    fn visit(&mut self, expr: &Expr, context: ExprContext, is_narrowed: bool) {
        let facts = self.facts;
        match (&expr.kind, as_carrier(expr, facts)) {
            (ExprKind::FunctionReference { name, arity }, _) => self.exclude_function(name, *arity),
            (ExprKind::Call { name, arguments }, _)
                if arguments.iter().any(Expr::is_placeholder) =>
            {
                self.exclude_function(name, arguments.len())
            }
            (ExprKind::Flwor { clauses, .. }, _)
                if let Some(last) = clauses
                    .iter()
                    .rposition(|it| matches!(it, Clause::GroupBy(_))) =>
            {
                let grouped = clauses[..last].iter().flat_map(bound_by_clause);
                grouped.for_each(|name| self.exclude(Carrier::Variable(name.clone())));
            }
            (_, Some(carrier)) if context.is_in_try => self.exclude(carrier),
            (_, carrier)
                if is_narrowed
                    && !context.is_in_try
                    && (carrier.is_some() || is_branching(expr, facts)) =>
            {
                self.uses.extend(requirements(expr, facts));
            }
            _ => {}
        }
        self.finds_functions |=
            function_of(expr).is_some_and(|(name, _)| name.is(FN, "function-lookup"));
        let mut children = children(expr, context, facts).into_iter();
        expr.for_each_child(&mut |child| {
            let Some((role, context, is_narrowed)) = children.next() else {
                return;
            };
            match (role, &child.kind) {
                (Role::Defines(carrier), ExprKind::InlineFunction(function))
                    if is_fold_function(expr, child) =>
                {
                    self.define(
                        carrier,
                        &function.body,
                        context.then(child_contexts(child, context.usage, facts)[0]),
                    )
                }
                (Role::Defines(carrier), _) => self.define(carrier, child, context),
                _ => {}
            }
            self.visit(child, context, is_narrowed);
        });
    }

    /// The carriers to defer, if any use is of sets.
    fn solve(mut self) -> Option<HashSet<Carrier>> {
        let mut valid = self.carriers.len() + 1;
        while std::mem::replace(&mut valid, self.carriers.len()) != valid {
            let known: HashSet<_> = self.carriers.keys().cloned().collect();
            self.carriers.retain(|_, it| {
                it.as_ref()
                    .is_some_and(|it| it.iter().all(|it| known.contains(it)))
            });
        }
        self.uses
            .retain(|it| it.iter().all(|it| self.carriers.contains_key(it)));
        let (mut waiting, mut deferred) = (self.uses.concat(), HashSet::default());
        while let Some(carrier) = waiting.pop() {
            waiting.extend(
                self.carriers
                    .remove(&carrier)
                    .into_iter()
                    .flatten()
                    .flatten(),
            );
            deferred.insert(carrier);
        }
        (!self.uses.is_empty() && !self.finds_functions).then_some(deferred)
    }
}

fn is_fold_function(parent: &Expr, child: &Expr) -> bool {
    matches!((as_fold(parent), &child.kind), (Some((own, _)), ExprKind::InlineFunction(other)) if std::ptr::eq(own, &**other))
}

/// Each child's role and context, and whether it is narrowed or counted.
fn children(expr: &Expr, context: ExprContext, facts: &Facts) -> Vec<(Role, ExprContext, bool)> {
    let contexts = child_contexts(expr, context.usage, facts);
    let mut narrowed = narrowed_children(expr, context, facts).into_iter();
    let child = |(role, own): (Role, ExprContext)| {
        let is_narrowed = narrowed.next().unwrap_or(false) || own.usage.takes_no_nodes();
        (role, context.then(own), is_narrowed)
    };
    roles(expr, facts)
        .into_iter()
        .zip(contexts)
        .map(child)
        .collect()
}

struct Deferrer<'module> {
    facts: &'module Facts,
    deferred: HashSet<Carrier>,
}

impl Deferrer<'_> {
    /// Keeps what the expression gives.
    fn as_items(&self, expr: &mut Expr, context: ExprContext, is_narrowed: bool) {
        let is_flow = as_carrier(expr, self.facts).is_some()
            || is_narrowed
                && !context.is_in_try
                && is_branching(expr, self.facts)
                && (reads_stored_nodes(expr) || contains(expr, |it| self.holds_sets(it)));
        let required = is_flow.then(|| requirements(expr, self.facts)).flatten();
        let is_set = required.is_some_and(|it| it.iter().all(|it| self.deferred.contains(it)));
        self.visit_children(expr, context, is_set);
        if is_set {
            *expr = forced(take(expr));
        }
    }

    fn holds_sets(&self, expr: &Expr) -> bool {
        as_carrier(expr, self.facts).is_some_and(|it| self.deferred.contains(&it))
    }

    /// Has the expression give a deferred set.
    fn as_set(&self, expr: &mut Expr, context: ExprContext) {
        let is_flow = self.holds_sets(expr) || is_branching(expr, self.facts) || is_error(expr);
        self.visit_children(expr, context, is_flow);
        if !is_flow {
            *expr = deferred(take(expr), true);
        }
    }

    fn untype(&self, binding: &mut Binding) {
        if self.deferred.contains(&carrier_of(binding)) {
            binding.declared_type = None;
        }
    }

    fn visit_children(&self, expr: &mut Expr, context: ExprContext, is_set: bool) {
        let mut children = children(expr, context, self.facts).into_iter();
        expr.for_each_child_mut(&mut |child| match children.next() {
            Some((Role::Branch, context, _)) if is_set => self.as_set(child, context),
            Some((Role::Defines(carrier), context, _)) if self.deferred.contains(&carrier) => {
                match &mut child.kind {
                    // No set is a function, so this is a fold's.
                    ExprKind::InlineFunction(function) => {
                        function
                            .parameters
                            .iter_mut()
                            .for_each(|it| self.untype(it));
                        function.result_type = None;
                        self.as_set(
                            &mut function.body,
                            ExprContext {
                                repeats: true,
                                ..context
                            },
                        );
                    }
                    _ => self.as_set(child, context),
                }
            }
            Some((_, context, is_narrowed)) => self.as_items(child, context, is_narrowed),
            None => {}
        });
        if let ExprKind::Flwor { clauses, .. } = &mut expr.kind {
            for clause in clauses {
                if let Clause::Let { variable, .. } = clause {
                    self.untype(variable);
                }
            }
        }
    }
}

/// Visits each root with its context, and the carrier that it defines.
fn each_root(
    module: &mut Module,
    facts: &Facts,
    mut visit: impl FnMut(&mut Expr, ExprContext, Option<Carrier>),
) {
    for declaration in &mut module.prolog {
        match &mut declaration.kind {
            DeclarationKind::Variable {
                variable,
                external,
                value: Some(value),
                ..
            } => {
                let carrier = (!*external && takes_nodes(&variable.declared_type))
                    .then(|| carrier_of(variable));
                visit(value, root_context(RootKind::Variable, facts), carrier);
            }
            DeclarationKind::ContextItem {
                value: Some(value), ..
            } => visit(value, root_context(RootKind::Variable, facts), None),
            DeclarationKind::Function { name, function, .. } => {
                let carrier = takes_nodes(&function.result_type)
                    .then(|| Carrier::Result(name.clone(), function.parameters.len()));
                visit(
                    &mut function.body,
                    root_context(RootKind::Function, facts),
                    carrier,
                );
            }
            _ => {}
        }
    }
    (module.body.iter_mut())
        .for_each(|body| visit(body, root_context(RootKind::Body, facts), None));
}

pub fn rewrite(module: &mut Module, facts: &Facts) -> bool {
    let mut flows = Flows {
        facts,
        carriers: HashMap::default(),
        uses: Vec::new(),
        finds_functions: false,
    };
    each_root(module, facts, |root, context, carrier| {
        carrier
            .into_iter()
            .for_each(|it| flows.define(it, root, context));
        flows.visit(root, context, false);
    });
    let Some(deferred) = flows.solve() else {
        return false;
    };
    let (deferrer, mut changed) = (Deferrer { facts, deferred }, module.clone());
    each_root(
        &mut changed,
        facts,
        |root, context, carrier| match carrier {
            Some(carrier) if deferrer.deferred.contains(&carrier) => deferrer.as_set(root, context),
            _ => deferrer.as_items(root, context, false),
        },
    );
    for declaration in &mut changed.prolog {
        match &mut declaration.kind {
            DeclarationKind::Variable { variable, .. } => deferrer.untype(variable),
            DeclarationKind::Function { name, function, .. } => {
                function
                    .parameters
                    .iter_mut()
                    .for_each(|it| deferrer.untype(it));
                if deferrer
                    .deferred
                    .contains(&Carrier::Result(name.clone(), function.parameters.len()))
                {
                    function.result_type = None;
                }
            }
            _ => {}
        }
    }
    let depth = roots(&changed).map(deferrals_within).max().unwrap_or(0);
    let has_fired = (1..=DEEPEST_DEFERRAL).contains(&depth);
    if has_fired {
        *module = changed;
    }
    has_fired
}
