//! Whether two pieces of XML have the same canonical form.

use tamarack_document::reader::{Mode, parse};
use tamarack_document::{Axis, Kind, Node};
use tamarack_xquery::value::lexical::collapse;
use tamarack_xquery::{Error, Result};

/// The differences that do not count.
#[derive(Clone, Copy)]
pub struct Ignored {
    pub prefixes: bool,
    /// Around and between the words of a text node.
    pub whitespace: bool,
}

pub fn same_xml(found: &str, expected: &str, ignored: Ignored) -> Result<bool> {
    let expected = match expected
        .strip_prefix("<?xml ")
        .and_then(|rest| rest.split_once("?>"))
    {
        Some((_, document)) => document.trim(),
        None => expected,
    };
    let found = canonical(found, ignored)?;
    // Where the expected text is a document, the space around its root is not part of it.
    let is_document = expected.trim().starts_with('<') && expected.trim().ends_with('>');
    Ok(found == canonical(expected, ignored)?
        || (is_document && found == canonical(expected.trim(), ignored)?))
}

/// One line for each node, in document order.
fn canonical(text: &str, ignored: Ignored) -> Result<Vec<String>> {
    let document = parse(&format!("<all>{text}</all>"), Mode::Strict, None)
        .map_err(|error| Error::storage(error.to_string()))?;
    let value = |node: &Node| match node.kind() {
        Kind::Text if ignored.whitespace => collapse(node.value()).into_owned(),
        _ => node.value().to_owned(),
    };
    let line = |node: &Node| {
        let name = node.name().map(|name| {
            (
                if ignored.prefixes { "" } else { name.prefix() },
                name.namespace(),
                name.local(),
            )
        });
        format!("{:?} {name:?} {:?}", node.kind(), value(node))
    };
    let mut lines = Vec::new();
    for node in document.walk(Axis::Descendant) {
        let node = node?;
        if node.kind() == Kind::Text && value(&node).is_empty() {
            continue;
        }
        lines.push(format!(
            "{} {}",
            node.walk(Axis::Ancestor).count(),
            line(&node)
        ));
        if node.kind() != Kind::Element {
            continue;
        }
        let mut properties = node
            .attributes()
            .map(|attribute| Ok(line(&attribute?)))
            .collect::<Result<Vec<_>>>()?;
        if !ignored.prefixes {
            properties.extend(
                node.namespaces_in_scope()?
                    .iter()
                    .map(|binding| format!("{binding:?}")),
            );
        }
        properties.sort();
        lines.append(&mut properties);
    }
    Ok(lines)
}
