//! A shard's next snapshot, while it is being decided, and the commit that makes it durable.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::snapshot::{LiveSegment, Snapshot, StoredSegment};
use crate::store::{Notes, SegmentChange, SegmentId, Store};

struct Changed {
    /// Its dead documents lack `killed` until the commit.
    live: LiveSegment,
    killed: RoaringBitmap,
    is_retired: bool,
}

impl Changed {
    fn of(live: LiveSegment) -> Self {
        Self {
            live,
            killed: RoaringBitmap::new(),
            is_retired: false,
        }
    }

    fn stays(&self) -> bool {
        !self.is_retired && self.live.live_documents() > 0
    }
}

pub struct Edit<'current> {
    pub current: &'current Snapshot,
    /// Written in the same commit.
    pub notes: Notes,
    changed: BTreeMap<SegmentId, Changed>,
}

impl<'current> Edit<'current> {
    pub fn of(current: &'current Snapshot) -> Self {
        Self {
            current,
            notes: Notes::new(),
            changed: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, stored: Arc<StoredSegment>, dead: RoaringBitmap) {
        let (id, dead) = (stored.id, Arc::new(dead));
        let live = LiveSegment { stored, dead };
        self.changed.insert(id, Changed::of(live));
    }

    fn change(&mut self, live: &LiveSegment) -> &mut Changed {
        let entry = self.changed.entry(live.stored.id);
        entry.or_insert_with(|| Changed::of(live.clone()))
    }

    /// Marks documents dead, and says whether any was alive.
    pub fn kill(&mut self, live: &LiveSegment, documents: impl IntoIterator<Item = u32>) -> bool {
        let is_alive = |document: &u32| !live.dead.contains(*document);
        let mut alive = documents.into_iter().filter(is_alive).peekable();
        if alive.peek().is_none() {
            return false;
        }
        let changed = self.change(live);
        let before = changed.killed.len();
        changed.killed.extend(alive);
        changed.killed.len() > before && !changed.is_retired
    }

    /// Takes a whole segment out of the shard.
    pub fn retire(&mut self, live: &LiveSegment) {
        self.change(live).is_retired = true;
    }

    /// Gives the next snapshot, unless there was nothing to commit. A segment with no live document
    /// is not in it.
    pub fn commit(mut self, store: &Store) -> Result<Option<Snapshot>> {
        if self.changed.is_empty() && self.notes.is_empty() {
            return Ok(None);
        }
        for Changed { live, killed, .. } in self.changed.values_mut() {
            if !killed.is_empty() {
                killed.optimize();
                *Arc::make_mut(&mut live.dead) |= &*killed;
            }
            // A commit that reports a failure may have reached the disk all the same.
            live.stored.may_be_live.store(true, Ordering::Relaxed);
        }
        let changes = self.changed.iter().map(|(&id, changed)| {
            let (dead, killed) = (&*changed.live.dead, &changed.killed);
            let change = match self.current.position_of(id) {
                _ if !changed.stays() => SegmentChange::Remove { dead },
                Some(_) => SegmentChange::Kill { dead, killed },
                None => SegmentChange::Add { dead },
            };
            (id, change)
        });
        store.commit(changes, self.notes)?;
        let is_unchanged = |live: &&LiveSegment| !self.changed.contains_key(&live.stored.id);
        let unchanged = self.current.segments.iter().filter(is_unchanged);
        let mut segments: Vec<LiveSegment> = unchanged.cloned().collect();
        for changed in self.changed.into_values() {
            let (stays, live) = (changed.stays(), changed.live);
            live.stored.may_be_live.store(stays, Ordering::Relaxed);
            segments.extend(stays.then_some(live));
        }
        segments.sort_by_key(|live| live.stored.id);
        Ok(Some(Snapshot { segments }))
    }
}
