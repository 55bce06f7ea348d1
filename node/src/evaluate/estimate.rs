//! How many documents a request would read, found from the indexes alone.
//!
//! A node that a test would have to read is taken to pass it.

use std::sync::Arc;

use tamarack_proto::shard::{Cost, EvaluateResponse, Row};

use super::failure_of;
use super::query::Query;
use super::windows::{self, run_in_parallel};
use crate::error::Result;

/// Nodes whose inputs are gathered at a time.
const RUN_LENGTH: usize = 64 << 10;

pub fn answer(query: &Arc<Query>) -> Result<EvaluateResponse> {
    let mut cost = Cost::default();
    let counts = run_in_parallel(query, windows::all(query), &mut cost, |worker, window| {
        worker.runner.unread = Some(Vec::new());
        for (path, rows) in worker.select(window)?.into_parts() {
            for rows in rows.runs(RUN_LENGTH) {
                for tuples in worker.tuples(window.segment_position, path, &rows)? {
                    let unread = worker.runner.unread.get_or_insert_default();
                    (0..rows.len()).try_for_each(|index| tuples.list_reads(index, unread))?;
                }
            }
        }
        let mut nodes = worker.runner.unread.take().unwrap_or_default();
        nodes.sort_unstable();
        let mut documents = worker
            .query
            .segment(window.segment_position)
            .index
            .documents();
        let (mut count, mut end) = (0, 0);
        for node in nodes {
            if node >= end {
                (count, end) = (count + 1, documents.containing(node)?.nodes.end);
            }
        }
        Ok(count)
    })?;
    let mut response = EvaluateResponse {
        last: true,
        cost: Some(cost),
        ..EvaluateResponse::default()
    };
    match counts {
        Ok(counts) => response.rows.push(Row {
            weight: counts.iter().sum(),
            ..Row::default()
        }),
        Err(error) => response.failure = Some(failure_of(error)?),
    }
    Ok(response)
}
