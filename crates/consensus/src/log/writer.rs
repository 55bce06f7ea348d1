//! The thread that writes a log's changes, in order, with one sync for all that are waiting.

use std::io;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use openraft::storage::IOFlushed;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::disk::{Change, LogStore};
use super::{BATCH_BYTES, Contents};
use crate::wire::{Types, payload_bytes};

/// Who is told once a change is synced.
pub enum SyncWaiter {
    /// It is not synced for its own sake.
    Nobody,
    Raft(IOFlushed<Types>),
    Reply(oneshot::Sender<io::Result<()>>),
}

type Job = (Change, SyncWaiter);

/// Dropping it waits for the queued changes, so that the log can be opened again at once.
pub struct Writer(Option<(mpsc::Sender<Job>, JoinHandle<()>)>);

impl Writer {
    pub(super) fn start(disk: Arc<LogStore>, contents: Arc<Mutex<Contents>>) -> io::Result<Writer> {
        let (queue, jobs) = mpsc::channel();
        let thread = std::thread::Builder::new().name("log".to_owned());
        let thread = thread.spawn(move || run(&jobs, &disk, &contents))?;
        Ok(Writer(Some((queue, thread))))
    }

    pub fn queue(&self, change: Change, done: SyncWaiter) {
        if let Some((queue, _)) = &self.0 {
            // Without the thread, nothing is reported as written.
            queue.send((change, done)).ok();
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if let Some((queue, thread)) = self.0.take() {
            drop(queue);
            thread.join().ok();
        }
    }
}

fn take_group(jobs: &mpsc::Receiver<Job>) -> Vec<Job> {
    let (mut group, mut bytes) = (Vec::new(), 0);
    for job in jobs.recv().into_iter().chain(jobs.try_iter()) {
        if let Change::Append(entries) = &job.0 {
            bytes += entries.iter().map(payload_bytes).sum::<usize>();
        }
        group.push(job);
        if bytes as u64 >= BATCH_BYTES {
            break;
        }
    }
    group
}

fn run(jobs: &mpsc::Receiver<Job>, disk: &LogStore, contents: &Mutex<Contents>) {
    // After one failure nothing more is written, or the log could have a hole.
    let mut failure: Option<String> = None;
    loop {
        let group = take_group(jobs);
        if group.is_empty() {
            return;
        }
        if failure.is_none() {
            let is_synced = group
                .iter()
                .any(|(_, done)| !matches!(done, SyncWaiter::Nobody));
            let written = disk.write(group.iter().map(|(change, _)| change), is_synced);
            failure = written.err().map(|error| error.to_string());
        }
        for (change, done) in group {
            if let (Change::Append(entries), None) = (change, &failure)
                && let Some(last) = entries.last()
            {
                contents.lock().written(last.log_id);
            }
            let outcome = failure.clone().map(io::Error::other).map_or(Ok(()), Err);
            match done {
                SyncWaiter::Nobody => {}
                SyncWaiter::Raft(callback) => callback.io_completed(outcome),
                SyncWaiter::Reply(reply) => drop(reply.send(outcome)),
            }
        }
    }
}
