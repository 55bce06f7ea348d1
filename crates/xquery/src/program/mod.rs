//! A compiled query: what the compiler makes and the evaluator runs.
//!
//! A program is a tree of operations in which variables are slots, functions are indexes, and each
//! operation knows what is certain about its result. It holds no node, and nothing in it changes
//! but caches of compiled arguments, so one program serves any number of threads.

mod op;
mod shape;
mod types;
mod value_set;

use std::sync::Arc;

use tamarack_document::QName;

pub(crate) use op::*;
pub(crate) use shape::{FocusUse, ItemClass, NodeRegion, Shape};
pub(crate) use types::{ItemType, NodeType, Signature, Type};
pub(crate) use value_set::{FEWEST_HASHED, ValueSet};

use crate::functions::StaticContext;

#[derive(Debug)]
pub struct Program {
    pub(crate) main: Body,
    pub(crate) functions: Vec<UserFunction>,
    pub(crate) globals: Vec<Global>,
    /// The values of `let` clauses, which are evaluated when they are first read.
    pub(crate) definitions: Vec<Definition>,
    pub(crate) context_item: ContextItem,
    pub(crate) statics: Arc<StaticContext>,
    pub(crate) output_options: Vec<(String, String)>,
    pub(crate) is_updating: bool,
    /// The main module's `copy-namespaces` mode, under which the query's updates are applied.
    pub(crate) inherits_namespaces: bool,
}

/// Where an external variable is kept, for binding it without a search by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VariableSlot(pub(crate) usize);

impl Program {
    /// Whether the body is an updating expression. Such a program gives only
    /// [`Evaluation::updates`](crate::Evaluation::updates).
    pub fn is_updating(&self) -> bool {
        self.is_updating
    }

    /// The variables that are declared `external`, in the order of their declarations.
    pub fn external_variables(&self) -> impl Iterator<Item = (&QName, VariableSlot)> {
        let externals = self
            .globals
            .iter()
            .enumerate()
            .filter(|(_, global)| global.is_external);
        externals.map(|(index, global)| (&global.name, VariableSlot(index)))
    }

    pub fn external_variable(&self, name: &QName) -> Option<VariableSlot> {
        let (_, slot) = self
            .external_variables()
            .find(|(declared, _)| *declared == name)?;
        Some(slot)
    }

    /// The `output:` options of the prolog as they are written, by local name.
    pub fn output_options(&self) -> &[(String, String)] {
        &self.output_options
    }
}

/// An operation that runs in a frame of its own.
#[derive(Debug)]
pub(crate) struct Body {
    pub op: Op,
    /// The size of the frame. Parameters take the first slots.
    pub slots: usize,
}

#[derive(Debug)]
pub(crate) struct UserFunction {
    /// Absent for an inline function.
    pub name: Option<QName>,
    pub signature: Arc<Signature>,
    /// Whether `fn:function-lookup` finds it.
    pub is_visible: bool,
    /// The slots of the values that an inline function takes from its surroundings.
    pub captured_slots: Vec<usize>,
    /// Whether it may end by calling a declared function.
    pub has_tail_call: bool,
    pub body: Body,
}

#[derive(Debug)]
pub(crate) struct Global {
    pub name: QName,
    pub declared_type: Type,
    pub is_external: bool,
    pub is_public: bool,
    pub value: Option<Body>,
}

#[derive(Debug)]
pub(crate) struct Definition {
    pub op: Op,
    /// Whether the variable is read at most once, so that its items can stream to the reader.
    pub is_read_once: bool,
}

/// What the modules declare about the initial context item.
#[derive(Debug, Default)]
pub(crate) struct ContextItem {
    pub types: Vec<Type>,
    pub value: Option<Body>,
    /// Whether `value` holds even if the caller supplies an item.
    pub is_fixed: bool,
}
