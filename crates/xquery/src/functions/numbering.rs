//! Writing a whole number by a format token: digits, letters, Roman numerals or English words.
//! `fn:format-integer` and the components of `fn:format-date` share this.

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};

use super::digits::{in_family, zero_of};
use crate::value::Integer;

#[derive(Clone, Debug)]
pub(super) enum Numbering {
    Digits(DigitPattern),
    Letters(&'static str),
    Roman(Case),
    Words(Case),
    /// So many consecutive characters, such as circled numbers, from this one for 1.
    Symbols(char, u64),
    Kanji,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Case {
    Lower,
    Upper,
    Title,
}

impl Case {
    /// Recases text that is given in title case.
    pub fn apply(self, text: &str) -> String {
        match self {
            Case::Lower => text.to_lowercase(),
            Case::Upper => text.to_uppercase(),
            Case::Title => text.to_owned(),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct DigitPattern {
    pub zero: char,
    pub mandatory: usize,
    pub optional: usize,
    /// Each separator, after the number of digits to its right.
    pub separators: Vec<(usize, char)>,
}

impl DigitPattern {
    pub fn plain(mandatory: usize) -> DigitPattern {
        DigitPattern {
            zero: '0',
            mandatory,
            optional: 0,
            separators: Vec::new(),
        }
    }

    /// Reads a token that has a digit in it; `None` if it is malformed.
    pub fn read(token: impl DoubleEndedIterator<Item = char>) -> Option<DigitPattern> {
        let mut pattern = DigitPattern::plain(0);
        let mut is_after_digit = false;
        for character in token.rev() {
            match zero_of(character) {
                Some(zero)
                    if pattern.optional == 0
                        && (pattern.mandatory == 0 || zero == pattern.zero) =>
                {
                    pattern.zero = zero;
                    pattern.mandatory += 1;
                }
                None if character == '#' => pattern.optional += 1,
                None if is_after_digit && !is_alphanumeric(character) => {
                    pattern
                        .separators
                        .push((pattern.mandatory + pattern.optional, character));
                    is_after_digit = false;
                    continue;
                }
                _ => return None,
            }
            is_after_digit = true;
        }
        is_after_digit.then_some(pattern)
    }

    /// Pads ASCII digits, groups them, and writes them in the pattern's family.
    pub fn apply(&self, digits: &str) -> String {
        let padding = std::iter::repeat_n('0', self.mandatory.saturating_sub(digits.len()));
        let length = padding.len() + digits.len();
        let interval = self.regular_interval();
        let mut written = String::new();
        for (index, digit) in padding.chain(digits.chars()).enumerate() {
            written.push(in_family(digit, self.zero));
            let remaining = length - index - 1;
            let separator = match interval {
                Some(interval) => self
                    .separators
                    .first()
                    .filter(|_| remaining.is_multiple_of(interval)),
                None => self
                    .separators
                    .iter()
                    .find(|separator| separator.0 == remaining),
            };
            written.extend(
                separator
                    .filter(|_| remaining > 0)
                    .map(|separator| separator.1),
            );
        }
        written
    }

    /// If one separator stands at every multiple of an interval, it repeats without end.
    fn regular_interval(&self) -> Option<usize> {
        let &(interval, sign) = self.separators.first()?;
        let is_even = self
            .separators
            .iter()
            .zip(1..)
            .all(|(separator, count)| *separator == (count * interval, sign));
        (is_even && self.mandatory + self.optional <= interval * (self.separators.len() + 1))
            .then_some(interval)
    }
}

fn is_alphanumeric(character: char) -> bool {
    let category = CodePointMapData::<GeneralCategory>::new().get(character);
    GeneralCategoryGroup::Letter.contains(category)
        || GeneralCategoryGroup::Number.contains(category)
}

pub(super) fn has_digit(token: &str) -> bool {
    token.chars().any(|character| zero_of(character).is_some())
}

impl Numbering {
    /// `None` if the token is a malformed pattern of digits. An unknown token stands for `1`.
    pub fn read(token: &str) -> Option<Numbering> {
        Some(match token {
            _ if has_digit(token) => Numbering::Digits(DigitPattern::read(token.chars())?),
            "a" => Numbering::Letters("abcdefghijklmnopqrstuvwxyz"),
            "A" => Numbering::Letters("ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
            "α" => Numbering::Letters("αβγδεζηθικλμνξοπρστυφχψω"),
            "Α" => Numbering::Letters("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ"),
            "i" => Numbering::Roman(Case::Lower),
            "I" => Numbering::Roman(Case::Upper),
            "w" => Numbering::Words(Case::Lower),
            "W" => Numbering::Words(Case::Upper),
            "Ww" => Numbering::Words(Case::Title),
            "①" | "⑴" | "⒈" => Numbering::Symbols(token.parse().ok()?, 20),
            "一" => Numbering::Kanji,
            _ => Numbering::Digits(DigitPattern::plain(1)),
        })
    }

    /// A number beyond the range of the numbering is written in digits.
    pub fn write(&self, number: &Integer, is_ordinal: bool) -> String {
        let digits = number.absolute().to_string();
        let in_digits = |pattern: &DigitPattern| {
            pattern.apply(&digits)
                + if is_ordinal {
                    ordinal_suffix(&digits)
                } else {
                    ""
                }
        };
        let written = match (self, digits.parse::<u64>()) {
            (Numbering::Digits(pattern), _) => in_digits(pattern),
            (Numbering::Letters(alphabet), Ok(number @ 1..)) => in_letters(number, alphabet),
            (Numbering::Roman(case), Ok(number @ 1..4000)) => case.apply(&in_roman(number)),
            (Numbering::Words(case), Ok(number)) if is_ordinal => {
                case.apply(&as_ordinal(&in_words(number)))
            }
            (Numbering::Words(case), Ok(number)) => case.apply(&in_words(number)),
            (Numbering::Symbols(one, count), Ok(number)) if (1..=*count).contains(&number) => {
                (*one..).skip(number as usize - 1).take(1).collect()
            }
            (Numbering::Kanji, Ok(number @ 1..10_000)) => in_kanji(number),
            _ => in_digits(&DigitPattern::plain(1)),
        };
        if number.is_negative() {
            format!("-{written}")
        } else {
            written
        }
    }
}

fn ordinal_suffix(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}

fn in_letters(mut number: u64, alphabet: &str) -> String {
    let size = alphabet.chars().count() as u64;
    let mut letters = Vec::new();
    while number > 0 {
        letters.extend(alphabet.chars().nth(((number - 1) % size) as usize));
        number = (number - 1) / size;
    }
    letters.iter().rev().collect()
}

fn in_roman(mut number: u64) -> String {
    let values = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    let mut written = String::new();
    for (value, numeral) in values
        .into_iter()
        .zip("M CM D CD C XC L XL X IX V IV I".split(' '))
    {
        written.push_str(&numeral.repeat((number / value) as usize));
        number %= value;
    }
    written
}

fn in_kanji(number: u64) -> String {
    let mut written = String::new();
    for (value, unit) in [(1000, "千"), (100, "百"), (10, "十"), (1, "")] {
        let digit = number / value % 10;
        if digit > 1 || (digit == 1 && value == 1) {
            written.extend("〇一二三四五六七八九".chars().nth(digit as usize));
        }
        if digit > 0 {
            written.push_str(unit);
        }
    }
    written
}

fn in_words(number: u64) -> String {
    const SMALL: &str = "Zero One Two Three Four Five Six Seven Eight Nine Ten Eleven Twelve \
                         Thirteen Fourteen Fifteen Sixteen Seventeen Eighteen Nineteen";
    const TENS: &str = "Twenty Thirty Forty Fifty Sixty Seventy Eighty Ninety";
    const POWERS: &str = "Thousand Million Billion Trillion Quadrillion Quintillion";
    let word =
        |words: &'static str, index: u64| words.split(' ').nth(index as usize).unwrap_or_default();
    let (head, rest) = match number {
        0..20 => return word(SMALL, number).to_owned(),
        20..100 => (word(TENS, number / 10 - 2).to_owned(), number % 10),
        100..1000 => (
            format!("{} Hundred", word(SMALL, number / 100)),
            number % 100,
        ),
        _ => {
            let power = number.ilog(1000);
            let unit = 1000u64.pow(power);
            (
                format!(
                    "{} {}",
                    in_words(number / unit),
                    word(POWERS, u64::from(power) - 1)
                ),
                number % unit,
            )
        }
    };
    match rest {
        0 => head,
        _ if number < 100 => format!("{head}-{}", in_words(rest)),
        1..100 => format!("{head} and {}", in_words(rest)),
        _ => format!("{head} {}", in_words(rest)),
    }
}

fn as_ordinal(cardinal: &str) -> String {
    let endings = [
        ("One", "First"),
        ("Two", "Second"),
        ("Three", "Third"),
        ("ve", "fth"),
        ("Eight", "Eighth"),
        ("Nine", "Ninth"),
        ("y", "ieth"),
    ];
    let irregular = endings
        .iter()
        .find_map(|(from, to)| Some(format!("{}{to}", cardinal.strip_suffix(from)?)));
    irregular.unwrap_or_else(|| format!("{cardinal}th"))
}
