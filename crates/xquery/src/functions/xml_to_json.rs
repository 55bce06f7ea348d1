//! From the XML representation of JSON back to JSON (section 17.5.4), checking it on the way.

use std::vec;

use foldhash::HashSet;
use tamarack_document::{Kind, Node};

use super::call::Call;
use super::json_reader::{code_points, read_escape};
use super::options::Options;
use super::registry::Registry;
use crate::error::{Code, Error, Result, quoted};
use crate::serialize::{is_control, new_line, write_escape};
use crate::syntax::namespaces::FN;
use crate::value::lexical::trim;
use crate::value::{Atomic, AtomicType, Sequence, attribute, cast_text, parse_double};

pub(super) fn register(registry: &mut Registry) {
    registry.add("xml-to-json(node()?, [map(*)]) as xs:string?", xml_to_json);
}

/// A map or array whose members are being written.
struct OpenContainer {
    members: vec::IntoIter<Node>,
    /// For a map, the keys so far.
    keys: Option<HashSet<Vec<u32>>>,
    is_empty: bool,
}

fn invalid(cause: impl AsRef<str>) -> Error {
    Code::FOJS0006.error(format!(
        "the XML does not represent JSON: {}",
        cause.as_ref()
    ))
}

fn xml_to_json(call: &mut Call) -> Result<Sequence> {
    let indents = Options::of(call, 1).boolean("indent")?.unwrap_or(false);
    let root = match call.node(0) {
        None => return Ok(Sequence::EMPTY),
        Some(node) if node.kind() == Kind::Document => match members(node)?.as_slice() {
            [root] => root.clone(),
            _ => return Err(invalid("the document does not have exactly one element")),
        },
        Some(node) => node.clone(),
    };
    let mut output = String::new();
    let mut open = Vec::from_iter(write_value(&root, &mut output)?);
    while let Some(mut container) = open.pop() {
        let Some(member) = container.members.next() else {
            if indents && !container.is_empty {
                new_line(open.len(), &mut output);
            }
            output.push(if container.keys.is_some() { '}' } else { ']' });
            continue;
        };
        if !std::mem::take(&mut container.is_empty) {
            output.push(',');
        }
        if indents {
            new_line(open.len() + 1, &mut output);
        }
        if let Some(keys) = &mut container.keys {
            write_key(&member, keys, &mut output)?;
            output.push_str(if indents { ": " } else { ":" });
        } else if attribute(&member, "", "key")?.is_some() {
            return Err(invalid("a member of an array has a key"));
        }
        open.push(container);
        open.extend(write_value(&member, &mut output)?);
    }
    Ok(output.into())
}

fn members(container: &Node) -> Result<Vec<Node>> {
    let mut members = Vec::new();
    for child in container.children() {
        let child = child?;
        match child.kind() {
            Kind::Element => members.push(child),
            Kind::Text if !trim(child.value()).is_empty() => {
                return Err(invalid("a map or array has text"));
            }
            _ => {}
        }
    }
    Ok(members)
}

fn boolean(text: &str) -> Result<bool> {
    let value = cast_text(text, AtomicType::Boolean).map_err(|error| invalid(error.message()))?;
    Ok(value == Atomic::Boolean(true))
}

fn flag(element: &Node, name: &str) -> Result<bool> {
    attribute(element, "", name)?.map_or(Ok(false), |attribute| boolean(attribute.value()))
}

fn write_key(member: &Node, keys: &mut HashSet<Vec<u32>>, output: &mut String) -> Result<()> {
    let key =
        attribute(member, "", "key")?.ok_or_else(|| invalid("an entry of a map has no key"))?;
    let start = output.len();
    write_string(key.value(), flag(member, "escaped-key")?, output)?;
    if !keys.insert(
        code_points(&output[start..])
            .map(|(code_point, _)| code_point)
            .collect(),
    ) {
        return Err(invalid(format!(
            "the key {} occurs twice",
            quoted(key.value())
        )));
    }
    Ok(())
}

/// Writes a simple value, or opens a map or array.
fn write_value(element: &Node, output: &mut String) -> Result<Option<OpenContainer>> {
    let name = element
        .name()
        .filter(|name| element.kind() == Kind::Element && name.namespace() == FN);
    let local = name
        .ok_or_else(|| invalid(format!("a node is not an element in the namespace {FN}")))?
        .local();
    for attribute in element.attributes() {
        let attribute = attribute?;
        match attribute
            .name()
            .map(|name| (name.namespace(), name.local()))
        {
            Some(("", "key")) => {}
            Some(("", "escaped-key" | "escaped")) => drop(boolean(attribute.value())?),
            Some(("" | FN, other)) => {
                return Err(invalid(format!("<{local}> has the attribute {other}")));
            }
            _ => {}
        }
    }
    if matches!(local, "map" | "array") {
        output.push(if local == "map" { '{' } else { '[' });
        let keys = (local == "map").then(HashSet::default);
        return Ok(Some(OpenContainer {
            members: members(element)?.into_iter(),
            keys,
            is_empty: true,
        }));
    }
    for child in element.children() {
        if child?.kind() == Kind::Element {
            return Err(invalid(format!("<{local}> has an element in it")));
        }
    }
    let text = element.string_value()?;
    match (local, parse_double(&text)) {
        ("string", _) => write_string(&text, flag(element, "escaped")?, output)?,
        ("number", Some(number)) if number.is_finite() => {
            output.push_str(&Atomic::Double(number).to_string())
        }
        ("boolean", _) => output.push_str(&boolean(&text)?.to_string()),
        ("null", _) if trim(&text).is_empty() => output.push_str("null"),
        _ => {
            return Err(invalid(format!(
                "<{local}> with the text {} is no value",
                quoted(&text)
            )));
        }
    }
    Ok(None)
}

fn write_string(text: &str, is_escaped: bool, output: &mut String) -> Result<()> {
    output.push('"');
    let mut rest = text;
    while let Some(character) = rest.chars().next() {
        let mut length = character.len_utf8();
        if is_escaped && character == '\\' {
            let escape = read_escape(rest);
            (_, length) = escape.ok_or_else(|| {
                Code::FOJS0007.error(format!("{} has an invalid escape", quoted(text)))
            })?;
            output.push_str(&rest[..length]);
        } else if matches!(character, '"' | '\\' | '/') || is_control(character as u32) {
            write_escape(character as u32, output);
        } else {
            output.push(character);
        }
        rest = &rest[length..];
    }
    output.push('"');
    Ok(())
}
