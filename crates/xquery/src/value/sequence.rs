//! Sequences that have been evaluated.
//!
//! None or one item needs no allocation; more are a window on a shared vector, so cloning, `tail`
//! and `subsequence` take constant time; a range of integers is just its bounds.

use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use super::{Atomic, Item};
use crate::error::{Code, Result};
use crate::limits;

#[derive(Clone, Debug, Default)]
pub struct Sequence(Form);

/// `Many` and `Range` have at least two items.
#[derive(Clone, Debug, Default)]
enum Form {
    #[default]
    Empty,
    One(Item),
    Many(Rc<Vec<Item>>, Range<usize>),
    Range {
        first: i64,
        length: usize,
    },
}

impl Sequence {
    pub const EMPTY: Sequence = Sequence(Form::Empty);

    #[inline]
    pub fn empty() -> Sequence {
        Sequence::EMPTY
    }

    #[inline]
    pub fn one(item: impl Into<Item>) -> Sequence {
        Sequence(Form::One(item.into()))
    }

    #[inline]
    pub fn optional(item: Option<impl Into<Item>>) -> Sequence {
        item.map_or(Sequence::EMPTY, Sequence::one)
    }

    /// The integers `first to last`.
    pub fn range(first: i64, last: i64) -> Result<Sequence> {
        if last < first {
            return Ok(Sequence::EMPTY);
        }
        match last.checked_sub(first).and_then(|span| span.checked_add(1)) {
            Some(length) => Ok(Sequence::counting(first, length as usize)),
            None => Err(Code::XPDY0130.error(format!("the range {first} to {last} is too long"))),
        }
    }

    /// The operator `to`, for atomized operands of any size; untyped ones are cast.
    pub fn range_between(first: &Atomic, last: &Atomic) -> Result<Sequence> {
        use super::{AtomicType, Integer, cast};
        let bound = |value: &Atomic| {
            let integer = match value {
                Atomic::Untyped(_) | Atomic::Converted(_) => {
                    cast(value, AtomicType::Integer)?.as_integer()
                }
                _ => value.as_integer(),
            };
            integer.ok_or_else(|| {
                Code::XPTY0004.error(format!(
                    "a range needs integers, not an {}",
                    value.atomic_type()
                ))
            })
        };
        let (first, last) = (bound(first)?, bound(last)?);
        if let (Integer::Small(first), Integer::Small(last)) = (&first, &last) {
            return Sequence::range(*first, *last);
        }
        let span = last.minus(&first).saturating_i64();
        check_item_count(span.max(0) as usize)?;
        Ok((0..=span)
            .map(|step| Item::from(first.plus(&Integer::Small(step))))
            .collect())
    }

    /// Collects items that may be too many to hold.
    pub(crate) fn try_collect(source: impl Iterator<Item = Result<Item>>) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        for item in source {
            items.push(item?)?;
        }
        Ok(items.finish())
    }

    fn counting(first: i64, length: usize) -> Sequence {
        match length {
            0 => Sequence::EMPTY,
            1 => Sequence::one(first),
            _ => Sequence(Form::Range { first, length }),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Empty => 0,
            Form::One(_) => 1,
            Form::Many(_, window) => window.len(),
            Form::Range { length, .. } => *length,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self.0, Form::Empty)
    }

    /// The item, if there is exactly one.
    #[inline]
    pub fn as_single(&self) -> Option<&Item> {
        match &self.0 {
            Form::One(item) => Some(item),
            _ => None,
        }
    }

    /// The item if there is exactly one, and otherwise the sequence.
    #[inline]
    pub(crate) fn into_single(self) -> Result<Item, Sequence> {
        match self.0 {
            Form::One(item) => Ok(item),
            _ => Err(self),
        }
    }

    /// The items, unless the sequence is a range.
    #[inline]
    pub fn as_slice(&self) -> Option<&[Item]> {
        match &self.0 {
            Form::Empty => Some(&[]),
            Form::One(item) => Some(std::slice::from_ref(item)),
            Form::Many(items, window) => Some(&items[window.clone()]),
            Form::Range { .. } => None,
        }
    }

    /// Whether another sequence has the same items in memory.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(&self.0, Form::Many(items, _) if Rc::strong_count(items) > 1)
    }

    pub fn as_range(&self) -> Option<RangeInclusive<i64>> {
        match self.0 {
            Form::Range { first, length } => Some(first..=first + (length as i64 - 1)),
            _ => None,
        }
    }

    /// The item at an index from 0.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Item> {
        match self.0 {
            Form::Range { first, length } => {
                (index < length).then(|| Item::from(first + index as i64))
            }
            _ => self.as_slice()?.get(index).cloned(),
        }
    }

    #[inline]
    pub fn first(&self) -> Option<Item> {
        self.get(0)
    }

    /// The items at these indexes from 0, as far as there are any.
    pub fn slice(&self, indexes: Range<usize>) -> Sequence {
        let end = indexes.end.min(self.len());
        let start = indexes.start.min(end);
        match &self.0 {
            _ if start == end => Sequence::EMPTY,
            Form::Range { first, .. } => Sequence::counting(first + start as i64, end - start),
            Form::Many(items, window) if end - start > 1 => Sequence(Form::Many(
                items.clone(),
                window.start + start..window.start + end,
            )),
            _ => Sequence::optional(self.get(start)),
        }
    }

    #[inline]
    pub fn iter(&self) -> Items {
        self.clone().into_iter()
    }

    /// The items as a vector, without copying them if nothing else shares them.
    pub fn into_vec(self) -> Result<Vec<Item>> {
        match self.0 {
            Form::Many(items, window) if window.len() == items.len() => {
                Ok(Rc::unwrap_or_clone(items))
            }
            _ => {
                check_item_count(self.len())?;
                Ok(self.into_iter().collect())
            }
        }
    }

    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        match &self.0 {
            Form::Empty => Ok(false),
            Form::One(item) => item.effective_boolean(),
            Form::Many(items, window) if matches!(items[window.start], Item::Node(_)) => Ok(true),
            _ => {
                Err(Code::FORG0006.error("a sequence of several values is neither true nor false"))
            }
        }
    }

    /// The result of `fn:data`.
    pub fn atomize(&self) -> Result<Sequence> {
        let is_atomic = |item: &Item| matches!(item, Item::Atomic(_));
        if self
            .as_slice()
            .is_none_or(|items| items.iter().all(is_atomic))
        {
            return Ok(self.clone());
        }
        let mut values = SequenceBuilder::default();
        for item in self {
            item.atomize(&mut |value| values.push(value.into()))?;
        }
        Ok(values.finish())
    }

    /// Atomizes an operand that may give at most one value.
    #[inline]
    pub fn atomize_optional(&self) -> Result<Option<Atomic>> {
        match &self.0 {
            Form::Empty => Ok(None),
            Form::One(item) if !matches!(item, Item::Array(_)) => item.atomize_one().map(Some),
            _ => match self.atomize()? {
                values if values.len() > 1 => Err(Code::XPTY0004.error(format!(
                    "expected at most one value, found {}",
                    values.len()
                ))),
                values => values.first().map(|item| item.atomize_one()).transpose(),
            },
        }
    }
}

