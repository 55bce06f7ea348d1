//! Merging segments in the background, so that a shard of many small writes is as quick to query as
//! one loaded in bulk, and dead documents give their space back.
//!
//! Small segments are merged as soon as there are enough of about one size. Segments that are
//! merely wasteful wait for a periodic sweep, since a load that replaces documents will often go on
//! to kill the rest. The same thread brings segments into line with what has been declared.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use metrics::counter;
use roaring::RoaringBitmap;
use tamarack_index::{Draft, Settings};

use crate::declared::Declared;
use crate::error::Result;
use crate::shard::{Member, Shard, Snapshot};
use crate::task::catching_panic;

/// A segment of this size is large enough. A merge takes less than `FAN_IN` times as much.
const FULL_BYTES: u64 = 12 << 20;
const FAN_IN: usize = 8;
/// Below this, a segment's fixed costs outweigh its contents, and all count as one size.
const TINY_BYTES: u64 = 16 << 10;
/// With so many small segments, a write merges before it returns.
const BACKLOG: usize = 16 * FAN_IN;
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

fn live_bytes(member: &Member) -> u64 {
    let segment = &member.segment.index;
    segment.bytes() / u64::from(segment.document_count()) * member.live_documents()
}

fn small_segments(snapshot: &Snapshot) -> impl Iterator<Item = &Member> {
    snapshot
        .members
        .iter()
        .filter(|member| live_bytes(member) < FULL_BYTES)
}

fn choose(snapshot: &Snapshot, is_sweep: bool) -> Option<Vec<Member>> {
    let mut sizes: BTreeMap<u32, Vec<Member>> = BTreeMap::new();
    for member in small_segments(snapshot) {
        let size = (live_bytes(member) / TINY_BYTES).checked_ilog(FAN_IN as u64);
        sizes
            .entry(size.map_or(0, |size| size + 1))
            .or_default()
            .push(member.clone());
    }
    if let Some((size, mut alike)) = sizes.into_iter().find(|(_, alike)| alike.len() >= FAN_IN) {
        alike.truncate(if size == 0 { BACKLOG } else { FAN_IN });
        return Some(alike);
    }
    let is_wasteful = |member: &&Member| {
        member.dead.len() * 2 > member.live_documents() || !member.segment.index.words_are_current()
    };
    let wasteful = snapshot.members.iter().find(is_wasteful);
    wasteful
        .filter(|_| is_sweep)
        .map(|member| vec![member.clone()])
}

fn merge(shard: &Shard, inputs: &[Member], settings: Settings) -> Result<()> {
    let sources: Vec<_> = inputs
        .iter()
        .map(|input| (&*input.segment.index, &*input.dead))
        .collect();
    let (draft, origins) = Draft::of_merge(&sources)?;
    let staged = shard.stage(draft, settings)?;
    shard.edit(|edit| {
        // Writes went on meanwhile, and may have killed documents or whole segments.
        let current = edit.current;
        let now: Vec<Option<&Member>> = inputs
            .iter()
            .map(|input| {
                current
                    .position_of(input.segment.id)
                    .map(|at| &current.members[at])
            })
            .collect();
        let has_died =
            |(input, old): (usize, u32)| now[input].is_none_or(|now| now.dead.contains(old));
        let died = (0..).zip(origins).filter(|(_, origin)| has_died(*origin));
        let dead: RoaringBitmap = died.map(|(new, _)| new).collect();
        if let Some(segment) = staged {
            edit.add(segment, dead);
        }
        for member in now.into_iter().flatten() {
            edit.kill(member, 0..member.segment.index.document_count());
        }
        Ok(())
    })
}

/// Takes one segment a step towards what has been declared, and says whether there was any to.
fn conform(shard: &Shard, settings: Settings) -> Result<bool> {
    let (declared, snapshot) = (Declared::of(&shard.store)?, shard.snapshot());
    let Some(member) = snapshot
        .members
        .iter()
        .find(|member| !member.segment.is_ready_for(declared.epoch))
    else {
        return Ok(false);
    };
    match member.segment.index.follows(&declared.rules()) {
        true => declared.complete(&member.segment)?,
        false => merge(shard, std::slice::from_ref(member), settings)?,
    }
    Ok(true)
}

/// Works until nothing is left to do. A failure loses nothing, and shows as the shard's fault.
fn settle(shard: &Shard, is_sweep: bool, settings: Settings) {
    let step = || {
        let _merging = shard.merging.lock();
        match choose(&shard.snapshot(), is_sweep) {
            Some(inputs) => {
                merge(shard, &inputs, settings)?;
                counter!("tamarack_merges_total").increment(1);
                let bytes = inputs.iter().map(live_bytes).sum();
                counter!("tamarack_merged_bytes_total").increment(bytes);
                Ok(true)
            }
            None => conform(shard, settings),
        }
    };
    if let Some(Err(error)) =
        std::iter::repeat_with(|| catching_panic(step)).find(|outcome| !matches!(outcome, Ok(true)))
    {
        *shard.fault.lock() = Some(format!("a merge failed: {error}"));
        counter!("tamarack_merge_failures_total").increment(1);
    }
}

/// The thread that merges. Dropping it finishes the merges that are due, so that a series of
/// short-lived processes leaves a database in good shape too. It keeps no shard open.
pub struct Merger {
    written: Option<Sender<Weak<Shard>>>,
    thread: Option<JoinHandle<()>>,
    settings: Settings,
}

impl Merger {
    pub fn start(settings: Settings) -> Result<Self> {
        let (written, shards) = mpsc::channel::<Weak<Shard>>();
        let run = move || {
            let mut unswept: Vec<Weak<Shard>> = Vec::new();
            let settle = |shard: &Weak<Shard>, is_sweep| {
                if let Some(shard) = shard.upgrade() {
                    settle(&shard, is_sweep, settings);
                }
            };
            let mut last_sweep = Instant::now();
            loop {
                let next = shards.recv_timeout(SWEEP_INTERVAL);
                if let Ok(shard) = &next {
                    settle(shard, false);
                    if !unswept.iter().any(|other| other.ptr_eq(shard)) {
                        unswept.push(shard.clone());
                    }
                }
                if next.is_err() || last_sweep.elapsed() >= SWEEP_INTERVAL {
                    unswept.drain(..).for_each(|shard| settle(&shard, true));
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
            settings,
        })
    }

    /// To be called after each write. It blocks if merging has fallen far behind.
    pub fn notice(&self, shard: &Arc<Shard>) {
        if small_segments(&shard.snapshot()).count() >= BACKLOG {
            // A pool's thread takes on other writes while it waits for parts of a build. One of
            // them could then wait for the lock that this merge holds, further up the same stack.
            std::thread::scope(|scope| {
                scope.spawn(|| settle(shard, false, self.settings));
            });
        }
        self.wake(shard);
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
