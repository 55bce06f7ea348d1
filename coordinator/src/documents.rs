//! Storing and removing documents by URI, outside a load. Both block.

use tamarack_document::reader::{Flow, Limits, Mode, Options, Reader};
use tamarack_proto::shard::WriteRequest;
use tamarack_proto::v1::{DeleteRequest, DeleteResponse, PutRequest};
use tonic::Status;

use crate::collections::{Collections, all_succeeded, on_every_shard};
use crate::load::{OpenChunk, check_uri};

pub fn put(collections: &Collections, request: PutRequest, limits: Limits) -> Result<(), Status> {
    check_uri(&request.uri).map_err(Status::invalid_argument)?;
    let options = Options {
        mode: Mode::Forgiving,
        limits,
        ..Options::default()
    };
    let source = collections.catalog.take_sources(1)?.start;
    let mut chunk = OpenChunk::default();
    let read = Reader::new().read(&request.xml[..], &options, |document| {
        chunk.add(document, &request.uri, source, None);
        Flow::Continue
    });
    read.map_err(|error| Status::invalid_argument(error.to_string()))?;
    let collection = collections.find_or_create(&request.collection, 0)?;
    let write = WriteRequest {
        shard: Some(collection.shard_id(collection.shard_of(&request.uri))),
        chunks: vec![chunk.close()],
        ..WriteRequest::default()
    };
    collections.shards.write(write)().map(drop)
}

pub fn delete(collections: &Collections, request: DeleteRequest) -> Result<DeleteResponse, Status> {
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
