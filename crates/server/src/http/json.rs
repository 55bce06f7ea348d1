//! The API's messages and errors as JSON, in the mapping that Protocol Buffers defines.

use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use prost::Message;
use prost_reflect::{DynamicMessage, MessageDescriptor, SerializeOptions};
use serde_json::{Value, json};
use tamarack_proto::v1::QueryError;
use tonic::{Code, Status};

use super::{parameters, repeats};

pub const ONE_VALUE: &str = "application/json";
pub const LINES: &str = "application/x-ndjson";

/// Names as in the `.proto` files and in `explain --json`, and every field, for `jq` to find.
const STYLE: SerializeOptions = SerializeOptions::new()
    .use_proto_field_name(true)
    .skip_default_fields(false)
    .stringify_64_bit_integers(false);

/// The request that a body and the query of its URL make. No text at all sets no field.
pub fn encode(kind: MessageDescriptor, text: &[u8], query: &str) -> Result<Vec<u8>, Status> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let text = match text.trim_ascii() {
        [] => b"{}",
        _ => text,
    };
    let name = kind.name();
    let malformed =
        |error| Status::invalid_argument(format!("the body is no {name} in JSON: {error}"));
    let mut input = serde_json::Deserializer::from_slice(text);
    let mut message = DynamicMessage::deserialize(kind.clone(), &mut input).map_err(malformed)?;
    input.end().map_err(malformed)?;
    repeats::check(text).map_err(malformed)?;
    let given = parameters::parse(query).map_err(Status::invalid_argument)?;
    if !given.is_empty() {
        // The message cannot tell a field that the body has set to its default from one that it has
        // not.
        let mut fields = serde_json::from_slice(text).map_err(malformed)?;
        parameters::add_to(&mut fields, &kind, given).map_err(Status::invalid_argument)?;
        let merged = DynamicMessage::deserialize(kind.clone(), Value::Object(fields));
        message = merged.map_err(|error| {
            Status::invalid_argument(format!("the URL's parameters make no {name}: {error}"))
        })?;
    }
    Ok(message.encode_to_vec())
}

pub fn line(kind: MessageDescriptor, encoded: &[u8]) -> Result<Vec<u8>, Status> {
    let message = DynamicMessage::decode(kind, encoded);
    let message = message.map_err(|error| Status::internal(error.to_string()))?;
    let mut output = serde_json::Serializer::new(Vec::new());
    let written = message.serialize_with_options(&mut output, &STYLE);
    written.map_err(|error| Status::internal(error.to_string()))?;
    let mut line = output.into_inner();
    line.push(b'\n');
    Ok(line)
}

fn meaning(code: Code) -> (&'static str, StatusCode) {
    match code {
        Code::InvalidArgument => ("INVALID_ARGUMENT", StatusCode::BAD_REQUEST),
        Code::FailedPrecondition => ("FAILED_PRECONDITION", StatusCode::BAD_REQUEST),
        Code::OutOfRange => ("OUT_OF_RANGE", StatusCode::BAD_REQUEST),
        Code::Unauthenticated => ("UNAUTHENTICATED", StatusCode::UNAUTHORIZED),
        Code::PermissionDenied => ("PERMISSION_DENIED", StatusCode::FORBIDDEN),
        Code::NotFound => ("NOT_FOUND", StatusCode::NOT_FOUND),
        Code::Unimplemented => ("UNIMPLEMENTED", StatusCode::NOT_FOUND),
        Code::AlreadyExists => ("ALREADY_EXISTS", StatusCode::CONFLICT),
        Code::Aborted => ("ABORTED", StatusCode::CONFLICT),
        Code::Cancelled => ("CANCELLED", StatusCode::CONFLICT),
        Code::ResourceExhausted => ("RESOURCE_EXHAUSTED", StatusCode::TOO_MANY_REQUESTS),
        Code::Unavailable => ("UNAVAILABLE", StatusCode::SERVICE_UNAVAILABLE),
        Code::DeadlineExceeded => ("DEADLINE_EXCEEDED", StatusCode::GATEWAY_TIMEOUT),
        Code::DataLoss => ("DATA_LOSS", StatusCode::INTERNAL_SERVER_ERROR),
        Code::Ok | Code::Unknown | Code::Internal => {
            ("INTERNAL", StatusCode::INTERNAL_SERVER_ERROR)
        }
    }
}

pub fn error_line(status: &Status) -> Vec<u8> {
    let mut error = json!({ "code": meaning(status.code()).0, "message": status.message() });
    if let Some(QueryError {
        code,
        message,
        span,
    }) = QueryError::from_status(status)
    {
        let span = span.map(|span| json!({ "start": span.start, "end": span.end }));
        error["query"] = json!({ "code": code, "message": message, "span": span });
    }
    format!("{}\n", json!({ "error": error })).into()
}

pub fn answer(content_type: &'static str, body: impl IntoResponse) -> Response {
    (
        [
            (CONTENT_TYPE, content_type),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ],
        body,
    )
        .into_response()
}

pub fn refusal(status: &Status) -> Response {
    let challenge =
        (status.code() == Code::Unauthenticated).then_some([(WWW_AUTHENTICATE, "Bearer")]);
    (
        meaning(status.code()).1,
        challenge,
        answer(ONE_VALUE, error_line(status)),
    )
        .into_response()
}
