//! Building a field's part of one segment, by evaluating it on every node that it is on.
//!
//! Building fails if the field meets a limit on some node. That may not happen again, or the node's
//! document may have been deleted since. So a stored failure only keeps the background from trying
//! again and again: whoever needs the field tries anew.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use foldhash::HashMap;
use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_index::{
    FieldFailure, FieldWriter, MemoryPart, Output, Part, PathId, SegmentCache, SegmentReader,
    StoredField,
};
use tamarack_specification::{Field, Specification, on_deep_stack};
use tamarack_xquery::error::ErrorKind;

use super::converters;
use crate::error::{NodeError, Result};
use crate::sink::{self, Check, UNCHECKED};
use crate::snapshot::{LiveSegment, StoredSegment};

/// A pass over all documents has a cache of this size, and so pushes nothing out of the queries'.
pub const PASSING_CACHE_BYTES: u64 = 8 << 20;

/// A field on one segment.
struct Evaluation<'field> {
    segment: &'field StoredSegment,
    specification: &'field Arc<Specification>,
    field: &'field Field,
}

impl Evaluation<'_> {
    /// Visits each node's path, row and term. `visit` gives the cause if it cannot take the term.
    /// The nodes of the `skipped` documents have the empty term.
    fn each_term(
        &self,
        skipped: &RoaringBitmap,
        mut visit: impl FnMut(PathId, u32, &str) -> Result<Result<(), String>, ReadError> + Send,
    ) -> Result<Option<FieldFailure>, ReadError> {
        let cache = Arc::new(SegmentCache::with_capacity(PASSING_CACHE_BYTES));
        let segment = self.segment.index.with_cache(Some(cache));
        let evaluate = || {
            let converters = converters(self.specification, true);
            let reader = SegmentReader::with_converters(&segment, Arc::default(), 0, converters);
            // Nodes are taken in document order, so that each fragment is decoded once.
            let (mut lists, mut next) = (Vec::new(), BinaryHeap::new());
            for path in segment.paths() {
                if self.field.is_on(&path)? {
                    let mut nodes = segment.nodes(path.id);
                    next.push(Reverse((nodes.get(0)?, lists.len(), 0)));
                    lists.push((path.id, nodes));
                }
            }
            let mut documents = segment.documents();
            while let Some(Reverse((node, list, row))) = next.pop() {
                let (path, nodes) = &mut lists[list];
                if row + 1 < nodes.len() {
                    next.push(Reverse((nodes.get(row + 1)?, list, row + 1)));
                }
                let document = documents.containing(node)?.number;
                let term = match skipped.contains(document) {
                    true => Ok(String::new()),
                    false => self.field.term(&reader.node(node)?, 0),
                };
                let taken = match term {
                    Ok(term) => visit(*path, row, &term)?,
                    Err(error) if error.kind() == ErrorKind::Storage => {
                        return Err(ReadError::new(error.message()));
                    }
                    Err(error) => Err(error.message().to_owned()),
                };
                if let Err(cause) = taken {
                    let uri = reader.uri(document)?.to_string();
                    return Ok(Some(FieldFailure { uri, cause }));
                }
            }
            Ok(None)
        };
        on_deep_stack(evaluate).map_err(|error| ReadError::new(error.message()))?
    }

    /// Gives the part's head.
    fn write(
        &self,
        skipped: &RoaringBitmap,
        out: &Output<'_>,
    ) -> Result<Result<Vec<u8>, FieldFailure>, ReadError> {
        let mut writer = FieldWriter::new(out, self.segment.settings, self.segment.field_bytes);
        match self.each_term(skipped, |path, _, term| writer.push(path, term))? {
            Some(failure) => Ok(Err(failure)),
            None => writer.finish().map(Ok),
        }
    }

    /// Stores the field, unless building it fails.
    fn store(&self, check: Check<'_>) -> Result<Option<FieldFailure>> {
        let (segment, mut failure) = (self.segment, None);
        let part = Part::Field(self.field.fingerprint);
        sink::stream(&segment.store, segment.id, part, check, |out| {
            let head = self.write(&RoaringBitmap::new(), out)?;
            Ok(head.map_err(|cause| failure = Some(cause)).ok())
        })?;
        Ok(failure)
    }

    fn in_memory(&self, skipped: &RoaringBitmap) -> Result<Result<Arc<StoredField>, FieldFailure>> {
        let (part, mut records) = (Part::Field(self.field.fingerprint), Vec::new());
        let head = match self.write(skipped, &Output::new(&mut records))? {
            Ok(head) => head,
            Err(failure) => return Ok(Err(failure)),
        };
        let part = MemoryPart {
            part,
            head,
            records,
        };
        Ok(Ok(StoredField::in_memory(&self.segment.index, part)?))
    }
}

