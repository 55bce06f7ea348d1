//! Lists of numbers in bit-packed blocks, read through a cursor that skips.
//!
//! ```text
//! block = its numbers, packed  [the record of their frequencies  that of their positions]
//! ```
//!
//! Only the term lists of words have frequencies and positions.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use tamarack_document::ReadError;
use tamarack_document::varint::Decoder;

use crate::cache::MemorySize;
use crate::directory::{Directory, DirectoryCursor, DirectoryWriter, Leaf};
use crate::occurrences::OccurrenceRecords;
use crate::packing;
use crate::records::Records;
use crate::renumbering::Renumbering;
use crate::row_set::{RowSet, gallop};
use crate::settings::BuildSettings;
use crate::storage::Output;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    /// Strictly. Only such a list can be searched.
    Ascending,
    Any,
}

#[derive(Default)]
pub(crate) struct Block {
    pub numbers: Vec<u32>,
    pub occurrences: Option<OccurrenceRecords>,
}

impl MemorySize for Block {
    fn bytes_in_memory(&self) -> usize {
        self.numbers.bytes_in_memory()
    }
}

pub(crate) fn encode_block(numbers: &[u32], order: Order) -> Vec<u8> {
    let mut record = Vec::with_capacity(numbers.len() + 16);
    match order {
        Order::Ascending => packing::pack_ascending(numbers, &mut record),
        Order::Any => packing::pack(numbers, &mut record),
    }
    record
}

/// Reads a list in any order, and quickest in ascending order of positions.
#[derive(Clone)]
pub struct ListCursor {
    blocks: DirectoryCursor,
    order: Order,
    /// Every number is below this.
    bound: u32,
    /// From the numbers that are stored to those that it gives, if they differ.
    renumbering: Option<Arc<Renumbering>>,
    block: Arc<Block>,
    /// The positions that `block` holds, from its index `offset` on.
    held: Range<u32>,
    offset: usize,
    /// Where the latest search ended, as an index into the held numbers.
    found: usize,
}

impl ListCursor {
    pub(crate) fn new(records: &Records, list: Directory, order: Order, bound: u32) -> Self {
        static NO_BLOCK: LazyLock<Arc<Block>> = LazyLock::new(Arc::default);
        Self {
            blocks: DirectoryCursor::new(records, list),
            order,
            bound,
            renumbering: None,
            block: Arc::clone(&NO_BLOCK),
            held: 0..0,
            offset: 0,
            found: 0,
        }
    }

    /// For an ascending list that is part of a block, as the short lists of a dictionary are.
    pub(crate) fn within_block(records: &Records, block: &Arc<Block>, part: Range<u32>) -> Self {
        let len = part.len() as u32;
        let list = Directory {
            len,
            ..Directory::default()
        };
        Self {
            blocks: DirectoryCursor::new(records, list),
            order: Order::Ascending,
            bound: u32::MAX,
            renumbering: None,
            block: Arc::clone(block),
            held: 0..len,
            offset: part.start as usize,
            found: 0,
        }
    }

    /// For a list that a spliced segment has inherited. None of its numbers may be dropped.
    pub(crate) fn renumbered(self, renumbering: Option<&Arc<Renumbering>>) -> Self {
        Self {
            renumbering: renumbering.cloned(),
            ..self
        }
    }

