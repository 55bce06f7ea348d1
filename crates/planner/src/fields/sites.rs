//! Visiting a query's expressions, each with what is known of the stored nodes that it works on.

use foldhash::HashMap;
use tamarack_document::{Kind, QName};
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, Module, NameTest, NodeTest};

use crate::analysis::construct::variable;
use crate::analysis::contexts::{
    ExprContext, Usage, child_contexts, root_context, takes_only_values,
};
use crate::analysis::facts::Facts;
use crate::analysis::focus::{children_in_focus, focus_use, with_variable_as_focus};
use crate::analysis::roots_mut;
use crate::analysis::types::kind_of_step;
use crate::analysis::variables::{free_in, number_variables, substitute};

/// Nodes that are certain to be stored ones.
#[derive(Clone)]
pub struct StoredNodes {
    pub kind: Option<Kind>,
    pub name: Option<QName>,
}

/// The one stored node on which an expression's value depends.
pub struct Subject {
    pub node: StoredNodes,
    /// A variable, or the context item.
    pub reference: Expr,
}

/// An expression's context, and the stored nodes that are in scope there.
#[derive(Clone, Copy)]
pub struct Site<'walk> {
    pub context: ExprContext,
    /// Whether it is an operand of a comparison, or a key of an `order by`.
    pub is_key: bool,
    pub is_in_data: bool,
    focus: Option<&'walk StoredNodes>,
    variables: &'walk HashMap<QName, StoredNodes>,
    facts: &'walk Facts,
}

impl Site<'_> {
    pub fn subject_of(&self, expr: &Expr) -> Option<Subject> {
        let (free, focus) = (free_in(expr), focus_use(expr));
        let (node, reference) = match free.first() {
            None if focus.item && !focus.position => {
                (self.focus?, Expr::new(ExprKind::ContextItem, expr.span))
            }
            Some(&name) if !focus.is_any() && free.iter().all(|other| *other == name) => {
                let reference = variable(name, expr.span);
                let known = self.facts.type_of(&reference);
                (
                    self.variables
                        .get(name)
                        .filter(|_| known.is_one && known.is_nodes())?,
                    reference,
                )
            }
            _ => return None,
        };
        let node = node.clone();
        Some(Subject { node, reference })
    }
}

/// The expression in a form that is the same however its subject and its variables are named.
pub fn canonical(expr: &Expr, subject: &Expr) -> Option<Expr> {
    let name = QName::new("tk", TK, "subject");
    let mut form = with_variable_as_focus(expr, &name)?;
    if let ExprKind::Variable(own) = &subject.kind {
        substitute(&mut form, own, &variable(&name, expr.span));
    }
    number_variables(&mut form);
    Some(form)
}

/// Visits the module's expressions in pre-order. Where `visit` returns true, the children are
/// skipped.
pub fn each_site(
    module: &mut Module,
    facts: &Facts,
    visit: &mut dyn FnMut(&mut Expr, Site<'_>) -> bool,
) {
    let mut walk = SiteWalker {
        facts,
        variables: HashMap::default(),
        visit,
    };
    for (root, kind) in roots_mut(module) {
        walk.enter(root, root_context(kind, facts), None, [false; 2]);
    }
}

struct SiteWalker<'walk> {
    facts: &'walk Facts,
    /// Every variable has a name of its own, so none ever goes out of scope.
    variables: HashMap<QName, StoredNodes>,
    visit: &'walk mut dyn FnMut(&mut Expr, Site<'_>) -> bool,
}

