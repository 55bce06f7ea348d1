//! The expressions of the Update Facility.

use super::Printer;
use crate::syntax::expr::ExprKind;
use crate::syntax::update::{CopyModify, Update};

impl Printer {
    pub(super) fn update(&mut self, update: &Update) {
        match update {
            Update::Insert {
                source,
                position,
                target,
            } => {
                self.single_after("insert node ", source);
                self.single_after(&format!(" {} ", position.keywords()), target);
            }
            Update::Delete { targets } => self.single_after("delete nodes ", targets),
            Update::Replace {
                target,
                replacement,
            } => {
                self.single_after("replace node ", target);
                self.single_after(" with ", replacement);
            }
            Update::ReplaceValue { target, value } => {
                self.single_after("replace value of node ", target);
                self.single_after(" with ", value);
            }
            Update::Rename { target, name } => {
                self.single_after("rename node ", target);
                self.single_after(" as ", name);
            }
            Update::Invoke {
                function,
                arguments,
            } => {
                self.push("invoke updating ");
                match &function.kind {
                    ExprKind::Variable(name) => self.variable(name),
                    _ => self.between("(", function, ")"),
                }
                self.list("(", arguments, ")");
            }
        }
    }

    pub(super) fn copy_modify(&mut self, copy: &CopyModify) {
        self.push("copy ");
        self.separated(&copy.copies, ", ", |printer, (name, source)| {
            printer.variable(name);
            printer.single_after(" := ", source);
        });
        self.single_after(" modify ", &copy.updates);
        self.single_after(" return ", &copy.result);
    }

    /// Writes the word `function`, after the annotation of its category if it has one.
    pub(super) fn function_keyword(&mut self, updating: Option<bool>) {
        self.push(match updating {
            Some(true) => "%updating function",
            Some(false) => "%simple function",
            None => "function",
        });
    }
}
