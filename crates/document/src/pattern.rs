//! Patterns such as `invoice/*/customer//@date`, which are matched from the right, as in XSLT.
//!
//! Whether a node matches depends on the kinds and names above it alone. So all nodes of one path
//! match or none does, and a path can be tested in place of its nodes.

use crate::axis::{Axis, NodeTest};
use crate::node::Node;
use crate::table::Kind;
use crate::tree::ReadError;

/// What a pattern is matched against: a node or a path, with its ancestors.
pub trait PatternTarget: Clone {
    fn passes(&self, test: &NodeTest) -> bool;

    fn parent_target(&self) -> Result<Option<Self>, ReadError>;
}

impl PatternTarget for Node {
    fn passes(&self, test: &NodeTest) -> bool {
        test.matches(self.kind(), self.name())
    }

    fn parent_target(&self) -> Result<Option<Self>, ReadError> {
        self.parent()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    pub own: NodeTest,
    /// From the right, each reached from the one before by `parent` or by `ancestor`.
    pub context: Vec<(Axis, NodeTest)>,
}

impl Pattern {
    /// The kind of the nodes that match.
    pub fn kind(&self) -> Kind {
        match self.own {
            NodeTest::Any => Kind::Element,
            NodeTest::Kind(kind)
            | NodeTest::Name(kind, _)
            | NodeTest::Local(kind, _)
            | NodeTest::Namespace(kind, _) => kind,
        }
    }

    /// Greater for the more specific: by its last step, then by the names and steps before that.
    pub fn specificity(&self) -> (usize, usize, usize) {
        let weight = |test: &NodeTest| match test {
            NodeTest::Name(..) => 2,
            NodeTest::Local(..) | NodeTest::Namespace(..) => 1,
            NodeTest::Any | NodeTest::Kind(_) => 0,
        };
        let named = self.context.iter().map(|(_, test)| weight(test)).sum();
        (weight(&self.own), named, self.context.len())
    }

    /// Matching each run of `/` steps at the nearest possible ancestor leaves the most ancestors
    /// for the runs before it, so no backtracking is needed.
    #[inline]
    pub fn matches(&self, node: &impl PatternTarget) -> Result<bool, ReadError> {
        if !node.passes(&self.own) {
            return Ok(false);
        }
        let mut reached = node.clone();
        for run in self.context.chunk_by(|_, (axis, _)| *axis == Axis::Parent) {
            reached = loop {
                if let Some(top) = climb(&reached, run)? {
                    break top;
                }
                match reached.parent_target()? {
                    Some(higher) if run[0].0 == Axis::Ancestor => reached = higher,
                    _ => return Ok(false),
                }
            };
        }
        Ok(true)
    }
}

/// The last of the ancestors that pass the tests in turn, if all do.
fn climb<L: PatternTarget>(from: &L, run: &[(Axis, NodeTest)]) -> Result<Option<L>, ReadError> {
    let mut reached = from.clone();
    for (_, test) in run {
        match reached.parent_target()? {
            Some(parent) if parent.passes(test) => reached = parent,
            _ => return Ok(None),
        }
    }
    Ok(Some(reached))
}
