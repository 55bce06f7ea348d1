//! How a command fails, and the exit status that goes with each way.

use std::error::Error;
use std::fmt::Display;
use std::path::Path;

use tamarack_document::reader::{XmlError, read_text_file};
use tamarack_proto::root_cause;
use tamarack_server::ServerError;
use tonic::Status;

use crate::terminal::say;

#[derive(Debug)]
pub enum Failure {
    /// The query, the input or the database is at fault.
    Fault(String),
    /// Likewise, and the user has been told.
    Reported,
    Usage(String),
    /// Whoever read standard output has had enough, as `head` does.
    OutputClosed,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub fn at(path: &Path, cause: impl Display) -> Failure {
        Failure::Fault(format!("{}: {cause}", path.display()))
    }

    /// Gives the exit status.
    pub fn report(self) -> u8 {
        if let Failure::Fault(message) | Failure::Usage(message) = &self {
            say(format_args!("error: {message}"));
        }
        match self {
            Failure::OutputClosed => 0,
            Failure::Fault(_) | Failure::Reported => 1,
            Failure::Usage(_) => 2,
        }
    }
}

impl From<Status> for Failure {
    fn from(status: Status) -> Failure {
        // Only a status that was made on this side, from a transport error, has a source.
        Failure::Fault(match status.source() {
            Some(source) => format!(
                "the connection to the server failed: {}",
                root_cause(source)
            ),
            None if status.message().is_empty() => status.code().description().to_owned(),
            None => status.message().to_owned(),
        })
    }
}

impl From<ServerError> for Failure {
    fn from(error: ServerError) -> Failure {
        match error {
            ServerError::Usage(message) => Failure::Usage(message),
            ServerError::Fault(message) => Failure::Fault(message),
        }
    }
}

pub fn read_text(path: &Path) -> Outcome<String> {
    read_text_file(path).map_err(|error| Failure::at(path, error))
}

/// A fault in a file, with its place as editors know it.
pub fn placed(path: &Path, error: &XmlError) -> String {
    let XmlError { line, column, .. } = error;
    format!(
        "{}:{line}:{column}: {}",
        path.display(),
        error.explanation()
    )
}
