//! Reading a search string.
//!
//! ```text
//! any    = list ("OR" list)*
//! list   = signed ("AND"? signed)*
//! signed = ("+" | "-" | "NOT")? (name ":" range | (name ":")? value)
//! value  = word "~"? | '"' words '"' | "(" any ")" | "*"
//! ```
//!
//! Punctuation that means nothing here separates words, as it does in a text. In the lenient mode,
//! so does any that would be an error.

use tamarack_document::words::{self, Folding};
use tamarack_document::{Kind, NodeTest, QName, XML_NAMESPACE};

use super::{SearchClause, SearchOptions, Words, error};
use crate::error::{Error, Result};
use crate::fulltext::wildcards::{self, Token};
use crate::fulltext::{Matching, PatternCount, Phrase};
use crate::value::lexical::is_ncname;
use crate::value::{Atomic, AtomicType, Comparison, cast_text};

const DEEPEST_NESTING: usize = 32;
const MOST_WORDS: usize = 1024;
/// How many characters an error shows on each side of its place.
const ERROR_CONTEXT_CHARACTERS: usize = 30;

pub(super) fn parse(text: &str, options: &SearchOptions) -> Result<SearchClause> {
    let mut parser = Parser {
        text,
        options,
        matching: Matching {
            folding: Folding::FULL,
            stemming: options.stemming()?,
        },
        patterns: PatternCount::default(),
        is_excluded: false,
        at: 0,
        depth: 0,
        words: 0,
    };
    let clause = parser.any()?;
    if !parser.rest().is_empty() {
        return Err(parser.syntax_error(parser.at, "this parenthesis was never opened"));
    }
    Ok(clause.unwrap_or(SearchClause::Any(Vec::new())))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    None,
    Plus,
    /// Excluded, or beside an `AND`.
    Required,
}

/// Its methods give `None` for a piece that has no word.
struct Parser<'text> {
    text: &'text str,
    options: &'text SearchOptions,
    matching: Matching,
    patterns: PatternCount,
    /// Whether what is being read is negated.
    is_excluded: bool,
    at: usize,
    depth: usize,
    words: usize,
}

