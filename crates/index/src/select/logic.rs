//! Combining lookups. A node is left unsure only if the parts that are sure do not settle it.

use tamarack_document::{Axis, NodeTest, ReadError};

use super::Verdict;
use super::lookup::decide;
use super::navigate::{reach, up};
use crate::filter::Lookup;
use crate::reader::Reader;
use crate::row_set::RowSet;
use crate::summary::PathId;

pub(super) fn all(
    reader: &Reader,
    path: PathId,
    rows: RowSet,
    parts: &[Lookup],
) -> Result<Verdict, ReadError> {
    let (mut possible, mut unsure) = (rows, RowSet::default());
    for part in parts {
        if possible.is_empty() {
            break;
        }
        let verdict = decide(reader, path, possible, part)?;
        possible = verdict.sure.union(verdict.unsure.clone());
        unsure = unsure.intersect(&possible).union(verdict.unsure);
    }
    let sure = possible.except(&unsure);
    Ok(Verdict { sure, unsure })
}

pub(super) fn any(
    reader: &Reader,
    path: PathId,
    rows: RowSet,
    parts: &[Lookup],
) -> Result<Verdict, ReadError> {
    let mut found = Verdict::default();
    for part in parts {
        found.add(decide(reader, path, rows.clone(), part)?);
    }
    Ok(found)
}

pub(super) fn not(
    reader: &Reader,
    path: PathId,
    rows: RowSet,
    inner: &Lookup,
) -> Result<Verdict, ReadError> {
    let Verdict { sure, unsure } = decide(reader, path, rows.clone(), inner)?;
    let sure = rows.except(&sure).except(&unsure);
    Ok(Verdict { sure, unsure })
}

pub(super) fn within(
    reader: &Reader,
    path: PathId,
    rows: &RowSet,
    test: &NodeTest,
    inner: &Lookup,
) -> Result<Verdict, ReadError> {
    let (segment, mut found) = (reader.segment(), Verdict::default());
    let subtree = path..segment.summary().below(path).end;
    for target in subtree.filter(|&target| segment.path_matches(target, test)) {
        let below = reach(segment, Axis::DescendantOrSelf, path, rows, target)?;
        let verdict = decide(reader, target, below, inner)?;
        found.add(Verdict {
            sure: up(segment, target, &verdict.sure, path)?,
            unsure: up(segment, target, &verdict.unsure, path)?,
        });
    }
    Ok(found)
}

impl Verdict {
    /// Becomes the verdict on "this or that".
    fn add(&mut self, other: Self) {
        let Self { sure, unsure } = std::mem::take(self);
        self.sure = sure.union(other.sure);
        self.unsure = unsure.union(other.unsure).except(&self.sure);
    }
}
