//! Answering queries: planning them, evaluating what stays on the coordinator, and gathering from
//! the shards what does not.
//!
//! Each query has a thread to itself, with a stack on which the evaluator can recurse. It hands its
//! responses to the transport through a short channel, so a slow client slows the query down.

mod documents;
mod explain;
mod limits;
mod operators;
mod output;
mod pages;
mod replay;
mod responses;
mod run;
mod session;
mod store;
mod table;
mod view;

use std::sync::Arc;

use arrow_flight::{FlightData, FlightInfo};
use prost::Message;
use tamarack_proto::ShardService;
use tamarack_proto::v1::{
    ExplainRequest, ExplainResponse, GetRequest, GetResponse, ListRequest, ListResponse,
    QueryRequest, QueryResponse,
};
use tamarack_table::Table;
use tamarack_xquery::STACK_SIZE;
use tokio::runtime::Runtime;
use tokio_stream::StreamExt;
use tonic::Status;

pub use limits::QueryLimits;
pub(crate) use responses::Responses;
pub(crate) use table::Description;

use crate::catalog::Catalog;
use crate::plan::Plan;
use responses::Call;

/// Further queries wait for a thread.
const MOST_THREADS: usize = 256;
const PLANS_KEPT: usize = 1024;
/// A longer query is unlikely to come again, and its plan is large.
const LONGEST_KEPT: usize = 16 << 10;

/// What all queries share.
struct Engine {
    catalog: Arc<dyn Catalog>,
    shards: Arc<dyn ShardService>,
    /// Whether a query that loses a replica can go on with another.
    is_replicated: bool,
    plans: quick_cache::sync::Cache<String, Arc<Plan>>,
}

impl Engine {
    fn plan(&self, request: &QueryRequest) -> tamarack_xquery::Result<Arc<Plan>> {
        if request.no_index {
            return Plan::literal(&request.text).map(Arc::new);
        }
        if let Some(known) = self.plans.get(&request.text) {
            return Ok(known);
        }
        let plan = Arc::new(Plan::optimized(&request.text)?);
        if request.text.len() <= LONGEST_KEPT {
            self.plans.insert(request.text.clone(), Arc::clone(&plan));
        }
        Ok(plan)
    }
}

pub(crate) struct Queries {
    engine: Arc<Engine>,
    /// Serves only as a pool of threads. Absent once it is shut down.
    threads: Option<Runtime>,
}

impl Queries {
    pub fn new(
        catalog: Arc<dyn Catalog>,
        shards: Arc<dyn ShardService>,
        is_replicated: bool,
    ) -> Queries {
        let threads = tokio::runtime::Builder::new_current_thread()
            .thread_name("query")
            .thread_stack_size(STACK_SIZE)
            .max_blocking_threads(MOST_THREADS)
            .build();
        let plans = quick_cache::sync::Cache::new(PLANS_KEPT);
        Queries {
            engine: Arc::new(Engine {
                catalog,
                shards,
                is_replicated,
                plans,
            }),
            threads: threads.ok(),
        }
    }

    pub fn query(&self, request: QueryRequest, limits: QueryLimits) -> Responses<QueryResponse> {
        self.start(move |call| run::query(call, &request, limits))
    }

    pub fn get(&self, request: GetRequest) -> Responses<GetResponse> {
        self.start(move |call| documents::get(call, &request))
    }

    pub fn list(&self, request: ListRequest) -> Responses<ListResponse> {
        self.start(move |call| documents::list(call, &request))
    }

    pub fn describe_table(
        &self,
        table: Table,
        limits: QueryLimits,
        answer: impl Fn(Description) -> Result<FlightInfo, Status> + Send + 'static,
    ) -> Responses<FlightInfo> {
        self.start(move |call| answer(table::describe(call, &table, limits)?))
    }

    pub fn read_table(&self, table: Table, limits: QueryLimits) -> Responses<FlightData> {
        self.start(move |call| table::read(call, &table, limits))
    }

    pub async fn explain(
        &self,
        request: ExplainRequest,
        limits: QueryLimits,
    ) -> Result<ExplainResponse, Status> {
        let mut responses = self.start(move |call| explain::explain(call, &request, limits));
        responses
            .next()
            .await
            .unwrap_or_else(|| Err(Status::internal("the query gave no plan")))
    }

    /// Runs `work`, which gives the last response and may send others before it.
    fn start<T: Message + 'static>(
        &self,
        work: impl Fn(&Call<T>) -> Result<T, Status> + Send + 'static,
    ) -> Responses<T> {
        let (call, responses) = Call::new(Arc::clone(&self.engine));
        if let Some(threads) = &self.threads {
            threads.spawn_blocking(move || call.run(work));
        }
        responses
    }
}

/// A runtime may not be waited for on an async thread, where this may well be dropped.
impl Drop for Queries {
    fn drop(&mut self) {
        if let Some(threads) = self.threads.take() {
            threads.shutdown_background();
        }
    }
}
