//! What each character does in a word.

use std::sync::OnceLock;

use icu_normalizer::DecomposingNormalizerBorrowed;
use icu_properties::props::{
    Alphabetic, DefaultIgnorableCodePoint, GeneralCategory, GeneralCategoryGroup,
};
use icu_properties::{CodePointMapData, CodePointSetData};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Separator,
    Letter,
    /// A word by itself, with the marks that follow it.
    SingleCharacterWord,
    /// Continues a word, but starts none.
    Mark,
    /// As a mark, and is left out when words are compared.
    Invisible,
}

fn is_in(group: GeneralCategoryGroup, character: char) -> bool {
    group.contains(CodePointMapData::<GeneralCategory>::new().get(character))
}

pub fn is_combining_mark(character: char) -> bool {
    !character.is_ascii() && class_of(character) == Class::Mark
}

fn classify(character: char) -> Class {
    // A compatibility form, such as a Kangxi radical or a half-width voicing mark, is what it
    // stands for.
    let mut parts =
        DecomposingNormalizerBorrowed::new_nfkd().normalize_iter([character].into_iter());
    let character = parts
        .next()
        .filter(|_| parts.next().is_none())
        .unwrap_or(character);
    let is_alphanumeric = CodePointSetData::new::<Alphabetic>().contains(character)
        || is_in(GeneralCategoryGroup::Number, character);
    match u32::from(character) {
        // The space of no width, and the invisible operators of formulas.
        0x200B | 0x2061..=0x2064 => Class::Separator,
        // Apostrophes that Unicode counts as letters. People type them as `'`.
        0x02B9..=0x02BF | 0x02C8 | 0xA78B..=0xA78C => Class::Separator,
        // The stroke that stretches an Arabic word.
        0x0640 => Class::Invisible,
        _ if CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character) => {
            Class::Invisible
        }
        _ if is_in(GeneralCategoryGroup::Mark, character) => Class::Mark,
        _ if !is_alphanumeric => Class::Separator,
        // Thai and Lao, Myanmar, Khmer.
        0x0E00..=0x0EFF | 0x1000..=0x109F | 0x1780..=0x17FF
        // Iteration marks and kana.
        | 0x3005..=0x3007 | 0x3040..=0x30FF | 0x31F0..=0x31FF
        // Han.
        | 0x3400..=0x4DBF | 0x4E00..=0x9FFF | 0xF900..=0xFAFF | 0x20000..=0x3FFFF => {
            Class::SingleCharacterWord
        }
        _ => Class::Letter,
    }
}

/// [`classify`], remembered for each page of 256 characters.
#[inline]
pub(super) fn class_of(character: char) -> Class {
    const PAGE_COUNT: usize = (char::MAX as usize >> 8) + 1;
    static PAGES: [OnceLock<Box<[Class; 256]>>; PAGE_COUNT] =
        [const { OnceLock::new() }; PAGE_COUNT];
    let code = u32::from(character);
    if character.is_ascii() {
        return match character.is_ascii_alphanumeric() {
            true => Class::Letter,
            false => Class::Separator,
        };
    }
    let page = PAGES[code as usize >> 8].get_or_init(|| {
        Box::new(std::array::from_fn(|low| {
            char::from_u32(code & !0xff | low as u32).map_or(Class::Separator, classify)
        }))
    });
    page[code as usize & 0xff]
}

/// Whether a character continues a word of letters that stands before it.
#[inline]
pub(super) fn continues_a_word(character: char) -> bool {
    matches!(
        class_of(character),
        Class::Letter | Class::Mark | Class::Invisible
    )
}

/// Whether a character belongs to the one before it.
#[inline]
pub fn is_attached(character: char) -> bool {
    matches!(class_of(character), Class::Mark | Class::Invisible)
}
