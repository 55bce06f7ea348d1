//! Putting keys that are in memory in order.
//!
//! Each tuple is sorted by a 64-bit abbreviation of its first key, so most comparisons touch no
//! value. Sorting is incremental, part by part: if the consumer stops early the remaining parts are
//! never sorted, and the query's limits are checked between parts.

use std::cmp::Ordering;

use crate::error::Result;
use crate::limits;
use crate::value::{Atomic, AtomicType, Collation, Comparer, Timezone, cast};

/// How many tuples are put in order before the first is passed on.
const FIRST_PART_SIZE: usize = 128;

/// A larger part is halved before it is sorted.
const LARGEST_PART: usize = 1 << 16;

/// The abbreviated first key, and the tuple's number.
type SortEntry = (u64, usize);

/// How one key is sorted.
#[derive(Clone, Debug, PartialEq)]
pub struct SortOrder {
    pub descending: bool,
    pub empty_greatest: bool,
    pub collation: Collation,
}

/// What the values of one key have been so far.
#[derive(Clone, Default)]
pub(super) struct KeyType {
    first: Option<Atomic>,
    is_mixed: bool,
    /// The widest floating-point type among them.
    floating: Option<AtomicType>,
}

impl KeyType {
    /// Checks that a value can be compared with the others. Once all are promoted, the order is then
    /// total, and comparing cannot fail.
    #[inline]
    pub fn admit(&mut self, value: &Atomic, order: &SortOrder, timezone: Timezone) -> Result<()> {
        match value {
            Atomic::Double(_) => self.floating = Some(AtomicType::Double),
            Atomic::Float(_) => self.floating = self.floating.or(Some(AtomicType::Float)),
            _ => {}
        }
        match (&self.first, value) {
            (None, _) => self.first = Some(value.clone()),
            (Some(Atomic::String(_)), Atomic::String(_)) => {}
            (Some(Atomic::Untyped(_)), Atomic::Untyped(_)) => {}
            (Some(first), _) => {
                Comparer::new(&order.collation, timezone).order(first, value)?;
                self.is_mixed |= first.atomic_type() != value.atomic_type();
            }
        }
        Ok(())
    }

    fn common(&self) -> Option<AtomicType> {
        self.floating.filter(|_| self.is_mixed)
    }

    /// A number as the type that all are compared as.
    pub fn promote(&self, value: Atomic) -> Result<Atomic> {
        match self.common() {
            Some(common) => cast(&value, common),
            None => Ok(value),
        }
    }
}

/// The numbers of the tuples in their order. Ties keep the order in which they came.
pub(super) struct Order<'k> {
    orders: &'k [SortOrder],
    /// The values of the keys, one tuple after another.
    keys: Vec<Option<Atomic>>,
    timezone: Timezone,
    entries: Vec<SortEntry>,
    /// The entries before this one have their final places.
    sorted_count: usize,
    /// The ends of the unsorted parts, the nearest last. No entry belongs in another part.
    part_ends: Vec<usize>,
}

impl<'k> Order<'k> {
    pub fn new(
        orders: &'k [SortOrder],
        types: &[KeyType],
        mut keys: Vec<Option<Atomic>>,
        timezone: Timezone,
    ) -> Result<Self> {
        for (column, kind) in types.iter().enumerate() {
            if let Some(common) = kind.common() {
                for value in keys.iter_mut().skip(column).step_by(types.len()).flatten() {
                    *value = cast(value, common)?;
                }
            }
        }
        let mut entries = Vec::with_capacity(keys.len() / orders.len());
        for (tuple, own) in keys.chunks(orders.len()).enumerate() {
            limits::step()?;
            entries.push((
                abbreviated_key(&orders[0], own[0].as_ref(), timezone),
                tuple,
            ));
        }
        Ok(Self {
            orders,
            keys,
            timezone,
            part_ends: vec![entries.len()],
            entries,
            sorted_count: 0,
        })
    }

    /// The next tuples, or none at the end.
    pub fn next_part(&mut self) -> Result<Option<impl Iterator<Item = usize>>> {
        let keys = |entry: &SortEntry| &self.keys[entry.1 * self.orders.len()..];
        let compare = |left: &SortEntry, right: &SortEntry| {
            let by_keys = || compare_keys(self.orders, keys(left), keys(right), self.timezone);
            (left.0.cmp(&right.0).then_with(by_keys)).then(left.1.cmp(&right.1))
        };
        let start = self.sorted_count;
        while let Some(end) = self.part_ends.pop() {
            let part = &mut self.entries[start..end];
            limits::steps(part.len())?;
            let split = match part.len() {
                length if start == 0 && length > FIRST_PART_SIZE => FIRST_PART_SIZE,
                length if length > LARGEST_PART => length / 2,
                _ => {
                    part.sort_unstable_by(compare);
                    self.sorted_count = end;
                    return Ok(Some(self.entries[start..end].iter().map(|entry| entry.1)));
                }
            };
            part.select_nth_unstable_by(split, compare);
            self.part_ends.extend([end, start + split]);
        }
        Ok(None)
    }
}

/// For keys that have been admitted and promoted.
pub(super) fn compare_keys(
    orders: &[SortOrder],
    left: &[Option<Atomic>],
    right: &[Option<Atomic>],
    timezone: Timezone,
) -> Ordering {
    for (order, (left, right)) in orders.iter().zip(left.iter().zip(right)) {
        let comparer = Comparer::new(&order.collation, timezone);
        match comparer.order_by(left.as_ref(), right.as_ref(), order.empty_greatest) {
            Ok(Ordering::Equal) | Err(_) => {}
            Ok(ordering) if order.descending => return ordering.reverse(),
            Ok(ordering) => return ordering,
        }
    }
    Ordering::Equal
}

/// A number that is less for one value than for another only if that value sorts first.
fn abbreviated_key(key: &SortOrder, value: Option<&Atomic>, timezone: Timezone) -> u64 {
    let ascending = match value.filter(|value| !value.is_nan()) {
        None if key.empty_greatest => u64::MAX,
        None => 0,
        Some(value) if let Some(text) = value.as_text() => leading_bytes(&key.collation.key(text)),
        Some(Atomic::Moment(_, moment)) => ordered_bits(moment.instant(timezone) as f64),
        Some(value) => value.as_double().map_or(0, ordered_bits),
    };
    if key.descending {
        !ascending
    } else {
        ascending
    }
}

fn leading_bytes(bytes: &[u8]) -> u64 {
    let mut leading = [0; 8];
    leading
        .iter_mut()
        .zip(bytes)
        .for_each(|(kept, byte)| *kept = *byte);
    u64::from_be_bytes(leading)
}

fn ordered_bits(number: f64) -> u64 {
    // Adding zero turns a negative zero into a positive one.
    let bits = (number + 0.0).to_bits();
    if number < 0.0 { !bits } else { bits | 1 << 63 }
}
