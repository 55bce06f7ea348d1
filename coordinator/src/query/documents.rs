//! Getting one document, and listing them all.

use tamarack_document::writer::DocumentWriter;
use tamarack_proto::detailed_status;
use tamarack_proto::shard::{EvaluateMode, EvaluateRequest};
use tamarack_proto::v1::{GetRequest, GetResponse, ListRequest, ListResponse};
use tamarack_xquery::Result;
use tonic::{Code, Status};

use super::output::PIECE_BYTES;
use super::pages::Rows;
use super::responses::Call;
use super::session::{Session, first_node};

pub fn get(call: &Call<GetResponse>, request: &GetRequest) -> Result<GetResponse, Status> {
    let session = Session::new(call, &request.collection);
    let get = || {
        let found = session.snapshot(None)?.document(&request.uri)?;
        let Some(document) = first_node(found.unwrap_or_default())? else {
            let message = format!("there is no document {:?}", request.uri);
            let facts = [("document", request.uri.as_str())];
            let status = detailed_status(Code::NotFound, &message, "NO_DOCUMENT", &facts);
            return Err(session.fault.record(status));
        };
        let (mut writer, mut xml) = (DocumentWriter::default(), String::new());
        for fragment in document.tree().fragments() {
            writer.write(&fragment?, &mut xml);
            // Where a response ends must not depend on the fragments, which differ by replica.
            let mut rest = xml.as_str();
            while rest.len() > PIECE_BYTES {
                let (piece, later) = rest.split_at(rest.floor_char_boundary(PIECE_BYTES));
                call.send(GetResponse { xml: piece.into() })?;
                rest = later;
            }
            xml.drain(..xml.len() - rest.len());
        }
        Ok(GetResponse { xml })
    };
    get().map_err(|error| session.status_of(&error))
}

pub fn list(call: &Call<ListResponse>, request: &ListRequest) -> Result<ListResponse, Status> {
    let session = Session::new(call, &request.collection);
    let list = || -> Result<ListResponse> {
        let request = EvaluateRequest {
            mode: EvaluateMode::Uris.into(),
            ..EvaluateRequest::default()
        };
        let mut rows = Rows::start(session.collection(None)?, &request);
        let (mut response, mut bytes) = (ListResponse::default(), 0);
        while let Some(row) = rows.next()? {
            for uri in row.items(0) {
                let uri = uri?.string_value()?.into_owned();
                bytes += uri.len() + 4;
                response.uris.push(uri);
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
