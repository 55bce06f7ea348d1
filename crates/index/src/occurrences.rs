//! How often, and where, a word occurs in each text node of a block of its term list. Both are
//! records of their own, so that a count reads neither and a score reads no positions.
//!
//! ```text
//! frequencies = for each text node, one less than the word's occurrences there; packed
//! positions   = for each occurrence, the gap from the one before in its text node; packed
//! ```
//!
//! The first word of a text node has the position 0. Its path's [`crate::summary::WordCounts`]
//! give that word's place in the document.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::MemorySize;
use crate::list::Block;
use crate::packing;
use crate::records::Records;
use crate::storage::{Output, RecordId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct OccurrenceRecords {
    frequencies: RecordId,
    positions: RecordId,
}

impl OccurrenceRecords {
    /// They are the end of a record, if it has them.
    pub fn decode(input: &mut Decoder<'_>) -> Result<Option<Self>, ReadError> {
        if input.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self {
            frequencies: input.u32()?,
            positions: input.u32()?,
        }))
    }
}

/// Of some consecutive entries of a term list. Both are empty for a list that has none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Occurrences<'block> {
    pub frequencies: &'block [u32],
    pub gaps: &'block [u32],
}

impl Occurrences<'_> {
    /// Those of the first so many entries, which are taken off.
    pub fn split_off(&mut self, entries: usize) -> Self {
        if entries >= self.frequencies.len() {
            return std::mem::take(self);
        }
        let (frequencies, later_frequencies) = self.frequencies.split_at(entries);
        let count: usize = frequencies.iter().map(|&it| it as usize).sum();
        let (gaps, later_gaps) = self.gaps.split_at(count);
        (self.frequencies, self.gaps) = (later_frequencies, later_gaps);
        Self { frequencies, gaps }
    }
}

/// The occurrences of a block that is being written.
#[derive(Default)]
pub(crate) struct OccurrenceWriter {
    frequencies: Vec<u32>,
    gaps: Vec<u32>,
}

impl OccurrenceWriter {
    pub fn extend(&mut self, more: Occurrences<'_>) {
        (self.frequencies).extend(more.frequencies.iter().map(|frequency| frequency - 1));
        self.gaps.extend_from_slice(more.gaps);
    }

    pub fn positions(&self) -> usize {
        self.gaps.len()
    }

    pub fn move_to(&mut self, other: &mut Self) {
        other.frequencies.append(&mut self.frequencies);
        other.gaps.append(&mut self.gaps);
    }

    /// Writes their records, if there are any occurrences, and names those at the end of `block`.
    pub fn close(&mut self, out: &Output<'_>, block: &mut Vec<u8>) -> Result<(), ReadError> {
        if self.frequencies.is_empty() {
            return Ok(());
        }
        for numbers in [&mut self.frequencies, &mut self.gaps] {
            let mut record = Vec::with_capacity(numbers.len() + 16);
            packing::pack(numbers, &mut record);
            varint::put(block, out.put(record)?);
            numbers.clear();
        }
        Ok(())
    }
}

fn records_of(block: &Block) -> Result<OccurrenceRecords, ReadError> {
    (block.occurrences).ok_or_else(|| ReadError::damaged("a word's list lacks its frequencies"))
}

fn unfit() -> ReadError {
    ReadError::damaged("a word's frequencies do not fit its list")
}

/// For each entry of a block, through the cache.
pub(crate) fn frequencies(records: &Records, block: &Block) -> Result<Arc<Vec<u32>>, ReadError> {
    let found = records.decoded(records_of(block)?.frequencies, |input| {
        let mut frequencies = packing::unpack_below(input, block.numbers.len(), u32::MAX)?;
        frequencies.iter_mut().for_each(|frequency| *frequency += 1);
        Ok(frequencies)
    })?;
    (found.len() == block.numbers.len())
        .then_some(found)
        .ok_or_else(unfit)
}

/// Where a word stands in each text node of a block.
pub(crate) struct Positions {
    /// For each entry, and one more, where its positions start.
    starts: Vec<u32>,
    positions: Vec<u32>,
}

impl Positions {
    /// Of the entries at some indexes, end to end.
    #[inline]
    pub fn of(&self, indexes: Range<usize>) -> &[u32] {
        &self.positions[self.starts[indexes.start] as usize..self.starts[indexes.end] as usize]
    }
}

impl MemorySize for Positions {
    fn bytes_in_memory(&self) -> usize {
        self.starts.bytes_in_memory() + self.positions.bytes_in_memory()
    }
}

/// Through the cache.
pub(crate) fn positions(
    records: &Records,
    block: &Block,
    frequencies: &[u32],
) -> Result<Arc<Positions>, ReadError> {
    let total: u64 = frequencies.iter().copied().map(u64::from).sum();
    let found = records.decoded(records_of(block)?.positions, |input| {
        let mut positions =
            packing::unpack(input, u32::try_from(total).map_err(|_| unfit())? as usize)?;
        let mut starts = Vec::with_capacity(frequencies.len() + 1);
        starts.push(0);
        for &frequency in frequencies {
            let (start, mut position) = (starts[starts.len() - 1], 0u32);
            for gap in &mut positions[start as usize..][..frequency as usize] {
                position = position.saturating_add(*gap);
                *gap = position;
            }
            starts.push(start + frequency);
        }
        Ok(Positions { starts, positions })
    })?;
    let fits = (found.starts.len(), found.positions.len() as u64) == (frequencies.len() + 1, total);
    fits.then_some(found).ok_or_else(unfit)
}

/// Reads the occurrences of one block after another, past the cache.
#[derive(Default)]
pub(crate) struct OccurrenceReader {
    held: Option<OccurrenceRecords>,
    frequencies: Vec<u32>,
    /// For each entry, and one more, where its gaps start.
    starts: Vec<usize>,
    gaps: Vec<u32>,
    pub bytes_read: u64,
}

impl OccurrenceReader {
    fn unpack(
        &mut self,
        records: &Records,
        record: RecordId,
        count: usize,
    ) -> Result<Vec<u32>, ReadError> {
        let bytes = records.raw(record)?;
        self.bytes_read += bytes.len() as u64;
        packing::unpack_below(&mut Decoder::new(&bytes), count, u32::MAX)
    }

    #[inline(never)]
    fn load(
        &mut self,
        records: &Records,
        wanted: OccurrenceRecords,
        entries: usize,
    ) -> Result<(), ReadError> {
        self.held = None;
        self.frequencies = self.unpack(records, wanted.frequencies, entries)?;
        self.starts.clear();
        self.starts.resize(entries + 1, 0);
        let mut total = 0;
        for (frequency, end) in self.frequencies.iter_mut().zip(&mut self.starts[1..]) {
            *frequency += 1;
            total += *frequency as usize;
            *end = total;
        }
        self.gaps = self.unpack(records, wanted.positions, total)?;
        self.held = Some(wanted);
        Ok(())
    }

    /// Of the entries at some indexes of a block.
    #[inline]
    pub fn of(
        &mut self,
        records: &Records,
        block: &Block,
        indexes: Range<usize>,
    ) -> Result<Occurrences<'_>, ReadError> {
        let Some(wanted) = block.occurrences else {
            return Ok(Occurrences::default());
        };
        if self.held != Some(wanted) || self.frequencies.len() != block.numbers.len() {
            self.load(records, wanted, block.numbers.len())?;
        }
        Ok(Occurrences {
            gaps: &self.gaps[self.starts[indexes.start]..self.starts[indexes.end]],
            frequencies: &self.frequencies[indexes],
        })
    }
}
