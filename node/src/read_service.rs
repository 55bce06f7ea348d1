//! The leases of a process, and the calls of the shard API that are made under one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use tamarack_document::encoding::Packer;
use tamarack_proto::shard::{
    self as api, CloseRequest, CloseResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, View,
};
use tamarack_proto::{Pages, Reply};

use crate::contents::OpenTransaction;
use crate::error::{NodeError, Result};
use crate::evaluate::{self, Engine};
use crate::history::Past;
use crate::inspection;
use crate::lease::Lease;
use crate::receipts;
use crate::shard::Shard;
use crate::task::Task;

pub fn ready<T: Send + 'static>(outcome: Result<T>) -> Reply<T> {
    Box::new(move || Ok(outcome?))
}

/// The shard's fence must have been closed up to the request's version.
pub fn inquire(shard: &Shard, request: &InquireRequest) -> Result<InquireResponse> {
    let (contents, id) = (shard.contents(), &request.request_id);
    let states = contents
        .transactions
        .values()
        .map(|it| it.record.state.clone());
    let receipt = (!id.is_empty()).then(|| receipts::of_request(&shard.store, id));
    Ok(InquireResponse {
        transactions: states.collect(),
        receipt: receipt.transpose()?.flatten(),
    })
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

    /// The shard's fence must have been closed up to the request's version.
    pub fn open(&self, shard: &Shard, request: &OpenRequest) -> Result<OpenResponse> {
        let (contents, view) = (shard.contents(), request.view());
        let OpenRequest {
            version,
            other_version,
            ..
        } = *request;
        let others = contents
            .prepared()
            .filter(|it| !request.ignored.contains(&it.id()));
        let doubt = request.doubt.min(version.max(other_version));
        let is_reported = |it: &&OpenTransaction| view == View::Conflicts || it.after() < doubt;
        let transactions: Vec<_> = others
            .filter(is_reported)
            .map(OpenTransaction::transaction)
            .collect();
        if view != View::Conflicts && !transactions.is_empty() {
            return Ok(OpenResponse {
                transactions,
                ..OpenResponse::default()
            });
        }
        let is_all = view == View::Changes && other_version == 0;
        let past = Past {
            contents: &contents,
            horizon: if request.is_past && !is_all {
                contents.ledger.horizon()
            } else {
                0
            },
        };
        let snapshot = match view {
            View::Unspecified if version == 0 => Arc::clone(&contents.current),
            View::Unspecified => past.at(version)?,
            View::Difference => past.difference(version, other_version)?,
            View::Outcome => past.outcome(version, request.ignored.first())?,
            View::Changes => past.changes(other_version)?,
            View::Conflicts => past.conflicts(other_version, &request.ignored)?,
        };
        let fingerprint = request.wants_fingerprint.then(|| snapshot.fingerprint());
        let fingerprint = fingerprint.transpose()?.unwrap_or(0);
        let lease = Lease::new(snapshot, request)?;
        let documents = lease.snapshot.documents();
        let id = self.next_lease.fetch_add(1, Ordering::Relaxed);
        self.leases.lock().insert(id, Arc::new(lease));
        let shard = request.shard;
        Ok(OpenResponse {
            lease: Some(api::Lease { shard, id }),
            documents,
            fingerprint,
            transactions,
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
        let position = lease.position_of(request.segment)?;
        let reader = lease.reader(position);
        let mut response = ReadResponse::default();
        let Some(index) = request.fragment else {
            response.uri = reader.uri(request.document)?.to_string();
            response.version = lease.snapshot.segments[position].version_of(request.document)?;
            response.bytes = reader.document(request.document)?.bytes.into();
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
