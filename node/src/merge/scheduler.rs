//! When merges run, and on which threads.
//!
//! One thread looks at the shards that have been written to. It merges small segments itself, and
//! gives each other lane one job at a time, on threads that yield to queries. Segments that are
//! merely wasteful wait for a periodic sweep, since a load that replaces documents will often go on
//! to kill the rest. A sweep also tries again on the shards that have a fault.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use metrics::counter;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_proto::versions;

use super::claims::Claim;
use super::job;
use super::policy::{Lane, Tiers};
use crate::declared::Declared;
use crate::error::{NodeError, Result};
use crate::indexing::Indexing;
use crate::shard::Shard;
use crate::snapshot::LiveSegment;
use crate::staging::Staging;
use crate::store::Notes;
use crate::task::catching_panic;

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// Whatever the history setting, a query has so long from taking its version to opening a shard.
const LEAST_HISTORY: Duration = Duration::from_secs(5);
/// With this many segments that are not large, a write merges before it returns.
const BACKLOG: usize = 128;
/// A load is taken to be under way for this long after a write of this size.
const BULK_TIME: Duration = Duration::from_secs(2);
const BULK_BYTES: u64 = 1 << 20;
/// A process that is no server starts no merge of more than this and twice what it has written, as
/// its user waits for the merge.
const SHORT_LIVED_BYTES: u64 = 64 << 20;

/// Why a shard is looked at. Each has the jobs of those before it, and more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Occasion {
    Write,
    Sweep,
    /// A server's sweep, when the shard has not been written to for a while.
    Rest,
}

enum Event {
    /// With the size of the write.
    Written(Weak<Shard>, u64),
    /// A lane's job has ended, and has succeeded or not.
    Finished(Lane, bool),
    Closing,
}

struct Job {
    claim: Claim,
    declared: Declared,
    /// Whether the one segment lacks only fields.
    adds_fields: bool,
    horizon: u64,
}

/// What the scheduler shares with its jobs and with writers.
struct Shared {
    indexing: Arc<Indexing>,
    is_server: bool,
    written_bytes: AtomicU64,
    is_stopping: AtomicBool,
}

impl Shared {
    fn most_bytes(&self) -> u64 {
        match self.is_server {
            true => u64::MAX,
            false => SHORT_LIVED_BYTES + 2 * self.written_bytes.load(Ordering::Relaxed),
        }
    }

    fn next_job(&self, shard: &Arc<Shard>, lane: Lane, occasion: Occasion) -> Result<Option<Job>> {
        let declared = Declared::of(&shard.store)?;
        let (rules, mut tiers) = (declared.rules(), self.indexing.tiers);
        // A small merge that does not fit the disk fails, and so shows as a fault.
        if lane != Lane::Small || !shard.store.may_raise_format() {
            tiers = self.indexing.tiers_that_fit(&shard.store);
        }
        let is_wasteful = |live: &LiveSegment| {
            let segment = &live.stored.index;
            3 * live.live_bytes() < 2 * segment.bytes()
                || !segment.words_are_current()
                || live.is_held_back_by_a_dead_document()
        };
        let is_due = |live: &LiveSegment| {
            let is_old = live.stored.index.is_old() && shard.store.may_raise_format();
            (is_old && self.is_server)
                || (occasion >= Occasion::Sweep
                    && is_wasteful(live)
                    && live.live_bytes() <= self.most_bytes())
        };
        let latest_horizon = versions::now().saturating_sub(versions::span_of(LEAST_HISTORY));
        let horizon = job::horizon(shard, &self.indexing).min(latest_horizon);
        let mut adds_fields = false;
        let claim = Claim::try_new(shard, |free| {
            let (mut free, past): (Vec<_>, _) =
                free.into_iter().partition(|it| it.live_documents() > 0);
            let past = choose_past(past, tiers, lane, horizon, self.most_bytes());
            if !past.is_empty() {
                return past;
            }
            free.sort_by_key(|live| live.live_bytes());
            // Indexing a segment again would have all that it is merged with indexed again too.
            let may_join =
                |live: &&LiveSegment| lane == Lane::Small || !live.stored.is_outdated(&rules);
            let joinable: Vec<_> = free.iter().copied().filter(may_join).collect();
            let sizes: Vec<_> = joinable.iter().map(|live| live.live_bytes()).collect();
            let is_affordable = |group: &Range<usize>| {
                lane == Lane::Small || sizes[group.clone()].iter().sum::<u64>() <= self.most_bytes()
            };
            if let Some(group) = tiers
                .choose(&sizes, lane, occasion == Occasion::Rest)
                .filter(is_affordable)
            {
                return joinable[group].to_vec();
            }
            free.retain(|live| tiers.lane_of(live.live_bytes()) == lane);
            let unready = free
                .iter()
                .find(|it| !it.stored.is_ready_for(declared.epoch));
            adds_fields = unready.is_some_and(|it| it.stored.index.was_built_with(&rules));
            Vec::from_iter(
                unready
                    .or_else(|| free.iter().find(|it| is_due(it)))
                    .copied(),
            )
        });
        Ok(claim.map(|claim| Job {
            claim,
            declared,
            adds_fields,
            horizon,
        }))
    }

