//! What ends a runaway query: a deadline, a cancellation flag, and bounds on its memory and its
//! stack.
//!
//! The limits in force belong to the thread, so a loop anywhere in the crate checks them by calling
//! [`step`], without a context to pass around. Outside an evaluation only the sizes of single
//! values are bounded.

mod ceiling;
mod memory;
mod processor_time;
mod stack;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub use ceiling::{has_deep_stack, memory_in_use, set_memory_ceiling};
pub use memory::MeteredAllocator;
pub(crate) use stack::{Stack, most_syntax_depth};
pub use stack::{fit_stacks_within, stack_size};

use self::memory::MemorySnapshot;
use self::processor_time::ProcessorTime;
use self::stack::stack_depth;
use crate::error::{Error, Result};

pub const DEFAULT_MEMORY_LIMIT: usize = 4 << 30;

/// The most items that a sequence or array may hold in memory: two gigabytes of them.
const MAXIMUM_ITEMS: usize = 1 << 26;

const MAXIMUM_STRING_BYTES: usize = 1 << 30;

/// How many steps pass between two checks of the limits.
const STEPS_BETWEEN_CHECKS: usize = 256;

/// So many bytes or rows, passed over in a tight loop, count as one step.
const BULK_UNITS_PER_STEP: usize = 256;

thread_local! {
    static STEPS_LEFT: Cell<usize> = const { Cell::new(0) };
    /// The least memory limit in force, which no single value may exceed.
    static LEAST_MEMORY_LIMIT: Cell<usize> = const { Cell::new(usize::MAX) };
    /// A host may run one evaluation inside another, and then the limits of both hold.
    static ACTIVE_LIMITS: RefCell<Vec<(Rc<Limits>, MemorySnapshot)>> = const { RefCell::new(Vec::new()) };
}

pub(crate) struct Limits {
    cancelled: Option<Arc<AtomicBool>>,
    deadline: Option<Instant>,
    processor_time: Option<ProcessorTime>,
    memory: usize,
}

/// When dropped, lifts the limits that were enforced last.
pub(crate) struct LimitsGuard {
    outer_memory_limit: usize,
}

impl Limits {
    pub fn new(
        cancelled: Option<Arc<AtomicBool>>,
        deadline: Option<Instant>,
        processor_time: Option<Duration>,
        memory: usize,
    ) -> Rc<Self> {
        // An evaluation that is already cancelled or past its deadline must not give a first item.
        check_soon();
        Rc::new(Self {
            cancelled,
            deadline,
            processor_time: processor_time.map(ProcessorTime::allow),
            memory,
        })
    }

    /// Puts the limits in force. Memory is counted from here.
    #[inline]
    pub fn enforce(self: &Rc<Self>) -> LimitsGuard {
        ACTIVE_LIMITS.with_borrow_mut(|all| all.push((Rc::clone(self), MemorySnapshot::now())));
        LimitsGuard {
            outer_memory_limit: LEAST_MEMORY_LIMIT
                .replace(LEAST_MEMORY_LIMIT.get().min(self.memory)),
        }
    }

    fn check(&self, start: MemorySnapshot) -> Result<()> {
        let is_set = |flag: &Arc<AtomicBool>| flag.load(Ordering::Relaxed);
        if self.cancelled.as_ref().is_some_and(is_set) {
            return Err(Error::cancelled("the query was cancelled"));
        }
        if self.deadline.is_some_and(|end| Instant::now() >= end)
            || (self.processor_time.as_ref()).is_some_and(ProcessorTime::is_used_up)
        {
            return Err(Error::limit("the query ran out of time"));
        }
        if start.growth() > self.memory {
            return Err(out_of_memory(self.memory));
        }
        let depth = stack_depth();
        ceiling::note_stack(depth);
        ceiling::check(start.held() + depth)
    }
}

impl Drop for LimitsGuard {
    #[inline]
    fn drop(&mut self) {
        ACTIVE_LIMITS.with_borrow_mut(Vec::pop);
        LEAST_MEMORY_LIMIT.set(self.outer_memory_limit);
    }
}

/// Records that another thread will free up to `bytes` of what this thread has allocated.
pub fn note_freed_elsewhere(bytes: usize) {
    ACTIVE_LIMITS.with_borrow_mut(|all| {
        all.iter_mut()
            .for_each(|(_, start)| start.note_freed_elsewhere(bytes))
    });
}

/// How much one sort, grouping or join may hold. Vectors grow by doubling, and a query may hold no
/// more than is still free, so this is a small share of either limit.
pub fn memory_for_buffers() -> usize {
    let own = LEAST_MEMORY_LIMIT.get().min(DEFAULT_MEMORY_LIMIT);
    (own / 6).min(ceiling::free_bytes() / 10)
}

/// Counts one iteration of a loop, and fails if a limit has been passed.
#[inline]
pub(crate) fn step() -> Result<()> {
    steps(1)
}

#[inline]
pub(crate) fn steps(count: usize) -> Result<()> {
    let left = STEPS_LEFT.get().saturating_sub(count);
    STEPS_LEFT.set(left);
    if left == 0 { check() } else { Ok(()) }
}

/// Counts a pass over so many bytes or rows that takes no steps of its own.
#[inline]
pub(crate) fn bulk_step(size: usize) -> Result<()> {
    if size < BULK_UNITS_PER_STEP {
        return Ok(());
    }
    steps(size / BULK_UNITS_PER_STEP)
}

/// Checks the limits now. After a failure every step fails, even if a caller drops the error.
#[cold]
pub(crate) fn check() -> Result<()> {
    check_soon();
    ACTIVE_LIMITS.with_borrow(|all| {
        all.iter()
            .try_for_each(|(limits, start)| limits.check(*start))
    })?;
    STEPS_LEFT.set(STEPS_BETWEEN_CHECKS);
    Ok(())
}

#[inline]
fn check_soon() {
    STEPS_LEFT.set(0);
}

/// Counts a step, and fails if a sequence may not grow to so many items.
#[inline]
pub(crate) fn check_length<Item>(items: usize) -> Result<()> {
    if items > MAXIMUM_ITEMS {
        return Err(too_large("a sequence", MAXIMUM_ITEMS, "items"));
    }
    check_bytes(items * size_of::<Item>())
}

/// Counts a step, and fails if a string may not grow to so many bytes.
#[inline]
pub(crate) fn check_string_length(bytes: usize) -> Result<()> {
    if bytes > MAXIMUM_STRING_BYTES {
        return Err(too_large("a string", MAXIMUM_STRING_BYTES, "bytes"));
    }
    check_bytes(bytes)
}

#[inline]
fn check_bytes(bytes: usize) -> Result<()> {
    if bytes > LEAST_MEMORY_LIMIT.get() {
        return Err(out_of_memory(LEAST_MEMORY_LIMIT.get()));
    }
    if bytes > ceiling::SMALL_BYTES {
        ceiling::check(bytes)?;
    }
    step()
}

#[cold]
fn too_large(value: &str, most: usize, unit: &str) -> Error {
    Error::limit(format!(
        "{value} of over {most} {unit} cannot be held in memory"
    ))
}

#[cold]
fn out_of_memory(limit: usize) -> Error {
    Error::limit(format!(
        "the query needs more than its {} MiB of memory",
        limit >> 20
    ))
}
