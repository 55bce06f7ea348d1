//! Storing documents on one shard, in writes that every copy of it can apply.
//!
//! A write that is in a shard's log must be applied by each replica, at every restart until it has
//! been. So what would not fit in memory or on disk is divided, or refused, before it is sent.

mod memory;

use prost::Message;
use tamarack_proto::SMALL_WRITE_BYTES;
use tamarack_proto::dump::{Packing, unpack};
use tamarack_proto::shard::{Chunk, ShardId};
use tonic::Status;

use crate::collections::Collections;
use crate::declared::{self, Documents, Refused};

/// So many writes may be under way at once, each of which finds less room than it was sized for.
const WRITES_SHARING_A_DISK: u64 = 8;

/// What has become of the documents so far.
#[derive(Default)]
pub struct Written {
    pub stored: usize,
    pub refused: Vec<Refused>,
}

/// After an error, `written` still tells of the documents that came before it.
pub fn store(
    collections: &Collections,
    mut documents: Documents,
    written: &mut Written,
) -> Result<(), Status> {
    let count: usize = documents.chunks.iter().map(|it| it.documents.len()).sum();
    let bytes: usize = documents.chunks.iter().map(Message::encoded_len).sum();
    if bytes > SMALL_WRITE_BYTES {
        let capacity = collections.shards.capacity(ShardId {
            collection: documents.collection,
            number: documents.shard,
        });
        let (limit, is_replicated) = (capacity.memory_bytes, collections.catalog.is_shared());
        let needed = memory::to_index(&documents.chunks, is_replicated, limit)?;
        if count > 1
            && (needed > limit || bytes as u64 > capacity.write_bytes / WRITES_SHARING_A_DISK)
        {
            return store_in_halves(collections, documents, count / 2, written);
        }
        if needed > limit {
            let uri = documents.chunks.iter().map(|it| it.uris.as_str()).collect();
            written.refused.push((uri, too_large(needed, limit)));
            return Ok(());
        }
        documents.memory_bytes = needed;
    }
    let refused = declared::store(collections, documents)?;
    written.stored += count - refused.len();
    written.refused.extend(refused);
    Ok(())
}

fn too_large(needed: u64, limit: u64) -> Status {
    Status::resource_exhausted(format!(
        "indexing the document would take about {} MiB of memory, and only {} MiB are sure to be \
         there for that; --split loads each record as a document, and more memory raises the limit",
        needed.div_ceil(1 << 20),
        limit >> 20
    ))
}

fn store_in_halves(
    collections: &Collections,
    mut documents: Documents,
    in_first: usize,
    written: &mut Written,
) -> Result<(), Status> {
    for chunks in divide(std::mem::take(&mut documents.chunks), in_first)? {
        let half = Documents {
            chunks,
            ticket: collections.catalog.take_sources(1)?.start,
            request_id: String::new(),
            ..documents
        };
        store(collections, half, written)?;
    }
    Ok(())
}

/// So many documents, and the rest.
fn divide(chunks: Vec<Chunk>, mut in_first: usize) -> Result<[Vec<Chunk>; 2], Status> {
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
                parts[usize::from(index >= in_first)].add(document, chunk.documents[index].source);
            }
            let [before, after] = parts.map(|part| part.finish(chunk.names.clone()));
            first.push(before);
            rest.push(after);
        }
        in_first = in_first.saturating_sub(count);
    }
    Ok([first, rest])
}
