//! A request's expressions: compiled once for all requests, and run on one thread's inputs.

use std::sync::Arc;

use tamarack_index::{Inputs, PredicateEvaluator};
use tamarack_proto::shard as api;
use tamarack_xquery::syntax::ExprKind;
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::value::{Item, Sequence, Timezone};
use tamarack_xquery::{
    Code, Error, Evaluation, Flow, NoDocuments, Options, Program, Result, VariableSlot,
};

use super::bindings::sequence_of;
use super::full_text::TextSelection;
use super::query::Query;
use crate::error::NodeError;

const PROGRAMS_KEPT: usize = 1024;

/// A program, and where its inputs go.
pub struct Compiled {
    program: Program,
    node: Option<VariableSlot>,
    columns: Vec<(usize, VariableSlot)>,
    parameters: Vec<(usize, VariableSlot)>,
    /// Whether the program is nothing but its one input, and so need not be run.
    pub is_bare: bool,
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
            is_bare: matches!(module.body.as_ref().map(|body| &body.kind), Some(ExprKind::Variable(name))
                if name.is(TK, "node") || name.is(TK, "column0")),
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

pub fn timezone_of(query: &Query) -> Timezone {
    query.lease.timezone_minutes as Timezone
}

struct Prepared<'query> {
    evaluation: Evaluation<'query>,
    /// Which of the request's bindings its parameters have.
    binding: Option<usize>,
}

/// Most expressions of a lookup are never evaluated, so each is prepared when it first is.
pub struct Runner<'query> {
    query: &'query Query,
    prepared: Vec<Option<Box<Prepared<'query>>>>,
    pub binding: usize,
}

impl<'query> Runner<'query> {
    pub fn new(query: &'query Query) -> Self {
        Self {
            query,
            prepared: query.expressions.iter().map(|_| None).collect(),
            binding: 0,
        }
    }

    #[inline]
    fn prepare(&mut self, id: usize, inputs: &Inputs) -> Result<&mut Evaluation<'query>> {
        let query = self.query;
        let compiled = &*query.expressions[id].program;
        let prepared = self.prepared[id].get_or_insert_with(|| {
            let options = Options {
                timezone: timezone_of(query),
                cancelled: Some(Arc::clone(&query.lease.closed)),
                ..Options::within(query.lease.deadline, query.lease.memory_bytes)
            };
            Box::new(Prepared {
                evaluation: Evaluation::new(&compiled.program, &NoDocuments, options),
                binding: None,
            })
        });
        let evaluation = &mut prepared.evaluation;
        if prepared.binding != Some(self.binding) {
            let api::Bindings { parameters } = &query.bindings[self.binding];
            for &(number, slot) in &compiled.parameters {
                let parameter = parameters.get(number).ok_or_else(missing_input)?;
                evaluation.bind_slot(slot, sequence_of(parameter)?);
            }
            prepared.binding = Some(self.binding);
        }
        if let Some(slot) = compiled.node {
            evaluation.bind_slot(slot, inputs.node.clone().ok_or_else(missing_input)?.into());
        }
        for &(number, slot) in &compiled.columns {
            let column = inputs.columns.get(number).ok_or_else(missing_input)?;
            let value = match column.nodes.as_slice() {
                [] => Sequence::range(1, column.count.into())?,
                [only] => only.clone().into(),
                nodes => nodes.iter().cloned().map(Item::from).collect(),
            };
            evaluation.bind_slot(slot, value);
        }
        Ok(evaluation)
    }

    #[inline]
    pub fn each(
        &mut self,
        id: usize,
        inputs: &Inputs,
        mut receive: impl FnMut(Item) -> Result<()>,
    ) -> Result<()> {
        if self.query.expressions[id].program.is_bare {
            match (&inputs.node, inputs.columns.as_slice()) {
                (Some(node), []) => return receive(node.clone().into()),
                (None, [column]) if column.nodes.len() == column.count as usize => {
                    return column
                        .nodes
                        .iter()
                        .try_for_each(|node| receive(node.clone().into()));
                }
                _ => {}
            }
        }
        let evaluation = self.prepare(id, inputs)?;
        evaluation
            .run(None, &mut |item| receive(item).map(Flow::Continue))
            .map(drop)
    }

    pub fn count(&mut self, id: usize, inputs: &Inputs) -> Result<usize> {
        self.prepare(id, inputs)?.count(None)
    }
}

fn missing_input() -> Error {
    Code::XPDY0002.error("the request lacks an input of one of its expressions")
}

impl PredicateEvaluator for Runner<'_> {
    type Error = Error;

    fn give_up(&mut self) -> Error {
        Error::limit("the documents have so many paths that reading them is quicker")
    }

    #[inline]
    fn holds(&mut self, test: usize, inputs: &Inputs) -> Result<bool> {
        self.prepare(test, inputs)?.test(None)
    }
}
