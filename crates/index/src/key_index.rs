//! The terms of a stripe of a column's rows, sorted by their converted keys. This index is derived
//! when a query first needs it and kept in the cache, so a conversion can change without rebuilding
//! anything stored.
//!
//! Numbers are ordered as doubles, which may round two of them to one key. So a key that equals the
//! operand is never sure, and goes to the predicate evaluator, which needs no document for it.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;

use crate::cache::{CachedItem, MemorySize};
use crate::column::ColumnCursor;
use crate::converter::{ConvertedKeys, KeyConverter};
use crate::filter::{Comparison, Operand};
use crate::ranges::{self, ParsedPoint, Point};
use crate::row_set::RowSet;
use crate::summary::PathId;
use crate::values::Values;

pub(crate) const STRIPE_ROWS: u32 = 1 << 16;

#[derive(Default)]
pub struct KeyIndex {
    /// Sorted, each with its term's ordinal.
    points: Vec<(Point, u32)>,
    texts: Vec<(Box<str>, u32)>,
    unsure: Vec<u32>,
    /// For each ordinal, and one more, where its rows start.
    starts: Vec<u32>,
    rows: Vec<u32>,
    is_strict: bool,
    /// Whether some term is a value of another type than text.
    has_typed: bool,
    /// Whether some term has been converted to a string, of which `fn:number` may yet make a
    /// number.
    has_strings: bool,
}

/// Where the keys that are less than an operand end, and where the greater ones start.
fn split<T>(keys: &[(T, u32)], order: impl Fn(&T) -> std::cmp::Ordering) -> Range<usize> {
    keys.partition_point(|(key, _)| order(key).is_lt())
        ..keys.partition_point(|(key, _)| order(key).is_le())
}

/// The ordinals of the keys that pass by being unequal, and of those that may by being equal.
fn passing<T>(
    keys: &[(T, u32)],
    equal: Range<usize>,
    comparison: Comparison,
) -> [impl Iterator<Item = u32>; 2] {
    let unequal = match comparison {
        Comparison::Equal => 0..0,
        Comparison::Less | Comparison::LessOrEqual => 0..equal.start,
        Comparison::Greater | Comparison::GreaterOrEqual => equal.end..keys.len(),
    };
    [unequal, equal].map(|range| keys[range].iter().map(|(_, ordinal)| *ordinal))
}

impl KeyIndex {
    fn derive(values: &Values, first_row: u32, converter: &dyn KeyConverter) -> Self {
        // Ordinals are given anew, to the terms that these rows have.
        let (mut own, mut used) = (vec![u32::MAX; values.table.len()], Vec::new());
        let renumber = |&ordinal: &u32| {
            if own[ordinal as usize] == u32::MAX {
                own[ordinal as usize] = used.len() as u32;
                used.push(ordinal);
            }
            own[ordinal as usize]
        };
        let ordinals: Vec<u32> = values.ordinals.iter().map(renumber).collect();
        let mut keys = Self {
            is_strict: converter.is_strict(),
            starts: vec![0; used.len() + 1],
            rows: vec![0; ordinals.len()],
            ..Self::default()
        };
        for (ordinal, in_table) in (0..).zip(used) {
            let term = values.table.text(in_table);
            match (values.table.is_whole(in_table)).then(|| converter.convert(term)) {
                Some(ConvertedKeys::Plain) => keys.add_plain(term, ordinal),
                Some(ConvertedKeys::Keys(own)) => {
                    keys.has_strings |=
                        !keys.is_strict && own.iter().all(|key| matches!(key, Operand::Text(_)));
                    own.into_iter().for_each(|key| keys.add(key, ordinal));
                }
                Some(ConvertedKeys::Unsure) | None => keys.unsure.push(ordinal),
            }
        }
        keys.points.sort_unstable();
        keys.texts.sort_unstable();
        (ordinals.iter()).for_each(|&ordinal| keys.starts[ordinal as usize] += 1);
        (1..keys.starts.len()).for_each(|index| keys.starts[index] += keys.starts[index - 1]);
        for (row, &ordinal) in ordinals.iter().enumerate().rev() {
            keys.starts[ordinal as usize] -= 1;
            keys.rows[keys.starts[ordinal as usize] as usize] = first_row + row as u32;
        }
        keys
    }

