//! The language and its functions, tested from outside the crate.

mod limits;
mod printing;
mod scripts;
mod updates;

use tamarack_xquery::stack_size;

/// Runs a test on a thread with the stack that queries may count on.
fn with_query_stack(test: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(stack_size());
    if let Err(panic) = thread.spawn(test).unwrap().join() {
        std::panic::resume_unwind(panic);
    }
}