    /// Says whether it succeeded. A failure loses nothing, and shows as the shard's fault.
    fn run(&self, job: Job, pool: Option<&ThreadPool>) -> bool {
        let (claim, indexing) = (&job.claim, &*self.indexing);
        let check = || job::check(claim, indexing, self.is_stopping.load(Ordering::Relaxed));
        let staging = Staging::new(&claim.shard, job.declared, &check).on(pool);
        let outcome = catching_panic(|| match job.adds_fields {
            true => staging.complete(&claim.segments[0].stored),
            false => job::merge(claim, &staging, indexing, job.horizon, false).map(drop),
        });
        outcome
            .map_err(|error| self.fail(&claim.shard, &error))
            .is_ok()
    }

    fn fail(&self, shard: &Shard, error: &NodeError) {
        if !self.is_stopping.load(Ordering::Relaxed) && !shard.claims.is_closed() {
            shard.record_fault("a merge", error);
            counter!("tamarack_merge_failures_total").increment(1);
        }
    }

    /// `Err` if looking for one has failed.
    fn find_job(
        &self,
        shard: &Arc<Shard>,
        lane: Lane,
        occasion: Occasion,
    ) -> Result<Option<Job>, ()> {
        let found = catching_panic(|| self.next_job(shard, lane, occasion));
        found.map_err(|error| self.fail(shard, &error))
    }
}

/// Of the past segments, those that have expired, or else some to merge.
fn choose_past(
    mut past: Vec<&LiveSegment>,
    tiers: Tiers,
    lane: Lane,
    horizon: u64,
    most_bytes: u64,
) -> Vec<&LiveSegment> {
    let expired: Vec<_> = past
        .extract_if(.., |it| it.latest_death <= horizon)
        .collect();
    if lane == Lane::Small && !expired.is_empty() {
        return expired;
    }
    // A merge would write out in full what these share.
    past.retain(|it| !it.stored.index.is_spliced());
    past.sort_by_key(|it| it.stored.index.bytes());
    let sizes: Vec<_> = past.iter().map(|it| it.stored.index.bytes()).collect();
    let is_affordable =
        |group: &Range<usize>| sizes[group.clone()].iter().sum::<u64>() <= most_bytes;
    // Large ones are few, and would soon expire after all that work.
    let group = (lane != Lane::Large).then(|| tiers.choose(&sizes, lane, false));
    (group.flatten().filter(is_affordable)).map_or(Vec::new(), |group| past[group].to_vec())
}

/// Threads that run only when others leave a core free, or nearly so.
fn yielding_pool() -> Option<ThreadPool> {
    let lower_priority = |_| {
        // Elsewhere than on Linux, it would hold for the whole process.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(10);
    };
    let pool = ThreadPoolBuilder::new().thread_name(|_| "merge".into());
    pool.start_handler(lower_priority).build().ok()
}

/// A shard that may have work.
struct Watched {
    shard: Weak<Shard>,
    written: Instant,
    occasion: Occasion,
    /// Until the next sweep, only its small segments are merged.
    has_failed: bool,
    /// Whether it has work for a lane that was busy, or has a job running.
    is_waiting: bool,
}

struct Running {
    thread: JoinHandle<()>,
    shard: Weak<Shard>,
}

struct Scheduler {
    shared: Arc<Shared>,
    events: Sender<Event>,
    watched: Vec<Watched>,
    last_bulk_write: Option<Instant>,
    /// By lane.
    running: [Option<Running>; 3],
}

