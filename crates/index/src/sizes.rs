//! How many bytes a segment's indexes take, before RocksDB compresses them.

use tamarack_document::ReadError;

use crate::record_key::{DictionaryId, RecordKey};
use crate::segment::Segment;
use crate::summary::PathId;
use crate::words::SPELLING;

impl Segment {
    fn bytes_of(&self, keys: impl Iterator<Item = RecordKey>) -> Result<u64, ReadError> {
        keys.map(|key| Ok(self.records.storage.get(key)?.len() as u64))
            .sum()
    }

    fn dictionary_bytes(&self, id: DictionaryId, pages: u32) -> Result<u64, ReadError> {
        let fence = (pages > 1).then_some(RecordKey::Fence(id));
        self.bytes_of(
            (0..pages)
                .map(|page| RecordKey::Page(id, page))
                .chain(fence),
        )
    }

    /// The sizes of a path's list of nodes, and of its values with their ranges.
    pub fn path_bytes(&self, path: PathId) -> Result<(u64, u64), ReadError> {
        let values = self.summary().path(path).values;
        let ranges = self.bytes_of(
            values
                .has_ranges
                .then_some(RecordKey::Ranges(path))
                .into_iter(),
        )?;
        let dictionary = self.dictionary_bytes(DictionaryId::Values(path), values.pages)?;
        Ok((
            self.bytes_of([RecordKey::Nodes(path)].into_iter())?,
            dictionary + ranges,
        ))
    }

    /// Visits each word with the number of text nodes that have it, and gives the word index's
    /// size.
    pub fn each_word(&self, mut visit: impl FnMut(&[u8], usize)) -> Result<u64, ReadError> {
        for page in self.words()?.pages() {
            let page = page?;
            let words =
                (0..page.terms.len()).filter(|&index| page.terms.get(index) < &[SPELLING][..]);
            words.for_each(|index| visit(page.terms.get(index), page.list(index).len()));
        }
        let counts = self.bytes_of([RecordKey::WordCounts].into_iter())?;
        Ok(counts + self.dictionary_bytes(DictionaryId::Words, self.header.word_pages)?)
    }
}
