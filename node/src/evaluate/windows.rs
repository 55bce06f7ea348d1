//! Cutting a filter's work into windows, which are runs of one segment's documents, and sharing
//! work among threads.
//!
//! No axis leaves a document, so a filter gives for a window just its nodes in those documents.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::ThreadPool;
use tamarack_index::Selection;
use tamarack_proto::shard::Cost;

use super::add_cost;
use super::query::{Query, Start};
use super::worker::Worker;
use crate::error::Result;
use crate::task::Task;

/// This bounds the lists that a thread holds while it follows the steps.
const MOST_NODES: u64 = 16 << 20;
/// In stripes, which are some 60,000 nodes. A smaller window is not worth a thread.
const FEWEST_STRIPES: u64 = 4;

/// The inner error is the query's own.
pub type Outcome<T> = Result<tamarack_xquery::Result<T>>;

#[derive(Clone)]
pub struct Window {
    pub segment_position: usize,
    /// Heeded only by a filter that starts from all documents.
    pub documents: Range<u32>,
}

impl Window {
    pub fn whole(query: &Query, segment_position: usize) -> Self {
        Self {
            segment_position,
            documents: 0..query.segment(segment_position).index.document_count(),
        }
    }

    /// On the guess that a segment's documents are equally large.
    pub fn nodes(&self, query: &Query) -> u64 {
        let segment = &query.segment(self.segment_position).index;
        let nodes = self.documents.len() as u64 * u64::from(segment.node_count());
        nodes.div_ceil(segment.document_count().into())
    }
}

pub fn threads(query: &Query) -> usize {
    let pool = query.engine.pool_if(!query.is_lookup());
    pool.map_or(1, ThreadPool::current_num_threads)
}

/// Cuts up the windows that are too large for one thread, unless the filter is a lookup, which each
/// would have to repeat.
pub fn divide(query: &Query, windows: Vec<Window>) -> Vec<Window> {
    if query.filter_is_lookup || !matches!(query.start, Start::AllDocuments) {
        return windows;
    }
    let total: u64 = windows.iter().map(|window| window.nodes(query)).sum();
    let mut divided = Vec::new();
    for window in windows {
        let stripe = query
            .segment(window.segment_position)
            .settings
            .stripe_rows() as u64;
        let most = (total / threads(query) as u64)
            .max(FEWEST_STRIPES * stripe)
            .min(MOST_NODES);
        let count = ((window.nodes(query) + most / 2) / most).max(1);
        let Range { start, end } = window.documents;
        let length = u64::from(end - start).div_ceil(count).max(1) as u32;
        divided.extend((start..end).step_by(length as usize).map(|first| Window {
            documents: first..end.min(first + length),
            ..window
        }));
    }
    divided
}

pub fn all(query: &Query) -> Vec<Window> {
    let whole = (0..query.segments()).map(|position| Window::whole(query, position));
    divide(query, whole.collect())
}

/// Adds nodes to the selection of the segment that each comes with.
pub fn add(selections: &mut [Selection], found: Vec<(usize, Selection)>) {
    let mut parts = vec![Vec::new(); selections.len()];
    for (segment_position, selection) in found {
        parts[segment_position].extend(selection.into_parts());
    }
    for (selection, more) in selections.iter_mut().zip(parts) {
        if !more.is_empty() {
            let mut all = std::mem::take(selection).into_parts();
            all.extend(more);
            *selection = Selection::from_parts(all);
        }
    }
}

/// Runs `work` on each piece, side by side unless the query is a lookup, and gives the results in
/// order. Each thread has one worker, which takes the next piece that is left.
pub fn run_in_parallel<Piece: Send + Sync + 'static, T: Send + 'static>(
    query: &Arc<Query>,
    pieces: Vec<Piece>,
    cost: &mut Cost,
    work: impl Fn(&mut Worker<'_>, &Piece) -> tamarack_xquery::Result<T> + Send + Sync + 'static,
) -> Outcome<Vec<T>> {
    if pieces.len() < 2 || query.is_lookup() {
        let mut worker = Worker::new(query, 0);
        let results = pieces.iter().map(|it| work(&mut worker, it)).collect();
        add_cost(cost, worker.take_cost());
        return Ok(results);
    }
    let threads = threads(query).min(pieces.len());
    let shared = Arc::new((Arc::clone(query), pieces, work, AtomicUsize::new(0)));
    let start = |thread| {
        let shared = Arc::clone(&shared);
        Task::new(query.engine.pool_if(thread > 0), move || {
            let (query, pieces, work, next) = &*shared;
            let (mut worker, mut results) = (Worker::new(query, 0), Vec::new());
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let Some(piece) = pieces.get(index) else {
                    return Ok((results, worker.take_cost()));
                };
                // Earlier pieces have all begun, so the error that is reported is the first.
                let result = work(&mut worker, piece);
                if result.is_err() {
                    next.fetch_max(pieces.len(), Ordering::Relaxed);
                }
                results.push((index, result));
            }
        })
    };
    let mut all = Vec::new();
    for (results, more) in Task::wait_for_all((0..threads).map(start).collect())? {
        all.extend(results);
        add_cost(cost, more);
    }
    all.sort_unstable_by_key(|(index, _)| *index);
    Ok(all.into_iter().map(|(_, result)| result).collect())
}
