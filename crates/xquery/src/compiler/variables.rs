//! Variables, their slots, and how they are read.
//!
//! Slots are never reused within a frame: results are pushed to their consumer, so an expression's
//! variables are still live while the expressions that follow it run.

use tamarack_document::QName;

use super::Compiler;
use crate::error::{Code, Result};
use crate::program::{Local, NodeRegion, Op, OpKind, Shape};

#[derive(Default)]
pub(super) struct Frame {
    /// Indexed by slot.
    pub variables: Vec<Variable>,
    /// The slots in scope, innermost last.
    pub in_scope: Vec<usize>,
    /// What an inline function takes from the frame around it, and the slots that receive it.
    pub captures: Vec<(Local, usize)>,
    /// How many constructs that repeat, and how many `try` bodies, are around the current
    /// expression.
    pub loops: usize,
    pub tries: usize,
    /// How many values of `let` clauses are around the current expression.
    pub definitions: usize,
}

pub(super) struct Variable {
    pub name: QName,
    pub shape: Shape,
    pub definition: Option<usize>,
    pub reads: usize,
    pub is_read_in_loop: bool,
    pub is_read_in_try: bool,
    /// Whether another `let` reads the variable. That `let` is lazy, so the read may come at any
    /// later time.
    pub is_read_by_definition: bool,
    loops: usize,
    tries: usize,
    definitions: usize,
}

impl Frame {
    pub fn size(&self) -> usize {
        self.variables.len()
    }

    /// Brings a variable into scope, and gives its slot.
    pub fn declare(&mut self, name: &QName, shape: Shape) -> usize {
        let slot = self.allocate(name, shape);
        self.in_scope.push(slot);
        slot
    }

    pub fn allocate(&mut self, name: &QName, shape: Shape) -> usize {
        self.variables.push(Variable {
            name: name.clone(),
            // The variable may be read under another focus.
            shape: shape.within(NodeRegion::Anywhere),
            definition: None,
            reads: 0,
            is_read_in_loop: false,
            is_read_in_try: false,
            is_read_by_definition: false,
            loops: self.loops,
            tries: self.tries,
            definitions: self.definitions,
        });
        self.variables.len() - 1
    }

    pub fn find(&self, name: &QName) -> Option<usize> {
        let captured = self.captures.iter().map(|(_, slot)| slot);
        let mut slots = self.in_scope.iter().rev().chain(captured);
        slots
            .find(|slot| self.variables[**slot].name == *name)
            .copied()
    }

    pub fn local(&self, slot: usize) -> Local {
        Local {
            slot,
            definition: self.variables[slot].definition,
        }
    }

    /// Records that the current expression reads the variable.
    pub fn read(&mut self, slot: usize) -> Local {
        let variable = &mut self.variables[slot];
        variable.reads += 1;
        variable.is_read_in_loop |= self.loops > variable.loops;
        variable.is_read_in_try |= self.tries > variable.tries;
        variable.is_read_by_definition |= self.definitions > variable.definitions;
        self.local(slot)
    }
}

impl Compiler {
    pub(super) fn variable(&mut self, name: &QName) -> Result<Op> {
        if let Some(slot) = self.frame.find(name).or_else(|| self.capture(name)) {
            return Ok(self.read(slot));
        }
        match self.module.globals.get(name) {
            Some(&index) if self.module.hidden_global != Some(index) => {
                let global = &self.globals[index];
                let shape = match &global.value {
                    Some(value) if !global.is_external && global.declared_type.is_any() => {
                        value.op.shape.within(NodeRegion::Anywhere)
                    }
                    _ => global.declared_type.shape(),
                };
                Ok(self.op(OpKind::Global(index), shape))
            }
            _ => Err(Code::XPST0008.error(format!("the variable ${name} is not declared"))),
        }
    }

    pub(super) fn read(&mut self, slot: usize) -> Op {
        let local = self.frame.read(slot);
        self.op(OpKind::Local(local), self.frame.variables[slot].shape)
    }

    /// Passes a variable of an outer function down through every inline function in between.
    fn capture(&mut self, name: &QName) -> Option<usize> {
        let (depth, mut slot) = self
            .outer_frames
            .iter()
            .enumerate()
            .rev()
            .find_map(|(depth, frame)| Some((depth, frame.find(name)?)))?;
        let mut frames = self.outer_frames[depth..]
            .iter_mut()
            .chain([&mut self.frame]);
        let mut outer = frames.next()?;
        for inner in frames {
            let source = outer.read(slot);
            slot = inner.allocate(name, outer.variables[slot].shape);
            inner.captures.push((source, slot));
            outer = inner;
        }
        Some(slot)
    }
}
