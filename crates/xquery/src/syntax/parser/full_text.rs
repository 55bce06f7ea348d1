//! Full-text selections.

use tamarack_document::QName;

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::{Expr, ExprKind, Literal};
use crate::syntax::full_text::{
    CaseOption, CountRange, MatchOptions, PositionFilter, Selection, StopWords, Thesauri, Unit,
    Words, WordsMode,
};
use crate::syntax::namespaces::TK;
use crate::syntax::operators::Precedence;
use crate::syntax::span::Span;
use crate::value::Comparison;

fn tk_call(local: &str, arguments: Vec<Expr>, span: Span) -> Expr {
    let name = QName::new("tk", TK, local);
    Expr::new(ExprKind::Call { name, arguments }, span)
}

/// As it is parsed: one member stands alone.
fn sequence(members: Vec<Expr>, span: Span) -> Expr {
    match <[Expr; 1]>::try_from(members) {
        Ok([only]) => only,
        Err(members) => Expr::new(ExprKind::Sequence(members), span),
    }
}

/// Has the words' thesauri asked about just these words.
fn look_up_synonyms(words: &mut Words) {
    let Some(Thesauri::Named(named)) = &words.options.thesauri else {
        return;
    };
    let span = words.value.span;
    let arguments = |later: &Vec<Expr>| [std::slice::from_ref(&words.value), later].concat();
    let calls = named
        .iter()
        .map(|it| tk_call("synonyms", arguments(it), span));
    let calls = sequence(calls.collect(), span);
    words.options.thesauri = (!named.is_empty()).then_some(Thesauri::Computed(calls));
}

impl StopWords {
    fn into_expr(self, span: Span) -> Expr {
        match self {
            Self::Computed(words) => words,
            Self::Listed(words) => {
                let words = words.into_iter().map(|word| Expr::string(word, span));
                sequence(words.collect(), span)
            }
        }
    }

    /// The union with other words, or else these without the others.
    fn combine(self, adds: bool, others: Self, span: Span) -> Self {
        let (own, others) = match (self, others) {
            (Self::Listed(own), Self::Listed(others)) if adds => {
                return Self::Listed([own, others].concat());
            }
            (Self::Listed(mut own), Self::Listed(others)) => {
                own.retain(|word| !others.contains(word));
                return Self::Listed(own);
            }
            (own, others) => (own.into_expr(span), others.into_expr(span)),
        };
        if adds {
            return Self::Computed(Expr::new(ExprKind::Sequence(vec![own, others]), span));
        }
        let word = Box::new(Expr::new(ExprKind::ContextItem, span));
        let is_other = ExprKind::GeneralComparison(Comparison::Equal, word, others.into());
        let predicate = Expr::call("not", vec![Expr::new(is_other, span)], span).into();
        let base = own.into();
        Self::Computed(Expr::new(ExprKind::Filter { base, predicate }, span))
    }
}

