//! Steps, paths, simple maps, and the documents that they start from.

use tamarack_document::{Axis, Kind, Node, NodeTest, Walk};

use super::host::Flow;
use super::machine::{CONTINUE, Consumer, Machine, STOP, Scope};
use super::node_merge::NodeMerge;
use crate::error::{Code, Error, Result};
use crate::functions::StaticContext;
use crate::limits;
use crate::program::{ItemClass, Op, OpKind, Path, PathOrdering};
use crate::value::Item;

impl<'q> Machine<'q> {
    #[inline]
    pub fn step(
        &mut self,
        axis: Axis,
        test: &NodeTest,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let mut walk = walk_from(scope.node()?, axis)?;
        let is_unique = axis == Axis::Attribute && matches!(test, NodeTest::Name(..));
        while let Some(node) = walk.next_matching(test)? {
            limits::step()?;
            let flow = consumer(self, Item::Node(node))?;
            if is_unique || flow.is_break() {
                return Ok(flow);
            }
        }
        Ok(CONTINUE)
    }

    pub fn root(&mut self, scope: &Scope<'_>, consumer: Consumer<'_, 'q>) -> Result<Flow> {
        if scope.item.is_none() {
            let mut has_begun = false;
            let outcome = self.host_collection(None, &mut |machine, document| {
                has_begun = true;
                consumer(machine, document)
            });
            return outcome.map_err(|error| {
                if !has_begun && error.is(Code::FODC0002) {
                    super::machine::no_focus()
                } else {
                    error
                }
            });
        }
        let root = scope.node()?.root()?;
        if root.kind() != Kind::Document {
            return Err(Code::XPDY0050.error("`/` needs a context node that is in a document"));
        }
        consumer(self, Item::Node(root))
    }

    pub fn collection(
        &mut self,
        uri: Option<&Op>,
        statics: &StaticContext,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let Some(value) = uri
            .map(|uri| self.atomic(uri, scope))
            .transpose()?
            .flatten()
        else {
            return self.host_collection(None, consumer);
        };
        let Some(uri) = value.as_text() else {
            return Err(Code::XPTY0004.error(format!(
                "a collection is named by a string, not by an {}",
                value.atomic_type()
            )));
        };
        self.host_collection(Some(&statics.absolute(uri)), consumer)
    }

    pub fn host_collection(
        &mut self,
        name: Option<&str>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let host = self.host;
        host.collection(name, &mut |document| {
            limits::step()?;
            consumer(self, document)
        })
    }