impl<Value: Into<Item>> From<Value> for Sequence {
    #[inline]
    fn from(value: Value) -> Sequence {
        Sequence::one(value)
    }
}

impl From<Vec<Item>> for Sequence {
    fn from(mut items: Vec<Item>) -> Sequence {
        if items.len() < 2 {
            return Sequence::optional(items.pop());
        }
        let window = 0..items.len();
        Sequence(Form::Many(Rc::new(items), window))
    }
}

impl FromIterator<Item> for Sequence {
    fn from_iter<Source: IntoIterator<Item = Item>>(source: Source) -> Sequence {
        let mut source = source.into_iter().fuse();
        match (source.next(), source.next()) {
            (Some(first), Some(second)) => [first, second]
                .into_iter()
                .chain(source)
                .collect::<Vec<_>>()
                .into(),
            (first, _) => Sequence::optional(first),
        }
    }
}

/// The items of a sequence, by value.
#[derive(Clone)]
pub struct Items {
    sequence: Sequence,
    remaining: Range<usize>,
}

impl Iterator for Items {
    type Item = Item;

    #[inline]
    fn next(&mut self) -> Option<Item> {
        let index = self.remaining.next()?;
        if !matches!(self.sequence.0, Form::One(_)) {
            return self.sequence.get(index);
        }
        match std::mem::take(&mut self.sequence.0) {
            Form::One(item) => Some(item),
            _ => None,
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.remaining.size_hint()
    }
}

impl DoubleEndedIterator for Items {
    fn next_back(&mut self) -> Option<Item> {
        self.sequence.get(self.remaining.next_back()?)
    }
}

impl ExactSizeIterator for Items {}

impl IntoIterator for Sequence {
    type Item = Item;
    type IntoIter = Items;

    #[inline]
    fn into_iter(self) -> Items {
        Items {
            remaining: 0..self.len(),
            sequence: self,
        }
    }
}

impl IntoIterator for &Sequence {
    type Item = Item;
    type IntoIter = Items;

    #[inline]
    fn into_iter(self) -> Items {
        self.iter()
    }
}

/// Collects a sequence within the limits of the query. A lone item or sequence is kept as it came,
/// so it costs no allocation and a range stays lazy.
#[derive(Default)]
pub struct SequenceBuilder {
    /// The whole sequence so far, while `items` is empty.
    lone: Sequence,
    items: Vec<Item>,
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, item: Item) -> Result<()> {
        if self.items.is_empty() {
            return self.append(Sequence::one(item));
        }
        self.items.push(item);
        check_item_count(self.items.len())
    }

    #[inline]
    pub fn append(&mut self, sequence: Sequence) -> Result<()> {
        if sequence.is_empty() {
            return Ok(());
        }
        if self.items.is_empty() {
            if self.lone.is_empty() {
                self.lone = sequence;
                return Ok(());
            }
            self.items = std::mem::take(&mut self.lone).into_vec()?;
        }
        check_item_count(self.items.len().saturating_add(sequence.len()))?;
        self.items.extend(sequence);
        Ok(())
    }

    #[inline]
    pub fn finish(self) -> Sequence {
        if self.items.is_empty() {
            self.lone
        } else {
            self.items.into()
        }
    }
}

/// Counts a step, and fails if a sequence or array may not grow to so many items.
#[inline]
pub(crate) fn check_item_count(items: usize) -> Result<()> {
    limits::check_length::<Item>(items)
}
