//! The expressions of requests, compiled once for all requests that have them.

use std::sync::Arc;

use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::{Program, Result, VariableSlot};

use super::full_text::TextSelection;
use crate::error::NodeError;

const PROGRAMS_KEPT: usize = 1024;

/// The programs that need not be run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// Nothing but its one input.
    Input,
    /// The string value of that.
    Text,
    /// The length of that.
    Length,
    Other,
}

impl Form {
    fn of(body: &Expr) -> Form {
        let is_input = |expr: &Expr| matches!(&expr.kind, ExprKind::Variable(name) if name.is(TK, "node") || name.is(TK, "column0"));
        match body.as_call() {
            Some(("string", [input])) if is_input(input) => Form::Text,
            Some(("string-length", [text]))
                if matches!(Form::of(text), Form::Input | Form::Text) =>
            {
                Form::Length
            }
            _ if is_input(body) => Form::Input,
            _ => Form::Other,
        }
    }
}

/// A program, and where its inputs go.
pub struct Compiled {
    pub program: Program,
    pub node: Option<VariableSlot>,
    pub columns: Vec<(usize, VariableSlot)>,
    pub parameters: Vec<(usize, VariableSlot)>,
    pub form: Form,
    /// Set if the program is a `contains text` that a lookup can follow.
    pub selection: Option<TextSelection>,
}

impl Compiled {
    fn of(text: &str) -> Result<Self> {
        let module = tamarack_xquery::parse(text)?;
        let program = tamarack_xquery::compile(&module)?;
        let numbered = |stem: &str| {
            let variables = program.external_variables();
            variables
                .filter(|(name, _)| name.namespace() == TK)
                .filter_map(|(name, slot)| {
                    Some((name.local().strip_prefix(stem)?.parse().ok()?, slot))
                })
                .collect()
        };
        let node = program
            .external_variables()
            .find(|(name, _)| name.is(TK, "node"));
        Ok(Self {
            node: node.map(|(_, slot)| slot),
            columns: numbered("column"),
            parameters: numbered("parameter"),
            form: module.body.as_ref().map_or(Form::Other, Form::of),
            selection: module.body.as_ref().and_then(TextSelection::of),
            program,
        })
    }
}

pub struct Programs(quick_cache::sync::Cache<String, Arc<Compiled>>);

impl Default for Programs {
    fn default() -> Self {
        Self(quick_cache::sync::Cache::new(PROGRAMS_KEPT))
    }
}

impl Programs {
    pub fn compile(&self, text: String) -> Result<Arc<Compiled>, NodeError> {
        if let Some(known) = self.0.get(&text) {
            return Ok(known);
        }
        let compiled = Arc::new(Compiled::of(&text).map_err(NodeError::bad_request)?);
        self.0.insert(text, Arc::clone(&compiled));
        Ok(compiled)
    }
}
