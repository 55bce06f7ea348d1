//! Answering queries: planning them, evaluating what stays on the coordinator, and gathering from
//! the shards what does not.
//!
//! Each query has a thread to itself, with a stack on which the evaluator can recurse. It hands its
//! responses to the transport through a short channel, so a slow client slows the query down.

mod as_of;
mod changes;
mod control;
mod documents;
mod dump;
mod explain;
mod limits;
mod operators;
mod output;
mod pages;
mod plans;
mod reads;
mod replay;
mod responses;
mod revert;
mod run;
mod running;
mod scratch;
mod session;
mod slow;
mod store;
mod table;
mod update;
mod view;

use std::sync::Arc;

use arrow_flight::{FlightData, FlightInfo};
use prost::Message;
use tamarack_document::reader::Limits;
use tamarack_proto::Threads;
use tamarack_proto::v1::{
    ChangesRequest, ChangesResponse, DumpRequest, DumpResponse, ExplainRequest, ExplainResponse,
    GetRequest, GetResponse, ListRequest, ListResponse, QueryRequest, QueryResponse, RevertRequest,
    RevertResponse,
};
use tamarack_table::TableDescription;
use tamarack_xquery::{has_deep_stack, stack_size};
use tokio_stream::StreamExt;
use tonic::Status;

use crate::collections::Collections;
pub use limits::QueryLimits;
use plans::Plans;
use responses::Call;
pub(crate) use responses::Responses;
use running::Running;
pub use running::RunningLimits;
pub(crate) use table::Description;

/// What all queries share.
struct Engine {
    collections: Arc<Collections>,
    /// Whether a query that loses a replica can go on with another.
    is_replicated: bool,
    plans: Plans,
    running: Arc<Running>,
}

pub(crate) struct Queries {
    engine: Arc<Engine>,
    threads: Threads,
}

async fn only_response<T>(mut responses: Responses<T>) -> Result<T, Status> {
    let missing = || Err(Status::internal("the call gave no response"));
    responses.next().await.unwrap_or_else(missing)
}

impl Queries {
    pub fn new(collections: Arc<Collections>, is_replicated: bool) -> Queries {
        let plans = Plans::new();
        Queries {
            engine: Arc::new(Engine {
                collections,
                is_replicated,
                plans,
                running: Running::new(),
            }),
            threads: Threads::named("query").with_stack(stack_size(), has_deep_stack),
        }
    }

    pub fn running(&self) -> &Running {
        &self.engine.running
    }

    /// A query can change documents only with `writing`, which has the limits on them.
    pub fn query(
        &self,
        request: QueryRequest,
        limits: QueryLimits,
        writing: Option<Limits>,
    ) -> Responses<QueryResponse> {
        self.start(move |call| run::query(call, &request, limits, writing))
    }

    pub fn changes(&self, request: ChangesRequest) -> Responses<ChangesResponse> {
        self.start(move |call| changes::changes(call, &request))
    }

    pub async fn revert(
        &self,
        request: RevertRequest,
        limits: Limits,
    ) -> Result<RevertResponse, Status> {
        only_response(self.start(move |call| revert::revert(call, &request, limits))).await
    }

    pub fn get(&self, request: GetRequest) -> Responses<GetResponse> {
        self.start(move |call| documents::get(call, &request))
    }

    pub fn list(&self, request: ListRequest) -> Responses<ListResponse> {
        self.start(move |call| documents::list(call, &request))
    }

    pub fn describe_table(
        &self,
        table: TableDescription,
        limits: QueryLimits,
        answer: impl Fn(Description) -> Result<FlightInfo, Status> + Send + 'static,
    ) -> Responses<FlightInfo> {
        self.start(move |call| answer(table::describe(call, &table, limits)?))
    }

    pub fn read_table(
        &self,
        table: TableDescription,
        limits: QueryLimits,
    ) -> Responses<FlightData> {
        self.start(move |call| table::read(call, &table, limits))
    }

    pub fn dump(&self, request: DumpRequest) -> Responses<DumpResponse> {
        self.start(move |call| dump::dump(call, &request))
    }

    pub async fn explain(
        &self,
        request: ExplainRequest,
        limits: QueryLimits,
    ) -> Result<ExplainResponse, Status> {
        only_response(self.start(move |call| explain::explain(call, &request, limits))).await
    }

    /// Runs `work`, which gives the last response and may send others before it.
    fn start<T: Message + 'static>(
        &self,
        work: impl Fn(&Call<T>) -> Result<T, Status> + Send + 'static,
    ) -> Responses<T> {
        let (call, responses) = Call::new(Arc::clone(&self.engine));
        let started = (self.engine.running.admit(&call.control)).and_then(|admission| {
            let started = self
                .threads
                .run(move || call.run(admission, work, slow::log_if_slow));
            started.map_err(|it| Status::resource_exhausted(format!("cannot start a thread: {it}")))
        });
        if let Err(status) = started {
            running::count_outcome(Some(&status));
            responses.refuse(status);
        }
        responses
    }
}
