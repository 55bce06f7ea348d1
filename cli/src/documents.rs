//! The commands `get`, `delete` and `list`.

use tamarack_proto::v1::{DeleteRequest, GetRequest, ListRequest};
use tokio_stream::StreamExt;

use crate::arguments::Target;
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::terminal::say;

pub fn get(target: &Target, uri: String) -> Outcome {
    let request = GetRequest {
        collection: target.collection().to_owned(),
        uri,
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

pub fn delete(target: &Target, uris: Vec<String>) -> Outcome {
    let collection = target.collection();
    let request = DeleteRequest {
        collection: collection.to_owned(),
        uris,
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

pub fn list(target: &Target) -> Outcome {
    let request = ListRequest {
        collection: target.collection().to_owned(),
    };
    Location::required(target)?.run_existing(async |connection| {
        let mut pages = connection.list(request).await?;
        let mut output = Output::new();
        while let Some(page) = pages.try_next().await? {
            page.uris.iter().try_for_each(|uri| output.line(uri))?;
        }
        output.flush()
    })
}

fn request_id() -> Outcome<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| Failure::Fault(error.to_string()))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
