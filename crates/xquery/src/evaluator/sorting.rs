//! Putting the tuples of an `order by` in order.
//!
//! Each tuple is sorted by a 64-bit abbreviation of its first key, so most comparisons touch no
//! value. Sorting is incremental, part by part: if the consumer stops early the remaining parts are
//! never sorted, and the query's limits are checked between parts.

use std::cmp::Ordering;

use crate::error::Result;
use crate::limits;
use crate::program::OrderKey;
use crate::value::{Atomic, AtomicType, Comparer, Timezone, cast};

/// How many tuples are put in order before the first is passed on.
const FIRST_PART_SIZE: usize = 128;

/// A larger part is halved before it is sorted.
const LARGEST_PART: usize = 1 << 16;

/// The abbreviated first key, and the tuple's number.
type SortEntry = (u64, usize);

struct Columns<'k> {
    keys: &'k [OrderKey],
    /// The values of the keys, one tuple after another.
    values: Vec<Option<Atomic>>,
    timezone: Timezone,
}

/// The numbers of the tuples in their order. Ties keep the order in which they came.
pub(super) struct Sorter<'k> {
    columns: Columns<'k>,
    entries: Vec<SortEntry>,
    /// The entries before this one have their final places.
    sorted_count: usize,
    /// The ends of the unsorted parts, the nearest last. No entry belongs in another part.
    part_ends: Vec<usize>,
}

impl<'k> Sorter<'k> {
    pub fn new(
        keys: &'k [OrderKey],
        values: Vec<Option<Atomic>>,
        timezone: Timezone,
    ) -> Result<Self> {
        let mut columns = Columns {
            keys,
            values,
            timezone,
        };
        for (column, key) in keys.iter().enumerate() {
            columns
                .make_comparable(column)
                .map_err(|error| key.value.span.locate(error))?;
        }
        let mut entries = Vec::with_capacity(columns.values.len() / keys.len());
        for (tuple, values) in columns.values.chunks(keys.len()).enumerate() {
            limits::step()?;
            entries.push((
                abbreviated_key(&keys[0], values[0].as_ref(), timezone),
                tuple,
            ));
        }
        Ok(Self {
            columns,
            part_ends: vec![entries.len()],
            entries,
            sorted_count: 0,
        })
    }

    /// The next tuples, or none at the end.
    pub fn next_part(&mut self) -> Result<Option<impl Iterator<Item = usize>>> {
        let compare = |left: &SortEntry, right: &SortEntry| {
            left.0
                .cmp(&right.0)
                .then_with(|| self.columns.compare(left.1, right.1))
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

impl Columns<'_> {
    /// Checks that a column's values can be compared, and promotes numbers to their common type.
    /// After that the order is total, and comparing cannot fail.
    fn make_comparable(&mut self, column: usize) -> Result<()> {
        let width = self.keys.len();
        let mut present = self.values.iter().skip(column).step_by(width).flatten();
        let Some(first) = present.next() else {
            return Ok(());
        };
        let comparer = Comparer::new(&self.keys[column].collation, self.timezone);
        let mut common = first.atomic_type();
        let mut is_mixed = false;
        for value in present {
            limits::step()?;
            comparer.order(first, value)?;
            let own = value.atomic_type();
            is_mixed |= own != common;
            if own == AtomicType::Double
                || (own == AtomicType::Float && common != AtomicType::Double)
            {
                common = own;
            }
        }
        if is_mixed && matches!(common, AtomicType::Double | AtomicType::Float) {
            for value in self.values.iter_mut().skip(column).step_by(width).flatten() {
                *value = cast(value, common)?;
            }
        }
        Ok(())
    }

    fn compare(&self, left: usize, right: usize) -> Ordering {
        let of = |tuple: usize| &self.values[tuple * self.keys.len()..];
        for (key, (left, right)) in self.keys.iter().zip(of(left).iter().zip(of(right))) {
            let comparer = Comparer::new(&key.collation, self.timezone);
            match comparer.order_by(left.as_ref(), right.as_ref(), key.empty_greatest) {
                Ok(Ordering::Equal) | Err(_) => {}
                Ok(ordering) if key.descending => return ordering.reverse(),
                Ok(ordering) => return ordering,
            }
        }
        left.cmp(&right)
    }
}

/// A number that is less for one value than for another only if that value sorts first.
fn abbreviated_key(key: &OrderKey, value: Option<&Atomic>, timezone: Timezone) -> u64 {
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
