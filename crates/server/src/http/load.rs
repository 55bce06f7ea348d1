//! `Load` over HTTP: the body is one file, and the options are in the URL.

use std::collections::HashMap;

use axum::body::Body;
use bytes::Bytes;
use prost::Message;
use tamarack_proto::root_cause;
use tamarack_proto::v1::{FilePiece, LoadOptions, LoadRequest, LoadResponse, Problem};
use tokio_stream::{Stream, StreamExt};
use tonic::{Status, Streaming};

use super::parameters;

const MOST_PROBLEMS: usize = 1000;

fn first_request(query: &str) -> Result<LoadRequest, String> {
    let (mut options, mut piece) = (LoadOptions::default(), FilePiece::default());
    let mut seen = HashMap::new();
    for (name, value) in parameters::parse(query)? {
        if *seen.entry(name.clone()).or_insert_with(|| value.clone()) != value {
            return Err(parameters::given_twice(&name));
        }
        let number = || {
            value
                .parse()
                .map_err(|_| format!("{name} must be a number"))
        };
        match name.as_str() {
            "uri" => piece.uri = value,
            "collection" => options.collection = value,
            "split" => options.split = value,
            "encoding" => options.encoding = value,
            "shards" => options.shards = number()?,
            "replicas" => options.replicas = number()?,
            "atomic" => {
                options.atomic = value.parse().map_err(|_| "atomic must be true or false")?
            }
            _ => return Err(format!("Load has no parameter {name:?}")),
        }
    }
    match piece.uri.is_empty() {
        true => Err("name the document with ?uri=".to_owned()),
        false => Ok(LoadRequest {
            options: Some(options),
            pieces: vec![piece],
            commit: false,
        }),
    }
}

/// A body that is cut off counts as a file that went bad there.
pub fn requests(query: &str, body: Body) -> Result<impl Stream<Item = Vec<u8>> + use<>, Status> {
    let first = first_request(query).map_err(Status::invalid_argument)?;
    let (is_atomic, mut has_ended) = (first.options.as_ref().is_some_and(|it| it.atomic), false);
    let parts = body
        .into_data_stream()
        .map(Some)
        .chain(tokio_stream::once(None));
    let rest = parts.map_while(move |part| {
        let mut piece = FilePiece::default();
        match part {
            Some(Ok(data)) => piece.data = data,
            Some(Err(error)) => (piece.last, piece.failure) = (true, root_cause(&error)),
            None => piece.last = true,
        }
        (!std::mem::replace(&mut has_ended, piece.last)).then(|| LoadRequest {
            options: None,
            commit: is_atomic && piece.last,
            pieces: vec![piece],
        })
    });
    Ok(tokio_stream::once(first)
        .chain(rest)
        .map(|request| request.encode_to_vec()))
}

/// All responses as one, since a browser reads none until it has sent the whole file.
pub async fn summary(mut responses: Streaming<Bytes>) -> Result<Vec<u8>, Status> {
    let (mut all, mut left_out) = (LoadResponse::default(), 0);
    while let Some(response) = responses.message().await? {
        all.merge(response)
            .map_err(|error| Status::internal(error.to_string()))?;
        left_out += all.problems.len().saturating_sub(MOST_PROBLEMS);
        all.problems.truncate(MOST_PROBLEMS);
    }
    all.problems.extend((left_out > 0).then(|| Problem {
        cause: format!("and {left_out} more problems"),
        ..Problem::default()
    }));
    Ok(all.encode_to_vec())
}
