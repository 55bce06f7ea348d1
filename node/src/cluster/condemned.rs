//! The file that marks a damaged replica as lost, so that the others replace it.

use std::io::{self, ErrorKind};
use std::path::Path;

const CONDEMNED_FILE: &str = "condemned";

/// From now on the replica in this folder counts as lost. Its files stay until it is replaced.
pub fn condemn(folder: &Path, cause: &str) -> io::Result<()> {
    std::fs::write(folder.join(CONDEMNED_FILE), cause)
}

pub fn check_not_condemned(folder: &Path) -> io::Result<()> {
    match std::fs::read_to_string(folder.join(CONDEMNED_FILE)) {
        Ok(cause) => Err(io::Error::new(ErrorKind::InvalidData, cause)),
        Err(_) => Ok(()),
    }
}
