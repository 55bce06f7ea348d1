//! The XML declaration of a document, and the text declaration of an external entity.

use super::characters::is_space;
use super::cursor::Cursor;
use super::error::{Scan, ScanError, excerpt, refuse};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DeclarationKind {
    /// Needs a version, and may say `standalone`.
    Document,
    /// Needs an encoding.
    Text,
}

pub(super) struct Declaration<'a> {
    pub encoding: Option<&'a str>,
    pub standalone: bool,
}

pub(super) fn at_declaration(mut cursor: Cursor) -> Scan<bool> {
    Ok(cursor.eat("<?xml")? && is_space(cursor.peek()?))
}

pub(super) fn scan_declaration<'a>(
    cursor: &mut Cursor<'a>,
    kind: DeclarationKind,
) -> Scan<Declaration<'a>> {
    let start = cursor.position;
    cursor.expect("<?xml")?;
    let version = setting(cursor, "version", is_version)?;
    if version.is_none() && kind == DeclarationKind::Document {
        return refuse(start, "the XML declaration must begin with its version");
    }
    let encoding = setting(cursor, "encoding", is_encoding_name)?;
    let standalone = match kind {
        DeclarationKind::Document => {
            setting(cursor, "standalone", |value| matches!(value, "yes" | "no"))?
        }
        DeclarationKind::Text if encoding.is_none() => {
            return refuse(start, "a text declaration must name its encoding");
        }
        DeclarationKind::Text => None,
    };
    cursor.skip_space();
    cursor.expect("?>")?;
    Ok(Declaration {
        encoding,
        standalone: standalone == Some("yes"),
    })
}

fn setting<'a>(
    cursor: &mut Cursor<'a>,
    name: &str,
    is_valid: fn(&str) -> bool,
) -> Result<Option<&'a str>, ScanError> {
    let mut ahead = *cursor;
    if !ahead.skip_space() || !ahead.eat(name)? {
        return Ok(None);
    }
    ahead.equals_sign()?;
    let start = ahead.position;
    let value = ahead.quoted()?;
    if !is_valid(value) {
        return refuse(
            start,
            format!("'{}' is not a possible value of {name}", excerpt(value)),
        );
    }
    *cursor = ahead;
    Ok(Some(value))
}

/// Every version 1.x is read as 1.0, as the fifth edition asks.
fn is_version(value: &str) -> bool {
    let minor = value.strip_prefix("1.").unwrap_or_default();
    !minor.is_empty() && minor.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_encoding_name(value: &str) -> bool {
    value.starts_with(|first: char| first.is_ascii_alphabetic())
        && value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}
