//! The members of zip and tar archives, in the bytewise order of their paths, as in a folder.
//!
//! Sorting needs random access, so an archive that is compressed as a whole, or that comes through
//! a pipe, is first unpacked into a nameless temporary file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use zip::ZipArchive;
use zip::result::ZipError;

use super::compression::{BoundedDecoder, check_ratio, is_compressed, unpacked};
use super::inputs::uri_of;

const TAR_BLOCK_BYTES: u64 = 512;

pub struct Member<'a> {
    pub path: &'a str,
    /// How many bytes of the archive it takes, as a share of them all.
    pub share: f64,
    /// There is none for a link or a device.
    pub content: Option<io::Result<&'a mut dyn Read>>,
}

pub fn visit_zip(file: File, most_ratio: u64, visit: &mut dyn FnMut(Member)) -> io::Result<()> {
    let (file, unpacking) = seekable(file, most_ratio)?;
    unpacking?;
    let length = file.metadata()?.len();
    let mut archive = ZipArchive::new(BufReader::new(file)).map_err(|error| match error {
        ZipError::InvalidArchive(_) => io::Error::other(
            "the zip archive is truncated or damaged: its directory cannot be read",
        ),
        other => other.into(),
    })?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_data(index)?;
        // Some tools write UTF-8 without saying so, and some write Windows paths.
        let name = str::from_utf8(entry.name_raw())
            .map_or_else(|_| entry.name(), |name| Ok(name.into()))?;
        if !entry.is_dir() {
            let path = normalize_path(&uri_of(name.replace('\\', "/").as_bytes()));
            members.push((
                path,
                index,
                entry.is_file(),
                entry.compressed_size().min(length),
            ));
        }
    }
    members.sort();
    for (path, index, is_file, packed_bytes) in &members {
        let share = *packed_bytes as f64 / length as f64;
        let opened = archive.by_index(*index).map_err(io::Error::from);
        let mut guarded = None;
        let content = is_file.then(|| {
            let decoder = opened?;
            // The size that it claims refuses most bombs unread. It is held to its real one too.
            check_ratio(*packed_bytes, decoder.size(), most_ratio)?;
            Ok(guarded.insert(BoundedDecoder::of_known_size(
                decoder,
                *packed_bytes,
                most_ratio,
            )) as _)
        });
        visit(Member {
            path,
            share,
            content,
        });
    }
    Ok(())
}

/// Where a member's bytes begin, and how many there are.
type Extent = (u64, u64);

/// Of a damaged archive, the members before the damage are visited, and then it is reported.
pub fn visit_tar(file: File, most_ratio: u64, visit: &mut dyn FnMut(Member)) -> io::Result<()> {
    let (mut file, unpacking) = seekable(file, most_ratio)?;
    let length = file.metadata()?.len();
    let mut members = BTreeMap::new();
    let listing = list_tar(&file, length, &mut members);
    for (path, extent) in &members {
        let Some((start, size)) = *extent else {
            visit(Member {
                path,
                share: 0.0,
                content: None,
            });
            continue;
        };
        file.seek(SeekFrom::Start(start))?;
        let share = size as f64 / length as f64;
        visit(Member {
            path,
            share,
            content: Some(Ok(&mut (&file).take(size))),
        });
    }
    unpacking.and(listing)
}

/// A later member replaces an earlier one of its name, as when an archive is extracted.
fn list_tar(
    file: &File,
    length: u64,
    members: &mut BTreeMap<String, Option<Extent>>,
) -> io::Result<()> {
    let truncated = || io::Error::other("the tar archive is truncated");
    let mut archive = tar::Archive::new(file);
    let mut end = 0;
    for entry in archive.entries_with_seek()? {
        let entry = entry.map_err(|_| {
            io::Error::other(format!(
                "the tar archive is truncated or damaged after byte {end}"
            ))
        })?;
        let kind = entry.header().entry_type();
        let size = if kind.is_gnu_sparse() {
            entry.header().entry_size()?
        } else {
            entry.size()
        };
        let start = entry.raw_file_position();
        end = start
            .checked_add(size)
            .filter(|&end| end <= length)
            .ok_or_else(truncated)?;
        let path_of = |bytes: &[u8]| normalize_path(&uri_of(bytes));
        let extent = match entry.link_name_bytes() {
            _ if kind.is_dir() || kind.is_pax_global_extensions() => continue,
            _ if kind.is_file() => Some((start, size)),
            Some(target) if kind.is_hard_link() => {
                members.get(&path_of(&target)).copied().flatten()
            }
            _ => None,
        };
        members.insert(path_of(&entry.path_bytes()), extent);
    }
    // Cut between two members, an archive lacks only the empty block that ends it.
    if length < end.next_multiple_of(TAR_BLOCK_BYTES) + TAR_BLOCK_BYTES {
        return Err(truncated());
    }
    Ok(())
}

/// The archive as a plain file, and whether all of it could be unpacked.
fn seekable(mut file: File, most_ratio: u64) -> io::Result<(File, io::Result<()>)> {
    if file.metadata()?.is_file() {
        let mut start = Vec::new();
        (&file).take(4).read_to_end(&mut start)?;
        file.rewind()?;
        if !is_compressed(&start) {
            return Ok((file, Ok(())));
        }
    }
    let mut copy = tempfile::tempfile()?;
    let unpacking = io::copy(&mut unpacked(file, most_ratio)?, &mut copy).map(drop);
    copy.rewind()?;
    Ok((copy, unpacking))
}

fn normalize_path(path: &str) -> String {
    let parts = path
        .split('/')
        .filter(|part| !part.is_empty() && *part != ".");
    parts.collect::<Vec<_>>().join("/")
}
