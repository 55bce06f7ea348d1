//! Functions that reach outside the query (section 14.6). What they may reach is up to the host.

use encoding_rs::{Encoding, UTF_8};

use super::accessors::any_uri;
use super::call::{Call, Flags};
use super::registry::Registry;
use crate::error::{Code, Error, Result, quoted};
use crate::uri::{Parts, is_valid_uri};
use crate::value::lexical::is_xml_character;
use crate::value::{Item, Sequence, SequenceBuilder};

pub(super) fn register(registry: &mut Registry) {
    let reads = |flags: &mut Flags| flags.reads_documents = true;
    registry
        .add("doc(xs:string?) as document-node()?", doc)
        .flag(reads);
    registry
        .add("doc-available(xs:string?) as xs:boolean", |call| {
            is_available(doc(call))
        })
        .flag(reads);
    registry
        .add("collection([xs:string?]) as item()*", collection)
        .flag(reads);
    registry
        .add("uri-collection([xs:string?]) as xs:anyURI*", uri_collection)
        .flag(reads);
    registry
        .add(
            "unparsed-text(xs:string?, [xs:string]) as xs:string?",
            unparsed_text,
        )
        .flag(reads);
    registry
        .add(
            "unparsed-text-lines(xs:string?, [xs:string]) as xs:string*",
            unparsed_text_lines,
        )
        .flag(reads);
    registry
        .add(
            "unparsed-text-available(xs:string?, [xs:string]) as xs:boolean",
            |call| is_available(unparsed_text(call)),
        )
        .flag(reads);
    registry
        .add(
            "environment-variable(xs:string) as xs:string?",
            environment_variable,
        )
        .flag(reads);
    registry
        .add(
            "available-environment-variables() as xs:string*",
            environment_names,
        )
        .flag(reads);
}

fn is_available(outcome: Result<Sequence>) -> Result<Sequence> {
    match outcome {
        Ok(found) => Ok((!found.is_empty()).into()),
        Err(error) if error.is_catchable() => Ok(false.into()),
        Err(error) => Err(error),
    }
}

/// A stored document may have any name, so an invalid URI is reported only if no document is found.
fn as_invalid_uri_error(error: Error, uri: &str, code: Code) -> Error {
    if error.is_catchable() && !is_valid_uri(uri) {
        return code.error(format!("{} is not a URI", quoted(uri)));
    }
    error
}

fn doc(call: &mut Call) -> Result<Sequence> {
    let Some(uri) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    let document = call.context.document(&call.statics().absolute(&uri));
    Ok(document
        .map_err(|error| as_invalid_uri_error(error, &uri, Code::FODC0005))?
        .into())
}

fn collection(call: &mut Call) -> Result<Sequence> {
    let Some(uri) = call.optional_text(0)? else {
        return call.context.collection(None);
    };
    let items = call
        .context
        .collection(Some(&call.statics().absolute(&uri)));
    items.map_err(|error| as_invalid_uri_error(error, &uri, Code::FODC0004))
}

fn uri_collection(call: &mut Call) -> Result<Sequence> {
    let mut uris = SequenceBuilder::default();
    for item in collection(call)? {
        if let Item::Node(node) = item {
            uris.append(Sequence::optional(node.tree().document_uri()?.map(any_uri)))?;
        }
    }
    Ok(uris.finish())
}

/// Fetches and decodes a text resource. A byte order mark, then the host, then the caller, choose
/// the encoding.
pub(super) fn read_text(call: &mut Call, uri: &str, encoding: Option<&str>) -> Result<String> {
    if !is_valid_uri(uri) || !Parts::of(uri).fragment.is_empty() {
        return Err(Code::FOUT1170.error(format!("{} does not name a text resource", quoted(uri))));
    }
    let resource = call.context.text_resource(&call.statics().absolute(uri))?;
    let named = |label: &str| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            Code::FOUT1190.error(format!("the encoding {} is not supported", quoted(label)))
        })
    };
    let asked = encoding.map(named).transpose()?;
    let known = resource
        .encoding
        .as_deref()
        .map(named)
        .transpose()?
        .or(asked);
    let (text, used, has_errors) = known.unwrap_or(UTF_8).decode(&resource.bytes);
    if has_errors {
        let code = if known.is_some() {
            Code::FOUT1190
        } else {
            Code::FOUT1200
        };
        return Err(code.error(format!("{} is not encoded in {}", quoted(uri), used.name())));
    }
    Ok(text.into_owned())
}

fn read_xml_text(call: &mut Call) -> Result<Option<String>> {
    let Some(uri) = call.optional_text(0)? else {
        return Ok(None);
    };
    let text = read_text(call, &uri, call.optional_text(1)?.as_deref())?;
    match text.chars().find(|&character| !is_xml_character(character)) {
        Some(character) => Err(Code::FOUT1190.error(format!(
            "{} has the character U+{:04X}, which XML forbids",
            quoted(&uri),
            character as u32
        ))),
        None => Ok(Some(text)),
    }
}

fn unparsed_text(call: &mut Call) -> Result<Sequence> {
    read_xml_text(call).map(Sequence::optional)
}

fn unparsed_text_lines(call: &mut Call) -> Result<Sequence> {
    let text = read_xml_text(call)?
        .unwrap_or_default()
        .replace("\r\n", "\n");
    let lines = text.split_terminator(['\n', '\r']);
    Sequence::try_collect(lines.map(|line| Ok(line.into())))
}

fn environment_variable(call: &mut Call) -> Result<Sequence> {
    let name = call.text(0)?;
    let variable = call
        .context
        .environment()
        .into_iter()
        .find(|variable| variable.0 == name);
    Ok(Sequence::optional(variable.map(|variable| variable.1)))
}

fn environment_names(call: &mut Call) -> Result<Sequence> {
    Ok(call
        .context
        .environment()
        .into_iter()
        .map(|variable| Item::from(variable.0))
        .collect())
}
