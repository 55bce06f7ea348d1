//! Full-text selections.

use super::Printer;
use crate::syntax::expr::{Expr, ExprKind, Literal};
use crate::syntax::full_text::{
    CaseOption, CountRange, MatchOptions, PositionFilter, Selection, StopWords, Thesauri, Unit,
    Words, WordsMode,
};
use crate::syntax::operators::Precedence;

/// How tightly a selection binds; higher is tighter.
fn selection_precedence(selection: &Selection) -> u8 {
    match selection {
        Selection::Filtered(..) | Selection::Without(..) => 0,
        Selection::Or(..) => 1,
        Selection::And(..) => 2,
        Selection::MildNot(..) => 3,
        Selection::Not(_) => 4,
        Selection::Weighted(..) => 5,
        Selection::Words(_) => 6,
    }
}

impl Printer {
    pub(super) fn selection(&mut self, selection: &Selection) {
        let own = selection_precedence(selection);
        let (left, operator, right) = match selection {
            Selection::Words(words) => return self.words(words),
            Selection::Filtered(inner, filter) => {
                // Without parentheses, `ordered` would be applied before the other filters.
                let is_late = *filter == PositionFilter::Ordered
                    && matches!(**inner, Selection::Filtered(_, ref own) if own != filter);
                self.selection_operand(inner, u8::from(is_late));
                return self.position_filter(filter);
            }
            Selection::Weighted(inner, weight) => {
                self.selection_operand(inner, own + 1);
                self.push(" weight ");
                return self.enclosed(weight);
            }
            Selection::Without(inner, nodes) => {
                self.selection(inner);
                self.push(" without content ");
                return self.expr(nodes, Precedence::Union);
            }
            Selection::Not(inner) => (None, "ftnot ", inner),
            Selection::Or(left, right) => (Some(left), " ftor ", right),
            Selection::And(left, right) => (Some(left), " ftand ", right),
            Selection::MildNot(left, right) => (Some(left), " not in ", right),
        };
        if let Some(left) = left {
            self.selection_operand(left, own);
        }
        self.push(operator);
        self.selection_operand(right, own + 1);
    }

    fn selection_operand(&mut self, selection: &Selection, wanted: u8) {
        if selection_precedence(selection) >= wanted {
            return self.selection(selection);
        }
        self.push("(");
        self.selection(selection);
        self.push(")");
    }

    fn words(&mut self, words: &Words) {
        match &words.value.kind {
            ExprKind::Literal(Literal::String(text)) => self.string(text),
            _ => self.enclosed(&words.value),
        }
        self.push(match words.mode {
            WordsMode::Any => "",
            WordsMode::AnyWord => " any word",
            WordsMode::All => " all",
            WordsMode::AllWords => " all words",
            WordsMode::Phrase => " phrase",
        });
        if let Some(range) = &words.occurs {
            self.push(" occurs");
            self.count_range(range);
            self.push(" times");
        }
        self.match_options(&words.options);
    }

    fn match_options(&mut self, options: &MatchOptions) {
        if let Some(case) = options.case {
            self.push(match case {
                CaseOption::Insensitive => " using case insensitive",
                CaseOption::Sensitive => " using case sensitive",
                CaseOption::Lowercase => " using lowercase",
                CaseOption::Uppercase => " using uppercase",
            });
        }
        for (option, on, off) in [
            (
                options.diacritics_sensitive,
                "diacritics sensitive",
                "diacritics insensitive",
            ),
            (options.stemming, "stemming", "no stemming"),
            (options.wildcards, "wildcards", "no wildcards"),
        ] {
            if let Some(value) = option {
                self.push(" using ");
                self.push(if value { on } else { off });
            }
        }
        if let Some(language) = &options.language {
            self.push(" using language ");
            self.string(language);
        }
        match &options.stop_words {
            None => {}
            Some(StopWords::Listed(words)) if words.is_empty() => self.push(" using no stop words"),
            Some(StopWords::Listed(words)) => {
                self.push(" using stop words (");
                self.separated(words, ", ", |printer, word| printer.string(word));
                self.push(")");
            }
            Some(StopWords::Computed(words)) => {
                self.push(" using stop words ");
                self.enclosed(words);
            }
        }
        if let Some(Thesauri::Computed(synonyms)) = &options.thesauri {
            self.push(" using thesaurus ");
            self.enclosed(synonyms);
        }
    }

    fn unit(&mut self, unit: Unit, is_plural: bool) {
        self.push(match unit {
            Unit::Words => " word",
            Unit::Sentences => " sentence",
            Unit::Paragraphs => " paragraph",
        });
        self.push(if is_plural { "s" } else { "" });
    }

    fn position_filter(&mut self, filter: &PositionFilter) {
        match filter {
            PositionFilter::Ordered => self.push(" ordered"),
            PositionFilter::AtStart => self.push(" at start"),
            PositionFilter::AtEnd => self.push(" at end"),
            PositionFilter::EntireContent => self.push(" entire content"),
            PositionFilter::Same(unit) => {
                self.push(" same");
                self.unit(*unit, false);
            }
            PositionFilter::Different(unit) => {
                self.push(" different");
                self.unit(*unit, false);
            }
            PositionFilter::Window(size, unit) => {
                self.bound(" window ", size);
                self.unit(*unit, true);
            }
            PositionFilter::Distance(range, unit) => {
                self.push(" distance");
                self.count_range(range);
                self.unit(*unit, true);
            }
        }
    }

    fn count_range(&mut self, range: &CountRange) {
        match range {
            CountRange::Exactly(count) => self.bound(" exactly ", count),
            CountRange::AtLeast(count) => self.bound(" at least ", count),
            CountRange::AtMost(count) => self.bound(" at most ", count),
            CountRange::FromTo(least, most) => {
                self.bound(" from ", least);
                self.bound(" to ", most);
            }
        }
    }

    fn bound(&mut self, keywords: &str, count: &Expr) {
        self.push(keywords);
        self.expr(count, Precedence::Additive);
    }
}
