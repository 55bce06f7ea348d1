//! The axes that lead sideways: to siblings, and to all that follows or precedes a node.
//!
//! On each, what a node reaches on a path is one run of that path's rows.

use std::ops::Range;

use tamarack_document::{Axis, ReadError};

use super::navigate::{ancestor_rows, span};
use crate::list::ListCursor;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

pub fn is_sideways(axis: Axis) -> bool {
    matches!(
        axis,
        Axis::FollowingSibling | Axis::PrecedingSibling | Axis::Following | Axis::Preceding
    )
}

/// Finds what the nodes of one path reach on another.
pub struct Sideways {
    is_forward: bool,
    nodes: ListCursor,
    /// The parents or the documents, which the axis does not leave.
    scopes: ListCursor,
    pub targets: ListCursor,
    /// Whether the target's nodes may lie within a node, or above it, and are then left out.
    skips_descendants: bool,
    skips_an_ancestor: bool,
}

fn scope_of(segment: &Segment, axis: Axis, path: PathId) -> PathId {
    match axis {
        Axis::Following | Axis::Preceding => ROOT,
        _ => segment.summary().path(path).parent,
    }
}

/// For each row, the row of its parent or its document.
pub fn scope_rows(
    segment: &Segment,
    axis: Axis,
    path: PathId,
    rows: &RowSet,
) -> Result<Vec<u32>, ReadError> {
    ancestor_rows(segment, path, rows, scope_of(segment, axis, path))
}

impl Sideways {
    pub fn new(segment: &Segment, axis: Axis, path: PathId, target: PathId) -> Self {
        Self {
            is_forward: !axis.is_reverse(),
            nodes: segment.nodes(path),
            scopes: segment.nodes(scope_of(segment, axis, path)),
            targets: segment.nodes(target),
            skips_descendants: segment.summary().below(path).contains(&target),
            skips_an_ancestor: segment.summary().below(target).contains(&path),
        }
    }

    /// The target's rows that are reached from a row in a scope.
    pub fn rows_from(&mut self, row: u32, scope: u32) -> Result<Range<u32>, ReadError> {
        let within = span(&mut self.scopes, scope..scope + 1)?;
        let own = span(&mut self.nodes, row..row + 1)?;
        if self.is_forward {
            let start = if self.skips_descendants {
                own.end
            } else {
                own.start + 1
            };
            return self.targets.between(start.min(within.end)..within.end);
        }
        let rows = self.targets.between(within.start..own.start)?;
        Ok(rows.start..rows.end.saturating_sub(self.skips_an_ancestor.into()))
    }
}

/// Within each scope, all that follows the first of the rows, or precedes the last.
pub fn reach(
    segment: &Segment,
    axis: Axis,
    path: PathId,
    rows: &RowSet,
    target: PathId,
) -> Result<RowSet, ReadError> {
    let mut sideways = Sideways::new(segment, axis, path, target);
    let (mut reached, mut index) = (Vec::new(), 0);
    for same in scope_rows(segment, axis, path, rows)?.chunk_by(|left, right| left == right) {
        let outermost = if axis.is_reverse() { same.len() - 1 } else { 0 };
        reached.extend(sideways.rows_from(rows.get(index + outermost), same[0])?);
        index += same.len();
    }
    Ok(RowSet::List(reached))
}
