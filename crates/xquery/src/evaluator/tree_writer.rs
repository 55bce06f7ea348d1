//! Writing constructed trees: the rules for content, and namespace fix-up.
//!
//! A start tag is buffered until the element's first child or its end, since attributes and
//! namespace nodes may still come, and may force another prefix on the element's own name.

use std::sync::Arc;

use foldhash::HashSet;
use tamarack_document::{Axis, Builder, Kind, Node, QName, XML_NAMESPACE};

use crate::error::{Code, Error, Result};
use crate::limits;
use crate::program::Construction;
use crate::value::lexical::same_text;
use crate::value::{Atomic, Item, Text, lexical};

/// A prefix and its URI. An empty URI means that the prefix is not bound.
type NamespaceBinding = (Text, Text);

#[derive(Default)]
pub(super) struct TreeWriter {
    builder: Builder,
    /// The declarations that have been written on the open elements, outermost first.
    written: Vec<NamespaceBinding>,
    /// For each open element, how many declarations were written before it.
    open: Vec<usize>,
    tag: StartTag,
    /// Whether the last thing written was an atomic value, which a space separates from the next
    /// one.
    pub follows_value: bool,
}

#[derive(Default)]
struct StartTag {
    /// Absent when no start tag is buffered.
    name: Option<QName>,
    inherits: bool,
    required: Vec<NamespaceBinding>,
    /// Bindings that any other binding of the same prefix overrides.
    optional: Vec<NamespaceBinding>,
    attributes: Vec<(QName, Text)>,
}

fn bound<'b>(bindings: &'b [NamespaceBinding], prefix: &str) -> Option<&'b str> {
    bindings
        .iter()
        .rev()
        .find(|(own, _)| same_text(own, prefix))
        .map(|(_, uri)| uri.as_str())
}

impl TreeWriter {
    pub fn start_document(&mut self) {
        self.builder.start_document();
    }

    /// Whether the document has no child yet.
    pub fn is_empty_document(&self) -> bool {
        self.builder.rows().len() <= 1
    }

    pub fn start_element(&mut self, name: QName, inherits: bool) -> Result<()> {
        self.begin_child()?;
        self.tag.name = Some(name);
        self.tag.inherits = inherits;
        Ok(())
    }

    /// Gives the element just started the namespaces of its own constructor and of those around it.
    pub fn declare(&mut self, own: &[NamespaceBinding], enclosing: &[NamespaceBinding]) {
        self.tag.required.extend_from_slice(own);
        self.tag.optional.extend_from_slice(enclosing);
    }

    pub fn end_element(&mut self) -> Result<()> {
        self.begin_child()?;
        self.builder.end();
        let outer = self.open.pop().unwrap_or(0);
        self.written.truncate(outer);
        self.builder.check_size().map_err(Error::from)
    }

    pub fn attribute(&mut self, name: QName, value: Text) -> Result<()> {
        self.check_before_children("an attribute")?;
        self.tag.attributes.push((name, value));
        Ok(())
    }

