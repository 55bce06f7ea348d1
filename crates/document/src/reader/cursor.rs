//! A position in a piece of text, and the small constructs that content and DTDs share.
//!
//! A method that reaches the end of the text returns [`ScanError::Incomplete`], since the next byte
//! could change the result.

use memchr::{memchr, memmem};

use super::characters::{
    continues_name, describe, is_space, is_xml_character, may_be_in_name, starts_name,
};
use super::error::{Fault, Scan, ScanError, excerpt, refuse};

pub(super) const MISPLACED_DECLARATION: &str =
    "the XML declaration must be the very first thing in a document";

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub text: &'a str,
    pub position: usize,
}

pub(super) enum Reference<'a> {
    /// A character reference, or one of the five predefined entities.
    Character(char),
    Entity(&'a str),
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str, position: usize) -> Cursor<'a> {
        Cursor { text, position }
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.position..]
    }

    pub fn at_end(&self) -> bool {
        self.position == self.text.len()
    }

    #[inline]
    pub fn peek(&self) -> Scan<u8> {
        match self.text.as_bytes().get(self.position) {
            Some(&byte) => Ok(byte),
            None => Err(ScanError::Incomplete),
        }
    }

    /// Steps over `expected` if it comes next.
    #[inline]
    pub fn eat(&mut self, expected: &str) -> Scan<bool> {
        let rest = self.rest();
        if rest.starts_with(expected.as_bytes()) {
            self.position += expected.len();
            Ok(true)
        } else if rest.len() < expected.len() && expected.as_bytes().starts_with(rest) {
            Err(ScanError::Incomplete)
        } else {
            Ok(false)
        }
    }

    #[inline]
    pub fn expect(&mut self, expected: &str) -> Scan<()> {
        if self.eat(expected)? {
            return Ok(());
        }
        self.unexpected(&format!("'{expected}'"))
    }

    #[cold]
    pub fn unexpected<T>(&self, expected: &str) -> Scan<T> {
        let found = self.text[self.position..].chars().next();
        let found = describe(found.ok_or(ScanError::Incomplete)?);
        refuse(self.position, format!("expected {expected}, found {found}"))
    }

    /// Returns whether any whitespace was skipped.
    #[inline]
    pub fn skip_space(&mut self) -> bool {
        let length = self
            .rest()
            .iter()
            .take_while(|&&byte| is_space(byte))
            .count();
        self.position += length;
        length > 0
    }

    pub fn expect_space(&mut self) -> Scan<()> {
        if self.skip_space() {
            Ok(())
        } else {
            self.unexpected("a space")
        }
    }

    /// The bytes that may form a name. The caller checks them, with [`check_name`].
    #[inline]
    pub fn unchecked_name(&mut self) -> Scan<&'a str> {
        let start = self.position;
        match self.rest().iter().position(|&byte| !may_be_in_name(byte)) {
            None => Err(ScanError::Incomplete),
            Some(0) => self.unexpected("a name"),
            Some(length) => {
                self.position += length;
                Ok(&self.text[start..self.position])
            }
        }
    }

    pub fn name(&mut self) -> Scan<&'a str> {
        let start = self.position;
        let name = self.unchecked_name()?;
        check_name(name, start)?;
        Ok(name)
    }

    /// The name of an entity, a notation or a processing instruction.
    pub fn name_without_colon(&mut self) -> Scan<&'a str> {
        let start = self.position;
        let name = self.name()?;
        if name.contains(':') {
            return refuse(
                start,
                format!("the name '{}' cannot hold a colon", excerpt(name)),
            );
        }
        Ok(name)
    }

    pub fn name_token(&mut self) -> Scan<()> {
        let start = self.position;
        Ok(check_name_characters(self.unchecked_name()?, start)?)
    }

    /// What stands between a pair of quotes.
    pub fn quoted(&mut self) -> Scan<&'a str> {
        let quote = self.peek()?;
        if quote != b'"' && quote != b'\'' {
            return self.unexpected("a value in quotes");
        }
        let start = self.position + 1;
        let length = memchr(quote, &self.rest()[1..]).ok_or(ScanError::Incomplete)?;
        self.position = start + length + 1;
        Ok(&self.text[start..start + length])
    }

    /// The text before `terminator`, which is stepped over too.
    pub fn until(&mut self, terminator: &str) -> Scan<&'a str> {
        let start = self.position;
        let length =
            memmem::find(self.rest(), terminator.as_bytes()).ok_or(ScanError::Incomplete)?;
        self.position += length + terminator.len();
        Ok(&self.text[start..start + length])
    }

    #[inline]
    pub fn equals_sign(&mut self) -> Scan<()> {
        self.skip_space();
        self.expect("=")?;
        self.skip_space();
        Ok(())
    }

    /// After `<!--`.
    pub fn comment(&mut self) -> Scan<&'a str> {
        let content = self.until("--")?;
        if !self.eat(">")? {
            return refuse(self.position - 2, "'--' cannot stand inside a comment");
        }
        Ok(content)
    }

    /// After `<?`. Returns the target and the data.
    pub fn processing_instruction(&mut self) -> Scan<(&'a str, &'a str)> {
        let start = self.position - 2;
        let target = self.name_without_colon()?;
        if target == "xml" {
            return refuse(start, MISPLACED_DECLARATION);
        }
        if target.eq_ignore_ascii_case("xml") {
            return refuse(start, format!("the target '{target}' is reserved"));
        }
        if self.eat("?>")? {
            return Ok((target, ""));
        }
        self.expect_space()?;
        Ok((target, self.until("?>")?))
    }

    /// At `%`.
    pub fn parameter_reference(&mut self) -> Scan<&'a str> {
        self.position += 1;
        let name = self.name()?;
        self.expect(";")?;
        Ok(name)
    }

    /// At `&`.
    pub fn reference(&mut self) -> Scan<Reference<'a>> {
        let start = self.position;
        self.position += 1;
        if self.eat("#")? {
            return self.character_reference(start).map(Reference::Character);
        }
        let name = if may_be_in_name(self.peek()?) {
            self.unchecked_name()?
        } else {
            ""
        };
        if name.is_empty() || !self.eat(";")? {
            return refuse(start, "a bare '&' must be written '&amp;'");
        }
        Ok(match name {
            "amp" => Reference::Character('&'),
            "lt" => Reference::Character('<'),
            "gt" => Reference::Character('>'),
            "quot" => Reference::Character('"'),
            "apos" => Reference::Character('\''),
            _ => {
                check_name(name, start + 1)?;
                Reference::Entity(name)
            }
        })
    }

    fn character_reference(&mut self, start: usize) -> Scan<char> {
        let radix = if self.eat("x")? { 16 } else { 10 };
        let first_digit = self.position;
        let mut code = 0_u32;
        while let Some(digit) = char::from(self.peek()?).to_digit(radix) {
            code = code.saturating_mul(radix).saturating_add(digit);
            self.position += 1;
        }
        if self.position == first_digit {
            return self.unexpected("the digits of a character reference");
        }
        self.expect(";")?;
        match char::from_u32(code) {
            Some(character) if is_xml_character(character) => Ok(character),
            _ => {
                let reference = excerpt(&self.text[start..self.position]);
                refuse(
                    start,
                    format!("{reference} is not a character that XML allows"),
                )
            }
        }
    }
}

pub(super) fn check_name(name: &str, offset: usize) -> Result<(), Box<Fault>> {
    match name.chars().next() {
        Some(first) if !starts_name(first) => Err(Fault::new(
            offset,
            format!("a name cannot begin with {}", describe(first)),
        )),
        _ => check_name_characters(name, offset),
    }
}

fn check_name_characters(name: &str, offset: usize) -> Result<(), Box<Fault>> {
    match name
        .char_indices()
        .find(|&(_, character)| !continues_name(character))
    {
        Some((index, character)) => Err(Fault::new(
            offset + index,
            format!("a name cannot hold {}", describe(character)),
        )),
        None => Ok(()),
    }
}
