//! The way of every write, from a request to its shard. It reads from top to bottom, and all
//! blocks.
//!
//! ```text
//! put ─────┐
//! load ────┼─► store ─► capacity ─► keys ─► shard
//! restore ─┘
//! ```
//!
//! A large document first goes to its shard as an [`Upload`]. Its write then only names that.

mod capacity;
mod chunk;
mod keys;
pub mod replacement;
mod unstored;
mod upload;

use std::time::Duration;

use tamarack_document::reader::{Flow, Limits, Mode, Options, Part, Reader, XmlError};
use tamarack_proto::shard::{Chunk, ShardId, WriteRequest};
use tamarack_proto::v1::{DeleteRequest, DeleteResponse, PutRequest};
use tamarack_proto::{Refusal, detailed_status, has_lost_replica};
use tonic::{Code, Status};
use xxhash_rust::xxh3::Xxh3;

use crate::catalog::Collection;
use crate::collections::{Collections, Layout, all_succeeded, on_every_shard};
use crate::epochs::{declare, hold_epoch};
pub use capacity::limits_for;
pub use chunk::{BATCH_WEIGHT, DOCUMENT_WEIGHT, OpenChunk, WAITING_WEIGHT, check_uri, push_uri};
use keys::{Keyed, Refused, checks_of};
pub use upload::{Upload, whole_bytes};

const LONGEST_REQUEST_ID: usize = 128;
const MOST_ATTEMPTS: u32 = 40;

/// Parsed documents for one shard.
pub struct Documents<'collections> {
    pub collection: u64,
    pub shard: u32,
    pub chunks: Vec<Chunk>,
    /// One large document, in place of any chunks.
    pub upload: Option<Upload<'collections>>,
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
    let PutRequest { uri, xml, .. } = &request;
    check_uri(uri).map_err(Status::invalid_argument)?;
    let request_id = write_name(&request.request_id, [b"put", uri.as_bytes(), xml])?;
    let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    let collection = collections.find(&request.collection).or_else(|_| {
        // Bad XML makes no collection, and pieces cannot be sent before there is one.
        read_put(xml, limits, limits.whole_bytes(), |_| Ok(()))?;
        collections.find_or_create(&request.collection, Layout::default())
    })?;
    let limits = limits_for(collections, &collection, limits);
    let (mut chunks, mut upload) = (Vec::new(), None);
    let begin = || Upload::begin(collections, &collection, uri, sequence_number, 0);
    let take = |part: Part<'_>| match part {
        Part::Document(document) => {
            let mut chunk = OpenChunk::default();
            chunk.add(document, uri, sequence_number, None);
            chunks.push(chunk.close());
            Ok(())
        }
        Part::Piece(piece) => {
            let begun = upload.take().map_or_else(begin, Ok)?;
            upload.insert(begun).add(&piece)
        }
        Part::EndOfPieces => Ok(()),
    };
    read_put(xml, limits, whole_bytes(collections, &limits), take)?;
    let documents = Documents {
        collection: collection.id,
        shard: collection.shard_of(uri),
        chunks,
        upload,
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

fn read_put(
    xml: &[u8],
    limits: Limits,
    whole_bytes: u64,
    mut take: impl FnMut(Part<'_>) -> Result<(), Status>,
) -> Result<(), Status> {
    let options = Options {
        mode: Mode::Forgiving,
        limits,
        ..Options::default()
    };
    let mut taken = Ok(());
    let read = Reader::new().read_in_pieces(xml, &options, whole_bytes, |part| {
        taken = take(part);
        taken.as_ref().map_or(Flow::Stop, |()| Flow::Continue)
    });
    read.map_err(|error| bad_xml(&error))?;
    taken
}

fn bad_xml(error: &XmlError) -> Status {
    let (line, column) = (error.line.to_string(), error.column.to_string());
    let facts = [("line", line.as_str()), ("column", &column)];
    detailed_status(Code::InvalidArgument, &error.to_string(), "BAD_XML", &facts)
}

/// After an error, `written` still tells of the documents that came before it.
pub fn store(
    collections: &Collections,
    mut documents: Documents<'_>,
    written: &mut Written,
) -> Result<(), Status> {
    let shard = ShardId {
        collection: documents.collection,
        number: documents.shard,
    };
    if capacity::needs_halving(collections, shard, &documents.chunks) {
        for chunks in capacity::halve(std::mem::take(&mut documents.chunks))? {
            let half = Documents {
                chunks,
                upload: None,
                sequence_number: collections.catalog.take_sequence_numbers(1)?.start,
                request_id: String::new(),
                ..documents
            };
            store(collections, half, written)?;
        }
        return Ok(());
    }
    let mut count = capacity::count(&documents.chunks);
    if let Some(upload) = &mut documents.upload {
        upload.wait()?;
        // The shard may have forgotten writes with higher numbers while the pieces came.
        documents.sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
        count += 1;
    }
    let refused = send_with_retries(collections, &mut documents)?;
    written.stored += count - refused.len();
    written.refused.extend(refused);
    Ok(())
}

/// Gives the documents that were kept out. The others are stored. A write is made anew if the
/// specification has changed meanwhile, or another write has claimed one of its keys.
fn send_with_retries(
    collections: &Collections,
    documents: &mut Documents<'_>,
) -> Result<Vec<Refused>, Status> {
    if let Some((_held, collection)) = hold_epoch(collections, documents.collection)
        && checks_of(&collection)?.is_empty()
    {
        // No second attempt can follow, so the shard may free the chunks while it indexes them.
        let chunks = std::mem::take(&mut documents.chunks);
        let request = request_for(&collection, documents, chunks);
        return collections.shards.write(request)().map(|_| Vec::new());
    }
    let mut cause = String::new();
    for attempts in 1..=MOST_ATTEMPTS {
        let removed = || Status::not_found("the collection has been removed");
        let collection = collections
            .catalog
            .by_id(documents.collection)
            .ok_or_else(removed)?;
        let status = match send(collections, &collection, documents) {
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
    documents: &Documents<'_>,
) -> Result<Vec<Refused>, Status> {
    let request = |chunks| request_for(collection, documents, chunks);
    let checks = checks_of(collection)?;
    if checks.is_empty() {
        collections.shards.write(request(documents.chunks.clone()))()?;
        return Ok(Vec::new());
    }
    let mut keyed = Keyed::compute(&documents.chunks, documents.upload.as_ref(), checks)?;
    let lock = collections.key_lock(collection.id);
    let _turn = keyed.wait_for_turn(&lock);
    let guard = keyed.claim(collections, collection, documents.are_files)?;
    let (chunks, refused) = keyed.divide();
    if !chunks.is_empty() || (documents.upload.is_some() && refused.is_empty()) {
        collections.shards.write(WriteRequest {
            guard,
            ..request(chunks)
        })()?;
    }
    Ok(refused)
}

fn request_for(
    collection: &Collection,
    documents: &Documents<'_>,
    chunks: Vec<Chunk>,
) -> WriteRequest {
    WriteRequest {
        shard: Some(collection.shard_id(documents.shard)),
        chunks,
        sequence_number: documents.sequence_number,
        request_id: documents.request_id.clone(),
        uploaded: documents.upload.as_ref().map(|it| it.document().clone()),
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
