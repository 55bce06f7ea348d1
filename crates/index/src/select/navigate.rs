//! Moving sets of nodes along axes, without reading a document.
//!
//! Two nodes of one path never nest. So a node's ancestor on a path is the last node of that path
//! before it, and a node's descendants on a longer path are those before its own path's next node.

use std::cell::Cell;
use std::ops::Range;

use tamarack_document::{Axis, Kind, NodeTest, ReadError};

use super::selection::Selection;
use crate::row_set::{RowSet, gallop};
use crate::segment::Segment;
use crate::summary::PathId;

/// How many more pairs of paths a filter may visit. Some steps visit every pair, and with very many
/// paths that would cost more than reading the documents.
pub struct VisitBudget(Cell<Option<usize>>);

impl VisitBudget {
    pub fn of(segment: &Segment) -> Self {
        Self(Cell::new(Some(
            VISITS_FOR_ANY_SEGMENT + VISITS_FOR_A_NODE * segment.header.nodes as usize,
        )))
    }

    pub fn unlimited() -> Self {
        Self(Cell::new(Some(usize::MAX)))
    }

    pub fn is_spent(&self) -> bool {
        self.0.get().is_none()
    }

    pub(super) fn spend(&self, visits: usize) -> Result<(), ReadError> {
        self.0.update(|left| left?.checked_sub(visits));
        self.0
            .get()
            .map(drop)
            .ok_or_else(|| ReadError::new("a filter visits too many paths"))
    }
}

const VISITS_FOR_ANY_SEGMENT: usize = 1 << 20;
const VISITS_FOR_A_NODE: usize = 4;
/// This many paths that fail the node test cost as much as one visit.
const PASSES_FOR_A_VISIT: usize = 16;

/// The nodes that an axis reaches from any of the given ones, and that pass a test.
pub fn step(
    segment: &Segment,
    from: &[(PathId, RowSet)],
    axis: Axis,
    test: &NodeTest,
    budget: &VisitBudget,
) -> Result<Selection, ReadError> {
    let mut parts = Vec::new();
    // Below a path of which every node is in the set, no other can add a descendant.
    let mut covered = 0..0;
    for (path, rows) in from {
        let is_attribute = segment.summary().path(*path).kind == Kind::Attribute;
        if covered.contains(path) && !is_attribute {
            continue;
        }
        let is_whole = rows.len() == segment.summary().path(*path).count as usize;
        if is_whole && matches!(axis, Axis::Descendant | Axis::DescendantOrSelf) {
            covered = segment.summary().below(*path);
        }
        for target in paths_on_axis(segment, *path, axis, test, budget)? {
            parts.push((target, reach(segment, axis, *path, rows, target)?));
        }
    }
    Ok(Selection::from_parts(parts))
}

pub fn paths_on_axis(
    segment: &Segment,
    path: PathId,
    axis: Axis,
    test: &NodeTest,
    budget: &VisitBudget,
) -> Result<Vec<PathId>, ReadError> {
    let summary = segment.summary();
    let is_attribute = |path: &PathId| summary.path(*path).kind == Kind::Attribute;
    let passed = Cell::new(0);
    let passes = |path: &PathId| {
        passed.update(|count| count + 1);
        segment.path_matches(*path, test)
    };
    let is_child = |path: &PathId| passes(path) && !is_attribute(path);
    let ancestors = std::iter::successors(summary.parent(path), |&path| summary.parent(path));
    let mut found = Vec::new();
    if matches!(
        axis,
        Axis::Itself | Axis::DescendantOrSelf | Axis::AncestorOrSelf
    ) {
        found.extend(Some(path).filter(passes));
    }
    match axis {
        Axis::Child => found.extend(summary.children(path).filter(is_child)),
        Axis::Attribute => found.extend(summary.children(path).filter(is_attribute).filter(passes)),
        Axis::Descendant | Axis::DescendantOrSelf => {
            found.extend(summary.below(path).filter(is_child));
        }
        Axis::Parent => found.extend(summary.parent(path).filter(passes)),
        Axis::Ancestor | Axis::AncestorOrSelf => found.extend(ancestors.filter(passes)),
        Axis::FollowingSibling | Axis::PrecedingSibling if !is_attribute(&path) => {
            let parent = summary.parent(path).into_iter();
            found.extend(
                parent
                    .flat_map(|parent| summary.children(parent))
                    .filter(is_child),
            );
        }
        _ => {}
    }
    budget.spend(found.len() + passed.get() / PASSES_FOR_A_VISIT)?;
    Ok(found)
}

