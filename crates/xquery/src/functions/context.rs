//! How functions reach the static and the dynamic context.

use std::sync::Arc;

use tamarack_document::{Node, QName};

use super::DecimalFormat;
use crate::error::Result;
use crate::value::{Collation, Item, Moment, Prefixes, Sequence, Timezone};

/// The part of the static context that functions read, as it stands at a call.
#[derive(Clone, Debug, Default)]
pub struct StaticContext {
    pub base_uri: Option<String>,
    pub default_collation: Collation,
    pub prefixes: Prefixes,
    /// The declared formats; the default one has no name.
    pub decimal_formats: Vec<(Option<QName>, Arc<DecimalFormat>)>,
}

impl StaticContext {
    pub fn namespace(&self, prefix: &str) -> Option<&str> {
        self.prefixes.namespace(prefix)
    }

    /// The collation of a URI, which may be relative to the base URI; or `FOCH0002`.
    pub fn collation(&self, uri: &str) -> Result<Collation> {
        Collation::from_uri(&self.absolute(uri))
    }

    /// Resolves a URI against the base URI. Without one, it stays as it is.
    pub fn absolute(&self, uri: &str) -> String {
        match &self.base_uri {
            Some(base) => crate::uri::resolve_uri(uri, base),
            None => uri.to_owned(),
        }
    }
}

/// The bytes of a text resource, for `fn:unparsed-text` and `fn:json-doc`.
pub struct TextResource {
    pub bytes: Vec<u8>,
    /// The encoding, if the host knows it.
    pub encoding: Option<String>,
}

/// A library module to load while a query runs, with the values that it starts from.
pub struct ModuleRequest {
    pub namespace: String,
    pub locations: Vec<String>,
    pub context_item: Option<Item>,
    pub variables: Vec<(QName, Sequence)>,
}

/// The dynamic context, which the evaluator implements. URIs arrive resolved against the base URI
/// if there is one.
pub trait Context {
    /// The context item, or `XPDY0002`.
    fn focus_item(&mut self) -> Result<Item>;
    fn focus_position(&mut self) -> Result<usize>;
    fn focus_size(&mut self) -> Result<usize>;

    fn timezone(&self) -> Timezone;
    /// The current date and time, with a timezone; the same throughout a query.
    fn now(&self) -> Moment;

    /// A document, the same node each time; or `FODC0002`.
    fn document(&mut self, uri: &str) -> Result<Node>;
    /// The items of a collection; `None` names the default one.
    fn collection(&mut self, uri: Option<&str>) -> Result<Sequence>;
    /// A text resource, or `FOUT1170`.
    fn text_resource(&mut self, uri: &str) -> Result<TextResource>;
    /// The environment variables that the query may see.
    fn environment(&self) -> Vec<(String, String)>;

    /// Calls a function, map or array, converting the arguments to its parameters' types.
    fn call(&mut self, function: &Item, arguments: Vec<Sequence>) -> Result<Sequence>;
    /// Implements `fn:function-lookup`.
    fn lookup_function(&mut self, name: &QName, arity: usize) -> Result<Option<Item>>;

    /// Implements `fn:load-xquery-module`.
    fn load_module(&mut self, request: ModuleRequest) -> Result<crate::value::Map>;

    /// Keeps the third argument of `fn:error` for `$err:value`, and returns the id to attach to the
    /// error.
    fn keep_error_value(&mut self, value: Sequence) -> usize;
    /// Receives a line from `fn:trace`.
    fn trace(&mut self, line: &str);
}
