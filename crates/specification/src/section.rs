//! The tables of a specification's TOML: their keys by type, and errors with their line numbers.

use std::fmt;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

const LARGEST_LIMIT: u32 = 65_536;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpecificationError {
    /// From 1; 0 if the error has no line.
    pub line: u32,
    pub cause: String,
}

impl SpecificationError {
    pub(crate) fn at(line: u32, cause: impl Into<String>) -> SpecificationError {
        let cause = cause.into();
        SpecificationError { line, cause }
    }
}

impl fmt::Display for SpecificationError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => formatter.write_str(&self.cause),
            line => write!(formatter, "line {line}: {}", self.cause),
        }
    }
}

pub type Result<T> = std::result::Result<T, SpecificationError>;
type Value<'text> = Spanned<DeValue<'text>>;

fn line_at(text: &str, offset: usize) -> u32 {
    1 + text
        .bytes()
        .take(offset)
        .filter(|&byte| byte == b'\n')
        .count() as u32
}

pub fn parse(source: &str) -> Result<Spanned<DeTable<'_>>> {
    DeTable::parse(source).map_err(|error| {
        SpecificationError::at(
            error.span().map_or(0, |span| line_at(source, span.start)),
            error.message(),
        )
    })
}

/// One table, such as a `[[field]]`.
pub struct Section<'text> {
    source: &'text str,
    title: &'static str,
    pub line: u32,
    pub table: &'text DeTable<'text>,
}

impl<'text> Section<'text> {
    /// The keys outside any table, and the tables.
    pub fn top(source: &'text str, table: &'text DeTable<'text>) -> Self {
        Section {
            source,
            title: "a specification",
            line: 1,
            table,
        }
    }

    fn line_of(&self, key: &str) -> u32 {
        self.table
            .get(key)
            .map_or(self.line, |value| line_at(self.source, value.span().start))
    }

    pub fn error_at(&self, key: &str, cause: impl Into<String>) -> SpecificationError {
        SpecificationError::at(self.line_of(key), cause)
    }

    pub fn allow(&self, known: &[&str]) -> Result<()> {
        let unknown = self
            .table
            .keys()
            .filter(|key| !known.contains(&key.get_ref().as_ref()));
        unknown
            .min_by_key(|key| key.span().start)
            .map_or(Ok(()), |key| {
                let cause = format!(
                    "the key {:?} is unknown; {} has {}",
                    key.get_ref(),
                    self.title,
                    known.join(", ")
                );
                Err(SpecificationError::at(
                    line_at(self.source, key.span().start),
                    cause,
                ))
            })
    }

    fn get<T>(
        &self,
        key: &str,
        what: &str,
        take: impl FnOnce(&'text Value<'text>) -> Option<T>,
    ) -> Result<Option<T>> {
        let taken = self.table.get(key).map(|value| {
            take(value).ok_or_else(|| self.error_at(key, format!("{key} must be {what}")))
        });
        taken.transpose()
    }

    pub fn text(&self, key: &str) -> Result<Option<&'text str>> {
        self.get(key, "a string", |value| value.get_ref().as_str())
    }

    pub fn required(&self, key: &str) -> Result<&'text str> {
        self.text(key)?
            .ok_or_else(|| self.error_at(key, format!("{} needs the key {key:?}", self.title)))
    }

    /// A single string counts as a list of one.
    pub fn texts(&self, key: &str) -> Result<Option<Vec<&'text str>>> {
        self.get(
            key,
            "a list of strings, with one at least",
            |value| match value.get_ref() {
                DeValue::Array(members) if !members.is_empty() => members
                    .iter()
                    .map(|member| member.get_ref().as_str())
                    .collect(),
                single => Some(vec![single.as_str()?]),
            },
        )
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>> {
        self.get(key, "true or false", |value| value.get_ref().as_bool())
    }

    pub fn limit(&self, key: &str) -> Result<Option<u32>> {
        self.get(
            key,
            &format!("a whole number up to {LARGEST_LIMIT}"),
            |value| {
                let number = value.get_ref().as_integer()?;
                u32::from_str_radix(number.as_str(), number.radix())
                    .ok()
                    .filter(|number| *number <= LARGEST_LIMIT)
            },
        )
    }

    fn within(&self, title: &'static str, value: &'text Value<'text>) -> Option<Section<'text>> {
        Some(Section {
            source: self.source,
            title,
            line: line_at(self.source, value.span().start),
            table: value.get_ref().as_table()?,
        })
    }

    pub fn section(&self, title: &'static str) -> Result<Option<Section<'text>>> {
        self.get(
            title.trim_matches(['[', ']']),
            &format!("written {title}"),
            |value| self.within(title, value),
        )
    }

    pub fn sections(&self, title: &'static str) -> Result<Vec<Section<'text>>> {
        let all = self.get(
            title.trim_matches(['[', ']']),
            &format!("written {title}"),
            |value| {
                value
                    .get_ref()
                    .as_array()?
                    .iter()
                    .map(|member| self.within(title, member))
                    .collect()
            },
        );
        Ok(all?.unwrap_or_default())
    }

    /// The values of some keys as they are written.
    pub fn written(&self, keys: &[&str]) -> String {
        let written = |key: &&str| {
            self.table
                .get(*key)
                .and_then(|value| self.source.get(value.span()))
                .unwrap_or_default()
        };
        keys.iter().map(written).collect::<Vec<_>>().join("\0")
    }
}
