//! The step of a write that sees whether every copy of its shard can apply it.
//!
//! A write that is in a shard's log must be applied by each replica, at every restart until it has
//! been. So what would not fit in memory or on disk is divided, or refused, before it is sent.

use prost::Message;
use tamarack_proto::SMALL_WRITE_BYTES;
use tamarack_proto::dump::{Packing, unpack};
use tamarack_proto::shard::{Chunk, ShardId};
use tonic::Status;

use super::memory::{self, Estimate};
use crate::collections::Collections;

/// This many writes may be under way at once, each of which finds less room than it was sized for.
const WRITES_SHARING_A_DISK: u64 = 8;

pub enum Fit {
    /// With the memory that indexing may take; 0 if it is too little to count.
    Whole(Estimate),
    InHalves,
    /// It is one document, and cannot be divided.
    Refused(Status),
}

pub fn check(collections: &Collections, shard: ShardId, chunks: &[Chunk]) -> Result<Fit, Status> {
    let bytes: usize = chunks.iter().map(Message::encoded_len).sum();
    if bytes <= SMALL_WRITE_BYTES {
        return Ok(Fit::Whole(Estimate::default()));
    }
    let capacity = collections.shards.capacity(shard);
    let (limit, is_replicated) = (capacity.memory_bytes, collections.catalog.is_shared());
    let estimate = memory::to_index(chunks, is_replicated, limit)?;
    let needed = estimate.bytes;
    let strains_the_disk = bytes as u64 > capacity.write_bytes / WRITES_SHARING_A_DISK;
    Ok(match count(chunks) {
        2.. if needed > limit || strains_the_disk => Fit::InHalves,
        _ if needed > limit => Fit::Refused(too_large(needed, limit)),
        _ => Fit::Whole(estimate),
    })
}

/// Of their documents.
pub fn count(chunks: &[Chunk]) -> usize {
    chunks.iter().map(|chunk| chunk.documents.len()).sum()
}

fn too_large(needed: u64, limit: u64) -> Status {
    Status::resource_exhausted(format!(
        "indexing the document would take about {} MiB of memory, and only {} MiB are sure to be \
         there for that; --split loads each record as a document, and more memory raises the limit",
        needed.div_ceil(1 << 20),
        limit >> 20
    ))
}

pub fn halve(chunks: Vec<Chunk>) -> Result<[Vec<Chunk>; 2], Status> {
    let mut in_first = count(&chunks) / 2;
    let (mut first, mut rest) = (Vec::new(), Vec::new());
    for chunk in chunks {
        let count = chunk.documents.len();
        if in_first == 0 {
            rest.push(chunk);
        } else if count <= in_first {
            first.push(chunk);
        } else {
            let mut parts = [Packing::default(), Packing::default()];
            for (index, document) in unpack(&chunk)?.iter().enumerate() {
                parts[usize::from(index >= in_first)]
                    .add(document, chunk.documents[index].sequence_number);
            }
            let [before, after] = parts.map(|part| part.finish(chunk.names.clone()));
            first.push(before);
            rest.push(after);
        }
        in_first = in_first.saturating_sub(count);
    }
    Ok([first, rest])
}
