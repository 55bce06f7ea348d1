//! Word tokenization and folding. The word index and `contains text` both use this module, so they
//! cannot disagree.
//!
//! A word is a run of letters, digits and combining marks. In scripts written without spaces each
//! character is a word, so that any run of them is found as a phrase. A word runs on from one text
//! node into the next when their nearest common ancestor has text of its own.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use unicode_normalization::char::decompose_canonical;
pub use unicode_normalization::char::is_combining_mark;

use crate::node::Node;
use crate::table::Kind;
use crate::tree::ReadError;

/// Changes whenever some text could give other words or other folded forms: the revision of the
/// rules in this file, then the Unicode versions of the character classes and decompositions.
pub fn rules_version() -> String {
    let (classes, decompositions) = (
        char::UNICODE_VERSION,
        unicode_normalization::UNICODE_VERSION,
    );
    format!(
        "1/{}.{}/{}.{}",
        classes.0, classes.1, decompositions.0, decompositions.1
    )
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Separator,
    Letter,
    /// A word by itself.
    SingleCharacterWord,
}

fn classify(character: char) -> Class {
    if !character.is_alphanumeric() && !is_combining_mark(character) {
        return Class::Separator;
    }
    match u32::from(character) {
        // Thai and Lao, Myanmar, Khmer.
        0x0E00..=0x0EFF | 0x1000..=0x109F | 0x1780..=0x17FF
        // Iteration marks and kana.
        | 0x3005..=0x3007 | 0x3040..=0x30FF | 0x31F0..=0x31FF | 0xFF66..=0xFF9F
        // Han.
        | 0x3400..=0x4DBF | 0x4E00..=0x9FFF | 0xF900..=0xFAFF | 0x20000..=0x3FFFF => {
            Class::SingleCharacterWord
        }
        _ => Class::Letter,
    }
}

/// [`classify`], remembered for each page of 256 characters of the basic plane.
#[inline]
fn class_of(character: char) -> Class {
    static PAGES: [OnceLock<[Class; 256]>; 256] = [const { OnceLock::new() }; 256];
    let code = u32::from(character);
    let Some(page) = PAGES.get(code as usize >> 8) else {
        return classify(character);
    };
    let page = page.get_or_init(|| {
        std::array::from_fn(|low| {
            char::from_u32(code & !0xff | low as u32).map_or(Class::Separator, classify)
        })
    });
    page[code as usize & 0xff]
}

/// Whether a character continues a word that stands before it.
#[inline]
pub fn is_letter(character: char) -> bool {
    class_of(character) == Class::Letter
}

/// The byte ranges of the words of a text.
pub fn ranges(text: &str) -> Ranges<'_> {
    Ranges { text, at: 0 }
}

/// The words of a text, as they are written.
pub fn split(text: &str) -> impl Iterator<Item = &str> {
    ranges(text).map(|range| &text[range])
}

pub struct Ranges<'text> {
    text: &'text str,
    at: usize,
}

const ASCII_LETTERS: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte < 0x80 {
        table[byte as usize] = byte.is_ascii_alphanumeric();
        byte += 1;
    }
    table
};

/// Counts without a branch, since the processor cannot guess where a word ends.
#[inline]
fn leading_ascii_letters(block: [u8; 8]) -> usize {
    const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
    const TOP_BITS: u64 = EACH_BYTE * 0x80;
    // Of bytes below 0x80, sets the top bit of those in the range.
    let within = |bytes: u64, first: u8, last: u8| {
        let at_least = |least: u8| bytes + EACH_BYTE * u64::from(0x80 - least);
        at_least(first) & !at_least(last + 1)
    };
    let bytes = u64::from_le_bytes(block);
    let low = bytes & !TOP_BITS;
    let lower_case = low | (EACH_BYTE * 0x20);
    let letters = (within(low, b'0', b'9') | within(lower_case, b'a', b'z')) & !bytes;
    (!letters & TOP_BITS).trailing_zeros() as usize / 8
}

