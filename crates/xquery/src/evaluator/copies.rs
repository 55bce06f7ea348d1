//! `copy` with `modify`: updating copies of nodes within a query.

use std::sync::Arc;

use tamarack_document::{Kind, Node};

use super::machine::{Machine, Scope};
use super::tree_writer::TreeWriter;
use super::updates::describe;
use crate::error::{Code, Result};
use crate::functions::base_uri_of;
use crate::program::{Construction, CopyModify};
use crate::update::{PendingList, copy_of};
use crate::value::{Item, Sequence};

impl Machine<'_> {
    pub fn copy_modify(&mut self, copy: &CopyModify, scope: &Scope<'_>) -> Result<Sequence> {
        let mut copies = Vec::new();
        for (source, slot) in &copy.copies {
            let node = match self.first_two(source, scope)?.as_slice() {
                [Item::Node(node)] => copied(node, &copy.construction)?,
                found => {
                    let message = format!("a copy is made of one node, not {}", describe(found));
                    return Err(source.span.locate(Code::XUTY0013.error(message)));
                }
            };
            self.set(scope, *slot, Sequence::one(node.clone()));
            copies.push(node);
        }
        let items = self.evaluate(&copy.updates, scope)?.into_vec()?;
        let list = PendingList::new(&items, copy.construction.inherits_namespaces)?;
        list.check_confined_to(&copies)?;
        for ((_, slot), node) in copy.copies.iter().zip(&copies) {
            self.set(scope, *slot, Sequence::one(list.updated(node)?));
        }
        self.evaluate(&copy.result, scope)
    }
}

fn copied(node: &Node, construction: &Construction) -> Result<Node> {
    // An `xml:base` of the node itself is copied with it, and those of its ancestors are not.
    let base_uri = match node.parent()? {
        Some(parent) => base_uri_of(&parent)?.map(Arc::from),
        None => node.tree().base_uri()?,
    };
    if construction.preserves_namespaces || !node.kind().is_container() {
        return copy_of(node, base_uri);
    }
    let mut writer = TreeWriter::default();
    if node.kind() == Kind::Document {
        writer.start_document();
    }
    writer.item(&Item::Node(node.clone()), construction)?;
    writer.finish(base_uri)
}
