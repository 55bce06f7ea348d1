//! Why a server cannot start, or has stopped.

use std::fmt::Display;
use std::path::Path;

#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    /// Its settings are at fault.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Fault(String),
}

pub type Result<T = (), E = ServerError> = std::result::Result<T, E>;

impl ServerError {
    pub(crate) fn at(path: &Path, cause: impl Display) -> ServerError {
        ServerError::Fault(format!("{}: {cause}", path.display()))
    }
}

pub fn cannot_serve(cause: impl Display) -> ServerError {
    ServerError::Fault(format!("cannot serve: {cause}"))
}

pub fn read_text(path: &Path) -> Result<String> {
    tamarack_document::reader::read_text_file(path).map_err(|error| ServerError::at(path, error))
}
