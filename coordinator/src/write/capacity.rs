//! The step of a write that sees whether every copy of its shard can apply it.
//!
//! A write that is in a shard's log must be applied by each replica, at every restart until it has
//! been. So one that strains the memory or a disk is divided before it is sent, and what cannot be
//! divided is limited while it is read.

use prost::Message;
use tamarack_document::reader::Limits;
use tamarack_proto::dump::{Packing, unpack};
use tamarack_proto::shard::{Chunk, ShardId};
use tamarack_proto::{Feature, SMALL_WRITE_BYTES, WRITE_MEMORY_FACTOR};
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::Collections;

/// This many writes may be under way at once, each of which finds less room than it was sized for.
const WRITES_SHARING_A_DISK: u64 = 8;
/// A node holds a value that cannot be cut at least this many times while it indexes it.
const VALUE_COPIES: u64 = 2;
/// Likewise for a document that is sent whole.
const DOCUMENT_COPIES: u64 = 8;

/// The limits, lowered to what the smallest node can hold at once.
pub fn limits_for(collections: &Collections, collection: &Collection, limits: Limits) -> Limits {
    let capacity = collections.shards.capacity(collection.shard_id(0));
    let copies = match collections.catalog.allows(Feature::Pieces) {
        true => VALUE_COPIES,
        false => DOCUMENT_COPIES,
    };
    Limits {
        memory_bytes: (limits.memory_bytes).min(capacity.memory_bytes / copies),
        ..limits
    }
}

pub fn needs_halving(collections: &Collections, shard: ShardId, chunks: &[Chunk]) -> bool {
    let bytes: usize = chunks.iter().map(Message::encoded_len).sum();
    if bytes <= SMALL_WRITE_BYTES || count(chunks) < 2 {
        return false;
    }
    let capacity = collections.shards.capacity(shard);
    let for_memory = capacity.memory_bytes / WRITE_MEMORY_FACTOR;
    bytes as u64 > for_memory.min(capacity.write_bytes / WRITES_SHARING_A_DISK)
}

/// Of their documents.
pub fn count(chunks: &[Chunk]) -> usize {
    chunks.iter().map(|chunk| chunk.documents.len()).sum()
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
