//! The right side of `=` as a hash set, so that testing many items against many values is not
//! quadratic. The set answers only where the result is certain to equal that of comparing pair by
//! pair.

use foldhash::HashSet;

use crate::error::Result;
use crate::value::{Atomic, Item, Text, converted, is_untyped, parse_double};

/// With fewer values, comparing each is as quick.
pub(crate) const FEWEST_HASHED: usize = 12;

#[derive(Debug)]
pub(crate) enum ValueSet {
    /// Strings and untyped values, under the code point collation.
    Texts(HashSet<Text>),
    /// The bits of numbers that a double holds exactly.
    Numbers(HashSet<u64>),
}

/// A number's key, unless promoting it to a double would change it.
fn number_key(value: &Atomic) -> Option<u64> {
    match value {
        Atomic::Integer(integer) if integer.unsigned_abs() < 1 << f64::MANTISSA_DIGITS => {
            Some((*integer as f64).to_bits())
        }
        // Adding zero turns a negative zero into a positive one.
        Atomic::Double(double) if !double.is_nan() => Some((double + 0.0).to_bits()),
        _ => None,
    }
}

fn is_converted(item: &Item) -> Result<bool> {
    Ok(item
        .as_node()
        .map(converted)
        .transpose()?
        .flatten()
        .is_some())
}

impl ValueSet {
    /// The set of these items, if they are all text or all plain numbers.
    pub fn of(items: &[Item]) -> Result<Option<Self>> {
        let is_text = |item: &Item| {
            matches!(
                item,
                Item::Node(_) | Item::Atomic(Atomic::String(_) | Atomic::Untyped(_))
            )
        };
        if items.iter().all(is_text) {
            for item in items {
                if is_converted(item)? {
                    return Ok(None);
                }
            }
            return Ok(Some(Self::Texts(
                items.iter().map(Item::to_text).collect::<Result<_>>()?,
            )));
        }
        let numbers = items.iter().map(|item| number_key(item.as_atomic()?));
        Ok(numbers.collect::<Option<_>>().map(Self::Numbers))
    }

    /// Whether the item equals one of the values, if the set can tell.
    pub fn contains(&self, item: &Item) -> Result<Option<bool>> {
        Ok(match (self, item) {
            _ if is_converted(item)? => None,
            (
                Self::Texts(texts),
                Item::Node(_) | Item::Atomic(Atomic::String(_) | Atomic::Untyped(_)),
            ) => Some(texts.contains(&*item.string_value()?)),
            (Self::Numbers(numbers), Item::Atomic(value)) => {
                number_key(value).map(|key| numbers.contains(&key))
            }
            (Self::Numbers(numbers), Item::Node(node)) if is_untyped(node) => {
                let key = parse_double(&node.string_value()?)
                    .and_then(|double| number_key(&Atomic::Double(double)));
                key.map(|key| numbers.contains(&key))
            }
            _ => None,
        })
    }
}