impl Scheduler {
    fn run(mut self, events: Receiver<Event>) {
        let (mut last_sweep, mut is_closing) = (Instant::now(), false);
        while !is_closing || self.running.iter().any(Option::is_some) {
            let mut is_sweep = false;
            match events.recv_timeout(SWEEP_INTERVAL.saturating_sub(last_sweep.elapsed())) {
                Ok(Event::Written(shard, bytes)) => {
                    if bytes >= BULK_BYTES {
                        self.last_bulk_write = Some(Instant::now());
                    }
                    self.watch(shard);
                }
                Ok(Event::Finished(lane, succeeded)) => self.finish(lane, succeeded),
                Ok(Event::Closing) => (is_closing, is_sweep) = (true, true),
                Err(_) => {}
            }
            if is_sweep || last_sweep.elapsed() >= SWEEP_INTERVAL {
                self.sweep();
                last_sweep = Instant::now();
            }
        }
    }

    fn watch(&mut self, shard: Weak<Shard>) {
        let known = self.watched.iter().position(|it| it.shard.ptr_eq(&shard));
        let mut watched = known.map_or(
            Watched {
                shard,
                written: Instant::now(),
                occasion: Occasion::Write,
                has_failed: false,
                is_waiting: false,
            },
            |index| self.watched.remove(index),
        );
        // What was written after a sweep began is for the next one.
        (watched.occasion, watched.written) = (Occasion::Write, Instant::now());
        self.work_on(&mut watched);
        self.watched.push(watched);
    }

    fn finish(&mut self, lane: Lane, succeeded: bool) {
        let Some(Running { thread, shard }) = self.running[lane as usize].take() else {
            return;
        };
        let _ = thread.join();
        // The shard goes last, so that shards take turns.
        if let Some(index) = self.watched.iter().position(|it| it.shard.ptr_eq(&shard)) {
            self.watched[index].has_failed |= !succeeded;
            self.watched[index..].rotate_left(1);
        }
        self.work_on_all(|watched| watched.is_waiting);
    }

    fn sweep(&mut self) {
        let is_server = self.shared.is_server;
        self.work_on_all(|watched| {
            let measured = (watched.shard.upgrade()).map(|it| it.snapshot().measure_dead_bytes());
            // A merge meets the same damage, and reports it.
            drop(measured);
            watched.occasion = match is_server && watched.written.elapsed() >= SWEEP_INTERVAL / 2 {
                true => Occasion::Rest,
                false => Occasion::Sweep,
            };
            watched.has_failed = false;
            true
        });
    }

    fn work_on_all(&mut self, mut is_chosen: impl FnMut(&mut Watched) -> bool) {
        let mut all = std::mem::take(&mut self.watched);
        all.retain_mut(|watched| !is_chosen(watched) || self.work_on(watched));
        self.watched = all;
    }

    /// Does or starts what is due, and says whether the shard must be looked at again.
    fn work_on(&mut self, watched: &mut Watched) -> bool {
        let Some(shard) = watched.shard.upgrade() else {
            return false;
        };
        let had_fault = shard.fault.lock().is_some();
        watched.has_failed |= self.merge_small(&shard, watched.occasion).is_err();
        watched.is_waiting = false;
        for lane in [Lane::Medium, Lane::Large] {
            if watched.has_failed || self.shared.is_stopping.load(Ordering::Relaxed) {
                break;
            }
            match self.start(&shard, lane, watched.occasion) {
                Ok(is_waiting) => watched.is_waiting |= is_waiting,
                Err(()) => watched.has_failed = true,
            }
        }
        let is_done =
            watched.occasion >= Occasion::Sweep && !watched.has_failed && !watched.is_waiting;
        // A fault ends when the merges that are due are done and a commit succeeds, so it does not
        // wait for a client to write.
        if is_done && had_fault && commit_nothing(&shard).is_ok() {
            *shard.fault.lock() = None;
        }
        let is_last = watched.occasion == Occasion::Rest || !self.shared.is_server;
        let has_past = shard
            .contents()
            .segments
            .iter()
            .any(|it| it.live_documents() == 0);
        !(is_done && is_last) || has_past || shard.fault.lock().is_some()
    }

    fn merge_small(&self, shard: &Arc<Shard>, occasion: Occasion) -> Result<(), ()> {
        while !self.shared.is_stopping.load(Ordering::Relaxed)
            && let Some(job) = self.shared.find_job(shard, Lane::Small, occasion)?
        {
            self.shared.run(job, None).then_some(()).ok_or(())?;
        }
        Ok(())
    }

