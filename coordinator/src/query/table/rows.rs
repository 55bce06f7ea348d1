//! Making a table's rows: on the shards where its plan allows, and otherwise one by one here.

use tamarack_planner::TableQuery;
use tamarack_xquery::{Error, Result};
use tonic::Status;

use super::job::{BatchSink, Job, Tally};
use super::{by_row, on_shards};

impl Job<'_> {
    pub fn run(&self, query: &TableQuery, sink: BatchSink<'_>) -> Result<Tally> {
        let mut tally = Tally {
            bad_cells: vec![0; query.columns.len()],
            first_error: None,
        };
        let plan = query.plan(self.errors_as_null, self.whole)?;
        if self.part.view.only_shard.is_some() && plan.partitioned_by.is_none() {
            let refusal = Status::invalid_argument("this table cannot be read shard by shard");
            return Err(self.whole.fault.record(refusal));
        }
        let pushed = plan.pushed.filter(|_| !self.table.no_index);
        let started = pushed.map(|pushed| on_shards::start(self, query, pushed));
        match started {
            Some(Ok(merge)) => merge.run(self, &mut tally, sink),
            // Whether a query's error is real is for plain evaluation to say, as for any operator.
            Some(Err(error)) if !error.is_catchable() => Err(error),
            _ => by_row::run(self, query, &mut tally, sink),
        }
        .map_err(Error::without_span)?;
        Ok(tally)
    }
}
