//! The counter of versions, and which of them a query may read.
//!
//! A commit *begins* when it takes its version, and *ends* when its writes have been applied.
//! Queries read the highest version up to which all commits have ended, so they wait for none. A
//! commit is acknowledged once that version has reached its own.
//!
//! A commit that does not end in time is passed over. The shards' fences then keep it from changing
//! what has been read, and readers ask about the transactions that it may have left prepared.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_proto::versions::{self, FIRST_VERSION};

/// How far ahead of the clock versions are reserved. After a crash or an election, the times of
/// commits may be late by so much.
const RESERVED_TIME: Duration = Duration::from_secs(2);
/// The clock does not lead into the last so many of them, which are for when no more can be reserved.
const SPARE_VERSIONS: u64 = 100_000;

/// A commit that no other waits for is given this much more time.
const UNHURRIED_TIME: Duration = Duration::from_secs(2);

/// What a query reads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ReadPoint {
    /// 0 in a cluster that has no versions yet.
    pub version: u64,
    /// Every commit above this version and up to the one to read has been finished on all its shards.
    pub doubt: u64,
}

#[derive(Default)]
struct State {
    last: u64,
    reserved_end: u64,
    doubt: u64,
    /// The commits that have not ended, each with the time at which it is passed over.
    open: BTreeMap<u64, Option<Instant>>,
    /// Those that have ended, and wait for earlier ones.
    waiting: Vec<(u64, flume::Sender<()>)>,
}

impl State {
    fn visible(&self) -> u64 {
        self.open
            .first_key_value()
            .map_or(self.last, |(first, _)| first - 1)
    }

    fn advance(&mut self) {
        let grace = if self.waiting.is_empty() {
            UNHURRIED_TIME
        } else {
            Duration::ZERO
        };
        while let Some(first) = self.open.first_entry()
            && first
                .get()
                .is_some_and(|deadline| deadline + grace <= Instant::now())
        {
            self.doubt = self.doubt.max(first.remove_entry().0);
        }
        let visible = self.visible();
        // Dropping a sender wakes its receiver.
        self.waiting.retain(|(version, _)| *version > visible);
    }
}

#[derive(Default)]
pub struct Oracle(Mutex<State>);

impl Oracle {
    /// Takes over from whoever has reserved the versions up to `earlier_end`, unless that was this
    /// one, and may then give out those up to `end`.
    pub fn extend(&self, earlier_end: u64, end: u64) {
        let mut state = self.0.lock();
        if earlier_end > state.reserved_end {
            (state.last, state.doubt) = (earlier_end, earlier_end);
            state.open.clear();
            state.advance();
        }
        state.reserved_end = end.max(state.reserved_end);
    }

    /// The end of the versions that follow those up to `earlier_end`.
    pub fn next_end(earlier_end: u64) -> u64 {
        let by_clock = versions::now() + versions::span_of(RESERVED_TIME);
        by_clock.max(earlier_end + 2 * SPARE_VERSIONS)
    }

    pub fn last(&self) -> u64 {
        self.0.lock().last
    }

    pub fn read_point(&self) -> ReadPoint {
        let mut state = self.0.lock();
        state.advance();
        ReadPoint {
            version: state.visible().max(FIRST_VERSION),
            doubt: state.doubt,
        }
    }

    /// Gives nothing if more versions should be reserved first. With `uses_spare`, gives nothing only
    /// if they must. Without a `time`, the commit is never passed over.
    pub fn begin(&self, time: Option<Duration>, uses_spare: bool) -> Option<u64> {
        let mut state = self.0.lock();
        let (next, end) = (state.last.max(FIRST_VERSION) + 1, state.reserved_end);
        let version = match next.max(versions::now()) {
            version if version + SPARE_VERSIONS <= end => version,
            _ if uses_spare && next <= end => next,
            _ => return None,
        };
        state.last = version;
        state
            .open
            .insert(version, time.map(|time| Instant::now() + time));
        Some(version)
    }

    /// The receiver is disconnected once queries read the version.
    pub fn end(&self, version: u64, is_in_doubt: bool) -> Option<flume::Receiver<()>> {
        let mut state = self.0.lock();
        state.open.remove(&version);
        if is_in_doubt {
            state.doubt = state.doubt.max(version);
        }
        state.advance();
        (version > state.visible()).then(|| {
            let (sender, receiver) = flume::bounded(0);
            state.waiting.push((version, sender));
            receiver
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn oracle() -> Oracle {
        let oracle = Oracle::default();
        assert_eq!(oracle.begin(None, true), None);
        oracle.extend(50, u64::MAX / 2);
        oracle
    }

    #[test]
    fn a_commit_is_read_only_once_all_before_it_have_ended() {
        let oracle = oracle();
        let [first, second] = [(); 2].map(|()| oracle.begin(None, false).unwrap());
        let waiting = oracle.end(second, false).unwrap();
        assert!(oracle.read_point().version < first && !waiting.is_disconnected());
        assert!(oracle.end(first, false).is_none() && waiting.is_disconnected());
        assert_eq!(
            oracle.read_point(),
            ReadPoint {
                version: second,
                doubt: 50
            }
        );
    }

    #[test]
    fn a_commit_that_is_passed_over_is_in_doubt() {
        let oracle = oracle();
        let slow = oracle.begin(Some(Duration::ZERO), false).unwrap();
        let next = oracle.begin(None, false).unwrap();
        assert!(oracle.read_point().version < slow);
        let _waiting = oracle.end(next, false);
        assert_eq!(
            oracle.read_point(),
            ReadPoint {
                version: next,
                doubt: slow
            }
        );
    }

    #[test]
    fn versions_rise_though_the_clock_is_behind_or_nothing_more_is_reserved() {
        let (oracle, future) = (Oracle::default(), versions::now() * 2);
        oracle.extend(future, Oracle::next_end(future));
        assert_eq!(oracle.begin(None, false), Some(future + 1));
        let oracle = Oracle::default();
        oracle.extend(10, 11);
        let begun = [false, true, true].map(|uses_spare| oracle.begin(None, uses_spare));
        assert_eq!(begun, [None, Some(11), None]);
    }
}
