//! Declared fields in a query: `tk:key` in a form that can be planned, and a field's own expression
//! as `tk:computed`.
//!
//! `tk:computed` means that expression for any stored node of the collection, whether or not the
//! field is on it. So the rewrite keeps the answer as long as the node is a stored one, the query
//! reaches no other collection, and the expression means the same in both modules.

pub mod sites;

use std::collections::BTreeSet;
use std::sync::Arc;

use tamarack_document::{Axis, Kind, NodeTest, Pattern, QName};
use tamarack_specification::{Expression, FieldShape, Modules, Specification};
use tamarack_xquery::syntax::namespaces::XS;
use tamarack_xquery::syntax::{
    self, DeclarationKind, Expr, ExprKind, KindTest, Literal, Module, NameTest, SetOperator, Span,
    Step,
};
use tamarack_xquery::{Result, functions};

use super::analysis::construct::{binary, integer, path, take, tk_call};
use super::analysis::contexts::Usage;
use super::analysis::facts::Facts;
use super::analysis::settings::{has_default_settings, resolves_names};
use super::analysis::shapes::as_tk_call;
use super::analysis::variables::free_in;
use super::analysis::{contains, function_of, roots, size, walk};
use crate::doc_uri;
use crate::environment::Environment;
use sites::{Site, Subject, canonical, each_site};

/// One part of a field, as it would stand in a query.
struct FieldTemplate {
    field: usize,
    part: usize,
    form: Expr,
    size: usize,
    calls_module: bool,
}

pub struct Fields {
    specification: Arc<Specification>,
    templates: Vec<FieldTemplate>,
}

pub fn as_string_literal(expr: &Expr) -> Option<&str> {
    match &expr.kind {
        ExprKind::Literal(Literal::String(text)) => Some(text),
        _ => None,
    }
}

fn declared_function_of(expr: &Expr) -> Option<&QName> {
    let (name, arity) = function_of(expr)?;
    (name.namespace() != XS && functions::lookup(name, arity).is_none()).then_some(name)
}

/// The one collection that all of the query's stored nodes come from, if that can be told.
fn sole_collection<'query>(
    module: &'query Module,
    names: &[&'query str],
    default: &'query str,
) -> Option<&'query str> {
    if let [only] = names {
        return Some(only);
    }
    // What is still imported may read anything.
    let mut reached = Modules::imports(module)
        .next()
        .is_none()
        .then(BTreeSet::new);
    let mut note = |part: &'query Expr| {
        let reads = function_of(part).and_then(|(name, arity)| functions::lookup(name, arity));
        if !reads.is_some_and(|builtin| {
            builtin.flags.reads_documents || builtin.name.local() == "function-lookup"
        }) {
            return Some(());
        }
        let own = match part.as_call() {
            Some(("collection", [])) => default,
            Some(("collection", [name])) => Some(as_string_literal(name)?)
                .filter(|name| !name.is_empty())
                .unwrap_or(default),
            Some(("doc", [uri])) => {
                let targets = doc_uri::targets(as_string_literal(uri)?, default);
                let is_other = |name: &str| name != default && names.contains(&name);
                (!targets.iter().any(|(name, _)| is_other(name))).then_some(default)?
            }
            // The `tk:` functions have their scope as an argument.
            _ => return as_tk_call(part).map(drop),
        };
        reached.as_mut()?.insert(own);
        Some(())
    };
    let mut is_known = true;
    roots(module).for_each(|root| walk(root, &mut |part| is_known &= note(part).is_some()));
    reached
        .filter(|reached| is_known && reached.len() == 1)?
        .pop_first()
}