    pub fn len(&self) -> u32 {
        self.blocks.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    fn held_numbers(&self) -> &[u32] {
        &self.block.numbers[self.offset..self.offset + self.held.len()]
    }

    fn decode(&self, input: &mut Decoder<'_>, count: usize) -> Result<Block, ReadError> {
        let mut numbers = Vec::new();
        let bound = self.renumbering.as_ref().map_or(self.bound, |_| u32::MAX);
        match self.order {
            Order::Ascending => packing::unpack_ascending(input, count, bound, &mut numbers)?,
            Order::Any => numbers = packing::unpack_below(input, count, bound)?,
        }
        if let Some(renumbering) = &self.renumbering {
            for number in &mut numbers {
                *number = (renumbering.get(*number).filter(|&new| new < self.bound))
                    .ok_or_else(|| ReadError::damaged("an inherited list has a removed node"))?;
            }
        }
        Ok(Block {
            numbers,
            occurrences: OccurrenceRecords::decode(input)?,
        })
    }

    fn load(&mut self, Leaf { record, positions }: Leaf) -> Result<(), ReadError> {
        if positions == self.held {
            return Ok(());
        }
        let decode = |input: &mut Decoder<'_>| self.decode(input, positions.len());
        let block = self.blocks.records.decoded(record, decode)?;
        if block.numbers.len() != positions.len() {
            return Err(ReadError::damaged("a block has the wrong length"));
        }
        (self.block, self.held, self.offset, self.found) = (block, positions, 0, 0);
        Ok(())
    }

    #[inline(never)]
    fn load_position(&mut self, position: u32) -> Result<(), ReadError> {
        let leaf = self.blocks.at_position(position)?;
        self.load(leaf)
    }

    /// Has the block of a position at hand, and gives the position's index in it.
    #[inline]
    fn hold(&mut self, position: u32) -> Result<usize, ReadError> {
        if !self.held.contains(&position) {
            self.load_position(position)?;
        }
        Ok(self.offset + (position - self.held.start) as usize)
    }

    #[inline]
    pub fn get(&mut self, position: u32) -> Result<u32, ReadError> {
        let index = self.hold(position)?;
        Ok(self.block.numbers[index])
    }

    /// The numbers from a position to the end of its block: at least one.
    #[inline]
    pub(crate) fn block_from(&mut self, position: u32) -> Result<&[u32], ReadError> {
        let index = self.hold(position)?;
        Ok(&self.block.numbers[index..self.offset + self.held.len()])
    }

    /// As [`Self::block_from`], as a block and a range of its indexes.
    pub(crate) fn indexes_from(
        &mut self,
        position: u32,
    ) -> Result<(&Arc<Block>, Range<usize>), ReadError> {
        let index = self.hold(position)?;
        Ok((&self.block, index..self.offset + self.held.len()))
    }

    /// The block that was read last, and where its occurrences are read.
    pub(crate) fn held_block(&self) -> (&Records, &Block) {
        (&self.blocks.records, &self.block)
    }

    /// Visits the numbers at some positions, a block's worth at a time.
    pub(crate) fn each_block(
        &mut self,
        mut positions: Range<u32>,
        mut visit: impl FnMut(&[u32]) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        while !positions.is_empty() {
            let numbers = self.block_from(positions.start)?;
            let numbers = &numbers[..numbers.len().min(positions.len())];
            positions.start += numbers.len() as u32;
            visit(numbers)?;
        }
        Ok(())
    }

    /// The numbers at some positions.
    pub fn at(&mut self, positions: &RowSet) -> Result<Vec<u32>, ReadError> {
        let mut found = Vec::with_capacity(positions.len());
        match positions {
            RowSet::Range(positions) => self.each_block(positions.clone(), |numbers| {
                found.extend_from_slice(numbers);
                Ok(())
            })?,
            RowSet::List(positions) => self.append_at(positions, 0, &mut found)?,
        }
        Ok(found)
    }

    /// Appends the numbers at some positions, which do not descend and have `shift` added to them.
    pub(crate) fn append_at(
        &mut self,
        mut positions: &[u32],
        shift: u32,
        into: &mut Vec<u32>,
    ) -> Result<(), ReadError> {
        while let Some(&first) = positions.first() {
            let (numbers, own) = (self.block_from(first - shift)?, positions);
            let end = gallop(own, 0, first + numbers.len() as u32);
            into.extend(own[..end].iter().map(|it| numbers[(it - first) as usize]));
            positions = &own[end..];
        }
        Ok(())
    }

    /// The first position whose number is at least `wanted`, or else the length.
    #[inline]
    pub fn seek(&mut self, wanted: u32) -> Result<u32, ReadError> {
        let numbers = self.held_numbers();
        let is_passed = |index: usize| numbers.get(index).is_some_and(|&it| it < wanted);
        if is_passed(self.found.wrapping_sub(1)) {
            let found = gallop(numbers, self.found, wanted);
            if found < numbers.len() {
                self.found = found;
                return Ok(self.held.start + found as u32);
            }
        }
        self.seek_anywhere(wanted)
    }

    #[inline(never)]
    fn seek_anywhere(&mut self, wanted: u32) -> Result<u32, ReadError> {
        let is_held = match self.held_numbers() {
            [] => self.is_empty(),
            [first, ..] if wanted < *first => self.held.start == 0,
            [.., last] => wanted <= *last || self.held.end == self.len(),
        };
        if !is_held {
            let key = (self.renumbering.as_ref()).map_or(wanted, |it| it.old_from(wanted));
            let leaf = self.blocks.at_key(&key.to_be_bytes())?;
            self.load(leaf)?;
        }
        self.found = (self.held_numbers()).partition_point(|&number| number < wanted);
        Ok(self.held.start + self.found as u32)
    }

    /// Visits [`Self::seek`] of each of some ascending numbers.
    #[inline]
    pub(crate) fn seek_each(
        &mut self,
        mut wanted: &[u32],
        mut visit: impl FnMut(u32),
    ) -> Result<(), ReadError> {
        while let [first, rest @ ..] = wanted {
            visit(self.seek(*first)?);
            let (numbers, mut found) = (self.held_numbers(), self.found);
            let done = match numbers.last() {
                Some(last) if self.held.end < self.len() => gallop(rest, 0, last + 1),
                _ => rest.len(),
            };
            for &number in &rest[..done] {
                found = gallop(numbers, found, number);
                visit(self.held.start + found as u32);
            }
            wanted = &rest[done..];
        }
        Ok(())
    }

    /// The positions whose numbers lie in a range.
    #[inline]
    pub fn between(&mut self, numbers: Range<u32>) -> Result<Range<u32>, ReadError> {
        let start = self.seek(numbers.start)?;
        Ok(start..self.seek(numbers.end)?.max(start))
    }

    /// Appends those of the numbers that are in a set, and reads no block that has none of it.
    pub(crate) fn append_within(
        &mut self,
        set: &RowSet,
        into: &mut Vec<u32>,
    ) -> Result<(), ReadError> {
        let (mut next, mut read_to) = (set.first_from(0), 0);
        while let Some(wanted) = next {
            let position = self.seek(wanted)?.max(read_to);
            if position >= self.len() {
                break;
            }
            let numbers = self.block_from(position)?;
            set.append_common(numbers, into);
            read_to = position + numbers.len() as u32;
            next = set.first_from(numbers[numbers.len() - 1] + 1);
        }
        Ok(())
    }
}

pub(crate) struct ListWriter<'out, 'sink> {
    blocks: DirectoryWriter<'out, 'sink>,
    order: Order,
    block_length: usize,
    pending: Vec<u32>,
}

impl<'out, 'sink> ListWriter<'out, 'sink> {
    pub fn new(out: &'out Output<'sink>, order: Order, settings: BuildSettings) -> Self {
        Self {
            blocks: DirectoryWriter::new(out, settings),
            order,
            block_length: settings.block_length,
            pending: Vec::new(),
        }
    }

