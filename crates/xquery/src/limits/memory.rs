//! Measuring the memory that a query holds.
//!
//! A query runs on one thread, so it holds what that thread has allocated and not freed. This
//! figure is too high by the results that are sent to other threads and freed there. So the growth
//! of the whole process is used instead, whenever that growth is less.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

/// A thread adds to the totals once its balance has moved by so many bytes.
const GRAIN: usize = 256 << 10;

static PROCESS_TOTAL: AtomicIsize = AtomicIsize::new(0);

// These have no destructor and need no initialization, so using them never allocates.
thread_local! {
    static THREAD_TOTAL: Cell<isize> = const { Cell::new(0) };
    static UNREPORTED: Cell<isize> = const { Cell::new(0) };
}

/// Wraps a program's global allocator so that [`Options::memory_limit`](crate::Options) bounds all
/// that a query holds. Without this wrapper, the limit bounds each string and sequence on its own.
pub struct MeteredAllocator<Inner>(pub Inner);

#[inline]
fn record(bytes: isize) {
    let balance = UNREPORTED.get().saturating_add(bytes);
    UNREPORTED.set(balance);
    if balance.unsigned_abs() >= GRAIN {
        report();
    }
}

#[cold]
fn report() {
    let balance = UNREPORTED.replace(0);
    THREAD_TOTAL.set(THREAD_TOTAL.get().wrapping_add(balance));
    PROCESS_TOTAL.fetch_add(balance, Ordering::Relaxed);
    super::check_soon();
}

// SAFETY: each method hands its arguments to the inner allocator and returns what that gives, so
// it keeps whatever contract the caller kept. `record` neither allocates nor unwinds.
#[allow(unsafe_code, reason = "an allocator cannot be wrapped in safe code")]
unsafe impl<Inner: GlobalAlloc> GlobalAlloc for MeteredAllocator<Inner> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(layout.size().cast_signed());
        unsafe { self.0.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        record(layout.size().cast_signed());
        unsafe { self.0.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record(-layout.size().cast_signed());
        unsafe { self.0.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        record(size.cast_signed() - layout.size().cast_signed());
        unsafe { self.0.realloc(block, layout, size) }
    }
}

pub(super) fn process_total() -> usize {
    PROCESS_TOTAL
        .load(Ordering::Relaxed)
        .try_into()
        .unwrap_or(0)
}

#[derive(Clone, Copy)]
pub(super) struct MemorySnapshot {
    thread: isize,
    /// The bytes allocated since the snapshot that other threads will free.
    freed_elsewhere: usize,
    process: isize,
}

impl MemorySnapshot {
    #[inline]
    pub fn now() -> Self {
        Self {
            thread: THREAD_TOTAL.get(),
            freed_elsewhere: 0,
            process: PROCESS_TOTAL.load(Ordering::Relaxed),
        }
    }

    /// The growth of this thread's memory since the snapshot, in bytes.
    pub fn growth(self) -> usize {
        let now = Self::now();
        let thread = now.thread.wrapping_sub(self.thread);
        let process = now.process.wrapping_sub(self.process);
        thread.min(process).try_into().unwrap_or(0)
    }

    fn allocated(self) -> usize {
        let allocated = THREAD_TOTAL.get().wrapping_sub(self.thread);
        allocated.try_into().unwrap_or(0)
    }

    pub fn note_freed_elsewhere(&mut self, bytes: usize) {
        self.freed_elsewhere = self
            .freed_elsewhere
            .saturating_add(bytes)
            .min(self.allocated());
    }

    /// As [`Self::growth`], but also counts what this query allocates while other queries free as
    /// much.
    pub fn held(self) -> usize {
        (self.allocated().saturating_sub(self.freed_elsewhere)).max(self.growth())
    }
}
