//! The built-in functions, in files that follow the chapters of Functions and Operators 3.1.
//!
//! The compiler finds a function with [`lookup`] and makes a [`CallSite`] of it. The evaluator
//! gives the site the arguments as they were evaluated, and itself as the [`Context`]; the site
//! applies the function conversion rules.

mod accessors;
mod aggregates;
mod arrays;
mod call;
mod completions;
mod context;
mod date_picture;
mod dates;
mod decimal_format;
mod diagnostics;
mod digits;
mod dynamic_context;
mod facets;
mod fields;
mod format_dates;
mod format_numbers;
mod higher_order;
mod ietf_date;
mod json;
mod json_reader;
mod maps;
mod modules;
mod nodes;
mod numbering;
mod numerics;
mod options;
mod patterns;
mod qnames;
mod random;
mod registry;
mod resources;
mod search;
mod sequences;
mod signature;
mod strings;
mod uris;
mod xml_text;
mod xml_to_json;

pub use aggregates::{Accumulator, Aggregate};
pub use call::{CallSite, NativeFunction};
pub use completions::{Completion, completions};
pub use context::{Context, StaticContext, TextResource};
pub use decimal_format::DecimalFormat;
pub use modules::ModuleRequest;
pub use registry::{Builtin, Flags, lookup, names, overloads};
pub use sequences::subsequence_indexes;
pub use signature::{ItemKind, ValueType};
pub use uris::{normalize_path, resolve_uri};

pub(crate) use accessors::attribute;
pub(crate) use json_reader::{is_control, write_escape};
pub(crate) use options::Options;
pub(crate) use qnames::namespace_of;
pub(crate) use strings::normalize;
pub(crate) use uris::escape_html_uri;

fn register_all(registry: &mut registry::Registry) {
    accessors::register(registry);
    aggregates::register(registry);
    arrays::register(registry);
    dates::register(registry);
    diagnostics::register(registry);
    dynamic_context::register(registry);
    facets::register(registry);
    fields::register(registry);
    format_dates::register(registry);
    format_numbers::register(registry);
    higher_order::register(registry);
    ietf_date::register(registry);
    json::register(registry);
    maps::register(registry);
    modules::register(registry);
    nodes::register(registry);
    numerics::register(registry);
    patterns::register(registry);
    qnames::register(registry);
    random::register(registry);
    resources::register(registry);
    search::register(registry);
    sequences::register(registry);
    strings::register(registry);
    uris::register(registry);
    xml_text::register(registry);
    xml_to_json::register(registry);
}
