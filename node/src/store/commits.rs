//! What a commit decides: which segments are live, their dead documents, births and deaths, and
//! the notes.
//!
//! A segment's dead documents are the union of its `02` entries. In a store of version 2, a deletion
//! writes only the chunks of 65,536 documents that it changes.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;
use rocksdb::WriteBatch;
use tamarack_document::ReadError;

use super::keys::{self, BIRTHS, LATEST_DEATH, LIVE};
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
    /// `flipped` have died or come to life.
    Update {
        dead: &'dead RoaringBitmap,
        flipped: &'dead RoaringBitmap,
    },
    Births(Vec<u8>),
    /// Each pack with its latest version.
    Deaths {
        latest: u64,
        packs: Vec<(u64, Vec<u8>)>,
    },
    Remove {
        dead: &'dead RoaringBitmap,
    },
}

/// What the store has on a segment of the shard, beside its records.
#[derive(Default)]
pub struct SegmentEntry {
    pub id: SegmentId,
    pub dead: RoaringBitmap,
    pub births: Option<Vec<u8>>,
    pub latest_death: u64,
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

/// Writes those chunks of the dead documents that have any of `changed`.
fn put_chunks(
    batch: &mut WriteBatch,
    segment: SegmentId,
    dead: &RoaringBitmap,
    changed: &RoaringBitmap,
) -> Result<()> {
    for chunk in chunks_of(changed) {
        let (key, within) = (keys::dead_chunk(segment, chunk), within_chunk(dead, chunk));
        match within.is_empty() {
            true => batch.delete(key),
            false => batch.put(key, encode(within)?),
        }
    }
    Ok(())
}

impl Store {
    /// By ascending id.
    pub fn live_segments(&self) -> Result<Vec<SegmentEntry>> {
        let malformed = || ReadError::damaged("a list of dead documents is malformed");
        let mut segments: Vec<SegmentEntry> = Vec::new();
        let database = self.handle.for_reading()?;
        let mut entries = keys::cursor(&database, LIVE);
        entries.seek([LIVE]);
        while let Some((key, value)) = entries.item() {
            let (id, kind) = keys::split(LIVE, key).ok_or_else(malformed)?;
            if kind.is_empty() {
                segments.push(SegmentEntry {
                    id,
                    ..SegmentEntry::default()
                });
            }
            let entry = segments
                .last_mut()
                .filter(|it| it.id == id)
                .ok_or_else(malformed)?;
            match kind {
                BIRTHS => entry.births = Some(value.to_vec()),
                LATEST_DEATH => {
                    entry.latest_death =
                        u64::from_be_bytes(value.try_into().map_err(|_| malformed())?);
                }
                _ => {
                    entry.dead |= RoaringBitmap::deserialize_from(value).map_err(|_| malformed())?
                }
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
                SegmentChange::Add { dead } if has_chunks => {
                    // Some may yet come to life, and only chunks are written again.
                    batch.put(keys::prefix(LIVE, segment), encode(RoaringBitmap::new())?);
                    put_chunks(&mut batch, segment, dead, dead)?;
                }
                SegmentChange::Update { dead, flipped } if has_chunks => {
                    put_chunks(&mut batch, segment, dead, flipped)?;
                }
                SegmentChange::Add { dead } | SegmentChange::Update { dead, .. } => {
                    batch.put(keys::prefix(LIVE, segment), encode(dead.clone())?);
                }
                SegmentChange::Births(bytes) => batch.put(keys::lifetimes(segment, BIRTHS), bytes),
                SegmentChange::Deaths { latest, packs } => {
                    batch.put(keys::lifetimes(segment, LATEST_DEATH), latest.to_be_bytes());
                    for (version, pack) in packs {
                        batch.put(keys::deaths(segment, version), pack);
                    }
                }
                SegmentChange::Remove { dead } => {
                    batch.delete(keys::prefix(LIVE, segment));
                    for kind in [BIRTHS, LATEST_DEATH] {
                        batch.delete(keys::lifetimes(segment, kind));
                    }
                    for chunk in chunks_of(dead).filter(|_| has_chunks) {
                        batch.delete(keys::dead_chunk(segment, chunk));
                    }
                }
            }
        }
        self.handle.write_synced(batch)
    }

    /// The entries from one key up to another.
    fn entries(&self, start: &[u8], end: &[u8]) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let (database, mut found) = (self.handle.for_reading()?, Vec::new());
        let mut bounds = rocksdb::ReadOptions::default();
        bounds.set_iterate_upper_bound(end);
        let mut entries = database.raw_iterator_opt(bounds);
        entries.seek(start);
        while let Some((key, value)) = entries.item() {
            found.push((key.to_vec(), value.to_vec()));
            entries.next();
        }
        entries.status()?;
        Ok(found)
    }

    /// Those that have a death after a version.
    pub fn packs_of_deaths(&self, segment: SegmentId, since: u64) -> Result<Vec<Vec<u8>>> {
        let [start, end] = [since.saturating_add(1), u64::MAX].map(|it| keys::deaths(segment, it));
        Ok((self.entries(&start, &end)?.into_iter())
            .map(|(_, pack)| pack)
            .collect())
    }

    /// With their keys. The prefix must not end with the greatest byte.
    pub fn notes_with_prefix(&self, prefix: &[u8]) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let (start, mut end) = (keys::note(prefix), keys::note(prefix));
        end.last_mut().into_iter().for_each(|last| *last += 1);
        let mut notes = self.entries(&start, &end)?;
        notes.iter_mut().for_each(|(key, _)| drop(key.drain(..1)));
        Ok(notes)
    }

    pub fn note(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        // The pieces of a large document would push everything else out.
        let mut options = rocksdb::ReadOptions::default();
        options.fill_cache(false);
        Ok((self.handle.for_reading()?).get_opt(keys::note(key), &options)?)
    }
}
