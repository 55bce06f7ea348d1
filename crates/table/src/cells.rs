//! One column of a batch, filled a cell at a time.

use std::sync::Arc;

use arrow_array::{ArrayRef, ListArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use arrow_schema::ArrowError;
use tamarack_xquery::value::{Item, Timezone};
use tamarack_xquery::{Code, Error, Result};

use crate::ColumnType;
use crate::values::Values;

/// Arrow's offsets have 31 bits, and a batch has a few megabytes beside its largest row.
const MOST_BYTES: usize = 1 << 30;

pub struct Cells {
    kind: ColumnType,
    /// Whether no items make an empty list rather than a null.
    keeps_empty: bool,
    values: Values,
    /// Of a list column: where each cell's values end.
    ends: Vec<i32>,
    nulls: NullBufferBuilder,
    /// The first value of the cell being filled.
    start: usize,
    has_array: bool,
}

impl Cells {
    pub fn new(kind: ColumnType, keeps_empty: bool, timezone: Timezone) -> Cells {
        Cells {
            kind,
            keeps_empty,
            values: Values::new(kind.scalar, timezone),
            ends: Vec::new(),
            nulls: NullBufferBuilder::new(0),
            start: 0,
            has_array: false,
        }
    }

    pub(crate) fn kind(&self) -> ColumnType {
        self.kind
    }

    /// Adds an item to the cell being filled.
    #[inline]
    pub fn push(&mut self, item: &Item) -> Result<()> {
        let Item::Array(array) = item else {
            return self.push_value(item);
        };
        self.has_array = true;
        let members = array.flattened()?;
        members.iter().try_for_each(|item| self.push_value(&item))
    }

    /// Fills an empty cell as [`Self::push`] would with a node that has this untyped value.
    #[inline]
    pub fn push_text(&mut self, text: &str) -> Result<()> {
        self.values.push_text(text)?;
        self.check_size()
    }

    #[inline]
    fn push_value(&mut self, item: &Item) -> Result<()> {
        if !self.kind.is_list && self.values.len() > self.start {
            return Err(Code::XPTY0004.error(format!(
                "there are several values; pick one, as with (...)[1], or give the column the \
                 type {}[]",
                self.kind
            )));
        }
        self.values.push(item)?;
        self.check_size()
    }

    #[inline]
    fn check_size(&self) -> Result<()> {
        if self.values.bytes() > MOST_BYTES {
            return Err(Error::limit("a cell holds at most 1 GiB"));
        }
        Ok(())
    }

    /// A cell that has failed is null.
    #[inline]
    pub(crate) fn end_cell(&mut self, has_failed: bool) {
        if has_failed {
            self.values.truncate(self.start);
        }
        let has_values = self.values.len() > self.start;
        let is_array = std::mem::take(&mut self.has_array) || self.keeps_empty;
        if self.kind.is_list {
            self.ends.push(self.values.len() as i32);
            self.nulls.append(has_values || (is_array && !has_failed));
        } else {
            if !has_values {
                self.values.push_blank();
            }
            self.nulls.append(has_values);
        }
        self.start = self.values.len();
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.values.bytes() + 4 * self.ends.len()
    }

    pub(crate) fn take(&mut self) -> Result<ArrayRef, ArrowError> {
        self.start = 0;
        let nulls = self.nulls.finish();
        if !self.kind.is_list {
            return self.values.take(nulls);
        }
        let offsets = OffsetBuffer::new([0].into_iter().chain(self.ends.drain(..)).collect());
        let (field, values) = (self.kind.scalar.list_field(), self.values.take(None)?);
        Ok(Arc::new(ListArray::try_new(field, offsets, values, nulls)?))
    }
}
