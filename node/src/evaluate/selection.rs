//! Running a filter over all of a snapshot's segments, and answering `Filter` from that.

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::words;
use tamarack_index::{RowSet, Selection};
use tamarack_proto::shard::{self as api, Cost, FilterOutput, FilterResponse};

use super::candidates::{Candidate, Candidates};
use super::leading::{self, End};
use super::query::Query;
use super::search::{self, Search};
use super::split::{Split, split};
use super::windows::{self, Outcome, Window, run_in_parallel};
use super::worker::Worker;
use super::{add_cost, failure_of, first};
use crate::error::{NodeError, Result};

/// Fewer nodes than this are not worth a task of their own.
const FEWEST_NODES_IN_A_RUN: usize = 256;
const RUNS_FOR_A_THREAD: usize = 4;

/// The filter's nodes in each segment of the snapshot, under the first bindings.
pub fn select(query: &Arc<Query>, cost: &mut Cost) -> Outcome<Vec<Selection>> {
    let found = select_with(query, cost, |selection| selection)?;
    Ok(found.map(|found| {
        let mut selections = vec![Selection::default(); query.segments()];
        windows::add(&mut selections, found);
        selections
    }))
}

/// What `keep` makes of each part of the filter's nodes, with the position of its segment.
fn select_with<T: Send + 'static>(
    query: &Arc<Query>,
    cost: &mut Cost,
    keep: fn(Selection) -> T,
) -> Outcome<Vec<(usize, T)>> {
    let threads = windows::threads(query);
    if query.segments() < threads
        && let Some(filter) = split(query, &[])
    {
        return select_in_runs(query, filter, threads, cost, keep);
    }
    run_in_parallel(query, windows::all(query), cost, move |worker, window| {
        Ok((window.segment_position, keep(worker.select(window)?)))
    })
}

/// As [`select_with`], for slow tests on too few segments to keep every thread busy. They may have
/// one large document, which no window can divide.
fn select_in_runs<T: Send + 'static>(
    query: &Arc<Query>,
    Split { quick, slow }: Split,
    threads: usize,
    cost: &mut Cost,
    keep: fn(Selection) -> T,
) -> Outcome<Vec<(usize, T)>> {
    let whole = (0..query.segments()).map(|position| Window::whole(query, position));
    let reached = run_in_parallel(query, whole.collect(), cost, move |worker, window| {
        worker.follow(window.segment_position, worker.start(window)?, &quick)
    })?;
    let reached = match reached {
        Ok(reached) => reached,
        Err(error) => return Ok(Err(error)),
    };
    let nodes = reached.iter().map(Selection::count).sum::<u64>() as usize;
    let length = FEWEST_NODES_IN_A_RUN.max(nodes.div_ceil(threads * RUNS_FOR_A_THREAD));
    let runs = reached
        .into_iter()
        .enumerate()
        .flat_map(|(position, selection)| {
            (selection.into_runs(length).into_iter()).map(move |run| (position, run))
        });
    run_in_parallel(
        query,
        runs.collect(),
        cost,
        move |worker, (position, run)| {
            let passed = worker.follow(*position, run.clone(), &slow)?;
            worker.count_candidates(passed.count());
            Ok((*position, keep(passed)))
        },
    )
}

/// Makes the slow tests at the filter's end only on its leading nodes. Gives nothing if there are
/// no such tests, or too few of those nodes pass.
fn select_by_few_tests(
    query: &Arc<Query>,
    wanted: usize,
    end: End,
    cost: &mut Cost,
) -> Outcome<Option<Vec<Selection>>> {
    let Some(filter) = split(query, &first::SLOW_LOOKUPS).filter(|_| wanted <= first::LONGEST_RUN)
    else {
        return Ok(Ok(None));
    };
    let end = if end == End::Either { End::First } else { end };
    let leading = leading::select(
        query,
        &filter.quick,
        first::most_tried(wanted) as u64 + 1,
        end,
        cost,
    )?;
    let mut worker = Worker::new(query, 0);
    let found = leading
        .and_then(|it| first::select(&mut worker, it, &filter.slow, wanted, end == End::Last));
    add_cost(cost, worker.take_cost());
    Ok(found)
}