/// The canonical form of a field's expression, if a query can be matched against it. A mere path
/// has none, as the automatic indexes serve it.
fn template_form(part: &Expression, written: &Module) -> Option<Expr> {
    let (module, body) = (&part.module, part.module.body.as_ref()?);
    let has_own_functions = module
        .prolog
        .iter()
        .any(|own| matches!(own.kind, DeclarationKind::Function { .. }));
    let is_foreign = |call: &Expr| {
        declared_function_of(call)
            .is_some_and(|name| !Modules::imports(written).any(|uri| uri == name.namespace()))
    };
    let is_module_independent = has_default_settings(module)
        && has_default_settings(written)
        && !has_own_functions
        && !resolves_names(body);
    if !is_module_independent
        || contains(body, is_foreign)
        || !free_in(body).is_empty()
        || Facts::of(module).type_of(body).is_nodes()
    {
        return None;
    }
    canonical(body, &Expr::new(ExprKind::ContextItem, body.span))
}

impl Fields {
    /// `written` is the query before anything was linked into it.
    pub fn for_query(
        module: &Module,
        written: &Module,
        environment: &dyn Environment,
    ) -> Result<Option<Fields>> {
        let names = environment.collection_names()?;
        let name = sole_collection(module, &names, environment.default_collection());
        let specification = name.map_or(Ok(None), |name| environment.specification(name))?;
        Ok(specification
            .filter(|it| !it.fields.is_empty())
            .map(|specification| Fields::new(specification, written)))
    }

    pub fn new(specification: Arc<Specification>, written: &Module) -> Fields {
        let mut templates = Vec::new();
        for (field, own) in specification
            .fields
            .iter()
            .enumerate()
            .filter(|(_, own)| own.shape != FieldShape::Multipath)
        {
            for (part, expression) in own.parts.iter().enumerate() {
                templates.extend(
                    template_form(expression, written).map(|form| FieldTemplate {
                        field,
                        part,
                        size: size(&form),
                        calls_module: contains(&form, |call| declared_function_of(call).is_some()),
                        form,
                    }),
                );
            }
        }
        Fields {
            specification,
            templates,
        }
    }

    /// Returns whether the module was changed.
    pub fn rewrite(&self, module: &mut Module, facts: &Facts) -> bool {
        let mut has_fired = false;
        each_site(module, facts, &mut |expr, site| {
            if site.context.is_in_try {
                return true;
            }
            // `X/tk:computed(., ...)` is what the function does with several nodes.
            if let ExprKind::Path(nodes, call) | ExprKind::SimpleMap(nodes, call) = &mut expr.kind
                && matches!(as_tk_call(call), Some(("computed", [node, ..])) if node.kind == ExprKind::ContextItem)
                && facts.type_of(nodes).is_nodes()
                && let ExprKind::Call { arguments, .. } = &mut call.kind
            {
                arguments[0] = take(nodes);
                *expr = take(call);
                has_fired = true;
            }
            let Some(other) = self
                .rewrite_key_call(expr, site)
                .or_else(|| self.rewrite_as_computed(expr, site, facts))
            else {
                return false;
            };
            (*expr, has_fired) = (other, true);
            true
        });
        has_fired
    }