impl<'text> Parser<'text> {
    fn rest(&self) -> &'text str {
        &self.text[self.at..]
    }

    /// What stands here, up to a space, a parenthesis or a quotation mark.
    fn token(&self) -> &'text str {
        let ends_token = |next: char| next.is_whitespace() || matches!(next, '(' | ')' | '"');
        self.rest().split(ends_token).next().unwrap_or_default()
    }

    fn skip_spaces(&mut self) {
        self.at = self.text.len() - self.rest().trim_start().len();
    }

    fn eat(&mut self, expected: char) -> bool {
        let is_there = self.rest().starts_with(expected);
        self.at += usize::from(is_there);
        is_there
    }

    fn is_at_end_of_group(&self) -> bool {
        let may_close = self.depth > 0 || !self.options.is_lenient;
        self.rest().is_empty() || (may_close && self.rest().starts_with(')'))
    }

    /// Whether an operand follows the operator that stands here.
    fn has_right_operand(&mut self) -> bool {
        let start = self.at;
        self.at += self.token().len();
        self.skip_spaces();
        let has_operand = !self.is_at_end_of_group() && !matches!(self.token(), "AND" | "OR");
        self.at = start;
        has_operand
    }

    fn is_at_end_of_list(&mut self, has_left: bool) -> bool {
        self.skip_spaces();
        self.is_at_end_of_group()
            || self.token() == "OR"
                && (!self.options.is_lenient || has_left && self.has_right_operand())
    }

    /// Reads an operator, which must be followed by an operand.
    fn eat_operator(&mut self, operator: &str, has_left: bool) -> Result<bool> {
        self.skip_spaces();
        let start = self.at;
        if self.token() != operator {
            return Ok(false);
        }
        let side = if !has_left {
            "before"
        } else if !self.has_right_operand() {
            "after"
        } else {
            self.at += operator.len();
            self.skip_spaces();
            return Ok(true);
        };
        if self.options.is_lenient {
            return Ok(false);
        }
        let cause = format!("{operator} needs a word {side} it; to find it, put it in quotes");
        Err(self.syntax_error(start, &cause))
    }

    fn any(&mut self) -> Result<Option<SearchClause>> {
        let has_first = !self.is_at_end_of_list(false);
        let mut lists = Vec::from_iter(self.list()?);
        while self.eat_operator("OR", has_first)? {
            lists.extend(self.list()?);
        }
        Ok(joined(lists, SearchClause::Any))
    }

    fn list(&mut self) -> Result<Option<SearchClause>> {
        let mut clauses: Vec<(Sign, Option<SearchClause>)> = Vec::new();
        let mut has_plus = false;
        while !self.is_at_end_of_list(!clauses.is_empty()) {
            let follows_and = self.eat_operator("AND", !clauses.is_empty())?;
            let (sign, clause) = self.signed()?;
            has_plus |= sign == Sign::Plus && clause.is_some();
            clauses.push((sign, clause));
            if follows_and && let Some([before, after]) = clauses.last_chunk_mut() {
                (before.0, after.0) = (Sign::Required, Sign::Required);
            }
        }
        let clauses = clauses.into_iter().filter_map(|(sign, clause)| match sign {
            Sign::None if has_plus => Some(SearchClause::Optional(clause?.into())),
            _ => clause,
        });
        Ok(joined(clauses.collect(), SearchClause::All))
    }

    fn signed(&mut self) -> Result<(Sign, Option<SearchClause>)> {
        if self.eat_operator("NOT", true)? || self.eat('-') {
            self.is_excluded ^= true;
            let excluded = self.named()?.map(|clause| SearchClause::Not(clause.into()));
            self.is_excluded ^= true;
            return Ok((Sign::Required, excluded));
        }
        let sign = if self.eat('+') {
            Sign::Plus
        } else {
            Sign::None
        };
        Ok((sign, self.named()?))
    }

    /// Fails, or in the lenient mode reads the token that stands at `start` as words.
    fn slip(&mut self, start: usize, error: Error) -> Result<Option<SearchClause>> {
        if !self.options.is_lenient {
            return Err(error);
        }
        self.at = start;
        let token = self.token();
        self.at += token.len().max(1);
        self.words(token, start)
    }

    fn named(&mut self) -> Result<Option<SearchClause>> {
        let (start, token) = (self.at, self.token());
        if token.starts_with(['+', '-']) && token.contains(char::is_alphanumeric) {
            return self.slip(
                start,
                self.syntax_error(start, "a word takes only one of +, - and NOT"),
            );
        }
        let Some((kind, name)) = self.name() else {
            if is_range(token) && token.contains("..") && !token.contains("...") {
                let cause = "a range needs a name, as in year:1990..1999";
                return self.slip(start, self.syntax_error(start, cause));
            }
            return self.value();
        };
        let (after_name, value) = (self.at, self.token());
        let local = match self.name() {
            Some((Kind::Element, local))
                if self
                    .rest()
                    .starts_with(|it: char| !it.is_whitespace() && it != ')') =>
            {
                local
            }
            _ => {
                self.at = after_name;
                return self.field(NodeTest::Local(kind, name.into()), start);
            }
        };
        if (kind, name) == (Kind::Attribute, "xml") {
            return self.field(
                NodeTest::Name(kind, QName::new("xml", XML_NAMESPACE, local)),
                start,
            );
        }
        // `dc:title:soup` may also be the words `title soup` within `dc`.
        let may_be_words = !self.token().is_empty() && !is_range(self.token());
        let as_prefixed = self.field(NodeTest::Local(kind, local.into()), start)?;
        let as_words = may_be_words
            .then(|| self.words(value, after_name))
            .transpose()?;
        let within = |words: SearchClause| {
            SearchClause::Within(NodeTest::Local(kind, name.into()), words.into())
        };
        let readings = as_prefixed
            .into_iter()
            .chain(as_words.flatten().map(within));
        Ok(joined(readings.collect(), SearchClause::Any))
    }

    /// Reads what follows the colon of a field whose name stands at `start`.
    fn field(&mut self, field: NodeTest, start: usize) -> Result<Option<SearchClause>> {
        let value_start = self.at;
        let inner = if is_range(self.token()) {
            self.range()
        } else if self.token().starts_with('[') {
            Err(self.syntax_error(value_start, "a range is written as in year:1990..1999"))
        } else {
            let cause = "a word, a phrase or a range must follow the colon, with no space";
            match self.value()? {
                Some(inner) => Ok(inner),
                None if self.options.is_lenient => {
                    return self.words(&self.text[start..value_start], start);
                }
                None => Err(self.syntax_error(value_start, cause)),
            }
        };
        match inner {
            Ok(inner) => Ok(Some(SearchClause::Within(field, inner.into()))),
            Err(error) => self.slip(start, error),
        }
    }

    /// Reads a name with its colon.
    fn name(&mut self) -> Option<(Kind, &'text str)> {
        let (written, value) = self.token().split_once(':')?;
        let (kind, name) = match written.strip_prefix('@') {
            Some(name) => (Kind::Attribute, name),
            None => (Kind::Element, written),
        };
        // A URL is a phrase.
        if !is_ncname(name) || value.starts_with("//") {
            return None;
        }
        self.at += written.len() + 1;
        Some((kind, name))
    }

    fn value(&mut self) -> Result<Option<SearchClause>> {
        let start = self.at;
        if self.eat('(') {
            if self.depth == DEEPEST_NESTING {
                return self.slip(
                    start,
                    self.syntax_error(start, "parentheses are nested too deeply"),
                );
            }
            self.depth += 1;
            let inner = self.any()?;
            self.depth -= 1;
            if !self.eat(')') && !self.options.is_lenient {
                return Err(self.syntax_error(start, "this parenthesis is never closed"));
            }
            return Ok(inner);
        }
        if self.eat('"') {
            let Some((phrase, _)) = self.rest().split_once('"') else {
                return self.slip(
                    start,
                    self.syntax_error(start, "this quotation mark is never closed"),
                );
            };
            self.at += phrase.len() + 1;
            return self.words(phrase.trim_end_matches('~'), start);
        }
        if self.options.is_lenient && self.depth == 0 && self.eat(')') {
            return Ok(None);
        }
        let token = self.token();
        self.at += token.len();
        match token {
            "*" => Ok(Some(SearchClause::All(Vec::new()))),
            _ => self.words(token, start),
        }
    }

    /// The phrase of a text, or any of that and its synonyms.
    fn words(&mut self, text: &str, start: usize) -> Result<Option<SearchClause>> {
        let Some(words) = self.phrase(text, start)? else {
            return Ok(None);
        };
        let key = words.phrase.thesaurus_key().filter(|_| !self.is_excluded);
        let mut alternatives = vec![SearchClause::Words(words)];
        for (_, synonym) in (self.options.synonyms.iter()).filter(|it| Some(&it.0) == key.as_ref())
        {
            alternatives.extend(self.phrase(synonym, start)?.map(SearchClause::Words));
        }
        Ok(joined(alternatives, SearchClause::Any))
    }

    fn phrase(&mut self, text: &str, start: usize) -> Result<Option<Words>> {
        // A wildcard counts as a letter.
        let (lettered, mut spelled, mut tokens) = (text.replace('*', "x"), Vec::new(), Vec::new());
        for range in words::ranges(&lettered) {
            self.words += 1;
            if self.words > MOST_WORDS {
                return Err(
                    self.syntax_error(start, &format!("there are more than {MOST_WORDS} words"))
                );
            }
            let word = &text[range.clone()];
            let is_fuzzy = &text[range.end..] == "~" && !word.contains('*');
            spelled.push(text[range.start..range.end + usize::from(is_fuzzy)].to_owned());
            match word.contains('*') {
                true => tokens.extend(wildcards::tokens(&word.replace('*', ".*"), Folding::FULL)?),
                false if is_fuzzy => tokens.push(Token::Near(word.to_owned())),
                false => tokens.push(Token::Word(word.to_owned())),
            }
        }
        let phrase = Phrase::new(tokens, self.matching, |_| false, &mut self.patterns)?;
        Ok((!spelled.is_empty()).then_some(Words { spelled, phrase }))
    }

    fn range(&mut self) -> Result<SearchClause> {
        let (start, token) = (self.at, self.token());
        self.at += token.len();
        let signs = [
            (">=", Comparison::GreaterOrEqual),
            ("<=", Comparison::LessOrEqual),
            (">", Comparison::Greater),
            ("<", Comparison::Less),
        ];
        if let Some((sign, comparison)) = signs.iter().find(|sign| token.starts_with(sign.0)) {
            let bound = self.bound(&token[sign.len()..], start + sign.len())?;
            return Ok(SearchClause::Range(vec![(*comparison, bound)]));
        }
        let (least, most) = token.split_once("..").unwrap_or_default();
        let most_start = self.at - most.len();
        let mut bounds = Vec::new();
        if !least.is_empty() {
            bounds.push((Comparison::GreaterOrEqual, self.bound(least, start)?));
        }
        if !most.is_empty() || bounds.is_empty() {
            bounds.push((Comparison::LessOrEqual, self.bound(most, most_start)?));
        }
        if let [(_, least), (_, most)] = bounds.as_slice()
            && least.atomic_type() != most.atomic_type()
        {
            return Err(self.syntax_error(most_start, "a range's two ends must be of one kind"));
        }
        Ok(SearchClause::Range(bounds))
    }

    fn bound(&self, text: &str, start: usize) -> Result<Atomic> {
        let cause = "a range ends in a number, a date such as 2020-12-31, or a date and a time";
        [AtomicType::Double, AtomicType::Date, AtomicType::DateTime]
            .into_iter()
            .find_map(|kind| cast_text(text, kind).ok())
            .filter(|bound| !bound.is_nan() && !text.starts_with('.'))
            .ok_or_else(|| self.syntax_error(start, cause))
    }

    fn syntax_error(&self, at: usize, cause: &str) -> Error {
        let (before, after) = self.text.split_at(at);
        // A lenient search may meet any number of slips, and reports none of them.
        let is_reported = !self.options.is_lenient || self.words > MOST_WORDS;
        let before = if is_reported { before } else { "" };
        let place = before.chars().count();
        let before: String = before
            .chars()
            .skip(place.saturating_sub(ERROR_CONTEXT_CHARACTERS))
            .collect();
        let after: String = after.chars().take(ERROR_CONTEXT_CHARACTERS).collect();
        let place = place + 1;
        let message = format!("{cause}, at character {place} of the search: {before}▶{after}");
        error("search-syntax", message)
    }
}

/// Whether a token is meant as a range, however badly written.
fn is_range(token: &str) -> bool {
    let starts_as_bound = token.starts_with(|first: char| first.is_ascii_digit() || first == '-');
    token.starts_with(['<', '>'])
        || token.starts_with("..")
        || starts_as_bound && token.contains("..")
}

fn joined(
    mut clauses: Vec<SearchClause>,
    join: fn(Vec<SearchClause>) -> SearchClause,
) -> Option<SearchClause> {
    match clauses.len() {
        0 | 1 => clauses.pop(),
        _ => Some(join(clauses)),
    }
}
