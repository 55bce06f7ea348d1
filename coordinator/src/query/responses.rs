//! The two ends of a streaming call: the query's thread, and the stream that the client takes.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use parking_lot::Mutex;
use tamarack_proto::shard::{CloseRequest, CloseResponse, Lease};
use tamarack_proto::{Reply, ShardService};
use tamarack_xquery::Error;
use tokio::sync::mpsc;
use tonic::{Code, Status};

use super::Engine;
use super::replay::Replay;
use crate::cluster::has_lost_replica;

const RESPONSES_AHEAD: usize = 2;
/// How often a query that loses a replica is begun again.
const MOST_REPLAYS: usize = 3;

/// What stops a query from outside: a flag for the evaluator, and its leases for the shards.
pub struct Control {
    pub cancelled: Arc<AtomicBool>,
    pub leases: Mutex<Vec<Lease>>,
    shards: Weak<dyn ShardService>,
}

impl Control {
    pub fn close_leases(&self) -> Vec<Reply<CloseResponse>> {
        let leases = std::mem::take(&mut *self.leases.lock());
        let close = |lease| {
            Some(
                self.shards
                    .upgrade()?
                    .close(CloseRequest { lease: Some(lease) }),
            )
        };
        leases.into_iter().filter_map(close).collect()
    }
}

enum Message<T> {
    More(T),
    Last(Result<T, Status>),
}

pub struct Call<T> {
    pub(super) engine: Arc<Engine>,
    pub control: Arc<Control>,
    pub start: Instant,
    sender: mpsc::Sender<Message<T>>,
    replay: RefCell<Replay>,
}

impl<T: prost::Message> Call<T> {
    pub(super) fn new(engine: Arc<Engine>) -> (Call<T>, Responses<T>) {
        let (sender, receiver) = mpsc::channel(RESPONSES_AHEAD);
        let control = Arc::new(Control {
            cancelled: Arc::default(),
            leases: Mutex::default(),
            shards: Arc::downgrade(&engine.shards),
        });
        let responses = Responses {
            receiver,
            control: Arc::clone(&control),
            has_ended: false,
        };
        (
            Call {
                engine,
                control,
                start: Instant::now(),
                sender,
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
        self.sender
            .blocking_send(Message::More(response))
            .map_err(|_| Error::cancelled("the client has gone"))
    }

    fn run_to_the_end(&self, work: impl Fn(&Call<T>) -> Result<T, Status>) -> Result<T, Status> {
        let mut last = work(self);
        for _ in 0..MOST_REPLAYS {
            let is_cancelled = self.control.cancelled.load(Ordering::Relaxed);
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
                && !matches!(&last, Err(status) if status.code() == Code::Unavailable)
            {
                return Err(Status::unavailable(cause));
            }
        }
        last
    }

    pub fn run(self, work: impl Fn(&Call<T>) -> Result<T, Status>) {
        let last = catch_unwind(AssertUnwindSafe(|| self.run_to_the_end(work)));
        let last = last.unwrap_or_else(|_| Err(Status::internal("internal error in a query")));
        self.control.close_leases();
        // Whoever has the last response may close the database at once.
        drop(self.engine);
        self.sender.blocking_send(Message::Last(last)).ok();
    }
}

/// Dropping it stops the query.
pub struct Responses<T> {
    receiver: mpsc::Receiver<Message<T>>,
    control: Arc<Control>,
    has_ended: bool,
}

impl<T> tokio_stream::Stream for Responses<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let message = ready!(self.receiver.poll_recv(context));
        self.has_ended = !matches!(message, Some(Message::More(_)));
        Poll::Ready(Some(match message {
            Some(Message::More(response)) => Ok(response),
            Some(Message::Last(last)) => last,
            None => Err(Status::unavailable("the query was stopped before its end")),
        }))
    }
}

impl<T> Drop for Responses<T> {
    fn drop(&mut self) {
        self.control.cancelled.store(true, Ordering::Relaxed);
        self.control.close_leases();
    }
}
