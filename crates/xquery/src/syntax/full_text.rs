//! What stands to the right of `contains text`.
//!
//! Match options are not inherited in this tree: the parser copies those of enclosing selections
//! and of the prolog into every [`Words`], so each can be read by itself.

use super::expr::Expr;

#[derive(Clone, Debug, PartialEq)]
pub enum Selection {
    Words(Box<Words>),
    Or(Box<Selection>, Box<Selection>),
    And(Box<Selection>, Box<Selection>),
    /// `a not in b`.
    MildNot(Box<Selection>, Box<Selection>),
    Not(Box<Selection>),
    Filtered(Box<Selection>, PositionFilter),
    Weighted(Box<Selection>, Expr),
    /// `without content`, which stands only at the top.
    Without(Box<Selection>, Expr),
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

#[derive(Clone, Debug, PartialEq)]
pub enum PositionFilter {
    Ordered,
    Window(Expr, Unit),
    Distance(CountRange, Unit),
    Same(Unit),
    Different(Unit),
    AtStart,
    AtEnd,
    EntireContent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Words,
    Sentences,
    Paragraphs,
}

#[derive(Clone, Debug, PartialEq)]
pub enum CountRange {
    Exactly(Expr),
    AtLeast(Expr),
    AtMost(Expr),
    FromTo(Expr, Expr),
}

/// An absent option has its default: case and diacritics ignored, and nothing else in force.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MatchOptions {
    pub case: Option<CaseOption>,
    pub diacritics_sensitive: Option<bool>,
    pub stemming: Option<bool>,
    pub wildcards: Option<bool>,
    pub language: Option<String>,
    pub stop_words: Option<StopWords>,
    pub thesauri: Option<Thesauri>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StopWords {
    Listed(Vec<String>),
    /// From stored documents. It is written `stop words {...}`, so that a plan can give the words.
    Computed(Expr),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Thesauri {
    /// For each, the arguments of `tk:synonyms` after the first. A complete selection has these
    /// only if there are none.
    Named(Vec<Vec<Expr>>),
    /// Each term followed by a synonym. It is written `thesaurus {...}`.
    Computed(Expr),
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
        self.thesauri = self.thesauri.take().or_else(|| outer.thesauri.clone());
    }
}

impl Selection {
    pub(super) fn each_words(&mut self, visit: &mut dyn FnMut(&mut Words)) {
        match self {
            Self::Words(words) => visit(words),
            Self::Or(left, right) | Self::And(left, right) | Self::MildNot(left, right) => {
                left.each_words(visit);
                right.each_words(visit);
            }
            Self::Not(inner)
            | Self::Filtered(inner, _)
            | Self::Weighted(inner, _)
            | Self::Without(inner, _) => inner.each_words(visit),
        }
    }

    pub(super) fn inherit(&mut self, outer: &MatchOptions) {
        self.each_words(&mut |words| words.options.inherit(outer));
    }
}
