//! Declared indexes on a shard.
//!
//! What has been declared to a shard decides what it builds and which writes it takes. What a query
//! means is decided by the specification of its lease alone.

mod admission;
mod converters;
pub mod fields;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use prost::Message;
use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_index::{IndexLimits, IndexRules, RecordKey};
use tamarack_proto::shard::{self as api, SpecificationText};
use tamarack_specification::Specification;

pub use admission::Admission;
pub use converters::{converters, id_of};

use crate::error::{NodeError, Result};
use crate::snapshot::StoredSegment;
use crate::store::Store;

const NOTE: &[u8] = b"declared";

fn note<M: Message + Default>(store: &Store, key: &[u8]) -> Result<M> {
    let decoded = M::decode(store.note(key)?.unwrap_or_default().as_slice());
    Ok(decoded.map_err(|_| ReadError::damaged("a shard's declarations are malformed"))?)
}

pub fn read(source: &SpecificationText) -> Result<Arc<Specification>> {
    Specification::read(&source.text, &source.module_texts().collect())
        .map_err(NodeError::bad_request)
}

pub struct Declared {
    pub epoch: u64,
    current: Option<Arc<Specification>>,
    next: Option<Arc<Specification>>,
}

impl Declared {
    pub fn stored(store: &Store) -> Result<api::Declared> {
        note(store, NOTE)
    }

    /// A specification that this release cannot read builds nothing, which changes no answer.
    pub fn of(store: &Store) -> Result<Declared> {
        let stored = Declared::stored(store)?;
        let [current, next] = [stored.current, stored.next].map(|source| read(&source?).ok());
        let epoch = stored.epoch;
        Ok(Declared {
            epoch,
            current,
            next,
        })
    }

    pub fn rules(&self) -> IndexRules {
        self.current
            .as_ref()
            .map_or_else(IndexRules::default, |current| {
                let limits = current.limits;
                IndexRules {
                    limits: IndexLimits::new(limits.string_max, limits.word_min, limits.word_max),
                    text: current
                        .text_rules
                        .iter()
                        .map(|rule| (rule.pattern.clone(), rule.is_indexed))
                        .collect(),
                }
            })
    }

    /// For a new segment, which has no field yet.
    pub fn build_fields(&self, segment: &StoredSegment) -> Result<()> {
        self.add_fields(segment, Vec::new()).map(drop)
    }

    /// Builds the fields that a segment lacks, and removes those that nothing asks for.
    pub fn complete(&self, segment: &StoredSegment) -> Result<()> {
        let store = &segment.store;
        let surplus = self.add_fields(segment, store.fields(segment.id)?)?;
        surplus
            .into_iter()
            .try_for_each(|fingerprint| store.set_field(segment.id, fingerprint, None))
    }

    /// The records that a segment is to have for the fields in force, made anew, but for any that
    /// cannot be built now.
    pub fn field_records(&self, segment: &StoredSegment) -> Result<Vec<(RecordKey, Vec<u8>)>> {
        let mut records = Vec::new();
        if let Some(specification) = &self.current {
            for field in specification.fields.iter().filter(|it| it.is_stored()) {
                let built = fields::evaluate(segment, &RoaringBitmap::new(), specification, field)?;
                records.extend(built.map(|bytes| (RecordKey::Field(field.fingerprint), bytes)));
            }
        }
        Ok(records)
    }

    /// Gives those of the stored fields that are not wanted.
    fn add_fields(&self, segment: &StoredSegment, mut stored: Vec<u64>) -> Result<Vec<u64>> {
        let (mut wanted, mut failed_in) = (Vec::new(), Vec::new());
        for specification in self.current.iter().chain(&self.next) {
            for field in specification
                .fields
                .iter()
                .filter(|field| field.is_stored())
            {
                if !stored.contains(&field.fingerprint) && !wanted.contains(&field.fingerprint) {
                    fields::build(segment, specification, field)?;
                }
                if let Some(failure) = segment.index.field_failure(field.fingerprint)? {
                    failed_in.extend(segment.index.find_uri(&failure.uri)?);
                }
                wanted.push(field.fingerprint);
            }
        }
        *segment.fields_failed_in.lock() = failed_in;
        segment.ready_for.store(self.epoch, Ordering::Relaxed);
        stored.retain(|fingerprint| !wanted.contains(fingerprint));
        Ok(stored)
    }
}
