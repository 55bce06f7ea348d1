//! The edits of one tree, by the numbers of their targets.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use tamarack_document::{Node, QName};

use super::primitive::{Attribute, Edit};
use crate::error::{Code, Error, Result};
use crate::limits;
use crate::syntax::InsertPosition;

#[derive(Default)]
pub(super) struct TreeEdits<'p> {
    /// The ancestors of a target are listed too, so a node that is not has nothing changed below it.
    by_node: BTreeMap<u32, Vec<&'p Edit>>,
}

impl<'p> TreeEdits<'p> {
    pub fn add(&mut self, target: &Node, edit: &'p Edit) -> Result<()> {
        let earlier = self.by_node.entry(target.pre()).or_default();
        check_compatible(NodeEdits(earlier), edit, target)?;
        earlier.push(edit);
        let mut ancestor = target.parent()?;
        while let Some(node) = ancestor
            && let Entry::Vacant(entry) = self.by_node.entry(node.pre())
        {
            limits::step()?;
            entry.insert(Vec::new());
            ancestor = node.parent()?;
        }
        Ok(())
    }

    pub fn of(&self, node: &Node) -> NodeEdits<'_> {
        NodeEdits(self.by_node.get(&node.pre()).map_or(&[], Vec::as_slice))
    }

    /// Whether the node, or any in its subtree, is a target.
    pub fn touches(&self, node: &Node) -> bool {
        self.by_node.contains_key(&node.pre())
    }

    /// How many nodes are targets or their ancestors.
    pub fn touched_nodes(&self) -> usize {
        self.by_node.len()
    }

    pub fn first_touched(&self, nodes: Range<u32>) -> Option<u32> {
        self.by_node.range(nodes).next().map(|(pre, _)| *pre)
    }
}

fn check_compatible(earlier: NodeEdits<'_>, edit: &Edit, target: &Node) -> Result<()> {
    let twice = |code: Code, what: &str| -> Error {
        let node = match target.name() {
            Some(name) => format!("`{name}`"),
            None => "a node".to_owned(),
        };
        code.error(format!("the query {what} {node} twice"))
    };
    match edit {
        Edit::Rename(_) if earlier.name().is_some() => Err(twice(Code::XUDY0015, "renames")),
        Edit::ReplaceChild(_) if earlier.new_children().is_some() => {
            Err(twice(Code::XUDY0016, "replaces"))
        }
        Edit::ReplaceAttribute(_) if earlier.new_attributes().is_some() => {
            Err(twice(Code::XUDY0016, "replaces"))
        }
        Edit::ReplaceValue(_) if earlier.value().is_some() => {
            Err(twice(Code::XUDY0017, "replaces the value of"))
        }
        _ => Ok(()),
    }
}

/// The edits of one node, in the order of evaluation.
#[derive(Clone, Copy)]
pub(super) struct NodeEdits<'e>(&'e [&'e Edit]);

impl<'e> NodeEdits<'e> {
    pub fn name(self) -> Option<&'e QName> {
        self.0.iter().find_map(|edit| match edit {
            Edit::Rename(name) => Some(name),
            _ => None,
        })
    }

    pub fn value(self) -> Option<&'e str> {
        self.0.iter().find_map(|edit| match edit {
            Edit::ReplaceValue(value) => Some(value.as_str()),
            _ => None,
        })
    }

    /// What replaces a child.
    pub fn new_children(self) -> Option<&'e Node> {
        self.0.iter().find_map(|edit| match edit {
            Edit::ReplaceChild(content) => Some(content),
            _ => None,
        })
    }

    /// What replaces an attribute.
    pub fn new_attributes(self) -> Option<&'e [Attribute]> {
        self.0.iter().find_map(|edit| match edit {
            Edit::ReplaceAttribute(attributes) => Some(attributes.as_slice()),
            _ => None,
        })
    }

    pub fn is_deleted(self) -> bool {
        self.0.iter().any(|edit| matches!(edit, Edit::Delete))
    }

    pub fn inserted(self, wanted: InsertPosition) -> impl Iterator<Item = &'e Node> {
        self.0.iter().filter_map(move |edit| match edit {
            Edit::Insert(position, content) if *position == wanted => Some(content),
            _ => None,
        })
    }

    pub fn inserted_attributes(self) -> impl Iterator<Item = &'e Attribute> {
        self.0.iter().flat_map(|edit| match edit {
            Edit::InsertAttributes(attributes) => attributes.as_slice(),
            _ => &[],
        })
    }
}