impl Parser<'_> {
    /// Reads what follows `contains text`.
    pub(super) fn contains_text(&mut self) -> Result<Selection> {
        let mut selection = self.selection()?;
        selection.inherit(&self.match_options);
        selection.each_words(&mut look_up_synonyms);
        if self.eat("without content") {
            self.deepen()?;
            selection = Selection::Without(selection.into(), self.operand(Precedence::Union)?);
        }
        Ok(selection)
    }

    fn selection(&mut self) -> Result<Selection> {
        self.nested(|parser| {
            let mut selection = parser.selection_chain("ftor", Selection::Or, |parser| {
                parser.selection_chain("ftand", Selection::And, |parser| {
                    parser.selection_chain("not in", Selection::MildNot, Self::negated_selection)
                })
            })?;
            let mut filters = Vec::new();
            while let Some(filter) = parser.position_filter()? {
                parser.deepen()?;
                filters.push(filter);
            }
            // The others join a match's phrases into one, which is in order whatever they were.
            filters.sort_by_key(|filter| *filter != PositionFilter::Ordered);
            for filter in filters {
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
        if self.eat("weight") {
            self.deepen()?;
            selection = Selection::Weighted(selection.into(), self.enclosed()?);
        }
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
            if self.at("}") {
                let start = self.token_start();
                let cause = "no pragma is recognized, so the braces must hold a selection";
                return Err(Code::XQST0079.error(cause).at(start..start + 1));
            }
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
        Ok(Selection::Words(Box::new(Words {
            value,
            mode: mode.unwrap_or(WordsMode::Any),
            occurs,
            options: MatchOptions::default(),
        })))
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
        let filter = if self.eat("ordered") {
            PositionFilter::Ordered
        } else if self.eat("window") {
            PositionFilter::Window(self.bound()?, self.unit()?)
        } else if self.eat("distance") {
            PositionFilter::Distance(self.count_range()?, self.unit()?)
        } else if self.eat("same") {
            PositionFilter::Same(self.scope_unit()?)
        } else if self.eat("different") {
            PositionFilter::Different(self.scope_unit()?)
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

    fn unit(&mut self) -> Result<Unit> {
        let units = [
            ("words", Unit::Words),
            ("sentences", Unit::Sentences),
            ("paragraphs", Unit::Paragraphs),
        ];
        let unit = self.eat_one_of(&units);
        unit.ok_or_else(|| self.unexpected("`words`, `sentences` or `paragraphs`"))
    }

    fn scope_unit(&mut self) -> Result<Unit> {
        Ok(match self.expect_either("sentence", "paragraph")? {
            true => Unit::Sentences,
            false => Unit::Paragraphs,
        })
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
            Ok(options
                .stop_words
                .replace(StopWords::Listed(Vec::new()))
                .is_some())
        } else if self.eat("stop words") {
            Ok(options.stop_words.replace(self.stop_words()?).is_some())
        } else if self.eat("no thesaurus") {
            Ok(options
                .thesauri
                .replace(Thesauri::Named(Vec::new()))
                .is_some())
        } else if self.eat("thesaurus") {
            Ok(options.thesauri.replace(self.thesauri()?).is_some())
        } else if self.eat("option") {
            self.name("")?;
            self.string_literal()?;
            Ok(false)
        } else {
            Err(self.unexpected("a match option"))
        }
    }

    /// The default list of stop words is empty.
    fn stop_words(&mut self) -> Result<StopWords> {
        let start = self.token_start();
        let mut words = match self.eat("default") {
            true => StopWords::Listed(Vec::new()),
            false => self.word_list()?,
        };
        while let Some(adds) = self.eat_one_of(&[("union", true), ("except", false)]) {
            words = words.combine(adds, self.word_list()?, self.span_from(start));
            if matches!(words, StopWords::Computed(_)) {
                self.deepen()?;
            }
        }
        Ok(words)
    }

    fn word_list(&mut self) -> Result<StopWords> {
        let start = self.token_start();
        if self.at("{") {
            return self.enclosed().map(StopWords::Computed);
        } else if self.eat("at") {
            let (uri, span) = (self.uri_literal()?, self.span_from(start));
            let call = tk_call("stop-words", vec![Expr::string(uri, span)], span);
            return Ok(StopWords::Computed(call));
        }
        self.expect("(")?;
        let words = self.separated(",", Self::string_literal)?;
        self.expect(")")?;
        Ok(StopWords::Listed(words))
    }

    fn thesauri(&mut self) -> Result<Thesauri> {
        if self.at("{") {
            return self.enclosed().map(Thesauri::Computed);
        } else if !self.eat("(") {
            return Ok(Thesauri::Named(Vec::from_iter(self.thesaurus()?)));
        }
        let named = self.separated(",", Self::thesaurus)?;
        self.expect(")")?;
        Ok(Thesauri::Named(named.into_iter().flatten().collect()))
    }

    /// The default thesaurus is empty.
    fn thesaurus(&mut self) -> Result<Option<Vec<Expr>>> {
        let start = self.token_start();
        if self.eat("default") {
            return Ok(None);
        }
        self.expect("at")?;
        let (uri, span) = (self.uri_literal()?, self.span_from(start));
        let relationship = match self.eat("relationship") {
            true => Expr::string(self.string_literal()?, span),
            false => Expr::empty(span),
        };
        let one = || Expr::new(ExprKind::Literal(Literal::Integer("1".to_owned())), span);
        let has_levels = ["exactly", "at least", "at most", "from"].map(|it| self.at(it));
        let range = (has_levels.contains(&true))
            .then(|| self.count_range())
            .transpose()?;
        if range.is_some() {
            self.expect("levels")?;
        }
        let (least, most) = match range {
            None => (one(), one()),
            Some(CountRange::Exactly(level)) => (level.clone(), level),
            Some(CountRange::AtLeast(least)) => (least, Expr::empty(span)),
            Some(CountRange::AtMost(most)) => (one(), most),
            Some(CountRange::FromTo(least, most)) => (least, most),
        };
        Ok(Some(vec![
            Expr::string(uri, span),
            relationship,
            least,
            most,
        ]))
    }
}
