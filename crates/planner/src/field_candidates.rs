//! Finding in a query the expressions that `index suggest` proposes as fields.

use std::sync::Arc;

use tamarack_document::{Kind, QName};
use tamarack_specification::{Modules, Specification};
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::{Result, parse};

use crate::analysis::construct::take;
use crate::analysis::facts::Facts;
use crate::analysis::variables::{is_variable, make_unique};
use crate::analysis::{contains, function_of, is_small_enough};
use crate::fields::Fields;
use crate::fields::sites::{Site, canonical, each_site};
use crate::rewrite;

/// What a query compares or sorts by that a new field could hold: for each, a pattern and an
/// expression.
pub fn field_candidates(
    query: &str,
    modules: &Modules,
    declared: &Arc<Specification>,
) -> Result<Vec<(String, String)>> {
    let (mut module, mut candidates) = (parse(query)?, Vec::new());
    modules.compile(&module)?;
    if !is_small_enough(&module)
        || !rewrite::make_collection_explicit(&mut module, &mut Vec::new())
        || make_unique(&mut module).is_none()
    {
        return Ok(candidates);
    }
    let facts = Facts::of(&module);
    Fields::new(Arc::clone(declared), &module).rewrite(&mut module, &facts);
    each_site(&mut module, &facts, &mut |expr, site| {
        let found = site.is_key.then(|| candidate(expr, site, &facts)).flatten();
        found.map(|found| candidates.push(found)).is_some()
    });
    Ok(candidates)
}

fn candidate(expr: &Expr, site: Site<'_>, facts: &Facts) -> Option<(String, String)> {
    fn strip(expr: &mut Expr, subject: &QName) {
        match &mut expr.kind {
            ExprKind::Path(left, right)
                if is_variable(left, subject) && matches!(right.kind, ExprKind::Step(_)) =>
            {
                *expr = take(right)
            }
            ExprKind::Variable(name) if name == subject => expr.kind = ExprKind::ContextItem,
            _ => expr.for_each_child_mut(&mut |child| strip(child, subject)),
        }
    }
    let inner = match expr.as_call() {
        Some(("string" | "data" | "number" | "count", [inner])) => inner,
        _ => expr,
    };
    let is_automatic = facts.type_of(inner).is_nodes() || inner.kind == ExprKind::ContextItem;
    let is_tk_call =
        |part: &Expr| function_of(part).is_some_and(|(name, _)| name.namespace() == TK);
    let subject = site
        .subject_of(expr)
        .filter(|_| !is_automatic && !contains(expr, is_tk_call))?;
    let mut compute = expr.clone();
    if let ExprKind::Variable(name) = &subject.reference.kind {
        strip(&mut compute, name);
    }
    let focus = Expr::new(ExprKind::ContextItem, expr.span);
    let on = match (subject.node.kind?, &subject.node.name) {
        (Kind::Document, _) => "/".to_owned(),
        (kind, name) => {
            let name = name.as_ref()?;
            let namespace =
                (!name.namespace().is_empty()).then(|| format!("Q{{{}}}", name.namespace()));
            format!(
                "{}{}{}",
                if kind == Kind::Attribute { "@" } else { "" },
                namespace.unwrap_or_default(),
                name.local()
            )
        }
    };
    (canonical(&compute, &focus) == canonical(expr, &subject.reference))
        .then(|| (on, compute.to_string()))
}
