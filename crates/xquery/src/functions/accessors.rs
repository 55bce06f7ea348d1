//! Accessors (chapter 2).

use tamarack_document::{Kind, Node, XML_NAMESPACE};

use super::call::{Call, Implicit::FocusItem};
use super::registry::Registry;
use crate::error::Result;
use crate::uri::resolve_uri;
use crate::value::{Atomic, Item, Sequence, Text, attribute};

pub(super) fn register(registry: &mut Registry) {
    registry
        .add("node-name(node()?) as xs:QName?", node_name)
        .or(FocusItem);
    registry
        .add("nilled(node()?) as xs:boolean?", nilled)
        .or(FocusItem);
    registry
        .add("string(item()?) as xs:string", string)
        .or(FocusItem);
    registry
        .add("data(item()*) as xs:anyAtomicType*", |call| {
            call.arguments[0].atomize()
        })
        .or(FocusItem);
    registry
        .add("base-uri(node()?) as xs:anyURI?", base_uri)
        .or(FocusItem);
    registry
        .add("document-uri(node()?) as xs:anyURI?", document_uri)
        .or(FocusItem);
}

pub(super) fn any_uri(uri: impl Into<Text>) -> Atomic {
    Atomic::AnyUri(uri.into())
}

fn node_name(call: &mut Call) -> Result<Sequence> {
    let name = call
        .node(0)
        .and_then(Node::name)
        .filter(|name| !name.local().is_empty());
    Ok(Sequence::optional(name.cloned()))
}

/// Only validation makes an element nilled.
fn nilled(call: &mut Call) -> Result<Sequence> {
    Ok(Sequence::optional(
        call.node(0)
            .filter(|node| node.kind() == Kind::Element)
            .map(|_| false),
    ))
}

fn string(call: &mut Call) -> Result<Sequence> {
    Ok(call
        .item(0)
        .map(Item::to_text)
        .transpose()?
        .unwrap_or_default()
        .into())
}

fn base_uri(call: &mut Call) -> Result<Sequence> {
    let Some(node) = call.node(0).filter(|node| node.kind() != Kind::Namespace) else {
        return Ok(Sequence::EMPTY);
    };
    Ok(Sequence::optional(base_uri_of(node)?.map(any_uri)))
}

pub(crate) fn base_uri_of(node: &Node) -> Result<Option<String>> {
    let mut declared = Vec::new();
    let mut root = node.clone();
    loop {
        declared.extend(attribute(&root, XML_NAMESPACE, "base")?);
        match root.parent()? {
            Some(parent) => root = parent,
            None => break,
        }
    }
    let has_base = matches!(root.kind(), Kind::Document | Kind::Element);
    let mut base = node
        .tree()
        .base_uri()?
        .filter(|_| has_base)
        .map(|uri| uri.to_string());
    for attribute in declared.iter().rev() {
        base = Some(resolve_uri(
            attribute.value(),
            base.as_deref().unwrap_or_default(),
        ));
    }
    Ok(base)
}

fn document_uri(call: &mut Call) -> Result<Sequence> {
    match call.node(0) {
        Some(node) if node.kind() == Kind::Document => {
            Ok(Sequence::optional(node.tree().document_uri()?.map(any_uri)))
        }
        _ => Ok(Sequence::EMPTY),
    }
}
