//! Merging dictionaries term by term, and renumbering their lists.
//!
//! Most terms have a list of a few numbers in each input, so the cost for a term and an input is
//! what decides the speed of a merge.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;

use crate::dictionary::{Dictionary, DictionaryWriter};
use crate::directory::Directory;
use crate::list::{Block, ListCursor};
use crate::occurrences::OccurrenceReader;
use crate::renumbering::Renumbering;
use crate::row_set::gallop;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::words::SPELLING;

const PACKED_BYTES: usize = 15;

/// A term, in a form that is mostly compared as one number.
#[derive(Default, PartialEq, Eq)]
struct SortKey {
    /// The first [`PACKED_BYTES`] bytes, padded with zeros, and then how many of them there are.
    packed: u128,
    rest: Vec<u8>,
}

impl SortKey {
    /// To the first `len` bytes. It is quickest if more bytes follow them.
    #[inline]
    fn set(&mut self, (bytes, len): (&[u8], usize)) {
        let first = bytes.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; size_of::<u128>()];
            padded[..bytes.len()].copy_from_slice(bytes);
            padded
        });
        let packed = len.min(PACKED_BYTES);
        self.packed = u128::from_be_bytes(first) & !(u128::MAX >> (8 * packed)) | packed as u128;
        self.rest.clear();
        if len > packed {
            self.rest.extend_from_slice(&bytes[packed..len]);
        }
    }

    fn write_term(&self, term: &mut Vec<u8>) {
        term.clear();
        term.extend_from_slice(&self.packed.to_be_bytes());
        term.truncate(usize::from(self.packed as u8));
        term.extend_from_slice(&self.rest);
    }
}

impl Ord for SortKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.packed.cmp(&other.packed) {
            Ordering::Equal if self.rest.len() + other.rest.len() > 0 => self.rest.cmp(&other.rest),
            order => order,
        }
    }
}

impl PartialOrd for SortKey {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// One input's dictionary, and what is left of its list for the current term.
pub struct Source<'merge> {
    dictionary: Dictionary,
    renumbering: &'merge Renumbering,
    ordinal: u32,
    /// The next numbers are at these indexes of this block.
    block: Arc<Block>,
    indexes: Range<usize>,
    /// Unless the list is inline: the list, and the position of the block that comes next.
    later: Option<(ListCursor, u32)>,
    /// The index of the range that the next number is in or before.
    range: usize,
    /// For the lists that have blocks of their own, and for the inline ones.
    occurrences: [OccurrenceReader; 2],
}

impl<'merge> Source<'merge> {
    pub fn new(dictionary: Dictionary, renumbering: &'merge Renumbering) -> Self {
        Self {
            dictionary,
            renumbering,
            ordinal: 0,
            block: Arc::default(),
            indexes: 0..0,
            later: None,
            range: 0,
            occurrences: Default::default(),
        }
    }

    /// Starts on the next term's list. Says whether a term follows, and sets the key to that.
    #[inline]
    fn next_term(&mut self, key: &mut SortKey) -> Result<bool, ReadError> {
        let entry = self.dictionary.entry(self.ordinal)?;
        match entry.inline_list() {
            Some((block, indexes)) => {
                if !Arc::ptr_eq(block, &self.block) {
                    self.block = Arc::clone(block);
                }
                (self.indexes, self.later) = (indexes, None);
            }
            None => (self.indexes, self.later) = (0..0, Some((entry.list(), 0))),
        }
        (self.range, self.ordinal) = (0, self.ordinal + 1);
        let has_more = self.ordinal < self.dictionary.len();
        if has_more {
            key.set(self.dictionary.entry(self.ordinal)?.term_with_rest());
        }
        Ok(has_more)
    }

    /// Skips what is dropped, and gives the next number as it will be.
    #[inline]
    fn next_number(&mut self) -> Result<Option<u32>, ReadError> {
        let Renumbering {
            starts,
            ends,
            shifts,
        } = self.renumbering;
        loop {
            if self.indexes.is_empty() {
                let later = self
                    .later
                    .as_mut()
                    .filter(|(list, next)| *next < list.len());
                let Some((list, position)) = later else {
                    return Ok(None);
                };
                let (block, indexes) = list.indexes_from(*position)?;
                *position += indexes.len() as u32;
                (self.block, self.indexes) = (Arc::clone(block), indexes);
            }
            let numbers = &self.block.numbers[..self.indexes.end];
            let number = numbers[self.indexes.start];
            self.range = gallop(ends, self.range, number + 1);
            match starts.get(self.range) {
                Some(&start) if start <= number => {
                    return Ok(Some(number.wrapping_add(shifts[self.range])));
                }
                Some(&start) => self.indexes.start = gallop(numbers, self.indexes.start, start),
                None => return Ok(None),
            }
        }
    }

    /// Copies the next numbers, up to the end of their range or their block.
    #[inline]
    fn copy(&mut self, writer: &mut DictionaryWriter<'_, '_>) -> Result<(), ReadError> {
        let (numbers, mut indexes) = (&self.block.numbers, self.indexes.clone());
        let end = self.renumbering.ends[self.range];
        if numbers[indexes.end - 1] >= end {
            indexes.end = gallop(&numbers[..indexes.end], indexes.start, end);
        }
        self.indexes.start = indexes.end;
        let reader = &mut self.occurrences[usize::from(self.later.is_none())];
        let occurrences = reader.of(self.dictionary.records(), &self.block, indexes.clone())?;
        writer.extend(
            &numbers[indexes],
            self.renumbering.shifts[self.range],
            occurrences,
        )
    }
}

/// `visit` is given each term that is written.
pub fn write(
    mut sources: Vec<Source<'_>>,
    out: &Output<'_>,
    settings: BuildSettings,
    mut visit: impl FnMut(&[u8]),
) -> Result<Directory, ReadError> {
    let mut terms = BinaryHeap::new();
    for (index, source) in sources.iter_mut().enumerate() {
        if source.dictionary.len() > 0 {
            let mut key = SortKey::default();
            key.set(source.dictionary.entry(0)?.term_with_rest());
            terms.push(Reverse((key, index)));
        }
    }
    let mut writer = DictionaryWriter::new(out, settings);
    let (mut key, mut term, mut numbers) = (SortKey::default(), Vec::new(), BinaryHeap::new());
    while let Some(Reverse((least, _))) = terms.peek() {
        least.write_term(&mut term);
        key.packed = least.packed;
        key.rest.clone_from(&least.rest);
        while let Some(mut head) = terms.peek_mut().filter(|it| it.0.0.cmp(&key).is_eq()) {
            let (index, source) = (head.0.1, &mut sources[head.0.1]);
            if !source.next_term(&mut head.0.0)? {
                PeekMut::pop(head);
            } else if head.0.0 <= key {
                return Err(ReadError::damaged("a dictionary is out of order"));
            }
            if let Some(number) = source.next_number()? {
                numbers.push(Reverse(u64::from(number) << 32 | index as u64));
            }
        }
        while let Some(mut least) = numbers.peek_mut() {
            let index = least.0 as u32;
            let source = &mut sources[index as usize];
            source.copy(&mut writer)?;
            match source.next_number()? {
                Some(number) => least.0 = u64::from(number) << 32 | u64::from(index),
                None => drop(PeekMut::pop(least)),
            }
        }
        // A spelling has no list by which to tell whether a live document has it.
        if !writer.list_is_empty() || term.first() == Some(&SPELLING) {
            writer.close_term(&term)?;
            visit(&term);
        }
    }
    writer.finish()
}
