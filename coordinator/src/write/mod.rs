//! The way of every write, from a request to its shard. It reads from top to bottom, and all
//! blocks.
//!
//! ```text
//! put ─────┐
//! load ────┼─► store ─► capacity ─► keys ─► shard
//! restore ─┘
//! ```

mod capacity;
mod chunk;
mod keys;
mod memory;
pub mod replacement;

use std::time::Duration;

use tamarack_document::reader::{Flow, Limits, Mode, Options, Reader};
use tamarack_proto::shard::{Chunk, ShardId, WriteRequest};
use tamarack_proto::v1::{DeleteRequest, DeleteResponse, PutRequest};
use tamarack_proto::{Refusal, detailed_status, has_lost_replica};
use tonic::{Code, Status};
use xxhash_rust::xxh3::Xxh3;

use crate::catalog::Collection;
use crate::collections::{Collections, Layout, all_succeeded, on_every_shard};
use crate::epochs::{declare, hold_epoch};
use capacity::Fit;
pub use chunk::{BATCH_WEIGHT, DOCUMENT_WEIGHT, OpenChunk, WAITING_WEIGHT, check_uri, push_uri};
use keys::{Keyed, Refused, checks_of};
use memory::Estimate;

const LONGEST_REQUEST_ID: usize = 128;
const MOST_ATTEMPTS: u32 = 40;

/// Parsed documents for one shard.
pub struct Documents {
    pub collection: u64,
    pub shard: u32,
    pub chunks: Vec<Chunk>,
    /// Taken after the request began, so that the catalog is known to be fresh.
    pub sequence_number: u64,
    pub request_id: String,
    /// Whether each document is all or part of a file, which replaces its earlier versions.
    pub are_files: bool,
}

/// What has become of the documents so far.
#[derive(Default)]
pub struct Written {
    pub stored: usize,
    pub refused: Vec<Refused>,
}

pub fn put(collections: &Collections, request: PutRequest, limits: Limits) -> Result<(), Status> {
    check_uri(&request.uri).map_err(Status::invalid_argument)?;
    let options = Options {
        mode: Mode::Forgiving,
        limits,
        ..Options::default()
    };
    let request_id = write_name(
        &request.request_id,
        [b"put", request.uri.as_bytes(), &request.xml],
    )?;
    let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    let mut chunk = OpenChunk::default();
    let read = Reader::new().read(&request.xml[..], &options, |document| {
        chunk.add(document, &request.uri, sequence_number, None);
        Flow::Continue
    });
    read.map_err(|error| {
        let (line, column) = (error.line.to_string(), error.column.to_string());
        let facts = [("line", line.as_str()), ("column", &column)];
        detailed_status(Code::InvalidArgument, &error.to_string(), "BAD_XML", &facts)
    })?;
    let collection = collections.find_or_create(&request.collection, Layout::default())?;
    let documents = Documents {
        collection: collection.id,
        shard: collection.shard_of(&request.uri),
        chunks: vec![chunk.close()],
        sequence_number,
        request_id,
        are_files: false,
    };
    let mut written = Written::default();
    store(collections, documents, &mut written)?;
    written
        .refused
        .pop()
        .map_or(Ok(()), |(_, status)| Err(status))
}

/// After an error, `written` still tells of the documents that came before it.
pub fn store(
    collections: &Collections,
    mut documents: Documents,
    written: &mut Written,
) -> Result<(), Status> {
    let shard = ShardId {
        collection: documents.collection,
        number: documents.shard,
    };
    match capacity::check(collections, shard, &documents.chunks)? {
        Fit::Whole(memory) => {
            let count = capacity::count(&documents.chunks);
            let refused = send_with_retries(collections, documents, memory)?;
            written.stored += count - refused.len();
            written.refused.extend(refused);
        }
        Fit::InHalves => {
            for chunks in capacity::halve(std::mem::take(&mut documents.chunks))? {
                let half = Documents {
                    chunks,
                    sequence_number: collections.catalog.take_sequence_numbers(1)?.start,
                    request_id: String::new(),
                    ..documents
                };
                store(collections, half, written)?;
            }
        }
        Fit::Refused(status) => {
            let uri = documents.chunks.iter().map(|it| it.uris.as_str()).collect();
            written.refused.push((uri, status));
        }
    }
    Ok(())
}

