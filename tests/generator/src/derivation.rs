//! A text together with the way it was drawn, from which smaller texts of its kind can be made.

use std::fmt;

/// A set of flags.
pub type Flags = u32;

#[derive(Clone, Debug)]
pub struct Derivation {
    pub rule: &'static str,
    pub flags: Flags,
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug)]
pub enum Part {
    Text(String),
    Hole(Derivation),
}

impl fmt::Display for Derivation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts.iter().try_for_each(|part| match part {
            Part::Text(text) => formatter.write_str(text),
            Part::Hole(inner) => inner.fmt(formatter),
        })
    }
}
