//! A limit on the time for which a thread runs.

use std::cell::OnceCell;
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// Reading a thread's clock is a system call, which most evaluations are too short to be worth.
const UNCOUNTED: Duration = Duration::from_millis(10);

pub struct ProcessorTime {
    allowed: Duration,
    began: Instant,
    first_reading: OnceCell<Duration>,
}

impl ProcessorTime {
    pub fn allow(allowed: Duration) -> ProcessorTime {
        ProcessorTime {
            allowed,
            began: Instant::now(),
            first_reading: OnceCell::new(),
        }
    }

    pub fn is_used_up(&self) -> bool {
        let read = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
        let elapsed = self.began.elapsed();
        if elapsed < UNCOUNTED {
            return false;
        }
        let first = *self.first_reading.get_or_init(read);
        elapsed >= self.allowed && read().saturating_sub(first) >= self.allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_uses_none_and_running_uses_it_up() {
        let time = ProcessorTime::allow(2 * UNCOUNTED);
        for _ in 0..2 {
            std::thread::sleep(3 * UNCOUNTED);
            assert!(!time.is_used_up());
        }
        assert!(std::iter::repeat_n((), 100_000_000).any(|()| time.is_used_up()));
    }
}