impl Iterator for Ranges<'_> {
    type Item = Range<usize>;

    #[inline]
    fn next(&mut self) -> Option<Range<usize>> {
        let bytes = self.text.as_bytes();
        let mut at = self.at;
        let start = loop {
            let byte = *bytes.get(at)?;
            if ASCII_LETTERS[byte as usize] {
                break at;
            } else if byte.is_ascii() {
                at += 1;
                continue;
            }
            let character = self.text[at..].chars().next()?;
            match class_of(character) {
                Class::Letter => break at,
                Class::Separator => at += character.len_utf8(),
                Class::SingleCharacterWord => {
                    self.at = at + character.len_utf8();
                    return Some(at..self.at);
                }
            }
        };
        while let Some(block) = bytes[at..].first_chunk() {
            let letters = leading_ascii_letters(*block);
            at += letters;
            if letters < block.len() {
                break;
            }
        }
        while let Some(&byte) = bytes.get(at) {
            if ASCII_LETTERS[byte as usize] {
                at += 1;
                continue;
            } else if byte.is_ascii() {
                break;
            }
            match self.text[at..].chars().next() {
                Some(character) if is_letter(character) => at += character.len_utf8(),
                _ => break,
            }
        }
        self.at = at;
        Some(start..at)
    }
}

fn is_diacritic(character: char) -> bool {
    let is_in_range = matches!(
        u32::from(character),
        // Latin, Greek and Cyrillic accents; Hebrew points; Arabic vowel signs.
        0x0300..=0x036F | 0x1AB0..=0x1AFF | 0x1DC0..=0x1DFF | 0xFE20..=0xFE2F
            | 0x0591..=0x05C7 | 0x064B..=0x065F | 0x0670
    );
    is_in_range && is_combining_mark(character)
}

/// Which differences between words are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Folding {
    pub case: bool,
    pub diacritics: bool,
}

impl Folding {
    /// The default of `contains text`, and the form in which words are indexed. Words that are
    /// equal under any other folding are equal under this one.
    pub const FULL: Self = Self {
        case: true,
        diacritics: true,
    };

    /// Appends the form in which a word is compared.
    pub fn apply(self, word: &str, out: &mut String) {
        if word.is_ascii() {
            let start = out.len();
            out.push_str(word);
            if self.case {
                out[start..].make_ascii_lowercase();
            }
            return;
        }
        for character in word.chars() {
            decompose_canonical(character, |part| {
                if self.diacritics && is_diacritic(part) {
                    return;
                }
                match part {
                    _ if !self.case => out.push(part),
                    'ς' => out.push('σ'),
                    _ => out.extend(part.to_lowercase()),
                }
            });
        }
    }
}

/// A node's string value, with a space wherever markup ends a word.
pub fn searchable_text(node: &Node) -> Result<Cow<'_, str>, ReadError> {
    let mut text = Cow::Borrowed("");
    each_piece(node, |_, follows_gap, piece| {
        if follows_gap {
            text.to_mut().push(' ');
        }
        if text.is_empty() {
            text = Cow::Borrowed(piece);
        } else {
            text.to_mut().push_str(piece);
        }
    })?;
    Ok(text)
}

/// Visits what a node's text is made of: its text nodes, or the node itself if it can have none.
/// Each comes with its number, and with whether the markup before it ends a word.
pub fn each_piece<'tree>(
    node: &'tree Node,
    mut visit: impl FnMut(u32, bool, &'tree str),
) -> Result<(), ReadError> {
    let mut cursor = node.cursor();
    if !node.kind().is_container() {
        visit(node.pre(), false, cursor.value());
    }
    let mut previous = None;
    for pre in node.pre() + 1..node.pre() + node.row().size {
        if cursor.seek(pre)?.kind() != Kind::Text {
            continue;
        }
        let Some(previous) = previous.replace(pre) else {
            visit(pre, false, cursor.value());
            continue;
        };
        let mut ancestor = cursor.clone();
        while let Some(parent) = ancestor.parent().filter(|_| ancestor.pre() > previous) {
            ancestor.seek(parent)?;
        }
        visit(pre, !ancestor.row().has_text(), cursor.value());
    }
    Ok(())
}

/// A node's length for ranking. Each text node is counted alone, so that lengths add up.
pub fn count(node: &Node) -> Result<u64, ReadError> {
    let mut count = 0;
    each_piece(node, |_, _, piece| count += ranges(piece).count() as u64)?;
    Ok(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ascii_letters_are_counted_at_every_place_of_a_block() {
        for byte in 0..=u8::MAX {
            for place in 0..8 {
                let mut block = *b"a0Zz9Amq";
                block[place] = byte;
                let expected = if byte.is_ascii_alphanumeric() {
                    8
                } else {
                    place
                };
                assert_eq!(leading_ascii_letters(block), expected, "{block:?}");
            }
        }
    }
}
