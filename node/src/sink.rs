//! Carrying the records that an index writes into a store, and the store's errors back.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_index::{MemoryPart, Output, Part, RecordId, RecordSink};

use crate::error::{NodeError, Result};
use crate::store::{PartWriter, SegmentId, Store};

/// How much is written between two checks.
const CHECKED_BYTES: usize = 4 << 20;

/// Is asked now and then whether long work may go on.
pub type Check<'work> = &'work (dyn Fn() -> Result<()> + Sync);

pub const UNCHECKED: Check<'static> = &|| Ok(());

/// Ends an index's work with an error, whose cause is kept as it is.
pub fn keep(error: NodeError, failure: &mut Option<NodeError>) -> ReadError {
    ReadError::new(failure.get_or_insert(error))
}

struct Sink<'work> {
    writer: PartWriter,
    check: Check<'work>,
    unchecked_bytes: usize,
    failure: Option<NodeError>,
}

impl Sink<'_> {
    fn try_append(&mut self, record: &[u8]) -> Result<RecordId> {
        self.unchecked_bytes += record.len();
        if self.unchecked_bytes >= CHECKED_BYTES {
            (self.check)()?;
            self.unchecked_bytes = 0;
        }
        let too_many = |_| ReadError::new("too many records for one segment");
        Ok(RecordId::try_from(self.writer.append(record)?).map_err(too_many)?)
    }
}

impl RecordSink for Sink<'_> {
    fn append(&mut self, record: Vec<u8>) -> Result<RecordId, ReadError> {
        (self.try_append(&record)).map_err(|error| keep(error, &mut self.failure))
    }
}

/// Stores the records that `write` puts out, unless it gives no head.
pub fn stream(
    store: &Arc<Store>,
    segment: SegmentId,
    part: Part,
    check: Check<'_>,
    write: impl FnOnce(&Output<'_>) -> Result<Option<Vec<u8>>, ReadError>,
) -> Result<()> {
    let mut sink = Sink {
        writer: store.part_writer(segment, part),
        check,
        unchecked_bytes: 0,
        failure: None,
    };
    let head = write(&Output::new(&mut sink));
    match sink.failure.map_or(head.map_err(NodeError::from), Err)? {
        Some(head) => sink.writer.finish(&head),
        None => Ok(()),
    }
}

pub fn store(store: &Arc<Store>, segment: SegmentId, built: MemoryPart) -> Result<()> {
    let mut writer = store.part_writer(segment, built.part);
    for record in built.records {
        writer.append(&record)?;
    }
    writer.finish(&built.head)
}
