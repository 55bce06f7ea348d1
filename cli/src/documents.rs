//! The commands `get`, `put`, `delete` and `list`.

use std::io::Read;

use tamarack_document::reader::Limits;
use tamarack_proto::v1::{DeleteRequest, GetRequest, ListRequest, PutRequest};
use tokio_stream::StreamExt;

use crate::arguments::{Past, PutArguments, Target};
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
use crate::load::inputs;
use crate::output::Output;
use crate::terminal::say;

/// The document goes in one message, of which a server takes 64 MiB.
const MOST_PUT_BYTES: u64 = 63 << 20;

pub fn get(target: &Target, uri: String, past: &Past) -> Outcome {
    let request = GetRequest {
        collection: target.collection().to_owned(),
        uri,
        as_of: past.text(),
    };
    Location::required(target)?.run_existing(async |connection| {
        let mut pieces = connection.get(request).await?;
        let mut output = Output::new();
        while let Some(piece) = pieces.try_next().await? {
            output.text(&piece.xml)?;
        }
        output.line("")?;
        output.flush()
    })
}

pub fn put(arguments: PutArguments) -> Outcome {
    let PutArguments {
        uri,
        file,
        if_version,
        if_absent,
        target,
    } = arguments;
    let (place, limits, mut xml) = (Location::required(&target)?, Limits::default(), Vec::new());
    let read = inputs::open(&file).and_then(|it| it.take(MOST_PUT_BYTES + 1).read_to_end(&mut xml));
    if read.map_err(|error| Failure::at(&file, error))? as u64 > MOST_PUT_BYTES {
        return Err(Failure::at(
            &file,
            format!(
                "`put` takes at most {} MiB; use `load`",
                MOST_PUT_BYTES >> 20
            ),
        ));
    }
    let request = PutRequest {
        collection: target.collection().to_owned(),
        uri,
        xml: xml.into(),
        request_id: request_id()?,
        if_version,
        if_absent,
    };
    let stored = place.run(IfMissing::Create, limits, async |connection| {
        Ok(connection.put(request).await?)
    })?;
    let mut output = Output::new();
    output.line(&stored.version.to_string())?;
    output.flush()
}

pub fn delete(target: &Target, uris: Vec<String>, if_version: Option<u64>) -> Outcome {
    let collection = target.collection();
    let request = DeleteRequest {
        collection: collection.to_owned(),
        uris,
        if_version,
        request_id: request_id()?,
    };
    let response = Location::required(target)?
        .run_existing(async |connection| Ok(connection.delete(request).await?))?;
    for uri in &response.missing {
        say(format_args!(
            "error: the collection '{collection}' has no document '{uri}'"
        ));
    }
    if response.missing.is_empty() {
        Ok(())
    } else {
        Err(Failure::Reported)
    }
}

pub fn list(target: &Target, past: &Past, details: bool) -> Outcome {
    let request = ListRequest {
        as_of: past.text(),
        details,
        collection: target.collection().to_owned(),
    };
    Location::required(target)?.run_existing(async |connection| {
        let mut pages = connection.list(request).await?;
        let mut output = Output::new();
        while let Some(page) = pages.try_next().await? {
            page.uris.iter().try_for_each(|uri| output.line(uri))?;
            for document in page.documents {
                let line = serde_json::json!({
                    "uri": document.uri,
                    "version": document.version,
                    "modified": document.modified,
                    "bytes": document.bytes,
                });
                output.line(&line.to_string())?;
            }
        }
        output.flush()
    })
}

pub fn request_id() -> Outcome<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| Failure::Fault(error.to_string()))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
