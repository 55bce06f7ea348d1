//! Whether a peer has caught up with its group since it started.
//!
//! Under a steady load a follower never has all that is committed. So it catches up in rounds, each
//! to what the leader had committed when the round began, and is done when a round is short.

use std::time::{Duration, Instant};

const SHORT_ROUND: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum CatchUp {
    #[default]
    NoLeaderHeard,
    Round {
        target: u64,
        began: Instant,
    },
    SyncWaiter,
}

impl CatchUp {
    /// Takes the numbers of entries that the leader has committed and that this peer has applied.
    pub fn note(&mut self, committed: u64, applied: u64, now: Instant) {
        *self = match *self {
            CatchUp::SyncWaiter => return,
            CatchUp::Round { target, .. } if applied < target => return,
            CatchUp::Round { began, .. } if now - began < SHORT_ROUND => CatchUp::SyncWaiter,
            _ if applied >= committed => CatchUp::SyncWaiter,
            _ => CatchUp::Round {
                target: committed,
                began: now,
            },
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_round_is_followed_by_another_and_a_short_one_ends_it_for_good() {
        let (mut state, start) = (CatchUp::default(), Instant::now());
        let steps = [
            (0, 100, 0),
            (1, 110, 50),
            (9, 190, 100),
            (10, 200, 195),
            (20, 900, 200),
        ];
        let done = steps.map(|(second, committed, applied)| {
            state.note(committed, applied, start + Duration::from_secs(second));
            state == CatchUp::SyncWaiter
        });
        assert_eq!(done, [false, false, false, true, true]);
    }
}
