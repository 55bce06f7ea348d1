//! Declared indexes on a shard.
//!
//! What has been declared to a shard decides what it builds and which writes it takes. What a query
//! means is decided by the specification of its lease alone.

mod admission;
mod converters;
pub mod fields;
mod keys;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use prost::Message;
use tamarack_document::ReadError;
use tamarack_index::{IndexLimits, IndexRules, Merge, Part};
use tamarack_proto::shard::{self as api, SpecificationText};
use tamarack_specification::{Field, Specification};

pub use admission::admit;
pub use converters::{converters, of_hashes};
use keys::KeySource;

use crate::error::{NodeError, Result};
use crate::sink::Check;
use crate::snapshot::StoredSegment;
use crate::store::{Notes, Store};

const NOTE: &[u8] = b"declared";

fn decode<M: Message + Default>(note: Option<Vec<u8>>) -> Result<M> {
    let decoded = M::decode(note.unwrap_or_default().as_slice());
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
        decode(store.note(NOTE)?)
    }

    /// The epoch that a commit of these notes begins, if it begins one.
    pub fn epoch_in(notes: &Notes) -> Option<u64> {
        let declared = api::Declared::decode(notes.get(NOTE)?.as_deref()?);
        declared.ok().map(|declared| declared.epoch)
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
                        .filter_map(|rule| Some((rule.pattern.clone(), rule.is_indexed?)))
                        .collect(),
                    inline: current.inline_rules.clone(),
                }
            })
    }

    /// The fields that a segment is to store, for the specification in force and for the next.
    fn stored_fields(&self) -> impl Iterator<Item = (&Arc<Specification>, &Field)> {
        self.current
            .iter()
            .chain(&self.next)
            .flat_map(|specification| {
                let fields = specification.fields.iter().filter(|it| it.is_stored());
                fields.map(move |field| (specification, field))
            })
    }

    pub fn fingerprints(&self) -> BTreeSet<u64> {
        self.stored_fields().map(|(_, it)| it.fingerprint).collect()
    }

    fn key_sources(&self) -> impl Iterator<Item = KeySource<'_>> {
        (self.current.iter().chain(&self.next)).flat_map(KeySource::all_of)
    }

    /// Builds the fields and key indexes that a segment lacks. `merge` is what made the segment.
    pub fn add_fields(
        &self,
        segment: &StoredSegment,
        merge: Option<&Merge<'_>>,
        check: Check<'_>,
    ) -> Result<()> {
        let mut failed_in = Vec::new();
        for (specification, field) in self.stored_fields() {
            if let Some(failure) = fields::build_once(segment, specification, field, check)? {
                failed_in.extend(segment.index.find_uri(&failure.uri)?);
            }
        }
        for source in self.key_sources() {
            source.build_once(segment, merge, check)?;
        }
        *segment.fields_failed_in.lock() = failed_in;
        segment.ready_for.store(self.epoch, Ordering::Relaxed);
        Ok(())
    }

    /// One that a query is reading stays until the next call, or until the segment is merged.
    pub fn remove_surplus_fields(&self, segment: &StoredSegment) -> Result<()> {
        let (store, mut wanted) = (&segment.store, self.fingerprints());
        wanted.extend(self.key_sources().map(KeySource::part));
        for fingerprint in store.field_parts(segment.id)? {
            if !wanted.contains(&fingerprint) {
                let remove = || store.remove_part(segment.id, Part::Field(fingerprint));
                (segment.index).remove_field_unless_used(fingerprint, remove)?;
            }
        }
        Ok(())
    }

    /// Names a stored field or key index that the documents do not give. One that is not built, or
    /// cannot be built now, is no damage.
    pub fn part_that_differs(&self, segment: &StoredSegment) -> Result<Option<String>> {
        for (specification, field) in self.stored_fields() {
            if let Some(stored) = segment.index.field(field.fingerprint)?
                && !fields::agrees(segment, &stored, specification, field)?
            {
                return Ok(Some(format!("the field {:?}", field.name)));
            }
        }
        for source in self.key_sources() {
            if !source.agrees(segment)? {
                return Ok(Some(format!("the key index of {}", source.name())));
            }
        }
        Ok(None)
    }
}
