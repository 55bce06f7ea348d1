//! A shard's contents at one moment: its segments, each with its dead documents.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use tamarack_index::{BuildSettings, IndexRules, Segment};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Result;
use crate::lifetimes::{Births, RecentDeaths};
use crate::store::{SegmentId, Store};

/// A segment whose records stay for as long as it is live, any snapshot has it, or it is the base of
/// one that stays.
pub struct StoredSegment {
    pub id: SegmentId,
    pub index: Segment,
    /// The segment whose records it inherits, if it is spliced.
    pub base: Option<Arc<StoredSegment>>,
    pub store: Arc<Store>,
    pub settings: BuildSettings,
    /// Held while one of its fields is built.
    pub building_fields: Mutex<()>,
    /// The dead documents that were measured last, and what they take in memory.
    pub dead_bytes: Mutex<(Arc<RoaringBitmap>, u64)>,
    /// The most that the values of one field may take.
    pub field_bytes: u64,
    /// Unless it is set, the records are removed with the last reference.
    pub may_be_live: AtomicBool,
    /// They also stay if this is set: a segment that may be live has inherited them, and is closed.
    pub is_inherited: AtomicBool,
    /// The latest epoch of declarations for which it is known to have all that they ask for.
    pub ready_for: AtomicU64,
    /// The documents on which building one of its fields has failed.
    pub fields_failed_in: Mutex<Vec<u32>>,
}

impl StoredSegment {
    /// Whether its documents must be indexed again for it to be merged.
    pub fn is_outdated(&self, rules: &IndexRules) -> bool {
        self.index.is_old() || !self.index.words_are_current() || !self.index.was_built_with(rules)
    }

    /// Whether indexing its documents again would give other indexes.
    pub fn can_be_improved(&self, rules: &IndexRules) -> bool {
        let is_current = self.index.words_are_current() && self.index.was_built_with(rules);
        !is_current || (self.index.is_old() && self.store.may_raise_format())
    }

    pub fn is_ready_for(&self, epoch: u64) -> bool {
        self.ready_for.load(Ordering::Relaxed) >= epoch
    }
}

impl Drop for StoredSegment {
    fn drop(&mut self) {
        if !*self.may_be_live.get_mut() && !*self.is_inherited.get_mut() {
            // What a failure leaves behind is removed at the next start.
            let _ = self.store.remove_records(self.id);
        } else if let Some(base) = &self.base {
            base.is_inherited.store(true, Ordering::Relaxed);
        }
    }
}

/// A segment as one snapshot has it.
#[derive(Clone)]
pub struct LiveSegment {
    pub stored: Arc<StoredSegment>,
    pub dead: Arc<RoaringBitmap>,
    pub births: Arc<Births>,
    /// The latest version that has ended one of its documents, or 0.
    pub latest_death: u64,
    pub recent_deaths: Arc<RecentDeaths>,
}

impl LiveSegment {
    /// With all of its documents alive, as they have always been.
    pub fn of(stored: Arc<StoredSegment>) -> Self {
        Self {
            stored,
            dead: Arc::default(),
            births: Arc::default(),
            latest_death: 0,
            recent_deaths: Arc::default(),
        }
    }

    pub fn has_past(&self) -> bool {
        self.latest_death > 0
    }

    pub fn has_staged(&self) -> bool {
        !self.births.staged.is_empty()
    }

    pub fn live_documents(&self) -> u64 {
        u64::from(self.stored.index.document_count()) - self.dead.len()
    }

    /// What its documents take in memory, less those that were dead when that was measured last.
    pub fn live_bytes(&self) -> u64 {
        (self.stored.index.bytes()).saturating_sub(self.stored.dead_bytes.lock().1)
    }

    /// Whether the segment lacks a field that it could have after a merge.
    pub fn is_held_back_by_a_dead_document(&self) -> bool {
        let failed_in = self.stored.fields_failed_in.lock();
        failed_in.iter().any(|&number| self.dead.contains(number))
    }
}

/// A shard's contents at one moment.
#[derive(Default)]
pub struct Snapshot {
    /// By ascending id.
    pub segments: Vec<LiveSegment>,
}

impl Snapshot {
    pub fn of_live(all: &[LiveSegment]) -> Snapshot {
        let live = all.iter().filter(|it| it.live_documents() > 0);
        Snapshot {
            segments: live.cloned().collect(),
        }
    }

    /// A hash of the live documents' places in document order. Where there are no versions, a place
    /// is given only once, so this tells whether anything has changed.
    pub fn fingerprint(&self) -> Result<u64> {
        let mut sum = 0u64;
        for live in &self.segments {
            let segment = &live.stored.index;
            let mut documents = segment.with_cache(None).documents();
            for document in (0..segment.document_count()).filter(|it| !live.dead.contains(*it)) {
                let order = documents.get(document)?.order;
                sum = sum.wrapping_add(xxh3_64_with_seed(
                    &order.record.to_le_bytes(),
                    order.sequence_number,
                ));
            }
        }
        Ok(sum)
    }

    /// No document has a sequence number from here on.
    pub fn sequence_end(&self) -> Result<u64> {
        let mut end = 0;
        for live in &self.segments {
            end = end.max(live.stored.index.last_order()?.sequence_number + 1);
        }
        Ok(end)
    }

    /// Reads the sizes of the documents that have died since the last call.
    pub fn measure_dead_bytes(&self) -> Result<()> {
        // Staged documents count as dead, and may yet come to life.
        for LiveSegment { stored, dead, .. } in self.segments.iter().filter(|it| !it.has_staged()) {
            let (measured, bytes) = stored.dead_bytes.lock().clone();
            if dead.len() > measured.len() {
                let more = stored.index.bytes_of(&(&**dead - &*measured))?;
                *stored.dead_bytes.lock() = (Arc::clone(dead), bytes + more);
            }
        }
        Ok(())
    }

    /// The live document with a URI.
    pub fn find(&self, uri: &str) -> Result<Option<(&LiveSegment, u32)>> {
        for live in &self.segments {
            let mut documents = live.stored.index.find_uri(uri)?.into_iter();
            if let Some(document) = documents.find(|&it| !live.dead.contains(it)) {
                return Ok(Some((live, document)));
            }
        }
        Ok(None)
    }

    pub fn has_no_dead_in(&self, id: SegmentId) -> bool {
        (self.position_of(id)).is_some_and(|position| self.segments[position].dead.is_empty())
    }

    pub fn documents(&self) -> u64 {
        self.segments.iter().map(LiveSegment::live_documents).sum()
    }

    pub fn position_of(&self, id: SegmentId) -> Option<usize> {
        self.segments
            .binary_search_by_key(&id, |live| live.stored.id)
            .ok()
    }
}
