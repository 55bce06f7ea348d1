//! Writing a node as XML, not indented, so that reading the text gives the same node again.
//!
//! The rows of the subtree are written in order, with a stack of the elements still to be closed.
//! Whoever built the tree has declared its prefixes, so declarations are written as they stand;
//! only the outermost element needs those that it inherits added.

use std::borrow::Borrow;

use crate::name::QName;
use crate::node::Node;
use crate::table::{Kind, Row};
use crate::tree::{Fragment, ReadError};

/// Appends `node` to `out`. An attribute or a namespace node is written as it would stand in a tag.
pub fn write_node(node: &Node, out: &mut String) -> Result<(), ReadError> {
    let mut cursor = node.cursor();
    let top = node.pre();
    let inherited = match node.kind() {
        Kind::Element => inherited_namespaces(node)?,
        _ => Vec::new(),
    };
    let mut writer = RowWriter::new(inherited);
    for pre in top..top + node.row().size() {
        let row = cursor.seek(pre)?;
        writer.write(pre - top, row, cursor.name(), cursor.value(), out);
    }
    Ok(())
}

/// Writes a document as [`write_node`] does, from one fragment at a time.
pub struct DocumentWriter(RowWriter<'static, QName>);

impl Default for DocumentWriter {
    fn default() -> Self {
        DocumentWriter(RowWriter::new(Vec::new()))
    }
}

impl DocumentWriter {
    /// Appends the text of the document's next fragment to `out`.
    pub fn write(&mut self, fragment: &Fragment, out: &mut String) {
        for pre in fragment.first_node..fragment.first_node + fragment.len {
            let row = fragment.row(pre);
            let name = fragment.name(row).cloned();
            self.0.write(pre, row, name, fragment.value(pre), out);
        }
    }
}

/// `Name` is a reference where the fragments outlast the writer, which saves counting references.
struct RowWriter<'tree, Name> {
    /// The prefixes and URIs to declare on the first row.
    inherited: Vec<(&'tree str, &'tree str)>,
    /// Each open element's name, and the number of the first row after it.
    open: Vec<(Option<Name>, u32)>,
    in_start_tag: bool,
}

impl<'tree, Name: Borrow<QName>> RowWriter<'tree, Name> {
    fn new(inherited: Vec<(&'tree str, &'tree str)>) -> Self {
        RowWriter {
            inherited,
            open: Vec::new(),
            in_start_tag: false,
        }
    }

    /// Rows are numbered from the first that is written.
    #[inline]
    fn write(&mut self, number: u32, row: Row, name: Option<Name>, value: &str, out: &mut String) {
        let kind = row.kind();
        if self.in_start_tag && !kind.is_attribute_or_namespace() {
            out.push('>');
            self.in_start_tag = false;
        }
        let own_name = name.as_ref().map(Name::borrow);
        match kind {
            Kind::Document => {}
            Kind::Element => {
                out.push('<');
                write_name(own_name, out);
                if number == 0 {
                    for (prefix, uri) in &self.inherited {
                        out.push(' ');
                        write_declaration(prefix, uri, out);
                    }
                }
                self.open.push((name, number + row.size()));
                self.in_start_tag = true;
            }
            Kind::Attribute => {
                if self.in_start_tag {
                    out.push(' ');
                }
                write_name(own_name, out);
                write_quoted(value, out);
            }
            Kind::Namespace => {
                let prefix = own_name.map_or("", QName::local);
                let is_in_top = row.parent_distance() == number;
                // XML 1.0 cannot undeclare a prefix, and at the top there is nothing to undeclare.
                if !value.is_empty() || (prefix.is_empty() && !is_in_top) {
                    if self.in_start_tag {
                        out.push(' ');
                    }
                    write_declaration(prefix, value, out);
                }
            }
            Kind::Text => escape_text(value, out),
            Kind::Comment => out.extend(["<!--", value, "-->"]),
            Kind::ProcessingInstruction => {
                let gap = if value.is_empty() { "" } else { " " };
                let target = own_name.map_or("", QName::local);
                out.extend(["<?", target, gap, value, "?>"]);
            }
        }
        while let Some((name, _)) = self.open.pop_if(|(_, end)| *end <= number + 1) {
            if std::mem::take(&mut self.in_start_tag) {
                out.push_str("/>");
            } else {
                out.push_str("</");
                write_name(name.as_ref().map(Name::borrow), out);
                out.push('>');
            }
        }
    }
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
