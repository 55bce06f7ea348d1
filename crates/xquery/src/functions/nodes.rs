//! Functions on nodes, and on their identifiers (chapter 13 and section 14.5).

use std::borrow::Cow;

use foldhash::HashSet;
use smol_str::ToSmolStr;
use tamarack_document::{Axis, Kind, Node, NodeTest, QName, XML_NAMESPACE};

use super::accessors::any_uri;
use super::call::{Call, Implicit::FocusItem};
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::limits;
use crate::syntax::namespaces::FN;
use crate::value::lexical::{is_ncname, tokens, trim};
use crate::value::{Item, Sequence, attribute};

pub(super) fn register(registry: &mut Registry) {
    registry
        .add("name(node()?) as xs:string", name)
        .or(FocusItem);
    registry
        .add("local-name(node()?) as xs:string", |call| {
            Ok(node_name(call).map_or("", QName::local).into())
        })
        .or(FocusItem);
    registry
        .add("namespace-uri(node()?) as xs:anyURI", namespace_uri)
        .or(FocusItem);
    registry
        .add("lang(xs:string?, node()) as xs:boolean", lang)
        .or(FocusItem);
    registry.add("root(node()?) as node()?", root).or(FocusItem);
    registry
        .add("path(node()?) as xs:string?", path)
        .or(FocusItem);
    registry
        .add("has-children(node()?) as xs:boolean", has_children)
        .or(FocusItem);
    registry.add("innermost(node()*) as node()*", innermost);
    registry.add("outermost(node()*) as node()*", outermost);
    registry
        .add("id(xs:string*, node()) as element()*", id)
        .or(FocusItem);
    registry
        .add("element-with-id(xs:string*, node()) as element()*", id)
        .or(FocusItem);
    registry
        .add("idref(xs:string*, node()) as node()*", idref)
        .or(FocusItem);
    registry
        .add("generate-id(node()?) as xs:string", generate_id)
        .or(FocusItem)
        .flag(|flags| flags.has_effect = true);
}

#[inline]
fn node_name<'a>(call: &Call<'a>) -> Option<&'a QName> {
    call.node(0)?.name()
}

fn name(call: &mut Call) -> Result<Sequence> {
    Ok(match node_name(call) {
        Some(name) if name.prefix().is_empty() => name.local().into(),
        Some(name) => name.to_smolstr().into(),
        None => "".into(),
    })
}

fn namespace_uri(call: &mut Call) -> Result<Sequence> {
    Ok(any_uri(node_name(call).map_or("", QName::namespace)).into())
}

fn lang(call: &mut Call) -> Result<Sequence> {
    let wanted = call.text(0)?.to_lowercase();
    for ancestor in call.required_node(1)?.walk(Axis::AncestorOrSelf) {
        if let Some(attribute) = attribute(&ancestor?, XML_NAMESPACE, "lang")? {
            let language = attribute.value().to_lowercase();
            let rest = language.strip_prefix(&wanted);
            return Ok(rest
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
                .into());
        }
    }
    Ok(false.into())
}

fn root(call: &mut Call) -> Result<Sequence> {
    Ok(Sequence::optional(
        call.node(0).map(Node::root).transpose()?,
    ))
}

fn has_children(call: &mut Call) -> Result<Sequence> {
    let first = call.node(0).and_then(|node| node.children().next());
    Ok(first.transpose()?.is_some().into())
}

fn path(call: &mut Call) -> Result<Sequence> {
    let Some(mut node) = call.node(0).cloned() else {
        return Ok(Sequence::EMPTY);
    };
    let mut steps = Vec::new();
    while let Some(parent) = node.parent()? {
        steps.push(step_to(&node)?);
        node = parent;
    }
    match node.kind() {
        Kind::Document if steps.is_empty() => return Ok("/".into()),
        Kind::Document => steps.push(String::new()),
        _ => steps.push(format!("Q{{{FN}}}root()")),
    }
    steps.reverse();
    Ok(steps.join("/").into())
}

