//! What stands to the right of `contains text`.
//!
//! Match options are not inherited in this tree: the parser copies those of enclosing selections
//! and of the prolog into every [`Words`], so each can be read by itself.

use super::expr::Expr;

#[derive(Clone, Debug, PartialEq)]
pub enum Selection {
    Words(Words),
    Or(Box<Selection>, Box<Selection>),
    And(Box<Selection>, Box<Selection>),
    /// `a not in b`.
    MildNot(Box<Selection>, Box<Selection>),
    Not(Box<Selection>),
    Filtered(Box<Selection>, PositionFilter),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Words {
    pub value: Expr,
    pub mode: WordsMode,
    pub occurs: Option<CountRange>,
    pub options: MatchOptions,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WordsMode {
    Any,
    AnyWord,
    All,
    AllWords,
    Phrase,
}

/// Both windows and distances count words.
#[derive(Clone, Debug, PartialEq)]
pub enum PositionFilter {
    Ordered,
    Window(Expr),
    Distance(CountRange),
    AtStart,
    AtEnd,
    EntireContent,
}

#[derive(Clone, Debug, PartialEq)]
pub enum CountRange {
    Exactly(Expr),
    AtLeast(Expr),
    AtMost(Expr),
    FromTo(Expr, Expr),
}

/// An absent option has its default: case and diacritics ignored, and nothing else in force.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MatchOptions {
    pub case: Option<CaseOption>,
    pub diacritics_sensitive: Option<bool>,
    pub stemming: Option<bool>,
    pub wildcards: Option<bool>,
    pub language: Option<String>,
    pub stop_words: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaseOption {
    Insensitive,
    Sensitive,
    Lowercase,
    Uppercase,
}

impl MatchOptions {
    /// Takes from `outer` whatever is not set here.
    pub(super) fn inherit(&mut self, outer: &Self) {
        self.case = self.case.or(outer.case);
        self.diacritics_sensitive = self.diacritics_sensitive.or(outer.diacritics_sensitive);
        self.stemming = self.stemming.or(outer.stemming);
        self.wildcards = self.wildcards.or(outer.wildcards);
        self.language = self.language.take().or_else(|| outer.language.clone());
        self.stop_words = self.stop_words.take().or_else(|| outer.stop_words.clone());
    }
}

impl Selection {
    pub(super) fn inherit(&mut self, outer: &MatchOptions) {
        match self {
            Self::Words(words) => words.options.inherit(outer),
            Self::Or(left, right) | Self::And(left, right) | Self::MildNot(left, right) => {
                left.inherit(outer);
                right.inherit(outer);
            }
            Self::Not(inner) | Self::Filtered(inner, _) => inner.inherit(outer),
        }
    }
}
