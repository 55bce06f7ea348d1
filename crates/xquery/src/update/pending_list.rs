//! The pending update list: checking that its primitives are compatible, and applying them.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;
use tamarack_document::{Kind, Node, TreeOrder};

use super::edits::TreeEdits;
use super::primitive::{Edit, Primitive};
use super::rewriter::Rewriter;
use super::splices::splices_of;
use super::start_tag::StartTag;
use super::{Change, Updates};
use crate::error::{Code, Result, quoted};
use crate::limits::{self, Stack};
use crate::value::{Array, Item, Map, Sequence, SequenceBuilder};

pub(crate) struct PendingList<'p> {
    /// Primitives, and any values that `invoke updating` got from a simple function.
    items: &'p [Item],
    /// Each updated tree, with one of its targets.
    trees: BTreeMap<TreeOrder, (&'p Node, TreeEdits<'p>)>,
    inherits_namespaces: bool,
}

impl<'p> PendingList<'p> {
    /// Fails if the primitives are not compatible, or would make an element that XML does not allow.
    pub fn new(items: &'p [Item], inherits_namespaces: bool) -> Result<Self> {
        let mut trees: BTreeMap<_, (_, TreeEdits<'p>)> = BTreeMap::new();
        let (mut with_new_names, mut puts) = (BTreeSet::new(), HashSet::default());
        for primitive in items.iter().filter_map(Primitive::of) {
            limits::step()?;
            match primitive {
                Primitive::Edit(target, edit) => {
                    let tree = trees.entry(target.tree().order());
                    let (_, edits) = tree.or_insert_with(|| (target, TreeEdits::default()));
                    edits.add(target, edit)?;
                    with_new_names.extend(element_with_new_name(target, edit)?);
                }
                Primitive::Put {
                    collection, uri, ..
                } if !puts.insert((collection, uri)) => {
                    let message = format!("the query puts two documents at {}", quoted(uri));
                    return Err(Code::XUDY0031.error(message));
                }
                _ => {}
            }
        }
        for element in with_new_names {
            if let (Some(name), Some((_, edits))) =
                (element.name(), trees.get(&element.tree().order()))
            {
                StartTag::of(&element, name, edits)?.check()?;
            }
        }
        Ok(Self {
            items,
            trees,
            inherits_namespaces,
        })
    }

    /// Checks that the list, which is that of a `modify` clause, changes nothing but these copies.
    pub fn check_confined_to(&self, copies: &[Node]) -> Result<()> {
        let copied: HashSet<_> = copies.iter().map(|copy| copy.tree().order()).collect();
        if !self.trees.keys().all(|tree| copied.contains(tree)) {
            return Err(Code::XUDY0014.error("`modify` can update only the nodes that were copied"));
        }
        let mut primitives = self.items.iter().filter_map(Primitive::of);
        if !primitives.all(|primitive| matches!(primitive, Primitive::Edit(..))) {
            return Err(Code::XUDY0037
                .error("`modify` cannot put, delete or rename documents, nor give output"));
        }
        Ok(())
    }

    fn edits_within(&self, node: &Node) -> Option<&TreeEdits<'p>> {
        let (_, edits) = self.trees.get(&node.tree().order())?;
        edits.touches(node).then_some(edits)
    }

    /// The node itself if the list changes nothing in it, and otherwise a copy with the changes.
    pub fn updated(&self, node: &Node) -> Result<Node> {
        let Some(edits) = self.edits_within(node) else {
            return Ok(node.clone());
        };
        let mut rewriter = Rewriter::new(self.inherits_namespaces);
        rewriter.write(node, edits)?;
        let tree = node.tree();
        let uri = tree.document_uri()?.filter(|_| node.pre() == 0);
        Ok(rewriter.builder.finish_at(tree.base_uri()?, uri)?)
    }

