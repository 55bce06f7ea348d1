//! Finding the nodes that have values of a unique key, by the values' hashes.

use std::sync::Arc;

use tamarack_document::Annotation;
use tamarack_index::{FieldFailure, Keys, Meaning, Operand, PathId, Sense, ValueColumn};
use tamarack_proto::shard::Holder;
use tamarack_specification::{Field, Specification};

use super::fields::{self, LiveRecord};
use super::meanings::id_of;
use crate::error::{NodeError, Result};
use crate::lease::Lease;

/// A field's terms, each with the hashes of its keys.
struct Hashed<'field> {
    field: &'field Field,
    /// As in [`LiveRecord`].
    skipped: u64,
}

impl Meaning for Hashed<'_> {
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

    fn sense(&self, term: &str) -> Sense {
        let identities = self.field.identities(term).unwrap_or_default();
        Sense::Keys(
            identities
                .iter()
                .map(|identity| Operand::hash(identity.hash()))
                .collect(),
        )
    }
}

/// The field on one path of one member of the snapshot.
struct Part {
    member: usize,
    path: PathId,
    terms: Arc<ValueColumn>,
    keys: Arc<Keys>,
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
        for (member, own) in lease.snapshot.members.iter().enumerate() {
            let LiveRecord { record, skipped } = fields::record(own, specification, field)?
                .map_err(|FieldFailure { uri, cause }| {
                    NodeError::Stopped(format!(
                        "the unique key {name:?} cannot be checked against {uri}: {cause}"
                    ))
                })?;
            for (path, terms) in record.columns.iter().cloned() {
                let keys = own
                    .segment
                    .index
                    .keys(path, &terms, &Hashed { field, skipped })?;
                parts.push(Part {
                    member,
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
            let member = &self.lease.snapshot.members[part.member];
            let (nodes, documents) = (
                member.segment.index.nodes(part.path)?,
                member.segment.index.documents()?,
            );
            for (hash, row) in ranges
                .clone()
                .flat_map(|(first, last)| part.keys.hashes_in(first, last))
            {
                let document = documents.containing(nodes[row as usize], 0);
                if !member.dead.contains(document) {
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
                let reader = self.lease.reader(part.member);
                let (uri, order) = (reader.uri(document)?, reader.documents()?.order(document));
                let term = part
                    .terms
                    .values
                    .rows
                    .value(part.terms.ordinals[row as usize]);
                let identities = self.field.identities(term).unwrap_or_default();
                holders.extend(
                    identities
                        .into_iter()
                        .filter(|identity| identity.hash() == hash)
                        .map(|identity| Holder {
                            canonical: identity.canonical,
                            shown: identity.shown,
                            uri: uri.to_owned(),
                            source: order.source,
                            record: order.record,
                        }),
                );
                Ok(())
            },
        )?;
        Ok(holders)
    }
}
