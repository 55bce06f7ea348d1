//! The depth of the stack, which bounds recursion.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Error, Result};

const USUAL_BYTES: usize = 256 << 20;
const LEAST_BYTES: usize = 8 << 20;
/// A limit on what the process may reserve has room for this many stacks.
const STACKS_IN_A_LIMIT: u64 = 32;
const MOST_LEVELS: usize = 2000;
/// Parsing, planning or printing one level of a query's text takes less stack than this.
const LEVEL_BYTES: usize = if cfg!(debug_assertions) {
    31_000
} else {
    16_000
};

static BYTES: AtomicUsize = AtomicUsize::new(USUAL_BYTES);

/// The stack that a thread needs to parse, print, compile or run any query. It is only reserved:
/// an ordinary query touches a few pages of it.
pub fn stack_size() -> usize {
    BYTES.load(Ordering::Relaxed)
}

/// For a process that may reserve only so many bytes. It must come before any query is parsed.
pub fn fit_stacks_within(reservable_bytes: u64) {
    let share = usize::try_from(reservable_bytes / STACKS_IN_A_LIMIT).unwrap_or(usize::MAX);
    BYTES.store(share.clamp(LEAST_BYTES, USUAL_BYTES), Ordering::Relaxed);
}

/// How deep a syntax tree may be. Every operator of a chain, clause and predicate counts as a
/// level. All code that walks a tree recursively relies on this bound.
pub(crate) fn most_syntax_depth() -> usize {
    MOST_LEVELS.min(stack_size() / LEVEL_BYTES)
}

thread_local! {
    /// The top of the stack as far as evaluations on this thread have seen it. A host may run one
    /// evaluation inside another, and both use the same stack.
    static STACK_TOP: Cell<usize> = const { Cell::new(0) };
}

#[inline]
fn stack_position() -> usize {
    let marker = 0u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

/// In bytes.
pub(super) fn stack_depth() -> usize {
    STACK_TOP.get().saturating_sub(stack_position())
}

#[derive(Clone, Copy)]
pub(crate) struct Stack {
    /// The lowest address that a call may start at. The last quarter of the stack is left for what
    /// one function's body can nest.
    floor: usize,
    /// The lowest address at which a call or a variable may still stream its items.
    streaming_floor: usize,
}

impl Stack {
    pub fn new(size: usize) -> Self {
        let top = STACK_TOP.get().max(stack_position());
        STACK_TOP.set(top);
        Self {
            floor: top.saturating_sub(size / 4 * 3),
            streaming_floor: top.saturating_sub(size / 1024),
        }
    }

    /// A streamed item passes through the consumers of all calls in progress, which costs time and
    /// stack for each. So deep in a recursion, results are returned whole.
    #[inline]
    pub fn may_stream(&self) -> bool {
        stack_position() > self.streaming_floor
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        if stack_position() < self.floor {
            return Err(Error::limit(
                "the evaluation nests too deeply; is there a recursion that never ends?",
            ));
        }
        Ok(())
    }

    /// Counts a call, or anything else that can nest without a bound in the query's text.
    #[inline]
    pub fn descend(&self) -> Result<()> {
        self.check()?;
        super::step()
    }
}
