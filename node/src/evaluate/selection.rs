//! Running a filter over all of a snapshot's segments, and answering `Filter` from that.

use std::sync::Arc;

use rayon::ThreadPool;
use roaring::RoaringBitmap;
use tamarack_index::{RowSet, Selection};
use tamarack_proto::shard::{self as api, Cost, FilterOutput, FilterResponse};

use super::candidates::Candidates;
use super::query::Query;
use super::split::{Split, split};
use super::worker::Worker;
use super::{add_cost, failure_of, first};
use crate::error::{NodeError, Result};
use crate::task::Task;

/// Fewer nodes than this are not worth a task of their own.
const FEWEST_NODES_IN_A_RUN: usize = 256;
const RUNS_FOR_A_THREAD: usize = 4;

/// Runs `work` on each piece, side by side unless the query is a lookup, and joins the results.
/// The inner error is the query's own.
fn run_in_parallel<Piece: Send + 'static, T: Send + 'static>(
    query: &Arc<Query>,
    pieces: impl Iterator<Item = Piece>,
    cost: &mut Cost,
    work: impl Fn(&mut Worker<'_>, Piece) -> tamarack_xquery::Result<T> + Copy + Send + 'static,
) -> Result<tamarack_xquery::Result<Vec<T>>> {
    if query.is_lookup() {
        let mut worker = Worker::new(query, 0);
        let results = pieces.map(|piece| work(&mut worker, piece)).collect();
        add_cost(cost, worker.take_cost());
        return Ok(results);
    }
    let start = |(index, piece)| {
        let shared = Arc::clone(query);
        let pool = query.engine.pool_if(index > 0);
        Task::new(pool, move || {
            let mut worker = Worker::new(&shared, 0);
            Ok((work(&mut worker, piece), worker.take_cost()))
        })
    };
    let outcomes = Task::wait_for_all(pieces.enumerate().map(start).collect())?;
    outcomes.iter().for_each(|(_, more)| add_cost(cost, *more));
    Ok(outcomes.into_iter().map(|(result, _)| result).collect())
}

/// The filter's nodes in each segment of the snapshot, under the first bindings.
pub fn select(
    query: &Arc<Query>,
    cost: &mut Cost,
) -> Result<tamarack_xquery::Result<Vec<Selection>>> {
    let pool = query.engine.pool_if(!query.is_lookup());
    let threads = pool.map_or(1, ThreadPool::current_num_threads);
    if query.segments() < threads
        && let Some(filter) = split(query, &[])
    {
        return select_in_runs(query, Arc::new(filter), threads, cost);
    }
    run_in_parallel(
        query,
        0..query.segments(),
        cost,
        |worker, segment_position| worker.select(segment_position),
    )
}

/// As [`select`], for too few segments to keep every thread busy: one large document, say.
fn select_in_runs(
    query: &Arc<Query>,
    filter: Arc<Split>,
    threads: usize,
    cost: &mut Cost,
) -> Result<tamarack_xquery::Result<Vec<Selection>>> {
    let segments =
        (0..query.segments()).map(|segment_position| (segment_position, Arc::clone(&filter)));
    let reached = run_in_parallel(
        query,
        segments,
        cost,
        |worker, (segment_position, filter)| {
            worker.follow(
                segment_position,
                worker.start(segment_position)?,
                &filter.quick,
            )
        },
    )?;
    let reached = match reached {
        Ok(reached) => reached,
        failed => return Ok(failed),
    };
    let nodes = reached.iter().map(Selection::count).sum::<u64>() as usize;
    let length = FEWEST_NODES_IN_A_RUN.max(nodes.div_ceil(threads * RUNS_FOR_A_THREAD));
    let runs = reached
        .into_iter()
        .enumerate()
        .flat_map(|(segment_position, selection)| {
            selection
                .into_runs(length)
                .into_iter()
                .map(move |run| (segment_position, run))
        });
    let runs = runs.map(|run| (run, Arc::clone(&filter)));
    let passed = run_in_parallel(
        query,
        runs,
        cost,
        |worker, ((segment_position, run), filter)| {
            let passed = worker.follow(segment_position, run, &filter.slow)?;
            worker.count_candidates(passed.count());
            Ok((segment_position, passed))
        },
    )?;
    Ok(passed.map(|passed| {
        let mut parts = vec![Vec::new(); query.segments()];
        for (segment_position, selection) in passed {
            parts[segment_position].extend(selection.into_parts());
        }
        parts.into_iter().map(Selection::from_parts).collect()
    }))
}

/// As [`select`], but it may leave out all but some nodes at one end.
fn select_some(
    query: &Arc<Query>,
    wanted: u64,
    backwards: bool,
    cost: &mut Cost,
) -> Result<tamarack_xquery::Result<Vec<Selection>>> {
    if let Some(filter) =
        split(query, &first::SLOW_LOOKUPS).filter(|_| wanted <= first::LONGEST_RUN as u64)
    {
        let mut worker = Worker::new(query, 0);
        let found = first::select(
            &mut worker,
            &filter,
            usize::try_from(wanted).unwrap_or(usize::MAX),
            backwards,
        );
        add_cost(cost, worker.take_cost());
        if let Some(found) = found.transpose() {
            return Ok(found);
        }
    }
    select(query, cost)
}

fn count(
    query: &Arc<Query>,
    stops_early: bool,
    cost: &mut Cost,
) -> Result<tamarack_xquery::Result<Vec<u64>>> {
    if query.bindings.len() == 1 && (!stops_early || !query.is_lookup()) {
        let total =
            |selections: Vec<Selection>| vec![selections.iter().map(Selection::count).sum()];
        let selections = if stops_early {
            select_some(query, 1, false, cost)
        } else {
            select(query, cost)
        };
        return Ok(selections?.map(total));
    }
    let runs = run_in_parallel(query, query.binding_runs(), cost, move |worker, run| {
        let mut counts = Vec::new();
        for binding in run {
            worker.bind(binding);
            let mut count = 0;
            for segment_position in 0..worker.query.segments() {
                count += worker.select(segment_position)?.count();
                if stops_early && count > 0 {
                    break;
                }
            }
            counts.push(count);
        }
        Ok(counts)
    })?;
    Ok(runs.map(|runs| runs.concat()))
}

fn word_count(query: &Arc<Query>, cost: &mut Cost) -> Result<tamarack_xquery::Result<u64>> {
    let counts = run_in_parallel(
        query,
        0..query.segments(),
        cost,
        |worker, segment_position| {
            let selection = worker.select(segment_position)?;
            Ok(selection.word_count(worker.readers.get(segment_position))?)
        },
    )?;
    Ok(counts.map(|counts| counts.iter().sum()))
}

pub fn answer(query: &Arc<Query>, output: FilterOutput, limit: u64) -> Result<FilterResponse> {
    let mut response = FilterResponse::default();
    let mut cost = Cost::default();
    let outcome = match output {
        FilterOutput::Unspecified => return Err(NodeError::bad_request("no output is asked for")),
        FilterOutput::Count | FilterOutput::Exists => {
            let counts = count(query, output == FilterOutput::Exists, &mut cost)?;
            counts.map(|counts| response.counts = counts)
        }
        FilterOutput::WordCount => {
            word_count(query, &mut cost)?.map(|count| response.counts = vec![count])
        }
        _ => match select_some(
            query,
            if output == FilterOutput::Set {
                u64::MAX
            } else {
                limit
            },
            output == FilterOutput::Last,
            &mut cost,
        )? {
            Ok(selections) => Ok(list(query, selections, output, limit, &mut response)?),
            Err(error) => Err(error),
        },
    };
    response.failure = outcome.err().map(failure_of).transpose()?;
    response.cost = Some(cost);
    Ok(response)
}

fn list(
    query: &Query,
    selections: Vec<Selection>,
    output: FilterOutput,
    limit: u64,
    response: &mut FilterResponse,
) -> Result<()> {
    let snapshot = &query.lease.snapshot;
    let segment_of = |segment_position: usize| snapshot.segments[segment_position].stored.id;
    if output != FilterOutput::Set {
        let candidates = Candidates::new(snapshot, selections, output == FilterOutput::Last)?;
        let wanted = candidates.take(usize::try_from(limit).unwrap_or(usize::MAX));
        response
            .candidates
            .extend(wanted.map(|candidate| api::Candidate {
                place: Some(candidate.place),
                segment: segment_of(candidate.segment_position),
                path: candidate.path,
                row: candidate.row,
            }));
        return Ok(());
    }
    let set = response.set.insert(api::NodeSet::default());
    for (segment_position, selection) in selections.into_iter().enumerate() {
        for (path, rows) in selection.into_parts() {
            let mut bitmap = RoaringBitmap::new();
            match rows {
                RowSet::All(count) => drop(bitmap.insert_range(0..count)),
                RowSet::List(rows) => bitmap.extend(rows),
            }
            let mut part = api::PathRows {
                segment: segment_of(segment_position),
                path,
                rows: Vec::new(),
            };
            bitmap.serialize_into(&mut part.rows)?;
            set.parts.push(part);
        }
    }
    Ok(())
}