/// As [`select`], but it may leave out all but some nodes at one end.
fn select_some(
    query: &Arc<Query>,
    wanted: u64,
    end: End,
    cost: &mut Cost,
) -> Outcome<Vec<Selection>> {
    let Ok(few) = u32::try_from(wanted) else {
        return select(query, cost);
    };
    let found = match select_by_few_tests(query, few as usize, end, cost)?.transpose() {
        Some(found) => found,
        None if split(query, &[]).is_some() && query.segments() < windows::threads(query) => {
            return select(query, cost);
        }
        None => leading::select(query, &query.steps, wanted, end, cost)?,
    };
    cost.candidates += found.iter().flatten().map(Selection::count).sum::<u64>();
    Ok(found)
}

fn count(query: &Arc<Query>, stops_early: bool, cost: &mut Cost) -> Outcome<Vec<u64>> {
    if query.bindings.len() == 1 && stops_early {
        let selections = select_some(query, 1, End::Either, cost)?;
        return Ok(selections.map(|found| vec![found.iter().map(Selection::count).sum()]));
    } else if query.bindings.len() == 1 {
        let counts = select_with(query, cost, |selection| selection.count())?;
        return Ok(counts.map(|counts| vec![counts.iter().map(|(_, count)| count).sum()]));
    }
    let runs = run_in_parallel(
        query,
        query.binding_runs().collect(),
        cost,
        move |worker, run| {
            let mut counts = Vec::new();
            for binding in run.clone() {
                worker.bind(binding);
                let mut count = 0;
                for segment_position in 0..worker.query.segments() {
                    count += worker
                        .select(&Window::whole(worker.query, segment_position))?
                        .count();
                    if stops_early && count > 0 {
                        break;
                    }
                }
                counts.push(count);
            }
            Ok(counts)
        },
    )?;
    Ok(runs.map(|runs| runs.concat()))
}

fn word_count(query: &Arc<Query>, cost: &mut Cost) -> Outcome<u64> {
    let counts = run_in_parallel(query, windows::all(query), cost, |worker, window| {
        let selection = worker.select(window)?;
        let reader = worker.readers.get(window.segment_position);
        Ok(selection.word_count(reader, &[], words::count)?)
    })?;
    Ok(counts.map(|counts| counts.iter().sum()))
}

pub fn failed(error: tamarack_xquery::Error) -> Result<FilterResponse> {
    Ok(FilterResponse {
        failure: Some(failure_of(error)?),
        ..FilterResponse::default()
    })
}

pub fn on_the_wire(query: &Query, candidate: &Candidate) -> api::Candidate {
    api::Candidate {
        place: Some(candidate.place),
        segment: query.segment(candidate.segment_position).id,
        path: candidate.path,
        row: candidate.row,
    }
}

pub fn answer(
    query: &Arc<Query>,
    output: FilterOutput,
    limit: u64,
    search: Option<Search>,
) -> Result<FilterResponse> {
    let search = || search.ok_or_else(|| NodeError::bad_request("the search is missing"));
    let mut response = FilterResponse::default();
    let mut cost = Cost::default();
    let outcome = match output {
        FilterOutput::Unspecified => return Err(NodeError::bad_request("no output is asked for")),
        FilterOutput::Count | FilterOutput::Exists => {
            let counts = count(query, output == FilterOutput::Exists, &mut cost)?;
            counts.map(|counts| response.counts = counts)
        }
        FilterOutput::SearchCounts => {
            search::counts(query, search()?, &mut cost)?.map(|counts| response.counts = counts)
        }
        FilterOutput::Best => {
            let limit = usize::try_from(limit).unwrap_or(usize::MAX);
            search::best(query, search()?, limit, &mut cost)?.map(|hits| {
                let hits = hits
                    .iter()
                    .map(|(score, hit)| (*score, on_the_wire(query, hit)));
                (response.scores, response.candidates) = hits.unzip();
            })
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
            if output == FilterOutput::Last {
                End::Last
            } else {
                End::First
            },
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
        let mut candidates = Candidates::new(snapshot, selections, output == FilterOutput::Last)?;
        let wanted = candidates.take_next(usize::try_from(limit).unwrap_or(usize::MAX))?;
        response.candidates = wanted.iter().map(|it| on_the_wire(query, it)).collect();
        return Ok(());
    }
    let set = response.set.insert(api::NodeSet::default());
    for (segment_position, selection) in selections.into_iter().enumerate() {
        for (path, rows) in selection.into_parts() {
            let mut bitmap = RoaringBitmap::new();
            match rows {
                RowSet::Range(rows) => drop(bitmap.insert_range(rows)),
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