impl SiteWalker<'_> {
    fn stored(&self, expr: &Expr, focus: Option<&StoredNodes>) -> Option<StoredNodes> {
        match (&expr.kind, expr.as_call()) {
            (_, Some(("collection" | "doc", _))) => Some(StoredNodes {
                kind: Some(Kind::Document),
                name: None,
            }),
            (ExprKind::ContextItem, _) => focus.cloned(),
            (ExprKind::Variable(name), _) => self.variables.get(name).cloned(),
            (ExprKind::Step(step), _) => focus.map(|_| StoredNodes {
                kind: kind_of_step(step),
                name: match &step.test {
                    NodeTest::Name(NameTest::Name(name)) => Some(name.clone()),
                    _ => None,
                },
            }),
            (ExprKind::Path(left, right) | ExprKind::SimpleMap(left, right), _) => {
                self.stored(right, self.stored(left, focus).as_ref())
            }
            (ExprKind::Filter { base, .. }, _) => self.stored(base, focus),
            (_, Some(("head" | "tail" | "subsequence" | "reverse", [base, ..]))) => {
                self.stored(base, focus)
            }
            _ => None,
        }
    }

    fn record_variables(&mut self, expr: &Expr, focus: Option<&StoredNodes>) {
        let bound: Vec<(&QName, &Expr)> = match &expr.kind {
            ExprKind::Flwor { clauses, .. } => clauses.iter().filter_map(binding_of).collect(),
            ExprKind::Quantified { bindings, .. } => bindings
                .iter()
                .map(|(variable, source)| (&variable.name, source))
                .collect(),
            _ => return,
        };
        for (name, source) in bound {
            if let Some(stored) = self.stored(source, focus) {
                self.variables.insert(name.clone(), stored);
            }
        }
    }

    /// For each child, its context and whether it is a key.
    fn child_sites(&self, expr: &Expr, usage: Usage) -> Vec<(ExprContext, bool)> {
        let is_comparison = matches!(
            expr.kind,
            ExprKind::GeneralComparison(..) | ExprKind::ValueComparison(..)
        );
        let mut child_sites: Vec<_> = child_contexts(expr, usage, self.facts)
            .into_iter()
            .map(|context| (context, is_comparison))
            .collect();
        if let ExprKind::Flwor { clauses, .. } = &expr.kind {
            let mut index = 0;
            for clause in clauses {
                if let Clause::Let { variable, .. } = clause
                    && takes_only_values(expr, usage, &variable.name, self.facts)
                {
                    (child_sites[index].0.usage, child_sites[index].1) = (Usage::Content, true);
                }
                clause.for_each_child(&mut |_| {
                    child_sites[index].1 |= matches!(clause, Clause::OrderBy(_));
                    index += 1;
                });
            }
        }
        child_sites
    }

    fn enter(
        &mut self,
        expr: &mut Expr,
        context: ExprContext,
        focus: Option<&StoredNodes>,
        [is_key, is_in_data]: [bool; 2],
    ) {
        let site = Site {
            context,
            is_key,
            is_in_data,
            focus,
            variables: &self.variables,
            facts: self.facts,
        };
        if (self.visit)(expr, site) {
            return;
        }
        self.record_variables(expr, focus);
        let inner_focus = match &expr.kind {
            ExprKind::Path(left, _)
            | ExprKind::SimpleMap(left, _)
            | ExprKind::Filter { base: left, .. } => self.stored(left, focus),
            ExprKind::Step(_) => self.stored(expr, focus),
            _ => None,
        };
        let (in_focus, is_data) = (
            children_in_focus(expr),
            matches!(expr.as_call(), Some(("data", _))),
        );
        let is_path = matches!(expr.kind, ExprKind::Path(..));
        let mut child_sites = self
            .child_sites(expr, context.usage)
            .into_iter()
            .enumerate();
        expr.for_each_child_mut(&mut |child| {
            if let Some((index, (mut own, is_key))) = child_sites.next() {
                // A path passes atomic values on unchanged.
                if is_path && index == 1 && self.facts.type_of(child).is_atomic() {
                    own.usage = context.usage;
                }
                let focus = if index < in_focus {
                    focus
                } else {
                    inner_focus.as_ref()
                };
                self.enter(child, context.then(own), focus, [is_key, is_data]);
            }
        });
    }
}

fn binding_of(clause: &Clause) -> Option<(&QName, &Expr)> {
    match clause {
        Clause::For {
            variable,
            source: value,
            ..
        }
        | Clause::Let { variable, value } => Some((&variable.name, value)),
        _ => None,
    }
}
