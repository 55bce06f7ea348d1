//! Term lists: ascending numbers, as bytes.
//!
//! ```text
//! list = varint(count * 2)      gap...            each a varint
//!      | varint(count * 2 + 1)  varint(length)    a roaring bitmap in its portable form
//! ```
//!
//! Roaring is the smaller only where the numbers are dense, so it is used there.

use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

const SHORTEST_BITMAP: usize = 256;
/// A bitmap takes a bit for every number in its span, and a gap takes at least eight.
const WIDEST_MEAN_GAP: usize = 8;

pub fn encode(list: &[u32], out: &mut Vec<u8>) {
    if let [first, .., last] = list
        && list.len() >= SHORTEST_BITMAP
        && ((last - first) as usize) < list.len() * WIDEST_MEAN_GAP
    {
        let mut bitmap =
            RoaringBitmap::from_sorted_iter(list.iter().copied()).expect("term lists ascend");
        bitmap.optimize();
        varint::put_len(out, list.len() * 2 + 1);
        varint::put_len(out, bitmap.serialized_size());
        bitmap
            .serialize_into(out)
            .expect("a vector takes any write");
        return;
    }
    varint::put_len(out, list.len() * 2);
    let mut previous = 0;
    for &number in list {
        varint::put(out, number - previous);
        previous = number;
    }
}

/// Appends a list whose numbers must all be below `bound`.
pub fn decode(input: &mut Decoder<'_>, bound: u32, into: &mut Vec<u32>) -> Result<(), ReadError> {
    let malformed = || ReadError::damaged("a term list is malformed");
    let head = input.u64()?;
    if head % 2 == 1 {
        let bitmap = RoaringBitmap::deserialize_from(input.bytes()?).map_err(|_| malformed())?;
        if bitmap.len() != head / 2 || bitmap.max().is_some_and(|max| max >= bound) {
            return Err(malformed());
        }
        into.reserve(bitmap.len() as usize);
        bitmap.iter().for_each(|number| into.push(number));
        return Ok(());
    }
    let mut number = 0u64;
    for index in 0..head / 2 {
        let gap = input.u32()?;
        number += u64::from(gap);
        if number >= u64::from(bound) || (gap == 0 && index > 0) {
            return Err(malformed());
        }
        into.push(number as u32);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sparse_and_dense_lists_come_back() {
        for step in [1, 3, 1000] {
            let list: Vec<u32> = (0..2000).map(|number| number * step).collect();
            let mut bytes = Vec::new();
            encode(&list, &mut bytes);
            let mut decoded = Vec::new();
            decode(&mut Decoder::new(&bytes), u32::MAX, &mut decoded).unwrap();
            assert_eq!(decoded, list);
            assert!(decode(&mut Decoder::new(&bytes), 1999, &mut decoded).is_err());
        }
    }
}
