//! Sorted terms with their term lists, in pages, so that a lookup reads a few kilobytes. A term's
//! rank in the dictionary is its ordinal.
//!
//! ```text
//! page  = count  (term  list)...
//! fence = count  (first term  first ordinal)...      one for each page, if there are several
//! ```

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::MemorySize;
use crate::record_key::{DictionaryId, RecordKey, Records};
use crate::storage::RecordReader;
use crate::term_list;

/// Byte strings, end to end.
#[derive(Default)]
pub struct Terms {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Terms {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[index]]
    }

    /// The bytes from a term's start to the end of the last term, and the term's length.
    #[inline]
    pub fn get_with_rest(&self, index: usize) -> (&[u8], usize) {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        (&self.bytes[start..], self.ends[index] - start)
    }

    #[inline]
    pub fn push(&mut self, term: &[u8]) {
        self.bytes.extend_from_slice(term);
        self.ends.push(self.bytes.len());
    }

    /// Of sorted terms, how many at the start satisfy `is_before`.
    fn partition_point(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if is_before(self.get(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    fn bytes_in_memory(&self) -> usize {
        self.bytes.len() + size_of_val(self.ends.as_slice())
    }
}

/// Takes terms in ascending order.
pub struct DictionaryWriter<'out> {
    id: DictionaryId,
    page_bytes: usize,
    records: &'out mut Records,
    page: Vec<u8>,
    terms_in_page: u32,
    fence: Vec<u8>,
    pages: u32,
    terms: u32,
}

impl<'out> DictionaryWriter<'out> {
    pub fn new(id: DictionaryId, page_bytes: usize, records: &'out mut Records) -> Self {
        Self {
            id,
            page_bytes,
            records,
            page: Vec::new(),
            terms_in_page: 0,
            fence: Vec::new(),
            pages: 0,
            terms: 0,
        }
    }

    pub fn push(&mut self, term: &[u8], list: &[u32]) {
        // A long list starts a page, so that looking up its neighbours does not decode it.
        if self.page.len() + list.len() > self.page_bytes {
            self.close_page();
        }
        if self.terms_in_page == 0 {
            varint::put_bytes(&mut self.fence, term);
            varint::put(&mut self.fence, self.terms);
        }
        varint::put_bytes(&mut self.page, term);
        term_list::encode(list, &mut self.page);
        self.terms_in_page += 1;
        self.terms += 1;
    }

    fn close_page(&mut self) {
        if self.terms_in_page > 0 {
            let record = counted(self.terms_in_page, &self.page);
            self.records
                .push((RecordKey::Page(self.id, self.pages), record));
            self.page.clear();
            self.terms_in_page = 0;
            self.pages += 1;
        }
    }

    /// Gives the number of pages.
    pub fn finish(mut self) -> u32 {
        self.close_page();
        if self.pages > 1 {
            let record = counted(self.pages, &self.fence);
            self.records.push((RecordKey::Fence(self.id), record));
        }
        self.pages
    }
}

fn counted(count: u32, entries: &[u8]) -> Vec<u8> {
    let mut record = Vec::with_capacity(entries.len() + 5);
    varint::put(&mut record, count);
    record.extend_from_slice(entries);
    record
}

#[derive(Default)]
pub struct Page {
    pub terms: Terms,
    lists: Vec<u32>,
    list_ends: Vec<u32>,
}

impl Page {
    fn decode(input: &mut Decoder<'_>, bound: u32) -> Result<Self, ReadError> {
        let mut page = Self::default();
        for _ in 0..input.count()? {
            page.terms.push(input.bytes()?);
            term_list::decode(input, bound, &mut page.lists)?;
            page.list_ends.push(page.lists.len() as u32);
        }
        Ok(page)
    }

    pub fn list(&self, index: usize) -> &[u32] {
        let start = index
            .checked_sub(1)
            .map_or(0, |before| self.list_ends[before]);
        &self.lists[start as usize..self.list_ends[index] as usize]
    }
}

impl MemorySize for Page {
    fn bytes_in_memory(&self) -> usize {
        self.terms.bytes_in_memory() + 4 * (self.lists.len() + self.list_ends.len())
    }
}

#[derive(Default)]
struct Fence {
    terms: Terms,
    ordinals: Vec<u32>,
}

impl Fence {
    fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let mut fence = Self::default();
        for _ in 0..input.count()? {
            fence.terms.push(input.bytes()?);
            fence.ordinals.push(input.u32()?);
        }
        Ok(fence)
    }
}