    /// Says whether the lane has work of this shard, which runs now or must wait.
    fn start(&mut self, shard: &Arc<Shard>, lane: Lane, occasion: Occasion) -> Result<bool, ()> {
        let (slot, own) = (&mut self.running[lane as usize], Arc::downgrade(shard));
        let (segments, tiers) = (shard.contents(), self.shared.indexing.tiers);
        let is_in_lane = |live: &LiveSegment| match live.live_documents() {
            0 => tiers.lane_of(live.stored.index.bytes()) == lane,
            _ => tiers.lane_of(live.live_bytes()) == lane,
        };
        let has_segments = segments.segments.iter().any(is_in_lane);
        if let Some(running) = slot {
            return Ok(has_segments || running.shard.ptr_eq(&own));
        }
        let job = has_segments.then(|| self.shared.find_job(shard, lane, occasion));
        let Some(job) = job.transpose()?.flatten() else {
            return Ok(false);
        };
        let (shared, events) = (Arc::clone(&self.shared), self.events.clone());
        // Merges that yielded to the load whose segments they merge would never catch up with it.
        let is_loading = self
            .last_bulk_write
            .is_some_and(|it| it.elapsed() < BULK_TIME);
        let yields = !(job.adds_fields || lane == Lane::Medium && is_loading);
        let thread = std::thread::Builder::new()
            .name("merge".into())
            .spawn(move || {
                let pool = yields.then(yielding_pool).flatten();
                let _ = events.send(Event::Finished(lane, shared.run(job, pool.as_ref())));
            });
        let thread = thread.map_err(|error| self.shared.fail(shard, &error.into()))?;
        *slot = Some(Running { thread, shard: own });
        Ok(true)
    }
}

fn commit_nothing(shard: &Shard) -> Result<()> {
    shard.edit(|edit| {
        edit.notes = Notes::from([(Vec::new(), None)]);
        Ok(())
    })
}

/// Dropping a server's abandons its merges. Dropping any other finishes those that are due, so that
/// a series of short-lived processes leaves a database in good shape too. It keeps no shard open.
pub struct Merger {
    shared: Arc<Shared>,
    events: Sender<Event>,
    thread: Option<JoinHandle<()>>,
}

impl Merger {
    pub fn start(indexing: Arc<Indexing>, is_server: bool) -> Result<Self> {
        let shared = Arc::new(Shared {
            indexing,
            is_server,
            written_bytes: AtomicU64::new(0),
            is_stopping: AtomicBool::new(false),
        });
        let (events, received) = mpsc::channel();
        let scheduler = Scheduler {
            shared: Arc::clone(&shared),
            events: events.clone(),
            watched: Vec::new(),
            last_bulk_write: None,
            running: Default::default(),
        };
        let thread = std::thread::Builder::new().name("merge".into());
        Ok(Self {
            thread: Some(thread.spawn(|| scheduler.run(received))?),
            shared,
            events,
        })
    }

    /// To be called after each write of so many bytes, and not on a thread of the writers' pool. It
    /// blocks if merging has fallen far behind.
    pub fn after_write(&self, shard: &Arc<Shard>, bytes: u64) {
        let shared = &*self.shared;
        shared.written_bytes.fetch_add(bytes, Ordering::Relaxed);
        let is_large =
            |live: &&LiveSegment| shared.indexing.tiers.lane_of(live.live_bytes()) == Lane::Large;
        if shard
            .snapshot()
            .segments
            .iter()
            .filter(|it| !is_large(it))
            .count()
            >= BACKLOG
        {
            let find = |lane| shared.find_job(shard, lane, Occasion::Write).ok().flatten();
            if let Some(job) = find(Lane::Small).or_else(|| find(Lane::Medium)) {
                // On a pool's thread, the merge would be built by that pool alone.
                std::thread::scope(|scope| drop(scope.spawn(|| shared.run(job, None))));
            }
        }
        self.report(shard, bytes);
    }

    /// To be called for a shard that has been opened.
    pub fn adopt(&self, shard: &Arc<Shard>) -> Result<()> {
        if self.shared.is_server || Declared::of(&shard.store)?.epoch > 0 {
            self.wake(shard);
        }
        Ok(())
    }

    pub fn wake(&self, shard: &Arc<Shard>) {
        self.report(shard, 0);
    }

    fn report(&self, shard: &Arc<Shard>, written_bytes: u64) {
        // If the thread has died, writes still keep the backlog bounded.
        let _ = self
            .events
            .send(Event::Written(Arc::downgrade(shard), written_bytes));
    }
}

impl Drop for Merger {
    fn drop(&mut self) {
        (self.shared.is_stopping).store(self.shared.is_server, Ordering::Relaxed);
        let _ = self.events.send(Event::Closing);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
