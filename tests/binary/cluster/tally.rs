//! Counting the calls that succeed, so that a cluster cannot pass a schedule by refusing them.

use parking_lot::Mutex;

use super::rig::eventually;

#[derive(Clone, Copy, Debug)]
pub enum Call {
    Write,
    Read,
    Load,
}

/// How many of each must succeed each time that the cluster's faults have been cleared.
const WANTED: [(Call, u64); 3] = [(Call::Write, 5), (Call::Read, 5), (Call::Load, 1)];

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// By [`Call`].
    succeeded: [u64; WANTED.len()],
    failed: u64,
}

#[derive(Default)]
pub struct Tally {
    all: Mutex<Counts>,
    /// Those that succeeded and those that failed while there was no fault.
    without_faults: Mutex<(u64, u64)>,
}

impl Tally {
    pub fn count<T>(&self, call: Call, answer: Option<T>) -> Option<T> {
        let mut counts = self.all.lock();
        counts.succeeded[call as usize] += u64::from(answer.is_some());
        counts.failed += u64::from(answer.is_none());
        answer
    }

    /// The cluster must have settled, and have no fault until this returns.
    pub async fn observe(&self) {
        let before = *self.all.lock();
        let since = |now: &Counts, call: Call| {
            now.succeeded[call as usize] - before.succeeded[call as usize]
        };
        let after = eventually("calls of every kind to succeed", async || {
            let now = *self.all.lock();
            let has_enough = (WANTED.iter()).all(|&(call, least)| since(&now, call) >= least);
            has_enough.then_some(now).ok_or((before, now))
        })
        .await;
        let (succeeded, failed) = &mut *self.without_faults.lock();
        *succeeded += WANTED.iter().map(|it| since(&after, it.0)).sum::<u64>();
        *failed += after.failed - before.failed;
    }

    /// Some calls may fail with no fault, as they began during one or met a busy machine.
    pub fn check(&self) {
        let (succeeded, failed) = *self.without_faults.lock();
        assert!(
            succeeded > 2 * failed,
            "with no fault, {succeeded} calls succeeded and {failed} failed"
        );
    }
}
