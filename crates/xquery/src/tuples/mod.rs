//! Sorting and grouping tuples, in memory while they fit and through a scratch file beyond that.
//!
//! The evaluator's `order by` and `group by` use these, and so may a host that gathers rows itself.
//! Both keep to [`memory_for_buffers`], by an estimate of what their tuples hold.

mod codec;
mod grouper;
mod order;
mod sorter;
mod spool;

use std::ops::ControlFlow;

pub use grouper::Grouper;
pub use order::SortOrder;
pub use sorter::Sorter;
pub use spool::{Scratch, ScratchFile};

use crate::error::Result;
use crate::limits::memory_for_buffers;
use crate::value::Timezone;

/// Whether the consumer of tuples wants more.
type Visited = Result<ControlFlow<()>>;

/// What a sorter or a grouper takes from its query.
#[derive(Clone, Copy)]
pub struct Surroundings<'query> {
    pub timezone: Timezone,
    /// Without it nothing is spilled, and the query's memory limit decides.
    pub scratch: Option<&'query dyn Scratch>,
}

/// Fewer bytes than this are never spilled.
const SMALL_BYTES: usize = 64 << 10;

/// The estimated size of the tuples that are in memory.
#[derive(Default)]
struct Budget {
    held: usize,
    /// Settled once the tuples are no longer few.
    most: Option<usize>,
}

impl Budget {
    fn most(&mut self) -> usize {
        *(self.most).get_or_insert_with(|| memory_for_buffers().max(SMALL_BYTES))
    }

    /// Says whether the tuples have outgrown the budget.
    #[inline]
    fn add(&mut self, bytes: usize) -> bool {
        self.held += bytes;
        self.held > SMALL_BYTES && self.held > self.most()
    }
}