/// Stores the field or why there is none, unless the segment has either. Gives the failure.
pub fn build_once(
    segment: &StoredSegment,
    specification: &Arc<Specification>,
    field: &Field,
    check: Check<'_>,
) -> Result<Option<FieldFailure>> {
    let _building = segment.building_fields.lock();
    if segment.index.field(field.fingerprint)?.is_some() {
        return Ok(None);
    }
    if let Some(earlier) = segment.index.field_failure(field.fingerprint)? {
        return Ok(Some(earlier));
    }
    let failure = Evaluation {
        segment,
        specification,
        field,
    }
    .store(check)?;
    if let Some(failure) = &failure {
        let writer = (segment.store).part_writer(segment.id, Part::Field(field.fingerprint));
        writer.finish(&failure.encode())?;
    }
    Ok(failure)
}

/// The field as it is for the live documents of one snapshot, built now if the segment lacks it.
pub fn of_live_documents(
    live: &LiveSegment,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<Result<Arc<StoredField>, FieldFailure>> {
    let segment = &*live.stored;
    let stored = || segment.index.field(field.fingerprint);
    if let Some(stored) = stored()? {
        return Ok(Ok(stored));
    }
    let _building = segment.building_fields.lock();
    let is_of_the_dead = |failure: &FieldFailure| {
        let document = segment.index.find_uri(&failure.uri);
        document.is_ok_and(|it| it.iter().any(|&number| live.dead.contains(number)))
    };
    let evaluation = Evaluation {
        segment,
        specification,
        field,
    };
    let earlier = segment.index.field_failure(field.fingerprint)?;
    if stored()?.is_none() && !earlier.is_some_and(|it| is_of_the_dead(&it)) {
        match evaluation.store(UNCHECKED) {
            Ok(Some(failure)) if !is_of_the_dead(&failure) => return Ok(Err(failure)),
            Err(error @ NodeError::Read(_)) => return Err(error),
            // On a full disk it is built again the next time.
            Ok(_) | Err(_) => {}
        }
    }
    match stored()? {
        Some(stored) => Ok(Ok(stored)),
        // It is not stored, as older snapshots have the dead documents. A merge will drop them.
        None => evaluation.in_memory(&live.dead),
    }
}

/// Whether a stored field has the terms that the documents give, as far as those can be built.
pub fn agrees(
    segment: &StoredSegment,
    stored: &Arc<StoredField>,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<bool> {
    let (uncached, mut columns, mut agrees) =
        (segment.index.with_cache(None), HashMap::default(), true);
    let evaluation = Evaluation {
        segment,
        specification,
        field,
    };
    evaluation.each_term(&RoaringBitmap::new(), |path, row, term| {
        let column = columns
            .entry(path)
            .or_insert_with(|| stored.column(&uncached, path));
        agrees &= column.as_mut().map(|it| it.text(row)).transpose()? == Some(term);
        Ok(Ok(()))
    })?;
    Ok(agrees)
}

#[cfg(test)]
mod tests {
    use tamarack_specification::Modules;

    use super::*;
    use crate::resources::Resources;
    use crate::testing::add_document;

    #[test]
    fn a_stored_failure_is_tried_again_by_whoever_needs_the_field() {
        let folder = tempfile::tempdir().unwrap();
        let (resources, place) = (Resources::for_test(folder.path()), folder.path().join("s"));
        resources.create(&place, Default::default()).unwrap();
        let shard = resources.open(&place).unwrap();
        add_document(&shard, "<a>birch</a>");
        let text = "[[field]]\nname = 'f'\non = 'a'\ncompute = '.'\nunique = true";
        let specification = Specification::read(text, &Modules::default()).unwrap();
        let (field, live) = (&specification.fields[0], &shard.snapshot().segments[0]);
        let failure = FieldFailure {
            uri: "a".to_owned(),
            cause: "the query ran out of time".to_owned(),
        };
        let (segment, fingerprint) = (&live.stored, field.fingerprint);
        let writer = (shard.store).part_writer(segment.id, Part::Field(fingerprint));
        writer.finish(&failure.encode()).unwrap();
        assert!(segment.index.field(fingerprint).unwrap().is_none());

        assert!(
            of_live_documents(live, &specification, field)
                .unwrap()
                .is_ok()
        );
        let built = segment.index.field(fingerprint).unwrap().unwrap();
        let mut column = built
            .column(&segment.index, built.paths().next().unwrap())
            .unwrap();
        assert!(column.text(0).unwrap().ends_with("birch"));
    }
}
