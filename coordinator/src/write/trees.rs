//! Adding documents that are trees, as a query has them, to a set of writes.

use std::collections::BTreeMap;
use std::sync::Arc;

use tamarack_document::encoding::Packer;
use tamarack_document::reader::Limits;
use tamarack_document::{Fragment, NameTable, Node, Piece, ReadError, Rows, Table};
use tamarack_proto::dump::{Packed, Packing};
use tonic::Status;

use super::{
    BATCH_WEIGHT, DOCUMENT_WEIGHT, Upload, WAITING_WEIGHT, WriteSet, limits_for, whole_bytes,
};
use crate::catalog::Collection;
use crate::collections::Collections;
use crate::commit::Failure;

/// A piece is filled with runs of so many rows.
const RUN_ROWS: usize = 256;

/// Rows of any fragments, with one list of names.
#[derive(Default)]
struct Joiner {
    rows: Rows,
    names: NameTable,
}

impl Joiner {
    fn append(&mut self, table: &Table, run: std::ops::Range<u32>) {
        let names = &mut self.names;
        let mut renamed = vec![None; table.names.len().min(run.len())];
        self.rows.append(&table.rows, run, |name| {
            let mut intern = || names.intern_name(&table.names[name as usize]);
            match renamed.get_mut(name as usize) {
                Some(known) => *known.get_or_insert_with(intern),
                None => intern(),
            }
        });
    }

    fn take(&mut self) -> Table {
        let Joiner { rows, names } = std::mem::take(self);
        Table {
            rows,
            names: Arc::new(names.into_names()),
        }
    }
}

fn bytes_of(fragment: &Fragment) -> usize {
    fragment.table.rows.text_of(fragment.rows()).len()
        + size_of::<tamarack_document::Row>() * fragment.len as usize
}

/// A document's fragments as one, unless they take more memory than `most_bytes`.
pub fn joined(document: &Node, most_bytes: usize) -> Result<Option<Fragment>, ReadError> {
    let first = document.fragment();
    if first.len == document.row().size() {
        return Ok((bytes_of(first) <= most_bytes).then(|| first.clone()));
    }
    let mut joiner = Joiner::default();
    for fragment in document.tree().fragments() {
        let fragment = fragment?;
        joiner.append(&fragment.table, fragment.rows());
        if joiner.rows.bytes_in_memory() > most_bytes {
            return Ok(None);
        }
    }
    Ok(Some(Fragment::of_table(Arc::new(joiner.take()), 0)))
}

struct Batch {
    collection: Arc<Collection>,
    packer: Packer,
    packing: Packing,
    weight: usize,
}

pub struct TreeWriter<'set, 'work> {
    collections: &'work Collections,
    set: &'set WriteSet<'work>,
    limits: Limits,
    /// By collection and shard.
    batches: BTreeMap<(u64, u32), Batch>,
    weight: usize,
}

fn unreadable(error: ReadError) -> Status {
    Status::data_loss(error.to_string())
}

impl<'set, 'work> TreeWriter<'set, 'work> {
    pub fn new(
        collections: &'work Collections,
        set: &'set WriteSet<'work>,
        limits: Limits,
    ) -> Self {
        Self {
            collections,
            set,
            limits,
            batches: BTreeMap::new(),
            weight: 0,
        }
    }

    /// The pair is the document's place in document order.
    pub fn add(
        &mut self,
        collection: &Arc<Collection>,
        uri: &str,
        (sequence_number, record): (u64, u64),
        document: &Node,
    ) -> Result<(), Failure> {
        let limits = limits_for(self.collections, collection, self.limits);
        let most_bytes =
            usize::try_from(whole_bytes(self.collections, &limits)).unwrap_or(usize::MAX);
        let shard = collection.shard_of(uri);
        let Some(whole) = joined(document, most_bytes).map_err(unreadable)? else {
            let mut upload =
                Upload::begin(self.collections, collection, uri, sequence_number, record)?;
            cut(document, limits.piece_bytes as usize, |table| {
                upload.add(&Piece::of_table(table))
            })?;
            return first_refusal(self.set.add(collection, shard, Vec::new(), Some(upload))?);
        };
        let batch = self
            .batches
            .entry((collection.id, shard))
            .or_insert_with(|| Batch {
                collection: Arc::clone(collection),
                packer: Packer::default(),
                packing: Packing::default(),
                weight: 0,
            });
        let rows = &batch.packer.pack(&whole);
        batch
            .packing
            .add(&Packed { uri, record, rows }, sequence_number);
        let weight = bytes_of(&whole) + DOCUMENT_WEIGHT;
        (batch.weight, self.weight) = (batch.weight + weight, self.weight + weight);
        if batch.weight >= BATCH_WEIGHT || self.weight >= WAITING_WEIGHT {
            self.flush()?;
        }
        Ok(())
    }

    /// To be called after the last document.
    pub fn flush(&mut self) -> Result<(), Failure> {
        self.weight = 0;
        for ((_, shard), batch) in std::mem::take(&mut self.batches) {
            let chunks = vec![batch.packing.finish(batch.packer.finish())];
            first_refusal(self.set.add(&batch.collection, shard, chunks, None)?)?;
        }
        Ok(())
    }
}

fn first_refusal(refused: Vec<(String, Status)>) -> Result<(), Failure> {
    refused.first().map_or(Ok(()), |(uri, status)| {
        Err(Status::new(status.code(), format!("{uri}: {}", status.message())).into())
    })
}

fn cut(
    document: &Node,
    piece_bytes: usize,
    mut take: impl FnMut(&Table) -> Result<(), Status>,
) -> Result<(), Status> {
    let mut joiner = Joiner::default();
    for fragment in document.tree().fragments() {
        let fragment = fragment.map_err(unreadable)?;
        let rows = fragment.rows();
        for start in rows.clone().step_by(RUN_ROWS) {
            if !joiner.rows.is_empty() && joiner.rows.bytes_in_memory() >= piece_bytes {
                take(&joiner.take())?;
            }
            joiner.append(
                &fragment.table,
                start..rows.end.min(start + RUN_ROWS as u32),
            );
        }
    }
    take(&joiner.take())
}
