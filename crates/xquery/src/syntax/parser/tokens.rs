//! Whitespace, comments, keywords, names and literals.

use tamarack_document::QName;

use super::Parser;
use crate::error::{Code, Error, Result};
use crate::syntax::expr::Literal;
use crate::syntax::namespaces::XMLNS;
use crate::value::lexical::{
    collapse, is_name_character, is_name_start, is_whitespace, is_xml_character,
};

/// A name before its prefix is resolved.
#[derive(Clone, Debug)]
pub(super) struct RawName<'t> {
    /// The URI of a name written as `Q{uri}local`.
    pub uri: Option<String>,
    pub prefix: &'t str,
    pub local: &'t str,
    pub start: usize,
}

impl RawName<'_> {
    pub fn is_unprefixed(&self) -> bool {
        self.uri.is_none() && self.prefix.is_empty()
    }
}

impl<'t> Parser<'t> {
    pub(super) fn rest(&self) -> &'t str {
        &self.text[self.position..]
    }

    /// The first offset from `offset` on that is neither whitespace nor a complete comment.
    pub(super) fn skip_from(&self, mut offset: usize) -> usize {
        let bytes = self.text.as_bytes();
        loop {
            match bytes[offset..] {
                [b' ' | b'\t' | b'\r' | b'\n', ..] => offset += 1,
                [b'(', b':', ..] => match comment_length(&bytes[offset..]) {
                    Some(length) => offset += length,
                    None => return offset,
                },
                _ => return offset,
            }
        }
    }

    /// Where the next token starts.
    pub(super) fn token_start(&self) -> usize {
        self.skip_from(self.position)
    }

    /// The text from the next token on.
    pub(super) fn upcoming(&self) -> &'t str {
        &self.text[self.token_start()..]
    }

    /// Where `tokens`, separated by single spaces, end if they come next after `offset`.
    pub(super) fn match_from(&self, mut offset: usize, tokens: &str) -> Option<usize> {
        for token in tokens.split(' ') {
            offset = self.skip_from(offset);
            let after = self.text[offset..].strip_prefix(token)?;
            let is_word = token.starts_with(is_name_start);
            if is_word && after.starts_with(is_name_character) {
                return None;
            }
            if token == "(" && after.starts_with(':') {
                return None;
            }
            offset += token.len();
        }
        Some(offset)
    }

    pub(super) fn at(&self, tokens: &str) -> bool {
        self.match_from(self.position, tokens).is_some()
    }

    pub(super) fn eat(&mut self, tokens: &str) -> bool {
        let end = self.match_from(self.position, tokens);
        self.position = end.unwrap_or(self.position);
        end.is_some()
    }

    pub(super) fn expect(&mut self, tokens: &str) -> Result<()> {
        if self.eat(tokens) {
            return Ok(());
        }
        Err(self.unexpected(&format!("`{tokens}`")))
    }

    /// Reads the first of several keywords that comes next, and gives the value paired with it.
    pub(super) fn eat_one_of<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        let (_, value) = choices.iter().find(|(tokens, _)| self.eat(tokens))?;
        Some(*value)
    }

    /// Reads one of two keywords, and tells whether it was the first.
    pub(super) fn expect_either(&mut self, first: &str, second: &str) -> Result<bool> {
        self.eat_one_of(&[(first, true), (second, false)])
            .ok_or_else(|| self.unexpected(&format!("`{first}` or `{second}`")))
    }

    /// Reads `text` if it comes next with no whitespace before it.
    pub(super) fn eat_raw(&mut self, text: &str) -> bool {
        let found = self.rest().starts_with(text);
        if found {
            self.position += text.len();
        }
        found
    }

    /// Skips whitespace but not comments, and tells whether there was any.
    pub(super) fn eat_raw_space(&mut self) -> bool {
        let length = self.rest().len() - self.rest().trim_start_matches(is_whitespace).len();
        self.position += length;
        length > 0
    }

    pub(super) fn unexpected(&self, wanted: &str) -> Error {
        let start = self.token_start();
        let upcoming = self.upcoming();
        let length = match self.ncname_end(start) {
            Some(end) => end - start,
            None => upcoming.chars().next().map_or(0, char::len_utf8),
        };
        let message = if upcoming.starts_with("(:") {
            "this comment is never closed".to_owned()
        } else if upcoming.is_empty() {
            format!("expected {wanted}, but the query ends here")
        } else {
            format!("expected {wanted}, found `{}`", &upcoming[..length])
        };
        Code::XPST0003.error(message).at(start..start + length)
    }

    /// Where the name without a colon that starts exactly at `offset` ends.
    pub(super) fn ncname_end(&self, offset: usize) -> Option<usize> {
        let text = &self.text[offset..];
        text.starts_with(is_name_start)
            .then(|| offset + text.find(|c| !is_name_character(c)).unwrap_or(text.len()))
    }

    /// Where the name of any form that starts exactly at `offset` ends.
    pub(super) fn name_end(&self, offset: usize) -> Option<usize> {
        if self.text[offset..].starts_with("Q{") {
            return self.ncname_end(offset + self.text[offset..].find('}')? + 1);
        }
        let end = self.ncname_end(offset)?;
        if self.text[end..].starts_with(':') {
            return self.ncname_end(end + 1).or(Some(end));
        }
        Some(end)
    }

    pub(super) fn ncname(&mut self) -> Result<&'t str> {
        self.position = self.token_start();
        self.raw_ncname()
    }

    pub(super) fn raw_ncname(&mut self) -> Result<&'t str> {
        let start = self.position;
        self.position = self
            .ncname_end(start)
            .ok_or_else(|| self.unexpected("a name"))?;
        Ok(&self.text[start..self.position])
    }

    /// Reads `prefix:local` or `local`, with no whitespace before it.
    pub(super) fn raw_qname(&mut self) -> Result<RawName<'t>> {
        let start = self.position;
        let mut prefix = "";
        let mut local = self.raw_ncname()?;
        if self.rest().starts_with(':') && self.ncname_end(self.position + 1).is_some() {
            self.position += 1;
            prefix = local;
            local = self.raw_ncname()?;
        }
        Ok(RawName {
            uri: None,
            prefix,
            local,
            start,
        })
    }

    pub(super) fn unresolved_name(&mut self) -> Result<RawName<'t>> {
        self.position = self.token_start();
        let start = self.position;
        match self.braced_uri()? {
            Some(uri) => Ok(RawName {
                uri: Some(uri),
                prefix: "",
                local: self.raw_ncname()?,
                start,
            }),
            None => self.raw_qname(),
        }
    }

    /// Reads `Q{uri}`, if it comes next with no whitespace before it.
    pub(super) fn braced_uri(&mut self) -> Result<Option<String>> {
        let start = self.position;
        if !self.eat_raw("Q{") {
            return Ok(None);
        }
        let mut uri = String::new();
        while !self.eat_raw("}") {
            if self.rest().starts_with('{') {
                return Err(self.unexpected("`}`"));
            }
            uri.push(self.escaped_character("URI", start)?);
        }
        let uri = collapse(&uri).into_owned();
        if uri == XMLNS {
            self.defer(
                Code::XQST0070,
                "no name can be in the xmlns namespace",
                start,
            );
        }
        Ok(Some(uri))
    }

    pub(super) fn resolve_prefix(&mut self, prefix: &str, start: usize) -> String {
        if let Some(uri) = self.namespaces.resolve(prefix) {
            return uri.to_owned();
        }
        self.defer(
            Code::XPST0081,
            format!("the prefix `{prefix}` is not declared"),
            start,
        );
        String::new()
    }

    pub(super) fn resolve(&mut self, name: &RawName, default_namespace: &str) -> QName {
        match (&name.uri, name.prefix) {
            (Some(uri), _) => QName::new("", uri, name.local),
            (None, "") => QName::new("", default_namespace, name.local),
            (None, prefix) => {
                QName::new(prefix, &self.resolve_prefix(prefix, name.start), name.local)
            }
        }
    }

    pub(super) fn name(&mut self, default_namespace: &str) -> Result<QName> {
        let name = self.unresolved_name()?;
        Ok(self.resolve(&name, default_namespace))
    }

    /// Reads the name of an element or a type.
    pub(super) fn element_name(&mut self) -> Result<QName> {
        let default_namespace = self.namespaces.default_element().to_owned();
        self.name(&default_namespace)
    }

    pub(super) fn variable_name(&mut self) -> Result<QName> {
        self.expect("$")?;
        self.name("")
    }

    pub(super) fn at_string_literal(&self) -> bool {
        self.upcoming().starts_with(['"', '\''])
    }

    pub(super) fn string_literal(&mut self) -> Result<String> {
        if !self.at_string_literal() {
            return Err(self.unexpected("a string in quotes"));
        }
        let start = self.token_start();
        let quote = &self.text[start..=start];
        self.position = start + 1;
        let mut value = String::new();
        loop {
            if !self.eat_raw(quote) {
                value.push(self.escaped_character("string", start)?);
            } else if self.eat_raw(quote) {
                value.push_str(quote);
            } else {
                return Ok(value);
            }
        }
    }

    pub(super) fn uri_literal(&mut self) -> Result<String> {
        Ok(collapse(&self.string_literal()?).into_owned())
    }

    /// Reads one character of the `construct` that began at `start`, normalizing line ends.
    pub(super) fn character(&mut self, construct: &str, start: usize) -> Result<char> {
        let Some(character) = self.rest().chars().next() else {
            return Err(self.syntax_error(format!("this {construct} is never closed"), start));
        };
        let offset = self.position;
        self.position += character.len_utf8();
        if !is_xml_character(character) {
            let message = format!("U+{:04X} is not an XML character", u32::from(character));
            return Err(self.syntax_error(message, offset));
        }
        if character == '\r' {
            self.eat_raw("\n");
            return Ok('\n');
        }
        Ok(character)
    }

    /// Like [`Self::character`], but also reads references such as `&lt;` and `&#10;`.
    pub(super) fn escaped_character(&mut self, construct: &str, start: usize) -> Result<char> {
        let offset = self.position;
        if !self.eat_raw("&") {
            return self.character(construct, start);
        }
        for (name, character) in [
            ("lt;", '<'),
            ("gt;", '>'),
            ("amp;", '&'),
            ("quot;", '"'),
            ("apos;", '\''),
        ] {
            if self.eat_raw(name) {
                return Ok(character);
            }
        }
        let radix = if self.eat_raw("#x") {
            16
        } else if self.eat_raw("#") {
            10
        } else {
            return Err(self.syntax_error(
                "`&` must start a reference; write `&amp;` for the sign itself",
                offset,
            ));
        };
        let digits = self.digits(radix);
        if digits.is_empty() || !self.eat_raw(";") {
            return Err(self.syntax_error("this character reference is malformed", offset));
        }
        let character = u32::from_str_radix(digits, radix)
            .ok()
            .and_then(char::from_u32);
        Ok(character
            .filter(|c| is_xml_character(*c))
            .unwrap_or_else(|| {
                self.defer(
                    Code::XQST0090,
                    "this reference is not to an XML character",
                    offset,
                );
                char::REPLACEMENT_CHARACTER
            }))
    }

    /// Reads literal text up to and including `end`, and gives what stands before `end`.
    pub(super) fn text_until(
        &mut self,
        end: &str,
        construct: &str,
        start: usize,
    ) -> Result<String> {
        let mut text = String::new();
        while !self.eat_raw(end) {
            text.push(self.character(construct, start)?);
        }
        Ok(text)
    }

    fn digits(&mut self, radix: u32) -> &'t str {
        let rest = self.rest();
        let length = rest
            .find(|c: char| !c.is_digit(radix))
            .unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    pub(super) fn at_number(&self) -> bool {
        matches!(
            self.upcoming().as_bytes(),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]
        )
    }

    pub(super) fn number(&mut self) -> Result<Literal> {
        let start = self.token_start();
        self.position = start;
        let mut literal: fn(String) -> Literal = Literal::Integer;
        self.digits(10);
        if self.eat_raw(".") {
            self.digits(10);
            literal = Literal::Decimal;
        }
        if self.eat_raw("e") || self.eat_raw("E") {
            if !self.eat_raw("+") {
                self.eat_raw("-");
            }
            if self.digits(10).is_empty() {
                return Err(self.syntax_error("this number's exponent has no digits", start));
            }
            literal = Literal::Double;
        }
        if self.rest().starts_with(|c| is_name_start(c) || c == '.') {
            return Err(self.unexpected("a space after the number"));
        }
        Ok(literal(self.text[start..self.position].to_owned()))
    }
}

/// The length of the comment, which may hold others, at the start of `bytes`.
fn comment_length(bytes: &[u8]) -> Option<usize> {
    let mut open = 0;
    let mut offset = 0;
    loop {
        match bytes[offset..] {
            [] => return None,
            [b'(', b':', ..] => {
                open += 1;
                offset += 2;
            }
            [b':', b')', ..] => {
                open -= 1;
                offset += 2;
                if open == 0 {
                    return Some(offset);
                }
            }
            _ => offset += 1,
        }
    }
}
