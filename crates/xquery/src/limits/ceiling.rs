//! A bound on the memory of the whole process, which its queries share.
//!
//! A query may hold no more than is still free below the ceiling. So as memory runs out the largest
//! queries fail first, and any number of large queries still leave memory for small ones.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::memory;
use crate::error::{Error, Result};

/// The ceiling never stops a query that holds less than this.
pub(super) const SMALL_BYTES: usize = 2 << 20;
const STACK_GRAIN: usize = 256 << 10;

static CEILING: AtomicUsize = AtomicUsize::new(usize::MAX);
static STACKS: AtomicUsize = AtomicUsize::new(0);

/// A thread's greatest stack depth so far, in bytes. Those pages stay in memory until the thread
/// exits.
struct TouchedStack(Cell<usize>);

impl Drop for TouchedStack {
    fn drop(&mut self) {
        STACKS.fetch_sub(self.0.get(), Ordering::Relaxed);
    }
}

thread_local! {
    static TOUCHED: TouchedStack = const { TouchedStack(Cell::new(0)) };
}

/// Needs a [`MeteredAllocator`](crate::MeteredAllocator).
pub fn set_memory_ceiling(bytes: u64) {
    CEILING.store(bytes.try_into().unwrap_or(usize::MAX), Ordering::Relaxed);
}

/// What counts towards the ceiling: all that is allocated, and the stacks of evaluations.
pub fn memory_in_use() -> usize {
    memory::process_total() + STACKS.load(Ordering::Relaxed)
}

/// Whether this thread has used so much stack that it should exit, to free that memory, rather than
/// be reused.
pub fn has_deep_stack() -> bool {
    TOUCHED.with(|touched| touched.0.get() > SMALL_BYTES)
}

pub(super) fn note_stack(depth: usize) {
    TOUCHED.with(|TouchedStack(touched)| {
        if depth > touched.get() + STACK_GRAIN {
            STACKS.fetch_add(depth - touched.replace(depth), Ordering::Relaxed);
        }
    });
}

pub(super) fn free_bytes() -> usize {
    (CEILING.load(Ordering::Relaxed)).saturating_sub(memory_in_use())
}

pub(super) fn check(held: usize) -> Result<()> {
    if held > SMALL_BYTES && held > free_bytes() {
        return Err(Error::limit(format!(
            "the server is short of memory, and this query is among the largest, with {} MiB",
            held >> 20
        )));
    }
    Ok(())
}
