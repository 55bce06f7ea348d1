//! From the rows of a path to those of an ancestor, for as many rows as a common word has.
//!
//! Searching the lists of nodes takes too long for those. So where a stripe of rows has enough of
//! them, the ancestors of the whole stripe are worked out into the cache, as a block is decoded.

use std::ops::Range;

use tamarack_document::ReadError;

use crate::cache::{CachedItem, MemorySize};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::select::navigate::ancestor_rows;
use crate::summary::PathId;

const STRIPE_ROWS: u32 = 1 << 14;
/// With fewer of a stripe's rows than this, each is searched for.
const FEWEST_ROWS: usize = 6;

/// A number for each row. Going through them is bound by the speed of memory.
enum Stripe {
    /// The least, and by how much each is greater.
    Narrow(u32, Vec<u16>),
    Wide(Vec<u32>),
}

/// Four at a time are half as fast again as one by one.
#[inline]
fn replace_each(rows: &mut [u32], number_of: impl Fn(u32) -> u32) {
    let (groups, rest) = rows.as_chunks_mut::<4>();
    for group in groups {
        // `map` on an array is not inlined.
        let [first, second, third, fourth] = *group;
        *group = [
            number_of(first),
            number_of(second),
            number_of(third),
            number_of(fourth),
        ];
    }
    rest.iter_mut().for_each(|row| *row = number_of(*row));
}

impl Stripe {
    fn of(numbers: Vec<u32>) -> Self {
        let least = numbers.iter().copied().min().unwrap_or(0);
        if numbers.iter().any(|it| it - least > u16::MAX.into()) {
            return Self::Wide(numbers);
        }
        Self::Narrow(
            least,
            numbers.iter().map(|it| (it - least) as u16).collect(),
        )
    }

    /// Replaces each row with its number. `first` is the stripe's first row.
    fn replace(&self, rows: &mut [u32], first: u32) {
        match self {
            Self::Narrow(least, numbers) => {
                let (least, numbers) = (*least, numbers.as_slice());
                replace_each(rows, move |row| {
                    least + u32::from(numbers[(row - first) as usize])
                });
            }
            Self::Wide(numbers) => replace_each(rows, |row| numbers[(row - first) as usize]),
        }
    }
}

impl MemorySize for Stripe {
    fn bytes_in_memory(&self) -> usize {
        match self {
            Self::Narrow(_, numbers) => size_of_val(numbers.as_slice()),
            Self::Wide(numbers) => numbers.bytes_in_memory(),
        }
    }
}

/// Replaces each of some rows of a path with a number. The rows do not descend, and have `shift`
/// added to them. `numbers_of` gives the numbers of any rows, and `item` names those of a stripe.
pub(super) fn look_up(
    (segment, path): (&Segment, PathId),
    mut rows: &mut [u32],
    shift: u32,
    item: impl Fn(u32) -> CachedItem,
    numbers_of: impl Fn(&Segment, &RowSet) -> Result<Vec<u32>, ReadError>,
) -> Result<(), ReadError> {
    let (count, mut few) = (segment.summary().path(path).count, Vec::new());
    while let Some(first) = rows.first().map(|first| first - shift) {
        let start = first - first % STRIPE_ROWS;
        let stripe: Range<u32> = start..count.min(start.saturating_add(STRIPE_ROWS));
        let length = rows.partition_point(|&row| row - shift < stripe.end).max(1);
        let own;
        (own, rows) = rows.split_at_mut(length);
        if own.len() < FEWEST_ROWS {
            few.extend(own);
            continue;
        }
        let numbers = segment.records.item(item(start), || {
            let counted = segment.for_reader();
            let numbers = numbers_of(&counted, &RowSet::Range(stripe))?;
            Ok((Stripe::of(numbers), counted.records.take_bytes_read()))
        })?;
        numbers.replace(own, start + shift);
    }
    if few.is_empty() {
        return Ok(());
    }
    let distinct = RowSet::from_unsorted(few.iter().map(|row| **row - shift).collect());
    let numbers = numbers_of(segment, &distinct)?;
    for row in few {
        *row = numbers[distinct.rank(*row - shift)];
    }
    Ok(())
}

/// Replaces each of some ranks of one path, which do not descend, with its ancestor's row.
pub(super) fn lift(
    segment: &Segment,
    path: PathId,
    ranks: &mut [u32],
    ancestor: PathId,
) -> Result<(), ReadError> {
    let summary = segment.summary();
    let first_rank = summary.first_rank(path);
    let [path, ancestor] = [path, ancestor].map(|it| summary.anchor(it));
    if path == ancestor {
        ranks.iter_mut().for_each(|rank| *rank -= first_rank);
        return Ok(());
    } else if summary.path(ancestor).count == 1 {
        ranks.fill(0);
        return Ok(());
    }
    let item = |first_row| CachedItem::Ancestors {
        path,
        ancestor,
        first_row,
    };
    let rows_of = |segment: &Segment, rows: &RowSet| ancestor_rows(segment, path, rows, ancestor);
    look_up((segment, path), ranks, first_rank, item, rows_of)
}
