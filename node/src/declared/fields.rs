//! Building a field's record for one segment, by evaluating it on every node that it is on.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_index::{Cache, FieldRecord, FieldWriter, Reader, Segment};
use tamarack_specification::{Field, Specification, on_deep_stack};
use tamarack_xquery::error::ErrorKind;

use super::meanings;
use crate::error::{NodeError, Result};
use crate::shard::StoredSegment;
use crate::store::SegmentStorage;

/// The documents pass through a cache of their own, and so push nothing out of the queries'.
const CACHE_BYTES: u64 = 8 << 20;

pub fn build(
    segment: &StoredSegment,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<()> {
    let record = Some(evaluate(segment, specification, field)?);
    segment
        .store
        .set_field(segment.id, field.fingerprint, record)
}

/// Gives the record's bytes.
pub fn evaluate(
    segment: &StoredSegment,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<Vec<u8>> {
    let storage = Box::new(SegmentStorage {
        store: Arc::clone(&segment.store),
        segment: segment.id,
    });
    let own = Arc::new(Segment::open(
        storage,
        Arc::new(Cache::with_capacity(CACHE_BYTES)),
    )?);
    let record = on_deep_stack(|| {
        encode(
            &Reader::with_meanings(own, Arc::default(), 0, meanings(specification, true)),
            field,
        )
    });
    Ok(record.map_err(|error| NodeError::Stopped(error.message().to_owned()))??)
}

/// The field's record, built now if the segment lacks it.
pub fn record(
    segment: &StoredSegment,
    specification: &Arc<Specification>,
    field: &Field,
) -> Result<Arc<FieldRecord>> {
    if let Some(record) = segment.index.field(field.fingerprint)? {
        return Ok(record);
    }
    build(segment, specification, field)?;
    let record = segment.index.field(field.fingerprint)?;
    record.ok_or(NodeError::Refused(tamarack_proto::Refusal::OtherEpoch))
}

/// Nodes are taken in document order, so that each fragment is decoded once.
fn encode(reader: &Reader, field: &Field) -> Result<Vec<u8>, ReadError> {
    let (segment, mut nodes) = (reader.segment(), Vec::new());
    for path in segment.paths() {
        if field.is_on(&path)? {
            nodes.extend(segment.nodes(path.id)?.iter().map(|&node| (node, path.id)));
        }
    }
    nodes.sort_unstable();
    let mut writer = FieldWriter::default();
    for (number, path) in nodes {
        let pushed = match field.term(&reader.node(number)?, 0) {
            Ok(term) => writer.push(path, term).map_err(str::to_owned),
            Err(error) if error.kind() == ErrorKind::Storage => {
                return Err(ReadError::new(error.message()));
            }
            Err(error) => Err(error.message().to_owned()),
        };
        if let Err(cause) = pushed {
            let uri = reader.uri(reader.documents()?.containing(number, 0))?;
            return Ok(FieldWriter::failed(&format!("{uri}\n{cause}")));
        }
    }
    Ok(writer.finish())
}