    pub fn extend(&mut self, mut numbers: impl Iterator<Item = u32>) -> Result<(), ReadError> {
        loop {
            let room = self.block_length - self.pending.len();
            self.pending.extend(numbers.by_ref().take(room));
            if self.pending.len() < self.block_length {
                return Ok(());
            }
            self.close_block()?;
        }
    }

    fn close_block(&mut self) -> Result<(), ReadError> {
        let Some(first) = self.pending.first().map(|first| first.to_be_bytes()) else {
            return Ok(());
        };
        let key: &[u8] = match self.order {
            Order::Ascending => &first,
            Order::Any => &[],
        };
        let record = (self.blocks.out).put(encode_block(&self.pending, self.order))?;
        self.blocks.push(key, self.pending.len() as u32, record)?;
        self.pending.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<Directory, ReadError> {
        self.close_block()?;
        self.blocks.finish()
    }

    /// Writes a whole list.
    pub fn write(mut self, numbers: impl Iterator<Item = u32>) -> Result<Directory, ReadError> {
        self.extend(numbers)?;
        self.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::{MemoryPart, Part};

    fn cursor_of(numbers: &[u32], block_length: usize) -> (ListCursor, Records) {
        let settings = BuildSettings {
            block_length,
            page_bytes: 8,
            ..BuildSettings::default()
        };
        let mut records = Vec::new();
        let out = Output::new(&mut records);
        let writer = ListWriter::new(&out, Order::Ascending, settings);
        let list = writer.write(numbers.iter().copied()).unwrap();
        let (part, head) = (Part::Main, Vec::new());
        let stored = MemoryPart {
            part,
            head,
            records,
        };
        let records = Records::new(Arc::new(stored), None);
        let cursor = ListCursor::new(&records, list, Order::Ascending, u32::MAX);
        (cursor, records)
    }

    #[test]
    fn a_cursor_finds_what_a_binary_search_does_in_any_order() {
        let mut random = fastrand::Rng::with_seed(1);
        for (count, block_length) in [(0, 4), (1, 4), (4, 4), (5, 1), (300, 3), (900, 200)] {
            let numbers: Vec<u32> = (0..count).map(|it| it * 5 + random.u32(..5)).collect();
            let (mut cursor, _) = cursor_of(&numbers, block_length);
            let rank = |wanted: u32| numbers.partition_point(|&it| it < wanted) as u32;
            for _ in 0..200 {
                let wanted = random.u32(..count * 5 + 9);
                assert_eq!(cursor.seek(wanted).unwrap(), rank(wanted));
                let position = random.u32(..=count);
                let expected = numbers.get(position as usize).copied();
                assert_eq!(cursor.get(position).ok(), expected);
            }
            let set: Vec<u32> = (0..count * 6).filter(|_| random.u8(..7) == 0).collect();
            let (mut ranks, mut common) = (Vec::new(), Vec::new());
            cursor.seek_each(&set, |it| ranks.push(it)).unwrap();
            assert!(ranks.into_iter().eq(set.iter().map(|&it| rank(it))));
            let expected = set.iter().filter(|it| numbers.contains(it));
            let within = RowSet::List(set.clone());
            cursor.append_within(&within, &mut common).unwrap();
            assert!(common.iter().eq(expected));
        }
    }

    #[test]
    fn a_search_reads_a_small_part_of_a_long_list() {
        let numbers: Vec<u32> = (0..100_000).map(|it| it * 9).collect();
        let (mut cursor, records) = cursor_of(&numbers, 128);
        assert_eq!(cursor.seek(450_000).unwrap(), 50_000);
        let searched = records.take_bytes_read();
        cursor.each_block(0..100_000, |_| Ok(())).unwrap();
        assert!(searched * 100 < records.take_bytes_read());
    }
}
