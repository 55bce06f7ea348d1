//! Dropping maps, arrays and closures however deeply they nest.
//!
//! A fold can build a list a million maps deep, and dropping it would recurse as far. Past a small
//! depth, contents are queued instead, and the outermost drop drains the queue.

use std::any::Any;
use std::cell::{Cell, RefCell};

const MAXIMUM_DEPTH: usize = 32;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static QUEUE: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn without_recursion(contents: impl Any) {
    let depth = DEPTH.get();
    if depth >= MAXIMUM_DEPTH {
        // The queue is gone only while the thread ends; the contents are then dropped in place.
        let _ = QUEUE.try_with(|queue| queue.borrow_mut().push(Box::new(contents)));
        return;
    }
    DEPTH.set(depth + 1);
    drop(contents);
    if depth == 0 {
        while let Ok(Some(queued)) = QUEUE.try_with(|queue| queue.borrow_mut().pop()) {
            drop(queued);
        }
    }
    DEPTH.set(depth);
}
