//! Character expansion: character maps, Unicode normalization, and escaping.

use std::borrow::Cow;
use std::fmt::Write;

use super::json_escape::{is_control, write_escape};
use super::{Method, Parameters};
use crate::error::{Code, Result};
use crate::limits::check_string_length;
use crate::normalization::normalize;

/// Where in the output a text stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EscapeContext {
    Text,
    Attribute,
    HtmlAttribute,
    /// Where nothing can be escaped.
    Raw,
    JsonString,
}

impl Parameters {
    /// Writes the content of a text node, an attribute or a string.
    pub(super) fn expand(
        &self,
        text: &str,
        place: EscapeContext,
        output: &mut String,
    ) -> Result<()> {
        let mut done = 0;
        if !self.character_map.is_empty() {
            for (index, character) in text.char_indices() {
                if let Some(replacement) = self.character_map.get(&character) {
                    self.escape(&self.normalized(&text[done..index]), place, output)?;
                    self.escape(replacement, EscapeContext::Raw, output)?;
                    done = index + character.len_utf8();
                }
            }
        }
        self.escape(&self.normalized(&text[done..]), place, output)
    }

    pub(super) fn escape(
        &self,
        text: &str,
        place: EscapeContext,
        output: &mut String,
    ) -> Result<()> {
        let is_plain = |byte: u8| {
            matches!(byte, b' '..=b'~') && !matches!(byte, b'<' | b'>' | b'&' | b'"' | b'\\' | b'/')
        };
        let mut rest = text;
        while let Some(index) = rest.bytes().position(|byte| !is_plain(byte)) {
            output.push_str(&rest[..index]);
            let mut characters = rest[index..].chars();
            let character = characters.next().unwrap_or_default();
            rest = characters.as_str();
            self.escape_character(character, rest, place, output)?;
        }
        output.push_str(rest);
        check_string_length(output.len())
    }

    fn escape_character(
        &self,
        character: char,
        following: &str,
        place: EscapeContext,
        output: &mut String,
    ) -> Result<()> {
        let code_point = character as u32;
        let is_encodable = self.encoding.has(character);
        let needs_reference = !is_encodable || is_control(code_point) || character == '\u{2028}';
        match (place, character) {
            (EscapeContext::Raw, _) if is_encodable => output.push(character),
            (EscapeContext::Raw, _) => {
                return Err(Code::SERE0008.error(format!(
                    "{} lacks U+{code_point:04X}, which cannot be escaped here",
                    self.encoding_name
                )));
            }
            (EscapeContext::JsonString, '"' | '\\' | '/') => write_escape(code_point, output),
            (EscapeContext::JsonString, _) if !is_encodable || is_control(code_point) => {
                write_escape(code_point, output)
            }
            (EscapeContext::JsonString, _)
            | (EscapeContext::Text, '\t' | '\n' | '"')
            | (EscapeContext::HtmlAttribute, '<' | '>') => output.push(character),
            (EscapeContext::HtmlAttribute, '&') if following.starts_with('{') => output.push('&'),
            (_, '&') => output.push_str("&amp;"),
            (_, '<') => output.push_str("&lt;"),
            (_, '>') => output.push_str("&gt;"),
            (_, '"') => output.push_str("&quot;"),
            (_, '\u{7F}'..='\u{9F}') if self.method == Method::Html && !self.is_html5() => {
                return Err(
                    Code::SERE0014.error(format!("HTML 4 does not allow U+{code_point:04X}"))
                );
            }
            _ if needs_reference => write_reference(character, output),
            _ => output.push(character),
        }
        Ok(())
    }

    /// Writes text as CDATA sections, broken wherever one cannot hold a character.
    pub(super) fn write_cdata(&self, text: &str, output: &mut String) {
        let text = self.normalized(text);
        for piece in text.split_inclusive(|character| !self.fits_cdata(character)) {
            let misfit = piece
                .chars()
                .next_back()
                .filter(|&last| !self.fits_cdata(last));
            let section = &piece[..piece.len() - misfit.map_or(0, char::len_utf8)];
            if !section.is_empty() {
                output.extend([
                    "<![CDATA[",
                    &section.replace("]]>", "]]]]><![CDATA[>"),
                    "]]>",
                ]);
            }
            if let Some(misfit) = misfit {
                write_reference(misfit, output);
            }
        }
    }

    fn fits_cdata(&self, character: char) -> bool {
        character != '\r' && self.encoding.has(character)
    }

    pub(super) fn normalized<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let form = self.normalization_form.as_deref();
        form.and_then(|form| normalize(text, form))
            .unwrap_or(text.into())
    }
}

fn write_reference(character: char, output: &mut String) {
    let _ = write!(output, "&#x{:X};", character as u32);
}
