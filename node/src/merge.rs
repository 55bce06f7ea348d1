//! Merging segments in the background, so that a shard of many small writes is as quick to query as
//! one loaded in bulk, and dead documents give their space back.
//!
//! Small segments are merged as soon as there are enough of about one size. Segments that are
//! merely wasteful wait for a periodic sweep, since a load that replaces documents will often go on
//! to kill the rest. The same thread updates segments to what has been declared, and at
//! each sweep it tries again on the shards that have a fault.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use metrics::counter;
use roaring::RoaringBitmap;
use tamarack_index::SegmentBuilder;

use crate::declared::Declared;
use crate::error::Result;
use crate::indexing::Indexing;
use crate::shard::Shard;
use crate::snapshot::{LiveSegment, Snapshot};
use crate::store::Notes;
use crate::task::catching_panic;

/// A segment of this size is large enough. A merge takes less than `FAN_IN` times as much.
const FULL_BYTES: u64 = 12 << 20;
/// A merge needs at most about this many times its segments' decoded size in memory.
const MEMORY_FACTOR: u64 = 8;
const FAN_IN: usize = 8;
/// Below this, a segment's fixed costs outweigh its contents, and all count as one size.
const TINY_BYTES: u64 = 16 << 10;
/// With this many small segments, a write merges before it returns.
const BACKLOG: usize = 16 * FAN_IN;
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

fn live_bytes(live: &LiveSegment) -> u64 {
    let segment = &live.stored.index;
    segment.bytes() / u64::from(segment.document_count()) * live.live_documents()
}

/// With little memory, segments count as large enough sooner, so that every merge fits.
fn small_segments<'snapshot>(
    snapshot: &'snapshot Snapshot,
    indexing: &Indexing,
) -> impl Iterator<Item = &'snapshot LiveSegment> + use<'snapshot> {
    let full = FULL_BYTES.min(indexing.memory_bytes / MEMORY_FACTOR / FAN_IN as u64);
    (snapshot.segments.iter()).filter(move |live| live_bytes(live) < full)
}

fn choose(snapshot: &Snapshot, indexing: &Indexing, is_sweep: bool) -> Option<Vec<LiveSegment>> {
    let mut sizes: BTreeMap<u32, Vec<LiveSegment>> = BTreeMap::new();
    for live in small_segments(snapshot, indexing) {
        let size = (live_bytes(live) / TINY_BYTES).checked_ilog(FAN_IN as u64);
        sizes
            .entry(size.map_or(0, |size| size + 1))
            .or_default()
            .push(live.clone());
    }
    if let Some((size, mut alike)) = sizes.into_iter().find(|(_, alike)| alike.len() >= FAN_IN) {
        alike.truncate(if size == 0 { BACKLOG } else { FAN_IN });
        return Some(alike);
    }
    let is_wasteful = |live: &&LiveSegment| {
        live.dead.len() * 2 > live.live_documents()
            || !live.stored.index.words_are_current()
            || live.is_held_back_by_a_dead_document()
    };
    let wasteful = snapshot.segments.iter().find(is_wasteful);
    wasteful.filter(|_| is_sweep).map(|live| vec![live.clone()])
}

fn merge(shard: &Shard, inputs: &[LiveSegment], indexing: &Indexing) -> Result<()> {
    indexing.disk.admit_merge(0)?;
    let _memory =
        indexing.reserve_memory(MEMORY_FACTOR * inputs.iter().map(live_bytes).sum::<u64>());
    let sources: Vec<_> = inputs
        .iter()
        .map(|input| (&*input.stored.index, &*input.dead))
        .collect();
    let (builder, origins) = SegmentBuilder::of_merge(&sources)?;
    let admit = |bytes| indexing.disk.admit_merge(bytes);
    let staged = shard.stage(builder, indexing.settings, admit)?;
    shard.edit(|edit| {
        // Writes went on meanwhile, and may have killed documents or whole segments.
        let current = edit.current;
        let now: Vec<Option<&LiveSegment>> = inputs
            .iter()
            .map(|input| {
                current
                    .position_of(input.stored.id)
                    .map(|at| &current.segments[at])
            })
            .collect();
        let has_died =
            |(input, old): (usize, u32)| now[input].is_none_or(|now| now.dead.contains(old));
        let died = (0..).zip(origins).filter(|(_, origin)| has_died(*origin));
        let dead: RoaringBitmap = died.map(|(new, _)| new).collect();
        if let Some(segment) = staged {
            edit.add(segment, dead);
        }
        for live in now.into_iter().flatten() {
            edit.retire(live);
        }
        Ok(())
    })
}

