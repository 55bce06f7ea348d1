//! Node constructors.
//!
//! A constructor in the content of another writes straight into the outer tree, also from within a
//! FLWOR or a conditional, so a nested result is built once rather than copied at each level.

use tamarack_document::{Builder, QName, XML_NAMESPACE};

use super::deferred::plan_or_written;
use super::host::Flow;
use super::machine::{Machine, Scope};
use super::tree_writer::TreeWriter;
use crate::error::{Code, Error, Result};
use crate::functions::StaticContext;
use crate::limits::check_string_length;
use crate::program::{Construction, Element, Leaf, LeafKind, Name, Op, OpKind};
use crate::syntax::namespaces::XMLNS;
use crate::update::INVENTED_PREFIX;
use crate::value::{Atomic, Item, Sequence, Text, lexical};

impl Machine<'_> {
    pub fn element(&mut self, element: &Element, scope: &Scope<'_>) -> Result<Sequence> {
        let mut writer = TreeWriter::default();
        self.write_element(element, &mut writer, scope)?;
        writer
            .finish(element.construction.base_uri.clone())
            .map(Sequence::one)
    }

    pub fn document(
        &mut self,
        content: &Op,
        construction: &Construction,
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let mut writer = TreeWriter::default();
        writer.start_document();
        self.write_content(content, construction, &mut writer, scope)?;
        writer
            .finish(construction.base_uri.clone())
            .map(Sequence::one)
    }

    fn write_element(
        &mut self,
        element: &Element,
        writer: &mut TreeWriter,
        scope: &Scope<'_>,
    ) -> Result<()> {
        let construction = &*element.construction;
        let name = self.node_name(&element.name, &construction.statics, true, scope)?;
        check_element_name(&name)?;
        writer.start_element(name, construction.inherits_namespaces)?;
        let (own, enclosing) = construction.declared.split_at(element.own_namespaces);
        writer.declare(own, enclosing);
        for (name, pieces) in &element.attributes {
            let mut value = String::new();
            for piece in pieces {
                self.append_values(piece, &mut value, scope)?;
            }
            writer.attribute(name.clone(), value.into())?;
        }
        for piece in &element.content {
            writer.follows_value = false;
            self.write_content(piece, construction, writer, scope)?;
        }
        writer.end_element()
    }

    fn write_content(
        &mut self,
        op: &Op,
        construction: &Construction,
        writer: &mut TreeWriter,
        scope: &Scope<'_>,
    ) -> Result<()> {
        let copying_changes_nothing =
            construction.preserves_namespaces && construction.inherits_namespaces;
        let written = match &op.kind {
            OpKind::Constant(value) => writer.value(value),
            OpKind::Element(element) if element.is_nested || copying_changes_nothing => {
                self.write_element(element, writer, scope)
            }
            OpKind::Leaf(leaf) if let LeafKind::Attribute(name) = &leaf.kind => {
                let (name, value) = self
                    .attribute(name, leaf, scope)
                    .map_err(|error| op.span.locate(error))?;
                writer.attribute(name, value)
            }
            OpKind::Sequence(members) => members
                .iter()
                .try_for_each(|member| self.write_content(member, construction, writer, scope)),
            OpKind::Choice(choice) => {
                let branch = self.choose(choice, scope)?;
                self.write_content(branch, construction, writer, scope)
            }
            OpKind::Fallback(both) => plan_or_written(both, |op| {
                self.write_content(op, construction, writer, scope)
            }),
            OpKind::Flwor(clauses, result) => {
                let mut write = |machine: &mut Self| {
                    machine
                        .write_content(result, construction, writer, scope)
                        .map(Flow::Continue)
                };
                self.tuples(clauses, scope, &mut write).map(|_| ())
            }
            _ => self.for_each(op, scope, |_, item| writer.item(&item, construction)),
        };
        written.map_err(|error| op.span.locate(error))
    }

    /// Appends an expression's atomic values with spaces between them, and tells whether it had
    /// any.
    pub fn append_values(&mut self, op: &Op, text: &mut String, scope: &Scope<'_>) -> Result<bool> {
        let mut has_any = false;
        let mut append = |value: &str| {
            if std::mem::replace(&mut has_any, true) {
                text.push(' ');
            }
            text.push_str(value);
            check_string_length(text.len())
        };
        self.for_each(op, scope, |_, item| match &item {
            Item::Node(node) => append(&node.string_value()?),
            _ => item.atomize(&mut |value| append(&value.string_value())),
        })?;
        Ok(has_any)
    }

    fn node_name(
        &mut self,
        name: &Name,
        statics: &StaticContext,
        is_element: bool,
        scope: &Scope<'_>,
    ) -> Result<QName> {
        match name {
            Name::Fixed(name) => Ok(name.clone()),
            Name::Computed(op) => self.computed_name(op, statics, is_element, scope),
        }
    }

    pub fn computed_name(
        &mut self,
        op: &Op,
        statics: &StaticContext,
        is_element: bool,
        scope: &Scope<'_>,
    ) -> Result<QName> {
        let name = match self.atomic(op, scope)? {
            Some(Atomic::QName(name)) => Ok(name),
            value => name_text(value).and_then(|text| {
                let resolved = resolve_name(lexical::trim(&text), statics, is_element);
                resolved.ok_or_else(|| {
                    Code::XQDY0074.error(format!(
                        "\"{text}\" is not a name, or its prefix is not declared"
                    ))
                })
            }),
        };
        name.map_err(|error| op.span.locate(error))
    }

    fn attribute(&mut self, name: &Name, leaf: &Leaf, scope: &Scope<'_>) -> Result<(QName, Text)> {
        let name = self.node_name(name, &leaf.construction.statics, false, scope)?;
        let name = attribute_name(name)?;
        let mut value = String::new();
        self.append_values(&leaf.content, &mut value, scope)?;
        Ok((name, value.into()))
    }

    pub fn leaf(&mut self, leaf: &Leaf, scope: &Scope<'_>) -> Result<Sequence> {
        let mut builder = Builder::new();
        let mut value = String::new();
        match &leaf.kind {
            LeafKind::Text => {
                if !self.append_values(&leaf.content, &mut value, scope)? {
                    return Ok(Sequence::EMPTY);
                }
                builder.text(&value);
            }
            LeafKind::Comment => {
                self.append_values(&leaf.content, &mut value, scope)?;
                check_comment(&value)?;
                builder.comment(&value);
            }
            LeafKind::Attribute(name) => {
                let (name, value) = self.attribute(name, leaf, scope)?;
                let name = with_prefix(name);
                let value = if name.is(XML_NAMESPACE, "id") {
                    lexical::collapse(&value)
                } else {
                    value.as_str().into()
                };
                let name = builder.names_mut().intern_name(&name);
                builder.attribute(name, &value);
            }
            LeafKind::ProcessingInstruction(target) => {
                let target = name_text(self.atomic(target, scope)?)?;
                self.append_values(&leaf.content, &mut value, scope)?;
                check_instruction(lexical::trim(&target), &value)?;
                builder.processing_instruction(
                    lexical::trim(&target),
                    value.trim_start_matches(lexical::is_whitespace),
                );
            }
            LeafKind::Namespace(prefix) => {
                let prefix = self
                    .atomic(prefix, scope)?
                    .map_or(Ok(Text::default()), |prefix| name_text(Some(prefix)))?;
                let uri =
                    self.atomic(&leaf.content, scope)?
                        .map_or(Ok(Text::default()), |uri| {
                            uri.as_text().cloned().ok_or_else(|| {
                                Code::XPTY0004.error("a namespace's URI must be a string")
                            })
                        })?;
                check_namespace(lexical::trim(&prefix), &lexical::collapse(&uri))?;
                builder.namespace(lexical::trim(&prefix), &lexical::collapse(&uri));
            }
        }
        builder.finish().map(Sequence::one).map_err(Error::from)
    }
}

