//! Values against types: matching, the function conversion rules, and casts.

use super::function_items::{coerce, is_updating, signature_of};
use super::machine::{Machine, Scope};
use crate::error::{Code, Error, Result};
use crate::functions::StaticContext;
use crate::limits;
use crate::program::{Cast, CastTarget, ItemType, Op, Type};
use crate::value::{
    Atomic, AtomicType, Item, Sequence, SequenceBuilder, cast, cast_text, cast_text_to_qname,
    lexical,
};

impl Machine<'_> {
    pub fn matches(&mut self, value: &Sequence, wanted: &Type) -> Result<bool> {
        let Some(item_type) = wanted.item.as_ref().filter(|_| !value.is_empty()) else {
            return Ok(value.is_empty() && wanted.allows_none);
        };
        if value.len() > 1 && !wanted.allows_many {
            return Ok(false);
        }
        match value.as_slice() {
            _ if matches!(item_type, ItemType::Any) => Ok(true),
            Some(items) => {
                limits::bulk_step(items.len())?;
                for item in items {
                    if !self.item_matches(item, item_type)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            None => self.item_matches(&Item::from(0i64), item_type),
        }
    }

    #[inline]
    fn item_matches(&mut self, item: &Item, wanted: &ItemType) -> Result<bool> {
        match (wanted, item) {
            (ItemType::Any, _) => Ok(true),
            (ItemType::Atomic(kind), Item::Atomic(value)) => Ok(value.is_instance_of(*kind)),
            (ItemType::Node(wanted), Item::Node(node)) => wanted.matches(node),
            (_, Item::Atomic(_) | Item::Node(_)) => Ok(false),
            (ItemType::Updating(test, is_required), _) => {
                Ok((!is_required || is_updating(item)) && self.function_matches(item, test)?)
            }
            _ => Ok(!is_updating(item) && self.function_matches(item, wanted)?),
        }
    }

    fn function_matches(&mut self, item: &Item, wanted: &ItemType) -> Result<bool> {
        match (wanted, item) {
            (ItemType::AnyFunction, _) => Ok(true),
            (ItemType::Map(key_type, value_type), Item::Map(map)) => {
                let has_keys = *key_type == AtomicType::AnyAtomic
                    || map.iter().all(|(key, _)| key.is_instance_of(*key_type));
                Ok(has_keys && self.all_match(map.iter().map(|(_, value)| value), value_type)?)
            }
            (ItemType::Array(member_type), Item::Array(array)) => {
                self.all_match(array.members().iter(), member_type)
            }
            (ItemType::Function(wanted), Item::Map(map)) => {
                let could_be = wanted.takes_one(AtomicType::AnyAtomic) && wanted.result.allows_none;
                Ok(could_be
                    && self.all_match(map.iter().map(|(_, value)| value), &wanted.result)?)
            }
            (ItemType::Function(wanted), Item::Array(array)) => Ok(wanted
                .takes_one(AtomicType::Integer)
                && self.all_match(array.members().iter(), &wanted.result)?),
            (ItemType::Function(wanted), _) => Ok(item.arity() == Some(wanted.parameters.len())
                && signature_of(item)?.is_subtype_of(wanted)),
            _ => Ok(false),
        }
    }

    fn all_match<'v>(
        &mut self,
        values: impl Iterator<Item = &'v Sequence>,
        wanted: &Type,
    ) -> Result<bool> {
        if wanted.is_any() {
            return Ok(true);
        }
        for value in values {
            limits::step()?;
            if !self.matches(value, wanted)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn check_type(&mut self, value: &Sequence, wanted: &Type, code: Code) -> Result<()> {
        if self.matches(value, wanted)? {
            return Ok(());
        }
        let mut found = match value.len() {
            0 => "an empty sequence".to_owned(),
            1 => value.iter().map(|item| item.describe()).collect(),
            length => format!("{length} items"),
        };
        if let (Some(item_type), Some(items), true) =
            (&wanted.item, value.as_slice(), wanted.allows_many)
        {
            let stray = items
                .iter()
                .find(|item| !self.item_matches(item, item_type).unwrap_or(true));
            found = stray.map_or(found, Item::describe);
        }
        Err(code.error(format!("expected {}, found {found}", wanted.written)))
    }

    pub fn checked(
        &mut self,
        operand: &Op,
        wanted: &Type,
        code: Code,
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let value = self.evaluate(operand, scope)?;
        self.check_type(&value, wanted, code)?;
        Ok(value)
    }

    pub fn instance_of(&mut self, operand: &Op, wanted: &Type, scope: &Scope<'_>) -> Result<bool> {
        let value = self.evaluate(operand, scope)?;
        self.matches(&value, wanted)
    }

    /// Applies the function conversion rules.
    #[inline]
    pub fn convert(&mut self, value: Sequence, wanted: &Type) -> Result<Sequence> {
        let is_of_type = match (&wanted.item, value.as_single()) {
            (Some(ItemType::Atomic(kind)), Some(Item::Atomic(own))) => own.is_instance_of(*kind),
            _ => false,
        };
        if is_of_type || wanted.is_any() {
            Ok(value)
        } else {
            self.convert_typed(value, wanted)
        }
    }

    fn convert_typed(&mut self, value: Sequence, wanted: &Type) -> Result<Sequence> {
        let mut converted = SequenceBuilder::default();
        match &wanted.item {
            Some(item_type) if let Some(signature) = item_type.signature() => {
                for item in value {
                    converted.push(coerce(item, signature)?)?;
                }
            }
            _ if self.matches(&value, wanted)? => return Ok(value),
            Some(ItemType::Atomic(target)) => {
                for item in value {
                    item.atomize(&mut |value| converted.push(promoted(value, *target)?.into()))?;
                }
            }
            _ => converted.append(value)?,
        }
        let converted = converted.finish();
        self.check_type(&converted, wanted, Code::XPTY0004)?;
        Ok(converted)
    }

    pub fn cast(&mut self, operation: &Cast, scope: &Scope<'_>) -> Result<Sequence> {
        let value = self.evaluate(&operation.operand, scope)?;
        cast_sequence(&value, operation)
    }

    pub fn castable(&mut self, operation: &Cast, scope: &Scope<'_>) -> Result<bool> {
        let value = self.evaluate(&operation.operand, scope)?.atomize()?;
        match cast_sequence(&value, operation) {
            Err(error) if !error.is_catchable() => Err(error),
            outcome => Ok(outcome.is_ok()),
        }
    }
}

#[inline]
fn cast_sequence(value: &Sequence, operation: &Cast) -> Result<Sequence> {
    if let (Some(item @ Item::Node(_)), CastTarget::Atomic(target)) =
        (value.as_single(), operation.target)
        && target != AtomicType::QName
    {
        return item.cast(target).map(Sequence::one);
    }
    match value.atomize_optional()? {
        Some(value) => cast_value(&value, operation.target, &operation.statics),
        None if operation.allows_empty => Ok(Sequence::EMPTY),
        None => Err(Code::XPTY0004.error("an empty sequence can be cast only to a type with `?`")),
    }
}

pub(super) fn cast_value(
    value: &Atomic,
    target: CastTarget,
    statics: &StaticContext,
) -> Result<Sequence> {
    let text = value
        .as_text()
        .filter(|_| !matches!(value, Atomic::AnyUri(_)));
    match (target, text) {
        (CastTarget::Atomic(AtomicType::QName), Some(text)) => {
            cast_text_to_qname(text, |prefix| statics.namespace(prefix)).map(Sequence::one)
        }
        (CastTarget::Atomic(kind), _) => cast(value, kind).map(Sequence::one),
        (CastTarget::List(_), Some(text)) if lexical::trim(text).is_empty() => {
            Err(Code::FORG0001.error("a list type needs at least one member"))
        }
        (CastTarget::List(kind), Some(text)) => Sequence::try_collect(
            lexical::tokens(text).map(|token| cast_text(token, kind).map(Item::Atomic)),
        ),
        (CastTarget::List(_), None) => Err(Code::XPTY0004.error(format!(
            "an {} cannot be cast to a list type",
            value.atomic_type()
        ))),
    }
}

/// Casts an untyped value and promotes a number or a URI. Any other value is left for the type
/// check to reject.
fn promoted(value: Atomic, target: AtomicType) -> Result<Atomic> {
    match (&value, target) {
        _ if value.is_instance_of(target) => Ok(value),
        (Atomic::Untyped(_) | Atomic::Converted(_), AtomicType::QName | AtomicType::Notation) => {
            Err(Code::XPTY0117.error(format!("an untyped value cannot become an {target}")))
        }
        (Atomic::Untyped(text), _) => cast_text(text, target),
        (Atomic::Converted(_), _) => cast(&value, target),
        (Atomic::AnyUri(_), AtomicType::String) => cast(&value, target),
        (_, AtomicType::Double) if value.is_numeric() => cast(&value, target),
        (_, AtomicType::Float) if value.is_instance_of(AtomicType::Decimal) => cast(&value, target),
        _ => Ok(value),
    }
}

/// Adds to a type error's message which value has the wrong type.
#[cold]
pub(super) fn in_type_error_about(error: Error, subject: impl FnOnce() -> String) -> Error {
    if !error.is(Code::XPTY0004) {
        return error;
    }
    Code::XPTY0004.error(format!("{}: {}", subject(), error.message()))
}
