//! Merging dictionaries term by term, and renumbering their lists.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use tamarack_document::ReadError;

use crate::dictionary::{Dictionary, DictionaryWriter};
use crate::directory::Directory;
use crate::list::ListCursor;
use crate::occurrences::OccurrenceReader;
use crate::row_set::gallop;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::words::SPELLING;

/// Ascending ranges of an input's numbers, each with what is added to them, wrapping. Other numbers
/// are dropped.
#[derive(Clone, Default)]
pub struct Renumbering {
    starts: Vec<u32>,
    ends: Vec<u32>,
    shifts: Vec<u32>,
}

impl Renumbering {
    pub fn push(&mut self, old: Range<u32>, new_start: u32) {
        let shift = new_start.wrapping_sub(old.start);
        match self.ends.last_mut() {
            Some(end) if *end == old.start && self.shifts.last() == Some(&shift) => *end = old.end,
            _ => {
                self.starts.push(old.start);
                self.ends.push(old.end);
                self.shifts.push(shift);
            }
        }
    }
}

/// One input's dictionary.
pub struct Source<'merge> {
    dictionary: Dictionary,
    renumbering: &'merge Renumbering,
    ordinal: u32,
    /// For the lists that have blocks of their own, and for those in the page.
    occurrences: [OccurrenceReader; 2],
}

/// What is left of one input's list for the current term.
struct Rest {
    source: usize,
    list: ListCursor,
    is_inline: bool,
    position: u32,
    /// The index of the range that the number at `position` is in or before.
    range: usize,
}

impl<'merge> Source<'merge> {
    pub fn new(dictionary: Dictionary, renumbering: &'merge Renumbering) -> Self {
        Self {
            dictionary,
            renumbering,
            ordinal: 0,
            occurrences: Default::default(),
        }
    }

    /// Skips what is dropped, and gives the next number as it will be.
    #[inline]
    fn next_number(&self, rest: &mut Rest) -> Result<Option<u32>, ReadError> {
        let Renumbering {
            starts,
            ends,
            shifts,
        } = self.renumbering;
        while rest.position < rest.list.len() {
            let number = rest.list.get(rest.position)?;
            rest.range = gallop(ends, rest.range, number + 1);
            match starts.get(rest.range) {
                Some(&start) if start <= number => {
                    return Ok(Some(number.wrapping_add(shifts[rest.range])));
                }
                Some(&start) => rest.position = rest.list.seek(start)?.max(rest.position + 1),
                None => break,
            }
        }
        Ok(None)
    }

    /// Copies the next numbers, up to the end of their range or their block.
    #[inline]
    fn copy(
        &mut self,
        rest: &mut Rest,
        writer: &mut DictionaryWriter<'_, '_>,
    ) -> Result<(), ReadError> {
        let (block, mut indexes) = rest.list.indexes_from(rest.position)?;
        let end = self.renumbering.ends[rest.range];
        if block.numbers[indexes.end - 1] >= end {
            indexes.end = gallop(&block.numbers[..indexes.end], indexes.start, end);
        }
        rest.position += indexes.len() as u32;
        let reader = &mut self.occurrences[usize::from(rest.is_inline)];
        let occurrences = reader.of(self.dictionary.records(), block, indexes.clone())?;
        let shift = self.renumbering.shifts[rest.range];
        writer.extend(&block.numbers[indexes], shift, occurrences)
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
            terms.push(Reverse((
                source.dictionary.entry(0)?.term().to_vec(),
                index,
            )));
        }
    }
    let mut writer = DictionaryWriter::new(out, settings);
    let (mut term, mut rests, mut numbers) = (Vec::new(), Vec::new(), BinaryHeap::new());
    while let Some(Reverse((least, _))) = terms.peek() {
        term.clone_from(least);
        while let Some(mut head) = terms.peek_mut().filter(|head| head.0.0 == term) {
            let source = &mut sources[head.0.1];
            let entry = source.dictionary.entry(source.ordinal)?;
            let mut rest = Rest {
                source: head.0.1,
                list: entry.list(),
                is_inline: entry.is_inline(),
                position: 0,
                range: 0,
            };
            if let Some(number) = source.next_number(&mut rest)? {
                numbers.push(Reverse((number, rests.len())));
                rests.push(rest);
            }
            source.ordinal += 1;
            if source.ordinal == source.dictionary.len() {
                PeekMut::pop(head);
                continue;
            }
            (source.dictionary.entry(source.ordinal)?.term()).clone_into(&mut head.0.0);
            if head.0.0 <= term {
                return Err(ReadError::damaged("a dictionary is out of order"));
            }
        }
        while let Some(mut least) = numbers.peek_mut() {
            let rest: &mut Rest = &mut rests[least.0.1];
            let source = &mut sources[rest.source];
            source.copy(rest, &mut writer)?;
            match source.next_number(rest)? {
                Some(number) => least.0.0 = number,
                None => drop(PeekMut::pop(least)),
            }
        }
        rests.clear();
        // A spelling has no list by which to tell whether a live document has it.
        if !writer.list_is_empty() || term.first() == Some(&SPELLING) {
            writer.close_term(&term)?;
            visit(&term);
        }
    }
    writer.finish()
}
