//! Sharing a build among the threads of the current pool, if it is large enough to gain by that.

use rayon::prelude::*;
use tamarack_document::Rows;

/// Below this, waking another thread takes about as long as the work.
const SHARED_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub enum Workers {
    One,
    All,
}

impl Workers {
    pub fn for_rows(rows: &Rows) -> Self {
        if rows.bytes_in_memory() < SHARED_BYTES {
            Self::One
        } else {
            Self::All
        }
    }

    pub fn join<A: Send, B: Send>(
        self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match self {
            Self::One => (first(), second()),
            Self::All => rayon::join(first, second),
        }
    }

    /// Runs tasks of very uneven size, and gives their results in order.
    pub fn map<T: Send>(self, tasks: u32, work: impl Fn(u32) -> T + Send + Sync) -> Vec<T> {
        match self {
            Self::One => (0..tasks).map(work).collect(),
            Self::All => (0..tasks)
                .into_par_iter()
                .with_max_len(1)
                .map(work)
                .collect(),
        }
    }
}
