//! The library of all built-in functions, and looking one up by name.

use std::sync::LazyLock;

use tamarack_document::QName;

use super::call::Builtin;
use super::registry::Registry;

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| {
    let mut registry = Registry::default();
    register_all(&mut registry);
    registry
});

/// The built-in function of this name and arity. Constructors of atomic types are casts, and are
/// not listed.
pub fn lookup(name: &QName, arity: usize) -> Option<&'static Builtin> {
    overloads(name).iter().find(|builtin| {
        builtin.parameters.len() == arity
            || (builtin.is_variadic && builtin.parameters.len() < arity)
    })
}

/// The built-in functions of this name, by rising arity.
pub fn overloads(name: &QName) -> &'static [Builtin] {
    REGISTRY.0.get(name).map_or(&[], Vec::as_slice)
}

/// The names of all built-in functions, in no order.
pub fn names() -> impl Iterator<Item = &'static QName> {
    REGISTRY.0.keys()
}

fn register_all(registry: &mut Registry) {
    super::accessors::register(registry);
    super::aggregates::register(registry);
    super::arrays::register(registry);
    super::dates::register(registry);
    super::diagnostics::register(registry);
    super::dynamic_context::register(registry);
    super::facets::register(registry);
    super::fields::register(registry);
    super::format_dates::register(registry);
    super::format_numbers::register(registry);
    super::higher_order::register(registry);
    super::hits::register(registry);
    super::ietf_date::register(registry);
    super::json::register(registry);
    super::maps::register(registry);
    super::modules::register(registry);
    super::nodes::register(registry);
    super::numerics::register(registry);
    super::patterns::register(registry);
    super::qnames::register(registry);
    super::random::register(registry);
    super::resources::register(registry);
    super::search::register(registry);
    super::search_options::register(registry);
    super::sequences::register(registry);
    super::strings::register(registry);
    super::updates::register(registry);
    super::uris::register(registry);
    super::versions::register(registry);
    super::xml_text::register(registry);
    super::xml_to_json::register(registry);
}
