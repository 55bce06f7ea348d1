//! Where variables are bound and used.

use foldhash::{HashMap, HashSet};
use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::{ERR, TK};
use tamarack_xquery::syntax::{Clause, DeclarationKind, Expr, ExprKind, Module};

use super::{contains, walk};

pub fn bound_by_clause(clause: &Clause) -> Vec<&QName> {
    match clause {
        Clause::For {
            variable, position, ..
        } => [&variable.name].into_iter().chain(position).collect(),
        Clause::Let { variable, .. } => vec![&variable.name],
        Clause::Window(window) => {
            let conditions = [&window.start].into_iter().chain(&window.end);
            let ends = conditions
                .flat_map(|condition| condition.variables())
                .flatten();
            ends.chain([&window.variable.name]).collect()
        }
        Clause::GroupBy(keys) => keys
            .iter()
            .filter(|key| key.value.is_some())
            .map(|key| &key.variable.name)
            .collect(),
        Clause::Count(name) => vec![name],
        Clause::Where(_) | Clause::OrderBy(_) => Vec::new(),
    }
}

/// The variables that are bound anywhere in an expression.
pub fn bound_in(expr: &Expr) -> HashSet<&QName> {
    let mut names = HashSet::default();
    walk(expr, &mut |part| match &part.kind {
        ExprKind::Flwor { clauses, .. } => names.extend(clauses.iter().flat_map(bound_by_clause)),
        ExprKind::Quantified { bindings, .. } => {
            names.extend(bindings.iter().map(|(variable, _)| &variable.name))
        }
        ExprKind::Typeswitch { cases, .. } => {
            names.extend(cases.iter().filter_map(|case| case.variable.as_ref()))
        }
        ExprKind::CopyModify(copy) => names.extend(copy.copies.iter().map(|(name, _)| name)),
        ExprKind::InlineFunction(function) => {
            names.extend(function.parameters.iter().map(|parameter| &parameter.name))
        }
        _ => {}
    });
    names
}

/// The free variables of an expression.
pub fn free_in(expr: &Expr) -> Vec<&QName> {
    fn gather<'tree>(expr: &'tree Expr, is_in_catch: bool, names: &mut Vec<&'tree QName>) {
        match &expr.kind {
            ExprKind::Variable(name) if !(is_in_catch && name.namespace() == ERR) => {
                names.push(name)
            }
            ExprKind::Try { body, catches } => {
                gather(body, is_in_catch, names);
                catches
                    .iter()
                    .for_each(|catch| gather(&catch.result, true, names));
            }
            _ => expr.for_each_child(&mut |child| gather(child, is_in_catch, names)),
        }
    }
    let mut names = Vec::new();
    gather(expr, false, &mut names);
    if !names.is_empty() {
        let bound = bound_in(expr);
        names.retain(|name| !bound.contains(name));
    }
    names
}

/// Whether a `catch` clause binds the variable.
pub fn is_catch_variable(name: &QName) -> bool {
    name.namespace() == ERR
}

pub fn is_variable(expr: &Expr, name: &QName) -> bool {
    matches!(&expr.kind, ExprKind::Variable(own) if own == name)
}

pub fn mentions(expr: &Expr, name: &QName) -> bool {
    contains(expr, |part| is_variable(part, name))
}

pub fn clause_mentions(clause: &Clause, name: &QName) -> bool {
    let mut found = matches!(clause, Clause::GroupBy(keys)
        if keys.iter().any(|key| key.value.is_none() && key.variable.name == *name));
    clause.for_each_child(&mut |child| found = found || mentions(child, name));
    found
}

pub fn substitute(expr: &mut Expr, name: &QName, value: &Expr) {
    if is_variable(expr, name) {
        *expr = value.clone();
    } else {
        expr.for_each_child_mut(&mut |child| substitute(child, name, value));
    }
}

/// Renames local variables until no two have one name. Fails on a `group by` that names a variable
/// twice, where the name itself carries the meaning.
pub fn make_unique(module: &mut Module) -> Option<()> {
    let mut renamer = Renamer::default();
    for declaration in &module.prolog {
        if let DeclarationKind::Variable { variable, .. } = &declaration.kind {
            renamer.taken.insert(variable.name.clone(), 1);
        }
    }
    for declaration in &mut module.prolog {
        match &mut declaration.kind {
            DeclarationKind::Function { function, .. } => {
                function
                    .parameters
                    .iter_mut()
                    .for_each(|parameter| renamer.bind(&mut parameter.name));
                renamer.visit(&mut function.body);
                renamer.scope.clear();
            }
            DeclarationKind::Variable {
                value: Some(value), ..
            }
            | DeclarationKind::ContextItem {
                value: Some(value), ..
            } => renamer.visit(value),
            _ => {}
        }
    }
    renamer.visit(module.body.as_mut()?);
    (!renamer.has_failed).then_some(())
}

