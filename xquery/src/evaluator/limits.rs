//! What ends a runaway query: a deadline, a flag, and the depth of the stack.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::Options;
use crate::error::{Error, Result};

/// The stack that a thread needs to parse, print, compile or run any query. It is only reserved:
/// an ordinary query touches a few pages of it.
pub const STACK_SIZE: usize = 256 << 20;

/// How many steps pass between two looks at the clock.
const STEPS_BETWEEN_CHECKS: usize = 1024;

thread_local! {
    /// The top of the stack as far as evaluations on this thread have seen it. A host may run one
    /// evaluation inside another, and both draw on the same stack.
    static STACK_TOP: Cell<usize> = const { Cell::new(0) };
}

#[inline]
fn stack_position() -> usize {
    let marker = 0u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

#[derive(Clone)]
pub(super) struct Limits {
    cancelled: Option<Arc<AtomicBool>>,
    deadline: Option<Instant>,
    steps_left: usize,
    /// The lowest address that a call may start at. The last quarter of the stack is left for what
    /// one function's body can nest.
    stack_floor: usize,
    /// The lowest address at which a call or a variable may still stream its items.
    streaming_floor: usize,
}

impl Limits {
    pub fn new(options: Options) -> Self {
        let top = STACK_TOP.get().max(stack_position());
        STACK_TOP.set(top);
        Self {
            cancelled: options.cancelled,
            deadline: options.deadline,
            steps_left: 1,
            stack_floor: top.saturating_sub(options.stack_size / 4 * 3),
            streaming_floor: top.saturating_sub(options.stack_size / 1024),
        }
    }

    /// Counts one turn of a loop.
    #[inline]
    pub fn step(&mut self) -> Result<()> {
        self.steps(1)
    }

    #[inline]
    pub fn steps(&mut self, count: usize) -> Result<()> {
        self.steps_left = self.steps_left.saturating_sub(count);
        if self.steps_left == 0 {
            self.check()
        } else {
            Ok(())
        }
    }

    #[cold]
    pub fn check(&mut self) -> Result<()> {
        self.steps_left = STEPS_BETWEEN_CHECKS;
        if self
            .cancelled
            .as_ref()
            .is_some_and(|flag| flag.load(Ordering::Relaxed))
        {
            return Err(Error::cancelled("the query was cancelled"));
        }
        if self
            .deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
        {
            return Err(Error::limit("the query ran out of time"));
        }
        Ok(())
    }

    /// A streamed item climbs through the consumers of all calls in progress, which costs time and
    /// stack for each. So deep in a recursion, results are returned whole.
    #[inline]
    pub fn may_stream(&self) -> bool {
        stack_position() > self.streaming_floor
    }

    #[inline]
    pub fn check_stack(&self) -> Result<()> {
        if stack_position() < self.stack_floor {
            return Err(Error::limit(
                "the evaluation nests too deeply; is there a recursion that never ends?",
            ));
        }
        Ok(())
    }

    /// Counts a call, or anything else that can nest without a bound in the query's text.
    #[inline]
    pub fn descend(&mut self) -> Result<()> {
        self.check_stack()?;
        self.step()
    }
}
