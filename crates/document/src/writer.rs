//! Writing a node as XML, not indented, so that reading the text gives the same node again.
//!
//! The rows of the subtree are written in order, with a stack of the elements still to be closed.
//! Whoever built the tree has declared its prefixes, so declarations are written as they stand;
//! only the outermost element needs those that it inherits added.

use crate::name::QName;
use crate::node::Node;
use crate::table::Kind;
use crate::tree::ReadError;

/// Appends `node` to `out`. An attribute or a namespace node is written as it would stand in a tag.
pub fn write_node(node: &Node, out: &mut String) -> Result<(), ReadError> {
    let mut cursor = node.cursor();
    let top = node.pre();
    // Each open element's name, and the number of the first node after it.
    let mut open: Vec<(Option<&QName>, u32)> = Vec::new();
    let mut in_start_tag = false;
    for pre in top..top + node.row().size() {
        let row = cursor.seek(pre)?;
        let kind = row.kind();
        if in_start_tag && !kind.is_attribute_or_namespace() {
            out.push('>');
            in_start_tag = false;
        }
        match kind {
            Kind::Document => {}
            Kind::Element => {
                out.push('<');
                write_name(cursor.name(), out);
                if pre == top {
                    for (prefix, uri) in inherited_namespaces(node)? {
                        out.push(' ');
                        write_declaration(prefix, uri, out);
                    }
                }
                open.push((cursor.name(), pre + row.size()));
                in_start_tag = true;
            }
            Kind::Attribute => {
                if in_start_tag {
                    out.push(' ');
                }
                write_name(cursor.name(), out);
                write_quoted(cursor.value(), out);
            }
            Kind::Namespace => {
                let (prefix, uri) = (cursor.name().map_or("", QName::local), cursor.value());
                let is_in_top = row.parent_distance() == pre - top;
                // XML 1.0 cannot undeclare a prefix, and at the top there is nothing to undeclare.
                if !uri.is_empty() || (prefix.is_empty() && !is_in_top) {
                    if in_start_tag {
                        out.push(' ');
                    }
                    write_declaration(prefix, uri, out);
                }
            }
            Kind::Text => escape_text(cursor.value(), out),
            Kind::Comment => out.extend(["<!--", cursor.value(), "-->"]),
            Kind::ProcessingInstruction => {
                let gap = if cursor.value().is_empty() { "" } else { " " };
                let target = cursor.name().map_or("", QName::local);
                out.extend(["<?", target, gap, cursor.value(), "?>"]);
            }
        }
        while let Some((name, _)) = open.pop_if(|(_, end)| *end <= pre + 1) {
            if std::mem::take(&mut in_start_tag) {
                out.push_str("/>");
            } else {
                out.push_str("</");
                write_name(name, out);
                out.push('>');
            }
        }
    }
    Ok(())
}

/// The namespaces in scope on an element that it does not declare itself.
fn inherited_namespaces(element: &Node) -> Result<Vec<(&str, &str)>, ReadError> {
    let mut in_scope = element.namespaces_in_scope()?;
    if !in_scope.is_empty() {
        // They come innermost first, so the element's own are the first.
        let own = element.namespace_declarations()?;
        let bound = own
            .iter()
            .filter(|(prefix, uri)| !uri.is_empty() && *prefix != "xml");
        in_scope.drain(..bound.count().min(in_scope.len()));
    }
    Ok(in_scope)
}

#[inline]
fn write_name(name: Option<&QName>, out: &mut String) {
    let Some(name) = name else {
        return;
    };
    if !name.prefix().is_empty() {
        out.push_str(name.prefix());
        out.push(':');
    }
    out.push_str(name.local());
}

fn write_declaration(prefix: &str, uri: &str, out: &mut String) {
    out.push_str(if prefix.is_empty() { "xmlns" } else { "xmlns:" });
    out.push_str(prefix);
    write_quoted(uri, out);
}

#[inline]
fn write_quoted(value: &str, out: &mut String) {
    out.push_str("=\"");
    escape_attribute(value, out);
    out.push('"');
}

/// Appends character data. A reader would turn a bare carriage return into a line feed.
fn escape_text(text: &str, out: &mut String) {
    escape(text, out, |byte| {
        (byte == b'&') | (byte == b'<') | (byte == b'>') | (byte == b'\r')
    });
}

/// Appends a value for double quotes. A reader would turn bare tabs and line ends into spaces.
fn escape_attribute(value: &str, out: &mut String) {
    escape(value, out, |byte| {
        matches!(byte, b'&' | b'<' | b'>' | b'"' | b'\t' | b'\n' | b'\r')
    });
}

#[inline]
fn escape(text: &str, out: &mut String, needs_escape: impl Fn(u8) -> bool) {
    // With no early exit this test is vectorized, and nearly all text passes it.
    if !text
        .bytes()
        .fold(false, |any, byte| any | needs_escape(byte))
    {
        return out.push_str(text);
    }
    let mut written = 0;
    for (index, byte) in text
        .bytes()
        .enumerate()
        .filter(|&(_, byte)| needs_escape(byte))
    {
        out.push_str(&text[written..index]);
        out.push_str(match byte {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            b'\t' => "&#x9;",
            b'\n' => "&#xA;",
            _ => "&#xD;",
        });
        written = index + 1;
    }
    out.push_str(&text[written..]);
}
