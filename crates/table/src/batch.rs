//! A batch of rows: filling it, and its form in a message.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_buffer::Buffer;
use arrow_ipc::writer::{
    DictionaryTracker, EncodedData, IpcDataGenerator, IpcWriteContext, IpcWriteOptions,
};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use bytes::Bytes;
use tamarack_xquery::{Error, Result};

use crate::Cells;

pub struct BatchBuilder {
    columns: Vec<Cells>,
    rows: usize,
    bytes: usize,
    /// For each column, the cells that have failed.
    pub bad_cells: Vec<u64>,
}

impl BatchBuilder {
    pub fn new(columns: Vec<Cells>) -> BatchBuilder {
        BatchBuilder {
            bad_cells: vec![0; columns.len()],
            columns,
            rows: 0,
            bytes: 0,
        }
    }

    /// Has `fill` give the items of each cell. A cell for which it raises an error that a query
    /// could catch is null, and the first such error is returned with its column.
    #[inline]
    pub fn push_row(
        &mut self,
        mut fill: impl FnMut(usize, &mut Cells) -> Result<()>,
    ) -> Result<Option<(usize, Error)>> {
        let mut first_error = None;
        self.bytes = 0;
        for (column, cells) in self.columns.iter_mut().enumerate() {
            match fill(column, cells) {
                Ok(()) => cells.end_cell(false),
                Err(error) if error.is_catchable() => {
                    cells.end_cell(true);
                    self.bad_cells[column] += 1;
                    first_error.get_or_insert((column, error));
                }
                Err(error) => return Err(error),
            }
            self.bytes += cells.bytes();
        }
        self.rows += 1;
        Ok(first_error)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The approximate size of the rows. A row adds the same amount in any batch.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Leaves the builder empty. The batch's columns have no names, which no message carries.
    pub fn take(&mut self) -> Result<RecordBatch, ArrowError> {
        let field = |cells: &Cells| Field::new("", cells.kind().arrow_type(), true);
        let schema = Schema::new(self.columns.iter().map(field).collect::<Vec<_>>());
        let arrays = self.columns.iter_mut().map(Cells::take);
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        (self.rows, self.bytes) = (0, 0);
        let arrays = arrays.collect::<Result<_, _>>()?;
        RecordBatch::try_new_with_options(Arc::new(schema), arrays, &options)
    }
}

pub fn encode(batch: &RecordBatch) -> Result<EncodedData, ArrowError> {
    let (_, encoded) = IpcDataGenerator::default().encode(
        batch,
        &mut DictionaryTracker::new(false),
        &IpcWriteOptions::default(),
        &mut IpcWriteContext::default(),
    )?;
    Ok(encoded)
}

/// The batch shares the body's memory.
pub fn decode(header: &[u8], body: Bytes, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let malformed = || ArrowError::ParseError("the message is no batch of rows".to_owned());
    let message = arrow_ipc::root_as_message(header).map_err(|_| malformed())?;
    arrow_ipc::reader::read_record_batch(
        &Buffer::from(body),
        message.header_as_record_batch().ok_or_else(malformed)?,
        Arc::clone(schema),
        &HashMap::new(),
        None,
        &message.version(),
    )
}
