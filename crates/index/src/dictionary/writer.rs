//! Writing a dictionary as a stream. It holds one page and one block at a time, however long the
//! dictionary and its lists are.

use tamarack_document::ReadError;

use super::page::PageWriter;
use crate::directory::{Directory, DirectoryWriter};
use crate::list::{Order, encode_block};
use crate::occurrences::{OccurrenceWriter, Occurrences};
use crate::settings::BuildSettings;
use crate::storage::Output;

/// Takes a term's list, in any number of pieces, and then the term. Terms come in ascending order.
pub struct DictionaryWriter<'out, 'sink> {
    settings: BuildSettings,
    pages: DirectoryWriter<'out, 'sink>,
    page: PageWriter,
    page_occurrences: OccurrenceWriter,
    /// Of the current term's list: the blocks that are written, and the rest.
    blocks: DirectoryWriter<'out, 'sink>,
    numbers: Vec<u32>,
    occurrences: OccurrenceWriter,
}

impl<'out, 'sink> DictionaryWriter<'out, 'sink> {
    pub fn new(out: &'out Output<'sink>, settings: BuildSettings) -> Self {
        Self {
            settings,
            pages: DirectoryWriter::new(out, settings),
            page: PageWriter::default(),
            page_occurrences: OccurrenceWriter::default(),
            blocks: DirectoryWriter::new(out, settings),
            numbers: Vec::new(),
            occurrences: OccurrenceWriter::default(),
        }
    }

    /// Adds numbers to the list, each after a wrapping addition of `shift`.
    pub(crate) fn extend(
        &mut self,
        mut numbers: &[u32],
        shift: u32,
        mut occurrences: Occurrences<'_>,
    ) -> Result<(), ReadError> {
        while let Some(first) = numbers.first() {
            let first = first.wrapping_add(shift);
            if self.numbers.last().is_some_and(|&last| last >= first) {
                return Err(ReadError::damaged("a term list does not ascend"));
            }
            if self.numbers.len() == self.settings.block_length {
                self.close_block()?;
            }
            let room = self.settings.block_length - self.numbers.len();
            let (now, later) = numbers.split_at(room.min(numbers.len()));
            (self.numbers).extend(now.iter().map(|number| number.wrapping_add(shift)));
            self.occurrences.extend(occurrences.split_off(now.len()));
            numbers = later;
        }
        Ok(())
    }

    pub fn list_is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    fn close_block(&mut self) -> Result<(), ReadError> {
        let out = self.blocks.out;
        let mut block = encode_block(&self.numbers, Order::Ascending);
        self.occurrences.close(out, &mut block)?;
        let (key, len) = (self.numbers[0].to_be_bytes(), self.numbers.len() as u32);
        self.numbers.clear();
        self.blocks.push(&key, len, out.put(block)?)
    }

    pub fn close_term(&mut self, term: &[u8]) -> Result<(), ReadError> {
        if self.blocks.is_empty() && self.numbers.len() <= self.settings.longest_inline_list() {
            self.page.push_inline(term, &self.numbers);
            self.numbers.clear();
            self.occurrences.move_to(&mut self.page_occurrences);
        } else {
            self.close_block()?;
            self.page.push_blocks(term, self.blocks.finish()?);
        }
        let numbers = self.page.numbers.max(self.page_occurrences.positions() / 4);
        if self.page.bytes().max(numbers) >= self.settings.page_bytes {
            self.close_page()?;
        }
        Ok(())
    }

    /// Adds a term with its whole list.
    pub fn push(&mut self, term: &[u8], list: &[u32]) -> Result<(), ReadError> {
        self.extend(list, 0, Occurrences::default())?;
        self.close_term(term)
    }

    fn close_page(&mut self) -> Result<(), ReadError> {
        let (out, terms) = (self.pages.out, &self.page.terms);
        if terms.len() > 0 {
            let mut page = self.page.encode();
            self.page_occurrences.close(out, &mut page)?;
            let record = out.put_compressed(&page)?;
            self.pages.push(terms.get(0), terms.len() as u32, record)?;
            self.pages.add_to_filter(terms.iter());
            self.page.clear();
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Directory, ReadError> {
        self.close_page()?;
        self.pages.finish()
    }
}