/// Takes one segment a step towards what has been declared, and says whether there was any to.
fn update_one_segment(shard: &Shard, indexing: &Indexing) -> Result<bool> {
    let (declared, snapshot) = (Declared::of(&shard.store)?, shard.snapshot());
    let Some(live) = snapshot
        .segments
        .iter()
        .find(|live| !live.stored.is_ready_for(declared.epoch))
    else {
        return Ok(false);
    };
    match live.stored.index.was_built_with(&declared.rules()) {
        true => declared.complete(&live.stored)?,
        false => merge(shard, std::slice::from_ref(live), indexing)?,
    }
    Ok(true)
}

/// Works until nothing is left to do, and says whether it got there. A failure loses nothing, and
/// shows as the shard's fault.
fn merge_until_done(shard: &Shard, is_sweep: bool, indexing: &Indexing) -> bool {
    let step = || {
        let _merging = shard.merging.lock();
        match choose(&shard.snapshot(), indexing, is_sweep) {
            Some(inputs) => {
                merge(shard, &inputs, indexing)?;
                counter!("tamarack_merges_total").increment(1);
                let bytes = inputs.iter().map(live_bytes).sum();
                counter!("tamarack_merged_bytes_total").increment(bytes);
                Ok(true)
            }
            None => update_one_segment(shard, indexing),
        }
    };
    loop {
        match catching_panic(step) {
            Ok(true) => {}
            Ok(false) => return true,
            Err(error) => {
                shard.record_fault("a merge", &error);
                counter!("tamarack_merge_failures_total").increment(1);
                return false;
            }
        }
    }
}

/// Says whether the shard is without a fault afterwards. A fault ends when the merges that are due
/// are done and a commit succeeds, so it does not wait for a client to write.
fn sweep(shard: &Shard, indexing: &Indexing) -> bool {
    let had_fault = shard.fault.lock().is_some();
    let commit_nothing = || {
        shard.edit(|edit| {
            edit.notes = Notes::from([(Vec::new(), None)]);
            Ok(())
        })
    };
    if merge_until_done(shard, true, indexing) && had_fault && commit_nothing().is_ok() {
        *shard.fault.lock() = None;
    }
    shard.fault.lock().is_none()
}

/// The thread that merges. Dropping it finishes the merges that are due, so that a series of
/// short-lived processes leaves a database in good shape too. It keeps no shard open.
pub struct Merger {
    written: Option<Sender<Weak<Shard>>>,
    thread: Option<JoinHandle<()>>,
    indexing: Arc<Indexing>,
}

impl Merger {
    pub fn start(indexing: Arc<Indexing>) -> Result<Self> {
        let own = Arc::clone(&indexing);
        let (written, shards) = mpsc::channel::<Weak<Shard>>();
        let run = move || {
            let mut unswept: Vec<Weak<Shard>> = Vec::new();
            let mut last_sweep = Instant::now();
            loop {
                let next = shards.recv_timeout(SWEEP_INTERVAL);
                if let Ok(shard) = &next {
                    if let Some(shard) = shard.upgrade() {
                        merge_until_done(&shard, false, &own);
                    }
                    if !unswept.iter().any(|other| other.ptr_eq(shard)) {
                        unswept.push(shard.clone());
                    }
                }
                if next.is_err() || last_sweep.elapsed() >= SWEEP_INTERVAL {
                    unswept.retain(|shard| shard.upgrade().is_some_and(|it| !sweep(&it, &own)));
                    last_sweep = Instant::now();
                }
                if matches!(next, Err(RecvTimeoutError::Disconnected)) {
                    return;
                }
            }
        };
        Ok(Self {
            written: Some(written),
            thread: Some(
                std::thread::Builder::new()
                    .name("merge".into())
                    .spawn(run)?,
            ),
            indexing,
        })
    }

    /// To be called after each write, and not on a thread of the writers' pool. It blocks if
    /// merging has fallen far behind.
    pub fn after_write(&self, shard: &Arc<Shard>) {
        if small_segments(&shard.snapshot(), &self.indexing).count() >= BACKLOG {
            // On a pool's thread, the merge would be built by that pool alone.
            std::thread::scope(|scope| {
                scope.spawn(|| merge_until_done(shard, false, &self.indexing));
            });
        }
        self.wake(shard);
    }

    /// Rewrites each segment that has dead documents, on the caller's thread.
    pub fn compact(&self, shard: &Arc<Shard>) -> Result<()> {
        let _merging = shard.merging.lock();
        let wasteful: Vec<LiveSegment> = (shard.snapshot().segments.iter())
            .filter(|live| !live.dead.is_empty())
            .cloned()
            .collect();
        (wasteful.into_iter())
            .try_for_each(|live| catching_panic(|| merge(shard, &[live], &self.indexing)))
    }

    pub fn wake(&self, shard: &Arc<Shard>) {
        if let Some(written) = &self.written {
            // If the thread has died, writes still keep the backlog bounded.
            let _ = written.send(Arc::downgrade(shard));
        }
    }
}

impl Drop for Merger {
    fn drop(&mut self) {
        self.written = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
