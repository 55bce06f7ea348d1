//! Finding the nodes that have values of a unique key, by the values' hashes.

use std::sync::Arc;

use tamarack_index::{
    ColumnCursor, Document, FieldFailure, KeyConverter, KeyedColumn, StoredField,
};
use tamarack_proto::shard::Holder;
use tamarack_specification::{Field, Specification};

use crate::declared::{fields, of_hashes};
use crate::error::{NodeError, Result};
use crate::lease::Lease;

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
    hashes: Arc<dyn KeyConverter>,
    /// For each segment of the snapshot.
    parts: Vec<Arc<StoredField>>,
}

impl<'lease> Holders<'lease> {
    pub fn new(
        lease: &'lease Lease,
        specification: &'lease Arc<Specification>,
        name: &str,
    ) -> Result<Self> {
        let index = specification.fields.iter().position(|it| it.name == name);
        let index = index.ok_or_else(|| NodeError::bad_request("no such field"))?;
        let field = &specification.fields[index];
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
            hashes: of_hashes(specification, index),
            parts,
        })
    }

    /// Visits the nodes that have a hash within any of the ranges.
    fn each(
        &self,
        ranges: &[(u64, u64)],
        mut visit: impl FnMut(Found<'_>) -> Result<()>,
    ) -> Result<()> {
        for (segment_position, part) in self.parts.iter().enumerate() {
            let live = &self.lease.snapshot.segments[segment_position];
            let (segment, mut documents) = (&live.stored.index, live.stored.index.documents());
            let columns = part
                .paths()
                .filter_map(|it| Some((it, part.column(segment, it)?)));
            for (path, terms) in columns {
                let (mut nodes, converter) = (segment.nodes(path), Arc::clone(&self.hashes));
                let mut column = KeyedColumn {
                    path,
                    terms,
                    converter,
                };
                for (hash, row) in column.hashes_in(segment, ranges)? {
                    let document = documents.containing(nodes.get(row)?)?;
                    if !live.dead.contains(document.number) {
                        visit(Found {
                            hash,
                            segment_position,
                            terms: &mut column.terms,
                            row,
                            document,
                        })?;
                    }
                }
            }
        }
        Ok(())
    }

    pub fn hashes(&self, first: u64, last: u64) -> Result<Vec<u64>> {
        let mut hashes = Vec::new();
        self.each(&[(first, last)], |found| {
            hashes.push(found.hash);
            Ok(())
        })?;
        Ok(hashes)
    }

    pub fn of(&self, hashes: &[u64]) -> Result<Vec<Holder>> {
        let mut holders = Vec::new();
        let mut ranges: Vec<_> = hashes.iter().map(|&hash| (hash, hash)).collect();
        // In this order, each page of a dictionary is read once.
        ranges.sort_unstable();
        self.each(&ranges, |found| {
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
