//! Functions on URIs (chapter 6).
//!
//! Resolution follows RFC 3986 and nothing else. The `url` crate follows the browsers' standard,
//! which rewrites what it resolves and refuses a relative base.
//!
//! A stored document's URI is any text, and mostly a relative path. So in a query that has no
//! absolute base URI of its own, as on a database, `fn:resolve-uri` takes any base.

use std::fmt::Write;

use super::accessors::any_uri;
use super::call::Call;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::value::Sequence;

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "resolve-uri(xs:string?, [xs:string]) as xs:anyURI?",
        resolve,
    );
    registry.add("encode-for-uri(xs:string?) as xs:string", |call| {
        let is_kept = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
        Ok(percent_encode(&call.text(0)?, is_kept).into())
    });
    registry.add("iri-to-uri(xs:string?) as xs:string", |call| {
        let is_kept = |byte: u8| byte.is_ascii_graphic() && !b"<>\"{}|\\^`".contains(&byte);
        Ok(percent_encode(&call.text(0)?, is_kept).into())
    });
    registry.add("escape-html-uri(xs:string?) as xs:string", |call| {
        Ok(escape_html_uri(&call.text(0)?).into())
    });
}

pub(crate) fn escape_html_uri(uri: &str) -> String {
    percent_encode(uri, |byte| (32..127).contains(&byte))
}

fn percent_encode(text: &str, is_kept: impl Fn(u8) -> bool) -> String {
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
pub(super) struct Parts<'a> {
    pub scheme: &'a str,
    authority: &'a str,
    path: &'a str,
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
pub(super) fn is_valid_uri(uri: &str) -> bool {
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
fn resolve_against_name(reference: &str, name: &str) -> String {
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

fn resolve(call: &mut Call) -> Result<Sequence> {
    let Some(reference) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    if !is_valid_uri(&reference) {
        return Err(Code::FORG0002.error(format!("{} is not a URI", quoted(&reference))));
    }
    if !Parts::of(&reference).scheme.is_empty() {
        return Ok(any_uri(reference).into());
    }
    let base = call
        .optional_text(1)?
        .or(call.statics().base_uri.as_deref().map(Into::into));
    let base = base.ok_or_else(|| Code::FONS0005.error("the query has no base URI"))?;
    let parts = Parts::of(&base);
    let is_absolute =
        !parts.scheme.is_empty() && (!parts.authority.is_empty() || parts.path.starts_with('/'));
    let own_base = call.statics().base_uri.as_deref();
    let is_strict = own_base.is_some_and(|own| !Parts::of(own).scheme.is_empty());
    if is_strict && !(is_absolute && is_valid_uri(&base) && parts.fragment.is_empty()) {
        return Err(Code::FORG0002.error(format!("{} cannot be a base URI", quoted(&base))));
    }
    let resolved = match is_absolute {
        true => resolve_uri(&reference, &base),
        false => resolve_against_name(&reference, &base),
    };
    Ok(any_uri(resolved).into())
}
