//! Residuals whose values are counted, grouped or ranked on the shard, so that little travels.
//!
//! Candidates are taken path by path rather than in document order, and an expression is evaluated
//! once for all of those that have the same indexed values.

use tamarack_proto::shard::{EvaluateMode, Place};
use tamarack_xquery::Result;

use super::goal::{Goal, Part};
use super::page::Page;
use super::worker::Worker;
use super::{groups, tally, top};

pub fn write(
    worker: &mut Worker<'_>,
    goal: &Goal,
    parts: &[Part],
    page: &mut Page<'_>,
) -> Result<()> {
    match goal.mode {
        EvaluateMode::Count => count(worker, parts, page),
        EvaluateMode::Top => top::write(worker, goal, parts, page),
        EvaluateMode::Groups => parts.iter().try_for_each(|part| {
            groups::page(worker, goal, part).map(|groups| page.add_groups(groups))
        }),
        _ => parts
            .iter()
            .try_for_each(|part| tally::write(worker, &goal.folds, part, page)),
    }
}

fn count(worker: &mut Worker<'_>, parts: &[Part], page: &mut Page<'_>) -> Result<()> {
    let mut total = 0;
    for part in parts {
        let tuples = worker.tuples(part.segment_position, part.path, &part.rows)?;
        for (tuples, output) in tuples.iter().zip(&worker.query.outputs) {
            let counts = tuples.evaluate_per_signature(
                worker.readers.get(part.segment_position),
                |inputs| {
                    let count = worker.runner.count(output.id, inputs)?;
                    Page::check_item_count(count).map(|()| count as u32)
                },
            )?;
            total += counts.into_iter().map(u64::from).sum::<u64>();
        }
    }
    page.start_row(worker.binding(), Place::default(), total);
    Ok(())
}
