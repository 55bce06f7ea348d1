//! Collations: code points, HTML's ASCII case-insensitive collation, and the Unicode Collation
//! Algorithm.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use icu_collator::options::{AlternateHandling, CaseLevel, CollatorOptions, MaxVariable, Strength};
use icu_collator::preferences::{CollationCaseFirst, CollationNumericOrdering};
use icu_collator::{CollatorBorrowed, CollatorPreferences};
use icu_locale_core::{Locale, locale};

use crate::error::{Code, Result, quoted};
use crate::limits;

const CODEPOINT_COLLATION: &str = "http://www.w3.org/2005/xpath-functions/collation/codepoint";
const HTML_COLLATION: &str =
    "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive";
const UCA_COLLATION: &str = "http://www.w3.org/2013/collation/UCA";

#[derive(Clone, Debug, Default)]
pub enum Collation {
    #[default]
    Codepoint,
    HtmlAsciiCaseInsensitive,
    Unicode(Arc<UnicodeCollation>),
}

pub struct UnicodeCollation {
    uri: String,
    collator: CollatorBorrowed<'static>,
    /// The same collation without accents, case or ties, under which a prefix has a prefix's key.
    primary: CollatorBorrowed<'static>,
    is_numeric: bool,
}

/// Two Unicode collations are the same only if one is a copy of the other.
impl PartialEq for Collation {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Unicode(own), Self::Unicode(other)) => Arc::ptr_eq(own, other),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl Collation {
    /// The collation of an absolute URI, or `FOCH0002`.
    pub fn from_uri(uri: &str) -> Result<Collation> {
        let collation = match uri {
            CODEPOINT_COLLATION => Some(Collation::Codepoint),
            HTML_COLLATION => Some(Collation::HtmlAsciiCaseInsensitive),
            _ => {
                UnicodeCollation::from_uri(uri).map(|unicode| Collation::Unicode(Arc::new(unicode)))
            }
        };
        collation.ok_or_else(|| {
            Code::FOCH0002.error(format!("the collation \"{uri}\" is not supported"))
        })
    }

    pub fn uri(&self) -> &str {
        match self {
            Collation::Codepoint => CODEPOINT_COLLATION,
            Collation::HtmlAsciiCaseInsensitive => HTML_COLLATION,
            Collation::Unicode(unicode) => &unicode.uri,
        }
    }

    #[inline]
    pub fn compare(&self, left: &str, right: &str) -> Ordering {
        match self {
            // UTF-8 keeps the order of code points.
            Collation::Codepoint => left.cmp(right),
            Collation::HtmlAsciiCaseInsensitive => {
                let lower = |byte: u8| byte.to_ascii_lowercase();
                left.bytes().map(lower).cmp(right.bytes().map(lower))
            }
            Collation::Unicode(unicode) => unicode.collator.compare(left, right),
        }
    }

