//! Positional conditions, decided by counting in the lists of nodes.

use std::ops::RangeInclusive;

use tamarack_document::{Axis, NodeTest, ReadError};

use super::across::{Sideways, scope_rows};
use super::navigate::{VisitBudget, ancestor_rows, paths_on_axis};
use super::selection::Selection;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;

/// Searching a list so many times costs as much as one visit of a pair of paths.
const SEARCHES_FOR_A_VISIT: usize = 8;

/// The nodes at some positions among those of the selection that have the same parent.
pub fn pick(
    segment: &Segment,
    selection: Selection,
    positions: RangeInclusive<u64>,
    from_end: bool,
) -> Result<Selection, ReadError> {
    let parent_of = |(path, _): &(PathId, RowSet)| segment.summary().path(*path).parent;
    let mut parts = selection.parts;
    parts.sort_by_key(parent_of);
    let mut picked = Vec::new();
    for siblings in parts.chunk_by(|left, right| parent_of(left) == parent_of(right)) {
        // Each node's parent's row, its number, its part and its row.
        let mut members = Vec::new();
        for (part, (path, rows)) in siblings.iter().enumerate() {
            let nodes = segment.nodes(*path).at(rows)?;
            let parents = ancestor_rows(segment, *path, rows, parent_of(&siblings[0]))?;
            let member = |((parent, node), row)| (parent, node, part, row);
            members.extend(parents.into_iter().zip(nodes).zip(rows.iter()).map(member));
        }
        members.sort();
        let mut kept = vec![Vec::new(); siblings.len()];
        for same_parent in members.chunk_by(|left, right| left.0 == right.0) {
            for (index, &(_, _, part, row)) in same_parent.iter().enumerate() {
                let position = if from_end {
                    same_parent.len() - index
                } else {
                    index + 1
                };
                if positions.contains(&(position as u64)) {
                    kept[part].push(row);
                }
            }
        }
        let paths = siblings.iter().map(|(path, _)| *path);
        picked.extend(paths.zip(kept.into_iter().map(RowSet::List)));
    }
    Ok(Selection::from_parts(picked))
}

/// The nodes at some positions along a sideways axis, counted outwards from each node of the selection.
pub fn nearest(
    segment: &Segment,
    from: &Selection,
    axis: Axis,
    test: &NodeTest,
    positions: RangeInclusive<u64>,
    budget: &VisitBudget,
) -> Result<Selection, ReadError> {
    let most = usize::try_from(*positions.end()).unwrap_or(usize::MAX);
    let skipped = positions.start().saturating_sub(1) as usize;
    let mut picked = Vec::new();
    for (path, rows) in &from.parts {
        let targets = paths_on_axis(segment, *path, axis, test, budget)?;
        if targets.is_empty() {
            continue;
        }
        budget.spend(rows.len() * targets.len() / SEARCHES_FOR_A_VISIT)?;
        let sideways = |&target: &PathId| Sideways::new(segment, axis, *path, target);
        let mut lists: Vec<_> = targets.iter().map(sideways).collect();
        let mut kept = vec![Vec::new(); targets.len()];
        // Each node's place along the axis, its target and its row.
        let mut near = Vec::new();
        for (row, scope) in rows.iter().zip(scope_rows(segment, axis, *path, rows)?) {
            near.clear();
            for (target, list) in lists.iter_mut().enumerate() {
                let mut reached = list.rows_from(row, scope)?;
                let outwards = std::iter::from_fn(|| match axis.is_reverse() {
                    true => reached.next_back(),
                    false => reached.next(),
                });
                for row in outwards.take(most) {
                    let node = list.targets.get(row)?;
                    near.push((if axis.is_reverse() { !node } else { node }, target, row));
                }
            }
            near.sort_unstable();
            for &(_, target, row) in near.iter().take(most).skip(skipped) {
                kept[target].push(row);
            }
        }
        picked.extend(
            targets
                .into_iter()
                .zip(kept.into_iter().map(RowSet::from_unsorted)),
        );
    }
    Ok(Selection::from_parts(picked))
}
