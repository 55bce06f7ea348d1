//! Proposing a conversion for the values of a path, by trying the common ways to write them.

use tamarack_xquery::value::Atomic;

use crate::value_parser::{ParserOptions, ValueParser};

/// The share of the values, in tenths, that a proposal must read.
const ENOUGH_TENTHS: usize = 8;
const NUMBER_LOCALES: [&str; 3] = ["en", "de", "fr"];
const DATE_LOCALES: [&str; 7] = ["en", "fr", "de", "es", "it", "nl", "pt"];
const NUMERIC_DATES: [&str; 7] = [
    "MM/dd/yyyy",
    "dd/MM/yyyy",
    "dd.MM.yyyy",
    "yyyy/MM/dd",
    "dd-MM-yyyy",
    "MM-dd-yyyy",
    "yyyy.MM.dd",
];
const NAMED_DATES: [&str; 5] = [
    "d MMMM yyyy",
    "d. MMMM yyyy",
    "MMMM d, yyyy",
    "d-MMM-yyyy",
    "d 'de' MMMM 'de' yyyy",
];
const TIMES: [&str; 5] = [
    "yyyy-MM-dd HH:mm:ss",
    "yyyy-MM-dd HH:mm",
    "dd.MM.yyyy HH:mm",
    "EEE, d MMM yyyy HH:mm:ss Z",
    "MM/dd/yyyy HH:mm:ss",
];
const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];
const LONGEST_UNIT: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proposal {
    pub type_name: &'static str,
    pub format: Option<String>,
    pub locale: Option<&'static str>,
}

impl Proposal {
    fn reads(&self, values: &[&str]) -> usize {
        let options = ParserOptions {
            format: self.format.as_deref(),
            locale: self.locale,
            ..ParserOptions::default()
        };
        let Ok(parser) = ValueParser::new(self.type_name, options) else {
            return 0;
        };
        let is_read = |text: &str| {
            parser
                .read(&Atomic::untyped(text))
                .or_else(|| parser.read_as_schema(text))
                .is_some()
        };
        values.iter().filter(|text| is_read(text)).count()
    }

    pub fn to_toml(&self, pattern: &str) -> String {
        let keys = [
            ("match", Some(pattern)),
            ("as", Some(self.type_name)),
            ("format", self.format.as_deref()),
            ("locale", self.locale),
        ];
        let lines = keys
            .into_iter()
            .filter_map(|(key, value)| Some(format!("{key} = {}\n", quoted(value?))));
        format!("[[convert]]\n{}", lines.collect::<String>())
    }
}

/// A string of TOML.
pub fn quoted(text: &str) -> String {
    let escaped = text.chars().map(|character| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if character.is_control() => format!("\\u{:04X}", u32::from(character)),
        _ => character.to_string(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// The format of a number that has a currency sign before it, or a short unit after it.
fn format_with_unit(value: &str) -> Option<String> {
    let is_digit = |character: char| character.is_ascii_digit();
    let (prefix, suffix) = (
        value[..value.find(is_digit)?].trim(),
        value[value.rfind(is_digit)? + 1..].trim(),
    );
    let is_unit = |character: char| {
        character.is_alphabetic() || CURRENCIES.contains(&character) || character == '%'
    };
    match (prefix, suffix) {
        (_, "") if prefix.strip_prefix(CURRENCIES) == Some("") => Some(format!("{prefix}#,##0.#")),
        ("", _)
            if (1..=LONGEST_UNIT).contains(&suffix.chars().count())
                && suffix.chars().all(is_unit) =>
        {
            Some(format!("#,##0.#'{suffix}'"))
        }
        _ => None,
    }
}

/// The conversion that reads most of the values, if it reads more values than can be read without a
/// conversion.
pub fn propose_conversion(values: &[&str]) -> Option<Proposal> {
    let values: Vec<&str> = values
        .iter()
        .map(|value| value.trim())
        .filter(|value| !value.is_empty())
        .collect();
    let proposal = |type_name, format: Option<&str>, locale| Proposal {
        type_name,
        format: format.map(str::to_owned),
        locale,
    };
    let unit = values.iter().find_map(|value| format_with_unit(value));
    let mut candidates = vec![proposal("number", None, None), proposal("date", None, None)];
    let automatic = candidates.len();
    for format in [None].into_iter().chain(unit.as_deref().map(Some)) {
        candidates.extend(NUMBER_LOCALES.map(|locale| proposal("number", format, Some(locale))));
    }
    candidates.extend(NUMERIC_DATES.map(|format| proposal("date", Some(format), None)));
    candidates.extend(TIMES.map(|format| proposal("dateTime", Some(format), None)));
    for locale in DATE_LOCALES {
        candidates.extend(NAMED_DATES.map(|format| proposal("date", Some(format), Some(locale))));
    }
    let scores = candidates
        .iter()
        .map(|candidate| candidate.reads(&values))
        .enumerate();
    let (best, read) = scores.min_by_key(|&(_, read)| std::cmp::Reverse(read))?;
    (best >= automatic && read * 10 >= values.len() * ENOUGH_TENTHS)
        .then(|| candidates.swap_remove(best))
}
