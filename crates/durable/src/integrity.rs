//! Finding damage in a RocksDB folder, and telling it from a write that a crash has torn.
//!
//! RocksDB checks each block and each record against its checksum. But in its *journals*, the
//! write-ahead logs and the manifest, it misjudges two things. A record whose header is damaged can
//! look as if it were cut short, and would be dropped in silence with all that follow it. And a
//! last record that a power cut has left as zeros from some point on counts as damage.
//!
//! ```text
//! file   = blocks of 32 KiB, which no record crosses
//! record = masked CRC-32C of kind and data: 4 bytes  length: 2 bytes  kind: 1 byte  data
//! ```

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rocksdb::checkpoint::Checkpoint;
use rocksdb::{DB, Options, ReadOptions};

const BLOCK_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 7;
/// A whole record, and the first, a middle and the last part of one. Our options write no others.
const KINDS: std::ops::RangeInclusive<u8> = 1..=4;
/// A disk writes this much or nothing.
const SECTOR_BYTES: usize = 512;
/// No record of a commit ends in this many zeros of its own.
const UNNATURAL_ZEROS: usize = 16;

#[derive(Debug, PartialEq)]
enum Journal {
    /// It may end in a record that is cut short, which RocksDB drops.
    Sound,
    /// The record at this offset is zeros from some point on, as is all that follows it.
    Torn(usize),
    Damaged,
}

fn checksum(kind_and_data: &[u8]) -> [u8; 4] {
    let crc = crc32c::crc32c(kind_and_data);
    crc.rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
}

fn examine(bytes: &[u8]) -> Journal {
    let zeros_start = bytes.iter().rposition(|&it| it != 0).map_or(0, |at| at + 1);
    let mut start = 0;
    while start < zeros_start {
        let block_end = (start / BLOCK_BYTES + 1) * BLOCK_BYTES;
        let block = &bytes[start..block_end.min(bytes.len())];
        let Some(&[c0, c1, c2, c3, low, high, kind]) = block.first_chunk() else {
            start = block_end;
            continue;
        };
        let size = |length: [u8; 2]| HEADER_BYTES + usize::from(u16::from_le_bytes(length));
        let fits = |length| {
            let summed = block.get(HEADER_BYTES - 1..size(length));
            summed.is_some_and(|summed| checksum(summed) == [c0, c1, c2, c3])
        };
        let end = start + size([low, high]);
        if KINDS.contains(&kind) && fits([low, high]) {
            start = end;
            continue;
        }
        let has_damaged_length = (0..=u8::MAX).any(|it| fits([it, high]) || fits([low, it]));
        let is_cut_short = KINDS.contains(&kind) && end > bytes.len() && end <= block_end;
        let has_lost_its_end = zeros_start.next_multiple_of(SECTOR_BYTES) < end
            || (zeros_start < end && bytes.len() - zeros_start >= UNNATURAL_ZEROS);
        return match () {
            () if has_damaged_length => Journal::Damaged,
            () if is_cut_short => Journal::Sound,
            () if has_lost_its_end && end <= block_end => Journal::Torn(start),
            () => Journal::Damaged,
        };
    }
    // RocksDB passes over such zeros too, unless they follow the first part of a longer record.
    match bytes.len().saturating_sub(start) {
        ..HEADER_BYTES => Journal::Sound,
        _ => Journal::Torn(start),
    }
}

fn damaged(path: &Path) -> io::Error {
    let message = format!("the file {} is damaged", path.display());
    io::Error::new(ErrorKind::InvalidData, message)
}

/// The write-ahead logs and the manifests, each from the newest to the oldest.
fn journals(folder: &Path) -> io::Result<[Vec<PathBuf>; 2]> {
    let (mut logs, mut manifests) = (Vec::new(), Vec::new());
    for entry in folder.read_dir()? {
        let entry = entry?;
        match entry.file_name().to_string_lossy() {
            name if name.ends_with(".log") => logs.push(entry.path()),
            name if name.starts_with("MANIFEST-") => manifests.push(entry.path()),
            _ => {}
        }
    }
    Ok([logs, manifests].map(|mut paths| {
        paths.sort_by_key(|path| std::cmp::Reverse((path.as_os_str().len(), path.clone())));
        paths
    }))
}

/// A database that has been opened has one at all times, and opens without it as if it were empty.
pub fn has_write_ahead_log(folder: &Path) -> io::Result<bool> {
    let [logs, _] = journals(folder)?;
    Ok(!logs.is_empty())
}

