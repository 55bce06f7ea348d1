//! Reading a text file, however an editor has saved it.

use std::path::Path;

use tamarack_document::reader::decode_text;

use crate::failure::{Failure, Outcome};

/// Takes UTF-8 or UTF-16, and any line ends. No error quotes the contents.
pub fn read(path: &Path) -> Outcome<String> {
    let bytes = std::fs::read(path).map_err(|error| Failure::at(path, error))?;
    decode_text(&bytes).map_err(|error| {
        let cause = format!("line {} is not text in UTF-8 or UTF-16", error.line);
        Failure::at(path, cause)
    })
}
