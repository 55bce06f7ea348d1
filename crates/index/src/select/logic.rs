//! Combining lookups. A node is left unsure only if the parts that are sure do not decide it.

use tamarack_document::{Axis, NodeTest, ReadError};

use super::lookup::decide;
use super::lookup_result::LookupResult;
use super::navigate::{reach, up};
use super::text::{estimate, ignored_paths, is_among};
use crate::filter::Lookup;
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::summary::PathId;

pub(super) fn all<'parts>(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    parts: &'parts [Lookup],
) -> Result<LookupResult, ReadError> {
    let (mut possible, mut unsure) = (rows, RowSet::default());
    let rarity = |part: &'parts Lookup| match part {
        Lookup::Phrase(phrase) => Ok((estimate(reader, phrase)?, part)),
        _ => Ok((u32::MAX, part)),
    };
    let mut parts = parts
        .iter()
        .map(rarity)
        .collect::<Result<Vec<_>, ReadError>>()?;
    parts.sort_by_key(|(entries, _)| *entries);
    for (_, part) in parts {
        if possible.is_empty() {
            break;
        }
        let result = decide(reader, path, possible, part)?;
        possible = result.sure.union(result.unsure.clone());
        unsure = unsure.intersect(&possible).union(result.unsure);
    }
    let sure = possible.except(&unsure);
    Ok(LookupResult { sure, unsure })
}

pub(super) fn any(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    parts: &[Lookup],
) -> Result<LookupResult, ReadError> {
    let mut found = LookupResult::default();
    for part in parts {
        found.add(decide(reader, path, rows.clone(), part)?);
    }
    Ok(found)
}

pub(super) fn not(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    inner: &Lookup,
) -> Result<LookupResult, ReadError> {
    let LookupResult { sure, unsure } = decide(reader, path, rows.clone(), inner)?;
    let sure = rows.except(&sure).except(&unsure);
    Ok(LookupResult { sure, unsure })
}

pub(super) fn within(
    reader: &SegmentReader,
    path: PathId,
    rows: &RowSet,
    (test, ignored): (&NodeTest, &[NodeTest]),
    inner: &Lookup,
) -> Result<LookupResult, ReadError> {
    let (segment, mut found) = (reader.segment(), LookupResult::default());
    let subtree = path..segment.summary().below(path).end;
    let ignored = ignored_paths(segment, path, ignored);
    for target in subtree.filter(|&it| segment.path_matches(it, test) && !is_among(&ignored, it)) {
        let below = reach(segment, Axis::DescendantOrSelf, path, rows, target)?;
        let result = decide(reader, target, below, inner)?;
        found.add(LookupResult {
            sure: up(segment, target, &result.sure, path)?,
            unsure: up(segment, target, &result.unsure, path)?,
        });
    }
    Ok(found)
}
