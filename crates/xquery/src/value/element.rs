//! Looking up an element's attributes and namespaces.

use tamarack_document::{Node, QName, XML_NAMESPACE};

use crate::error::Result;

/// The attribute of an element that has this name.
pub(crate) fn attribute(element: &Node, namespace: &str, local: &str) -> Result<Option<Node>> {
    for attribute in element.attributes() {
        let attribute = attribute?;
        if attribute
            .name()
            .is_some_and(|name: &QName| name.is(namespace, local))
        {
            return Ok(Some(attribute));
        }
    }
    Ok(None)
}

/// The prefixes in scope on an element with their URIs, `xml` included.
pub(crate) fn namespaces_with_xml(element: &Node) -> Result<Vec<(&str, &str)>> {
    let mut namespaces = element.namespaces_in_scope()?;
    namespaces.push(("xml", XML_NAMESPACE));
    Ok(namespaces)
}

/// The namespace that a prefix has on an element.
pub(crate) fn namespace_of<'a>(element: &'a Node, prefix: &str) -> Result<Option<&'a str>> {
    Ok(namespaces_with_xml(element)?
        .into_iter()
        .find(|binding| binding.0 == prefix)
        .map(|binding| binding.1))
}