    /// A document or an element, updated, as a constructed document.
    fn as_document(&self, node: &Node) -> Result<Node> {
        let mut rewriter = Rewriter::new(self.inherits_namespaces);
        let edits = self.edits_within(node);
        if node.kind() != Kind::Document {
            rewriter.builder.start_document();
        } else if edits.is_none() && !node.is_stored() {
            return Ok(node.clone());
        }
        rewriter.write(node, edits.unwrap_or(&TreeEdits::default()))?;
        Ok(rewriter.builder.finish()?)
    }

    /// What the list comes to at the end of a query.
    pub fn updates(
        &self,
        most_splices: &dyn Fn(&Node) -> Result<usize>,
        stack: Stack,
    ) -> Result<Updates> {
        let (mut changes, mut output) = (Vec::new(), SequenceBuilder::default());
        let mut primitives = self.items.iter().filter_map(Primitive::of);
        // A document that is renamed may go to another shard.
        let renames = primitives.any(|it| matches!(it, Primitive::Rename { .. }));
        for (target, edits) in self.trees.values() {
            if target.is_stored() || target.tree().document_uri()?.is_some() {
                let old = target.root()?;
                let most = if renames { 0 } else { most_splices(&old)? };
                changes.push(
                    match splices_of(&old, edits, most, self.inherits_namespaces)? {
                        Some(splices) => Change::Splice { old, splices },
                        None => Change::Replace {
                            new: self.updated(&old)?,
                            old,
                        },
                    },
                );
            }
        }
        for item in self.items {
            limits::step()?;
            match Primitive::of(item) {
                None => output.push(self.updated_item(item, stack)?)?,
                Some(Primitive::Output(items)) => {
                    output.append(self.updated_items(items, stack)?)?
                }
                Some(Primitive::Edit(..)) => {}
                Some(Primitive::Put {
                    collection,
                    uri,
                    node,
                }) => changes.push(Change::Put {
                    collection: collection.clone(),
                    uri: uri.clone(),
                    document: self.as_document(node)?,
                }),
                Some(Primitive::Delete { collection, uri }) => changes.push(Change::Delete {
                    collection: collection.clone(),
                    uri: uri.clone(),
                }),
                Some(Primitive::Rename {
                    collection,
                    from,
                    to,
                }) => changes.push(Change::Rename {
                    collection: collection.clone(),
                    from: from.clone(),
                    to: to.clone(),
                }),
            }
        }
        limits::check()?;
        Ok(Updates {
            changes,
            output: output.finish(),
        })
    }

    fn updated_items(&self, items: &Sequence, stack: Stack) -> Result<Sequence> {
        match items.as_slice() {
            Some(items) if !self.trees.is_empty() => {
                Sequence::try_collect(items.iter().map(|item| self.updated_item(item, stack)))
            }
            _ => Ok(items.clone()),
        }
    }

    fn updated_item(&self, item: &Item, stack: Stack) -> Result<Item> {
        stack.descend()?;
        Ok(match item {
            Item::Node(node) => self.updated(node)?.into(),
            Item::Array(array) => {
                let members = array.members().iter();
                let members = members.map(|member| self.updated_items(member, stack));
                Array::new(members.collect::<Result<_>>()?).into()
            }
            Item::Map(map) => {
                let entries = map.iter();
                let entries = entries
                    .map(|(key, value)| Ok((key.clone(), self.updated_items(value, stack)?)));
                entries.collect::<Result<Map>>()?.into()
            }
            Item::Atomic(_) | Item::Function(_) => item.clone(),
        })
    }
}

/// The element whose start tag gets a new name from the edit, if there is one.
fn element_with_new_name(target: &Node, edit: &Edit) -> Result<Option<Node>> {
    Ok(match (edit, target.kind()) {
        (Edit::Rename(_) | Edit::InsertAttributes(_), Kind::Element) => Some(target.clone()),
        (Edit::Rename(_) | Edit::ReplaceAttribute(_), Kind::Attribute) => target.parent()?,
        _ => None,
    })
}
