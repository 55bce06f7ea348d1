//! Hashable forms of atomic values.
//!
//! Maps use an exact equivalence, `op:same-key`. Grouping and `fn:distinct-values` use `eq`, which
//! promotes numbers and so is not transitive: there a key only finds the candidates, and the first
//! candidate that is equal wins.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use tamarack_document::QName;

use super::{Atomic, AtomicType, Collation, Comparer, Decimal, Duration, Integer, Text};

/// A value reduced so that two keys are equal just when the values are the same key of a map.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Text(Text),
    Integer(i64),
    /// The bits of a number that is a double, but no 64-bit integer.
    Double(u64),
    Decimal(Decimal),
    Boolean(bool),
    Duration(Duration),
    /// The primitive type, whether there is a timezone, and the instant.
    Moment(AtomicType, bool, Integer),
    QName(QName),
    Binary(AtomicType, Arc<[u8]>),
}

impl Key {
    pub fn of(value: &Atomic) -> Key {
        match value {
            Atomic::Untyped(text)
            | Atomic::String(text)
            | Atomic::DerivedString(_, text)
            | Atomic::AnyUri(text) => Key::Text(text.clone()),
            Atomic::Converted(converted) => Key::Text(converted.text.clone()),
            Atomic::Integer(value) => Key::Integer(*value),
            Atomic::OtherInteger(_, value) => Key::of_decimal(value.clone().into()),
            Atomic::Decimal(value) => Key::of_decimal(value.clone()),
            Atomic::Float(value) => Key::of_double(f64::from(*value)),
            Atomic::Double(value) => Key::of_double(*value),
            Atomic::Boolean(value) => Key::Boolean(*value),
            Atomic::Duration(_, value) => Key::Duration(*value),
            Atomic::Moment(kind, value) => Key::Moment(
                kind.primitive(),
                value.timezone.is_some(),
                value.instant(0).into(),
            ),
            Atomic::QName(name) => Key::QName(name.clone()),
            Atomic::Binary(kind, bytes) => Key::Binary(*kind, bytes.clone()),
        }
    }

    fn of_double(value: f64) -> Key {
        if value.fract() == 0.0 && (i64::MIN as f64..i64::MAX as f64).contains(&value) {
            return Key::Integer(value as i64);
        }
        Key::Double(if value.is_nan() { f64::NAN } else { value }.to_bits())
    }

    fn of_decimal(value: Decimal) -> Key {
        if let (Integer::Small(small), 0) = (value.digits(), value.scale()) {
            return Key::Integer(*small);
        }
        let nearest = value.to_f64();
        if Decimal::exactly(nearest).as_ref() == Some(&value) {
            return Key::of_double(nearest);
        }
        Key::Decimal(value)
    }
}

/// Assigns a number to each distinct tuple of keys, in the order of their first occurrence.
#[derive(Default)]
pub struct GroupIndex {
    table: HashTable<(u64, usize)>,
    state: RandomState,
    /// The first keys of each group, one group after another.
    keys: Vec<Option<Atomic>>,
}

impl GroupIndex {
    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// Each group's hash and number, in no order.
    pub(crate) fn hashes(&self) -> impl Iterator<Item = (u64, usize)> {
        self.table.iter().copied()
    }

    /// Empties the index. Keys go on to have the same hashes.
    pub(crate) fn take_keys(&mut self) -> Vec<Option<Atomic>> {
        self.table.clear();
        std::mem::take(&mut self.keys)
    }

    /// The number of the group of these keys, and whether the group is new. Every call must give
    /// as many keys, with the same comparer for each column.
    pub fn insert<'a>(
        &mut self,
        keys: &[Option<Atomic>],
        comparer: impl Fn(usize) -> Comparer<'a>,
    ) -> (usize, bool) {
        let mut hasher = self.state.build_hasher();
        for (column, key) in keys.iter().enumerate() {
            if let Some(key) = key {
                comparer(column).hash(key, &mut hasher);
            }
        }
        let hash = hasher.finish();
        let is_same = |group: usize| {
            let known = &self.keys[group * keys.len()..][..keys.len()];
            known
                .iter()
                .zip(keys)
                .enumerate()
                .all(|(column, pair)| match pair {
                    (Some(known), Some(key)) => comparer(column).same(known, key),
                    (known, key) => known.is_none() && key.is_none(),
                })
        };
        // The least match, not the first found, so that the hash's seed cannot change an answer.
        let candidates = self.table.iter_hash(hash).filter(|entry| entry.0 == hash);
        if let Some(group) = candidates
            .map(|entry| entry.1)
            .filter(|group| is_same(*group))
            .min()
        {
            return (group, false);
        }
        let group = self.table.len();
        self.table
            .insert_unique(hash, (hash, group), |entry| entry.0);
        self.keys.extend_from_slice(keys);
        (group, true)
    }
}

impl Comparer<'_> {
    /// Hashes a value so that values which are [`same`](Comparer::same) hash alike.
    pub fn hash(self, value: &Atomic, hasher: &mut impl Hasher) {
        if let Some(text) = value.as_text() {
            return match self.collation {
                Collation::Codepoint => text.as_str().hash(hasher),
                collation => collation.key(text).hash(hasher),
            };
        }
        match (value, value.as_double()) {
            (Atomic::Moment(_, moment), _) => moment.instant(self.timezone).hash(hasher),
            (_, Some(number)) => number_bucket(number).hash(hasher),
            _ => Key::of(value).hash(hasher),
        }
    }
}

/// A decimal equals the float nearest to it, so fractions are hashed as floats. Whole numbers keep
/// all their digits, or millions of large identifiers would share a few buckets; the price is that
/// an integer beyond 2^24 is grouped with a float only if their values are identical.
fn number_bucket(number: f64) -> u64 {
    let narrowed = f64::from(number as f32);
    if number.is_nan() || narrowed == 0.0 {
        return 0;
    }
    if number.abs() < 16_777_216.0 {
        narrowed
    } else {
        number
    }
    .to_bits()
}
