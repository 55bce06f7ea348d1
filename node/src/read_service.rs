//! The leases of a process, and the calls of the shard API that are made under one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use tamarack_document::encoding::Packer;
use tamarack_proto::shard::{
    self as api, CloseRequest, CloseResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InspectRequest, InspectResponse, OpenRequest, OpenResponse, ReadRequest,
    ReadResponse,
};
use tamarack_proto::{Pages, Reply};

use crate::error::{NodeError, Result};
use crate::evaluate::{self, Engine};
use crate::inspection;
use crate::lease::Lease;
use crate::shard::Shard;
use crate::task::Task;

pub fn ready<T: Send + 'static>(outcome: Result<T>) -> Reply<T> {
    Box::new(move || Ok(outcome?))
}

pub struct ReadService {
    engine: Arc<Engine>,
    leases: Mutex<HashMap<u64, Arc<Lease>>>,
    next_lease: AtomicU64,
}

impl ReadService {
    /// If a holder can outlive this process, the ids must differ from those of the one before.
    pub fn with_ids_from(first: u64) -> Self {
        Self {
            engine: Arc::default(),
            leases: Mutex::default(),
            next_lease: AtomicU64::new(first),
        }
    }

    fn lease(&self, lease: Option<api::Lease>) -> Result<Arc<Lease>> {
        let found = lease.and_then(|lease| self.leases.lock().get(&lease.id).cloned());
        found.ok_or(NodeError::NoLease)
    }

    pub fn open(&self, shard: &Shard, request: &OpenRequest) -> Result<OpenResponse> {
        let (snapshot, version) = shard.versions.choose(shard.snapshot(), request)?;
        let lease = Lease::new(snapshot, request)?;
        let documents = lease.snapshot.documents();
        let id = self.next_lease.fetch_add(1, Ordering::Relaxed);
        self.leases.lock().insert(id, Arc::new(lease));
        let shard = request.shard;
        Ok(OpenResponse {
            lease: Some(api::Lease { shard, id }),
            documents,
            version,
        })
    }

    pub fn ids(&self) -> Vec<u64> {
        self.leases.lock().keys().copied().collect()
    }

    pub fn renew(&self, ids: &[u64]) {
        let leases = self.leases.lock();
        for lease in ids.iter().filter_map(|id| leases.get(id)) {
            *lease.renewed.lock() = Instant::now();
        }
    }

    /// Closes the leases that have not been renewed for this long.
    pub fn expire(&self, life: Duration) {
        let is_old = |_: &u64, lease: &mut Arc<Lease>| lease.renewed.lock().elapsed() > life;
        let expired: Vec<_> = self.leases.lock().extract_if(is_old).collect();
        for (_, lease) in expired {
            lease.close();
        }
    }

    pub fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        let lease = request
            .lease
            .and_then(|lease| self.leases.lock().remove(&lease.id));
        let cost = lease.map(|lease| lease.close()).ok_or(NodeError::NoLease);
        ready(cost.map(|cost| CloseResponse { cost: Some(cost) }))
    }

    pub fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        let lease = self.lease(request.lease);
        let task = lease.and_then(|lease| evaluate::filter(&self.engine, lease, request));
        Box::new(move || Ok(task?.wait()?))
    }

    pub fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        let lease = self.lease(request.lease);
        match lease.and_then(|lease| evaluate::evaluate(&self.engine, lease, request)) {
            Ok(pages) => Box::new(pages.map(|page| Ok(page?))),
            Err(error) => Box::new(std::iter::once(Err(error.into()))),
        }
    }

    pub fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        let lease = self.lease(request.lease);
        let task = lease.map(|lease| {
            Task::new(self.engine.pool_if(true), move || {
                inspection::inspect(&lease, &request)
            })
        });
        Box::new(move || Ok(task?.wait()?))
    }

    pub fn read(&self, request: ReadRequest) -> Result<ReadResponse> {
        let lease = self.lease(request.lease)?;
        let reader = lease.reader(lease.position_of(request.segment)?);
        let mut response = ReadResponse::default();
        let Some(index) = request.fragment else {
            response.uri = reader.uri(request.document)?.to_string();
            return Ok(response);
        };
        let fragment = reader.fragment(request.document, index);
        lease.account(&reader);
        let fragment = fragment?;
        let mut packer = Packer::default();
        response.rows = packer.pack(&fragment);
        response.names = packer.finish();
        response.first_node = fragment.first_node;
        Ok(response)
    }
}
