//! Running a request's expressions on one thread's inputs.

use std::sync::Arc;

use tamarack_index::{Inputs, PredicateEvaluator};
use tamarack_xquery::value::{Item, Sequence, Timezone};
use tamarack_xquery::{Code, Error, Evaluation, Flow, NoDocuments, Options, Result};

use super::compiled::Form;
use super::parameters::sequence_of;
use super::query::Query;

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
    /// Set for an estimate.
    pub unread: Option<Vec<u32>>,
}

impl<'query> Runner<'query> {
    pub fn new(query: &'query Query) -> Self {
        Self {
            query,
            prepared: query.expressions.iter().map(|_| None).collect(),
            binding: 0,
            unread: None,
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
            let parameters = query.expressions[id].parameters(&query.bindings[self.binding]);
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
        if self.query.expressions[id].program.form == Form::Input {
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

    fn budget_error(&mut self) -> Error {
        Error::limit("the documents have so many paths that reading them is quicker")
    }

    #[inline]
    fn holds(&mut self, test: usize, inputs: &Inputs) -> Result<bool> {
        self.prepare(test, inputs)?.test(None)
    }

    fn unread_nodes(&mut self) -> Option<&mut Vec<u32>> {
        self.unread.as_mut()
    }
}