/// Gives the documents that were kept out. The others are stored. A write is made anew if the
/// specification has changed meanwhile, or another write has claimed one of its keys.
fn send_with_retries(
    collections: &Collections,
    mut documents: Documents,
    memory: Estimate,
) -> Result<Vec<Refused>, Status> {
    if let Some((_held, collection)) = hold_epoch(collections, documents.collection)
        && checks_of(&collection)?.is_empty()
    {
        // No second attempt can follow, so the shard may free the chunks while it indexes them.
        let chunks = std::mem::take(&mut documents.chunks);
        let request = request_for(&collection, &documents, chunks, memory);
        return collections.shards.write(request)().map(|_| Vec::new());
    }
    let mut cause = String::new();
    for attempts in 1..=MOST_ATTEMPTS {
        let removed = || Status::not_found("the collection has been removed");
        let collection = collections
            .catalog
            .by_id(documents.collection)
            .ok_or_else(removed)?;
        let status = match send(collections, &collection, &documents, memory) {
            Err(status) if Refusal::of(&status).is_some() || has_lost_replica(&status) => status,
            outcome => return outcome,
        };
        if Refusal::of(&status) == Some(Refusal::OtherEpoch) {
            // The shards may be behind the catalog, rather than ahead of it.
            declare(collections, &collection)?;
        } else {
            let longest_ms = 2u64 << attempts.min(10);
            std::thread::sleep(Duration::from_millis(
                tamarack_consensus::random()? % longest_ms,
            ));
        }
        cause = status.message().to_owned();
        documents.sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    }
    Err(Status::unavailable(cause))
}

fn send(
    collections: &Collections,
    collection: &Collection,
    documents: &Documents,
    memory: Estimate,
) -> Result<Vec<Refused>, Status> {
    let request = |chunks| request_for(collection, documents, chunks, memory);
    let checks = checks_of(collection)?;
    if checks.is_empty() {
        collections.shards.write(request(documents.chunks.clone()))()?;
        return Ok(Vec::new());
    }
    let mut keyed = Keyed::compute(&documents.chunks, checks)?;
    let lock = collections.key_lock(collection.id);
    let _turn = keyed.wait_for_turn(&lock);
    let guard = keyed.claim(collections, collection, documents.are_files)?;
    let (chunks, refused) = keyed.divide();
    if !chunks.is_empty() {
        collections.shards.write(WriteRequest {
            guard,
            ..request(chunks)
        })()?;
    }
    Ok(refused)
}

fn request_for(
    collection: &Collection,
    documents: &Documents,
    chunks: Vec<Chunk>,
    memory: Estimate,
) -> WriteRequest {
    WriteRequest {
        shard: Some(collection.shard_id(documents.shard)),
        chunks,
        sequence_number: documents.sequence_number,
        request_id: documents.request_id.clone(),
        memory_bytes: memory.bytes,
        is_memory_worst_case: memory.is_worst_case,
        epoch: collection.declared.epoch,
        ..WriteRequest::default()
    }
}

/// It brings no documents, so it needs none of the steps above.
pub fn delete(collections: &Collections, request: DeleteRequest) -> Result<DeleteResponse, Status> {
    let request_id = write_name(
        &request.request_id,
        request.uris.iter().map(String::as_bytes),
    )?;
    let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    let collection = collections.find(&request.collection)?;
    let mut uris = request.uris;
    uris.sort_unstable();
    uris.dedup();
    let mut by_shard = vec![Vec::new(); collection.shards as usize];
    for uri in uris {
        by_shard[collection.shard_of(&uri) as usize].push(uri);
    }
    let responses = all_succeeded(on_every_shard(&collection, |number| {
        let deletions = std::mem::take(&mut by_shard[number as usize]);
        if deletions.is_empty() {
            return Box::new(|| Ok(Default::default()));
        }
        collections.shards.write(WriteRequest {
            shard: Some(collection.shard_id(number)),
            deletions,
            sequence_number,
            request_id: request_id.clone(),
            ..WriteRequest::default()
        })
    }))?;
    let mut missing: Vec<_> = responses
        .into_iter()
        .flat_map(|response| response.missing)
        .collect();
    missing.sort_unstable();
    Ok(DeleteResponse { missing })
}

/// The name that shards remember a write by. An id that a client uses again for other contents
/// names another write, which is therefore not dropped.
fn write_name<'part>(
    request_id: &str,
    contents: impl IntoIterator<Item = &'part [u8]>,
) -> Result<String, Status> {
    if request_id.len() > LONGEST_REQUEST_ID {
        let message = format!("a request's id has at most {LONGEST_REQUEST_ID} bytes");
        return Err(Status::invalid_argument(message));
    }
    if request_id.is_empty() {
        return Ok(String::new());
    }
    let mut hasher = Xxh3::new();
    for part in contents {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    Ok(format!("{:016x}{request_id}", hasher.digest()))
}
