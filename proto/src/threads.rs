//! Threads for work that blocks. There are as many as there is work for, and each is used again.

use std::io;
use std::time::Duration;

const IDLE_LIFE: Duration = Duration::from_secs(10);

type Job = Box<dyn FnOnce() + Send>;

pub struct Threads {
    name: &'static str,
    stack_bytes: Option<usize>,
    is_spent: fn() -> bool,
    /// It holds nothing, so a job goes only to a thread that is waiting for one.
    channel: (flume::Sender<Job>, flume::Receiver<Job>),
}

impl Threads {
    pub fn named(name: &'static str) -> Threads {
        Threads {
            name,
            stack_bytes: None,
            is_spent: || false,
            channel: flume::bounded(0),
        }
    }

    /// A thread asks `is_spent` after each job, and exits if so, which frees its stack.
    pub fn with_stack(self, bytes: usize, is_spent: fn() -> bool) -> Threads {
        Threads {
            stack_bytes: Some(bytes),
            is_spent,
            ..self
        }
    }

    pub fn run(&self, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let Err(refused) = self.channel.0.try_send(Box::new(job)) else {
            return Ok(());
        };
        let (first, jobs, is_spent) = (refused.into_inner(), self.channel.1.clone(), self.is_spent);
        let work = move || {
            first();
            while !is_spent()
                && let Ok(job) = jobs.recv_timeout(IDLE_LIFE)
            {
                job();
            }
        };
        let mut thread = std::thread::Builder::new().name(self.name.to_owned());
        if let Some(bytes) = self.stack_bytes {
            thread = thread.stack_size(bytes);
        }
        thread.spawn(work).map(drop)
    }
}
