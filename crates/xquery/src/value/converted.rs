//! Stored text that an index specification gives a typed value.
//!
//! Such text is an `xs:untypedAtomic` like any other wherever a string is wanted. Wherever untyped
//! text would be read as something else, the value serves instead. Atomizing keeps both, so a node
//! and its atomized form are interchangeable, as the planner assumes.

use std::rc::Rc;
use std::sync::Arc;

use tamarack_document::{Node, ReadError, Rows, Table, Tree};

use super::{Array, Atomic, Item, Sequence, Text, Timezone};
use crate::error::{Code, Error, Result};

/// The name of the type in [`Atomic::to_wire`].
pub(super) const WIRE_TYPE: &str = "converted";
/// A character that no XML text can contain.
const WIRE_SEPARATOR: char = '\u{1}';

#[derive(Clone, Debug, PartialEq)]
pub struct Converted {
    pub text: Text,
    /// Absent if the text does not convert. It then sorts as empty, and aggregates leave it out.
    pub value: Option<Atomic>,
}

/// Which form of a field's value to return.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FieldView {
    /// As `tk:key` gives it.
    Key,
    /// The atomized result of one part's expression, which may end in a [`deferred`] error. Parts
    /// count from 0.
    Computed(usize, Timezone),
}

/// What has been declared about the nodes of a tree.
pub trait Declarations: Send + Sync {
    /// `None` if no conversion applies to the node.
    fn convert(&self, _node: &Node) -> Result<Option<Converted>> {
        Ok(None)
    }

    fn field(&self, _node: &Node, name: &str, _view: FieldView) -> Result<Sequence> {
        Err(no_field(name))
    }

    fn has_inline_elements(&self) -> bool {
        false
    }

    /// Whether an element never ends a word.
    fn is_inline(&self, _element: &Node) -> Result<bool, ReadError> {
        Ok(false)
    }
}

/// A tree's annotation, in the one type that the evaluator looks for.
struct DeclarationsAnnotation(Box<dyn Declarations>);

pub fn annotation(declarations: impl Declarations + 'static) -> tamarack_document::Annotation {
    Arc::new(DeclarationsAnnotation(Box::new(declarations)))
}

/// An error as an item, to be raised only if the consumer reads past the items before it.
pub fn deferred(error: &Error) -> Item {
    let members = [Atomic::QName(error.code()), Atomic::string(error.message())];
    Array::new(members.map(Sequence::from).into()).into()
}

pub fn no_field(name: &str) -> Error {
    Code::XPST0008.error(format!(
        "no field {} is declared for this node's collection",
        crate::error::quoted(name)
    ))
}

#[inline]
pub(crate) fn declarations_of(node: &Node) -> Option<&dyn Declarations> {
    let declared: &DeclarationsAnnotation = node.tree().annotation()?.downcast_ref()?;
    Some(&*declared.0)
}

/// The node's atomized form, if a conversion applies to the node.
#[inline]
pub fn converted(node: &Node) -> Result<Option<Atomic>> {
    match declarations_of(node) {
        Some(declarations) => Ok(declarations.convert(node)?.map(Atomic::from)),
        None => Ok(None),
    }
}

impl Converted {
    pub(super) fn to_wire(&self) -> String {
        let (kind, value) = self.value.as_ref().map(Atomic::to_wire).unwrap_or_default();
        format!("{kind}{WIRE_SEPARATOR}{value}{WIRE_SEPARATOR}{}", self.text)
    }

    pub(super) fn from_wire(wire: &str) -> Result<Self> {
        let mut pieces = wire.splitn(3, WIRE_SEPARATOR);
        let mut next = || pieces.next().unwrap_or_default();
        let (kind, value, text) = (next(), next(), next().into());
        let value = (!kind.is_empty()).then(|| Atomic::from_wire(kind, value));
        Ok(Self {
            text,
            value: value.transpose()?,
        })
    }
}

impl From<Converted> for Atomic {
    fn from(converted: Converted) -> Atomic {
        Atomic::Converted(Arc::new(converted))
    }
}

/// For each node of a tree of stand-ins, its conversion.
struct StandInConversions(Vec<Option<Converted>>);

impl Declarations for StandInConversions {
    fn convert(&self, node: &Node) -> Result<Option<Converted>> {
        Ok(self.0.get(node.pre() as usize).cloned().flatten())
    }
}

/// Text nodes that atomize to these values of stored nodes, and compare as those nodes do.
pub fn stand_ins(values: impl IntoIterator<Item = Atomic>) -> Rc<Tree> {
    let (mut rows, mut conversions) = (Rows::default(), Vec::new());
    for value in values {
        if let Atomic::Converted(converted) = &value {
            conversions.resize(rows.len() as usize, None);
            conversions.push(Some(Converted::clone(converted)));
        }
        rows.push_text(&value.string_value());
    }
    let names = Arc::default();
    let given = (!conversions.is_empty()).then(|| annotation(StandInConversions(conversions)));
    Tree::of_stand_ins(Arc::new(Table { rows, names }), given)
}

impl Atomic {
    /// The form of this value to compare with `other`. Against a string, converted text is compared
    /// as text.
    pub(super) fn for_comparison_with(&self, other: &Atomic) -> Atomic {
        let is_string = |value: &Atomic| {
            matches!(
                value,
                Atomic::String(_) | Atomic::DerivedString(..) | Atomic::AnyUri(_)
            )
        };
        let own = self.clone().into_value_or_text();
        match self {
            Atomic::Converted(converted)
                if is_string(&other.clone().into_value_or_text()) && !is_string(&own) =>
            {
                Atomic::Untyped(converted.text.clone())
            }
            _ => own,
        }
    }

    /// The value for sorting and aggregating; `None` for text that does not convert.
    #[inline]
    pub fn into_value(self) -> Option<Atomic> {
        match self {
            Atomic::Converted(converted) => converted.value.clone(),
            other => Some(other),
        }
    }

    /// The value, or plain untyped text if there is none.
    #[inline]
    pub fn into_value_or_text(self) -> Atomic {
        match self {
            Atomic::Converted(converted) => {
                let text = || Atomic::Untyped(converted.text.clone());
                converted.value.clone().unwrap_or_else(text)
            }
            other => other,
        }
    }
}
