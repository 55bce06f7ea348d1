//! The depth of the stack, which bounds recursion.

use std::cell::Cell;

use crate::error::{Error, Result};

/// The stack that a thread needs to parse, print, compile or run any query. It is only reserved:
/// an ordinary query touches a few pages of it.
pub const STACK_SIZE: usize = 256 << 20;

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
