//! The catalog on disk: one file, replaced as a whole.
//!
//! ```text
//! format version: 1 byte   XXH3 of the state: 8 bytes, little-endian   the state, as protobuf
//! ```

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::xxh3_64;

use super::State;

const NAME: &str = "catalog";
const DRAFT_NAME: &str = "catalog.new";
const FORMAT_VERSION: u8 = 1;

/// With no file, the catalog is empty.
pub fn read(folder: &Path) -> Result<State, Status> {
    let bytes = match fs::read(folder.join(NAME)) {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(State::default()),
        Err(error) => {
            let message = format!("cannot read the catalog: {error}");
            return Err(Status::internal(message));
        }
    };
    let damaged = || Status::data_loss("the catalog of collections is damaged");
    let (&version, rest) = bytes.split_first().ok_or_else(damaged)?;
    if version != FORMAT_VERSION {
        return Err(Status::failed_precondition(format!(
            "the catalog has format version {version}, and this release reads version \
             {FORMAT_VERSION}"
        )));
    }
    let (checksum, state) = rest.split_first_chunk().ok_or_else(damaged)?;
    if u64::from_le_bytes(*checksum) != xxh3_64(state) {
        return Err(damaged());
    }
    State::decode(state).map_err(|_| damaged())
}

pub fn write(folder: &Path, state: &State) -> Result<(), Status> {
    let state = state.encode_to_vec();
    let checksum = xxh3_64(&state).to_le_bytes();
    replace(folder, &[&[FORMAT_VERSION], &checksum[..], &state].concat())
        .map_err(|error| Status::internal(format!("cannot write the catalog: {error}")))
}

fn replace(folder: &Path, bytes: &[u8]) -> io::Result<()> {
    if !folder.exists() {
        fs::create_dir_all(folder)?;
        File::open(folder.join(".."))?.sync_all()?;
    }
    let mut draft = File::create(folder.join(DRAFT_NAME))?;
    draft.write_all(bytes)?;
    draft.sync_all()?;
    fs::rename(folder.join(DRAFT_NAME), folder.join(NAME))?;
    File::open(folder)?.sync_all()
}
