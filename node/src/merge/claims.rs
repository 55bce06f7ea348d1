//! Which of a shard's segments are being worked on. No two jobs have the same segment.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::HashSet;
use parking_lot::{Condvar, Mutex};

use crate::shard::Shard;
use crate::snapshot::LiveSegment;
use crate::store::SegmentId;

#[derive(Default)]
struct State {
    claimed: HashSet<SegmentId>,
    /// How many callers wait for all jobs to end. Meanwhile no other starts.
    waiting: usize,
}

#[derive(Default)]
pub struct Claims {
    state: Mutex<State>,
    released: Condvar,
    is_closed: AtomicBool,
}

impl Claims {
    /// Jobs that are under way fail at their next check, and no other starts.
    pub fn close(&self) {
        let _state = self.state.lock();
        self.is_closed.store(true, Ordering::Relaxed);
    }

    pub fn close_and_wait(&self) {
        self.close();
        let mut state = self.state.lock();
        (self.released).wait_while(&mut state, |state| !state.claimed.is_empty());
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Relaxed)
    }
}

/// Some segments of a shard, as they were when they were claimed.
pub struct Claim {
    pub shard: Arc<Shard>,
    pub segments: Vec<LiveSegment>,
}

impl Claim {
    /// `choose` is given the segments that nobody has claimed, except those with staged documents.
    /// It chooses none to claim nothing.
    pub fn try_new(
        shard: &Arc<Shard>,
        choose: impl FnOnce(Vec<&LiveSegment>) -> Vec<&LiveSegment>,
    ) -> Option<Claim> {
        let mut state = shard.claims.state.lock();
        (state.waiting == 0).then(|| Self::new(shard, &mut state, choose))?
    }

    /// As [`Self::try_new`], once no segment is claimed.
    pub fn when_idle(
        shard: &Arc<Shard>,
        choose: impl FnOnce(Vec<&LiveSegment>) -> Vec<&LiveSegment>,
    ) -> Option<Claim> {
        let mut state = shard.claims.state.lock();
        state.waiting += 1;
        (shard.claims.released).wait_while(&mut state, |state| !state.claimed.is_empty());
        state.waiting -= 1;
        Self::new(shard, &mut state, choose)
    }

    fn new(
        shard: &Arc<Shard>,
        state: &mut State,
        choose: impl FnOnce(Vec<&LiveSegment>) -> Vec<&LiveSegment>,
    ) -> Option<Claim> {
        if shard.claims.is_closed() {
            return None;
        }
        // A job commits before it releases its claim, so this has none of the segments it replaced.
        let contents = shard.contents();
        let is_free =
            |it: &&LiveSegment| !it.has_staged() && !state.claimed.contains(&it.stored.id);
        let free = contents.segments.iter().filter(is_free);
        let segments: Vec<LiveSegment> = choose(free.collect()).into_iter().cloned().collect();
        (state.claimed).extend(segments.iter().map(|live| live.stored.id));
        (!segments.is_empty()).then(|| Claim {
            shard: Arc::clone(shard),
            segments,
        })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // Dropping the segments first frees their space before anyone goes on.
        let ids: Vec<_> = self.segments.drain(..).map(|it| it.stored.id).collect();
        let claims = &self.shard.claims;
        claims.state.lock().claimed.retain(|id| !ids.contains(id));
        claims.released.notify_all();
    }
}
