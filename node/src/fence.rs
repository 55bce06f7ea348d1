//! Keeps a commit from changing a version that has been read.
//!
//! Queries read only versions whose commits have ended, so they seldom meet this. But a commit that
//! takes too long is given up on, and its write may still arrive. And a transaction checks its
//! reads as of its own version, before earlier commits have ended.
//!
//! The fence is in the memory of the shard's leader. A write made for an earlier leader is late.

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use tamarack_proto::shard::conflict::Cause;
use tamarack_proto::shard::{CommitStep, WriteRequest, WriteResponse};

#[derive(Default)]
struct State {
    /// Nothing more is committed or decided up to this version.
    read: u64,
    /// Nothing more is committed in one step up to this version.
    checked: u64,
    /// The versions of the writes that have passed and are not yet applied, each with its step.
    passed: Vec<(u64, CommitStep)>,
    /// How many writes have ended without an outcome, and how many of those are known to be settled.
    lost: (u64, u64),
}

#[derive(Default)]
pub struct Fence {
    state: Mutex<State>,
    applied: Condvar,
}

/// To be held until the write has been applied.
pub struct Pass {
    fence: Arc<Fence>,
    write: (u64, CommitStep),
}

impl Pass {
    /// For a write that may be in the log, and be applied later.
    pub fn lose(self) {
        self.fence.state.lock().lost.0 += 1;
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        let mut state = self.fence.state.lock();
        if let Some(at) = state.passed.iter().position(|it| *it == self.write) {
            state.passed.swap_remove(at);
        }
        self.fence.applied.notify_all();
    }
}

impl Fence {
    /// The error is the answer to a write that is late.
    pub fn admit(
        self: &Arc<Self>,
        request: &WriteRequest,
    ) -> Result<Option<Pass>, Box<WriteResponse>> {
        let (write, mut state) = ((request.version, request.step()), self.state.lock());
        let closed = match request.step() {
            CommitStep::Commit => state.read.max(state.checked),
            CommitStep::Decide => state.read,
            _ => return Ok(None),
        };
        if request.version <= closed {
            return Err(Box::new(WriteResponse::of_conflict(Cause::IsLate(true))));
        }
        state.passed.push(write);
        let fence = Arc::clone(self);
        Ok(Some(Pass { fence, write }))
    }

    /// Returns once all that will ever be committed or decided here up to a version is applied. With
    /// `sees_prepared`, decisions do not count.
    pub fn close_up_to(&self, version: u64, sees_prepared: bool) {
        let mut state = self.state.lock();
        let closed = if sees_prepared {
            &mut state.checked
        } else {
            &mut state.read
        };
        *closed = version.max(*closed);
        let is_awaited = |&(own, step): &(u64, CommitStep)| {
            own <= version && (step == CommitStep::Commit || !sees_prepared)
        };
        (self.applied).wait_while(&mut state, |state| state.passed.iter().any(is_awaited));
    }

    /// If writes have been lost, `flush` must see to it that they are applied or never will be.
    pub fn settle_lost<E>(&self, flush: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        let (lost, settled) = self.state.lock().lost;
        if lost > settled {
            flush()?;
            let settled = &mut self.state.lock().lost.1;
            *settled = lost.max(*settled);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_stops_commits_and_decisions_and_a_check_only_commits() {
        let fence = Arc::<Fence>::default();
        fence.close_up_to(10, false);
        fence.close_up_to(20, true);
        let passes = |step: CommitStep| {
            [10, 20, 21].map(|version| {
                let step = step.into();
                fence
                    .admit(&WriteRequest {
                        step,
                        version,
                        ..WriteRequest::default()
                    })
                    .is_ok()
            })
        };
        assert_eq!(passes(CommitStep::Commit), [false, false, true]);
        assert_eq!(passes(CommitStep::Decide), [false, true, true]);
        assert_eq!(passes(CommitStep::Finish), [true; 3]);
    }
}
