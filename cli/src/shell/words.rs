//! What the shell completes, and how it tells that a query goes on.

use std::collections::BTreeSet;

use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};
use tamarack_proto::v1::PathCount;
use tamarack_xquery::{functions, stack_size};

use super::COMMANDS;

pub struct Words {
    /// Of elements, and with an `@` of attributes.
    names: BTreeSet<String>,
    /// Functions, and the shell's commands.
    others: Vec<String>,
}

impl Words {
    pub fn new(paths: &[PathCount]) -> Words {
        let name = |path: &PathCount| {
            let sign = if path.attribute { "@" } else { "" };
            let prefix = if path.namespace.is_empty() { "" } else { "*:" };
            format!("{sign}{prefix}{}", path.local_name)
        };
        let functions = functions::completions().into_iter().map(|it| it.name + "(");
        let commands = COMMANDS.iter().map(|(command, ..)| (*command).to_owned());
        Words {
            names: paths.iter().map(name).collect(),
            others: functions.chain(commands).collect(),
        }
    }

    /// Gives where the last word of `typed` starts, and what it may become.
    fn endings(&self, typed: &str) -> (usize, Vec<String>) {
        let is_in_word = |it: char| it.is_alphanumeric() || "-_.:@*\\".contains(it);
        let before = typed.trim_end_matches(is_in_word);
        let word = &typed[before.len()..];
        let others = self.others.iter().filter(|_| !before.ends_with('/'));
        let fits =
            |it: &&String| it.starts_with(word) || it.replacen("*:", "", 1).starts_with(word);
        let found = self.names.iter().chain(others).filter(fits);
        (before.len(), found.cloned().collect())
    }
}

impl Completer for Words {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.endings(&line[..at]))
    }
}

impl Hinter for Words {
    type Hint = String;
}

impl Highlighter for Words {}
impl Validator for Words {}
impl Helper for Words {}

/// Whether more lines could mend it: the parser wants more at its end, or a string or a comment is
/// open.
pub fn is_unfinished(query: &str) -> bool {
    let wants_more = || {
        let place = tamarack_xquery::parse(query).err().and_then(|it| it.span());
        place.is_some_and(|span| span.start >= query.trim_end().len() || span.end >= query.len())
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(stack_size());
        let thread = thread.spawn_scoped(scope, wants_more);
        thread.is_ok_and(|thread| thread.join().unwrap_or(false))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_functions_and_commands_are_completed() {
        let path = |attribute, namespace: &str, name: &str| PathCount {
            attribute,
            namespace: namespace.to_owned(),
            local_name: name.to_owned(),
            ..PathCount::default()
        };
        let words = Words::new(&[
            path(false, "", "county"),
            path(false, "u", "coupé"),
            path(true, "", "code"),
        ]);
        for (typed, start, expected) in [
            ("1, cou", 3, "*:coupé county count("),
            ("//cou", 2, "*:coupé county"),
            ("é[@c", 3, "@code"),
            ("tk:hi", 0, "tk:highlight( tk:hits("),
            ("\\u", 0, "\\use"),
        ] {
            let (at, found) = words.endings(typed);
            assert_eq!((at, found.join(" ").as_str()), (start, expected));
        }
    }
}
