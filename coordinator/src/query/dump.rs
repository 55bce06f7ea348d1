//! Sending all of a collection's documents, as one snapshot of each shard has them.

use std::sync::Arc;

use prost::Message;
use tamarack_document::encoding::{Packer, encode_names};
use tamarack_document::streamed::encode_entries;
use tamarack_document::{Fragment, NameTable, Node, Rows as TableRows, Table, varint};
use tamarack_proto::dump::{DUMP_FORMAT, Packed, Packing, frame_document};
use tamarack_proto::shard::{EvaluateMode, EvaluateRequest};
use tamarack_proto::v1::{DumpRequest, DumpResponse};
use tamarack_xquery::value::Item;
use tamarack_xquery::{Error, Result};
use tonic::Status;

use super::output::PIECE_BYTES;
use super::pages::{Row, Rows};
use super::responses::Call;
use super::session::{Session, nodes};

const CHUNK_BYTES: usize = 1 << 20;
/// A document that takes more memory than this is read three times, and never held whole.
const LARGEST_JOINED_BYTES: usize = 16 << 20;

pub fn dump(call: &Call<DumpResponse>, request: &DumpRequest) -> Result<DumpResponse, Status> {
    let session = Session::new(call, &request.collection);
    let documents = send_all(call, &session).map_err(|error| session.status_of(&error))?;
    Ok(DumpResponse {
        format: DUMP_FORMAT,
        data: Vec::new(),
        documents: Some(documents),
    })
}

fn send_all(call: &Call<DumpResponse>, session: &Session<'_>) -> Result<u64> {
    let listing = EvaluateRequest {
        mode: EvaluateMode::Uris.into(),
        ..EvaluateRequest::default()
    };
    let mut uris = Rows::start(session.collection(None)?, &listing);
    let mut documents = nodes(session.collection(None)?);
    let (mut packer, mut packing, mut count) = (Packer::default(), Packing::default(), 0);
    while let Some(row) = uris.next()? {
        let same = documents.next()?.filter(|it| it.order() == row.order());
        let (Item::Node(document), uri) = (only_item(same.as_ref())?, only_item(Some(&row))?)
        else {
            return Err(out_of_step());
        };
        let (_, record, _) = row.order();
        let (uri, joined) = (&uri.string_value()?, joined(&document)?);
        if let Some(whole) = &joined {
            let rows = &packer.pack(whole);
            // A restore gives them new sequence numbers, in the order in which they come.
            packing.add(&Packed { uri, record, rows }, 0);
        }
        if joined.is_none() || packing.bytes() >= CHUNK_BYTES {
            send(
                call,
                std::mem::take(&mut packing),
                std::mem::take(&mut packer),
            )?;
        }
        if joined.is_none() {
            send_large(call, &document, uri, record)?;
        }
        count += 1;
    }
    send(call, packing, packer)?;
    Ok(count)
}

fn out_of_step() -> Error {
    Error::storage("a shard's URIs and documents do not match")
}

fn only_item(row: Option<&Row>) -> Result<Item> {
    row.and_then(|row| row.items(0).next())
        .ok_or_else(out_of_step)?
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
            format: DUMP_FORMAT,
            data: piece.to_vec(),
            documents: None,
        })
    })
}

/// Sends a document as a chunk of its own, in three passes: for its length, its text and its rows.
fn send_large(call: &Call<DumpResponse>, document: &Node, uri: &str, record: u64) -> Result<()> {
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
    let [before, after] = frame_document(encoded_names, uri, record, rows_bytes as u64);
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

/// A document's fragments as one, unless it is too large for that.
fn joined(document: &Node) -> Result<Option<Fragment>> {
    if document.fragment().len == document.row().size() {
        return Ok(Some(document.fragment().clone()));
    }
    let (mut rows, mut names) = (TableRows::default(), NameTable::default());
    for fragment in document.tree().fragments() {
        let fragment = fragment?;
        let table = &fragment.table;
        let renamed: Vec<_> = table.names.iter().map(|it| names.intern_name(it)).collect();
        rows.append(&table.rows, fragment.rows(), |name| renamed[name as usize]);
        if rows.bytes_in_memory() > LARGEST_JOINED_BYTES {
            return Ok(None);
        }
    }
    let names = Arc::new(names.into_names());
    Ok(Some(Fragment::of_table(Arc::new(Table { rows, names }), 0)))
}
