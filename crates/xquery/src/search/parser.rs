//! Reading a search string.
//!
//! ```text
//! any    = list ("OR" list)*
//! list   = signed ("AND"? signed)*
//! signed = ("+" | "-" | "NOT")? (name ":" range | (name ":")? value)
//! value  = word | '"' words '"' | "(" any ")" | "*"
//! ```
//!
//! Punctuation that means nothing here separates words, as it does in a text.

use std::borrow::Cow;

use tamarack_document::{Kind, words};

use super::{SearchClause, Words, error};
use crate::error::{Error, Result};
use crate::fulltext::{Phrase, SearchField};
use crate::syntax::MatchOptions;
use crate::value::lexical::is_ncname;
use crate::value::{Atomic, AtomicType, Comparison, cast_text};

const DEEPEST_NESTING: usize = 32;
const MOST_WORDS: usize = 1024;
/// How many characters an error shows on each side of its place.
const ERROR_CONTEXT_CHARACTERS: usize = 30;

pub(super) fn parse(text: &str) -> Result<SearchClause> {
    let mut parser = Parser {
        text,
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

impl Words {
    pub(super) fn new(spelled: Vec<String>) -> Result<Self> {
        let options = MatchOptions {
            wildcards: Some(true),
            ..MatchOptions::default()
        };
        let pattern = |word: &String| Cow::Owned(word.replace('*', ".*"));
        let patterns: Vec<_> = spelled.iter().map(pattern).collect();
        let phrase = Phrase::new(&patterns, &options)?;
        Ok(Self { spelled, phrase })
    }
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

    fn is_at_end_of_list(&mut self) -> bool {
        self.skip_spaces();
        self.rest().is_empty() || self.rest().starts_with(')') || self.token() == "OR"
    }

    /// Reads an operator, which must be followed by an operand.
    fn eat_operator(&mut self, operator: &str, has_left: bool) -> Result<bool> {
        self.skip_spaces();
        let start = self.at;
        if self.token() != operator {
            return Ok(false);
        }
        self.at += operator.len();
        let side = if !has_left {
            "before"
        } else if self.is_at_end_of_list() || self.token() == "AND" {
            "after"
        } else {
            return Ok(true);
        };
        let cause = format!("{operator} needs a word {side} it; to find it, put it in quotes");
        Err(self.syntax_error(start, &cause))
    }

    fn any(&mut self) -> Result<Option<SearchClause>> {
        let has_first = !self.is_at_end_of_list();
        let mut lists = Vec::from_iter(self.list()?);
        while self.eat_operator("OR", has_first)? {
            lists.extend(self.list()?);
        }
        Ok(joined(lists, SearchClause::Any))
    }

    fn list(&mut self) -> Result<Option<SearchClause>> {
        let mut clauses: Vec<(Sign, Option<SearchClause>)> = Vec::new();
        let mut has_plus = false;
        while !self.is_at_end_of_list() {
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
            let excluded = self.named()?.map(|clause| SearchClause::Not(clause.into()));
            return Ok((Sign::Required, excluded));
        }
        let sign = if self.eat('+') {
            Sign::Plus
        } else {
            Sign::None
        };
        Ok((sign, self.named()?))
    }

    fn named(&mut self) -> Result<Option<SearchClause>> {
        let (start, token) = (self.at, self.token());
        if token.starts_with(['+', '-']) && token.contains(char::is_alphanumeric) {
            return Err(self.syntax_error(start, "a word takes only one of +, - and NOT"));
        }
        let Some(field) = self.field() else {
            if is_range(token) && token.contains("..") && !token.contains("...") {
                return Err(self.syntax_error(start, "a range needs a name, as in year:1990..1999"));
            }
            return self.value();
        };
        let value_start = self.at;
        let inner = if is_range(self.token()) {
            Some(self.range()?)
        } else if self.token().starts_with('[') {
            return Err(self.syntax_error(value_start, "a range is written as in year:1990..1999"));
        } else {
            self.value()?
        };
        let cause = "a word, a phrase or a range must follow the colon, with no space";
        let inner = inner.ok_or_else(|| self.syntax_error(value_start, cause))?;
        Ok(Some(SearchClause::Within(field, inner.into())))
    }

    fn field(&mut self) -> Option<SearchField> {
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
        let name = name.to_owned();
        Some(SearchField { kind, name })
    }

    fn value(&mut self) -> Result<Option<SearchClause>> {
        let start = self.at;
        if self.eat('(') {
            self.depth += 1;
            if self.depth > DEEPEST_NESTING {
                return Err(self.syntax_error(start, "parentheses are nested too deeply"));
            }
            let inner = self.any()?;
            self.depth -= 1;
            if !self.eat(')') {
                return Err(self.syntax_error(start, "this parenthesis is never closed"));
            }
            return Ok(inner);
        }
        if self.eat('"') {
            let Some((phrase, _)) = self.rest().split_once('"') else {
                return Err(self.syntax_error(start, "this quotation mark is never closed"));
            };
            self.at += phrase.len() + 1;
            return self.words(phrase, start);
        }
        let token = self.token();
        self.at += token.len();
        match token {
            "*" => Ok(Some(SearchClause::All(Vec::new()))),
            _ => self.words(token, start),
        }
    }

    fn words(&mut self, text: &str, start: usize) -> Result<Option<SearchClause>> {
        // A wildcard counts as a letter.
        let lettered = text.replace('*', "x");
        let spelled: Vec<_> = words::ranges(&lettered)
            .map(|word| text[word].to_owned())
            .collect();
        self.words += spelled.len();
        if self.words > MOST_WORDS {
            return Err(
                self.syntax_error(start, &format!("there are more than {MOST_WORDS} words"))
            );
        }
        if spelled.is_empty() {
            return Ok(None);
        }
        Ok(Some(SearchClause::Words(Words::new(spelled)?)))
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
