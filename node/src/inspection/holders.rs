//! Finding the nodes that have values of a unique key, by the values' hashes.

use std::sync::Arc;

use tamarack_document::Annotation;
use tamarack_index::{
    ColumnCursor, ConvertedKeys, Document, FieldFailure, KeyConverter, Operand, StoredField,
};
use tamarack_proto::shard::Holder;
use tamarack_specification::{Field, Specification};

use crate::declared::{fields, id_of};
use crate::error::{NodeError, Result};
use crate::lease::Lease;

/// A field's terms, each with the hashes of its keys.
struct Hashed<'field> {
    field: &'field Field,
}

impl KeyConverter for Hashed<'_> {
    fn id(&self) -> u64 {
        id_of(("hashes", self.field.digest))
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

/// A node of a live document that has a key.
struct Found<'search> {
    hash: u64,
    segment_position: usize,
    terms: &'search mut ColumnCursor,
    row: u32,
    document: Document,
}

pub struct Holders<'lease> {
    lease: &'lease Lease,
    field: &'lease Field,
    /// For each segment of the snapshot.
    parts: Vec<Arc<StoredField>>,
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
        for own in &lease.snapshot.segments {
            let part = fields::of_live_documents(own, specification, field)?.map_err(
                |FieldFailure { uri, cause }| {
                    NodeError::Stopped(format!(
                        "the unique key {name:?} cannot be checked against {uri}: {cause}"
                    ))
                },
            )?;
            parts.push(part);
        }
        Ok(Holders {
            lease,
            field,
            parts,
        })
    }

    /// Visits the nodes that have a hash within any of the ranges.
    fn each(
        &self,
        ranges: impl Iterator<Item = (u64, u64)> + Clone,
        mut visit: impl FnMut(Found<'_>) -> Result<()>,
    ) -> Result<()> {
        let hashed = Hashed { field: self.field };
        for (segment_position, part) in self.parts.iter().enumerate() {
            let live = &self.lease.snapshot.segments[segment_position];
            let (segment, mut documents) = (&live.stored.index, live.stored.index.documents());
            let columns = part
                .paths()
                .filter_map(|it| Some((it, part.column(segment, it)?)));
            for (path, mut terms) in columns {
                let (mut nodes, mut next) = (segment.nodes(path), 0);
                while next < nodes.len() {
                    let (rows, keys) = terms.key_index(path, next, &hashed)?;
                    next = rows.end;
                    let found = ranges
                        .clone()
                        .flat_map(|(first, last)| keys.hashes_in(first, last));
                    for (hash, row) in found {
                        let document = documents.containing(nodes.get(row)?)?;
                        if !live.dead.contains(document.number) {
                            let terms = &mut terms;
                            visit(Found {
                                hash,
                                segment_position,
                                terms,
                                row,
                                document,
                            })?;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    pub fn hashes(&self, first: u64, last: u64) -> Result<Vec<u64>> {
        let mut hashes = Vec::new();
        self.each(std::iter::once((first, last)), |found| {
            hashes.push(found.hash);
            Ok(())
        })?;
        Ok(hashes)
    }

    pub fn of(&self, hashes: &[u64]) -> Result<Vec<Holder>> {
        let mut holders = Vec::new();
        self.each(hashes.iter().map(|&hash| (hash, hash)), |found| {
            let Document { number, order, .. } = found.document;
            let uri = self.lease.reader(found.segment_position).uri(number)?;
            let keys = self
                .field
                .unique_keys(found.terms.text(found.row)?)
                .unwrap_or_default();
            let own = keys.into_iter().filter(|key| key.hash() == found.hash);
            holders.extend(own.map(|key| Holder {
                canonical: key.canonical,
                shown: key.shown,
                uri: uri.to_string(),
                sequence_number: order.sequence_number,
                record: order.record,
            }));
            Ok(())
        })?;
        Ok(holders)
    }
}
