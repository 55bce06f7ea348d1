//! The first few nodes of a filter whose last tests are slow.
//!
//! Those tests are tried on the leading candidates, in growing runs. If that does not soon give
//! enough, the caller evaluates the whole filter, which is quicker for each node.

use tamarack_index::{RowSet, Selection, Step};
use tamarack_proto::shard::LookupKind;
use tamarack_xquery::Result;

use super::candidates::Candidates;
use super::worker::Worker;

const GROWTH: usize = 8;
const SHORTEST_RUN: usize = 8;
pub const LONGEST_RUN: usize = 4096;
pub const SLOW_LOOKUPS: [LookupKind; 5] = [
    LookupKind::MayContain,
    LookupKind::MayMatchPattern,
    LookupKind::Contains,
    LookupKind::ContainsText,
    LookupKind::MatchesSearch,
];

/// How many candidates the runs have together.
pub fn most_tried(wanted: usize) -> usize {
    let lengths = std::iter::successors(Some(wanted.max(SHORTEST_RUN)), |it| Some(it * GROWTH));
    lengths.take_while(|&length| length <= LONGEST_RUN).sum()
}

/// For each segment of the snapshot, nodes of the filter among which are the `wanted` at one end.
/// `selections` has the nodes before the slow tests: all, or more at that end than are ever tried.
pub fn select(
    worker: &mut Worker<'_>,
    selections: Vec<Selection>,
    slow: &[Step],
    wanted: usize,
    backwards: bool,
) -> Result<Option<Vec<Selection>>> {
    let segments = worker.query.segments();
    let mut candidates = Candidates::new(&worker.query.lease.snapshot, selections, backwards)?;
    let (mut passed, mut count) = (vec![Vec::new(); segments], 0);
    let mut length = wanted.max(SHORTEST_RUN);
    while count < wanted && !candidates.is_empty() {
        if length > LONGEST_RUN {
            return Ok(None);
        }
        let mut run: Vec<_> = (candidates.take_next(length)?.iter())
            .map(|node| (node.segment_position, node.path, node.row))
            .collect();
        run.sort_unstable();
        for same in run.chunk_by(|left, right| (left.0, left.1) == (right.0, right.1)) {
            let (segment_position, path, _) = same[0];
            let rows = RowSet::List(same.iter().map(|(.., row)| *row).collect());
            let kept = worker.follow(
                segment_position,
                Selection::from_parts(vec![(path, rows)]),
                slow,
            )?;
            count += kept.count() as usize;
            passed[segment_position].extend(kept.into_parts());
        }
        length *= GROWTH;
    }
    Ok(Some(
        passed.into_iter().map(Selection::from_parts).collect(),
    ))
}
