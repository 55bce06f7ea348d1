//! Sharing a build or a merge among the threads of the current pool, if it is large enough to gain
//! by that.

use rayon::prelude::*;
use tamarack_document::ReadError;

/// Below this, waking another thread takes about as long as the work.
const SHARED_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy)]
pub enum Workers {
    One,
    All,
}

impl Workers {
    pub fn for_bytes(bytes: u64) -> Self {
        if bytes < SHARED_BYTES {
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
    pub fn map<T: Send>(
        self,
        tasks: u32,
        work: impl Fn(u32) -> Result<T, ReadError> + Send + Sync,
    ) -> Result<Vec<T>, ReadError> {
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
