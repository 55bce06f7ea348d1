//! The expressions of the Update Facility. Each starts with two words, or a word and `$`, that no
//! other expression has in a row, so elements may still be named `delete` or `copy`.

use tamarack_document::QName;

use super::Parser;
use crate::error::Result;
use crate::syntax::expr::{Expr, ExprKind};
use crate::syntax::namespaces::TK;
use crate::syntax::update::{CopyModify, InsertPosition, Update};

impl Parser<'_> {
    /// Reads an updating expression, if one comes next.
    pub(super) fn update(&mut self) -> Result<Option<Update>> {
        Ok(Some(
            if self.eat("insert node") || self.eat("insert nodes") {
                Update::Insert {
                    source: self.single()?,
                    position: self.insert_position()?,
                    target: self.single()?,
                }
            } else if self.eat("delete node") || self.eat("delete nodes") {
                Update::Delete {
                    targets: self.single()?,
                }
            } else if self.eat("replace node") {
                Update::Replace {
                    target: self.single()?,
                    replacement: self.single_after("with")?,
                }
            } else if self.eat("replace value of node") {
                Update::ReplaceValue {
                    target: self.single()?,
                    value: self.single_after("with")?,
                }
            } else if self.eat("rename node") {
                Update::Rename {
                    target: self.single()?,
                    name: self.single_after("as")?,
                }
            } else if self.eat("invoke updating") {
                let function = self.nested(Self::primary)?;
                self.expect("(")?;
                Update::Invoke {
                    function,
                    arguments: self.list_until(")", Self::single)?,
                }
            } else {
                return Ok(None);
            },
        ))
    }

    fn insert_position(&mut self) -> Result<InsertPosition> {
        let choices = InsertPosition::ALL.map(|position| (position.keywords(), position));
        self.eat_one_of(&choices).ok_or_else(|| {
            self.unexpected("`into`, `as first into`, `as last into`, `before` or `after`")
        })
    }

    pub(super) fn copy_modify(&mut self) -> Result<ExprKind> {
        self.expect("copy")?;
        let copies = self.separated(",", |parser| {
            Ok((parser.variable_name()?, parser.single_after(":=")?))
        })?;
        self.check_name_count(copies.len(), "copies")?;
        Ok(ExprKind::CopyModify(Box::new(CopyModify {
            copies,
            updates: self.single_after("modify")?,
            result: self.single_after("return")?,
        })))
    }

    /// Reads what follows `transform with`, as `copy $v := source modify $v ! (...) return $v`.
    pub(super) fn transform_with(&mut self, source: Expr) -> Result<ExprKind> {
        let name = QName::new("tk", TK, "transformed");
        let copy = Expr::new(ExprKind::Variable(name.clone()), source.span);
        let updates = self.nested(Self::enclosed)?;
        let span = updates.span;
        let updates = ExprKind::SimpleMap(Box::new(copy.clone()), Box::new(updates));
        Ok(ExprKind::CopyModify(Box::new(CopyModify {
            copies: vec![(name, source)],
            updates: Expr::new(updates, span),
            result: copy,
        })))
    }
}
