//! The interface to everything outside a query. By default, a host provides nothing.

use std::any::Any;
use std::ops::ControlFlow;
use std::rc::Rc;

use tamarack_document::Node;

use crate::compiler::ModuleResolver;
use crate::error::{Code, Result};
use crate::functions::TextResource;
use crate::tuples::Scratch;
use crate::value::{Item, Sequence, SequenceBuilder};

/// Whether a consumer wants more items.
pub type Flow = ControlFlow<()>;

/// Receives items one at a time. A producer stops at the first `Break` or error, and returns it.
pub type Sink<'s> = &'s mut dyn FnMut(Item) -> Result<Flow>;

/// The result of asking the host to run a planned operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlannedOutcome {
    /// The host gave all the items, or as many as the sink accepted.
    Done(Flow),
    /// The host gave no item, and leaves the work to the fallback.
    Declined,
}

/// A sink runs the rest of the query, so any method may be called again before an earlier call
/// returns.
pub trait Host {
    /// Gives the documents of a collection in document order; `None` names the default one.
    fn collection(&self, name: Option<&str>, _sink: Sink<'_>) -> Result<Flow> {
        Err(Code::FODC0002.error(match name {
            Some(name) => format!("there is no collection {name}"),
            None => "there is no default collection".to_owned(),
        }))
    }

    fn document(&self, uri: &str) -> Result<Node> {
        Err(Code::FODC0002.error(format!("there is no document {uri}")))
    }

    /// Gives exactly the items that the operator's fallback would, in the same order.
    fn planned(
        &self,
        _operator: usize,
        _arguments: &[Sequence],
        _sink: Sink<'_>,
    ) -> Result<PlannedOutcome> {
        Ok(PlannedOutcome::Declined)
    }

    /// Answers an operator for each row of arguments; `None` declines that row.
    fn planned_batch(
        &self,
        operator: usize,
        rows: &[Vec<Sequence>],
    ) -> Result<Vec<Option<Sequence>>> {
        let answer = |arguments: &Vec<Sequence>| {
            let mut items = SequenceBuilder::default();
            let outcome = self.planned(operator, arguments, &mut |item| {
                items.push(item).map(Flow::Continue)
            })?;
            Ok((outcome != PlannedOutcome::Declined).then(|| items.finish()))
        };
        rows.iter().map(answer).collect()
    }

    /// Stands for the nodes that an operator gives with these arguments, without running it.
    fn describe(&self, _operator: usize, _arguments: Vec<Sequence>) -> Result<Option<Rc<dyn Any>>> {
        Ok(None)
    }

    /// How many splices the host would rather have than a stored document's whole new tree.
    fn most_splices(&self, _document: &Node) -> Result<usize> {
        Ok(0)
    }

    fn scratch(&self) -> Option<&dyn Scratch> {
        None
    }

    /// The bytes behind `fn:unparsed-text` and `fn:json-doc`.
    fn text_resource(&self, uri: &str) -> Result<TextResource> {
        Err(Code::FOUT1170.error(format!("{uri} cannot be read from here")))
    }

    /// Where `fn:load-xquery-module` finds library modules.
    fn modules(&self) -> Option<&dyn ModuleResolver> {
        None
    }

    fn environment(&self) -> Vec<(String, String)> {
        Vec::new()
    }

    /// Receives a line from `fn:trace`.
    fn trace(&self, _line: &str) {}
}

/// The host of a query that has only its context item and its variables.
pub struct NoDocuments;

impl Host for NoDocuments {}
