//! The sets of characters that escapes stand for.

use std::sync::LazyLock;

use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind};
use unicode_blocks::{UnicodeBlock, find_unicode_block};

use crate::value::lexical::{NAME_REST_RANGES, NAME_START_RANGES};

const CATEGORIES: &str = "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po \
                          Z Zs Zl Zp S Sm Sc Sk So C Cc Cf Co Cn";

/// Every block begins at a multiple of 16.
static BLOCKS: LazyLock<Vec<UnicodeBlock>> = LazyLock::new(|| {
    let mut blocks: Vec<_> = ('\0'..=char::MAX)
        .step_by(16)
        .filter_map(find_unicode_block)
        .collect();
    blocks.dedup();
    blocks
});

pub(super) fn of_ranges(ranges: &[(char, char)]) -> ClassUnicode {
    ClassUnicode::new(
        ranges
            .iter()
            .map(|&(first, last)| ClassUnicodeRange::new(first, last)),
    )
}

/// The set of `\s`, `\i`, `\c`, `\d` or `\w`, or of its capital.
pub(super) fn of_escape(letter: char) -> Option<ClassUnicode> {
    let mut class = match letter.to_ascii_lowercase() {
        's' => of_ranges(&[(' ', ' '), ('\t', '\n'), ('\r', '\r')]),
        'i' => of_ranges(&[NAME_START_RANGES, &[(':', ':')]].concat()),
        'c' => of_ranges(&[NAME_START_RANGES, NAME_REST_RANGES, &[(':', ':')]].concat()),
        'd' => of_syntax(r"\p{Nd}")?,
        'w' => of_syntax(r"[^\p{P}\p{Z}\p{C}]")?,
        _ => return None,
    };
    if letter.is_ascii_uppercase() {
        class.negate();
    }
    Some(class)
}

/// The set of `\p{name}`: a general category, or `Is` and a block.
pub(super) fn of_property(name: &str) -> Option<ClassUnicode> {
    let Some(block) = name.strip_prefix("Is") else {
        CATEGORIES.split(' ').find(|category| *category == name)?;
        return of_syntax(&format!(r"\p{{gc={name}}}"));
    };
    let block = match block {
        // No string holds a surrogate.
        "HighSurrogates" | "HighPrivateUseSurrogates" | "LowSurrogates" => {
            return Some(ClassUnicode::empty());
        }
        // The names that XML Schema 1.0 took from Unicode 3.1.
        "PrivateUse" => {
            return Some(of_ranges(&[
                ('\u{E000}', '\u{F8FF}'),
                ('\u{F0000}', char::MAX),
            ]));
        }
        "Greek" => "GreekandCoptic",
        "CombiningMarksforSymbols" => "CombiningDiacriticalMarksforSymbols",
        _ => block,
    };
    let block = BLOCKS
        .iter()
        .find(|known| known.name().replace(' ', "") == block)?;
    Some(of_ranges(&[(
        char::from_u32(block.start())?,
        char::from_u32(block.end())?,
    )]))
}

fn of_syntax(pattern: &str) -> Option<ClassUnicode> {
    match regex_syntax::parse(pattern).ok()?.into_kind() {
        HirKind::Class(Class::Unicode(class)) => Some(class),
        HirKind::Literal(literal) => {
            let only = std::str::from_utf8(&literal.0).ok()?.parse().ok()?;
            Some(of_ranges(&[(only, only)]))
        }
        _ => None,
    }
}
