//! Nodes' URIs, which are the terms of the root path.
//!
//! A node's base URI is that of its document, unless the node or one of its ancestors has an
//! `xml:base`. The paths tell which nodes those are, and they are left to be read.

use foldhash::HashMap;
use tamarack_document::{Axis, Builder, Kind, Node, ReadError, XML_NAMESPACE};

use super::lookup::by_terms;
use super::lookup_result::LookupResult;
use super::navigate::{ancestor_rows, reach, up};
use crate::filter::{Lookup, UriKind};
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

pub(super) fn decide(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    kind: UriKind,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let documents = match rows {
        RowSet::All(_) => RowSet::All(segment.document_count()),
        RowSet::List(_) => up(segment, path, rows, ROOT)?,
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

/// For each of the rows whose URI is that of its document, that document.
pub(super) fn documents_by_row(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    kind: UriKind,
) -> Result<HashMap<u32, u32>, ReadError> {
    let rows = (rows.clone()).except(&with_other_uri(segment, path, rows, kind)?);
    let documents = ancestor_rows(segment, path, &rows, ROOT)?;
    Ok(rows.iter().zip(documents).collect())
}

/// An empty document with a stored one's URI.
pub(super) fn stand_in(reader: &SegmentReader, document: u32) -> Result<Node, ReadError> {
    let uri = Some(reader.uri(document)?.into());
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
            let attributes = RowSet::All(summary.path(base).count);
            let owners = up(segment, base, &attributes, ancestor)?;
            let scope = reach(segment, Axis::DescendantOrSelf, ancestor, &owners, path)?;
            found = found.union(scope.intersect(rows));
        }
    }
    Ok(found)
}
