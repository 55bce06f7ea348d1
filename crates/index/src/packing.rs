//! Numbers and text in few bytes.
//!
//! ```text
//! numbers    = (length  128 numbers, bit-packed)...  the remaining numbers, each a varint
//! ascending  = the first number  its gaps to the later ones, as `numbers`
//! compressed = length when expanded  length  an LZ4 block
//! ```
//!
//! How many numbers there are is stored by the caller. The packer chooses its vector instructions
//! at run time, and writes the same bytes with any of them.

use bitpacking::{BitPacker, BitPacker4x};
use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

const GROUP: usize = BitPacker4x::BLOCK_LEN;
const BYTES_FOR_A_BIT: usize = GROUP / 8;
/// LZ4 takes less than 2 GiB at once.
const MOST_COMPRESSED_BYTES: usize = 1 << 30;
/// No LZ4 block expands to more than this many times its size.
const GREATEST_RATIO: usize = 256;

fn malformed() -> ReadError {
    ReadError::damaged("a list of numbers is malformed")
}

/// Appends a group's length, and gives the room for its bits.
fn room_for(bits: u8, out: &mut Vec<u8>) -> &mut [u8] {
    let length = usize::from(bits) * BYTES_FOR_A_BIT;
    varint::put_len(out, length);
    let start = out.len();
    out.resize(start + length, 0);
    &mut out[start..]
}

fn next_group<'bytes>(input: &mut Decoder<'bytes>) -> Result<(&'bytes [u8], u8), ReadError> {
    let bytes = input.bytes()?;
    let bits = bytes.len() / BYTES_FOR_A_BIT;
    match bytes.len() % BYTES_FOR_A_BIT == 0 && bits <= 32 {
        true => Ok((bytes, bits as u8)),
        false => Err(malformed()),
    }
}

fn grow_by_a_group(numbers: &mut Vec<u32>) -> &mut [u32] {
    let start = numbers.len();
    numbers.resize(start + GROUP, 0);
    &mut numbers[start..]
}

fn reserve(numbers: &mut Vec<u32>, count: usize) {
    // The count is not to be trusted until that many numbers have been read.
    numbers.reserve(count.min(1 << 20));
}

pub fn pack(numbers: &[u32], out: &mut Vec<u8>) {
    let (groups, rest) = numbers.as_chunks::<GROUP>();
    for group in groups {
        let packer = BitPacker4x::new();
        let bits = packer.num_bits(group);
        packer.compress(group, room_for(bits, out), bits);
    }
    rest.iter().for_each(|&number| varint::put(out, number));
}

pub fn unpack(input: &mut Decoder<'_>, count: usize) -> Result<Vec<u32>, ReadError> {
    let mut numbers = Vec::new();
    reserve(&mut numbers, count);
    for _ in 0..count / GROUP {
        let (bytes, bits) = next_group(input)?;
        BitPacker4x::new().decompress(bytes, grow_by_a_group(&mut numbers), bits);
    }
    for _ in 0..count % GROUP {
        numbers.push(input.u32()?);
    }
    Ok(numbers)
}

/// As [`unpack`], for numbers that must all be below `bound`.
pub fn unpack_below(
    input: &mut Decoder<'_>,
    count: usize,
    bound: u32,
) -> Result<Vec<u32>, ReadError> {
    let numbers = unpack(input, count)?;
    let greatest = numbers.iter().fold(0, |most, &number| most.max(number));
    match numbers.is_empty() || greatest < bound {
        true => Ok(numbers),
        false => Err(malformed()),
    }
}

/// The numbers must ascend strictly.
pub fn pack_ascending(numbers: &[u32], out: &mut Vec<u8>) {
    let Some(&first) = numbers.first() else {
        return;
    };
    varint::put(out, first);
    let (groups, rest) = numbers.as_chunks::<GROUP>();
    let mut previous = first.checked_sub(1);
    for group in groups {
        let packer = BitPacker4x::new();
        let bits = packer.num_bits_strictly_sorted(previous, group);
        packer.compress_strictly_sorted(previous, group, room_for(bits, out), bits);
        previous = Some(group[GROUP - 1]);
    }
    let written = (numbers.len() - rest.len()).max(1);
    for pair in numbers[written - 1..].windows(2) {
        varint::put(out, pair[1] - pair[0] - 1);
    }
}

