//! Unicode's families of decimal digits.

use icu_properties::CodePointMapData;
use icu_properties::props::GeneralCategory;

fn is_digit(code_point: u32) -> bool {
    CodePointMapData::<GeneralCategory>::new().get32(code_point) == GeneralCategory::DecimalNumber
}

/// The zero of a decimal digit's family. Families are runs of ten, and some runs adjoin.
pub(super) fn zero_of(digit: char) -> Option<char> {
    let run = (0..=digit as u32)
        .rev()
        .take_while(|&code_point| is_digit(code_point))
        .count() as u32;
    char::from_u32(digit as u32 - run.checked_sub(1)? % 10)
}

/// The counterpart of an ASCII digit in the family of `zero`.
pub(super) fn in_family(ascii_digit: char, zero: char) -> char {
    let value = ascii_digit.to_digit(10);
    value
        .and_then(|value| char::from_u32(zero as u32 + value))
        .unwrap_or(ascii_digit)
}
