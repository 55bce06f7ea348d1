//! Parsing and serializing XML (section 14.7). No DTD or entity outside the text is read.

use std::sync::Arc;

use tamarack_document::reader::{Mode, parse};

use super::call::Call;
use super::parameter_map::parameters_from_map;
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::serialize::{Parameters, serialize};
use crate::value::{Item, Sequence};

pub(super) fn register(registry: &mut Registry) {
    registry
        .add(
            "parse-xml(xs:string?) as document-node(element(*))?",
            |call| parse_xml(call, Mode::Strict),
        )
        .flag(|flags| flags.creates_nodes = true);
    registry
        .add(
            "parse-xml-fragment(xs:string?) as document-node()?",
            |call| parse_xml(call, Mode::Fragment),
        )
        .flag(|flags| flags.creates_nodes = true);
    registry.add(
        "serialize(item()*, [item()?]) as xs:string",
        serialize_items,
    );
}

fn parse_xml(call: &Call, mode: Mode) -> Result<Sequence> {
    let Some(text) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    let document = parse(
        &text,
        mode,
        call.statics().base_uri.as_deref().map(Arc::from),
    );
    Ok(document
        .map_err(|error| {
            Code::FODC0006.error(format!("the string is not well-formed XML: {error}"))
        })?
        .into())
}

fn serialize_items(call: &mut Call) -> Result<Sequence> {
    let parameters = match call.item(1) {
        None => Parameters::default(),
        Some(Item::Map(map)) => parameters_from_map(map)?,
        Some(Item::Node(element)) => Parameters::from_element(element)?,
        Some(other) => {
            return Err(Code::XPTY0004.error(format!(
                "serialization parameters are a map or an element, not {}",
                other.describe()
            )));
        }
    };
    Ok(serialize(&call.arguments[0], &parameters)?.into())
}