#[inline]
pub(super) fn check_element_name(name: &QName) -> Result<()> {
    if misuses_reserved_namespace(name) {
        return Err(Code::XQDY0096.error(format!(
            "an element cannot be named `{name}` in the namespace {}",
            name.namespace()
        )));
    }
    Ok(())
}

/// Checks an attribute's name, and gives it the prefix `xml` if its namespace needs that.
pub(super) fn attribute_name(mut name: QName) -> Result<QName> {
    if name.prefix().is_empty() && name.namespace() == XML_NAMESPACE {
        name = QName::new("xml", XML_NAMESPACE, name.local());
    }
    if misuses_reserved_namespace(&name) || name.is("", "xmlns") {
        return Err(Code::XQDY0044.error(format!(
            "an attribute cannot be named `{name}`; use a namespace constructor"
        )));
    }
    Ok(name)
}

/// An attribute in a namespace needs a prefix.
pub(super) fn with_prefix(name: QName) -> QName {
    if name.prefix().is_empty() && !name.namespace().is_empty() {
        return QName::new(INVENTED_PREFIX, name.namespace(), name.local());
    }
    name
}

pub(super) fn check_comment(value: &str) -> Result<()> {
    if value.contains("--") || value.ends_with('-') {
        return Err(Code::XQDY0072.error("a comment cannot contain `--` or end with `-`"));
    }
    Ok(())
}

