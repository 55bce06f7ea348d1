//! The rows in which a phrase may occur in ways that its words' postings do not show.

use tamarack_document::words::{self, Folding};
use tamarack_document::{Kind, ReadError};

use super::implied::Edge;
use super::scope::Scope;
use crate::filter::Word;
use crate::row_set::RowSet;
use crate::summary::PathId;
use crate::words::LONGEST_WORD;

/// A path of text that has more distinct values than this is not looked through.
const MOST_BLANK_VALUES: u32 = 64;

impl Scope<'_> {
    /// Whether some row may have several text nodes.
    pub(super) fn may_have_several_texts(&self) -> bool {
        let summary = self.segment.summary();
        let mut texts = self
            .paths()
            .filter(|&it| summary.path(it).kind == Kind::Text);
        let repeats = |text: PathId| {
            let above = std::iter::successors(Some(text), |&it| summary.parent(it));
            let mut within = above.take_while(|&it| it != self.path);
            within.any(|it| summary.path(it).repeats)
        };
        texts.next().is_some_and(repeats) || texts.next().is_some()
    }

    /// The rows that have text of which the index knows too little, whatever the word.
    pub(super) fn rows_not_indexed(&self) -> Result<RowSet, ReadError> {
        if self.reader.lacks_inline_elements(self.paths()) {
            return Ok(self.rows.clone());
        } else if !self.segment.shared.has_excluded_text {
            return Ok(RowSet::default());
        }
        let is_excluded = |path: &PathId| self.segment.summary().path(*path).excludes_words;
        self.rows_with(self.text_paths().filter(is_excluded))
    }

    fn may_have_own_text(&self, path: PathId) -> Result<bool, ReadError> {
        let summary = self.segment.summary();
        for text in (summary.children(path)).filter(|&it| summary.path(it).kind == Kind::Text) {
            let mut values = self.segment.values(text);
            if values.len() > MOST_BLANK_VALUES {
                return Ok(true);
            }
            for ordinal in 0..values.len() {
                if !values.entry(ordinal)?.term().trim_ascii().is_empty() {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The rows with text that is left out. With `may_join`, just those where a word could run from
    /// the text before that into the text after it.
    fn rows_with_ignored_text(&self, may_join: bool) -> Result<RowSet, ReadError> {
        let (summary, mut texts) = (self.segment.summary(), Vec::new());
        for run in &self.ignored {
            let above = std::iter::successors(summary.parent(run.start), |&it| summary.parent(it));
            let mut counts = !may_join;
            for path in above.take_while(|&it| it >= self.path) {
                let is_inline = |child| summary.path(child).is_inline;
                counts = counts
                    || summary.children(path).any(is_inline)
                    || self.may_have_own_text(path)?;
            }
            let is_text = |path: &PathId| counts && summary.path(*path).kind == Kind::Text;
            texts.extend(run.clone().filter(is_text));
        }
        self.rows_with(texts.into_iter())
    }

    /// Of `joinable`, the rows where a word may start before text that is left out, and end after it.
    fn joined_around(&self, word: &Word, joinable: &RowSet) -> Result<RowSet, ReadError> {
        let mut folded = String::new();
        match word {
            Word::Is(word) if !joinable.is_empty() => Folding::FULL.apply(word, &mut folded),
            _ => return Ok(joinable.clone()),
        }
        if folded.len() > LONGEST_WORD || folded.contains(words::is_combining_mark) {
            return Ok(joinable.clone());
        }
        let beginnings = folded
            .char_indices()
            .map(|(at, _)| Word::Is(folded[..at].to_owned()));
        self.narrowed(joinable)
            .rows_with_any_at(beginnings, Edge::End)
    }

    /// The rows that may have a word although its postings do not say so.
    fn word_doubts(&self, word: &Word, joinable: &RowSet) -> Result<RowSet, ReadError> {
        let may_cross = self.segment.has_marked_words()? && self.may_have_several_texts();
        let listed = self.rows_above(self.doubtful_ranks(word, may_cross)?)?;
        Ok(listed.union(self.joined_around(word, joinable)?))
    }

    /// Those of some rows that may have each of the words.
    pub(super) fn may_have_all(
        &self,
        words: &[Word],
        mut rows: RowSet,
    ) -> Result<RowSet, ReadError> {
        let not_indexed = self.narrowed(&rows).rows_not_indexed()?;
        for word in words {
            if rows.is_empty() {
                break;
            }
            let scope = self.narrowed(&rows);
            let doubts = scope.word_doubts(word, &scope.rows_with_ignored_text(true)?)?;
            rows = scope.rows_with_word(word)?.union(doubts);
        }
        Ok(rows.union(not_indexed))
    }

    /// In any other row, the phrase occurs just where its words' postings say.
    pub(super) fn doubts(&self, words: &[Word]) -> Result<RowSet, ReadError> {
        let mut doubts = self.rows_not_indexed()?;
        if let [word] = words {
            return Ok(doubts.union(self.word_doubts(word, &self.rows_with_ignored_text(true)?)?));
        }
        // Text that is left out has positions, and a phrase may pass over those.
        doubts = doubts.union(self.rows_with_ignored_text(false)?);
        for word in words {
            doubts = doubts.union(self.word_doubts(word, &RowSet::default())?);
        }
        self.may_have_all(words, doubts)
    }
}
