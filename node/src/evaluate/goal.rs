//! What an `Evaluate` makes of its nodes, and the parts in which reductions take them.

use tamarack_index::{PathId, RowSet};
use tamarack_proto::shard::{EvaluateMode, Fold, Grouping, SortKey, TableShape};

use super::candidates::Locator;
use super::worker::Worker;

pub struct Goal {
    pub mode: EvaluateMode,
    pub folds: Vec<Fold>,
    pub keys: Vec<SortKey>,
    pub grouping: Grouping,
    pub limit: usize,
    pub page_bytes: usize,
    pub table: TableShape,
}

/// Some rows of one path in one segment of the snapshot.
pub struct Part {
    pub segment_position: usize,
    pub path: PathId,
    pub rows: RowSet,
}

pub fn locator(worker: &Worker<'_>, part: &Part) -> Locator {
    let segment = worker.readers.get(part.segment_position).segment();
    Locator::new(segment, part.segment_position, part.path)
}
