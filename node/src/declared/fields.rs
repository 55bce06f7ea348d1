//! Building a field's record for one segment, by evaluating it on every node that it is on.
//!
//! Building fails if the field meets a limit on some node. That may not happen again, or the node's
//! document may have been deleted since. So a stored failure only keeps the background from trying
//! again and again: whoever needs the record tries anew.

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_index::{
    FieldFailure, FieldRecord, FieldWriter, Segment, SegmentCache, SegmentReader,
};
use tamarack_specification::{Field, Specification, on_deep_stack};
use tamarack_xquery::error::ErrorKind;

use super::converters;
use crate::error::{NodeError, Result};
use crate::snapshot::{LiveSegment, StoredSegment};
use crate::store::SegmentStorage;

/// The documents pass through a cache of their own, and so push nothing out of the queries'.
const CACHE_BYTES: u64 = 8 << 20;

/// Stores the record, or why there is none.
pub fn build(
    segment: &StoredSegment,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<()> {
    let built = evaluate(segment, &RoaringBitmap::new(), specification, field)?;
    let bytes = built.unwrap_or_else(|failure| failure.encode());
    (segment.store).set_field(segment.id, field.fingerprint, Some(bytes))
}

/// Gives the record's bytes. The nodes of the `skipped` documents get no values.
pub fn evaluate(
    segment: &StoredSegment,
    skipped: &RoaringBitmap,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<Result<Vec<u8>, FieldFailure>> {
    let storage = Box::new(SegmentStorage {
        store: Arc::clone(&segment.store),
        segment: segment.id,
    });
    let own = Arc::new(Segment::open(
        storage,
        Arc::new(SegmentCache::with_capacity(CACHE_BYTES)),
    )?);
    let record = on_deep_stack(|| {
        let reader =
            SegmentReader::with_converters(own, Arc::default(), 0, converters(specification, true));
        encode(
            &reader,
            skipped,
            field,
            FieldWriter::new(segment.field_bytes),
        )
    });
    Ok(record.map_err(|error| NodeError::Stopped(error.message().to_owned()))??)
}

/// A field's record, which is right for the live documents of one snapshot.
pub struct LiveRecord {
    pub record: Arc<FieldRecord>,
    /// How many dead documents it leaves out. A segment's dead documents only ever grow in number,
    /// so records that leave out equally many are equal.
    pub skipped: u64,
}

/// The field's record, built now if the segment lacks it.
pub fn record(
    live: &LiveSegment,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<Result<LiveRecord, FieldFailure>> {
    let segment = &*live.stored;
    if let Some(record) = segment.index.field(field.fingerprint)? {
        return Ok(Ok(LiveRecord { record, skipped: 0 }));
    }
    let is_of_the_dead = |failure: &FieldFailure| {
        let document = segment.index.find_uri(&failure.uri);
        document.is_ok_and(|it| it.is_some_and(|number| live.dead.contains(number)))
    };
    let earlier = segment.index.field_failure(field.fingerprint)?;
    let whole = match earlier.filter(is_of_the_dead) {
        Some(failure) => Err(failure),
        None => evaluate(segment, &RoaringBitmap::new(), specification, field)?,
    };
    let (built, skipped) = match whole {
        // It is not stored, as older snapshots have those documents. A merge will drop them.
        Err(failure) if is_of_the_dead(&failure) => {
            let built = evaluate(segment, &live.dead, specification, field)?;
            (built, live.dead.len())
        }
        Err(failure) => (Err(failure), 0),
        Ok(bytes) => {
            // On a full disk it is built again the next time.
            let _ = (segment.store).set_field(segment.id, field.fingerprint, Some(bytes.clone()));
            (Ok(bytes), 0)
        }
    };
    Ok(match built {
        Ok(bytes) => Ok(LiveRecord {
            record: Arc::new(FieldRecord::decode(&bytes, &segment.index)?),
            skipped,
        }),
        Err(failure) => Err(failure),
    })
}

/// Nodes are taken in document order, so that each fragment is decoded once.
fn encode(
    reader: &SegmentReader,
    skipped: &RoaringBitmap,
    field: &Field,
    mut writer: FieldWriter,
) -> Result<Result<Vec<u8>, FieldFailure>, ReadError> {
    let (segment, mut nodes) = (reader.segment(), Vec::new());
    for path in segment.paths() {
        if field.is_on(&path)? {
            nodes.extend(segment.nodes(path.id)?.iter().map(|&node| (node, path.id)));
        }
    }
    nodes.sort_unstable();
    let (documents, mut document) = (reader.documents()?, 0);
    for (number, path) in nodes {
        document = documents.containing(number, document);
        let term = match skipped.contains(document) {
            true => Ok(String::new()),
            false => field.term(&reader.node(number)?, 0),
        };
        let pushed = match term {
            Ok(term) => writer.push(path, term),
            Err(error) if error.kind() == ErrorKind::Storage => {
                return Err(ReadError::new(error.message()));
            }
            Err(error) => Err(error.message().to_owned()),
        };
        if let Err(cause) = pushed {
            let uri = reader.uri(document)?.to_owned();
            return Ok(Err(FieldFailure { uri, cause }));
        }
    }
    Ok(Ok(writer.finish()))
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
        let stored = (shard.store).set_field(segment.id, fingerprint, Some(failure.encode()));
        stored.unwrap();
        assert!(segment.index.field(fingerprint).unwrap().is_none());

        assert!(record(live, &specification, field).unwrap().is_ok());
        let built = segment.index.field(fingerprint).unwrap().unwrap();
        assert!(built.columns[0].1.values.rows.value(0).ends_with("birch"));
    }
}
