//! The updating functions, which put, delete and rename documents, and give a query its result.

use tamarack_document::Kind;

use super::call::{Call, Flags};
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::update::Primitive;
use crate::uri::is_valid_uri;
use crate::value::{Item, Sequence};

/// What RFC 3986 allows nowhere, apart from spaces and letters beyond ASCII, which files often have.
const NEVER_IN_A_URI: [char; 9] = ['"', '<', '>', '\\', '^', '`', '{', '|', '}'];

pub(super) fn register(registry: &mut Registry) {
    let updating = |flags: &mut Flags| flags.is_updating = true;
    registry
        .add(
            "put(node(), xs:string, [item()?]) as empty-sequence()",
            standard_put,
        )
        .flag(updating);
    registry
        .add(
            "tk:put(xs:string, node(), [xs:string?]) as empty-sequence()",
            |call| put(call.required(1)?, uri(call, 0)?, collection(call, 2)?),
        )
        .flag(updating);
    registry
        .add(
            "tk:delete(xs:string*, [xs:string?]) as empty-sequence()",
            delete,
        )
        .flag(updating);
    registry
        .add(
            "tk:rename(xs:string, xs:string, [xs:string?]) as empty-sequence()",
            rename,
        )
        .flag(updating);
    registry
        .add("tk:output(item()*) as empty-sequence()", |call| {
            Ok(pending(Primitive::Output(call.arguments[0].clone())))
        })
        .flag(updating);
}

fn pending(primitive: Primitive) -> Sequence {
    Sequence::one(primitive.into_item())
}

fn collection(call: &Call, index: usize) -> Result<Option<String>> {
    Ok(call.optional_text(index)?.map(String::from))
}

/// The URI that a document is to have.
fn uri(call: &Call, index: usize) -> Result<String> {
    let uri = call.text(index)?;
    if uri.is_empty() {
        return Err(Code::FOUP0002.error("a document's URI cannot be empty"));
    }
    Ok(uri.into_owned())
}

/// Documents are not stored as text, so serialization parameters have no effect.
fn standard_put(call: &mut Call) -> Result<Sequence> {
    let uri = uri(call, 1)?;
    if !is_valid_uri(&uri) || uri.contains(NEVER_IN_A_URI) {
        return Err(Code::FOUP0002.error(format!("{} is not a URI", quoted(&uri))));
    }
    put(call.required(0)?, uri, None)
}

fn put(item: &Item, uri: String, collection: Option<String>) -> Result<Sequence> {
    match item {
        Item::Node(node) if matches!(node.kind(), Kind::Document | Kind::Element) => {
            Ok(pending(Primitive::Put {
                collection,
                uri,
                node: node.clone(),
            }))
        }
        _ => Err(Code::FOUP0001.error(format!(
            "only a document or an element can be stored, not {}",
            item.describe()
        ))),
    }
}

fn delete(call: &mut Call) -> Result<Sequence> {
    let collection = collection(call, 1)?;
    Sequence::try_collect(call.arguments[0].iter().map(|uri| {
        let primitive = Primitive::Delete {
            collection: collection.clone(),
            uri: uri.string_value()?.into_owned(),
        };
        Ok(primitive.into_item())
    }))
}

fn rename(call: &mut Call) -> Result<Sequence> {
    Ok(pending(Primitive::Rename {
        collection: collection(call, 2)?,
        from: call.text(0)?.into_owned(),
        to: uri(call, 1)?,
    }))
}
