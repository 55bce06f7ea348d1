//! An element's name and attributes as the edits leave them.

use foldhash::{HashMap, HashSet};
use tamarack_document::{AttributeType, Node, QName, XML_NAMESPACE};

use super::edits::TreeEdits;
use super::primitive::{Attribute, fixed_binding};
use crate::error::{Code, Result};
use crate::limits;
use crate::value::{Text, lexical};

pub(super) struct StartTag {
    pub name: QName,
    pub is_renamed: bool,
    pub attributes: Vec<TagAttribute>,
}

pub(super) struct TagAttribute {
    pub name: QName,
    pub value: Text,
    pub declared: AttributeType,
    /// Whether its prefix may have to be declared.
    pub has_new_name: bool,
}

impl TagAttribute {
    fn inserted(attribute: &Attribute) -> Self {
        Self::with_new_name(&attribute.name, &attribute.value)
    }

    fn with_new_name(name: &QName, value: &str) -> Self {
        Self {
            name: name.clone(),
            value: normalized(name, value),
            declared: AttributeType::Plain,
            has_new_name: true,
        }
    }

    /// An attribute with its new name and value. What a DTD said of it holds for its old name only.
    pub fn of(attribute: &Node, old_name: &QName, edits: &TreeEdits<'_>) -> Self {
        let own = edits.of(attribute);
        if let Some(name) = own.name().filter(|name| !is_same_name(name, old_name)) {
            return Self::with_new_name(name, own.value().unwrap_or(attribute.value()));
        }
        let declared = if attribute.is_idrefs() {
            AttributeType::IdRefs
        } else if attribute.is_id() && !old_name.is(XML_NAMESPACE, "id") {
            AttributeType::Id
        } else {
            AttributeType::Plain
        };
        Self {
            name: old_name.clone(),
            value: match own.value() {
                Some(value) => normalized(old_name, value),
                None => attribute.value().into(),
            },
            declared,
            has_new_name: false,
        }
    }
}

fn is_same_name(one: &QName, other: &QName) -> bool {
    one == other && one.prefix() == other.prefix()
}

fn normalized(name: &QName, value: &str) -> Text {
    match name.is(XML_NAMESPACE, "id") {
        true => Text::new(lexical::collapse(value)),
        false => value.into(),
    }
}

impl StartTag {
    pub fn of(element: &Node, old_name: &QName, edits: &TreeEdits<'_>) -> Result<Self> {
        let mut attributes = Vec::new();
        for attribute in element.attributes() {
            let attribute = attribute?;
            let own = edits.of(&attribute);
            if let Some(replacement) = own.new_attributes() {
                attributes.extend(replacement.iter().map(TagAttribute::inserted));
            } else if let Some(name) = attribute.name().filter(|_| !own.is_deleted()) {
                attributes.push(TagAttribute::of(&attribute, name, edits));
            }
        }
        let own = edits.of(element);
        attributes.extend(own.inserted_attributes().map(TagAttribute::inserted));
        limits::steps(attributes.len())?;
        Ok(Self {
            name: own.name().unwrap_or(old_name).clone(),
            is_renamed: own.name().is_some(),
            attributes,
        })
    }

    /// The prefixes and namespaces that the new names need.
    pub fn new_bindings(&self) -> impl Iterator<Item = (&str, &str)> {
        let own = (self.is_renamed).then(|| (self.name.prefix(), self.name.namespace()));
        let attributes = self.attributes.iter().filter(|it| it.has_new_name);
        own.into_iter()
            .chain(attributes.filter_map(|it| fixed_binding(&it.name)))
    }

    pub fn check(&self) -> Result<()> {
        let element = &self.name;
        let mut bound = HashMap::default();
        for (prefix, uri) in self.new_bindings() {
            if let Some(other) = bound.insert(prefix, uri).filter(|other| *other != uri) {
                return Err(Code::XUDY0024.error(format!(
                    "the updates bind the prefix `{prefix}` on <{element}> to both {other} and {uri}"
                )));
            }
        }
        let mut names = HashSet::default();
        match self.attributes.iter().find(|it| !names.insert(&it.name)) {
            Some(TagAttribute { name, .. }) => Err(Code::XUDY0021.error(format!(
                "the updates give <{element}> two attributes named `{name}`"
            ))),
            None => Ok(()),
        }
    }
}
