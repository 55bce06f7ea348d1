//! What can be known of an expression without running it.
//!
//! The analyses rely on every variable having a unique name, which [`variables::make_unique`]
//! ensures. A name then stands for one binding, wherever an expression is moved.
//!
//! [`facts`] and [`types`] depend on each other because an expression's type depends on those of
//! its variables and functions, which are in turn the types of expressions.

pub mod construct;
pub mod contexts;
pub mod facts;
pub mod focus;
pub mod functions;
pub mod settings;
pub mod shapes;
mod sorting;
pub mod types;
pub mod variables;

use tamarack_document::QName;
use tamarack_xquery::syntax::{DeclarationKind, Expr, ExprKind, Module};

/// Planning takes time in proportion to the sum of the depths of a tree's nodes.
const MOST_TOTAL_DEPTH: usize = 2_000_000;

/// The body, and the bodies of the prolog's functions and variables.
pub fn roots(module: &Module) -> impl Iterator<Item = &Expr> {
    let declared = module
        .prolog
        .iter()
        .filter_map(|declaration| match &declaration.kind {
            DeclarationKind::Variable { value, .. }
            | DeclarationKind::ContextItem { value, .. } => value.as_ref(),
            DeclarationKind::Function { function, .. } => Some(&function.body),
            _ => None,
        });
    declared.chain(&module.body)
}

#[derive(Clone, Copy, PartialEq)]
pub enum RootKind {
    Body,
    Function,
    Variable,
}

pub fn roots_mut(module: &mut Module) -> impl Iterator<Item = (&mut Expr, RootKind)> {
    let declared = module
        .prolog
        .iter_mut()
        .filter_map(|declaration| match &mut declaration.kind {
            DeclarationKind::Variable { value, .. }
            | DeclarationKind::ContextItem { value, .. } => {
                Some((value.as_mut()?, RootKind::Variable))
            }
            DeclarationKind::Function { function, .. } => {
                Some((&mut function.body, RootKind::Function))
            }
            _ => None,
        });
    declared.chain(module.body.iter_mut().map(|body| (body, RootKind::Body)))
}

pub fn is_small_enough(module: &Module) -> bool {
    fn total_depth(expr: &Expr, depth: usize) -> usize {
        let mut total = depth;
        expr.for_each_child(&mut |child| total += total_depth(child, depth + 1));
        total
    }
    roots(module)
        .map(|root| total_depth(root, 1))
        .sum::<usize>()
        <= MOST_TOTAL_DEPTH
}

/// Visits an expression and its subexpressions in pre-order.
pub fn walk<'tree>(expr: &'tree Expr, visit: &mut impl FnMut(&'tree Expr)) {
    visit(expr);
    expr.for_each_child(&mut |child| walk(child, visit));
}

pub fn contains(expr: &Expr, is_wanted: impl Fn(&Expr) -> bool) -> bool {
    let mut found = false;
    walk(expr, &mut |part| found = found || is_wanted(part));
    found
}

/// The function that an expression calls or names, with its arity.
pub fn function_of(expr: &Expr) -> Option<(&QName, usize)> {
    match &expr.kind {
        ExprKind::Call { name, arguments } => Some((name, arguments.len())),
        ExprKind::FunctionReference { name, arity } => Some((name, *arity)),
        _ => None,
    }
}

/// How deeply deferred values are nested in an expression.
pub fn deferrals_within(expr: &Expr) -> usize {
    let mut deepest = 0;
    expr.for_each_child(&mut |child| deepest = deepest.max(deferrals_within(child)));
    deepest + usize::from(matches!(expr.kind, ExprKind::Defer { .. }))
}

pub fn size(expr: &Expr) -> usize {
    let mut size = 0;
    walk(expr, &mut |_| size += 1);
    size
}
