//! Sorted terms with their term lists, in pages, so that a lookup reads a few kilobytes. A term's
//! rank in the dictionary is its ordinal.

mod page;
mod writer;

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;

use crate::directory::{Directory, DirectoryCursor, Leaf};
use crate::list::{Block, ListCursor, Order};
use crate::occurrences::{OccurrenceReader, Occurrences};
use crate::records::Records;
use crate::row_set::RowSet;
pub(crate) use page::PageWriter;
use page::{Page, TermList};
pub(crate) use writer::DictionaryWriter;

/// A cursor on a dictionary. It stands on the term that it last found or was moved to.
#[derive(Clone)]
pub(crate) struct Dictionary {
    pages: DirectoryCursor,
    /// Every number in its lists is below this.
    bound: u32,
    page: Option<Arc<Page>>,
    /// The ordinals that `page` holds.
    held: Range<u32>,
}

/// One term, with its list.
#[derive(Clone, Copy)]
pub(crate) struct TermEntry<'dictionary> {
    records: &'dictionary Records,
    bound: u32,
    page: &'dictionary Page,
    index: usize,
}

impl<'dictionary> TermEntry<'dictionary> {
    pub fn term(self) -> &'dictionary [u8] {
        self.page.terms.get(self.index)
    }

    /// The length of its list.
    pub fn count(self) -> u32 {
        match &self.page.lists[self.index] {
            TermList::Inline(part) => part.len() as u32,
            TermList::Blocks(list) => list.len,
        }
    }

    /// See [`crate::terms::Terms::get_with_rest`].
    #[inline]
    pub fn term_with_rest(self) -> (&'dictionary [u8], usize) {
        self.page.terms.get_with_rest(self.index)
    }

    /// Its list as some indexes of the page's own block, unless it has blocks to itself.
    #[inline]
    pub fn inline_list(self) -> Option<(&'dictionary Arc<Block>, Range<usize>)> {
        match &self.page.lists[self.index] {
            TermList::Inline(part) => {
                Some((&self.page.inline, part.start as usize..part.end as usize))
            }
            TermList::Blocks(_) => None,
        }
    }

    /// Visits its list with the occurrences, a block's worth at a time. The readers are for lists
    /// that have blocks of their own, and for inline ones.
    pub fn each_block(
        self,
        readers: &mut [OccurrenceReader; 2],
        mut visit: impl FnMut(&[u32], Occurrences<'_>) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        let (mut list, mut position) = (self.list(), 0);
        let reader = &mut readers[usize::from(self.inline_list().is_some())];
        while position < list.len() {
            let (block, indexes) = list.indexes_from(position)?;
            position += indexes.len() as u32;
            let occurrences = reader.of(self.records, block, indexes.clone())?;
            visit(&block.numbers[indexes], occurrences)?;
        }
        Ok(())
    }

    pub fn list(self) -> ListCursor {
        match &self.page.lists[self.index] {
            TermList::Inline(part) => {
                ListCursor::within_block(self.records, &self.page.inline, part.clone())
            }
            TermList::Blocks(list) => {
                ListCursor::new(self.records, *list, Order::Ascending, self.bound)
            }
        }
    }

    /// Appends the numbers of its list that are in a set.
    pub fn append_within(self, set: &RowSet, into: &mut Vec<u32>) -> Result<(), ReadError> {
        let Some((block, indexes)) = self.inline_list() else {
            return self.list().append_within(set, into);
        };
        set.append_common(&block.numbers[indexes], into);
        Ok(())
    }

    pub fn append_all(self, into: &mut Vec<u32>) -> Result<(), ReadError> {
        self.append_within(&RowSet::Range(0..self.bound), into)
    }
}

impl Dictionary {
    pub fn new(records: &Records, directory: Directory, bound: u32) -> Self {
        Self {
            pages: DirectoryCursor::new(records, directory),
            bound,
            page: None,
            held: 0..0,
        }
    }

    pub fn records(&self) -> &Records {
        &self.pages.records
    }

    /// The number of terms.
    pub fn len(&self) -> u32 {
        self.pages.len()
    }

    fn load(&mut self, Leaf { record, positions }: Leaf) -> Result<&Page, ReadError> {
        let page = match self.page.take().filter(|_| self.held == positions) {
            Some(same) => same,
            None => (self.pages.records).decoded(record, |it| Page::decode(it, self.bound))?,
        };
        if page.terms.len() != positions.len() {
            return Err(ReadError::damaged("a dictionary lacks a term"));
        }
        self.held = positions;
        Ok(self.page.insert(page))
    }

    /// The entry of an ordinal, if its page is the one that was read last.
    #[inline]
    pub fn held_entry(&self, ordinal: u32) -> Option<TermEntry<'_>> {
        let page = self.page.as_deref()?;
        self.held.contains(&ordinal).then(|| TermEntry {
            records: &self.pages.records,
            bound: self.bound,
            page,
            index: (ordinal - self.held.start) as usize,
        })
    }

    #[inline]
    pub fn entry(&mut self, ordinal: u32) -> Result<TermEntry<'_>, ReadError> {
        if self.held_entry(ordinal).is_none() {
            let leaf = self.pages.at_position(ordinal)?;
            self.load(leaf)?;
        }
        (self.held_entry(ordinal)).ok_or_else(|| ReadError::damaged("a dictionary lacks a term"))
    }

    /// The first of some ordinals in whose term `find` finds a byte. It is given several terms, end to
    /// end.
    pub fn search(
        &mut self,
        mut ordinals: Range<u32>,
        find: impl Fn(&[u8]) -> Option<usize>,
    ) -> Result<Option<u32>, ReadError> {
        while !ordinals.is_empty() {
            let entry = self.entry(ordinals.start)?;
            if let Some(index) = entry.page.terms.position_from(entry.index, &find) {
                return Ok(Some(self.held.start + index as u32).filter(|it| ordinals.contains(it)));
            }
            ordinals.start = self.held.end;
        }
        Ok(None)
    }

    fn rank_in(&mut self, leaf: Leaf, term: &[u8]) -> Result<u32, ReadError> {
        let first = leaf.positions.start;
        let before = self.load(leaf)?.terms.partition_point(|other| other < term);
        Ok(first + before as u32)
    }

    pub fn find(&mut self, term: &[u8]) -> Result<Option<TermEntry<'_>>, ReadError> {
        let Some(leaf) = self.pages.at_term(term)? else {
            return Ok(None);
        };
        let ordinal = self.rank_in(leaf, term)?;
        Ok((self.held_entry(ordinal)).filter(|entry| entry.term() == term))
    }

    /// How many terms sort before this one.
    pub fn rank(&mut self, term: &[u8]) -> Result<u32, ReadError> {
        if self.len() == 0 {
            return Ok(0);
        }
        let leaf = self.pages.at_key(term)?;
        self.rank_in(leaf, term)
    }

    /// The ordinals of the terms that start with a prefix, which is part of valid UTF-8.
    pub fn with_prefix(&mut self, prefix: &[u8]) -> Result<Range<u32>, ReadError> {
        Ok(self.rank(prefix)?..self.rank(&after_prefix(prefix))?)
    }
}

/// Sorts just after every term that starts with a prefix, which is part of valid UTF-8.
pub(crate) fn after_prefix(prefix: &[u8]) -> Vec<u8> {
    [prefix, &[0xFF, 0xFF]].concat()
}
