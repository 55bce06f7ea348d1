//! Saying what an input is, when it was refused and its first bytes show that it is not XML.

use memchr::memmem;

use super::error::XmlError;

const SIGNATURES: [(&[u8], &str); 7] = [
    (b"\x1F\x8B", "gzip data"),
    (b"\x28\xB5\x2F\xFD", "Zstandard data"),
    (b"PK\x03\x04", "a zip archive"),
    (b"BZh", "bzip2 data"),
    (b"\xFD7zXZ", "xz data"),
    (b"%PDF-", "a PDF file"),
    (b"bplist", "a binary property list"),
];

/// `head` is the start of the input, without a byte order mark.
pub(super) fn diagnose(mut error: XmlError, head: &[u8]) -> XmlError {
    // Without its zero bytes, the ASCII of UTF-16 reads like any other.
    let mut text = head.to_ascii_lowercase();
    text.retain(|&byte| byte != 0);
    let text = text.trim_ascii_start();
    let holds = |needle: &[u8]| memmem::find(text, needle).is_some();
    let signature = SIGNATURES
        .iter()
        .find(|(signature, _)| head.starts_with(signature));
    let other_format = match signature {
        Some((_, format)) => Some(*format),
        None if text.starts_with(b"{") || text.starts_with(b"[") => Some("JSON"),
        None => None,
    };
    if let Some(format) = other_format {
        error.cause = format!("this looks like {format}, not XML");
        error.advice = None;
    } else if (holds(b"<!doctype html") || holds(b"<html")) && !holds(b"xhtml") && !holds(b"<?xml")
    {
        error.advice = Some("this looks like HTML, not XML: convert it to XHTML first".to_owned());
    }
    error
}
