//! Moving sets of nodes along axes, without reading a document.
//!
//! Two nodes of one path never nest. So a node's ancestor on a path is the last node of that path
//! before it, and a node's descendants on a longer path are those before its own path's next node.

use std::cell::Cell;
use std::ops::Range;

use tamarack_document::{Axis, Kind, NodeTest, ReadError};

use super::across;
use super::selection::Selection;
use crate::list::ListCursor;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

/// How many more pairs of paths a filter may visit. Some steps visit every pair, and with very many
/// paths that would cost more than reading the documents.
pub struct VisitBudget(Cell<Option<usize>>);

impl VisitBudget {
    pub fn of(segment: &Segment) -> Self {
        Self(Cell::new(Some(
            VISITS_FOR_ANY_SEGMENT + VISITS_FOR_A_NODE * segment.node_count() as usize,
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

const FEWEST_PATHS_BY_NAME: usize = 16;

/// The nodes that an axis reaches from any of the given ones, that pass a test, and whose paths are
/// wanted.
pub fn step<E: From<ReadError>>(
    segment: &Segment,
    from: &[(PathId, RowSet)],
    (axis, test): (Axis, &NodeTest),
    budget: &VisitBudget,
    mut is_wanted: impl FnMut(PathId) -> Result<bool, E>,
) -> Result<Selection, E> {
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
            if is_wanted(target)? {
                parts.push((target, reach(segment, axis, *path, rows, target)?));
            }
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
    let is_own = |child: &PathId| summary.parent(*child) == Some(path);
    let named = match axis {
        Axis::Descendant | Axis::DescendantOrSelf => segment.paths_named(test, summary.below(path)),
        Axis::Following | Axis::Preceding if path != ROOT => {
            segment.paths_named(test, summary.below(ROOT))
        }
        // With few paths below, going through the children is quicker.
        Axis::Child if summary.below(path).len() > FEWEST_PATHS_BY_NAME => (segment
            .paths_named(test, summary.below(path)))
        .filter(|named| named.len() < FEWEST_PATHS_BY_NAME),
        _ => None,
    };
    match axis {
        _ if let Some(named) = named => {
            let reached = named
                .iter()
                .copied()
                .filter(|it| axis != Axis::Child || is_own(it));
            found.extend(reached.filter(is_child));
        }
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
        Axis::Following | Axis::Preceding if path != ROOT => {
            found.extend(summary.below(ROOT).filter(is_child));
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
        Axis::Following => Axis::Preceding,
        Axis::Preceding => Axis::Following,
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
        _ if across::is_sideways(axis) => across::reach(segment, axis, path, rows, target),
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
    if segment.summary().path(ancestor).count == 1 {
        return Ok(RowSet::Range(0..u32::from(!rows.is_empty())));
    }
    let mut reached = ancestor_rows(segment, path, rows, ancestor)?;
    // Whether a row repeats cannot be predicted, so this loop has no branch on it.
    let (mut count, mut previous) = (0, u32::MAX);
    for index in 0..reached.len() {
        let row = reached[index];
        reached[count] = row;
        count += usize::from(std::mem::replace(&mut previous, row) != row);
    }
    reached.truncate(count);
    Ok(RowSet::from_ascending(reached))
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
    let nodes = segment.nodes(path).at(rows)?;
    let mut found = Vec::with_capacity(nodes.len());
    (segment.nodes(ancestor)).seek_each(&nodes, |after| found.push(after.saturating_sub(1)))?;
    Ok(found)
}

pub fn down(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    descendant: PathId,
) -> Result<RowSet, ReadError> {
    let summary = segment.summary();
    let (path, descendant) = (summary.anchor(path), summary.anchor(descendant));
    if path == descendant || rows.is_empty() {
        return Ok(rows.clone());
    }
    if rows.len() == summary.path(path).count as usize {
        return Ok(RowSet::Range(0..summary.path(descendant).count));
    }
    let (mut nodes, mut below) = (segment.nodes(path), segment.nodes(descendant));
    let RowSet::List(rows) = rows else {
        return Ok(RowSet::Range(
            below.between(span(&mut nodes, rows.bounds())?)?,
        ));
    };
    let mut reached = Vec::new();
    for run in rows.chunk_by(|row, next| row + 1 == *next) {
        let run = run[0]..run[0] + run.len() as u32;
        reached.extend(below.between(span(&mut nodes, run)?)?);
    }
    Ok(RowSet::from_ascending(reached))
}

/// From the node of the first row up to the same path's next node after the last.
#[inline]
pub fn span(nodes: &mut ListCursor, rows: Range<u32>) -> Result<Range<u32>, ReadError> {
    let start = nodes.get(rows.start)?;
    Ok(match rows.end < nodes.len() {
        true => start..nodes.get(rows.end)?,
        false => start..u32::MAX,
    })
}
