//! How a [`QueryError`] travels in a gRPC status.

use prost::Message;
use tonic::Status;
use tonic::metadata::MetadataValue;

use crate::v1::QueryError;

const TRAILER: &str = "tamarack-query-error-bin";

/// Clients refuse trailers of more than 8 kB, and the message stands there twice, escaped.
const LONGEST_MESSAGE: usize = 1500;

impl QueryError {
    pub fn into_status(mut self) -> Status {
        for text in [&mut self.message, &mut self.code] {
            if text.len() > LONGEST_MESSAGE {
                text.truncate(text.floor_char_boundary(LONGEST_MESSAGE));
                text.push('…');
            }
        }
        let mut status = Status::invalid_argument(format!("{}: {}", self.code, self.message));
        let encoded = MetadataValue::from_bytes(&self.encode_to_vec());
        status.metadata_mut().insert_bin(TRAILER, encoded);
        status
    }

    pub fn from_status(status: &Status) -> Option<Self> {
        let encoded = status.metadata().get_bin(TRAILER)?.to_bytes().ok()?;
        Self::decode(encoded).ok()
    }
}
