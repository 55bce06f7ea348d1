//! Finding damage in a RocksDB folder.
//!
//! RocksDB checks each block and each record against its checksum, with one gap. Its write-ahead
//! logs and its manifest may end in a record that a crash has cut short, and a record whose header is
//! damaged can look just like that. It would be dropped in silence, with all that follow it.
//!
//! ```text
//! file   = blocks of 32 KiB, which no record crosses
//! record = masked CRC-32C of kind and data: 4 bytes  length: 2 bytes  kind: 1 byte  data
//! ```

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use rocksdb::checkpoint::Checkpoint;
use rocksdb::{DB, Options, ReadOptions};

const BLOCK_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 7;
/// A whole record, and the first, a middle and the last part of one. Our options write no others.
const KINDS: std::ops::RangeInclusive<u8> = 1..=4;

fn masked(crc: u32) -> u32 {
    crc.rotate_right(15).wrapping_add(0xa282_ead8)
}

fn is_sound(mut block: &[u8]) -> bool {
    while let Some((&[c0, c1, c2, c3, low, high, kind], rest)) =
        block.split_first_chunk::<HEADER_BYTES>()
    {
        if !KINDS.contains(&kind) {
            // A power cut can leave zeros where nothing had been synced yet.
            return block.iter().all(|&byte| byte == 0);
        }
        let Some(later) = rest.get(usize::from(u16::from_le_bytes([low, high]))..) else {
            // It is cut short, unless its checksum fits a length that differs in one byte.
            let fits = |length: [u8; 2]| {
                let summed = block
                    .get(HEADER_BYTES - 1..HEADER_BYTES + usize::from(u16::from_le_bytes(length)));
                summed
                    .is_some_and(|it| masked(crc32c::crc32c(it)).to_le_bytes() == [c0, c1, c2, c3])
            };
            return !(0..=u8::MAX).any(|byte| fits([byte, high]) || fits([low, byte]));
        };
        block = later;
    }
    true
}

/// To be called before a folder is opened. Damage gives [`ErrorKind::InvalidData`].
pub fn check_journals(folder: &Path) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_journal = name.ends_with(".log") || name.starts_with("MANIFEST-");
        if is_journal && !fs::read(entry.path())?.chunks(BLOCK_BYTES).all(is_sound) {
            let message = format!("the file {} is damaged", entry.path().display());
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
    }
    Ok(())
}

/// Damage is [`ErrorKind::InvalidData`], whoever finds it.
pub(crate) fn kind_of(error: &rocksdb::Error) -> ErrorKind {
    match error.kind() {
        rocksdb::ErrorKind::Corruption => ErrorKind::InvalidData,
        _ => ErrorKind::Other,
    }
}

/// Reads all of an open database from the disk. It goes through hard links in `scratch` and an
/// instance of its own, so that no cache answers instead.
pub fn check_database(database: &DB, scratch: &Path) -> io::Result<()> {
    fs::create_dir_all(scratch)?;
    let place = tempfile::tempdir_in(scratch)?;
    let copy = place.path().join("copy");
    let failure = |error: rocksdb::Error| {
        let [copy, original] = [&copy, database.path()].map(Path::to_string_lossy);
        io::Error::new(
            kind_of(&error),
            error.to_string().replace(&*copy, &original),
        )
    };
    let checkpoint = Checkpoint::new(database).map_err(failure)?;
    checkpoint.create_checkpoint(&copy).map_err(failure)?;
    check_journals(&copy)?;
    let mut options = Options::default();
    options.set_max_open_files(64);
    let opened = DB::open_for_read_only(&options, &copy, false).map_err(failure)?;
    let mut reading = ReadOptions::default();
    reading.fill_cache(false);
    let mut entries = opened.raw_iterator_opt(reading);
    entries.seek_to_first();
    while entries.valid() {
        entries.next();
    }
    entries.status().map_err(failure)
}
