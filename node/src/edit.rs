//! A shard's next contents, while they are being decided, and the commit that makes them durable.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use prost::Message;
use roaring::RoaringBitmap;

use crate::contents::{
    Contents, FLOOR_NOTE, LEDGER_NOTE, OpenTransaction, TransactionRecord, transaction_key,
};
use crate::error::Result;
use crate::lifetimes::{self, Births, Death};
use crate::snapshot::{LiveSegment, Snapshot};
use crate::store::{Notes, SegmentChange, SegmentId, Store};

/// What has become of one segment.
#[derive(Default)]
struct Changed {
    /// The documents that have died or come to life.
    flipped: RoaringBitmap,
    deaths: Vec<Death>,
    has_new_births: bool,
    is_retired: bool,
}

pub struct Edit<'shard> {
    pub store: &'shard Store,
    /// Of the shard's declarations, before the edit.
    pub epoch: u64,
    before: &'shard Contents,
    /// With the changes so far, except in its `current`.
    pub next: Contents,
    /// Written in the same commit.
    pub notes: Notes,
    changed: BTreeMap<SegmentId, Changed>,
}

impl<'shard> Edit<'shard> {
    pub fn of(store: &'shard Store, epoch: u64, before: &'shard Contents) -> Self {
        Self {
            epoch,
            store,
            before,
            next: before.clone(),
            notes: Notes::new(),
            changed: BTreeMap::new(),
        }
    }

    /// As it is with the changes so far.
    pub fn note(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        match self.notes.get(key) {
            Some(changed) => Ok(changed.clone()),
            None => self.store.note(key),
        }
    }

    pub fn add(&mut self, live: LiveSegment, deaths: Vec<Death>) {
        let (id, segments) = (live.stored.id, &mut self.next.segments);
        let has_new_births = *live.births != Births::default();
        segments.insert(segments.partition_point(|it| it.stored.id < id), live);
        self.changed.entry(id).or_default().has_new_births = has_new_births;
        self.record_deaths(id, deaths);
    }

    fn change(&mut self, id: SegmentId) -> (&mut LiveSegment, &mut Changed) {
        let position = self
            .next
            .position_of(id)
            .expect("the shard has the segment");
        (
            &mut self.next.segments[position],
            self.changed.entry(id).or_default(),
        )
    }

    pub fn births_mut(&mut self, id: SegmentId) -> &mut Births {
        let (live, changed) = self.change(id);
        changed.has_new_births = true;
        Arc::make_mut(&mut live.births)
    }

    /// Without a version, the documents count as having always been there.
    pub fn bring_to_life(&mut self, id: SegmentId, mut born: RoaringBitmap, version: Option<u64>) {
        let (live, changed) = self.change(id);
        *Arc::make_mut(&mut live.dead) -= &born;
        changed.flipped |= &born;
        if let Some(version) = version {
            born.optimize();
            self.births_mut(id).committed.insert(version, born);
        }
    }

    /// The past has only those for which [`Self::record_deaths`] is called too.
    pub fn kill(&mut self, id: SegmentId, documents: &RoaringBitmap) {
        let (live, changed) = self.change(id);
        *Arc::make_mut(&mut live.dead) |= documents;
        changed.flipped |= documents;
    }

    pub fn record_deaths(&mut self, id: SegmentId, deaths: impl IntoIterator<Item = Death>) {
        let (live, changed) = self.change(id);
        for death in deaths {
            live.latest_death = live.latest_death.max(death.version);
            changed.deaths.push(death);
        }
    }

    /// Takes a whole segment out of the shard.
    pub fn retire(&mut self, id: SegmentId) {
        self.change(id).1.is_retired = true;
    }

    pub fn keep_transaction(&mut self, record: TransactionRecord) {
        let note = record.encode_to_vec();
        let open = OpenTransaction::new(record);
        self.notes.insert(transaction_key(open.id()), Some(note));
        self.next.transactions.insert(open.id(), Arc::new(open));
    }

    /// What it has staged stays dead, unless it has been brought to life.
    pub fn end_transaction(&mut self, id: u64) {
        let has_staged = |live: &&LiveSegment| live.births.staged.contains_key(&id);
        let segments = self.next.segments.iter().filter(has_staged);
        for segment in Vec::from_iter(segments.map(|live| live.stored.id)) {
            self.births_mut(segment).staged.remove(&id);
        }
        if self.next.transactions.remove(&id).is_some() {
            self.notes.insert(transaction_key(id), None);
        }
    }

    /// Gives the next contents, unless there was nothing to commit. They lack the segments that
    /// have no document left which is alive, staged or part of the past.
    pub fn commit(self) -> Result<Option<Contents>> {
        let Edit {
            store,
            before,
            mut next,
            mut notes,
            mut changed,
            ..
        } = self;
        if next.ledger != before.ledger {
            notes.insert(LEDGER_NOTE.to_vec(), Some(next.ledger.encode_to_vec()));
        }
        if next.floor != before.floor {
            notes.insert(FLOOR_NOTE.to_vec(), Some(next.floor.to_be_bytes().to_vec()));
        }
        if changed.is_empty() && notes.is_empty() {
            return Ok(None);
        }
        for live in &mut next.segments {
            let Some(changed) = changed.get_mut(&live.stored.id) else {
                continue;
            };
            changed.is_retired |=
                live.live_documents() == 0 && !live.has_past() && !live.has_staged();
            if changed.is_retired {
                changed.flipped |= &*live.dead;
            } else if changed.flipped.len() > 64 {
                Arc::make_mut(&mut live.dead).optimize();
            }
            if !changed.deaths.is_empty() {
                live.recent_deaths = Arc::new(live.recent_deaths.with(&changed.deaths));
            }
            // A commit that reports a failure may have reached the disk all the same.
            live.stored.may_be_live.store(true, Ordering::Relaxed);
        }
        let mut changes = Vec::new();
        for (&id, changed) in &mut changed {
            let Some(live) = next.position_of(id).map(|at| &next.segments[at]) else {
                continue;
            };
            let (dead, flipped) = (&*live.dead, &changed.flipped);
            if changed.is_retired {
                changes.push((id, SegmentChange::Remove { dead: flipped }));
                continue;
            }
            changes.push(match before.position_of(id) {
                Some(_) => (id, SegmentChange::Update { dead, flipped }),
                None => (id, SegmentChange::Add { dead }),
            });
            if changed.has_new_births {
                changes.push((id, SegmentChange::Births(live.births.encode())));
            }
            if !changed.deaths.is_empty() {
                let (latest, packs) = (
                    live.latest_death,
                    lifetimes::pack(std::mem::take(&mut changed.deaths)),
                );
                changes.push((id, SegmentChange::Deaths { latest, packs }));
            }
        }
        store.commit(changes.into_iter(), notes)?;
        next.segments.retain(|live| {
            let stays = changed.get(&live.stored.id).is_none_or(|it| !it.is_retired);
            live.stored.may_be_live.store(stays, Ordering::Relaxed);
            stays
        });
        if !changed.is_empty() {
            next.current = Arc::new(Snapshot::of_live(&next.segments));
        }
        Ok(Some(next))
    }
}
