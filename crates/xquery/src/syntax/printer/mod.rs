//! Writing a tree as readable XQuery that parses back to the same tree.
//!
//! A name keeps its prefix where the prefix is in scope with the right meaning, and is written as
//! `Q{uri}local` elsewhere, so any part of a tree can be printed by itself. Parentheses appear only
//! where precedence needs them.

mod constructors;
mod control;
mod expressions;
mod full_text;
mod prolog;
mod types;
mod updates;

use std::fmt;

use tamarack_document::QName;

use super::expr::Expr;
use super::module::Module;
use super::namespaces::Namespaces;
use super::operators::{Precedence, is_reserved_function_name};
use super::types::SequenceType;

impl fmt::Display for Module {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut printer = Printer::default();
        printer.module(self);
        formatter.write_str(&printer.text)
    }
}

/// Prints the expression as the body of a module with no prolog.
impl fmt::Display for Expr {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.to_string_under(&Namespaces::default()))
    }
}

impl Expr {
    /// The expression as it would be written where these namespaces are in scope.
    pub fn to_string_under(&self, namespaces: &Namespaces) -> String {
        let mut printer = Printer {
            namespaces: namespaces.clone(),
            ..Printer::default()
        };
        printer.expr(self, Precedence::Comma);
        printer.text
    }
}

impl fmt::Display for SequenceType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut printer = Printer::default();
        printer.sequence_type(self);
        formatter.write_str(&printer.text)
    }
}

#[derive(Default)]
struct Printer {
    text: String,
    namespaces: Namespaces,
    indentation: usize,
}

/// Deeper nesting is not indented further, which keeps the text's length linear in the tree's size.
const MOST_INDENTATION: usize = 16;

impl Printer {
    fn push(&mut self, text: &str) {
        self.text.push_str(text);
    }

    fn new_line(&mut self) {
        self.text.truncate(self.text.trim_end_matches(' ').len());
        self.text.push('\n');
        for _ in 0..self.indentation.min(MOST_INDENTATION) {
            self.push("  ");
        }
    }

    fn separated<T>(
        &mut self,
        members: &[T],
        separator: &str,
        mut print: impl FnMut(&mut Self, &T),
    ) {
        for (index, member) in members.iter().enumerate() {
            if index > 0 {
                self.push(separator);
            }
            print(self, member);
        }
    }

    /// Writes text, using references for `&`, line ends and the characters in `special`.
    fn escaped(&mut self, text: &str, special: &[char]) {
        for character in text.chars() {
            match character {
                '&' => self.push("&amp;"),
                '\r' | '\n' => self.reference(character),
                _ if special.contains(&character) => self.reference(character),
                _ => self.text.push(character),
            }
        }
    }

    fn reference(&mut self, character: char) {
        match character {
            '<' => self.push("&lt;"),
            '"' => self.push("&quot;"),
            _ => self.push(&format!("&#{};", u32::from(character))),
        }
    }

    fn string(&mut self, text: &str) {
        self.push("\"");
        self.escaped(text, &['"']);
        self.push("\"");
    }

    fn braced_uri(&mut self, uri: &str) {
        self.push("Q{");
        self.escaped(uri, &['{', '}']);
        self.push("}");
    }

    fn has_usable_prefix(&self, name: &QName) -> bool {
        !name.prefix().is_empty()
            && self.namespaces.resolve(name.prefix()) == Some(name.namespace())
    }

    /// Writes a name; `is_default` tells whether it would mean the same without any prefix.
    fn name(&mut self, name: &QName, is_default: bool) {
        if self.has_usable_prefix(name) {
            self.push(name.prefix());
            self.push(":");
        } else if !is_default {
            self.braced_uri(name.namespace());
        }
        self.push(name.local());
    }

    /// Writes a name of a kind that no default namespace applies to.
    fn plain_name(&mut self, name: &QName) {
        self.name(name, name.namespace().is_empty());
    }

    fn element_name(&mut self, name: &QName) {
        self.name(name, name.namespace() == self.namespaces.default_element());
    }

    fn function_name(&mut self, name: &QName) {
        let is_default = name.namespace() == self.namespaces.default_function();
        self.name(name, is_default && !is_reserved_function_name(name.local()));
    }

    fn variable(&mut self, name: &QName) {
        self.push("$");
        self.plain_name(name);
    }
}
