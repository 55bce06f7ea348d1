//! How long a query may take and how much it may hold.

use std::time::{Duration, Instant};

use tamarack_proto::v1::QueryRequest;
use tamarack_xquery::Options;

/// What no query may exceed, whatever its request asks for.
#[derive(Clone, Copy, Debug, Default)]
pub struct QueryLimits {
    pub time: Option<Duration>,
    pub memory_bytes: Option<u64>,
}

/// What one query is allowed.
#[derive(Clone, Copy, Default)]
pub struct QueryBudget {
    pub deadline: Option<Instant>,
    /// 0 for the evaluator's default.
    pub memory_bytes: u64,
}

impl QueryLimits {
    pub(super) fn budget(self, request: &QueryRequest, start: Instant) -> QueryBudget {
        let given = |number: u64| Some(number).filter(|&number| number > 0);
        let time = given(request.timeout_ms)
            .map(Duration::from_millis)
            .into_iter()
            .chain(self.time)
            .min();
        let memory = given(request.memory_bytes)
            .into_iter()
            .chain(self.memory_bytes)
            .min();
        QueryBudget {
            deadline: time.and_then(|time| start.checked_add(time)),
            memory_bytes: memory.unwrap_or(0),
        }
    }
}

impl QueryBudget {
    pub fn options(self) -> Options {
        Options::within(self.deadline, self.memory_bytes)
    }

    /// The time that is left, for a shard; 0 if there is no deadline.
    pub fn timeout_ms(self) -> u64 {
        let left = self
            .deadline
            .map(|deadline| deadline.saturating_duration_since(Instant::now()));
        left.map_or(0, |left| left.as_millis() as u64 + 1)
    }
}