    /// Bytes that compare as the text does.
    pub fn key<'a>(&self, text: &'a str) -> Cow<'a, [u8]> {
        match self {
            Collation::Codepoint => text.as_bytes().into(),
            Collation::HtmlAsciiCaseInsensitive => text.as_bytes().to_ascii_lowercase().into(),
            Collation::Unicode(unicode) => sort_key(&unicode.collator, text).into(),
        }
    }

    /// The bytes of the first and shortest part of the text that equals the pattern.
    pub fn find(&self, text: &str, pattern: &str) -> Result<Option<Range<usize>>> {
        let start = match self {
            Collation::Codepoint => memchr::memmem::find(text.as_bytes(), pattern.as_bytes()),
            Collation::HtmlAsciiCaseInsensitive => {
                memchr::memmem::find(&self.key(text), &self.key(pattern))
            }
            Collation::Unicode(unicode) => {
                return unicode.matches(text, pattern)?.next().transpose();
            }
        };
        Ok(start.map(|start| start..start + pattern.len()))
    }

    #[inline]
    pub fn contains(&self, text: &str, pattern: &str) -> Result<bool> {
        match self {
            // For a short pattern this needs no set-up, which is most of a search in a short text.
            Collation::Codepoint => Ok(text.contains(pattern)),
            _ => Ok(self.find(text, pattern)?.is_some()),
        }
    }

    pub fn starts_with(&self, text: &str, pattern: &str) -> Result<bool> {
        match self {
            Collation::Unicode(unicode) => {
                let first = unicode.matches(text, pattern)?.next().transpose()?;
                Ok(first.is_some_and(|found| unicode.is_ignorable(&text[..found.start])))
            }
            _ => Ok(text
                .get(..pattern.len())
                .is_some_and(|start| self.compare(start, pattern).is_eq())),
        }
    }

    pub fn ends_with(&self, text: &str, pattern: &str) -> Result<bool> {
        match self {
            Collation::Unicode(unicode) => {
                for found in unicode.matches(text, pattern)? {
                    if unicode.is_ignorable(&text[found?.end..]) {
                        return Ok(true);
                    }
                }
                Ok(unicode.is_ignorable(pattern))
            }
            _ => {
                let end = text
                    .len()
                    .checked_sub(pattern.len())
                    .and_then(|start| text.get(start..));
                Ok(end.is_some_and(|end| self.compare(end, pattern).is_eq()))
            }
        }
    }
}

fn sort_key(collator: &CollatorBorrowed<'_>, text: &str) -> Vec<u8> {
    let mut key = Vec::new();
    let Ok(()) = collator.write_sort_key_to(text, &mut key);
    key
}

impl UnicodeCollation {
    fn from_uri(uri: &str) -> Option<UnicodeCollation> {
        let query = uri.strip_prefix(UCA_COLLATION)?;
        let query = if query.is_empty() {
            query
        } else {
            query.strip_prefix('?')?
        };
        let parameters = query.split(';').filter(|parameter| !parameter.is_empty());
        let may_fall_back = !parameters
            .clone()
            .any(|parameter| parameter == "fallback=no");
        let mut settings = Settings::default();
        for parameter in parameters {
            let understood = parameter
                .split_once('=')
                .and_then(|(name, value)| settings.set(name, value));
            if understood.is_none() && !may_fall_back {
                return None;
            }
        }
        let Settings {
            mut preferences,
            mut options,
            is_blanked,
            is_backwards,
        } = settings;
        if is_backwards {
            // ICU reads accents backwards only for Canadian French, which changes nothing else.
            let language = preferences
                .locale_preferences
                .to_data_locale_language_priority()
                .language;
            if matches!(language.as_str(), "und" | "en" | "fr") {
                preferences.locale_preferences = (&locale!("fr-CA")).into();
            } else if !may_fall_back {
                return None;
            }
        }
        if is_blanked && options.strength == Some(Strength::Quaternary) {
            // Blanked characters differ from shifted ones only by being ignored at this level too.
            options.strength = Some(Strength::Tertiary);
        }
        let collator = CollatorBorrowed::try_new(preferences, options).ok()?;
        options.strength = Some(Strength::Primary);
        options.case_level = Some(CaseLevel::Off);
        Some(UnicodeCollation {
            uri: uri.to_owned(),
            collator,
            primary: CollatorBorrowed::try_new(preferences, options).ok()?,
            is_numeric: preferences.numeric_ordering == Some(CollationNumericOrdering::True),
        })
    }

    fn is_ignorable(&self, text: &str) -> bool {
        self.collator.compare(text, "").is_eq()
    }

