//! Sets of stored nodes that stay filters while the query runs.
//!
//! A description is an operator and its arguments. Another operator that starts from it sends one
//! filter: the description's steps and then its own, with the description's parameters after its own.
//! A description that is slow to evaluate and is used again, or that rests on very many others, is
//! evaluated once, and from then on stands for the nodes that it gave.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use tamarack_proto::shard::{self as api, Condition, Parameter, condition, step};
use tamarack_xquery::value::Sequence;
use tamarack_xquery::{Deferred, Result};

use super::Operators;
use crate::query::store::Filters;

const DEEPEST_CHAIN: usize = 16;

pub struct Description {
    /// No other description of the query has it.
    pub number: u64,
    operator: usize,
    arguments: Vec<Sequence>,
    /// How many descriptions must be followed to resolve it.
    depth: usize,
    uses: Cell<usize>,
    nodes: OnceCell<Filters>,
}

pub fn description_of(argument: &Sequence) -> Option<&Description> {
    Deferred::of(argument)?.description()?.downcast_ref()
}

impl Operators<'_> {
    pub(super) fn description(
        &self,
        operator: usize,
        arguments: Vec<Sequence>,
    ) -> Result<Rc<Description>> {
        let bases = arguments.iter().filter_map(description_of);
        let open = bases.filter(|base| base.nodes.get().is_none());
        self.descriptions.update(|count| count + 1);
        let description = Description {
            number: self.descriptions.get(),
            operator,
            depth: 1 + open.map(|base| base.depth).sum::<usize>(),
            arguments,
            uses: Cell::new(0),
            nodes: OnceCell::new(),
        };
        if description.depth >= DEEPEST_CHAIN {
            self.keep_nodes(&description)?;
        }
        Ok(Rc::new(description))
    }

    fn keep_nodes(&self, description: &Description) -> Result<()> {
        let run = self.run(description.operator, &description.arguments)?;
        run.state.runs.update(|runs| runs + 1);
        let nodes = run.sets(&run.operator.source)?.into_filters();
        description.nodes.get_or_init(|| nodes);
        Ok(())
    }

    /// The description's filters, whose parameters are added to `parameters`.
    pub(super) fn filters_described(
        &self,
        description: &Description,
        parameters: &mut Vec<Parameter>,
    ) -> Result<Filters> {
        description.uses.update(|uses| uses + 1);
        if description.uses.get() == 2
            && description.nodes.get().is_none()
            && self.operators[description.operator].source.is_slow()
        {
            self.keep_nodes(description)?;
        }
        if let Some(nodes) = description.nodes.get() {
            return Ok(nodes.clone());
        }
        let run = self.run(description.operator, &description.arguments)?;
        let mut filters = run.resolve(&run.operator.source)?;
        for path in filters.iter_mut().filter_map(|(_, it)| it.path.as_mut()) {
            shift_path(path, parameters.len() as u32);
        }
        parameters.extend(run.bindings.parameters);
        Ok(filters)
    }
}

fn shift_path(path: &mut api::Path, by: u32) {
    for kind in path.steps.iter_mut().filter_map(|it| it.kind.as_mut()) {
        match kind {
            step::Kind::Axis(step) => shift_conditions(&mut step.conditions, by),
            step::Kind::Set(set) => (set.operands.iter_mut()).for_each(|it| shift_path(it, by)),
        }
    }
}

fn shift_conditions(conditions: &mut [Condition], by: u32) {
    use condition::Kind;
    for kind in conditions.iter_mut().filter_map(|it| it.kind.as_mut()) {
        match kind {
            Kind::All(parts) | Kind::Any(parts) | Kind::None(parts) => {
                shift_conditions(&mut parts.conditions, by)
            }
            Kind::Exists(path) => shift_path(path, by),
            Kind::Position(_) => {}
            Kind::Test(test) => {
                let expression = test.expression.get_or_insert_default();
                expression.first_parameter += by;
                for path in (expression.columns.iter_mut()).filter_map(|it| it.path.as_mut()) {
                    shift_path(path, by);
                }
            }
        }
    }
}
