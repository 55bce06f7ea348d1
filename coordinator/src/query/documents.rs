//! Getting one document, listing them all, and going through them all.

use tamarack_document::Node;
use tamarack_document::writer::DocumentWriter;
use tamarack_proto::detailed_status;
use tamarack_proto::shard::{EvaluateMode, EvaluateRequest};
use tamarack_proto::v1::{GetRequest, GetResponse, ListRequest, ListResponse, ListedDocument};
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, Item};
use tonic::{Code, Status};

use super::as_of::time_of;
use super::output::PIECE_BYTES;
use super::pages::{Row, Rows, malformed};
use super::responses::Call;
use super::session::{Session, first_node, nodes};
use crate::commit::require_versions;

/// About what a listed document takes beside its URI.
const DETAIL_BYTES: usize = 56;

pub fn get(call: &Call<GetResponse>, request: &GetRequest) -> Result<GetResponse, Status> {
    let session = Session::as_of(call, &request.collection, &request.as_of);
    let get = || {
        let found = session.snapshot(None)?.document(&request.uri)?;
        let Some(document) = first_node(found.unwrap_or_default())? else {
            let message = format!("there is no document {:?}", request.uri);
            let facts = [("document", request.uri.as_str())];
            let status = detailed_status(Code::NotFound, &message, "NO_DOCUMENT", &facts);
            return Err(session.fault.record(status));
        };
        let version = document.tree().version()?.unwrap_or(0);
        let (mut writer, mut xml) = (DocumentWriter::default(), String::new());
        for fragment in document.tree().fragments() {
            writer.write(&fragment?, &mut xml);
            // Where a response ends must not depend on the fragments, which differ by replica.
            let mut rest = xml.as_str();
            while rest.len() > PIECE_BYTES {
                let (piece, later) = rest.split_at(rest.floor_char_boundary(PIECE_BYTES));
                call.send(GetResponse {
                    xml: piece.into(),
                    version,
                })?;
                rest = later;
            }
            xml.drain(..xml.len() - rest.len());
        }
        Ok(GetResponse { xml, version })
    };
    get().map_err(|error| session.status_of(&error))
}

pub fn list(call: &Call<ListResponse>, request: &ListRequest) -> Result<ListResponse, Status> {
    let session = Session::as_of(call, &request.collection, &request.as_of);
    let list = || -> Result<ListResponse> {
        let mode = match request.details {
            true => EvaluateMode::Listing,
            false => EvaluateMode::Uris,
        };
        if request.details {
            session.catalog()?;
            require_versions(&call.engine.collections, "listing versions")
                .map_err(|it| session.fault.record(it))?;
        }
        let mut uris = Uris::in_mode(&session, mode)?;
        let (mut response, mut bytes) = (ListResponse::default(), 0);
        while let Some((uri, row)) = uris.next()? {
            bytes += uri.len() + if request.details { DETAIL_BYTES } else { 4 };
            match request.details {
                true => response.documents.push(listed(uri, &row)?),
                false => response.uris.push(uri),
            }
            if bytes >= PIECE_BYTES {
                call.send(std::mem::take(&mut response))?;
                bytes = 0;
            }
        }
        Ok(response)
    };
    list().map_err(|error| session.status_of(&error))
}

fn listed(uri: String, row: &Row) -> Result<ListedDocument> {
    let number = |index| match row.items(0).nth(index).transpose()? {
        Some(Item::Atomic(Atomic::Integer(number))) => Ok(number as u64),
        _ => Err(malformed()),
    };
    let version = number(1)?;
    Ok(ListedDocument {
        uri,
        version,
        modified: time_of(version),
        bytes: number(2)?,
    })
}

/// Those of a session's own collection, in document order.
pub struct Uris(Rows);

impl Uris {
    pub fn start(session: &Session<'_>) -> Result<Uris> {
        Uris::in_mode(session, EvaluateMode::Uris)
    }

    fn in_mode(session: &Session<'_>, mode: EvaluateMode) -> Result<Uris> {
        let request = EvaluateRequest {
            mode: mode.into(),
            ..EvaluateRequest::default()
        };
        Ok(Uris(Rows::start(session.collection(None)?, &request)))
    }

    pub fn next(&mut self) -> Result<Option<(String, Row)>> {
        let Some(row) = self.0.next()? else {
            return Ok(None);
        };
        let uri = row.items(0).next().ok_or_else(malformed)??;
        Ok(Some((uri.string_value()?.into_owned(), row)))
    }
}

/// A URI, a place in document order, and a document.
type Placed = (String, (u64, u64), Node);

/// Likewise.
pub struct Documents(Uris, Rows);

impl Documents {
    pub fn start(session: &Session<'_>) -> Result<Documents> {
        Ok(Documents(
            Uris::start(session)?,
            nodes(session.collection(None)?),
        ))
    }

    pub fn next(&mut self) -> Result<Option<Placed>> {
        let Some((uri, row)) = self.0.next()? else {
            return Ok(None);
        };
        let same = self.1.next()?.filter(|it| it.order() == row.order());
        let (sequence_number, record, _) = row.order();
        match same.and_then(|it| it.items(0).next()).transpose()? {
            Some(Item::Node(document)) => Ok(Some((uri, (sequence_number, record), document))),
            _ => Err(malformed()),
        }
    }
}
