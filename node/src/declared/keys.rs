//! Building the key indexes of one segment: a part for the conversions, and one for each field.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_index::{KeyWriter, KeyedColumn, Merge, Part, Segment, SegmentCache};
use tamarack_specification::{Specification, on_deep_stack};

use super::converters::{self, key_part};
use super::fields::PASSING_CACHE_BYTES;
use crate::error::Result;
use crate::sink::{self, Check};
use crate::snapshot::StoredSegment;

/// What one part has the keys of.
#[derive(Clone, Copy)]
pub struct KeySource<'declared> {
    specification: &'declared Arc<Specification>,
    /// The index of a field, or none for the conversions.
    field: Option<usize>,
}

impl<'declared> KeySource<'declared> {
    pub fn all_of(specification: &'declared Arc<Specification>) -> impl Iterator<Item = Self> {
        let fields = specification.fields.iter().enumerate();
        let fields = fields.filter_map(|(index, field)| field.is_stored().then_some(Some(index)));
        let conversions = (!specification.conversions.all().is_empty()).then_some(None);
        (conversions.into_iter().chain(fields)).map(move |field| Self {
            specification,
            field,
        })
    }

    pub fn part(self) -> u64 {
        key_part(self.specification, self.field)
    }

    /// As messages call it.
    pub fn name(self) -> String {
        match self.field {
            Some(index) => format!("the field {:?}", self.specification.fields[index].name),
            None => "the conversions".to_owned(),
        }
    }

    /// A field that is not built has none.
    fn columns(self, segment: &Segment) -> Result<Vec<KeyedColumn>, ReadError> {
        let mut columns = Vec::new();
        let Some(index) = self.field else {
            for path in segment.paths().filter(|path| path.has_untyped_values()) {
                let converter = converters::of_values(self.specification, path)?;
                columns.extend(converter.map(|converter| KeyedColumn {
                    path: path.id,
                    terms: segment.column(path.id),
                    converter,
                }));
            }
            return Ok(columns);
        };
        let Some(field) = segment.field(self.specification.fields[index].fingerprint)? else {
            return Ok(columns);
        };
        for converter in converters::of_every_use(self.specification, index) {
            columns.extend(field.paths().filter_map(|path| {
                Some(KeyedColumn {
                    path,
                    terms: field.column(segment, path)?,
                    converter: Arc::clone(&converter),
                })
            }));
        }
        Ok(columns)
    }

    /// Stores the part, unless the segment has it or needs none. `merge` is what made the segment.
    pub fn build_once(
        self,
        segment: &StoredSegment,
        merge: Option<&Merge<'_>>,
        check: Check<'_>,
    ) -> Result<()> {
        let _building = segment.building_fields.lock();
        let cache = Arc::new(SegmentCache::with_capacity(PASSING_CACHE_BYTES));
        let mut columns = self.columns(&segment.index.with_cache(Some(cache)))?;
        columns.retain(|column| column.is_worth_storing(segment.settings));
        if columns.is_empty() || segment.index.field(self.part())?.is_some() {
            return Ok(());
        }
        let part = Part::Field(self.part());
        sink::stream(&segment.store, segment.id, part, check, |out| {
            let write = || {
                let mut writer = KeyWriter::new(out, segment.settings);
                (columns.into_iter()).try_for_each(|column| writer.add(column, merge))?;
                Ok(Some(writer.finish()))
            };
            on_deep_stack(write).map_err(|error| ReadError::new(error.message()))?
        })
    }

    /// Whether what is stored has the keys that the segment's terms give.
    pub fn agrees(self, segment: &StoredSegment) -> Result<bool> {
        let cache = Arc::new(SegmentCache::with_capacity(PASSING_CACHE_BYTES));
        let segment = segment.index.with_cache(Some(cache));
        let compare = || {
            for column in self.columns(&segment)? {
                if !column.agrees_with_index(&segment)? {
                    return Ok(false);
                }
            }
            Ok::<_, ReadError>(true)
        };
        Ok(on_deep_stack(compare).map_err(|error| ReadError::new(error.message()))??)
    }
}
