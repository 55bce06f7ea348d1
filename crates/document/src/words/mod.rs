//! Word tokenization and folding. The word index and `contains text` both use this module, so they
//! cannot disagree.
//!
//! A word is a run of letters and digits, with their marks. In scripts written without spaces each
//! character is a word, so that any run of them is found as a phrase. Each text node is split by
//! itself. Where markup does not end a word, the [`tail`] of one text node and the [`head`]s of the
//! next ones are a word too.

pub mod bm25;
mod classes;
mod folding;
mod matcher;
mod pieces;

use std::ops::Range;
use std::sync::LazyLock;

use icu_properties::CodePointSetData;
use icu_properties::props::Alphabetic;

use crate::node::Node;
use crate::tree::ReadError;
use classes::{Class, class_of, continues_a_word};
pub use classes::{is_attached, is_combining_mark};
pub use folding::Folding;
pub use matcher::{Languages, WordMatcher};
pub use pieces::{Markup, NodeProperty};

/// The most text nodes that one word runs across, unless it is all of a longer run.
pub const MOST_PIECES: usize = 8;

/// Changes whenever some text could give other words or other folded forms: the revision of the
/// rules in this module, and then the number of letters, which tells versions of Unicode apart.
pub fn rules_version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        let letters = CodePointSetData::new::<Alphabetic>().iter_ranges();
        let letters: u32 = letters.map(|it| it.end() - it.start() + 1).sum();
        format!("2/{letters}")
    });
    &VERSION
}

/// The start of a text, if it can continue a word that stands before the text.
#[inline]
pub fn head(text: &str) -> Option<&str> {
    let head = &text[..text.len() - text.trim_start_matches(continues_a_word).len()];
    head.contains(|it| !is_attached(it)).then_some(head)
}

/// The last word of a text, if what follows the text can continue it.
#[inline]
pub fn tail(text: &str) -> Option<&str> {
    let run = &text[text.trim_end_matches(continues_a_word).len()..];
    Some(run.trim_start_matches(is_attached)).filter(|word| !word.is_empty())
}

/// Whether a word is one character of a script that is written without spaces.
pub fn stands_alone(word: &str) -> bool {
    word.starts_with(|first| class_of(first) == Class::SingleCharacterWord)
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
                Class::Separator | Class::Mark | Class::Invisible => at += character.len_utf8(),
                Class::SingleCharacterWord => {
                    let after = &self.text[at + character.len_utf8()..];
                    self.at = self.text.len() - after.trim_start_matches(is_attached).len();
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
                Some(character) if continues_a_word(character) => at += character.len_utf8(),
                _ => break,
            }
        }
        self.at = at;
        Some(start..at)
    }
}

/// A node's length for ranking. Each text node is counted alone, so that lengths add up.
pub fn count(node: &Node) -> Result<u64, ReadError> {
    let mut count = 0;
    Markup::default().each_piece(node, |_, _, piece| count += ranges(piece).count() as u64)?;
    Ok(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_and_invisible_characters_continue_a_word_but_start_none() {
        for (text, words) in [
            ("⚠\u{FE0F}Flood ☀\u{FE0F} =\u{338}x", "Flood|x"),
            ("Wasser\u{AD}leitung \u{AD}a", "Wasser\u{AD}leitung|a"),
            ("カ\u{3099}ラス กิน", "カ\u{3099}|ラ|ス|กิ|น"),
            ("мʼята м’ята a\u{200B}b", "м|ята|м|ята|a|b"),
        ] {
            assert_eq!(split(text).collect::<Vec<_>>().join("|"), words);
        }
        assert_eq!(
            (head("\u{AD}ab c"), head("\u{301} a")),
            (Some("\u{AD}ab"), None)
        );
        assert_eq!(
            (tail("a bc\u{AD}"), tail("カ\u{3099}")),
            (Some("bc\u{AD}"), None)
        );
    }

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
