//! How errors travel in a gRPC status: with the standard `google.rpc.ErrorInfo` among its details,
//! and for a [`QueryError`], with that message in a trailer too.

use std::collections::HashMap;

use prost::Message;
use tonic::metadata::MetadataValue;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::v1::QueryError;

const TRAILER: &str = "tamarack-query-error-bin";
const DOMAIN: &str = "tamarack";

/// Clients refuse trailers of more than 8 kB, and the message stands there three times, escaped.
const LONGEST_MESSAGE: usize = 850;
const LONGEST_DETAIL: usize = 160;

fn shortened(text: &str, longest: usize) -> String {
    match text.len() > longest {
        true => format!("{}…", &text[..text.floor_char_boundary(longest)]),
        false => text.to_owned(),
    }
}

/// A status whose details have `reason`, for programs to go by, and some named facts.
pub fn detailed_status(code: Code, message: &str, reason: &str, facts: &[(&str, &str)]) -> Status {
    let fact = |(key, value): &(&str, &str)| (key.to_string(), shortened(value, LONGEST_DETAIL));
    let facts: HashMap<_, _> = facts.iter().map(fact).collect();
    let message = shortened(message, LONGEST_MESSAGE + LONGEST_DETAIL + 16);
    Status::with_error_details(
        code,
        message,
        ErrorDetails::with_error_info(reason, DOMAIN, facts),
    )
}

/// One of the facts of a [`detailed_status`].
pub fn fact_of(status: &Status, key: &str) -> Option<String> {
    status.get_details_error_info()?.metadata.remove(key)
}

impl QueryError {
    pub fn into_status(self) -> Status {
        self.into_status_with(&[])
    }

    pub fn into_status_with(mut self, facts: &[(&str, &str)]) -> Status {
        self.message = shortened(&self.message, LONGEST_MESSAGE);
        self.code = shortened(&self.code, LONGEST_DETAIL);
        let place = self
            .span
            .map(|it| [it.start, it.end].map(|at| at.to_string()));
        let mut facts = [facts, &[("code", &self.code)]].concat();
        if let Some([start, end]) = &place {
            facts.extend([("start", start.as_str()), ("end", end)]);
        }
        let message = format!("{}: {}", self.code, self.message);
        let mut status = detailed_status(Code::InvalidArgument, &message, "BAD_QUERY", &facts);
        let encoded = MetadataValue::from_bytes(&self.encode_to_vec());
        status.metadata_mut().insert_bin(TRAILER, encoded);
        status
    }

    pub fn from_status(status: &Status) -> Option<Self> {
        let encoded = status.metadata().get_bin(TRAILER)?.to_bytes().ok()?;
        Self::decode(encoded).ok()
    }
}
