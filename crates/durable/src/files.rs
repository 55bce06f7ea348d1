//! A file that holds one message, and is replaced as a whole.
//!
//! ```text
//! format version: 1 byte   XXH3 of the message: 8 bytes, little-endian   the message, as protobuf
//! ```

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

const FIRST_VERSION: u8 = 1;
/// All versions have one layout. A later one only keeps older releases from reading the file.
const NEWEST_VERSION: u8 = 3;

/// A damaged file gives [`ErrorKind::InvalidData`], and one of another format version
/// [`ErrorKind::Unsupported`].
pub fn read<M: Message + Default>(path: &Path) -> io::Result<Option<M>> {
    let bytes = match fs::read(path) {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error),
    };
    let name = path.file_name().unwrap_or_default().display();
    let damaged = || {
        io::Error::new(
            ErrorKind::InvalidData,
            format!("the file {name} is damaged"),
        )
    };
    let (&version, rest) = bytes.split_first().ok_or_else(damaged)?;
    if !(FIRST_VERSION..=NEWEST_VERSION).contains(&version) {
        let message = format!(
            "the file {name} has format version {version}, and this release reads versions up to \
             {NEWEST_VERSION}"
        );
        return Err(io::Error::new(ErrorKind::Unsupported, message));
    }
    let (checksum, message) = rest.split_first_chunk().ok_or_else(damaged)?;
    if u64::from_le_bytes(*checksum) != xxh3_64(message) {
        return Err(damaged());
    }
    M::decode(message).map(Some).map_err(|_| damaged())
}

pub fn write(path: &Path, message: &impl Message) -> io::Result<()> {
    write_version(path, FIRST_VERSION, message)
}

pub fn write_version(path: &Path, version: u8, message: &impl Message) -> io::Result<()> {
    let message = message.encode_to_vec();
    let checksum = xxh3_64(&message).to_le_bytes();
    let draft_path = path.with_extension("new");
    let mut draft = File::create(&draft_path)?;
    draft.write_all(&[&[version], &checksum[..], &message].concat())?;
    draft.sync_all()?;
    fs::rename(draft_path, path)?;
    sync_entry(path)
}

/// Makes the name of a file or folder, or its absence, outlast a power cut.
pub fn sync_entry(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| *parent != Path::new(""));
    File::open(parent.unwrap_or(Path::new(".")))?.sync_all()
}

pub fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.exists() {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    sync_entry(folder)
}
