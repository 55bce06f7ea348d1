//! Answering `Filter` and `Evaluate` on one snapshot.
//!
//! A request is first made into a [`Query`], which threads share. Its work is cut into tasks, by
//! window, by candidates or by bindings, and each task has a [`Worker`] to itself. A request that
//! looks like a mere lookup is answered on the thread that waits for it, because waking another
//! would take longer.

mod bindings;
mod candidates;
mod compiled;
mod estimate;
mod first;
mod full_text;
mod goal;
mod groups;
mod leading;
mod page;
mod parameters;
mod query;
mod reduce;
mod rows;
mod runner;
mod search;
mod selection;
mod split;
mod stream;
mod table;
mod tally;
mod top;
mod windows;
mod worker;

use std::sync::{Arc, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_proto::Threads;
use tamarack_proto::shard::{Cost, EvaluateRequest, Failure, FilterRequest, FilterResponse};
use tamarack_xquery::error::ErrorKind;
use tamarack_xquery::{Error, has_deep_stack, stack_size};

use crate::error::{NodeError, Result};
use crate::lease::Lease;
use crate::task::Task;
use compiled::Programs;
use query::Query;
use stream::Stream;

/// What all queries on a node share.
#[derive(Default)]
pub struct Engine {
    pool: OnceLock<Option<ThreadPool>>,
    programs: Programs,
}

impl Engine {
    /// Its stacks take much address space, so it is started only when a query wants it. If it
    /// cannot be, tasks are run by whoever waits for them.
    pub fn pool_if(&self, is_wanted: bool) -> Option<&ThreadPool> {
        let start = || {
            let pool = ThreadPoolBuilder::new().stack_size(stack_size());
            pool.thread_name(|_| "shard".into()).build().ok()
        };
        is_wanted.then(|| self.pool.get_or_init(start))?.as_ref()
    }
}

/// For the calls that may evaluate a query while they wait.
pub fn evaluating_threads() -> Threads {
    Threads::named("evaluation").with_stack(stack_size(), has_deep_stack)
}

pub fn filter(
    engine: &Arc<Engine>,
    lease: Arc<Lease>,
    request: FilterRequest,
) -> Result<Task<FilterResponse>> {
    let (output, limit) = (request.output(), request.limit);
    let is_utc = lease.timezone_minutes == 0;
    let search = request.search.map(|it| search::Search::of(it, is_utc));
    let search = match search.transpose() {
        Ok(search) => search,
        Err(error) => return Ok(Task::new(None, || selection::failed(error))),
    };
    let mut query = Query::new(engine, lease, request.filter, request.bindings, Vec::new())?;
    if let Some(search) = &search {
        query.add_search(&search.indexed)?;
    }
    let (pool, query) = (engine.pool_if(!query.is_lookup()), Arc::new(query));
    Ok(Task::new(pool, move || {
        selection::answer(&query, output, limit, search)
    }))
}

pub fn evaluate(
    engine: &Arc<Engine>,
    lease: Arc<Lease>,
    request: EvaluateRequest,
) -> Result<Stream> {
    let goal = goal::Goal {
        page_bytes: (request.page_bytes).map_or(page::FULL_BYTES, |bytes| {
            page::FULL_BYTES.min(bytes.max(1) as usize)
        }),
        mode: request.mode(),
        folds: request.folds().collect(),
        keys: request.keys,
        grouping: request.grouping.unwrap_or_default(),
        table: request.table.unwrap_or_default(),
        limit: usize::try_from(request.limit).unwrap_or(usize::MAX),
    };
    let query = Query::new(
        engine,
        lease,
        request.filter,
        request.bindings,
        request.outputs,
    )?;
    Ok(Stream::start(Arc::new(query), goal))
}

/// Tells an error of the query, which is an answer, from one of the node.
fn failure_of(error: Error) -> Result<Failure> {
    match error.kind() {
        ErrorKind::Storage => Err(tamarack_document::ReadError::new(error.message()).into()),
        ErrorKind::Cancelled => Err(NodeError::Stopped(error.message().to_owned())),
        ErrorKind::Query | ErrorKind::Limit => {
            let code = error.code();
            Ok(Failure {
                code_namespace: code.namespace().to_owned(),
                code_prefix: code.prefix().to_owned(),
                code: code.local().to_owned(),
                message: error.message().to_owned(),
            })
        }
    }
}

fn add_cost(total: &mut Cost, more: Cost) {
    total.candidates += more.candidates;
    total.documents_read += more.documents_read;
    total.fragments_read += more.fragments_read;
    total.index_bytes_read += more.index_bytes_read;
}
