//! How the caller decides the tests that the indexes cannot, and what it is given for each node.

use std::rc::Rc;
use std::sync::Arc;

use tamarack_document::{Node, ReadError, Tree};

use crate::values::ValueTable;

/// Decides the tests that indexes cannot.
pub trait PredicateEvaluator {
    type Error: From<ReadError>;

    /// The error for a filter that has spent its [`crate::VisitBudget`].
    fn budget_error(&mut self) -> Self::Error;

    fn holds(&mut self, test: usize, inputs: &Inputs) -> Result<bool, Self::Error>;

    /// If this gives a list, no node is read. Those that would be are listed, and pass their tests.
    fn unread_nodes(&mut self) -> Option<&mut Vec<u32>> {
        None
    }
}

/// What an expression is given for one node. Its buffers are meant to be used again and again.
#[derive(Default)]
pub struct Inputs {
    pub node: Option<Node>,
    pub columns: Vec<ColumnInput>,
}

#[derive(Default)]
pub struct ColumnInput {
    pub count: u32,
    /// Stand-ins for the values that are indexed, and the nodes themselves for the others. Empty
    /// if only the count was asked for.
    pub nodes: Vec<Node>,
    /// The stand-ins used last, with the values and the converter id that they were made from.
    pub(super) stand_ins: Option<(Arc<ValueTable>, Option<u64>, Rc<Tree>)>,
}