    /// Makes each item of `source` the focus in turn. The source is materialized only if its size
    /// is needed.
    #[inline]
    pub fn for_each_focus(
        &mut self,
        source: &Op,
        needs_size: bool,
        scope: &Scope<'_>,
        mut visit: impl FnMut(&mut Self, &Scope<'_>) -> Result<Flow>,
    ) -> Result<Flow> {
        if let OpKind::ContextItem = source.kind {
            return visit(self, &scope.on(scope.item()?, 1, 1));
        }
        if let Some(item) = self.materialized_item(source, scope).cloned() {
            return visit(self, &scope.on(&item, 1, 1));
        }
        let held = if needs_size {
            Some(self.evaluate(source, scope)?)
        } else {
            None
        };
        let size = held.as_ref().map_or(0, |items| items.len());
        let mut position = 0;
        let mut consumer = |machine: &mut Self, item: Item| {
            position += 1;
            visit(machine, &scope.on(&item, position, size))
        };
        match held {
            Some(items) => self.emit(items, &mut consumer),
            None => self.push(source, scope, &mut consumer),
        }
    }

    pub fn simple_map(
        &mut self,
        left: &Op,
        right: &Op,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        self.for_each_focus(left, right.focus.size, scope, |machine, focus| {
            machine.push(right, focus, consumer)
        })
    }

    /// Visits the left nodes of a path that can add anything to its result.
    #[inline]
    fn for_each_origin(
        &mut self,
        path: &Path,
        scope: &Scope<'_>,
        mut visit: impl FnMut(&mut Self, &Node, &Scope<'_>) -> Result<Flow>,
    ) -> Result<Flow> {
        let mut outermost: Option<Node> = None;
        self.for_each_focus(
            &path.left,
            path.right.focus.size,
            scope,
            |machine, focus| {
                let origin = match focus.item()? {
                    Item::Node(node) => node,
                    other => return Err(path.left.span.locate(not_a_node(other))),
                };
                if path.ordering == PathOrdering::SkipNested {
                    if outermost
                        .as_ref()
                        .is_some_and(|outer| outer.contains(origin))
                    {
                        return Ok(CONTINUE);
                    }
                    outermost = Some(origin.clone());
                }
                visit(machine, origin, focus)
            },
        )
    }

    pub fn path(
        &mut self,
        path: &Path,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let streams = matches!(
            path.ordering,
            PathOrdering::AsProduced | PathOrdering::SkipNested
        );
        if !streams {
            let mut merge = NodeMerge::new(self.spare_buffers.pop().unwrap_or_default());
            let flow = self.merged_path(path, &mut merge, scope, consumer);
            self.spare_buffers.push(merge.into_buffer());
            return flow;
        }
        if path.right.shape.items != ItemClass::Unknown {
            return self.for_each_origin(path, scope, |machine, _, focus| {
                machine.push(&path.right, focus, consumer)
            });
        }
        let mut gives_nodes = None;
        self.for_each_origin(path, scope, |machine, _, focus| {
            machine.push(&path.right, focus, &mut |machine, item| {
                check_unmixed(&mut gives_nodes, &item)?;
                consumer(machine, item)
            })
        })
    }

    fn merged_path(
        &mut self,
        path: &Path,
        merge: &mut NodeMerge,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let mut gives_nodes = None;
        let flow = self.for_each_origin(path, scope, |machine, origin, focus| {
            let is_final = |node: &Node| match path.ordering {
                PathOrdering::ByLeftNode => node < origin,
                PathOrdering::ByTree => node.tree().order() < origin.tree().order(),
                _ => false,
            };
            if machine.release(merge, is_final, consumer)?.is_break() {
                return Ok(STOP);
            }
            machine.push(&path.right, focus, &mut |machine, item| {
                check_unmixed(&mut gives_nodes, &item)?;
                match item {
                    Item::Node(node) => merge.add(node).map(Flow::Continue),
                    other => consumer(machine, other),
                }
            })
        })?;
        if flow.is_break() {
            Ok(STOP)
        } else {
            self.release(merge, |_| true, consumer)
        }
    }

    #[inline]
    fn release(
        &mut self,
        merge: &mut NodeMerge,
        is_final: impl Fn(&Node) -> bool,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        while let Some(node) = merge.pop_if(&is_final) {
            limits::step()?;
            if consumer(self, Item::Node(node))?.is_break() {
                return Ok(STOP);
            }
        }
        Ok(CONTINUE)
    }

    pub fn count_path(&mut self, path: &Path, scope: &Scope<'_>) -> Result<usize> {
        let mut count = 0;
        let _ = self.for_each_origin(path, scope, |machine, _, focus| {
            count += machine.count(&path.right, focus)?;
            Ok(CONTINUE)
        })?;
        Ok(count)
    }
}

/// A walk does not check the limits between its matches, so a long walk is charged at its start.
#[inline]
pub(super) fn walk_from(origin: &Node, axis: Axis) -> Result<Walk<'_>> {
    match axis {
        Axis::Descendant | Axis::DescendantOrSelf => {
            limits::bulk_step(origin.row().size() as usize)?
        }
        Axis::Following | Axis::Preceding => limits::check()?,
        _ => {}
    }
    Ok(origin.walk(axis))
}

/// Whether the counts for the left nodes add up to the path's count.
pub(super) fn gives_each_node_once(path: &Path) -> bool {
    match path.ordering {
        PathOrdering::AsProduced | PathOrdering::SkipNested => {
            path.right.shape.items != ItemClass::Unknown
        }
        PathOrdering::ByLeftNode => matches!(path.right.kind, OpKind::Step(Axis::Child, _)),
        _ => false,
    }
}

#[inline]
fn check_unmixed(gives_nodes: &mut Option<bool>, item: &Item) -> Result<()> {
    let is_node = matches!(item, Item::Node(_));
    if *gives_nodes.get_or_insert(is_node) != is_node {
        return Err(
            Code::XPTY0018.error("the last step of a path gives both nodes and other items")
        );
    }
    Ok(())
}

#[cold]
fn not_a_node(item: &Item) -> Error {
    Code::XPTY0019.error(format!(
        "`/` needs nodes on its left, not {}; `!` takes any item",
        item.describe()
    ))
}
