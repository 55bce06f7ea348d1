//! Imported modules become part of the query's own prolog, so that their functions can be inlined
//! and sent to shards.
//!
//! The query has been compiled as it is written, which has checked what it may see of each module.
//! What is left of a module's own context is its settings and its prefixes, so nothing is linked if
//! those could make a difference.

use tamarack_specification::Modules;
use tamarack_xquery::Result;
use tamarack_xquery::syntax::namespaces::FN;
use tamarack_xquery::syntax::{DeclarationKind, Expr, Module, Span};

use super::analysis::settings::{has_default_settings, resolves_names};
use super::analysis::{contains, function_of, roots, roots_mut};

/// Returns whether any module was linked.
pub fn link(module: &mut Module, modules: &Modules) -> Result<bool> {
    let libraries = modules.needed_by(module)?;
    let is_module_independent = |library: &Module| {
        let is_external = |kind: &DeclarationKind| {
            matches!(kind, DeclarationKind::Variable { external: true, .. })
        };
        has_default_settings(library)
            && !roots(library).any(resolves_names)
            && !library
                .prolog
                .iter()
                .any(|declaration| is_external(&declaration.kind))
    };
    // After linking, `fn:function-lookup` would find the modules' private functions.
    let is_lookup =
        |part: &Expr| function_of(part).is_some_and(|(name, _)| name.is(FN, "function-lookup"));
    let looks_up = || roots(module).any(|root| contains(root, is_lookup));
    if libraries.is_empty()
        || !has_default_settings(module)
        || !libraries.values().all(is_module_independent)
        || looks_up()
    {
        return Ok(false);
    }
    for declaration in &mut module.prolog {
        if let DeclarationKind::Import {
            prefix: Some(prefix),
            uri,
            ..
        } = declaration.kind.clone()
        {
            declaration.kind = DeclarationKind::Namespace { prefix, uri };
        }
    }
    module
        .prolog
        .retain(|declaration| !matches!(declaration.kind, DeclarationKind::Import { .. }));
    let is_definition = |kind: &DeclarationKind| {
        matches!(
            kind,
            DeclarationKind::Variable { .. } | DeclarationKind::Function { .. }
        )
    };
    let mut definitions = Vec::new();
    for mut library in libraries.into_values() {
        roots_mut(&mut library).for_each(|(root, _)| clear_spans(root));
        library
            .prolog
            .iter_mut()
            .for_each(|declaration| declaration.span = Span::default());
        definitions.extend(
            library
                .prolog
                .into_iter()
                .filter(|declaration| is_definition(&declaration.kind)),
        );
    }
    let first = module.prolog.iter().position(|own| {
        is_definition(&own.kind) || matches!(own.kind, DeclarationKind::Option { .. })
    });
    let first = first.unwrap_or(module.prolog.len());
    module.prolog.splice(first..first, definitions);
    Ok(true)
}

/// A library's spans refer to its own text, not to the query's.
fn clear_spans(expr: &mut Expr) {
    expr.span = Span::default();
    expr.for_each_child_mut(&mut clear_spans);
}
