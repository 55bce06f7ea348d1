//! Nodes' URIs, which are the terms of the root path.
//!
//! A node's base URI is that of its document, unless the node or one of its ancestors has an
//! `xml:base`. The paths tell which nodes those are, and they are left to be read.

use tamarack_document::{Axis, Builder, Kind, Node, ReadError, XML_NAMESPACE};

use super::lookup::by_terms;
use super::lookup_result::LookupResult;
use super::navigate::{ancestor_rows, down, reach, up};
use crate::filter::{Lookup, UriKind};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};
use crate::values::Values;

pub(super) fn decide(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    kind: UriKind,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let documents = match rows {
        _ if rows.len() == segment.summary().path(path).count as usize => {
            RowSet::Range(0..segment.document_count())
        }
        _ => up(segment, path, rows, ROOT)?,
    };
    let found = by_terms(segment, ROOT, documents, lookup)?;
    let within = |documents: &RowSet| {
        let below = reach(segment, Axis::DescendantOrSelf, ROOT, documents, path);
        below.map(|below| below.intersect(rows))
    };
    let unsure = within(&found.unsure)?.union(with_other_uri(segment, path, rows, kind)?);
    let sure = within(&found.sure)?.except(&unsure);
    Ok(LookupResult { sure, unsure })
}

/// The rows' URIs. Those that may not be their documents' are unknown.
pub(super) fn of_rows(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    kind: UriKind,
) -> Result<Values, ReadError> {
    let documents = ancestor_rows(segment, path, rows, ROOT)?;
    let distinct = RowSet::from_unsorted(documents.clone());
    let Values { ordinals, table } = segment.column(ROOT).values(&distinct)?;
    let mut ordinals: Vec<u32> = documents
        .iter()
        .map(|&it| ordinals[distinct.rank(it)])
        .collect();
    for row in with_other_uri(segment, path, rows, kind)?.iter() {
        ordinals[rows.rank(row)] = table.len() as u32;
    }
    Ok(Values { ordinals, table })
}

/// An empty document with a stored one's URI.
pub(super) fn stand_in(uri: &str) -> Result<Node, ReadError> {
    let uri = Some(uri.into());
    let built = Builder::new().finish_at(uri.clone(), uri);
    built.map_err(ReadError::new)
}

/// The rows whose URI may differ from their document's.
fn with_other_uri(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    kind: UriKind,
) -> Result<RowSet, ReadError> {
    let (summary, mut found) = (segment.summary(), RowSet::default());
    if kind == UriKind::Document {
        return Ok(found);
    }
    let is_xml_base = |&child: &PathId| {
        let child = segment.path(child);
        let name = child.name().filter(|_| child.kind() == Kind::Attribute);
        name.is_some_and(|name| name.is(XML_NAMESPACE, "base"))
    };
    for ancestor in std::iter::successors(Some(path), |&path| summary.parent(path)) {
        if let Some(base) = summary.children(ancestor).find(is_xml_base) {
            let attributes = down(segment, ancestor, &up(segment, path, rows, ancestor)?, base)?;
            let owners = up(segment, base, &attributes, ancestor)?;
            let scope = reach(segment, Axis::DescendantOrSelf, ancestor, &owners, path)?;
            found = found.union(scope.intersect(rows));
        }
    }
    Ok(found)
}
