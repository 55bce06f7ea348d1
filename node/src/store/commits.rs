//! What a commit decides: which segments are live, their dead documents, and the notes.
//!
//! A segment's dead documents are the union of its `02` entries. In a store of version 2, a deletion
//! writes only the chunks of 65,536 documents that it changes.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;
use rocksdb::WriteBatch;
use tamarack_document::ReadError;

use super::keys::{self, LIVE};
use super::{Format, SegmentId, Store};
use crate::error::Result;

const CHUNK_BITS: u32 = 16;

/// Keys, each with its new value or with none to remove it.
pub type Notes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// What a commit does to one segment. `dead` has all of its dead documents so far.
pub enum SegmentChange<'dead> {
    Add {
        dead: &'dead RoaringBitmap,
    },
    /// `killed` are those of `dead` that are new.
    Kill {
        dead: &'dead RoaringBitmap,
        killed: &'dead RoaringBitmap,
    },
    Remove {
        dead: &'dead RoaringBitmap,
    },
}

pub(super) fn batch_of(notes: Notes) -> WriteBatch {
    let mut batch = WriteBatch::default();
    for (key, value) in notes {
        match value {
            Some(value) => batch.put(keys::note(&key), value),
            None => batch.delete(keys::note(&key)),
        }
    }
    batch
}

/// Those that have any of the documents.
fn chunks_of(documents: &RoaringBitmap) -> impl Iterator<Item = u16> {
    let chunk_of = |document: u32| (document >> CHUNK_BITS) as u16;
    std::iter::successors(documents.min().map(chunk_of), move |chunk| {
        let start = u32::from(chunk.checked_add(1)?) << CHUNK_BITS;
        documents.range(start..).next().map(chunk_of)
    })
}

fn within_chunk(documents: &RoaringBitmap, chunk: u16) -> RoaringBitmap {
    let (first, mut within) = (u32::from(chunk) << CHUNK_BITS, RoaringBitmap::new());
    within.insert_range(first..=first + u32::from(u16::MAX));
    within & documents
}

fn encode(mut documents: RoaringBitmap) -> Result<Vec<u8>> {
    documents.optimize();
    let mut bytes = Vec::with_capacity(documents.serialized_size());
    documents.serialize_into(&mut bytes)?;
    Ok(bytes)
}

impl Store {
    /// The shard's segments by ascending id, each with its dead documents.
    pub fn live_segments(&self) -> Result<Vec<(SegmentId, RoaringBitmap)>> {
        let malformed = || ReadError::damaged("a list of dead documents is malformed");
        let mut segments: Vec<(SegmentId, RoaringBitmap)> = Vec::new();
        let database = self.handle.for_reading()?;
        let mut entries = keys::cursor(&database, LIVE);
        entries.seek([LIVE]);
        while let Some((key, value)) = entries.item() {
            let dead = RoaringBitmap::deserialize_from(value).map_err(|_| malformed())?;
            match (keys::split(LIVE, key), segments.last_mut()) {
                (Some((segment, [])), _) => segments.push((segment, dead)),
                (Some((segment, _)), Some((last, all))) if segment == *last => *all |= &dead,
                _ => return Err(malformed().into()),
            }
            entries.next();
        }
        entries.status()?;
        Ok(segments)
    }

    /// All or nothing, and synced.
    pub fn commit<'dead>(
        &self,
        changes: impl Iterator<Item = (SegmentId, SegmentChange<'dead>)>,
        notes: Notes,
    ) -> Result<()> {
        let (mut batch, has_chunks) = (batch_of(notes), self.format() == Format::Two);
        for (segment, change) in changes {
            match change {
                SegmentChange::Kill { dead, killed } if has_chunks => {
                    for chunk in chunks_of(killed) {
                        let bytes = encode(within_chunk(dead, chunk))?;
                        batch.put(keys::dead_chunk(segment, chunk), bytes);
                    }
                }
                SegmentChange::Add { dead } | SegmentChange::Kill { dead, .. } => {
                    batch.put(keys::prefix(LIVE, segment), encode(dead.clone())?);
                }
                SegmentChange::Remove { dead } => {
                    batch.delete(keys::prefix(LIVE, segment));
                    for chunk in chunks_of(dead).filter(|_| has_chunks) {
                        batch.delete(keys::dead_chunk(segment, chunk));
                    }
                }
            }
        }
        self.handle.write_synced(batch)
    }

    pub fn note(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        // The pieces of a large document would push everything else out.
        let mut options = rocksdb::ReadOptions::default();
        options.fill_cache(false);
        Ok((self.handle.for_reading()?).get_opt(keys::note(key), &options)?)
    }
}