/// Renames the variables that an expression binds to numbers, so that expressions which differ only
/// in those names become equal.
pub fn number_variables(expr: &mut Expr) {
    let mut renamer = Renamer {
        forgets_names: true,
        ..Renamer::default()
    };
    renamer.visit(expr);
}

#[derive(Default)]
struct Renamer {
    forgets_names: bool,
    /// Each name in use, and the last number tried after it.
    taken: HashMap<QName, usize>,
    /// Names as written and as they become, innermost last.
    scope: Vec<(QName, QName)>,
    has_failed: bool,
}

impl Renamer {
    fn bind(&mut self, name: &mut QName) {
        let written = name.clone();
        // The planner's own variables and those of a catch clause have namespaces to themselves.
        let stem = if self.forgets_names {
            QName::unqualified("v")
        } else if [TK, ERR].contains(&name.namespace()) {
            QName::unqualified(name.local())
        } else {
            written.clone()
        };
        self.has_failed |= name.namespace() == ERR;
        *name = stem.clone();
        while self.taken.contains_key(name) {
            let number = self.taken.entry(stem.clone()).or_default();
            *number += 1;
            *name = QName::new(
                stem.prefix(),
                stem.namespace(),
                &format!("{}{number}", stem.local()),
            );
        }
        self.taken.insert(name.clone(), 1);
        self.scope.push((written, name.clone()));
    }

    fn refer(&self, name: &mut QName) {
        if let Some((_, unique)) = self.scope.iter().rfind(|(written, _)| written == name) {
            *name = unique.clone();
        }
    }

    fn visit(&mut self, expr: &mut Expr) {
        let outer = self.scope.len();
        match &mut expr.kind {
            ExprKind::Variable(name) => self.refer(name),
            ExprKind::Flwor { clauses, result } => {
                clauses.iter_mut().for_each(|clause| self.clause(clause));
                self.visit(result);
            }
            ExprKind::Quantified {
                bindings,
                condition,
                ..
            } => {
                for (variable, source) in bindings {
                    self.visit(source);
                    self.bind(&mut variable.name);
                }
                self.visit(condition);
            }
            ExprKind::Typeswitch { operand, cases } => {
                self.visit(operand);
                for case in cases {
                    case.variable.iter_mut().for_each(|name| self.bind(name));
                    self.visit(&mut case.result);
                    self.scope.truncate(outer);
                }
            }
            ExprKind::InlineFunction(function) => {
                function
                    .parameters
                    .iter_mut()
                    .for_each(|parameter| self.bind(&mut parameter.name));
                self.visit(&mut function.body);
            }
            ExprKind::CopyModify(copy) => {
                for (name, source) in &mut copy.copies {
                    self.visit(source);
                    self.bind(name);
                }
                self.visit(&mut copy.updates);
                self.visit(&mut copy.result);
            }
            _ => expr.for_each_child_mut(&mut |child| self.visit(child)),
        }
        self.scope.truncate(outer);
    }

    fn clause(&mut self, clause: &mut Clause) {
        match clause {
            Clause::For {
                variable,
                position,
                source,
                ..
            } => {
                self.visit(source);
                self.bind(&mut variable.name);
                position.iter_mut().for_each(|name| self.bind(name));
            }
            Clause::Let { variable, value } => {
                self.visit(value);
                self.bind(&mut variable.name);
            }
            Clause::Window(window) => {
                self.visit(&mut window.source);
                for condition in [&mut window.start].into_iter().chain(&mut window.end) {
                    let names = [
                        &mut condition.current,
                        &mut condition.position,
                        &mut condition.previous,
                        &mut condition.next,
                    ];
                    names.into_iter().flatten().for_each(|name| self.bind(name));
                    self.visit(&mut condition.when);
                }
                self.bind(&mut window.variable.name);
            }
            Clause::GroupBy(keys) => {
                let names: HashSet<_> = keys.iter().map(|key| &key.variable.name).collect();
                self.has_failed |= names.len() < keys.len();
                for key in keys {
                    match &mut key.value {
                        Some(value) => {
                            self.visit(value);
                            self.bind(&mut key.variable.name);
                        }
                        None => self.refer(&mut key.variable.name),
                    }
                }
            }
            Clause::Count(name) => self.bind(name),
            Clause::Where(_) | Clause::OrderBy(_) => {
                clause.for_each_child_mut(&mut |child| self.visit(child))
            }
        }
    }
}
