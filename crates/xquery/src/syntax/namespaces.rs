//! Well-known namespaces, and the prefixes in scope at a place in a query.
//!
//! The parser, the printer and the compiler each keep a [`Namespaces`] as they walk, so all three
//! agree on what a name means.

pub const XML: &str = tamarack_document::XML_NAMESPACE;
pub const XMLNS: &str = "http://www.w3.org/2000/xmlns/";
pub const XS: &str = "http://www.w3.org/2001/XMLSchema";
pub const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
pub const FN: &str = "http://www.w3.org/2005/xpath-functions";
pub const MAP: &str = "http://www.w3.org/2005/xpath-functions/map";
pub const ARRAY: &str = "http://www.w3.org/2005/xpath-functions/array";
pub const MATH: &str = "http://www.w3.org/2005/xpath-functions/math";
pub const LOCAL: &str = "http://www.w3.org/2005/xquery-local-functions";
pub const ERR: &str = crate::error::ERR;
pub const OUTPUT: &str = "http://www.w3.org/2010/xslt-xquery-serialization";
/// The namespace of unprefixed annotations and options.
pub const XQUERY: &str = "http://www.w3.org/2012/xquery";
pub const TK: &str = "urn:tamarack:functions";

const PREDECLARED: [(&str, &str); 11] = [
    ("xml", XML),
    ("xs", XS),
    ("xsi", XSI),
    ("fn", FN),
    ("local", LOCAL),
    ("map", MAP),
    ("array", ARRAY),
    ("math", MATH),
    ("err", ERR),
    ("output", OUTPUT),
    ("tk", TK),
];

/// Whether a query may not declare functions or use annotations in this namespace.
pub(crate) fn is_reserved(uri: &str) -> bool {
    [XML, XS, XSI, FN, MAP, ARRAY, MATH, XQUERY].contains(&uri)
}

/// Prefixes in scope: the predeclared ones, then a stack of declarations.
#[derive(Clone, Debug)]
pub struct Namespaces {
    /// The empty prefix is the default element namespace; an empty URI undeclares.
    declared: Vec<(String, String)>,
    pub(super) default_function: String,
}

impl Default for Namespaces {
    fn default() -> Self {
        Self {
            declared: Vec::new(),
            default_function: FN.to_owned(),
        }
    }
}

impl Namespaces {
    pub fn declare(&mut self, prefix: &str, uri: &str) {
        self.declared.push((prefix.to_owned(), uri.to_owned()));
    }

    /// The URI of a prefix. The empty prefix gives the default element namespace, if any.
    pub fn resolve(&self, prefix: &str) -> Option<&str> {
        let (_, uri) = self.bindings().rfind(|(bound, _)| *bound == prefix)?;
        (!uri.is_empty()).then_some(uri)
    }

    pub fn default_element(&self) -> &str {
        self.resolve("").unwrap_or("")
    }

    pub fn default_function(&self) -> &str {
        &self.default_function
    }

    /// Every binding, outermost first; a later one hides an earlier one of the same prefix.
    pub(crate) fn bindings(&self) -> impl DoubleEndedIterator<Item = (&str, &str)> {
        let declared = self.declared.iter();
        PREDECLARED
            .into_iter()
            .chain(declared.map(|(prefix, uri)| (prefix.as_str(), uri.as_str())))
    }

    /// A point to which [`Self::restore`] returns when a scope ends.
    pub(crate) fn mark(&self) -> usize {
        self.declared.len()
    }

    pub(crate) fn restore(&mut self, mark: usize) {
        self.declared.truncate(mark);
    }
}