/// How much opening the database would replay.
pub fn write_ahead_log_bytes(folder: &Path) -> io::Result<u64> {
    let [logs, _] = journals(folder)?;
    logs.iter().map(|log| Ok(log.metadata()?.len())).sum()
}

/// To be called before a folder is opened. Cuts off a last record that is torn, which cannot have
/// been synced and so was never acknowledged. Damage gives [`ErrorKind::InvalidData`].
pub fn prepare_journals(folder: &Path) -> io::Result<()> {
    let [logs, manifests] = journals(folder)?;
    // Logs follow one another, so only the last with any record can be torn.
    let series = [&logs[..]].into_iter().chain(manifests.chunks(1));
    for paths in series {
        let mut is_last = true;
        for path in paths {
            let bytes = fs::read(path)?;
            match examine(&bytes) {
                Journal::Sound => {}
                Journal::Torn(start) if is_last => {
                    let file = File::options().write(true).open(path)?;
                    file.set_len(start as u64)?;
                    file.sync_all()?;
                }
                Journal::Torn(_) | Journal::Damaged => return Err(damaged(path)),
            }
            is_last &= bytes.iter().all(|&byte| byte == 0);
        }
    }
    Ok(())
}

/// Damage is [`ErrorKind::InvalidData`], whoever finds it, and a full disk
/// [`ErrorKind::StorageFull`].
pub fn kind_of(error: &rocksdb::Error) -> ErrorKind {
    let says = |cause: &str| error.as_ref().contains(cause);
    match error.kind() {
        rocksdb::ErrorKind::Corruption => ErrorKind::InvalidData,
        _ if says("No space left on device") || says("quota exceeded") => ErrorKind::StorageFull,
        _ => ErrorKind::Other,
    }
}

pub(crate) fn to_io_error(error: rocksdb::Error) -> io::Error {
    io::Error::new(kind_of(&error), error)
}

/// Reads all of an open database from the disk. It goes through hard links in `scratch` and an
/// instance of its own, so that no cache answers instead.
pub fn check_database(database: &DB, scratch: &Path) -> io::Result<()> {
    fs::create_dir_all(scratch)?;
    let place = tempfile::tempdir_in(scratch)?;
    let copy = place.path().join("copy");
    let checkpoint = Checkpoint::new(database).and_then(|it| it.create_checkpoint(&copy));
    let checked = checkpoint.map_err(to_io_error);
    checked.and_then(|()| check_folder(&copy)).map_err(|error| {
        let [copy, original] = [&copy, database.path()].map(Path::to_string_lossy);
        io::Error::new(error.kind(), error.to_string().replace(&*copy, &original))
    })
}

/// Reads all of a database that nobody is writing to.
pub fn check_folder(folder: &Path) -> io::Result<()> {
    for path in journals(folder)?.concat() {
        if examine(&fs::read(&path)?) != Journal::Sound {
            return Err(damaged(&path));
        }
    }
    let mut options = Options::default();
    options.set_max_open_files(64);
    let opened = DB::open_for_read_only(&options, folder, false).map_err(to_io_error)?;
    let mut reading = ReadOptions::default();
    reading.fill_cache(false);
    let mut entries = opened.raw_iterator_opt(reading);
    entries.seek_to_first();
    while entries.valid() {
        entries.next();
    }
    entries.status().map_err(to_io_error)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(data: &[u8]) -> Vec<u8> {
        let summed = [&[1], data].concat();
        let length = (data.len() as u16).to_le_bytes();
        [&checksum(&summed)[..], &length, &summed].concat()
    }

    #[test]
    fn zeros_to_the_end_are_a_torn_write_and_any_others_are_damage() {
        let first = record(&[7; 700]);
        let whole = [first.clone(), record(&[9; 3000])].concat();
        assert_eq!(examine(&whole), Journal::Sound);
        for start in first.len() + 1..whole.len() - UNNATURAL_ZEROS {
            let mut torn = whole.clone();
            torn[start..].fill(0);
            assert_eq!(examine(&torn), Journal::Torn(first.len()), "from {start}");
            assert_eq!(examine(&whole[..start]), Journal::Sound, "cut at {start}");
        }
        for hole in [0..7, 300..first.len(), 512..1024, 1024..1536] {
            let mut holed = whole.clone();
            holed[hole.clone()].fill(0);
            assert_eq!(examine(&holed), Journal::Damaged, "{hole:?}");
        }
    }

    #[test]
    fn a_changed_byte_is_damage_though_the_last_record_ends_in_zeros() {
        let whole = [record(b"first"), record(b"last\0\0\0\0\0\0")].concat();
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 0x24;
            assert_eq!(examine(&changed), Journal::Damaged, "at {at}");
        }
    }
}
