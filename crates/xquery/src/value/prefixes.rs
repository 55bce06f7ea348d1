//! The namespace prefixes in scope at run time, for casting text to a QName.

use tamarack_document::XML_NAMESPACE;

/// Prefixes and their namespaces; a later binding hides an earlier one.
#[derive(Clone, Debug, Default)]
pub struct Prefixes(pub Vec<(String, String)>);

impl Prefixes {
    pub fn namespace(&self, prefix: &str) -> Option<&str> {
        if prefix == "xml" {
            return Some(XML_NAMESPACE);
        }
        let binding = self.0.iter().rev().find(|binding| binding.0 == prefix);
        binding
            .map(|binding| binding.1.as_str())
            .filter(|namespace| !namespace.is_empty())
    }
}