impl MemorySize for Fence {
    fn bytes_in_memory(&self) -> usize {
        self.terms.bytes_in_memory() + 4 * self.ordinals.len()
    }
}

/// One term's list, in the page that holds it.
pub struct TermEntry {
    page: Arc<Page>,
    index: usize,
}

impl TermEntry {
    pub fn term(&self) -> &[u8] {
        self.page.terms.get(self.index)
    }

    pub fn list(&self) -> &[u32] {
        self.page.list(self.index)
    }
}

pub struct Dictionary<'segment> {
    records: &'segment RecordReader,
    id: DictionaryId,
    pages: u32,
    /// Every number in its lists is below this.
    bound: u32,
    fence: Option<Arc<Fence>>,
}

impl<'segment> Dictionary<'segment> {
    pub(crate) fn open(
        records: &'segment RecordReader,
        id: DictionaryId,
        pages: u32,
        bound: u32,
    ) -> Result<Self, ReadError> {
        let fence = (pages > 1).then(|| records.cached(RecordKey::Fence(id), Fence::decode));
        Ok(Self {
            records,
            id,
            pages,
            bound,
            fence: fence.transpose()?,
        })
    }

    fn page(&self, number: usize) -> Result<Arc<Page>, ReadError> {
        let key = RecordKey::Page(self.id, number as u32);
        self.records
            .cached(key, |input| Page::decode(input, self.bound))
    }

    /// Every page in order, bypassing the cache.
    pub fn pages(&self) -> impl Iterator<Item = Result<Page, ReadError>> + '_ {
        (0..self.pages).map(|number| {
            let key = RecordKey::Page(self.id, number);
            self.records
                .decoded(key, |input| Page::decode(input, self.bound))
        })
    }

    /// The page where a term would stand, its index there, and the page's first ordinal.
    fn seek(&self, term: &[u8]) -> Result<(Arc<Page>, usize, u32), ReadError> {
        let (number, first) = self.fence.as_ref().map_or((0, 0), |fence| {
            let after = fence.terms.partition_point(|first| first <= term);
            let number = after.saturating_sub(1);
            (number, fence.ordinals.get(number).copied().unwrap_or(0))
        });
        let page = self.page(number)?;
        let index = page.terms.partition_point(|other| other < term);
        Ok((page, index, first))
    }

    pub fn find(&self, term: &[u8]) -> Result<Option<TermEntry>, ReadError> {
        if self.pages == 0 {
            return Ok(None);
        }
        let (page, index, _) = self.seek(term)?;
        let is_there = index < page.terms.len() && page.terms.get(index) == term;
        Ok(is_there.then_some(TermEntry { page, index }))
    }

    /// How many terms sort before this one.
    pub fn rank(&self, term: &[u8]) -> Result<u32, ReadError> {
        if self.pages == 0 {
            return Ok(0);
        }
        let (_, index, first) = self.seek(term)?;
        Ok(first.saturating_add(index as u32))
    }

    /// The ordinals of the terms that start with a prefix, which is part of valid UTF-8.
    pub fn with_prefix(&self, prefix: &[u8]) -> Result<Range<u32>, ReadError> {
        Ok(self.rank(prefix)?..self.rank(&[prefix, &[0xFF, 0xFF]].concat())?)
    }

    pub fn entry(&self, ordinal: u32) -> Result<TermEntry, ReadError> {
        let (number, first) = self.fence.as_ref().map_or((0, 0), |fence| {
            let after = fence.ordinals.partition_point(|&first| first <= ordinal);
            let number = after.saturating_sub(1);
            (number, fence.ordinals.get(number).copied().unwrap_or(0))
        });
        let page = self.page(number)?;
        let index = ordinal.wrapping_sub(first) as usize;
        if index >= page.terms.len() {
            return Err(ReadError::damaged("a dictionary lacks a term"));
        }
        Ok(TermEntry { page, index })
    }
}
