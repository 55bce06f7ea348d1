//! A recursive-descent parser that reads characters directly.
//!
//! XQuery has no reserved words and changes its lexical rules inside constructors, so there is no
//! separate tokenizer: each rule looks ahead for the words that it needs. Errors other than those
//! of syntax, such as an unknown prefix, are deferred until the whole text has parsed.

mod annotations;
mod constructors;
mod control;
mod flwor;
mod full_text;
mod operators;
mod paths;
mod primary;
mod prolog;
mod scores;
mod tokens;
mod types;
mod updates;

use super::expr::{Expr, ExprKind};
use super::full_text::MatchOptions;
use super::module::Module;
use super::namespaces::Namespaces;
use super::types::SequenceType;
use crate::error::{Code, Error, Result};
use crate::limits::most_syntax_depth;
use crate::syntax::span::Span;

/// How many attributes a start tag, and how many parameters a function, may have. Their names are
/// compared in pairs, and parsing has no deadline.
const MOST_NAMES: usize = 10_000;

/// Parses a main or a library module.
pub fn parse(text: &str) -> Result<Module> {
    parse_with(text, Namespaces::default())
}

/// Parses a module, with more prefixes than the predeclared ones in scope.
pub fn parse_with(text: &str, namespaces: Namespaces) -> Result<Module> {
    let scope = ParseSettings {
        namespaces,
        ..ParseSettings::default()
    };
    scope.parse(text).map(|(module, _)| module)
}

/// What a prolog decides about how the text after it is read.
#[derive(Clone, Default)]
pub struct ParseSettings {
    namespaces: Namespaces,
    preserve_boundary_space: bool,
    match_options: MatchOptions,
}

impl ParseSettings {
    /// Parses a module in this scope, and gives the scope of its body too.
    pub fn parse(self, text: &str) -> Result<(Module, ParseSettings)> {
        let mut parser = Parser {
            preserve_boundary_space: self.preserve_boundary_space,
            match_options: self.match_options,
            ..Parser::new(text, self.namespaces)
        };
        let module = parser.module()?;
        let scope = ParseSettings {
            namespaces: parser.namespaces,
            preserve_boundary_space: parser.preserve_boundary_space,
            match_options: parser.match_options,
        };
        parser.deferred.map_or(Ok((module, scope)), Err)
    }
}

/// Parses a sequence type that uses only the predeclared prefixes.
pub fn parse_sequence_type(text: &str) -> Result<SequenceType> {
    let mut parser = Parser::new(text, Namespaces::default());
    let sequence_type = parser.sequence_type()?;
    if !parser.upcoming().is_empty() {
        return Err(parser.unexpected("the end of the type"));
    }
    parser.deferred.map_or(Ok(sequence_type), Err)
}

struct Parser<'t> {
    text: &'t str,
    /// The end of the last token read, in bytes.
    position: usize,
    namespaces: Namespaces,
    preserve_boundary_space: bool,
    match_options: MatchOptions,
    /// How many levels lie above the expression being read.
    depth: usize,
    /// The level of the deepest leaf of the expression being read.
    deepest: usize,
    deferred: Option<Error>,
    /// Whether a start tag is being read only to find its namespace declarations.
    is_prescanning: bool,
}

impl<'t> Parser<'t> {
    fn new(text: &'t str, namespaces: Namespaces) -> Self {
        Self {
            text,
            position: 0,
            namespaces,
            preserve_boundary_space: false,
            match_options: MatchOptions::default(),
            depth: 0,
            deepest: 0,
            deferred: None,
            is_prescanning: false,
        }
    }

    fn span_from(&self, start: usize) -> Span {
        Span::new(start, self.position.max(start))
    }

    fn finish(&self, kind: ExprKind, start: usize) -> Expr {
        Expr::new(kind, self.span_from(start))
    }

    fn syntax_error(&self, message: impl Into<String>, start: usize) -> Error {
        Code::XPST0003
            .error(message)
            .at(self.span_from(start).range())
    }

    /// Records a static error, to be reported if no syntax error follows.
    fn defer(&mut self, code: Code, message: impl Into<String>, start: usize) {
        if self.deferred.is_none() {
            self.deferred = Some(code.error(message).at(self.span_from(start).range()));
        }
    }

    /// Reads something one level further down the tree.
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer_deepest = self.deepest;
        self.deepest = self.depth;
        self.depth += 1;
        self.deepen()?;
        let value = read(self)?;
        self.depth -= 1;
        self.deepest = self.deepest.max(outer_deepest);
        Ok(value)
    }

    /// Records that everything read so far in the innermost [`Self::nested`] moves one level
    /// deeper.
    fn deepen(&mut self) -> Result<()> {
        self.deepest += 1;
        let most = most_syntax_depth();
        if self.deepest <= most {
            return Ok(());
        }
        let message = format!(
            "the query nests or chains expressions more than {most} deep; \
             a long list of alternatives can be written as `. = (a, b, ...)`"
        );
        Err(Code::XPDY0130
            .error(message)
            .at(self.span_from(self.position).range()))
    }

    fn check_name_count(&self, count: usize, what: &str) -> Result<()> {
        if count <= MOST_NAMES {
            return Ok(());
        }
        let message = format!("there are more than {MOST_NAMES} {what} here");
        Err(Code::XPDY0130
            .error(message)
            .at(self.span_from(self.position).range()))
    }

    /// Reads one or more of something, separated by a token.
    fn separated<T>(
        &mut self,
        separator: &str,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut members = vec![read(self)?];
        while self.eat(separator) {
            members.push(read(self)?);
        }
        Ok(members)
    }

    /// Reads a list with commas, which may be empty, and the token that closes it.
    fn list_until<T>(
        &mut self,
        close: &str,
        read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat(close) {
            return Ok(Vec::new());
        }
        let members = self.separated(",", read)?;
        self.expect(close)?;
        Ok(members)
    }
}
