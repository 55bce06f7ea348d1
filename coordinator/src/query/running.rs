//! The queries that are running: letting them in, listing them and stopping them.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use metrics::{counter, gauge};
use parking_lot::Mutex;
use tamarack_proto::v1::{QueryError, RunningQuery};
use tonic::{Code, Status};

use super::control::Control;

const LISTED_TEXT_BYTES: usize = 2 << 10;
/// Ids count on from a random number of so many bits, so that coordinators do not share any.
const ID_BITS: u32 = 47;

#[derive(Clone, Copy, Debug, Default)]
pub struct RunningLimits {
    /// Beyond this many at once, a query is refused.
    pub most_queries: Option<usize>,
    /// A query that takes this long is logged, with its plan.
    pub slow: Option<Duration>,
}

pub struct Running {
    pub running_limits: Mutex<RunningLimits>,
    /// Set once the server is to stop, which would otherwise wait for its followers of changes.
    pub is_stopping: AtomicBool,
    next_id: AtomicU64,
    queries: Mutex<BTreeMap<u64, Arc<Control>>>,
}

/// A query's place among those that may run, until it is dropped.
pub struct QueryPermit {
    running: Arc<Running>,
    id: u64,
}

pub fn beginning(text: &str, bytes: usize) -> String {
    match text.split_at(text.floor_char_boundary(bytes)) {
        (all, "") => all.to_owned(),
        (start, _) => format!("{start}…"),
    }
}

pub fn count_outcome(failure: Option<&Status>) {
    let is_limit = |status| QueryError::from_status(status).is_some_and(|it| it.code == "XPDY0130");
    let outcome = match failure.map(|status| (status, status.code())) {
        None => "answered",
        Some((status, _)) if is_limit(status) => "over_limit",
        Some((_, Code::ResourceExhausted)) => "refused",
        Some((_, Code::Cancelled)) => "cancelled",
        Some((_, Code::InvalidArgument | Code::NotFound)) => "wrong",
        Some(_) => "failed",
    };
    counter!("tamarack_queries_total", "outcome" => outcome).increment(1);
}

fn name_of(id: u64) -> String {
    format!("{id:012x}")
}

impl Running {
    pub fn new() -> Arc<Running> {
        let random = RandomState::new().hash_one(());
        Arc::new(Running {
            running_limits: Mutex::default(),
            is_stopping: AtomicBool::new(false),
            next_id: AtomicU64::new(random >> (u64::BITS - ID_BITS)),
            queries: Mutex::default(),
        })
    }

    pub fn admit(self: &Arc<Self>, control: &Arc<Control>) -> Result<QueryPermit, Status> {
        let most = self.running_limits.lock().most_queries;
        let mut queries = self.queries.lock();
        if let Some(most) = most.filter(|&most| queries.len() >= most) {
            return Err(Status::resource_exhausted(format!(
                "the server runs as many queries as it may, which is {most}; try again later"
            )));
        }
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        queries.insert(id, Arc::clone(control));
        gauge!("tamarack_queries_running").increment(1);
        let running = Arc::clone(self);
        Ok(QueryPermit { running, id })
    }

    pub fn list(&self) -> Vec<RunningQuery> {
        let describe = |(&id, control): (&u64, &Arc<Control>)| {
            let request = control.request();
            RunningQuery {
                id: name_of(id),
                server: String::new(),
                elapsed_seconds: control.start.elapsed().as_secs_f64(),
                collection: request.map_or(String::new(), |it| {
                    beginning(&it.collection, LISTED_TEXT_BYTES)
                }),
                text: request.map_or(String::new(), |it| beginning(&it.text, LISTED_TEXT_BYTES)),
            }
        };
        self.queries.lock().iter().map(describe).collect()
    }

    /// Says whether there is such a query.
    pub fn cancel(&self, id: &str) -> bool {
        let id = u64::from_str_radix(id, 16).ok();
        let control = id.and_then(|id| self.queries.lock().get(&id).cloned());
        control.inspect(|control| control.cancel()).is_some()
    }
}

impl QueryPermit {
    pub fn name(&self) -> String {
        name_of(self.id)
    }
}

impl Drop for QueryPermit {
    fn drop(&mut self) {
        self.running.queries.lock().remove(&self.id);
        gauge!("tamarack_queries_running").decrement(1);
    }
}
