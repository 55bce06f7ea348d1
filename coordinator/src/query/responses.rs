//! The two ends of a streaming call: the query's thread, and the stream that the client takes.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use flume::SendTimeoutError;
use flume::r#async::RecvStream;
use parking_lot::Mutex;
use tamarack_proto::has_lost_replica;
use tamarack_proto::v1::QueryError;
use tamarack_xquery::{Error, note_freed_elsewhere};
use tokio_stream::Stream;
use tonic::{Code, Status};

use super::Engine;
use super::control::Control;
use super::replay::Replay;
use super::running::{QueryPermit, count_outcome};

const RESPONSES_AHEAD: usize = 2;
/// How often a query that loses a replica is begun again.
const MOST_REPLAYS: usize = 3;
/// A query that waits for its client looks so often whether it is to stop.
const WAKING_INTERVAL: Duration = Duration::from_millis(100);
/// A response takes at most this many times its encoded size in memory.
const DECODED_FACTOR: usize = 16;
const CANCELLED: &str = "the query was cancelled";

/// Apart from the channel, so that a query can end without waiting for its client.
type FinalResponse<T> = Arc<Mutex<Option<Result<T, Status>>>>;

pub struct Call<T> {
    pub(super) engine: Arc<Engine>,
    pub control: Arc<Control>,
    pub start: Instant,
    sender: flume::Sender<T>,
    last: FinalResponse<T>,
    replay: RefCell<Replay>,
}

impl<T: prost::Message + 'static> Call<T> {
    pub(super) fn new(engine: Arc<Engine>) -> (Call<T>, Responses<T>) {
        let (sender, receiver) = flume::bounded(RESPONSES_AHEAD);
        let control = Arc::new(Control::new(&engine.collections.shards));
        let (start, last) = (control.start, FinalResponse::default());
        let responses = Responses {
            earlier: Some(receiver.into_stream()),
            last: Arc::clone(&last),
            control: Arc::clone(&control),
        };
        (
            Call {
                engine,
                control,
                start,
                sender,
                last,
                replay: RefCell::default(),
            },
            responses,
        )
    }

    pub fn send(&self, response: T) -> Result<(), Error> {
        if self.engine.is_replicated
            && !self.replay.borrow_mut().is_new(&response.encode_to_vec())?
        {
            return Ok(());
        }
        self.send_once(response)
    }

    /// For work that is never begun again.
    pub fn send_once(&self, mut response: T) -> Result<(), Error> {
        note_freed_elsewhere(DECODED_FACTOR * response.encoded_len());
        while !self.control.is_cancelled() {
            response = match self.sender.send_timeout(response, WAKING_INTERVAL) {
                Ok(()) => return Ok(()),
                Err(SendTimeoutError::Disconnected(_)) => break,
                Err(SendTimeoutError::Timeout(_)) if self.control.interrupt.is_overdue() => {
                    return Err(Error::limit(
                        "the query ran out of time, waiting for its client",
                    ));
                }
                Err(SendTimeoutError::Timeout(response)) => response,
            };
        }
        Err(Error::cancelled(CANCELLED))
    }

    fn run_to_the_end(&self, work: impl Fn(&Call<T>) -> Result<T, Status>) -> Result<T, Status> {
        let mut last = work(self);
        for _ in 0..MOST_REPLAYS {
            let is_cancelled = self.control.is_cancelled();
            let Some(loss) = last
                .as_ref()
                .err()
                .filter(|status| !is_cancelled && has_lost_replica(status))
            else {
                break;
            };
            let cause = format!(
                "{}; and the query gives another answer by now",
                loss.message()
            );
            self.control.close_leases();
            self.replay.borrow_mut().rewind();
            last = work(self);
            if !self.replay.borrow().has_caught_up()
                && !matches!(
                    last.as_ref().map_err(Status::code),
                    Err(Code::Unavailable | Code::DeadlineExceeded)
                )
            {
                return Err(Status::unavailable(cause));
            }
        }
        last
    }

    /// `report` is told of the failure, if any, before the client is.
    pub(super) fn run(
        self,
        admission: QueryPermit,
        work: impl Fn(&Call<T>) -> Result<T, Status>,
        report: impl FnOnce(&Arc<Engine>, &QueryPermit, &Control, Option<&Status>),
    ) {
        let in_force = self.control.interrupt.impose();
        let last = catch_unwind(AssertUnwindSafe(|| self.run_to_the_end(work)));
        let mut last = last.unwrap_or_else(|_| Err(Status::internal("internal error in a query")));
        // Its closed leases may have made it fail in some other way.
        if last.is_err() && self.control.is_cancelled() {
            last = Err(Status::cancelled(CANCELLED));
        }
        let last = last.map_err(as_limit_if_overdue);
        self.control.close_leases();
        count_outcome(last.as_ref().err());
        drop(in_force);
        report(&self.engine, &admission, &self.control, last.as_ref().err());
        // Whoever has the last response may close the database, or send another query, at once.
        drop((self.engine, admission));
        *self.last.lock() = Some(last);
    }
}

/// A deadline gives the same error whether it passes during evaluation or during a wait.
fn as_limit_if_overdue(status: Status) -> Status {
    if status.code() != Code::DeadlineExceeded {
        return status;
    }
    let error = Error::limit(format!("the query ran out of time; {}", status.message()));
    let error = QueryError {
        code: error.code_text(),
        message: error.message().to_owned(),
        span: None,
    };
    error.into_status()
}

/// Dropping it stops the query.
pub struct Responses<T: 'static> {
    /// Absent once the last response has been taken.
    earlier: Option<RecvStream<'static, T>>,
    last: FinalResponse<T>,
    control: Arc<Control>,
}

impl<T> Responses<T> {
    /// For a call that has been dropped without being run.
    pub(super) fn refuse(&self, status: Status) {
        *self.last.lock() = Some(Err(status));
    }
}

impl<T> Stream for Responses<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some(earlier) = &mut self.earlier else {
            return Poll::Ready(None);
        };
        if let Some(response) = ready!(Pin::new(earlier).poll_next(context)) {
            return Poll::Ready(Some(Ok(response)));
        }
        self.earlier = None;
        let cut_short = || Err(Status::unavailable("the query was stopped before its end"));
        Poll::Ready(Some(self.last.lock().take().unwrap_or_else(cut_short)))
    }
}

impl<T> Drop for Responses<T> {
    fn drop(&mut self) {
        self.control.cancel();
    }
}
