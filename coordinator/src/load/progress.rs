//! What a load tells its client, and how its threads learn that it has stopped.
//!
//! Telling never waits, since a writer that waited for its client would keep memory from other
//! loads. The parsers wait instead, before they read more.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use metrics::counter;
use tamarack_proto::v1::{LoadResponse, Problem};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

/// A client that sends everything before it reads is held up only after this many problems.
const QUEUED_RESPONSES: usize = 10_000;
const WAKING_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct Progress {
    responses: mpsc::UnboundedSender<Result<LoadResponse, Status>>,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    documents_stored: AtomicU64,
    bytes_read: AtomicU64,
    version: AtomicU64,
    queued: AtomicUsize,
    failure: OnceLock<Status>,
}

impl Progress {
    pub fn new() -> (Progress, impl Stream<Item = Result<LoadResponse, Status>>) {
        let (responses, receiver) = mpsc::unbounded_channel();
        let state = Arc::<State>::default();
        let totals = Arc::clone(&state);
        // The totals are filled in as a response leaves, so that they never go down.
        let stream =
            UnboundedReceiverStream::new(receiver).map(move |response: Result<_, Status>| {
                totals.queued.fetch_sub(1, Ordering::Relaxed);
                Ok(LoadResponse {
                    documents_stored: totals.documents_stored.load(Ordering::Relaxed),
                    bytes_read: totals.bytes_read.load(Ordering::Relaxed),
                    ..response?
                })
            });
        (Progress { responses, state }, stream)
    }

    fn send(&self, response: Result<LoadResponse, Status>) {
        self.state.queued.fetch_add(1, Ordering::Relaxed);
        self.responses.send(response).ok();
    }

    /// Waits first if the client is far behind with the responses.
    pub fn count_read(&self, bytes: usize) {
        while self.state.queued.load(Ordering::Relaxed) >= QUEUED_RESPONSES && !self.is_stopped() {
            std::thread::sleep(WAKING_INTERVAL);
        }
        counter!("tamarack_loaded_bytes_total").increment(bytes as u64);
        self.state
            .bytes_read
            .fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub fn count_stored(&self, documents: usize) {
        counter!("tamarack_loaded_documents_total").increment(documents as u64);
        self.state
            .documents_stored
            .fetch_add(documents as u64, Ordering::Relaxed);
        if self.state.queued.load(Ordering::Relaxed) == 0 {
            self.send(Ok(LoadResponse::default()));
        }
    }

    pub fn note_commit(&self, version: u64) {
        self.state.version.fetch_max(version, Ordering::Relaxed);
    }

    pub fn report(&self, problem: Problem) {
        let response = LoadResponse {
            problems: vec![problem],
            ..LoadResponse::default()
        };
        self.send(Ok(response));
    }

    pub fn warn(&self, uri: &str, cause: String) {
        self.report(Problem {
            uri: uri.to_owned(),
            cause,
            warning: true,
            ..Problem::default()
        });
    }

    /// Ends the load at once, though the client may still be sending.
    pub fn fail(&self, status: Status) {
        if self.state.failure.set(status.clone()).is_ok() {
            self.send(Err(status));
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.state.failure.get().is_some() || self.responses.is_closed()
    }

    pub fn check(&self) -> Result<(), Status> {
        if self.is_stopped() {
            return Err(Status::cancelled("the load has stopped"));
        }
        Ok(())
    }

    /// Returns once nobody reads the responses.
    pub async fn abandoned(&self) {
        self.responses.closed().await;
    }

    pub fn conclude(&self, outcome: Result<(), Status>) {
        let last = match outcome {
            Ok(()) => Ok(LoadResponse {
                done: true,
                version: self.state.version.load(Ordering::Relaxed),
                ..LoadResponse::default()
            }),
            Err(status) if self.state.failure.set(status.clone()).is_ok() => Err(status),
            Err(_) => return,
        };
        self.send(last);
    }
}
