//! What a load tells its client, and how its threads learn that it has stopped.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use metrics::counter;
use tamarack_proto::v1::{LoadResponse, Problem};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

/// A client that sends everything before it reads is held up only after so many problems.
const QUEUED_RESPONSES: usize = 10_000;

#[derive(Clone)]
pub struct Progress {
    responses: mpsc::Sender<Result<LoadResponse, Status>>,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    documents_stored: AtomicU64,
    bytes_read: AtomicU64,
    failure: OnceLock<Status>,
}

impl Progress {
    pub fn new() -> (Progress, impl Stream<Item = Result<LoadResponse, Status>>) {
        let (responses, receiver) = mpsc::channel(QUEUED_RESPONSES);
        let state = Arc::<State>::default();
        let totals = Arc::clone(&state);
        // The totals are filled in as a response leaves, so that they never go down.
        let stream = ReceiverStream::new(receiver).map(move |response: Result<_, Status>| {
            Ok(LoadResponse {
                documents_stored: totals.documents_stored.load(Ordering::Relaxed),
                bytes_read: totals.bytes_read.load(Ordering::Relaxed),
                ..response?
            })
        });
        (Progress { responses, state }, stream)
    }

    pub fn count_read(&self, bytes: usize) {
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
        if self.responses.capacity() == QUEUED_RESPONSES {
            self.responses.try_send(Ok(LoadResponse::default())).ok();
        }
    }

    pub fn report(&self, problem: Problem) {
        let response = LoadResponse {
            problems: vec![problem],
            ..LoadResponse::default()
        };
        self.responses.blocking_send(Ok(response)).ok();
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
            self.responses.blocking_send(Err(status)).ok();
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

    pub async fn conclude(&self, outcome: Result<(), Status>) {
        let last = match outcome {
            Ok(()) => Ok(LoadResponse {
                done: true,
                ..LoadResponse::default()
            }),
            Err(status) if self.state.failure.set(status.clone()).is_ok() => Err(status),
            Err(_) => return,
        };
        self.responses.send(last).await.ok();
    }
}