    /// The shortest match at each place where one begins. ICU does not expose collation elements,
    /// so a candidate grows for as long as its primary key can still become the pattern's.
    fn matches<'a>(
        &'a self,
        text: &'a str,
        pattern: &'a str,
    ) -> Result<impl Iterator<Item = Result<Range<usize>>> + 'a> {
        if self.is_numeric {
            return Err(Code::FOCH0004.error(format!(
                "a numeric collation cannot look for {}",
                quoted(pattern)
            )));
        }
        let wanted = sort_key(&self.primary, pattern).len();
        let is_empty = self.is_ignorable(pattern);
        let match_at = move |(start, first): (usize, char)| {
            if self.is_ignorable(&text[start..start + first.len_utf8()]) {
                return Ok(None);
            }
            for (offset, last) in text[start..].char_indices() {
                let candidate = &text[start..start + offset + last.len_utf8()];
                limits::steps(candidate.len())?;
                if sort_key(&self.primary, candidate).len() > wanted + 4 {
                    break;
                }
                if self.collator.compare(candidate, pattern).is_eq() {
                    return Ok(Some(start..start + candidate.len()));
                }
            }
            Ok(None)
        };
        let starts = text.char_indices().take_while(move |_| !is_empty);
        let found = starts.map(match_at).filter_map(Result::transpose);
        Ok(is_empty.then_some(Ok(0..0)).into_iter().chain(found))
    }
}

impl fmt::Debug for UnicodeCollation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.uri)
    }
}

#[derive(Default)]
struct Settings {
    preferences: CollatorPreferences,
    options: CollatorOptions,
    is_blanked: bool,
    is_backwards: bool,
}

impl Settings {
    /// Applies a parameter of the URI; `None` if ICU cannot honour it.
    fn set(&mut self, name: &str, value: &str) -> Option<()> {
        let Settings {
            preferences,
            options,
            is_blanked,
            is_backwards,
        } = self;
        match (name, value) {
            ("lang", _) => {
                let mut chosen = CollatorPreferences::from(value.parse::<Locale>().ok()?);
                chosen.case_first = preferences.case_first.or(chosen.case_first);
                chosen.numeric_ordering = preferences.numeric_ordering.or(chosen.numeric_ordering);
                *preferences = chosen;
            }
            ("strength", "primary" | "1") => options.strength = Some(Strength::Primary),
            ("strength", "secondary" | "2") => options.strength = Some(Strength::Secondary),
            ("strength", "tertiary" | "3") => options.strength = Some(Strength::Tertiary),
            ("strength", "quaternary" | "4") => options.strength = Some(Strength::Quaternary),
            ("strength", "identical" | "5") => options.strength = Some(Strength::Identical),
            ("maxVariable", "space") => options.max_variable = Some(MaxVariable::Space),
            ("maxVariable", "punct") => options.max_variable = Some(MaxVariable::Punctuation),
            ("maxVariable", "symbol") => options.max_variable = Some(MaxVariable::Symbol),
            ("maxVariable", "currency") => options.max_variable = Some(MaxVariable::Currency),
            ("alternate", "non-ignorable") => {
                options.alternate_handling = Some(AlternateHandling::NonIgnorable)
            }
            ("alternate", "shifted" | "blanked") => {
                options.alternate_handling = Some(AlternateHandling::Shifted);
                *is_blanked = value == "blanked";
            }
            ("caseLevel", "yes") => options.case_level = Some(CaseLevel::On),
            ("caseLevel", "no") => options.case_level = Some(CaseLevel::Off),
            ("caseFirst", "upper") => preferences.case_first = Some(CollationCaseFirst::Upper),
            ("caseFirst", "lower") => preferences.case_first = Some(CollationCaseFirst::Lower),
            ("numeric", "yes") => {
                preferences.numeric_ordering = Some(CollationNumericOrdering::True)
            }
            ("numeric", "no") => {
                preferences.numeric_ordering = Some(CollationNumericOrdering::False)
            }
            ("backwards", "yes" | "no") => *is_backwards = value == "yes",
            ("fallback" | "normalization", "yes" | "no") => {}
            _ => return None,
        }
        Some(())
    }
}
