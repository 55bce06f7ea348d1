//! Reading numbers as a locale and a format such as `#,##0.00 '€'` write them.
//!
//! A format says what stands before and after the number, and whether its digits are grouped. The
//! number of digits in a format matters only for writing, so any number of digits is read.

use crate::locale::Locale;

const USUAL_GROUP: usize = 3;

pub struct NumberFormat {
    locale: Locale,
    is_lenient: bool,
    positive: Affixes,
    negative: Option<Affixes>,
    /// The digits of the last group before the decimal point, if groups are allowed.
    group: Option<usize>,
}

#[derive(Default)]
struct Affixes {
    prefix: String,
    suffix: String,
    /// The power of ten that a percent or per-mille sign stands for.
    exponent: i32,
}

/// One side of a format's `;`: its affixes, and the digits between them.
fn read_half(characters: &mut std::str::Chars<'_>) -> Result<(Affixes, String), String> {
    let (mut affixes, mut digits, mut is_quoted) = (Affixes::default(), String::new(), false);
    while let Some(character) = characters.next() {
        let is_exponent =
            character == 'E' && !digits.is_empty() && characters.as_str().starts_with('0');
        match character {
            '\'' if !characters.as_str().starts_with('\'') => {
                is_quoted = !is_quoted;
                continue;
            }
            '\'' => drop(characters.next()),
            _ if is_quoted => {}
            ';' => break,
            _ if matches!(character, '#' | '0' | ',' | '.') || is_exponent => {
                if !affixes.suffix.is_empty() {
                    return Err(format!(
                        "{character:?} stands after the number; put it in quotes"
                    ));
                }
                digits.push(character);
                continue;
            }
            '%' => affixes.exponent = -2,
            '‰' => affixes.exponent = -3,
            _ => {}
        }
        if digits.is_empty() {
            &mut affixes.prefix
        } else {
            &mut affixes.suffix
        }
        .push(character);
    }
    let (_, fraction) = digits.split_once('.').unwrap_or_default();
    if is_quoted {
        Err("a quote is not closed".to_owned())
    } else if !digits.contains(['#', '0']) {
        Err("it has no digit, # or 0".to_owned())
    } else if fraction.contains(['.', ',']) {
        Err(
            "whatever the locale, a format has , between groups and one . before the fraction"
                .to_owned(),
        )
    } else {
        Ok((affixes, digits))
    }
}

impl Affixes {
    fn strip<'text>(&self, text: &'text str) -> Option<&'text str> {
        Some(
            text.strip_prefix(self.prefix.trim())?
                .strip_suffix(self.suffix.trim())?
                .trim(),
        )
    }
}

fn strip_sign(text: &str) -> (bool, &str) {
    match text.strip_prefix(['-', '−']) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

impl NumberFormat {
    pub fn new(format: Option<&str>, locale: Locale, is_lenient: bool) -> Result<Self, String> {
        let mut characters = format.unwrap_or("#,##0.#").chars();
        let (positive, digits) = read_half(&mut characters)?;
        let negative = (!characters.as_str().is_empty()).then(|| read_half(&mut characters));
        let whole = digits.split(['.', 'E']).next().unwrap_or_default();
        let group = whole.rsplit_once(',').map(|(_, last)| last.len());
        Ok(NumberFormat {
            locale,
            is_lenient,
            positive,
            negative: negative.transpose()?.map(|(affixes, _)| affixes),
            group: group.or(is_lenient.then_some(USUAL_GROUP)),
        })
    }

    /// The number as XML Schema writes a decimal, and the power of ten to multiply it by.
    pub fn read(&self, text: &str) -> Option<(String, i32)> {
        let text = text.trim();
        let as_negative = || {
            let affixes = self.negative.as_ref()?;
            self.whole_number(true, affixes.strip(text)?, affixes.exponent)
        };
        let as_positive = || {
            let (is_negative, rest) = match self.positive.strip(text) {
                Some(inner) => strip_sign(inner),
                None => (strip_sign(text).0, self.positive.strip(strip_sign(text).1)?),
            };
            self.whole_number(is_negative, rest, self.positive.exponent)
        };
        as_negative()
            .or_else(as_positive)
            .or_else(|| self.number_within(text))
    }

    fn whole_number(&self, is_negative: bool, text: &str, scale: i32) -> Option<(String, i32)> {
        let (digits, exponent, rest) = self.number_at(is_negative, text)?;
        rest.is_empty().then_some((digits, exponent + scale))
    }

    /// For lenient reading: the one number of a text that has other things around it.
    fn number_within(&self, text: &str) -> Option<(String, i32)> {
        let first = text
            .find(|character: char| character.is_ascii_digit())
            .filter(|_| self.is_lenient)?;
        let before = text[..first].strip_suffix(self.locale.decimal_point());
        let before = before
            .filter(|before| !before.ends_with(char::is_alphabetic))
            .unwrap_or(&text[..first]);
        let is_negative = before.starts_with(['-', '−']) || before.ends_with(['-', '−']);
        let (digits, exponent, rest) = self.number_at(is_negative, &text[before.len()..])?;
        let is_alone = !rest.contains(|character: char| character.is_ascii_digit());
        is_alone.then_some((digits, exponent + self.positive.exponent))
    }

    fn number_at<'text>(
        &self,
        is_negative: bool,
        mut rest: &'text str,
    ) -> Option<(String, i32, &'text str)> {
        let mut groups = vec![take_digits(&mut rest)];
        let is_separator =
            |character| self.group.is_some() && self.locale.is_group_separator(character);
        while let Some(next) = rest
            .strip_prefix(is_separator)
            .filter(|next| starts_with_digit(next))
        {
            rest = next;
            groups.push(take_digits(&mut rest));
        }
        let mut fraction = "";
        if let Some(next) = rest.strip_prefix(self.locale.decimal_point()) {
            rest = next;
            fraction = take_digits(&mut rest);
        }
        let mut exponent = 0;
        if let Some((is_small, next)) = rest
            .strip_prefix(['e', 'E'])
            .map(strip_sign)
            .filter(|(_, next)| starts_with_digit(next))
        {
            rest = next;
            exponent = i32::from(take_digits(&mut rest).parse::<i16>().ok()?)
                * if is_small { -1 } else { 1 };
        }
        let (sign, whole) = (if is_negative { "-" } else { "" }, groups.concat());
        let is_number = self.are_regular(&groups) && !(whole.is_empty() && fraction.is_empty());
        is_number.then(|| (format!("{sign}0{whole}.{fraction}0"), exponent, rest))
    }

    /// Indian numbers have groups of two before the last.
    fn are_regular(&self, groups: &[&str]) -> bool {
        let size = self.group.unwrap_or(USUAL_GROUP);
        match groups {
            [first, middle @ .., last] if !self.is_lenient => {
                (1..=size).contains(&first.len())
                    && !first.starts_with('0')
                    && last.len() == size
                    && middle.iter().all(|group| [2, size].contains(&group.len()))
            }
            _ => true,
        }
    }
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|character: char| character.is_ascii_digit())
}

pub fn take_digits<'text>(rest: &mut &'text str) -> &'text str {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    digits
}
