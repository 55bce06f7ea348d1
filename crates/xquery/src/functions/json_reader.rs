//! Reads JSON as a stream of events, without recursion.
//!
//! Strings come out undecoded, because XQuery lets the caller keep escapes and replace unpaired
//! surrogates, which JSON libraries do not.

use crate::error::{Code, Error, Result};
use crate::limits;
use crate::value::lexical::{Cursor, is_whitespace};

pub(super) enum Event<'a> {
    StartObject,
    StartArray,
    End,
    Key(&'a str),
    String(&'a str),
    Number(&'a str),
    Boolean(bool),
    Null,
}

pub(super) fn read<'a>(
    text: &'a str,
    mut receive: impl FnMut(Event<'a>) -> Result<()>,
) -> Result<()> {
    let mut reader = Reader {
        text,
        rest: text.strip_prefix('\u{FEFF}').unwrap_or(text),
    };
    // The closing bracket of each open object and array.
    let mut open = Vec::new();
    loop {
        limits::step()?;
        if open.last() == Some(&"}") {
            reader.expect("\"", "a key in double quotes")?;
            receive(Event::Key(reader.string()?))?;
            reader.expect(":", "`:`")?;
        }
        let event = reader.value()?;
        let closer = match event {
            Event::StartObject => Some("}"),
            Event::StartArray => Some("]"),
            _ => None,
        };
        receive(event)?;
        if let Some(closer) = closer {
            if !reader.eat(closer) {
                open.push(closer);
                continue;
            }
            receive(Event::End)?;
        }
        while open.pop_if(|closer| reader.eat(closer)).is_some() {
            receive(Event::End)?;
        }
        if open.is_empty() {
            reader.eat("");
            return if reader.rest.is_empty() {
                Ok(())
            } else {
                Err(reader.expected("the end of the text"))
            };
        }
        reader.expect(",", "`,` or a closing bracket")?;
    }
}

struct Reader<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Reader<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start_matches(is_whitespace);
        self.rest
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn expect(&mut self, token: &str, description: &str) -> Result<()> {
        if self.eat(token) {
            Ok(())
        } else {
            Err(self.expected(description))
        }
    }

    fn expected(&self, description: &str) -> Error {
        let before = &self.text[..self.text.len() - self.rest.len()];
        let line = before.matches('\n').count() + 1;
        let column = before
            .chars()
            .rev()
            .take_while(|&character| character != '\n')
            .count()
            + 1;
        Code::FOJS0001.error(format!(
            "invalid JSON at line {line}, column {column}: expected {description}"
        ))
    }

    fn value(&mut self) -> Result<Event<'a>> {
        if self.eat("\"") {
            return self.string().map(Event::String);
        }
        let tokens = [
            ("{", Event::StartObject),
            ("[", Event::StartArray),
            ("true", Event::Boolean(true)),
            ("false", Event::Boolean(false)),
            ("null", Event::Null),
        ];
        match tokens.into_iter().find(|(token, _)| self.eat(token)) {
            Some((_, event)) => Ok(event),
            None => self
                .number()
                .map(Event::Number)
                .ok_or_else(|| self.expected("a value")),
        }
    }

    fn number(&mut self) -> Option<&'a str> {
        let mut cursor = Cursor(self.rest);
        cursor.eat('-');
        let whole = cursor.digits();
        if whole.is_empty()
            || (whole.len() > 1 && whole.starts_with('0'))
            || (cursor.eat('.') && cursor.digits().is_empty())
        {
            return None;
        }
        if cursor.eat('e') || cursor.eat('E') {
            cursor.0 = cursor.0.strip_prefix(['+', '-']).unwrap_or(cursor.0);
            if cursor.digits().is_empty() {
                return None;
            }
        }
        let number = &self.rest[..self.rest.len() - cursor.0.len()];
        self.rest = cursor.0;
        Some(number)
    }

    /// Takes what stands between the quotes, after the opening one.
    fn string(&mut self) -> Result<&'a str> {
        let start = self.rest;
        loop {
            let plain = self
                .rest
                .bytes()
                .take_while(|&byte| byte >= b' ' && byte != b'"' && byte != b'\\')
                .count();
            self.rest = &self.rest[plain..];
            if let Some(rest) = self.rest.strip_prefix('"') {
                let string = &start[..start.len() - self.rest.len()];
                self.rest = rest;
                return Ok(string);
            }
            let (_, length) = read_escape(self.rest)
                .ok_or_else(|| self.expected("a valid escape or a closing quote"))?;
            self.rest = &self.rest[length..];
        }
    }
}

/// The code point of the escape that begins the text, and the escape's length. A pair of
/// surrogates counts as one escape.
pub(super) fn read_escape(text: &str) -> Option<(u32, usize)> {
    let unit = |text: &str| {
        let digits = text
            .strip_prefix("\\u")?
            .get(..4)
            .filter(|digits| !digits.starts_with('+'))?;
        u32::from_str_radix(digits, 16).ok()
    };
    let character = match *text.strip_prefix('\\')?.as_bytes().first()? {
        b'u' => {
            return Some(match (unit(text)?, unit(&text[6..])) {
                (high @ 0xD800..0xDC00, Some(low @ 0xDC00..0xE000)) => {
                    (0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00), 12)
                }
                (single, _) => (single, 6),
            });
        }
        b'b' => 8,
        b'f' => 12,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        itself @ (b'"' | b'\\' | b'/') => itself,
        _ => return None,
    };
    Some((character.into(), 2))
}

/// The code points of a string that [`read`] gave, each with the text that stood for it.
pub(super) fn code_points(mut raw: &str) -> impl Iterator<Item = (u32, &str)> {
    std::iter::from_fn(move || {
        let first = raw.chars().next()?;
        let (code_point, length) = read_escape(raw).unwrap_or((first as u32, first.len_utf8()));
        let (source, rest) = raw.split_at(length);
        raw = rest;
        Some((code_point, source))
    })
}