    fn namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        self.check_before_children("a namespace node")?;
        match bound(&self.tag.required, prefix) {
            Some(other) if other != uri => {
                return Err(Code::XQDY0102.error(format!(
                    "the prefix `{prefix}` is bound to both {other} and {uri}"
                )));
            }
            None if prefix != "xml" => self.tag.required.push((prefix.into(), uri.into())),
            _ => {}
        }
        Ok(())
    }

    fn check_before_children(&mut self, what: &str) -> Result<()> {
        self.follows_value = false;
        match (&self.tag.name, self.open.is_empty()) {
            (Some(_), _) => Ok(()),
            (None, true) => Err(Code::XPTY0004.error(format!("a document cannot hold {what}"))),
            (None, false) => {
                Err(Code::XQTY0024
                    .error(format!("{what} cannot follow other content of its element")))
            }
        }
    }

    pub fn text(&mut self, text: &str) -> Result<()> {
        self.follows_value = false;
        if !text.is_empty() {
            self.begin_child()?;
            self.builder.text(text);
        }
        self.builder.check_size().map_err(Error::from)
    }

    pub fn value(&mut self, value: &Atomic) -> Result<()> {
        if self.follows_value {
            self.text(" ")?;
        }
        self.text(&value.string_value())?;
        self.follows_value = true;
        Ok(())
    }

    /// Adds an item of an enclosed expression.
    pub fn item(&mut self, item: &Item, construction: &Construction) -> Result<()> {
        match item {
            Item::Atomic(value) => self.value(value),
            Item::Node(node) => self.copy(node, construction),
            Item::Array(array) => array
                .flattened()?
                .iter()
                .try_for_each(|member| self.item(&member, construction)),
            _ => Err(Code::XQTY0105.error(format!(
                "{} cannot be the content of a node",
                item.describe()
            ))),
        }
    }

    fn copy(&mut self, node: &Node, construction: &Construction) -> Result<()> {
        match (node.kind(), node.name()) {
            (Kind::Text, _) => self.text(node.value()),
            (Kind::Attribute, Some(name)) => self.attribute(name.clone(), node.value().into()),
            (Kind::Namespace, Some(prefix)) => self.namespace(prefix.local(), node.value()),
            (Kind::Document, _) => {
                self.follows_value = false;
                node.children()
                    .try_for_each(|child| self.copy(&child?, construction))
            }
            (kind, _) => {
                self.begin_child()?;
                if kind == Kind::Element
                    && (!self.written.is_empty() || !construction.preserves_namespaces)
                {
                    return self.copy_with_fix_up(node, construction);
                }
                self.builder.copy(node)?;
                self.builder.check_size().map_err(Error::from)
            }
        }
    }

    /// Copies an element into surroundings whose namespaces may disagree with its own.
    fn copy_with_fix_up(&mut self, top: &Node, construction: &Construction) -> Result<()> {
        let mut open: Vec<Node> = Vec::new();
        for node in top.walk(Axis::DescendantOrSelf) {
            let node = node?;
            while open.pop_if(|element| !element.contains(&node)).is_some() {
                self.end_element()?;
            }
            let (Kind::Element, Some(name)) = (node.kind(), node.name()) else {
                self.copy(&node, construction)?;
                continue;
            };
            let keeps_outer = !open.is_empty() && construction.preserves_namespaces;
            self.start_element(
                name.clone(),
                keeps_outer || construction.inherits_namespaces,
            )?;
            if construction.preserves_namespaces {
                let declared = if open.is_empty() {
                    node.namespaces_in_scope()?
                } else {
                    node.namespace_declarations()?
                };
                declared
                    .into_iter()
                    .try_for_each(|(prefix, uri)| self.namespace(prefix, uri))?;
            }
            node.attributes()
                .try_for_each(|attribute| self.copy(&attribute?, construction))?;
            open.push(node);
        }
        open.iter().try_for_each(|_| self.end_element())
    }

    /// Writes the buffered start tag, if there is one.
    #[inline]
    fn begin_child(&mut self) -> Result<()> {
        self.follows_value = false;
        match self.tag.name.take() {
            Some(name) => self.write_start_tag(&name),
            None => Ok(()),
        }
    }

    fn write_start_tag(&mut self, name: &QName) -> Result<()> {
        check_distinct(&self.tag.attributes)?;
        let mut attributes = std::mem::take(&mut self.tag.attributes);
        // Most elements are in no namespace and have none around them.
        let is_plain = name.namespace().is_empty()
            && self.written.is_empty()
            && self.tag.required.is_empty()
            && self.tag.optional.is_empty();
        let renamed = if is_plain {
            None
        } else {
            self.bind_name(name, true)?
        };
        for (name, _) in &mut attributes {
            if !name.namespace().is_empty()
                && let Some(renamed) = self.bind_name(name, false)?
            {
                *name = renamed;
            }
        }
        let name = self
            .builder
            .names_mut()
            .intern_name(renamed.as_ref().unwrap_or(name));
        self.builder.start_element(name);
        self.open.push(self.written.len());
        self.write_declarations();
        for (name, value) in attributes.drain(..) {
            let value = if name.is(XML_NAMESPACE, "id") {
                lexical::collapse(&value)
            } else {
                value.as_str().into()
            };
            let name = self.builder.names_mut().intern_name(&name);
            self.builder.attribute(name, &value);
        }
        self.tag.attributes = attributes;
        Ok(())
    }

    /// Ensures that a name's prefix is bound to its namespace. Returns the name with another prefix
    /// if its own is taken, or if the name is an attribute's and has no prefix.
    fn bind_name(&mut self, name: &QName, is_element: bool) -> Result<Option<QName>> {
        let (prefix, uri) = (name.prefix(), name.namespace());
        limits::bulk_step(self.tag.required.len())?;
        if uri == XML_NAMESPACE {
            return Ok((prefix != "xml").then(|| QName::new("xml", uri, name.local())));
        }
        let required = &mut self.tag.required;
        match bound(required, prefix) {
            _ if prefix.is_empty() && !is_element => {}
            Some(taken) if same_text(taken, uri) => return Ok(None),
            Some(_) if uri.is_empty() => {
                return Err(Code::XQDY0102.error(format!(
                    "<{name}> is in no namespace, so it cannot have a default one"
                )));
            }
            Some(_) => {}
            None => {
                required.push((prefix.into(), uri.into()));
                return Ok(None);
            }
        }
        let is_usable = |candidate: &str| match bound(required, candidate)
            .or_else(|| bound(&self.tag.optional, candidate))
        {
            Some(taken) => taken == uri,
            None => bound(&self.written, candidate).is_none_or(|inherited| inherited == uri),
        };
        let known = required
            .iter()
            .chain(&self.tag.optional)
            .chain(&self.written);
        let known = known
            .filter(|(prefix, other)| other == uri && !prefix.is_empty())
            .map(|(prefix, _)| prefix.to_string());
        // Counting from the number of bindings, the first prefix tried is nearly always free.
        let first = required.len().saturating_sub(1);
        let invented = (first..).map(|number| format!("ns{number}"));
        let prefix = known
            .chain(invented)
            .find(|candidate| is_usable(candidate))
            .unwrap_or_default();
        if bound(required, &prefix).is_none() {
            required.push((prefix.as_str().into(), uri.into()));
        }
        Ok(Some(QName::new(&prefix, uri, name.local())))
    }

    fn write_declarations(&mut self) {
        let StartTag {
            required,
            optional,
            inherits,
            ..
        } = &mut self.tag;
        if !*inherits {
            optional.extend(
                self.written
                    .iter()
                    .map(|(prefix, _)| (prefix.clone(), Text::default())),
            );
        }
        for binding in optional.drain(..) {
            if bound(required, &binding.0).is_none() {
                required.push(binding);
            }
        }
        for (prefix, uri) in required.drain(..) {
            if !same_text(bound(&self.written, &prefix).unwrap_or(""), &uri) {
                self.builder.namespace(&prefix, &uri);
                self.written.push((prefix, uri));
            }
        }
    }

    pub fn finish(self, base_uri: Option<Arc<str>>) -> Result<Node> {
        self.builder.finish_at(base_uri, None).map_err(Error::from)
    }
}

fn check_distinct(attributes: &[(QName, Text)]) -> Result<()> {
    const MOST_COMPARED_IN_PAIRS: usize = 16;
    let mut names = attributes.iter().map(|(name, _)| name).enumerate();
    let repeated = if attributes.len() <= MOST_COMPARED_IN_PAIRS {
        names.find(|(index, name)| {
            attributes[..*index]
                .iter()
                .any(|(earlier, _)| earlier == *name)
        })
    } else {
        let mut seen = HashSet::default();
        names.find(|(_, name)| !seen.insert(*name))
    };
    match repeated {
        Some((_, name)) => {
            Err(Code::XQDY0025.error(format!("an element has two attributes named `{name}`")))
        }
        None => Ok(()),
    }
}
