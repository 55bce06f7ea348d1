//! Whether two pieces of XML have the same canonical form.

use tamarack_document::reader::{Mode, parse};
use tamarack_document::{Axis, Kind, Node};
use tamarack_xquery::{Error, Result};

pub fn same_xml(found: &str, expected: &str, ignores_prefixes: bool) -> Result<bool> {
    let expected = match expected
        .strip_prefix("<?xml ")
        .and_then(|rest| rest.split_once("?>"))
    {
        Some((_, document)) => document.trim(),
        None => expected,
    };
    let found = canonical(found, ignores_prefixes)?;
    // Where the expected text is a document, the space around its root is not part of it.
    let is_document = expected.trim().starts_with('<') && expected.trim().ends_with('>');
    Ok(found == canonical(expected, ignores_prefixes)?
        || (is_document && found == canonical(expected.trim(), ignores_prefixes)?))
}

/// One line for each node, in document order.
fn canonical(text: &str, ignores_prefixes: bool) -> Result<Vec<String>> {
    let document = parse(&format!("<all>{text}</all>"), Mode::Strict, None)
        .map_err(|error| Error::storage(error.to_string()))?;
    let line = |node: &Node| {
        let name = node.name().map(|name| {
            (
                if ignores_prefixes { "" } else { name.prefix() },
                name.namespace(),
                name.local(),
            )
        });
        format!("{:?} {name:?} {:?}", node.kind(), node.value())
    };
    let mut lines = Vec::new();
    for node in document.walk(Axis::Descendant) {
        let node = node?;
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
        if !ignores_prefixes {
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
