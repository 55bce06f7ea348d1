//! Waiting for another process, in a way that a query's deadline or cancellation can end.
//!
//! The interrupt in force belongs to the thread, as the evaluator's limits do. So every wait on a
//! query's thread heeds it, however deep in the evaluator that wait begins.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tokio::runtime::Handle;
use tokio::sync::watch;
use tonic::Status;

thread_local! {
    static IN_FORCE: RefCell<Option<Arc<Interrupt>>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub struct Interrupt {
    cancelled: watch::Sender<bool>,
    deadline: OnceLock<Instant>,
}

/// Lifts the interrupt when it is dropped.
pub struct InForce(());

impl Interrupt {
    /// Holds for the waits of this thread.
    pub fn impose(self: &Arc<Self>) -> InForce {
        IN_FORCE.set(Some(Arc::clone(self)));
        InForce(())
    }

    pub fn cancel(&self) {
        self.cancelled.send_replace(true);
    }

    /// Only the first call counts, and only for waits that begin after it.
    pub fn set_deadline(&self, deadline: Instant) {
        self.deadline.get_or_init(|| deadline);
    }

    pub fn is_overdue(&self) -> bool {
        self.deadline.get().is_some_and(|&at| Instant::now() >= at)
    }

    async fn triggered(&self) -> Status {
        let overdue = async {
            match self.deadline.get() {
                Some(&deadline) => tokio::time::sleep_until(deadline.into()).await,
                None => std::future::pending().await,
            }
        };
        let mut cancelled = self.cancelled.subscribe();
        tokio::select! {
            _ = cancelled.wait_for(|&it| it) => Status::cancelled("the query was cancelled"),
            () = overdue => Status::deadline_exceeded("no answer came"),
        }
    }
}

impl Drop for InForce {
    fn drop(&mut self) {
        IN_FORCE.set(None);
    }
}

/// Runs work whose waits no interrupt ends.
pub fn uninterrupted<T>(work: impl FnOnce() -> T) -> T {
    let lifted = IN_FORCE.take();
    let outcome = work();
    IN_FORCE.set(lifted);
    outcome
}

/// Blocks until the reply is there or the thread's interrupt, if it has one, is triggered.
pub fn wait_for<T>(
    runtime: &Handle,
    reply: impl Future<Output = Result<T, Status>>,
) -> Result<T, Status> {
    let Some(interrupt) = IN_FORCE.with_borrow(Clone::clone) else {
        return runtime.block_on(reply);
    };
    runtime.block_on(async {
        tokio::select! {
            biased;
            reply = reply => reply,
            status = interrupt.triggered() => Err(status),
        }
    })
}
