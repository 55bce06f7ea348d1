//! The options that decide what a search string matches and how it scores.
//!
//! They have a form as text, which a plan can send to the shards. It has the synonyms of the one
//! search that it is for, so that no shard needs the thesaurus.
//!
//! ```text
//! stemming=en;lenient;ignore=note;weight=title:250;synonym=sofa:couch
//! ```

use std::fmt;

use super::error;
use crate::error::{Result, quoted};
use crate::fulltext::{Language, Stemming};

#[derive(Clone, Debug, Default)]
pub struct SearchOptions {
    /// A language, or `auto`.
    pub(crate) stemming: Option<String>,
    pub(crate) is_lenient: bool,
    /// Local names of elements.
    pub(crate) ignored: Vec<String>,
    /// Local names of elements, each with the units that an occurrence in it counts as.
    pub(crate) weights: Vec<(String, u32)>,
    /// A term and its synonym, each as folded words with a space between each two.
    pub(crate) synonyms: Vec<(String, String)>,
}

impl SearchOptions {
    pub fn from_text(text: &str) -> Result<Self> {
        let mut options = Self::default();
        for entry in text.split(';').filter(|entry| !entry.is_empty()) {
            let malformed = || {
                error(
                    "option",
                    format!("{} is no option of a search", quoted(entry)),
                )
            };
            let (name, value) = entry.split_once('=').unwrap_or((entry, ""));
            match (name, value.split_once(':')) {
                ("stemming", None) => options.stemming = Some(value.to_owned()),
                ("lenient", None) => options.is_lenient = true,
                ("ignore", None) => options.ignored.push(value.to_owned()),
                ("weight", Some((name, units))) => {
                    let units = units.parse().map_err(|_| malformed())?;
                    options.weights.push((name.to_owned(), units));
                }
                ("synonym", Some((term, synonym))) => {
                    options.synonyms.push((term.to_owned(), synonym.to_owned()));
                }
                _ => return Err(malformed()),
            }
        }
        Ok(options)
    }

    pub(super) fn stemming(&self) -> Result<Stemming> {
        Ok(match self.stemming.as_deref() {
            None => Stemming::Off,
            Some("auto") => Stemming::ByText,
            Some(language) => Stemming::In(Language::with_a_stemmer(language)?),
        })
    }
}

impl fmt::Display for SearchOptions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stemming = self.stemming.iter().map(|it| format!("stemming={it}"));
        let entries: Vec<_> = stemming
            .chain(self.is_lenient.then(|| "lenient".to_owned()))
            .chain(self.ignored.iter().map(|name| format!("ignore={name}")))
            .chain((self.weights.iter()).map(|(name, units)| format!("weight={name}:{units}")))
            .chain((self.synonyms.iter()).map(|(term, other)| format!("synonym={term}:{other}")))
            .collect();
        out.write_str(&entries.join(";"))
    }
}
