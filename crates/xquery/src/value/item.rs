//! Items, their string values and their atomization.

use std::borrow::Cow;

use tamarack_document::{Kind, Node};

use super::{Array, Atomic, AtomicType, Function, Map, Text, cast, cast_text, converted};
use crate::error::{Code, Error, Result};

#[derive(Clone, Debug)]
pub enum Item {
    Atomic(Atomic),
    Node(Node),
    Map(Map),
    Array(Array),
    Function(Function),
}

impl Item {
    #[inline]
    pub fn as_atomic(&self) -> Option<&Atomic> {
        match self {
            Item::Atomic(value) => Some(value),
            _ => None,
        }
    }

    #[inline]
    pub fn as_node(&self) -> Option<&Node> {
        match self {
            Item::Node(node) => Some(node),
            _ => None,
        }
    }

    /// The number of parameters, if the item can be called. Maps and arrays take one.
    pub fn arity(&self) -> Option<usize> {
        match self {
            Item::Function(function) => Some(function.arity()),
            Item::Map(_) | Item::Array(_) => Some(1),
            Item::Atomic(_) | Item::Node(_) => None,
        }
    }

    /// The result of `fn:string`, borrowed if it lies in one piece.
    #[inline]
    pub fn string_value(&self) -> Result<Cow<'_, str>> {
        match self {
            Item::Atomic(value) => Ok(value.string_value()),
            Item::Node(node) => Ok(node.string_value()?),
            _ => Err(Code::FOTY0014.error(format!("{} has no string value", self.describe()))),
        }
    }

    /// The result of `fn:string`, shared if the item is text already.
    #[inline]
    pub fn to_text(&self) -> Result<Text> {
        match self {
            Item::Atomic(value) => Ok(value.to_text()),
            _ => Ok(Text::new(self.string_value()?)),
        }
    }

    /// Visits the item's atomic values: one, unless the item is an array.
    #[inline]
    pub fn atomize(&self, receive: &mut impl FnMut(Atomic) -> Result<()>) -> Result<()> {
        let Item::Array(array) = self else {
            return receive(self.atomize_one()?);
        };
        array
            .flattened()?
            .iter()
            .try_for_each(|item| receive(item.atomize_one()?))
    }

    /// Atomizes an item that must give exactly one value, as all but arrays do.
    #[inline]
    pub fn atomize_one(&self) -> Result<Atomic> {
        match self {
            Item::Atomic(value) => Ok(value.clone()),
            Item::Node(node) if is_untyped(node) => match converted(node)? {
                Some(value) => Ok(value),
                None => Ok(Atomic::Untyped(self.to_text()?)),
            },
            Item::Node(_) => Ok(Atomic::String(self.to_text()?)),
            Item::Array(array) => {
                let value = array.flattened()?.atomize_optional()?;
                value
                    .ok_or_else(|| Code::XPTY0004.error("expected one value, found an empty array"))
            }
            _ => Err(self.not_atomizable()),
        }
    }

    /// Atomizes the item and casts it, without copying a node's text.
    #[inline]
    pub fn cast(&self, target: AtomicType) -> Result<Atomic> {
        match self {
            Item::Atomic(value) => cast(value, target),
            Item::Node(node) => match converted(node)? {
                Some(value) => cast(&value, target),
                None => cast_text(&node.string_value()?, target),
            },
            _ => cast(&self.atomize_one()?, target),
        }
    }

    /// The effective boolean value of a sequence of just this item.
    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        match self {
            Item::Atomic(Atomic::Boolean(value)) => Ok(*value),
            Item::Atomic(value) => value.effective_boolean(),
            Item::Node(_) => Ok(true),
            _ => {
                Err(Code::FORG0006.error(format!("{} is neither true nor false", self.describe())))
            }
        }
    }

    /// The item's type in words, with an article, for messages.
    pub fn describe(&self) -> String {
        let description = match self {
            Item::Atomic(value) => return format!("an {}", value.atomic_type()),
            Item::Node(node) => match node.kind() {
                Kind::Document => "a document node",
                Kind::Element => "an element",
                Kind::Attribute => "an attribute",
                Kind::Text => "a text node",
                Kind::Comment => "a comment",
                Kind::ProcessingInstruction => "a processing instruction",
                Kind::Namespace => "a namespace node",
            },
            Item::Map(_) => "a map",
            Item::Array(_) => "an array",
            Item::Function(_) => "a function",
        };
        description.to_owned()
    }

    #[cold]
    fn not_atomizable(&self) -> Error {
        Code::FOTY0013.error(format!("{} has no atomic value", self.describe()))
    }
}

/// Whether the node's typed value is untyped; that of any other is a string.
#[inline]
pub(crate) fn is_untyped(node: &Node) -> bool {
    !matches!(
        node.kind(),
        Kind::Comment | Kind::ProcessingInstruction | Kind::Namespace
    )
}

impl<Value: Into<Atomic>> From<Value> for Item {
    #[inline]
    fn from(value: Value) -> Item {
        Item::Atomic(value.into())
    }
}

impl From<Node> for Item {
    #[inline]
    fn from(node: Node) -> Item {
        Item::Node(node)
    }
}

impl From<Map> for Item {
    fn from(map: Map) -> Item {
        Item::Map(map)
    }
}

impl From<Array> for Item {
    fn from(array: Array) -> Item {
        Item::Array(array)
    }
}

impl From<Function> for Item {
    fn from(function: Function) -> Item {
        Item::Function(function)
    }
}
