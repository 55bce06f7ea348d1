//! The types of parameters and results of built-in functions, and the function conversion rules.
//!
//! Signatures are written as XQuery sequence types and read once, into just what a call must check.
//! A function parameter is checked for its arity only: what it returns is checked by the function
//! that calls it.

use tamarack_document::Kind;

use crate::error::{Code, Error, Result};
use crate::limits;
use crate::value::{
    Atomic, AtomicType, Item, Sequence, SequenceBuilder, cast, cast_text, is_untyped,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ItemKind {
    Any,
    Atomic(AtomicType),
    /// A node, of this kind if one is given.
    Node(Option<Kind>),
    Map,
    Array,
    /// A function, of this arity if one is given.
    Function(Option<usize>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueType {
    /// The whole sequence type in XQuery's syntax, with the prefixes `xs` and `fn`.
    pub text: &'static str,
    pub item: ItemKind,
    pub allows_none: bool,
    pub allows_many: bool,
}

impl ValueType {
    /// Reads a type of the library's own signatures.
    pub(super) fn read(text: &'static str) -> ValueType {
        // That of an updating function, whose result holds its pending updates.
        if text == "empty-sequence()" {
            return ValueType {
                text,
                ..ValueType::read("item()*")
            };
        }
        let is_typed_function = text.starts_with("function(") && !text.starts_with("function(*)");
        let name = text.trim_end_matches(['?', '*', '+']);
        let occurrence = if is_typed_function {
            ""
        } else {
            &text[name.len()..]
        };
        let item = match name.split_once('(').map_or(name, |(keyword, _)| keyword) {
            "item" => ItemKind::Any,
            "node" => ItemKind::Node(None),
            "element" => ItemKind::Node(Some(Kind::Element)),
            "document-node" => ItemKind::Node(Some(Kind::Document)),
            "map" => ItemKind::Map,
            "array" => ItemKind::Array,
            "function" if is_typed_function => {
                ItemKind::Function(Some(split_list(&text["function(".len()..]).0.len()))
            }
            "function" => ItemKind::Function(None),
            _ => {
                let kind = name
                    .strip_prefix("xs:")
                    .and_then(AtomicType::from_local_name);
                ItemKind::Atomic(kind.expect("signatures name built-in types"))
            }
        };
        ValueType {
            text,
            item,
            allows_none: matches!(occurrence, "?" | "*"),
            allows_many: matches!(occurrence, "*" | "+"),
        }
    }

    /// Applies the function conversion rules. A single node given for a string or for any
    /// atomic value stays a node, so that the function can read its text in place.
    #[inline]
    pub(super) fn convert(&self, value: &mut Sequence) -> Result<()> {
        match value.as_single() {
            Some(item) if self.accepts(item) => Ok(()),
            Some(Item::Node(_))
                if matches!(
                    self.item,
                    ItemKind::Atomic(AtomicType::String | AtomicType::AnyAtomic)
                ) =>
            {
                Ok(())
            }
            Some(Item::Atomic(Atomic::Integer(integer)))
                if self.item == ItemKind::Atomic(AtomicType::Double) =>
            {
                *value = Sequence::one(*integer as f64);
                Ok(())
            }
            None if self.allows_none && value.is_empty() => Ok(()),
            _ => self.convert_each(value),
        }
    }

    fn convert_each(&self, value: &mut Sequence) -> Result<()> {
        // The items of a range are all alike.
        let sample = if value.as_range().is_some() {
            value.slice(0..1)
        } else {
            value.clone()
        };
        let items = sample.as_slice().unwrap_or_default();
        let is_array = |item: &Item| matches!(item, Item::Array(_));
        limits::bulk_step(items.len())?;
        let stray = if self.item == ItemKind::Any {
            None
        } else {
            items.iter().find(|item| !self.accepts(item))
        };
        match (stray, self.item) {
            (None, _) => {}
            // Too many items is the clearer error, unless arrays among them may be empty.
            (Some(_), _) if items.len() > 1 && !self.allows_many && !items.iter().any(is_array) => {
            }
            (Some(_), ItemKind::Atomic(target)) => *value = self.atomized(value, target)?,
            (Some(item), _) => return Err(self.mismatch(&item.describe())),
        }
        match value.len() {
            0 if !self.allows_none => Err(self.mismatch("an empty sequence")),
            length @ 2.. if !self.allows_many => Err(self.mismatch(&format!("{length} items"))),
            _ => Ok(()),
        }
    }

    fn atomized(&self, value: &Sequence, target: AtomicType) -> Result<Sequence> {
        let mut converted = SequenceBuilder::default();
        for item in value {
            match &item {
                Item::Node(node) if is_untyped(node) && target != AtomicType::AnyAtomic => {
                    converted.push(item.cast(target)?.into())?;
                }
                _ => {
                    item.atomize(&mut |value| converted.push(self.promoted(value, target)?.into()))?
                }
            }
        }
        Ok(converted.finish())
    }

    fn promoted(&self, value: Atomic, target: AtomicType) -> Result<Atomic> {
        match (&value, target) {
            _ if value.is_instance_of(target) => Ok(value),
            (Atomic::Untyped(text), _) => cast_text(text, target),
            (Atomic::Converted(_), _) => cast(&value, target),
            (Atomic::AnyUri(_), AtomicType::String) => cast(&value, target),
            (_, AtomicType::Double) if value.is_numeric() => cast(&value, target),
            _ => Err(self.mismatch(&Item::from(value).describe())),
        }
    }

    #[inline]
    fn accepts(&self, item: &Item) -> bool {
        match (self.item, item) {
            (ItemKind::Any, _)
            | (ItemKind::Map, Item::Map(_))
            | (ItemKind::Array, Item::Array(_)) => true,
            (ItemKind::Atomic(kind), Item::Atomic(value)) => value.is_instance_of(kind),
            (ItemKind::Node(kind), Item::Node(node)) => kind.is_none_or(|kind| kind == node.kind()),
            (ItemKind::Function(wanted), _) => item
                .arity()
                .is_some_and(|arity| wanted.is_none_or(|wanted| wanted == arity)),
            _ => false,
        }
    }

    #[cold]
    fn mismatch(&self, found: &str) -> Error {
        Code::XPTY0004.error(format!("expected {}, found {found}", self.text))
    }
}

/// Splits at commas up to the parenthesis that closes the list, and gives what follows that too.
pub(super) fn split_list(text: &str) -> (Vec<&str>, &str) {
    let (mut members, mut start, mut depth) = (Vec::new(), 0, 0);
    for (index, character) in text.char_indices() {
        match character {
            '(' => depth += 1,
            ')' if depth > 0 => depth -= 1,
            ',' | ')' if depth == 0 => {
                members.extend(Some(text[start..index].trim()).filter(|member| !member.is_empty()));
                start = index + 1;
                if character == ')' {
                    break;
                }
            }
            _ => {}
        }
    }
    (members, &text[start..])
}
