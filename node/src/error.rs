//! What can go wrong on a node, and the gRPC code of each.

use std::io;

use tamarack_document::ReadError;
use tamarack_proto::Refusal;
use tonic::Status;

#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    #[error("storage failed: {0}")]
    Database(#[from] rocksdb::Error),
    #[error("storage failed: {0}")]
    File(#[from] io::Error),
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("the shard has format version {found}, and this release reads version {known}")]
    UnknownFormat { found: String, known: &'static str },
    #[error("the shard does not exist")]
    NoShard,
    #[error("the query's snapshot is gone")]
    NoLease,
    #[error("bad request to a shard: {0}")]
    BadRequest(String),
    #[error("{}", .0.words())]
    Refused(Refusal),
    /// A query was stopped by something other than an error of its own.
    #[error("{0}")]
    Stopped(String),
    #[error("internal error on a shard: {0}")]
    Panic(String),
}

impl NodeError {
    pub(crate) fn bad_request(cause: impl ToString) -> Self {
        Self::BadRequest(cause.to_string())
    }
}

impl From<NodeError> for Status {
    fn from(error: NodeError) -> Self {
        let message = error.to_string();
        match error {
            NodeError::Database(_) | NodeError::File(_) | NodeError::Panic(_) => {
                Self::internal(message)
            }
            NodeError::Read(_) => Self::data_loss(message),
            NodeError::UnknownFormat { .. } => Self::failed_precondition(message),
            NodeError::NoShard | NodeError::NoLease => Self::unavailable(message),
            NodeError::BadRequest(_) => Self::invalid_argument(message),
            NodeError::Refused(refusal) => refusal.into_status(),
            NodeError::Stopped(_) => Self::aborted(message),
        }
    }
}

/// Keeps apart what waiting will not mend.
impl From<NodeError> for io::Error {
    fn from(error: NodeError) -> Self {
        let kind = match &error {
            NodeError::File(error) => error.kind(),
            NodeError::Database(error) if error.kind() != rocksdb::ErrorKind::Corruption => {
                io::ErrorKind::Other
            }
            NodeError::Database(_) | NodeError::Read(_) | NodeError::NoShard => {
                io::ErrorKind::InvalidData
            }
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error.to_string())
    }
}

pub type Result<T, E = NodeError> = std::result::Result<T, E>;
