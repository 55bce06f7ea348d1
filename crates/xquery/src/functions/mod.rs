//! The built-in functions, in files that follow the chapters of Functions and Operators 3.1.
//!
//! The compiler finds a function with [`lookup`] and makes a [`CallSite`] of it. The evaluator
//! gives the site the arguments as they were evaluated, and itself as the [`Context`]; the site
//! applies the function conversion rules.
//!
//! Each file of functions has a `register` function, which `library.rs` calls.

mod accessors;
mod accumulator;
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
mod hits;
mod ietf_date;
mod json;
mod json_reader;
mod library;
mod maps;
mod modules;
mod nodes;
mod numbering;
mod numerics;
mod options;
mod parameter_map;
mod patterns;
mod qnames;
mod random;
mod registry;
mod resources;
mod search;
mod search_options;
mod sequences;
mod signature;
mod strings;
mod updates;
mod uris;
mod versions;
mod xml_text;
mod xml_to_json;

pub(crate) use accessors::base_uri_of;
pub use accumulator::{Accumulator, Aggregate};
pub use call::{Builtin, CallSite, Flags, NativeFunction};
pub use completions::{Completion, completions};
pub use context::{Context, ModuleRequest, StaticContext, TextResource};
pub use decimal_format::DecimalFormat;
pub use library::{lookup, names, overloads};
pub use sequences::subsequence_indexes;
pub use signature::{ItemKind, ValueType};
