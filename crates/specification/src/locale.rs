//! How a locale writes numbers and dates, from the GNU C library's tables.

use pure_rust_locales::{Locale as Tables, locale_match};

/// For the languages whose main country's code is not the language's own.
const COUNTRIES: &str = "af_ZA ar_EG be_BY bn_BD ca_ES cs_CZ cy_GB da_DK el_GR en_US et_EE eu_ES fa_IR ga_IE gl_ES \
    he_IL hi_IN hy_AM ja_JP ka_GE kk_KZ ko_KR ms_MY nb_NO nn_NO sl_SI sq_AL sr_RS sv_SE sw_KE ta_IN uk_UA ur_PK \
    vi_VN zh_CN";

#[derive(Clone, Copy)]
pub struct Locale(Tables);

impl Default for Locale {
    fn default() -> Self {
        Locale(Tables::en_US)
    }
}

impl Locale {
    /// From a tag such as `de` or `en-GB`.
    pub fn named(tag: &str) -> Result<Locale, String> {
        let (language, country) = tag.split_once(['-', '_']).unwrap_or((tag, ""));
        let language = language.to_ascii_lowercase();
        let mut listed = COUNTRIES
            .split_whitespace()
            .filter_map(|name| name.split_once('_'));
        let country = match country {
            "" => listed
                .find(|(own, _)| *own == language)
                .map_or(language.as_str(), |(_, main)| main),
            given => given,
        };
        let tables =
            Tables::try_from(format!("{language}_{}", country.to_ascii_uppercase()).as_str());
        tables.map(Locale).map_err(|_| {
            format!("the locale {tag:?} is unknown; locales look like \"de\" or \"en-GB\"")
        })
    }

    pub fn decimal_point(self) -> char {
        locale_match!(self.0 => LC_NUMERIC::DECIMAL_POINT)
            .chars()
            .next()
            .unwrap_or('.')
    }

    /// Writers differ on which space or apostrophe they use, so all spaces are equivalent, as are
    /// all apostrophes.
    pub fn is_group_separator(self, character: char) -> bool {
        match locale_match!(self.0 => LC_NUMERIC::THOUSANDS_SEP)
            .chars()
            .next()
        {
            Some('\'' | '’') => matches!(character, '\'' | '’'),
            Some(own) if !own.is_whitespace() => character == own,
            Some(_) => character.is_whitespace(),
            None => character.is_whitespace() || (character == '.' && self.decimal_point() != '.'),
        }
    }

    /// Each way to write a month, in lower case, with its number from 0.
    pub fn months(self) -> Vec<(String, u32)> {
        names(&[
            locale_match!(self.0 => LC_TIME::MON),
            locale_match!(self.0 => LC_TIME::ABMON),
            locale_match!(self.0 => LC_TIME::ALT_MON).unwrap_or_default(),
        ])
    }

    pub fn weekdays(self) -> Vec<(String, u32)> {
        names(&[
            locale_match!(self.0 => LC_TIME::DAY),
            locale_match!(self.0 => LC_TIME::ABDAY),
        ])
    }

    /// Morning is 0, and afternoon 1.
    pub fn halves_of_the_day(self) -> Vec<(String, u32)> {
        names(&[locale_match!(self.0 => LC_TIME::AM_PM), &["am", "pm"]])
    }

    /// The short form of a date, as a format.
    pub fn short_date(self) -> String {
        let letters = [
            ("%d", "d"),
            ("%e", "d"),
            ("%-d", "d"),
            ("%m", "M"),
            ("%-m", "M"),
            ("%Y", "yyyy"),
            ("%y", "yy"),
        ];
        let format = locale_match!(self.0 => LC_TIME::D_FMT).to_owned();
        letters.iter().fold(format, |format, (theirs, ours)| {
            format.replace(theirs, ours)
        })
    }
}

/// The longest first, with and without an abbreviation's full stop.
fn names(lists: &[&[&str]]) -> Vec<(String, u32)> {
    let mut names = Vec::new();
    for (name, number) in lists.iter().flat_map(|list| list.iter().zip(0..)) {
        let name = name.trim().trim_end_matches('.').to_lowercase();
        if !name.is_empty() {
            names.extend([(format!("{name}."), number), (name, number)]);
        }
    }
    names.sort_by_key(|(name, _)| std::cmp::Reverse(name.len()));
    names
}
