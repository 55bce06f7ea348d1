//! Work that runs on a pool, unless whoever wants its result gets to it first.
//!
//! A thread that waits for a task runs it if no other has begun. So waiting never deadlocks however
//! busy the pool is, and a short task costs no switch between threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use rayon::ThreadPool;

use crate::error::{NodeError, Result};

type Work<T> = Box<dyn FnOnce() -> Result<T> + Send>;

pub fn catching_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
        let text = text.or_else(|| panic.downcast_ref::<String>().cloned());
        Err(NodeError::Panic(text.unwrap_or_default()))
    })
}

struct Shared<T> {
    work: Mutex<Option<Work<T>>>,
    result: Mutex<Option<Result<T>>>,
    finished: Condvar,
}

impl<T> Shared<T> {
    fn run_if_not_begun(&self) {
        let Some(work) = self.work.lock().take() else {
            return;
        };
        let result = catching_panic(work);
        *self.result.lock() = Some(result);
        self.finished.notify_one();
    }
}

/// Dropping a task that has not begun cancels it.
pub struct Task<T>(Arc<Shared<T>>);

impl<T: Send + 'static> Task<T> {
    /// With no pool, the work is left for whoever waits.
    pub fn new(
        pool: Option<&ThreadPool>,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Self {
        let shared = Arc::new(Shared {
            work: Mutex::new(Some(Box::new(work))),
            result: Mutex::new(None),
            finished: Condvar::new(),
        });
        if let Some(pool) = pool {
            let shared = Arc::clone(&shared);
            pool.spawn(move || shared.run_if_not_begun());
        }
        Self(shared)
    }

    pub fn wait(self) -> Result<T> {
        self.0.run_if_not_begun();
        self.wait_for_pool()
    }

    /// Waits without taking the work from the pool that it was given to.
    pub fn wait_for_pool(self) -> Result<T> {
        let mut result = self.0.result.lock();
        loop {
            match result.take() {
                Some(result) => return result,
                None => self.0.finished.wait(&mut result),
            }
        }
    }

    /// Waits for this task, running later ones meanwhile.
    pub fn wait_helping<'task>(self, later: impl IntoIterator<Item = &'task Self>) -> Result<T> {
        self.0.run_if_not_begun();
        for task in later {
            if self.0.result.lock().is_some() {
                break;
            }
            task.0.run_if_not_begun();
        }
        self.wait_for_pool()
    }

    pub fn wait_for_all(tasks: Vec<Self>) -> Result<Vec<T>> {
        tasks.iter().for_each(|task| task.0.run_if_not_begun());
        tasks.into_iter().map(Self::wait_for_pool).collect()
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.work.lock().take();
    }
}
