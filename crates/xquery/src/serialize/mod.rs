//! Results as text, by XSLT and XQuery Serialization 3.1.
//!
//! [`write_item`] is the plain form, one item a line, and [`serialize`] follows a set of
//! [`Parameters`]. Neither recurses on the depth of a tree, map or array.

mod adaptive;
mod characters;
mod html;
mod json;
mod json_escape;
mod markup;
mod parameter_element;
mod parameters;

use std::fmt::Write;

use tamarack_document::Kind;
use tamarack_document::writer::write_node;

pub(crate) use json_escape::{is_control, write_escape};
pub use parameters::{Method, Parameters};

use crate::error::Result;
use crate::value::{Item, Sequence};

/// Deeper levels are indented no further, or the output would grow as the square of the depth.
const MAXIMUM_INDENT: usize = 100;

/// Appends an item as a line of a result shows it, without the line's end: an atomic value as its
/// string, a node as XML that is not indented, and anything else as the adaptive method has it.
pub fn write_item(item: &Item, output: &mut String) -> Result<()> {
    match item {
        Item::Atomic(value) => match value.as_text() {
            Some(text) => output.push_str(text),
            None => drop(write!(output, "{value}")),
        },
        Item::Node(node) => write_node(node, output)?,
        _ => adaptive::write(item, &Parameters::default(), output)?,
    }
    Ok(())
}

/// The type that a result gives beside an item's line.
pub fn type_name(item: &Item) -> &'static str {
    match item {
        Item::Atomic(value) => value.atomic_type().name(),
        Item::Node(node) => match node.kind() {
            Kind::Document => "document-node()",
            Kind::Element => "element()",
            Kind::Attribute => "attribute()",
            Kind::Text => "text()",
            Kind::Comment => "comment()",
            Kind::ProcessingInstruction => "processing-instruction()",
            Kind::Namespace => "namespace-node()",
        },
        Item::Map(_) => "map(*)",
        Item::Array(_) => "array(*)",
        Item::Function(_) => "function(*)",
    }
}

/// Serializes a whole result. [`Parameters::encode`] turns the text into bytes.
pub fn serialize(items: &Sequence, parameters: &Parameters) -> Result<String> {
    parameters.check()?;
    let mut output = String::new();
    match parameters.method {
        Method::Json => json::write(items, parameters, &mut output)?,
        Method::Adaptive => {
            for (index, item) in items.iter().enumerate() {
                if index > 0 {
                    output.push_str(parameters.item_separator.as_deref().unwrap_or("\n"));
                }
                adaptive::write(&item, parameters, &mut output)?;
            }
        }
        _ => markup::write(items, parameters, &mut output)?,
    }
    Ok(output)
}

pub(crate) fn new_line(depth: usize, output: &mut String) {
    output.push('\n');
    output.extend(std::iter::repeat_n("  ", depth.min(MAXIMUM_INDENT)));
}
