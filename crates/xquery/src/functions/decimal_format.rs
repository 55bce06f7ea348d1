//! Decimal formats: the characters of the pictures and the output of `fn:format-number`.

use super::digits::zero_of;
use crate::error::{Code, Result, quoted};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecimalFormat {
    pub decimal_separator: char,
    pub grouping_separator: char,
    pub exponent_separator: char,
    pub minus_sign: char,
    pub percent: char,
    pub per_mille: char,
    pub zero_digit: char,
    pub digit: char,
    pub pattern_separator: char,
    pub infinity: String,
    pub not_a_number: String,
}

impl Default for DecimalFormat {
    fn default() -> DecimalFormat {
        DecimalFormat {
            decimal_separator: '.',
            grouping_separator: ',',
            exponent_separator: 'e',
            minus_sign: '-',
            percent: '%',
            per_mille: '\u{2030}',
            zero_digit: '0',
            digit: '#',
            pattern_separator: ';',
            infinity: "Infinity".to_owned(),
            not_a_number: "NaN".to_owned(),
        }
    }
}

impl DecimalFormat {
    /// The format of a declaration's properties, or `XQST0097`, `XQST0098` or `XQST0114`.
    pub fn declared<'a>(
        properties: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<DecimalFormat> {
        let mut format = DecimalFormat::default();
        let mut seen = Vec::new();
        for (name, value) in properties {
            if seen.contains(&name) {
                return Err(Code::XQST0114.error(format!("the property {name} is given twice")));
            }
            seen.push(name);
            if format.set(name, value).is_none() {
                return Err(
                    Code::XQST0097.error(format!("{} is not a valid {name}", quoted(value)))
                );
            }
        }
        let signs = [
            format.decimal_separator,
            format.grouping_separator,
            format.exponent_separator,
            format.percent,
            format.per_mille,
            format.digit,
            format.pattern_separator,
        ];
        for (index, &sign) in signs.iter().enumerate() {
            if signs[..index].contains(&sign) || format.is_digit(sign) {
                return Err(Code::XQST0098
                    .error(format!("\"{sign}\" has two meanings in a decimal format")));
            }
        }
        Ok(format)
    }

    /// Every character on which the reading of a picture depends.
    pub(super) fn signs(&self) -> String {
        String::from_iter([
            self.decimal_separator,
            self.grouping_separator,
            self.exponent_separator,
            self.minus_sign,
            self.percent,
            self.per_mille,
            self.zero_digit,
            self.digit,
            self.pattern_separator,
        ])
    }

    /// Whether the character is one of the ten digits of this format.
    pub(super) fn is_digit(&self, character: char) -> bool {
        (character as u32).wrapping_sub(self.zero_digit as u32) < 10
    }

    fn set(&mut self, name: &str, value: &str) -> Option<()> {
        let character = value.parse::<char>().ok();
        match name {
            "infinity" => value.clone_into(&mut self.infinity),
            "NaN" => value.clone_into(&mut self.not_a_number),
            "decimal-separator" => self.decimal_separator = character?,
            "grouping-separator" => self.grouping_separator = character?,
            "exponent-separator" => self.exponent_separator = character?,
            "minus-sign" => self.minus_sign = character?,
            "percent" => self.percent = character?,
            "per-mille" => self.per_mille = character?,
            "zero-digit" => {
                self.zero_digit = character.filter(|&zero| zero_of(zero) == Some(zero))?
            }
            "digit" => self.digit = character?,
            "pattern-separator" => self.pattern_separator = character?,
            _ => return None,
        }
        Some(())
    }
}
