//! XPath's regular expressions, translated for `fancy-regex`.
//!
//! That crate matches in linear time unless a pattern has back-references or a multi-line `^`. Only
//! then does it backtrack, and a match that takes too many steps ends in `XPDY0130`. A match cannot
//! be interrupted, so a match that could take minutes even in linear time is refused beforehand.

mod classes;
mod required;
mod translate;

use std::ops::Range;

use crate::error::{Code, Error, Result, quoted};
use crate::limits;
pub use required::RequiredText;

const MAXIMUM_BACKTRACKS: usize = 20_000_000;
const MAXIMUM_PATTERN_BYTES: usize = 200_000;
const MAXIMUM_PROGRAM_BYTES: usize = 64 << 20;

/// The matcher may follow every atom at every byte. With fewer repeated atoms than this, that is
/// rare. With more, the number of atoms times the text's length is limited.
const MOST_UNCHECKED_REPEATED_ATOMS: usize = 1000;
const MAXIMUM_WORK: usize = 500_000_000;

#[derive(Clone, Copy, Debug, Default)]
struct Flags {
    dot_matches_all: bool,
    multi_line: bool,
    ignores_case: bool,
    ignores_whitespace: bool,
    is_literal: bool,
}

#[derive(Debug)]
pub struct Regex {
    program: fancy_regex::Regex,
    /// For each group, the group around it. Group 0 is the whole match.
    parents: Vec<usize>,
    repeated_atoms: usize,
    backtracks: bool,
    is_literal: bool,
    matches_empty: bool,
}

/// The bytes that each group of a match took, if it took part.
pub type Groups = Vec<Option<Range<usize>>>;

impl Regex {
    /// Compiles a pattern with its flags; or `FORX0001`, `FORX0002`.
    pub fn new(pattern: &str, flags: &str) -> Result<Regex> {
        let mut set = Flags::default();
        for flag in flags.chars() {
            match flag {
                's' => set.dot_matches_all = true,
                'm' => set.multi_line = true,
                'i' => set.ignores_case = true,
                'x' => set.ignores_whitespace = true,
                'q' => set.is_literal = true,
                _ => {
                    return Err(Code::FORX0001.error(format!(
                        "\"{flag}\" is not one of the flags s, m, i, x and q"
                    )));
                }
            }
        }
        let too_large = || {
            Code::XPDY0130.error(format!(
                "the regular expression {} is too large",
                quoted(pattern)
            ))
        };
        if pattern.len() > MAXIMUM_PATTERN_BYTES {
            return Err(too_large());
        }
        let translation = translate::translate(pattern, set).map_err(|cause| {
            Code::FORX0002.error(format!(
                "in the regular expression {}: {cause}",
                quoted(pattern)
            ))
        })?;
        let program = fancy_regex::RegexBuilder::new(&translation.pattern)
            .backtrack_limit(MAXIMUM_BACKTRACKS)
            .delegate_size_limit(MAXIMUM_PROGRAM_BYTES)
            .build()
            .map_err(|_| too_large())?;
        let matches_empty = program.is_match("").map_err(backtrack_limit_error)?;
        Ok(Regex {
            program,
            parents: translation.parents,
            repeated_atoms: translation.repeated_atoms,
            backtracks: translation.backtracks,
            is_literal: set.is_literal,
            matches_empty,
        })
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        self.check_cost(text)?;
        self.program.is_match(text).map_err(backtrack_limit_error)
    }

    /// For a pattern that does not backtrack, and so cannot fail. It checks no limit: if the
    /// pattern [is costly](Self::is_costly), call [`Self::check_cost`] first.
    pub(crate) fn is_match_unchecked(&self, text: &str) -> bool {
        debug_assert!(!self.backtracks);
        matches!(self.program.is_match(text), Ok(true))
    }

    /// Whether the pattern is so costly that [`Self::check_cost`] refuses long texts.
    pub(crate) fn is_costly(&self) -> bool {
        self.repeated_atoms > MOST_UNCHECKED_REPEATED_ATOMS
    }

    /// Checks the query's limits, and the cost of one search of this text, before the search.
    #[inline]
    pub(crate) fn check_cost(&self, text: &str) -> Result<()> {
        let work = self.repeated_atoms.saturating_mul(text.len());
        if self.is_costly() && work > MAXIMUM_WORK {
            return Err(Code::XPDY0130.error(
                "a regular expression has too many counted repetitions for so long a text",
            ));
        }
        if self.backtracks {
            limits::check()
        } else {
            limits::bulk_step(work)
        }
    }

    /// Checks the cost of each search of a series before that search runs.
    fn searches<Found>(
        &self,
        text: &str,
        mut series: impl Iterator<Item = fancy_regex::Result<Found>>,
    ) -> impl Iterator<Item = Result<Found>> {
        std::iter::from_fn(move || match self.check_cost(text) {
            Ok(()) => Some(series.next()?.map_err(backtrack_limit_error)),
            Err(error) => Some(Err(error)),
        })
    }

    pub fn matches_empty(&self) -> bool {
        self.matches_empty
    }

    /// Whether the flag `q` was given.
    pub fn is_literal(&self) -> bool {
        self.is_literal
    }

    /// The number of groups, counting the whole match.
    pub fn group_count(&self) -> usize {
        self.parents.len()
    }

    pub fn parent_of(&self, group: usize) -> usize {
        self.parents[group]
    }

    pub fn find_all<'a>(
        &'a self,
        text: &'a str,
    ) -> impl Iterator<Item = Result<Range<usize>>> + 'a {
        self.searches(text, self.program.find_iter(text))
            .map(|found| Ok(found?.range()))
    }

    pub fn groups_of_all<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Result<Groups>> + 'a {
        self.searches(text, self.program.captures_iter(text))
            .map(|captures| {
                let captures = captures?;
                Ok((0..self.group_count())
                    .map(|group| Some(captures.get(group)?.range()))
                    .collect())
            })
    }
}

fn backtrack_limit_error(_: fancy_regex::Error) -> Error {
    Code::XPDY0130.error("a regular expression backtracks too much on this text")
}
