//! The URIs of a split file's records, which are `FILE#1`, `FILE#2` and so on.

/// The number, if what follows the `#` is written as a record's is.
pub fn record_number(suffix: &[u8]) -> Option<u64> {
    let is_plain = matches!(suffix.first(), Some(b'1'..=b'9'));
    str::from_utf8(suffix)
        .ok()
        .filter(|_| is_plain)?
        .parse()
        .ok()
}

/// Whether a URI is that of the file, or of one of its records.
pub fn is_of_file(uri: &str, file: &str) -> bool {
    let is_record = |rest: &str| record_number(rest.strip_prefix('#')?.as_bytes());
    (uri.strip_prefix(file)).is_some_and(|rest| rest.is_empty() || is_record(rest).is_some())
}
