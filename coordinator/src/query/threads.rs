//! The threads that queries run on. One is used again unless a deep recursion has filled its stack.

use std::io;
use std::time::Duration;

use tamarack_xquery::{STACK_SIZE, has_deep_stack};

const IDLE_LIFE: Duration = Duration::from_secs(10);

type Job = Box<dyn FnOnce() + Send>;

/// The channel holds nothing, so a job goes only to a thread that is waiting for one.
pub struct Threads(flume::Sender<Job>, flume::Receiver<Job>);

impl Threads {
    pub fn new() -> Threads {
        let (sender, jobs) = flume::bounded(0);
        Threads(sender, jobs)
    }

    pub fn run(&self, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let Err(refused) = self.0.try_send(Box::new(job)) else {
            return Ok(());
        };
        let (first, jobs) = (refused.into_inner(), self.1.clone());
        let work = move || {
            first();
            while !has_deep_stack()
                && let Ok(job) = jobs.recv_timeout(IDLE_LIFE)
            {
                job();
            }
        };
        let thread = std::thread::Builder::new().name("query".to_owned());
        thread.stack_size(STACK_SIZE).spawn(work).map(drop)
    }
}
