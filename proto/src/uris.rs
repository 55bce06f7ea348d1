//! What a document's URI decides: its shard, and the file that it is of. The records of a split
//! file are `FILE#1`, `FILE#2` and so on.

use xxhash_rust::xxh3::xxh3_64;

pub const MOST_SHARDS: u32 = 128;

/// Part of the stored format.
pub fn shard_of(uri: &[u8], shards: u32) -> u32 {
    (xxh3_64(uri) % u64::from(shards)) as u32
}

/// The number, if what follows the `#` is written as a record's is.
pub fn record_number(suffix: &[u8]) -> Option<u64> {
    let is_plain = matches!(suffix.first(), Some(b'1'..=b'9'));
    str::from_utf8(suffix)
        .ok()
        .filter(|_| is_plain)?
        .parse()
        .ok()
}

/// The file, if the URI is written as a record's is.
pub fn file_of_record(uri: &str) -> Option<&str> {
    let (file, suffix) = uri.rsplit_once('#')?;
    record_number(suffix.as_bytes()).map(|_| file)
}

/// Whether a URI is that of the file, or of one of its records.
pub fn is_of_file(uri: &str, file: &str) -> bool {
    let is_record = |rest: &str| record_number(rest.strip_prefix('#')?.as_bytes());
    (uri.strip_prefix(file)).is_some_and(|rest| rest.is_empty() || is_record(rest).is_some())
}
