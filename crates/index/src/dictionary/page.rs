//! One page of a dictionary. It is stored compressed.
//!
//! ```text
//! page = count  term...  list...  [the record of the frequencies  that of the positions]
//! term = how many bytes it shares with the term before  its other bytes
//! list = varint(length * 2)  its numbers, packed
//!      | 1  the directory of its blocks
//! ```
//!
//! The frequencies and positions are those of the page's inline lists, end to end.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::MemorySize;
use crate::directory::Directory;
use crate::list::Block;
use crate::occurrences::OccurrenceRecords;
use crate::packing;
use crate::terms::Terms;

pub enum TermList {
    /// These indexes of the page's own block.
    Inline(Range<u32>),
    Blocks(Directory),
}

pub struct Page {
    pub terms: Terms,
    pub lists: Vec<TermList>,
    pub inline: Arc<Block>,
}

impl Page {
    pub fn decode(input: &mut Decoder<'_>, bound: u32) -> Result<Self, ReadError> {
        let malformed = || ReadError::damaged("a dictionary's page is malformed");
        let bytes = packing::expand(input)?;
        let input = &mut Decoder::new(&bytes);
        let (count, mut terms) = (input.count()?, Terms::default());
        for _ in 0..count {
            let (shared, rest) = (input.u32()? as usize, input.bytes()?);
            terms.push_continued(shared, rest).ok_or_else(malformed)?;
        }
        let (mut lists, mut numbers) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for _ in 0..count {
            let (head, start) = (input.u64()?, numbers.len() as u32);
            lists.push(match head % 2 {
                0 => {
                    packing::unpack_ascending(input, (head / 2) as usize, bound, &mut numbers)?;
                    TermList::Inline(start..numbers.len() as u32)
                }
                _ => TermList::Blocks(Directory::decode(input)?),
            });
        }
        let occurrences = OccurrenceRecords::decode(input)?;
        let inline = Arc::new(Block {
            numbers,
            occurrences,
        });
        Ok(Self {
            terms,
            lists,
            inline,
        })
    }
}

impl MemorySize for Page {
    fn bytes_in_memory(&self) -> usize {
        let lists = size_of_val(self.lists.as_slice());
        self.terms.bytes_in_memory() + lists + self.inline.bytes_in_memory()
    }
}

/// Takes terms in ascending order.
#[derive(Default)]
pub struct PageWriter {
    pub terms: Terms,
    encoded_terms: Vec<u8>,
    lists: Vec<u8>,
    /// How many numbers the inline lists have.
    pub numbers: usize,
}

impl PageWriter {
    fn push_term(&mut self, term: &[u8]) {
        let previous = (self.terms.len().checked_sub(1)).map(|last| self.terms.get(last));
        let pairs = term.iter().zip(previous.unwrap_or_default());
        let shared = pairs.take_while(|(own, other)| own == other).count();
        varint::put_len(&mut self.encoded_terms, shared);
        varint::put_bytes(&mut self.encoded_terms, &term[shared..]);
        self.terms.push(term);
    }

    pub fn push_inline(&mut self, term: &[u8], list: &[u32]) {
        self.push_term(term);
        varint::put_len(&mut self.lists, list.len() * 2);
        packing::pack_ascending(list, &mut self.lists);
        self.numbers += list.len();
    }

    pub(crate) fn push_blocks(&mut self, term: &[u8], list: Directory) {
        self.push_term(term);
        self.lists.push(1);
        list.encode(&mut self.lists);
    }

    pub fn bytes(&self) -> usize {
        self.encoded_terms.len() + self.lists.len()
    }

    /// Up to the records of the occurrences, and not yet compressed.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.bytes() + 16);
        varint::put_len(&mut out, self.terms.len());
        out.extend_from_slice(&self.encoded_terms);
        out.extend_from_slice(&self.lists);
        out
    }

    pub fn clear(&mut self) {
        self.terms.clear();
        self.encoded_terms.clear();
        self.lists.clear();
        self.numbers = 0;
    }
}
