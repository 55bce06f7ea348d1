//! The calls `Put` and `Delete`.

use tamarack_document::reader::{Flow, Limits, Mode, Options, Part, Reader, XmlError};
use tamarack_proto::detailed_status;
use tamarack_proto::shard::Precondition;
use tamarack_proto::v1::{DeleteRequest, DeleteResponse, PutRequest, PutResponse};
use tonic::{Code, Status};
use xxhash_rust::xxh3::Xxh3;

use super::{Documents, OpenChunk, Upload, Written, check_uri, limits_for, store, whole_bytes};
use crate::collections::{Collections, Layout};
use crate::commit::Commit;

const LONGEST_REQUEST_ID: usize = 128;

fn precondition_of(
    uri: &str,
    version: Option<u64>,
    is_absent: bool,
) -> Result<Option<Precondition>, Status> {
    let version = match (version, is_absent) {
        (Some(_), true) => {
            return Err(Status::invalid_argument(
                "give a version or ask for absence, not both",
            ));
        }
        (Some(0), _) => return Err(Status::invalid_argument("no document has the version 0")),
        (None, true) => Some(0),
        (version, false) => version,
    };
    Ok(version.map(|version| Precondition {
        uri: uri.to_owned(),
        version,
    }))
}

pub fn put(
    collections: &Collections,
    request: PutRequest,
    limits: Limits,
) -> Result<PutResponse, Status> {
    let PutRequest { uri, xml, .. } = &request;
    check_uri(uri).map_err(Status::invalid_argument)?;
    let precondition = precondition_of(uri, request.if_version, request.if_absent)?;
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
        precondition,
        are_files: false,
    };
    let mut written = Written::default();
    store(collections, documents, &mut written)?;
    let response = PutResponse {
        version: written.version,
    };
    written
        .refused
        .pop()
        .map_or(Ok(response), |(_, status)| Err(status))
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

pub fn delete(collections: &Collections, request: DeleteRequest) -> Result<DeleteResponse, Status> {
    let DeleteRequest {
        mut uris,
        if_version,
        ..
    } = request;
    let request_id = write_name(&request.request_id, uris.iter().map(String::as_bytes))?;
    uris.sort_unstable();
    uris.dedup();
    let precondition = match &uris[..] {
        [uri] => precondition_of(uri, if_version, false)?,
        _ if if_version.is_none() => None,
        _ => return Err(Status::invalid_argument("a version goes with just one URI")),
    };
    let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    let collection = collections.find(&request.collection)?;
    let (mut commit, count) = (
        Commit {
            sequence_number: Some(sequence_number),
            request_id,
            ..Commit::default()
        },
        uris.len(),
    );
    for uri in uris {
        commit
            .write_to(collection.shard_id(collection.shard_of(&uri)))
            .deletions
            .push(uri);
    }
    let Some(first) = commit.writes.first_mut() else {
        return Ok(DeleteResponse::default());
    };
    first.preconditions.extend(precondition);
    let mut committed = commit.run(collections)?;
    committed.missing.sort_unstable();
    Ok(DeleteResponse {
        version: if committed.missing.len() < count {
            committed.version
        } else {
            0
        },
        missing: committed.missing,
    })
}

/// The name that shards remember a write by. An id that a client uses again for other contents
/// names another write, which is therefore not dropped.
pub fn write_name<'part>(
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