/// Appends numbers that must all be below `bound`.
#[inline]
pub fn unpack_ascending(
    input: &mut Decoder<'_>,
    count: usize,
    bound: u32,
    into: &mut Vec<u32>,
) -> Result<(), ReadError> {
    if count == 0 {
        return Ok(());
    }
    let first = input.u32()?;
    let (mut last, rest) = match count < GROUP {
        true => {
            into.push(first);
            (u64::from(first), count - 1)
        }
        false => (
            unpack_ascending_groups(input, count / GROUP, first, into)?.into(),
            count % GROUP,
        ),
    };
    for _ in 0..rest {
        last += u64::from(input.u32()?) + 1;
        into.push(last as u32);
    }
    (last < u64::from(bound))
        .then_some(())
        .ok_or_else(malformed)
}

/// Gives the last number.
fn unpack_ascending_groups(
    input: &mut Decoder<'_>,
    groups: usize,
    first: u32,
    into: &mut Vec<u32>,
) -> Result<u32, ReadError> {
    reserve(into, (groups + 1) * GROUP);
    let (start, mut previous) = (into.len(), first.checked_sub(1));
    for _ in 0..groups {
        let (bytes, bits) = next_group(input)?;
        let group = grow_by_a_group(into);
        BitPacker4x::new().decompress_strictly_sorted(previous, bytes, group, bits);
        previous = Some(group[GROUP - 1]);
    }
    // Without an early exit, this loop is compiled to vector instructions.
    let pairs = into[start..].iter().zip(&into[start + 1..]);
    let ascends = pairs.fold(true, |so_far, (low, high)| so_far & (low < high));
    previous.filter(|_| ascends).ok_or_else(malformed)
}

/// Appends the bytes, compressed. What is too long for one LZ4 block is cut into several.
pub fn compress(bytes: &[u8], out: &mut Vec<u8>) -> Result<(), ReadError> {
    for part in bytes.chunks(MOST_COMPRESSED_BYTES) {
        let block = lz4::block::compress(part, None, false).map_err(ReadError::new)?;
        varint::put_len(out, part.len());
        varint::put_bytes(out, &block);
    }
    Ok(())
}

/// Expands all the rest of the input.
pub fn expand(input: &mut Decoder<'_>) -> Result<Vec<u8>, ReadError> {
    let malformed = || ReadError::damaged("compressed bytes are malformed");
    let mut bytes = Vec::new();
    while !input.is_empty() {
        let (length, block) = (input.u32()? as usize, input.bytes()?);
        if length > MOST_COMPRESSED_BYTES.min(block.len() * GREATEST_RATIO) {
            return Err(malformed());
        }
        let start = bytes.len();
        bytes.resize(start + length, 0);
        let room = &mut bytes[start..];
        let expanded = lz4::block::decompress_to_buffer(block, Some(length as i32), room);
        if expanded.ok() != Some(length) {
            return Err(malformed());
        }
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_come_back_at_every_length_and_width() {
        for count in [0, 1, 2, 127, 128, 129, 256, 300] {
            for (first, step) in [(0, 1), (1, 1), (7, 3), (u32::MAX / 2, 1 << 22)] {
                let numbers: Vec<u32> = (0..count).map(|index| first + index * step).collect();
                let mut bytes = Vec::new();
                pack(&numbers, &mut bytes);
                pack_ascending(&numbers, &mut bytes);
                let (mut input, mut ascending) = (Decoder::new(&bytes), Vec::new());
                assert_eq!(unpack(&mut input, numbers.len()).unwrap(), numbers);
                if let Some(&last) = numbers.last() {
                    let mut again = input.clone();
                    let beyond = unpack_ascending(&mut again, numbers.len(), last, &mut Vec::new());
                    assert!(beyond.is_err());
                }
                unpack_ascending(&mut input, numbers.len(), u32::MAX, &mut ascending).unwrap();
                assert_eq!(ascending, numbers);
                assert!(input.is_empty());
            }
        }
    }
}
