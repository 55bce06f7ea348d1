//! A stable sort whose comparison may fail.
//!
//! The standard library's sort cannot stop at an error, and may panic when the order is not total,
//! which XQuery's is not where numbers of several types are promoted.

use std::cmp::Ordering;

use crate::error::Result;

/// The indexes `0..length` in sorted order. Ties keep their order.
pub fn sorted_indexes(
    length: usize,
    mut compare: impl FnMut(usize, usize) -> Result<Ordering>,
) -> Result<Vec<usize>> {
    let mut order: Vec<usize> = (0..length).collect();
    let mut scratch = Vec::new();
    merge_sort(&mut order, &mut scratch, &mut compare)?;
    Ok(order)
}

fn merge_sort(
    order: &mut [usize],
    scratch: &mut Vec<usize>,
    compare: &mut impl FnMut(usize, usize) -> Result<Ordering>,
) -> Result<()> {
    if order.len() < 2 {
        return Ok(());
    }
    let middle = order.len() / 2;
    merge_sort(&mut order[..middle], scratch, compare)?;
    merge_sort(&mut order[middle..], scratch, compare)?;
    if order.len() > 8 && compare(order[middle - 1], order[middle])?.is_le() {
        return Ok(());
    }
    scratch.clear();
    scratch.extend_from_slice(&order[..middle]);
    let (mut target, mut right) = (0, middle);
    for &left in scratch.iter() {
        while right < order.len() && compare(left, order[right])?.is_gt() {
            order[target] = order[right];
            target += 1;
            right += 1;
        }
        order[target] = left;
        target += 1;
    }
    Ok(())
}
