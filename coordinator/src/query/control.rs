//! What stops a query from outside.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use parking_lot::Mutex;
use tamarack_proto::shard::{CloseRequest, CloseResponse, Lease};
use tamarack_proto::v1::QueryRequest;
use tamarack_proto::{Interrupt, Reply, ShardService};

use crate::catalog::name_or_default;

/// A flag for the evaluator, an interrupt for its waits, and its leases for the shards.
pub struct Control {
    pub cancelled: Arc<AtomicBool>,
    pub leases: Mutex<Vec<Lease>>,
    pub start: Instant,
    pub interrupt: Arc<Interrupt>,
    /// Of a query: its request without the variables.
    query: OnceLock<QueryRequest>,
    shards: Weak<dyn ShardService>,
}

impl Control {
    pub fn new(shards: &Arc<dyn ShardService>) -> Control {
        Control {
            cancelled: Arc::default(),
            leases: Mutex::default(),
            start: Instant::now(),
            interrupt: Arc::default(),
            query: OnceLock::new(),
            shards: Arc::downgrade(shards),
        }
    }

    pub fn describe(&self, request: &QueryRequest, deadline: Option<Instant>) {
        let request = QueryRequest {
            collection: name_or_default(&request.collection).to_owned(),
            text: request.text.clone(),
            no_index: request.no_index,
            ..QueryRequest::default()
        };
        self.query.get_or_init(|| request);
        if let Some(deadline) = deadline {
            self.interrupt.set_deadline(deadline);
        }
    }

    pub fn request(&self) -> Option<&QueryRequest> {
        self.query.get()
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
        self.interrupt.cancel();
        self.close_leases();
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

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
