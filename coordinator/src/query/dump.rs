//! Sending all of a collection's documents, as one snapshot of each shard has them.

use std::sync::Arc;

use prost::Message;
use tamarack_document::encoding::Packer;
use tamarack_document::{Fragment, NameTable, Node, Rows as TableRows, Table};
use tamarack_proto::dump::{DUMP_FORMAT, Packed, Packing};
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
        let packed = Packed {
            uri: &uri.string_value()?,
            record,
            rows: &packer.pack(&whole(&document)?),
        };
        // Whoever restores them gives them new sequence numbers, in the order in which they come.
        packing.add(&packed, 0);
        count += 1;
        if packing.bytes() >= CHUNK_BYTES {
            send(
                call,
                std::mem::take(&mut packing),
                std::mem::take(&mut packer),
            )?;
        }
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
    bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
        call.send(DumpResponse {
            format: DUMP_FORMAT,
            data: piece.to_vec(),
            documents: None,
        })
    })
}

/// A document's fragments, joined into one.
fn whole(document: &Node) -> Result<Fragment> {
    let size = document.row().size();
    if document.fragment().len == size {
        return Ok(document.fragment().clone());
    }
    let (mut rows, mut names) = (TableRows::default(), NameTable::default());
    while rows.len() < size {
        let node = document.tree().node(rows.len())?;
        let Fragment {
            table,
            first_row,
            len,
            ..
        } = node.fragment();
        let renamed: Vec<_> = table.names.iter().map(|it| names.intern_name(it)).collect();
        rows.append(&table.rows, *first_row..first_row + len, |name| {
            renamed[name as usize]
        });
    }
    let names = Arc::new(names.into_names());
    Ok(Fragment::of_table(Arc::new(Table { rows, names }), 0))
}