    fn add_plain(&mut self, term: &str, ordinal: u32) {
        self.texts.push((term.into(), ordinal));
        match ranges::parse_point(term.as_bytes()) {
            ParsedPoint::Sure(point) => self.points.push((point, ordinal)),
            ParsedPoint::Unsure => self.unsure.push(ordinal),
            ParsedPoint::Neither => {}
        }
    }

    fn add(&mut self, key: Operand, ordinal: u32) {
        self.has_typed |= matches!(key, Operand::Point(_) | Operand::NotANumber);
        match key {
            Operand::Text(text) | Operand::Untyped(text) => self.texts.push((text.into(), ordinal)),
            Operand::Point(point) => self.points.push((point, ordinal)),
            Operand::NotANumber => {}
        }
    }

    fn rows_of(&self, ordinal: u32) -> &[u32] {
        &self.rows
            [self.starts[ordinal as usize] as usize..self.starts[ordinal as usize + 1] as usize]
    }

    /// The rows that match, and those that may; or `None` if an operand's type leaves every row
    /// unsure.
    pub(crate) fn compare(
        &self,
        comparison: Comparison,
        operands: &[Operand],
    ) -> Option<[RowSet; 2]> {
        let (mut sure, mut unsure) = (Vec::new(), self.unsure.clone());
        for operand in operands {
            match operand {
                Operand::Untyped(_) if self.has_typed => return None,
                Operand::Text(_) if self.has_typed && self.is_strict => return None,
                Operand::Text(text) | Operand::Untyped(text) => {
                    let equal = split(&self.texts, |key| (**key).cmp(text.as_str()));
                    let [unequal, equal] = passing(&self.texts, equal, comparison);
                    unsure.extend(equal);
                    // Converted text has two keys, and the expression knows which one counts.
                    if self.is_strict {
                        &mut sure
                    } else {
                        &mut unsure
                    }
                    .extend(unequal);
                }
                Operand::Point(_) if self.has_strings => return None,
                Operand::Point(point) => {
                    let points =
                        &self.points[split(&self.points, |key| key.scale.cmp(&point.scale))];
                    if self.is_strict && points.len() < self.points.len() + self.texts.len() {
                        return None;
                    }
                    let [unequal, equal] =
                        passing(points, split(points, |key| key.cmp(point)), comparison);
                    unsure.extend(equal);
                    sure.extend(unequal);
                }
                Operand::NotANumber => {}
            }
        }
        let rows = |ordinals: Vec<u32>| {
            RowSet::from_unsorted(
                ordinals
                    .into_iter()
                    .flat_map(|ordinal| self.rows_of(ordinal))
                    .copied()
                    .collect(),
            )
        };
        let unsure = rows(unsure);
        Some([rows(sure).except(&unsure), unsure])
    }

    /// Of keys made by [`Operand::hash`], those in a range, each with every row that has it.
    pub fn hashes_in(&self, first: u64, last: u64) -> impl Iterator<Item = (u64, u32)> {
        let start = self.points.partition_point(|(point, _)| point.key < first);
        let within = self.points[start..]
            .iter()
            .take_while(move |(point, _)| point.key <= last);
        within
            .flat_map(|(point, ordinal)| self.rows_of(*ordinal).iter().map(|row| (point.key, *row)))
    }
}

impl MemorySize for KeyIndex {
    fn bytes_in_memory(&self) -> usize {
        let texts: usize = self.texts.iter().map(|(text, _)| text.len() + 40).sum();
        texts
            + size_of_val(self.points.as_slice())
            + 4 * (self.unsure.len() + self.starts.len() + self.rows.len())
    }
}

impl ColumnCursor {
    /// The rows of the stripe that has a row, and their key index. The converter's id must
    /// distinguish it from any other for the same column.
    pub fn key_index(
        &mut self,
        path: PathId,
        row: u32,
        converter: &dyn KeyConverter,
    ) -> Result<(Range<u32>, Arc<KeyIndex>), ReadError> {
        let first_row = row - row % STRIPE_ROWS;
        let rows = first_row..self.rows.min(first_row.saturating_add(STRIPE_ROWS));
        let item = CachedItem::KeyIndex {
            path,
            first_row,
            converter: converter.id(),
        };
        let index = self.records.clone().item(item, || {
            let values = self.values(&RowSet::Range(rows.clone()))?;
            Ok((KeyIndex::derive(&values, first_row, converter), 0))
        })?;
        Ok((rows, index))
    }
}