fn step_to(node: &Node) -> Result<String> {
    let (namespace, local) = node
        .name()
        .map_or(("", ""), |name| (name.namespace(), name.local()));
    let step = match node.kind() {
        Kind::Attribute if namespace.is_empty() => return Ok(format!("@{local}")),
        Kind::Attribute => return Ok(format!("@Q{{{namespace}}}{local}")),
        Kind::Namespace if local.is_empty() => {
            return Ok(format!("namespace::*[Q{{{FN}}}local-name()=\"\"]"));
        }
        Kind::Namespace => return Ok(format!("namespace::{local}")),
        Kind::Text => "text()".to_owned(),
        Kind::Comment => "comment()".to_owned(),
        Kind::ProcessingInstruction => format!("processing-instruction({local})"),
        Kind::Element | Kind::Document => format!("Q{{{namespace}}}{local}"),
    };
    let alike = node.name().map_or(NodeTest::Kind(node.kind()), |name| {
        NodeTest::Name(node.kind(), name.clone())
    });
    Ok(format!(
        "{step}[{}]",
        node.walk(Axis::PrecedingSibling).count_matching(&alike)? + 1
    ))
}

pub(super) fn in_document_order(nodes: &Sequence) -> Vec<Node> {
    let mut nodes: Vec<Node> = nodes
        .iter()
        .filter_map(|item| item.as_node().cloned())
        .collect();
    nodes.sort();
    nodes.dedup();
    nodes
}

fn innermost(call: &mut Call) -> Result<Sequence> {
    let nodes = in_document_order(&call.arguments[0]);
    let is_innermost = |index: &usize| {
        nodes
            .get(index + 1)
            .is_none_or(|next| !nodes[*index].contains(next))
    };
    Ok((0..nodes.len())
        .filter(is_innermost)
        .map(|index| Item::Node(nodes[index].clone()))
        .collect())
}

fn outermost(call: &mut Call) -> Result<Sequence> {
    let mut nodes = in_document_order(&call.arguments[0]);
    nodes.dedup_by(|later, kept| kept.contains(later));
    Ok(nodes.into_iter().map(Item::Node).collect())
}

fn texts<'a>(call: &Call<'a>) -> Result<Vec<Cow<'a, str>>> {
    call.arguments[0]
        .as_slice()
        .unwrap_or_default()
        .iter()
        .map(Item::string_value)
        .collect()
}

/// Calls `visit` on each attribute of the second argument's document, with its element, until
/// `visit` asks to stop.
fn visit_attributes(call: &mut Call, mut visit: impl FnMut(&Node, Node) -> bool) -> Result<()> {
    let root = call.required_node(1)?.root()?;
    if root.kind() != Kind::Document {
        return Err(Code::FODC0001
            .error("identifiers are looked up in documents, but this node's root is not one"));
    }
    limits::bulk_step(root.row().size() as usize)?;
    let mut elements = root.walk(Axis::Descendant);
    while let Some(element) = elements.next_matching(&NodeTest::Kind(Kind::Element))? {
        for attribute in element.attributes() {
            if !visit(&element, attribute?) {
                return Ok(());
            }
        }
    }
    Ok(())
}

fn id(call: &mut Call) -> Result<Sequence> {
    let texts = texts(call)?;
    let mut wanted: HashSet<&str> = texts
        .iter()
        .flat_map(|text| tokens(text))
        .filter(|id| is_ncname(id))
        .collect();
    let mut found: Vec<Node> = Vec::new();
    visit_attributes(call, |element, attribute| {
        if attribute.is_id()
            && wanted.remove(trim(attribute.value()))
            && found.last() != Some(element)
        {
            found.push(element.clone());
        }
        !wanted.is_empty()
    })?;
    Ok(found.into_iter().map(Item::Node).collect())
}

fn idref(call: &mut Call) -> Result<Sequence> {
    let texts = texts(call)?;
    let wanted: HashSet<&str> = texts
        .iter()
        .map(|text| trim(text))
        .filter(|id| is_ncname(id))
        .collect();
    let mut found = Vec::new();
    visit_attributes(call, |_, attribute| {
        if attribute.is_idrefs() && tokens(attribute.value()).any(|id| wanted.contains(id)) {
            found.push(Item::Node(attribute));
        }
        !wanted.is_empty()
    })?;
    Ok(found.into())
}

fn generate_id(call: &mut Call) -> Result<Sequence> {
    let id = call.node(0).map(|node| {
        let tree = node.tree().order();
        format!(
            "c{:X}s{:X}r{:X}n{:X}",
            tree.collection,
            tree.sequence_number,
            tree.record,
            node.pre()
        )
    });
    Ok(id.unwrap_or_default().into())
}