pub(super) fn name_text(value: Option<Atomic>) -> Result<Text> {
    match value {
        Some(Atomic::String(text) | Atomic::Untyped(text) | Atomic::DerivedString(_, text)) => {
            Ok(text)
        }
        Some(Atomic::Converted(converted)) => Ok(converted.text.clone()),
        Some(other) => Err(Code::XPTY0004.error(format!(
            "an {} cannot be this node's name",
            other.atomic_type()
        ))),
        None => Err(Code::XPTY0004.error("a node's name cannot be the empty sequence")),
    }
}

fn resolve_name(text: &str, statics: &StaticContext, is_element: bool) -> Option<QName> {
    if let Some((uri, local)) = text
        .strip_prefix("Q{")
        .and_then(|rest| rest.split_once('}'))
    {
        return (lexical::is_ncname(local) && !uri.contains('{'))
            .then(|| QName::new("", &lexical::collapse(uri), local));
    }
    let (prefix, local) = lexical::split_qname(text)?;
    let namespace = match prefix {
        "" if is_element => statics.namespace("").unwrap_or(""),
        "" => "",
        _ => statics.namespace(prefix)?,
    };
    Some(QName::new(prefix, namespace, local))
}

#[inline]
fn misuses_reserved_namespace(name: &QName) -> bool {
    name.prefix() == "xmlns"
        || name.namespace() == XMLNS
        || (name.prefix() == "xml") != (name.namespace() == XML_NAMESPACE)
}

pub(super) fn check_instruction(target: &str, value: &str) -> Result<()> {
    if !lexical::is_ncname(target) {
        Err(Code::XQDY0041.error(format!("\"{target}\" is not a name without a colon")))
    } else if target.eq_ignore_ascii_case("xml") {
        Err(Code::XQDY0064.error("a processing instruction cannot be named `xml`"))
    } else if value.contains("?>") {
        Err(Code::XQDY0026.error("a processing instruction cannot contain `?>`"))
    } else {
        Ok(())
    }
}

fn check_namespace(prefix: &str, uri: &str) -> Result<()> {
    if !prefix.is_empty() && !lexical::is_ncname(prefix) {
        Err(Code::XQDY0074.error(format!("\"{prefix}\" is not a prefix")))
    } else if prefix == "xmlns"
        || uri.is_empty()
        || uri == XMLNS
        || (prefix == "xml") != (uri == XML_NAMESPACE)
    {
        Err(Code::XQDY0101.error(format!(
            "the prefix `{prefix}` cannot be bound to \"{uri}\""
        )))
    } else {
        Ok(())
    }
}
