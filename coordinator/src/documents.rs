//! Storing and removing documents by URI, outside a load. Both block.

use tamarack_document::reader::{Flow, Limits, Mode, Options, Reader};
use tamarack_proto::detailed_status;
use tamarack_proto::shard::WriteRequest;
use tamarack_proto::v1::{DeleteRequest, DeleteResponse, PutRequest};
use tonic::{Code, Status};
use xxhash_rust::xxh3::Xxh3;

use crate::collections::{Collections, Layout, all_succeeded, on_every_shard};
use crate::declared::Documents;
use crate::load::{OpenChunk, check_uri};
use crate::write::{self, Written};

const LONGEST_REQUEST_ID: usize = 128;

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
    let source = collections.catalog.take_sources(1)?.start;
    let mut chunk = OpenChunk::default();
    let read = Reader::new().read(&request.xml[..], &options, |document| {
        chunk.add(document, &request.uri, source, None);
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
        ticket: source,
        request_id,
        are_files: false,
        memory_bytes: 0,
    };
    let mut written = Written::default();
    write::store(collections, documents, &mut written)?;
    written
        .refused
        .pop()
        .map_or(Ok(()), |(_, status)| Err(status))
}

pub fn delete(collections: &Collections, request: DeleteRequest) -> Result<DeleteResponse, Status> {
    let request_id = write_name(
        &request.request_id,
        request.uris.iter().map(String::as_bytes),
    )?;
    let ticket = collections.catalog.take_sources(1)?.start;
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
            ticket,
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