/// The axis that leads back, as far as [`reach`] tells axes apart.
pub fn opposite(axis: Axis) -> Axis {
    match axis {
        Axis::FollowingSibling => Axis::PrecedingSibling,
        Axis::PrecedingSibling => Axis::FollowingSibling,
        _ if axis.is_reverse() => Axis::DescendantOrSelf,
        _ => Axis::AncestorOrSelf,
    }
}

/// The rows of `target`, a path on the axis, that the axis reaches from some rows of `path`.
pub fn reach(
    segment: &Segment,
    axis: Axis,
    path: PathId,
    rows: &RowSet,
    target: PathId,
) -> Result<RowSet, ReadError> {
    match axis {
        _ if rows.is_empty() => Ok(RowSet::default()),
        Axis::FollowingSibling | Axis::PrecedingSibling => {
            siblings(segment, axis, path, rows, target)
        }
        _ if axis.is_reverse() => up(segment, path, rows, target),
        _ => down(segment, path, rows, target),
    }
}

pub fn up(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    ancestor: PathId,
) -> Result<RowSet, ReadError> {
    if segment.summary().anchor(path) == segment.summary().anchor(ancestor) {
        return Ok(rows.clone());
    }
    let mut reached = ancestor_rows(segment, path, rows, ancestor)?;
    reached.dedup();
    if reached.len() == segment.summary().path(ancestor).count as usize {
        return Ok(RowSet::All(reached.len() as u32));
    }
    Ok(RowSet::List(reached))
}

/// For each row, the row of its ancestor on a path.
pub fn ancestor_rows(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    ancestor: PathId,
) -> Result<Vec<u32>, ReadError> {
    let (path, ancestor) = (
        segment.summary().anchor(path),
        segment.summary().anchor(ancestor),
    );
    if path == ancestor {
        return Ok(rows.iter().collect());
    }
    let (nodes, above) = (segment.nodes(path)?, segment.nodes(ancestor)?);
    let mut after = 1;
    let ancestor_row = |row: u32| {
        after = gallop(&above, after, nodes[row as usize]);
        after as u32 - 1
    };
    Ok(rows.iter().map(ancestor_row).collect())
}

fn down(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    descendant: PathId,
) -> Result<RowSet, ReadError> {
    let summary = segment.summary();
    let (path, descendant) = (summary.anchor(path), summary.anchor(descendant));
    if path == descendant {
        return Ok(rows.clone());
    }
    if rows.len() == summary.path(path).count as usize {
        return Ok(RowSet::All(summary.path(descendant).count));
    }
    let (nodes, below) = (segment.nodes(path)?, segment.nodes(descendant)?);
    let mut reached = Vec::new();
    let mut at = 0;
    for row in rows.iter() {
        reached.extend(rows_between(&below, &mut at, span(&nodes, row)));
    }
    Ok(RowSet::List(reached))
}

/// From a row's node up to the next node of the same path.
pub fn span(nodes: &[u32], row: u32) -> Range<u32> {
    nodes[row as usize]..nodes.get(row as usize + 1).copied().unwrap_or(u32::MAX)
}

/// The rows whose nodes lie in a span. Spans must come in ascending order.
fn rows_between(nodes: &[u32], at: &mut usize, span: Range<u32>) -> Range<u32> {
    let start = gallop(nodes, *at, span.start);
    *at = gallop(nodes, start, span.end);
    start as u32..*at as u32
}

/// Under each parent, all that follow the first of the rows, or precede the last.
fn siblings(
    segment: &Segment,
    axis: Axis,
    path: PathId,
    rows: &RowSet,
    target: PathId,
) -> Result<RowSet, ReadError> {
    let parent = segment.summary().path(path).parent;
    let (nodes, parents) = (segment.nodes(path)?, segment.nodes(parent)?);
    let candidates = segment.nodes(target)?;
    let mut reached = Vec::new();
    let (mut index, mut at) = (0, 0);
    for same_parent in
        ancestor_rows(segment, path, rows, parent)?.chunk_by(|left, right| left == right)
    {
        let mut span = span(&parents, same_parent[0]);
        match axis {
            Axis::FollowingSibling => span.start = nodes[rows.get(index) as usize] + 1,
            _ => span.end = nodes[rows.get(index + same_parent.len() - 1) as usize],
        }
        reached.extend(rows_between(&candidates, &mut at, span));
        index += same_parent.len();
    }
    Ok(RowSet::List(reached))
}
