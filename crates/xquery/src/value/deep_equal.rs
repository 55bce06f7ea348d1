//! Deep equality of sequences. Pending pairs wait on a list, so no depth overflows the stack.

use tamarack_document::{Axis, Kind, Node};

use super::{Comparer, Item, Sequence};
use crate::error::{Code, Result};
use crate::limits;

impl Comparer<'_> {
    /// Implements `fn:deep-equal`.
    pub fn deep_equal(self, left: &Sequence, right: &Sequence) -> Result<bool> {
        let mut pending = vec![(left.clone(), right.clone())];
        while let Some((left, right)) = pending.pop() {
            if left.len() != right.len() {
                return Ok(false);
            }
            if left.as_range().is_some() && left.as_range() == right.as_range() {
                continue;
            }
            for (left, right) in left.into_iter().zip(right) {
                limits::step()?;
                if !self.shallow_equal(&left, &right, &mut pending)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Compares two items but for their contents, which join the pending pairs.
    fn shallow_equal(
        self,
        left: &Item,
        right: &Item,
        pending: &mut Vec<(Sequence, Sequence)>,
    ) -> Result<bool> {
        match (left, right) {
            (Item::Function(_), _) | (_, Item::Function(_)) => {
                Err(Code::FOTY0015.error("functions cannot be compared"))
            }
            (Item::Atomic(left), Item::Atomic(right)) => Ok(self.same(left, right)),
            (Item::Array(left), Item::Array(right)) if left.len() == right.len() => {
                pending.extend(
                    left.members()
                        .iter()
                        .cloned()
                        .zip(right.members().iter().cloned()),
                );
                Ok(true)
            }
            (Item::Map(left), Item::Map(right)) if left.len() == right.len() => {
                for (key, value) in left.iter() {
                    let Some(other) = right.get(key) else {
                        return Ok(false);
                    };
                    pending.push((value.clone(), other.clone()));
                }
                Ok(true)
            }
            (Item::Node(left), Item::Node(right)) => {
                if !self.same_name_and_value(left, right) {
                    return Ok(false);
                }
                if matches!(left.kind(), Kind::Element | Kind::Document) {
                    pending.push((significant_children(left)?, significant_children(right)?));
                    return self.same_attributes(left, right);
                }
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    fn same_name_and_value(self, left: &Node, right: &Node) -> bool {
        let same_value = match left.kind() {
            Kind::Namespace => left.value() == right.value(),
            _ => self.collation.compare(left.value(), right.value()).is_eq(),
        };
        left.kind() == right.kind() && left.name() == right.name() && same_value
    }

    fn same_attributes(self, left: &Node, right: &Node) -> Result<bool> {
        let sorted = |element: &Node| -> Result<Vec<Node>> {
            let mut attributes = element
                .walk(Axis::Attribute)
                .collect::<Result<Vec<_>, _>>()?;
            attributes.sort_by(|left, right| expanded_name(left).cmp(&expanded_name(right)));
            Ok(attributes)
        };
        let (left, right) = (sorted(left)?, sorted(right)?);
        Ok(left.len() == right.len()
            && left
                .iter()
                .zip(&right)
                .all(|(left, right)| self.same_name_and_value(left, right)))
    }
}

fn expanded_name(node: &Node) -> Option<(&str, &str)> {
    node.name().map(|name| (name.local(), name.namespace()))
}

fn significant_children(node: &Node) -> Result<Sequence> {
    let mut children = Vec::new();
    for child in node.children() {
        let child = child?;
        if matches!(child.kind(), Kind::Element | Kind::Text) {
            children.push(Item::Node(child));
        }
    }
    Ok(children.into())
}
