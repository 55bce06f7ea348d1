//! Sending all of a collection's documents, as of one version, or those that have changed since another.

use prost::Message;
use tamarack_document::encoding::{Packer, encode_names};
use tamarack_document::streamed::encode_entries;
use tamarack_document::{NameTable, Node, varint};
use tamarack_proto::dump::{DUMP_FORMAT, Packed, Packing, frame_document};
use tamarack_proto::v1::{DumpRequest, DumpResponse};
use tamarack_xquery::Result;
use tonic::Status;

use super::documents::{Documents, Uris};
use super::output::PIECE_BYTES;
use super::responses::Call;
use super::session::Session;
use super::view::{Scope, Version};
use crate::write::joined;

const CHUNK_BYTES: usize = 1 << 20;
/// A document that takes more memory than this is read three times, and never held whole.
const LARGEST_JOINED_BYTES: usize = 16 << 20;

pub fn dump(call: &Call<DumpResponse>, request: &DumpRequest) -> Result<DumpResponse, Status> {
    let mut session = Session::as_of(call, &request.collection, &request.as_of);
    match request.version {
        Some(_) if !request.as_of.is_empty() => {
            return Err(Status::invalid_argument(
                "give `as_of` or `version`, not both",
            ));
        }
        Some(version) => session.view.version = Version::Pinned(version),
        None => {}
    }
    let dump = || {
        let version = session.read_point()?.version;
        let last = match request.since {
            None => send_all(call, &session)?,
            Some(since) if (1..=version).contains(&since) => {
                send_removed(call, &session.with_scope(Scope::Lost(since))?)?;
                send_all(call, &session.with_scope(Scope::Gained(since))?)?
            }
            Some(since) => {
                let message = format!("no earlier dump of this collection has the version {since}");
                return Err(session.fault.record(Status::out_of_range(message)));
            }
        };
        Ok(DumpResponse { version, ..last })
    };
    dump().map_err(|error| session.status_of(&error))
}

fn response() -> DumpResponse {
    DumpResponse {
        format: DUMP_FORMAT,
        ..DumpResponse::default()
    }
}

fn send_removed(call: &Call<DumpResponse>, session: &Session<'_>) -> Result<()> {
    let mut uris = Uris::start(session)?;
    loop {
        let (mut removed, mut bytes) = (Vec::new(), 0);
        while bytes < PIECE_BYTES
            && let Some((uri, _)) = uris.next()?
        {
            bytes += uri.len() + 4;
            removed.push(uri);
        }
        if removed.is_empty() {
            return Ok(());
        }
        call.send(DumpResponse {
            removed,
            ..response()
        })?;
    }
}

/// Gives the last response.
fn send_all(call: &Call<DumpResponse>, session: &Session<'_>) -> Result<DumpResponse> {
    let (mut documents, mut count, mut places) = (Documents::start(session)?, 0, 0);
    let (mut packer, mut packing) = (Packer::default(), Packing::default());
    while let Some((uri, (sequence_number, record), document)) = documents.next()? {
        let (uri, joined) = (&uri, joined(&document, LARGEST_JOINED_BYTES)?);
        if let Some(whole) = &joined {
            let rows = &packer.pack(whole);
            packing.add(&Packed { uri, record, rows }, sequence_number);
        }
        if joined.is_none() || packing.bytes() >= CHUNK_BYTES {
            send(
                call,
                std::mem::take(&mut packing),
                std::mem::take(&mut packer),
            )?;
        }
        if joined.is_none() {
            send_large(call, &document, uri, (sequence_number, record))?;
        }
        (count, places) = (count + 1, sequence_number + 1);
    }
    send(call, packing, packer)?;
    Ok(DumpResponse {
        documents: Some(count),
        places,
        ..response()
    })
}

fn send(call: &Call<DumpResponse>, packing: Packing, packer: Packer) -> Result<()> {
    let bytes = packing
        .finish(packer.finish())
        .encode_length_delimited_to_vec();
    send_bytes(call, &bytes)
}

fn send_bytes(call: &Call<DumpResponse>, bytes: &[u8]) -> Result<()> {
    bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
        call.send(DumpResponse {
            data: piece.to_vec(),
            ..response()
        })
    })
}

/// Sends a document as a chunk of its own, in three passes: for its length, its text and its rows.
fn send_large(
    call: &Call<DumpResponse>,
    document: &Node,
    uri: &str,
    place: (u64, u64),
) -> Result<()> {
    let (tree, mut names, mut bytes) = (document.tree(), NameTable::default(), Vec::new());
    let (mut text_bytes, mut entry_bytes) = (0, 0);
    for fragment in tree.fragments() {
        let fragment = fragment?;
        text_bytes += fragment.table.rows.text_of(fragment.rows()).len();
        encode_entries(&fragment, &mut names, &mut bytes);
        entry_bytes += bytes.len();
        bytes.clear();
    }
    let [mut encoded_names, mut text_length, mut row_count] = [const { Vec::new() }; 3];
    encode_names(names.names(), &mut encoded_names);
    varint::put_len(&mut text_length, text_bytes);
    varint::put(&mut row_count, document.row().size());
    let rows_bytes = text_length.len() + text_bytes + row_count.len() + entry_bytes;
    let [before, after] = frame_document(encoded_names, uri, place, rows_bytes as u64);
    // Where a response ends must not depend on the fragments, which differ by replica.
    let send_full_pieces = |bytes: &mut Vec<u8>| {
        let full = bytes.len() - bytes.len() % PIECE_BYTES;
        send_bytes(call, bytes.drain(..full).as_slice())
    };
    bytes.extend([before, text_length].concat());
    for fragment in tree.fragments() {
        let fragment = fragment?;
        bytes.extend_from_slice(fragment.table.rows.text_of(fragment.rows()).as_bytes());
        send_full_pieces(&mut bytes)?;
    }
    bytes.extend(row_count);
    for fragment in tree.fragments() {
        encode_entries(&fragment?, &mut names, &mut bytes);
        send_full_pieces(&mut bytes)?;
    }
    bytes.extend(after);
    send_bytes(call, &bytes)
}
