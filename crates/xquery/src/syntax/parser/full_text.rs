//! Full-text selections. The optional features of the standard that are left out are refused with
//! the codes that it sets aside for them.

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::Expr;
use crate::syntax::full_text::{
    CaseOption, CountRange, MatchOptions, PositionFilter, Selection, Words, WordsMode,
};
use crate::syntax::operators::Precedence;

impl Parser<'_> {
    /// Reads what follows `contains text`.
    pub(super) fn contains_text(&mut self) -> Result<Selection> {
        let mut selection = self.selection()?;
        selection.inherit(&self.match_options);
        self.refuse("without content", Code::FTST0007)?;
        Ok(selection)
    }

    fn refuse(&mut self, tokens: &str, code: Code) -> Result<()> {
        let start = self.token_start();
        if self.eat(tokens) {
            let message = format!("`{tokens}` is not supported in full-text search");
            return Err(code.error(message).at(self.span_from(start).range()));
        }
        Ok(())
    }

    fn selection(&mut self) -> Result<Selection> {
        self.nested(|parser| {
            let mut selection = parser.selection_chain("ftor", Selection::Or, |parser| {
                parser.selection_chain("ftand", Selection::And, |parser| {
                    parser.selection_chain("not in", Selection::MildNot, Self::negated_selection)
                })
            })?;
            while let Some(filter) = parser.position_filter()? {
                parser.deepen()?;
                selection = Selection::Filtered(Box::new(selection), filter);
            }
            Ok(selection)
        })
    }

    fn selection_chain(
        &mut self,
        operator: &str,
        combine: fn(Box<Selection>, Box<Selection>) -> Selection,
        operand: fn(&mut Self) -> Result<Selection>,
    ) -> Result<Selection> {
        let mut left = operand(self)?;
        while self.eat(operator) {
            self.deepen()?;
            left = combine(Box::new(left), Box::new(self.nested(operand)?));
        }
        Ok(left)
    }

    fn negated_selection(&mut self) -> Result<Selection> {
        let negated = self.eat("ftnot");
        let mut selection = self.primary_selection()?;
        selection.inherit(&self.match_options()?);
        self.refuse("weight", Code::FTDY0016)?;
        Ok(if negated {
            Selection::Not(Box::new(selection))
        } else {
            selection
        })
    }

    fn primary_selection(&mut self) -> Result<Selection> {
        if self.at("(#") {
            self.pragmas()?;
            self.expect("{")?;
            return self.selection_until("}");
        }
        if self.eat("(") {
            return self.selection_until(")");
        }
        let value = if self.at("{") {
            self.enclosed()?
        } else if self.at_string_literal() {
            self.primary()?
        } else {
            return Err(self.unexpected("words in quotes, or an expression in braces"));
        };
        let mode = self.eat_one_of(&[
            ("any word", WordsMode::AnyWord),
            ("any", WordsMode::Any),
            ("all words", WordsMode::AllWords),
            ("all", WordsMode::All),
            ("phrase", WordsMode::Phrase),
        ]);
        let mut occurs = None;
        if self.eat("occurs") {
            occurs = Some(self.count_range()?);
            self.expect("times")?;
        }
        Ok(Selection::Words(Words {
            value,
            mode: mode.unwrap_or(WordsMode::Any),
            occurs,
            options: MatchOptions::default(),
        }))
    }

    fn selection_until(&mut self, close: &str) -> Result<Selection> {
        let selection = self.selection()?;
        self.expect(close)?;
        Ok(selection)
    }

    fn bound(&mut self) -> Result<Expr> {
        self.operand(Precedence::Additive)
    }

    fn count_range(&mut self) -> Result<CountRange> {
        if self.eat("exactly") {
            Ok(CountRange::Exactly(self.bound()?))
        } else if self.eat("at least") {
            Ok(CountRange::AtLeast(self.bound()?))
        } else if self.eat("at most") {
            Ok(CountRange::AtMost(self.bound()?))
        } else if self.eat("from") {
            let least = self.bound()?;
            self.expect("to")?;
            Ok(CountRange::FromTo(least, self.bound()?))
        } else {
            Err(self.unexpected("`exactly`, `at least`, `at most` or `from`"))
        }
    }

    fn position_filter(&mut self) -> Result<Option<PositionFilter>> {
        self.refuse("same", Code::FTST0004)?;
        self.refuse("different", Code::FTST0004)?;
        let filter = if self.eat("ordered") {
            PositionFilter::Ordered
        } else if self.eat("window") {
            let size = self.bound()?;
            self.unit()?;
            PositionFilter::Window(size)
        } else if self.eat("distance") {
            let range = self.count_range()?;
            self.unit()?;
            PositionFilter::Distance(range)
        } else if self.eat("at start") {
            PositionFilter::AtStart
        } else if self.eat("at end") {
            PositionFilter::AtEnd
        } else if self.eat("entire content") {
            PositionFilter::EntireContent
        } else {
            return Ok(None);
        };
        Ok(Some(filter))
    }

    fn unit(&mut self) -> Result<()> {
        self.refuse("sentences", Code::FTST0003)?;
        self.refuse("paragraphs", Code::FTST0003)?;
        self.expect("words")
    }

    pub(super) fn match_options(&mut self) -> Result<MatchOptions> {
        let mut options = MatchOptions::default();
        while self.eat("using") {
            let start = self.token_start();
            if self.match_option(&mut options)? {
                self.defer(
                    Code::FTST0019,
                    "an option of this kind is already given",
                    start,
                );
            }
        }
        Ok(options)
    }

    /// Reads one option, and tells whether it replaced another.
    fn match_option(&mut self, options: &mut MatchOptions) -> Result<bool> {
        self.refuse("thesaurus", Code::FTST0018)?;
        self.refuse("stop words at", Code::FTST0008)?;
        if let Some(case) = self.eat_one_of(&[
            ("case insensitive", CaseOption::Insensitive),
            ("case sensitive", CaseOption::Sensitive),
            ("lowercase", CaseOption::Lowercase),
            ("uppercase", CaseOption::Uppercase),
        ]) {
            return Ok(options.case.replace(case).is_some());
        }
        for (on, off, option) in [
            (
                "diacritics sensitive",
                "diacritics insensitive",
                &mut options.diacritics_sensitive,
            ),
            ("stemming", "no stemming", &mut options.stemming),
            ("wildcards", "no wildcards", &mut options.wildcards),
        ] {
            if let Some(value) = self.eat_one_of(&[(on, true), (off, false)]) {
                return Ok(option.replace(value).is_some());
            }
        }
        if self.eat("language") {
            Ok(options.language.replace(self.string_literal()?).is_some())
        } else if self.eat("no stop words") {
            Ok(options.stop_words.replace(Vec::new()).is_some())
        } else if self.eat("stop words") {
            Ok(options.stop_words.replace(self.stop_words()?).is_some())
        } else if self.eat("no thesaurus") {
            Ok(false)
        } else if self.eat("option") {
            self.name("")?;
            self.string_literal()?;
            Ok(false)
        } else {
            Err(self.unexpected("a match option"))
        }
    }

    /// The default list of stop words is empty.
    fn stop_words(&mut self) -> Result<Vec<String>> {
        let mut words = if self.eat("default") {
            Vec::new()
        } else {
            self.word_list()?
        };
        while let Some(adds) = self.eat_one_of(&[("union", true), ("except", false)]) {
            let others = self.word_list()?;
            if adds {
                words.extend(others);
            } else {
                words.retain(|word| !others.contains(word));
            }
        }
        Ok(words)
    }

    fn word_list(&mut self) -> Result<Vec<String>> {
        self.expect("(")?;
        let words = self.separated(",", Self::string_literal)?;
        self.expect(")")?;
        Ok(words)
    }
}
