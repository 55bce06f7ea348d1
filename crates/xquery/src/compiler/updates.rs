//! Updating expressions, and `copy` with `modify`.

use super::Compiler;
use crate::error::Result;
use crate::program::{CopyModify, ItemClass, Op, OpKind, Shape, Update, UpdateKind};
use crate::syntax;

impl Compiler {
    pub(super) fn update(&mut self, update: &syntax::Update) -> Result<Op> {
        let (target, kind) = match update {
            syntax::Update::Insert {
                source,
                position,
                target,
            } => {
                let kind = UpdateKind::Insert(*position, self.compile(source)?);
                (self.compile(target)?, kind)
            }
            syntax::Update::Delete { targets } => (self.compile(targets)?, UpdateKind::Delete),
            syntax::Update::Replace {
                target,
                replacement,
            } => (
                self.compile(target)?,
                UpdateKind::Replace(self.compile(replacement)?),
            ),
            syntax::Update::ReplaceValue { target, value } => (
                self.compile(target)?,
                UpdateKind::ReplaceValue(self.compile(value)?),
            ),
            syntax::Update::Rename { target, name } => (
                self.compile(target)?,
                UpdateKind::Rename(self.compile(name)?),
            ),
            syntax::Update::Invoke {
                function,
                arguments,
            } => {
                let kind =
                    OpKind::UpdatingCall(self.boxed(function)?, self.compile_all(arguments)?);
                return Ok(self.op(kind, Shape::UNKNOWN));
            }
        };
        let update = Update {
            target,
            kind,
            construction: self.construction(),
        };
        Ok(self.op(OpKind::Update(Box::new(update)), Shape::UNKNOWN))
    }

    pub(super) fn copy_modify(&mut self, copy: &syntax::CopyModify) -> Result<Op> {
        let outer_scope = self.frame.in_scope.len();
        let mut copies = Vec::new();
        for (name, source) in &copy.copies {
            let source = self.compile(source)?;
            let slot = self.frame.declare(name, Shape::one(ItemClass::Nodes));
            copies.push((source, slot));
        }
        let copy = CopyModify {
            copies,
            updates: self.compile(&copy.updates)?,
            result: self.compile(&copy.result)?,
            construction: self.construction(),
        };
        self.frame.in_scope.truncate(outer_scope);
        let shape = copy.result.shape;
        Ok(self.op(OpKind::CopyModify(Box::new(copy)), shape))
    }
}
