//! XML's whitespace and names, and a cursor for the lexical forms of dates and durations.

use std::borrow::Cow;

use tamarack_document::QName;
pub use tamarack_document::reader::is_xml_character;

#[inline]
pub fn is_whitespace(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r')
}

#[inline]
pub fn trim(text: &str) -> &str {
    text.trim_matches(is_whitespace)
}

/// Equality that keeps empty strings away from `memcmp`, which is slow on their dangling pointers.
#[inline]
pub(crate) fn same_text(left: &str, right: &str) -> bool {
    left.len() == right.len() && (left.is_empty() || left == right)
}

/// The pieces of the text between runs of whitespace.
#[inline]
pub fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    let is_space = |byte: u8| is_whitespace(byte.into());
    std::iter::from_fn(move || {
        let rest = &text[text.bytes().position(|byte| !is_space(byte))?..];
        let token;
        (token, text) = rest.split_at(rest.bytes().position(is_space).unwrap_or(rest.len()));
        Some(token)
    })
}

/// Trims the text and turns each inner run of whitespace into one space.
pub fn collapse(text: &str) -> Cow<'_, str> {
    let text = trim(text);
    if memchr::memchr3(b'\t', b'\n', b'\r', text.as_bytes()).is_none() && !text.contains("  ") {
        return Cow::Borrowed(text);
    }
    let mut collapsed = String::with_capacity(text.len());
    for token in tokens(text) {
        if !collapsed.is_empty() {
            collapsed.push(' ');
        }
        collapsed.push_str(token);
    }
    Cow::Owned(collapsed)
}

/// The characters that may begin a name, but for the colon.
pub const NAME_START_RANGES: &[(char, char)] = &[
    ('a', 'z'),
    ('A', 'Z'),
    ('_', '_'),
    ('\u{C0}', '\u{D6}'),
    ('\u{D8}', '\u{F6}'),
    ('\u{F8}', '\u{2FF}'),
    ('\u{370}', '\u{37D}'),
    ('\u{37F}', '\u{1FFF}'),
    ('\u{200C}', '\u{200D}'),
    ('\u{2070}', '\u{218F}'),
    ('\u{2C00}', '\u{2FEF}'),
    ('\u{3001}', '\u{D7FF}'),
    ('\u{F900}', '\u{FDCF}'),
    ('\u{FDF0}', '\u{FFFD}'),
    ('\u{10000}', '\u{EFFFF}'),
];

/// The characters that may continue a name but not begin one.
pub const NAME_REST_RANGES: &[(char, char)] = &[
    ('-', '.'),
    ('0', '9'),
    ('\u{B7}', '\u{B7}'),
    ('\u{300}', '\u{36F}'),
    ('\u{203F}', '\u{2040}'),
];

fn is_within(ranges: &[(char, char)], character: char) -> bool {
    ranges
        .iter()
        .any(|&(first, last)| (first..=last).contains(&character))
}

pub fn is_name_start(character: char) -> bool {
    is_within(NAME_START_RANGES, character)
}

pub fn is_name_character(character: char) -> bool {
    is_name_start(character) || is_within(NAME_REST_RANGES, character)
}

/// Whether the text is a name without a colon.
pub fn is_ncname(text: &str) -> bool {
    text.starts_with(is_name_start) && text.chars().all(is_name_character)
}

/// Splits a lexical QName into its prefix, empty if there is none, and its local name.
pub fn split_qname(text: &str) -> Option<(&str, &str)> {
    match text.split_once(':') {
        Some((prefix, local)) => (is_ncname(prefix) && is_ncname(local)).then_some((prefix, local)),
        None => is_ncname(text).then_some(("", text)),
    }
}

/// Reads `local`, `prefix:local` or `Q{uri}local`. `resolve` gives the namespace of a prefix; it is
/// asked about the empty prefix too, for which `None` means no namespace.
pub(crate) fn parse_eqname<Uri: AsRef<str>>(
    text: &str,
    resolve: impl FnOnce(&str) -> Option<Uri>,
) -> Option<QName> {
    let braced = text
        .strip_prefix("Q{")
        .and_then(|rest| rest.split_once('}'));
    if let Some((namespace, local)) = braced {
        return is_ncname(local).then(|| QName::new("", namespace, local));
    }
    let (prefix, local) = split_qname(text)?;
    match resolve(prefix) {
        Some(namespace) => Some(QName::new(prefix, namespace.as_ref(), local)),
        None => prefix.is_empty().then(|| QName::unqualified(local)),
    }
}

/// What is left to read of a text.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a>(pub &'a str);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn eat(&mut self, expected: char) -> bool {
        self.expect(expected).is_some()
    }

    #[inline]
    pub fn expect(&mut self, expected: char) -> Option<()> {
        self.0 = self.0.strip_prefix(expected)?;
        Some(())
    }

    /// Takes a run of digits, perhaps an empty one.
    #[inline]
    pub fn digits(&mut self) -> &'a str {
        let length = self.0.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.0.split_at(length);
        self.0 = rest;
        digits
    }

    #[inline]
    pub fn two_digits(&mut self) -> Option<u8> {
        match self.digits().as_bytes() {
            [tens, units] => Some((tens - b'0') * 10 + (units - b'0')),
            _ => None,
        }
    }

    /// Takes an optional fraction of a second, as nanoseconds. Finer digits are dropped.
    pub fn nanoseconds(&mut self) -> Option<u32> {
        if !self.eat('.') {
            return Some(0);
        }
        let digits = self.digits();
        let kept = &digits[..digits.len().min(9)];
        Some(kept.parse::<u32>().ok()? * 10u32.pow(9 - kept.len() as u32))
    }
}

/// Why a text is not a value of a date or duration type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    Malformed,
    OutOfRange,
}
