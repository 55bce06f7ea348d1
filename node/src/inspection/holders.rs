//! Finding the nodes that have values of a unique key, by the values' hashes.

use std::sync::Arc;

use tamarack_document::Annotation;
use tamarack_index::{
    ConvertedKeys, FieldFailure, KeyConverter, KeyIndex, Operand, PathId, ValueColumn,
};
use tamarack_proto::shard::Holder;
use tamarack_specification::{Field, Specification};

use crate::declared::fields::{self, LiveRecord};
use crate::declared::id_of;
use crate::error::{NodeError, Result};
use crate::lease::Lease;

/// A field's terms, each with the hashes of its keys.
struct Hashed<'field> {
    field: &'field Field,
    /// As in [`LiveRecord`].
    skipped: u64,
}

impl KeyConverter for Hashed<'_> {
    fn id(&self) -> u64 {
        id_of(("hashes", self.field.digest, self.skipped))
    }

    /// No expression is evaluated on these terms.
    fn annotation(self: Arc<Self>) -> Annotation {
        Arc::new(())
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn convert(&self, term: &str) -> ConvertedKeys {
        let unique_keys = self.field.unique_keys(term).unwrap_or_default();
        ConvertedKeys::Keys(
            unique_keys
                .iter()
                .map(|key| Operand::hash(key.hash()))
                .collect(),
        )
    }
}

/// The field on one path of one segment of the snapshot.
struct Part {
    segment_position: usize,
    path: PathId,
    terms: Arc<ValueColumn>,
    keys: Arc<KeyIndex>,
}

pub struct Holders<'lease> {
    lease: &'lease Lease,
    field: &'lease Field,
    parts: Vec<Part>,
}

impl<'lease> Holders<'lease> {
    pub fn new(
        lease: &'lease Lease,
        specification: &'lease Arc<Specification>,
        name: &str,
    ) -> Result<Self> {
        let field = specification
            .field(name)
            .ok_or_else(|| NodeError::bad_request("no such field"))?;
        let mut parts = Vec::new();
        for (segment_position, own) in lease.snapshot.segments.iter().enumerate() {
            let LiveRecord { record, skipped } = fields::record(own, specification, field)?
                .map_err(|FieldFailure { uri, cause }| {
                    NodeError::Stopped(format!(
                        "the unique key {name:?} cannot be checked against {uri}: {cause}"
                    ))
                })?;
            for (path, terms) in record.columns.iter().cloned() {
                let keys = own
                    .stored
                    .index
                    .key_index(path, &terms, &Hashed { field, skipped })?;
                parts.push(Part {
                    segment_position,
                    path,
                    terms,
                    keys,
                });
            }
        }
        Ok(Holders {
            lease,
            field,
            parts,
        })
    }

    /// Visits each hash within any of the ranges with its part, row and live document.
    fn each(
        &self,
        ranges: impl Iterator<Item = (u64, u64)> + Clone,
        mut visit: impl FnMut(u64, &Part, u32, u32) -> Result<()>,
    ) -> Result<()> {
        for part in &self.parts {
            let live = &self.lease.snapshot.segments[part.segment_position];
            let (nodes, documents) = (
                live.stored.index.nodes(part.path)?,
                live.stored.index.documents()?,
            );
            for (hash, row) in ranges
                .clone()
                .flat_map(|(first, last)| part.keys.hashes_in(first, last))
            {
                let document = documents.containing(nodes[row as usize], 0);
                if !live.dead.contains(document) {
                    visit(hash, part, row, document)?;
                }
            }
        }
        Ok(())
    }

    pub fn hashes(&self, first: u64, last: u64) -> Result<Vec<u64>> {
        let mut hashes = Vec::new();
        self.each(std::iter::once((first, last)), |hash, _, _, _| {
            hashes.push(hash);
            Ok(())
        })?;
        Ok(hashes)
    }

    pub fn of(&self, hashes: &[u64]) -> Result<Vec<Holder>> {
        let mut holders = Vec::new();
        self.each(
            hashes.iter().map(|&hash| (hash, hash)),
            |hash, part, row, document| {
                let reader = self.lease.reader(part.segment_position);
                let (uri, order) = (reader.uri(document)?, reader.documents()?.order(document));
                let term = part
                    .terms
                    .values
                    .rows
                    .value(part.terms.ordinals[row as usize]);
                let unique_keys = self.field.unique_keys(term).unwrap_or_default();
                holders.extend(
                    unique_keys
                        .into_iter()
                        .filter(|key| key.hash() == hash)
                        .map(|key| Holder {
                            canonical: key.canonical,
                            shown: key.shown,
                            uri: uri.to_owned(),
                            sequence_number: order.sequence_number,
                            record: order.record,
                        }),
                );
                Ok(())
            },
        )?;
        Ok(holders)
    }
}
