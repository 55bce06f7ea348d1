//! Splitting, resolving and escaping URI references.
//!
//! Resolution follows RFC 3986 and nothing else. The `url` crate follows the browsers' standard,
//! which rewrites what it resolves and refuses a relative base.

use std::fmt::Write;

pub(crate) fn escape_html_uri(uri: &str) -> String {
    percent_encode(uri, |byte| (32..127).contains(&byte))
}

pub(crate) fn percent_encode(text: &str, is_kept: impl Fn(u8) -> bool) -> String {
    let mut encoded = String::with_capacity(text.len());
    for byte in text.bytes() {
        if is_kept(byte) {
            encoded.push(char::from(byte));
        } else {
            let _ = write!(encoded, "%{byte:02X}");
        }
    }
    encoded
}

/// The parts of a URI reference, each with its delimiter, and empty if absent.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a> {
    pub scheme: &'a str,
    pub authority: &'a str,
    pub path: &'a str,
    query: &'a str,
    pub fragment: &'a str,
}

impl<'a> Parts<'a> {
    pub fn of(uri: &'a str) -> Parts<'a> {
        let (rest, fragment) = uri.split_at(uri.find('#').unwrap_or(uri.len()));
        let (rest, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
        let colon = rest
            .find([':', '/'])
            .filter(|&index| rest[index..].starts_with(':'));
        let (scheme, rest) = rest.split_at(colon.map_or(0, |index| index + 1));
        let authority_length = match rest.strip_prefix("//") {
            Some(host) => host.find('/').map_or(rest.len(), |index| index + 2),
            None => 0,
        };
        let (authority, path) = rest.split_at(authority_length);
        Parts {
            scheme,
            authority,
            path,
            query,
            fragment,
        }
    }
}

/// Whether the text can be a URI reference once its unusual characters are escaped.
pub(crate) fn is_valid_uri(uri: &str) -> bool {
    let parts = Parts::of(uri);
    let is_scheme_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.:".contains(&byte);
    let has_valid_scheme = parts.scheme.is_empty()
        || (parts.scheme.as_bytes()[0].is_ascii_alphabetic()
            && parts.scheme.bytes().all(is_scheme_byte));
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    has_valid_scheme
        && uri.split('%').skip(1).all(is_escape)
        && parts.fragment.matches('#').count() < 2
}

/// Resolves a reference against a base, which may itself be relative.
pub fn resolve_uri(reference: &str, base: &str) -> String {
    let (own, base_parts) = (Parts::of(reference), Parts::of(base));
    if !own.scheme.is_empty() || base.is_empty() {
        return reference.to_owned();
    }
    let base = base_parts;
    let (authority, path, query) = if !own.authority.is_empty() {
        (own.authority, without_dot_segments(own.path), own.query)
    } else if own.path.is_empty() {
        (
            base.authority,
            base.path.to_owned(),
            if own.query.is_empty() {
                base.query
            } else {
                own.query
            },
        )
    } else {
        let folder = match base.path.rfind('/') {
            _ if own.path.starts_with('/') => "",
            Some(index) => &base.path[..=index],
            None if base.authority.is_empty() => "",
            None => "/",
        };
        (
            base.authority,
            without_dot_segments(&format!("{folder}{}", own.path)),
            own.query,
        )
    };
    format!("{}{authority}{path}{query}{}", base.scheme, own.fragment)
}

fn without_dot_segments(path: &str) -> String {
    let root = usize::from(path.starts_with('/'));
    let mut kept = Vec::new();
    for segment in path.split('/') {
        match segment {
            ".." if kept.len() > root => drop(kept.pop()),
            "." | ".." => {}
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    kept.join("/")
}

/// Removes `.` and `..` from a document's name. A `..` that leads above the first folder stays, so
/// that a link out of a collection does not find a document within it.
pub fn normalize_path(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/') {
        match (segment, kept.as_slice()) {
            (".", _) | ("..", [""]) => {}
            ("..", [.., last]) if *last != ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if matches!(path.rsplit('/').next(), Some("." | "..")) {
        kept.push("");
    }
    kept.join("/")
}

/// Resolves a reference against a document's name, in which only `/` has a meaning.
pub(crate) fn resolve_against_name(reference: &str, name: &str) -> String {
    let Parts {
        authority,
        path,
        query,
        fragment,
        ..
    } = Parts::of(reference);
    let path = match name.rfind('/') {
        _ if !authority.is_empty() => return reference.to_owned(),
        _ if path.is_empty() => name.to_owned(),
        Some(index) if !path.starts_with('/') => {
            normalize_path(&format!("{}{path}", &name[..=index]))
        }
        _ => normalize_path(path),
    };
    format!("{path}{query}{fragment}")
}