    fn field_of<'expr>(
        &self,
        call: &'expr Expr,
    ) -> Option<(&'expr Expr, &tamarack_specification::Field)> {
        match as_tk_call(call)? {
            ("key", [nodes, name]) => {
                Some((nodes, self.specification.field(as_string_literal(name)?)?))
            }
            _ => None,
        }
    }

    /// A multipath field becomes its paths. `fn:data` tells the planner that other values are
    /// atomic.
    fn rewrite_key_call(&self, expr: &Expr, site: Site<'_>) -> Option<Expr> {
        let is_atomic = match &expr.kind {
            ExprKind::Lookup { base, .. } => self.field_of(base)?.1.shape == FieldShape::Compound,
            _ => {
                let (nodes, field) = self.field_of(expr)?;
                if field.shape == FieldShape::Multipath {
                    let paths = field.on.iter().map(|pattern| path_to(pattern, expr.span));
                    let union = |left, right| {
                        binary(
                            |left, right| ExprKind::Set(SetOperator::Union, left, right),
                            left,
                            right,
                        )
                    };
                    return Some(path(nodes.clone(), paths.reduce(union)?));
                }
                // An operator needs the source apart from what is computed for each node.
                let is_source = |part: &Expr| matches!(part.as_call(), Some(("collection", _)));
                if contains(nodes, is_source) {
                    let name = Expr::string(&field.name, expr.span);
                    let focus = Expr::new(ExprKind::ContextItem, expr.span);
                    let mut each = tk_call("key", vec![focus, name], expr.span);
                    if field.shape == FieldShape::Computed {
                        each = Expr::call("data", vec![each], expr.span);
                    }
                    return Some(binary(ExprKind::SimpleMap, nodes.clone(), each));
                }
                field.shape == FieldShape::Computed
            }
        };
        (is_atomic && !site.is_in_data).then(|| Expr::call("data", vec![expr.clone()], expr.span))
    }

    fn rewrite_as_computed(&self, expr: &Expr, site: Site<'_>, facts: &Facts) -> Option<Expr> {
        let takes_values = site.context.usage == Usage::Value
            || (site.context.usage == Usage::Content && facts.type_of(expr).is_atomic());
        let length = takes_values.then(|| size(expr))?;
        let mut candidates = self
            .templates
            .iter()
            .filter(|template| length <= template.size)
            .peekable();
        candidates.peek()?;
        let subject = site.subject_of(expr)?;
        let form = canonical(expr, &subject.reference)?;
        let template = candidates
            .find(|template| template.form == form && self.is_likely_on(template, &subject))?;
        let name = Expr::string(&self.specification.fields[template.field].name, expr.span);
        Some(tk_call(
            "computed",
            vec![
                subject.reference,
                name,
                integer(template.part + 1, expr.span),
            ],
            expr.span,
        ))
    }

    /// `tk:computed` reads the nodes that the field is not on, which the original expression might
    /// have avoided.
    fn is_likely_on(&self, template: &FieldTemplate, Subject { node, .. }: &Subject) -> bool {
        let fits = |pattern: &Pattern| {
            node.kind
                .is_some_and(|kind| pattern.own.matches(kind, node.name.as_ref()))
        };
        self.specification.fields[template.field]
            .on
            .iter()
            .any(fits)
            || (template.calls_module && node.name.is_none())
    }
}

fn step(axis: Axis, test: &NodeTest, predicates: Vec<Expr>, span: Span) -> Expr {
    let test = match test {
        NodeTest::Any => syntax::NodeTest::ANY_NODE,
        NodeTest::Kind(Kind::Document) => syntax::NodeTest::Kind(KindTest::Document(None)),
        NodeTest::Kind(_) => syntax::NodeTest::Name(NameTest::Any),
        NodeTest::Name(_, name) => syntax::NodeTest::Name(NameTest::Name(name.clone())),
        NodeTest::Local(_, local) => syntax::NodeTest::Name(NameTest::Local(local.to_string())),
        NodeTest::Namespace(_, uri) => syntax::NodeTest::Name(NameTest::Namespace(uri.to_string())),
    };
    Expr::new(
        ExprKind::Step(Step {
            axis,
            test,
            predicates,
        }),
        span,
    )
}

/// From a node to those at or below it that match.
fn path_to(pattern: &Pattern, span: Span) -> Expr {
    let context = pattern
        .context
        .iter()
        .rev()
        .fold(Vec::new(), |above, (axis, test)| {
            vec![step(*axis, test, above, span)]
        });
    match pattern.kind() {
        Kind::Attribute => {
            let elements = step(
                Axis::DescendantOrSelf,
                &NodeTest::Kind(Kind::Element),
                Vec::new(),
                span,
            );
            path(elements, step(Axis::Attribute, &pattern.own, context, span))
        }
        _ => step(Axis::DescendantOrSelf, &pattern.own, context, span),
    }
}
