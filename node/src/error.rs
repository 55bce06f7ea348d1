//! What can go wrong on a node, and the gRPC code of each.

use std::io;

use tamarack_document::ReadError;
use tamarack_durable::integrity;
use tamarack_proto::Refusal;
use tamarack_proto::versions::before_history;
use tonic::Status;

#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    #[error("storage failed: {0}")]
    Database(#[from] rocksdb::Error),
    #[error("storage failed: {0}")]
    File(#[from] io::Error),
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("the shard has format version {found}, and this release reads versions {known}")]
    UnknownFormat { found: String, known: &'static str },
    /// A part of the folder is missing or stale, and is named.
    #[error("{0}")]
    Incomplete(String),
    /// Nothing was written.
    #[error("{0}")]
    NoRoom(String),
    #[error("the query's snapshot is gone")]
    NoLease,
    #[error("bad request to a shard: {0}")]
    BadRequest(String),
    #[error("{}", .0.words())]
    Refused(Refusal),
    #[error("version {0} is before the history that is kept")]
    NoHistory(u64),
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

    pub(crate) fn missing(part: impl std::fmt::Display) -> Self {
        Self::Incomplete(format!("{part} is missing"))
    }

    pub(crate) fn kind(&self) -> io::ErrorKind {
        match self {
            Self::File(error) => error.kind(),
            Self::Database(error) => integrity::kind_of(error),
            Self::Read(_) | Self::Incomplete(_) => io::ErrorKind::InvalidData,
            _ => io::ErrorKind::Other,
        }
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
            NodeError::Incomplete(_) | NodeError::NoLease => Self::unavailable(message),
            NodeError::NoRoom(_) => Self::resource_exhausted(message),
            NodeError::BadRequest(_) => Self::invalid_argument(message),
            NodeError::Refused(refusal) => refusal.into_status(),
            NodeError::NoHistory(version) => before_history(version),
            NodeError::Stopped(_) => Self::aborted(message),
        }
    }
}

/// Keeps apart what waiting will not mend.
impl From<NodeError> for io::Error {
    fn from(error: NodeError) -> Self {
        Self::new(error.kind(), error.to_string())
    }
}

pub type Result<T, E = NodeError> = std::result::Result<T, E>;
