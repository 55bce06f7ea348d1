//! Building a copy of a tree with its edits applied, in one pass.
//!
//! Only the targets and their ancestors are visited. The runs of siblings between them are copied in
//! bulk. The standard applies insertions, then replacements of nodes, then of content, and last
//! deletions; here each node gets what that order would leave of it.
//!
//! In a table, an element inherits every prefix of its parent. So a prefix that the edits bring into
//! scope is *hidden* from the elements that must not get it, by undeclaring it on them: the default
//! namespace from those in no namespace, and under `no-inherit` every prefix from all.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::{Builder, Kind, Node, QName, XML_NAMESPACE};

use super::edits::{NodeEdits, TreeEdits};
use super::primitive::fixed_binding;
use super::start_tag::{StartTag, TagAttribute};
use crate::error::Result;
use crate::limits;
use crate::syntax::InsertPosition;
use crate::value::Text;

/// A prefix and its URI. An empty URI means that the prefix is not bound.
type Binding = (Text, Text);

/// A deep copy that has the node's namespaces and IDs, and no parent.
pub(crate) fn copy_of(node: &Node, base_uri: Option<Arc<str>>) -> Result<Node> {
    let mut rewriter = Rewriter::new(true);
    rewriter.write(node, &TreeEdits::default())?;
    Ok(rewriter.builder.finish_at(base_uri, None)?)
}

pub(super) struct Rewriter {
    pub builder: Builder,
    inherits_namespaces: bool,
    /// The declarations on the open elements, outermost first.
    scope: Vec<Binding>,
    /// If present, a run of siblings that stays is not copied, and one row stands for it. Such rows are
    /// listed here with their old nodes, as are those of the elements that keep their paths.
    pub kept: Option<Vec<(u32, Range<u32>)>>,
}

/// A document or element whose children are being written.
struct Parent {
    node: Node,
    /// The number of the next child.
    next: u32,
    /// The prefixes to hide from the children.
    hidden: Vec<Text>,
    /// Whether the children are inserted ones, which may repeat declarations of their new parent.
    is_inserted: bool,
    /// How many declarations were in scope before its own.
    outer_scope: usize,
    /// Whether it is listed in [`Rewriter::kept`].
    is_kept: bool,
}

impl Parent {
    fn end(&self) -> u32 {
        self.node.pre() + self.node.row().size()
    }
}

fn bound<'b>(bindings: &'b [Binding], prefix: &str) -> Option<&'b str> {
    let (_, uri) = bindings.iter().rfind(|(own, _)| own == prefix)?;
    Some(uri)
}

fn owned(bindings: Vec<(&str, &str)>) -> Vec<Binding> {
    let own = |(prefix, uri): (&str, &str)| (prefix.into(), uri.into());
    bindings.into_iter().map(own).collect()
}

impl Rewriter {
    pub fn new(inherits_namespaces: bool) -> Self {
        Self {
            builder: Builder::new(),
            inherits_namespaces,
            scope: Vec::new(),
            kept: None,
        }
    }

    /// Writes a node and its subtree. Edits that would remove it or give it siblings do not apply.
    pub fn write(&mut self, top: &Node, edits: &TreeEdits<'_>) -> Result<()> {
        let parent = match (top.kind(), top.name()) {
            (Kind::Document, _) => {
                self.builder.start_document();
                self.begin_children(top, edits.of(top), Vec::new(), 0)?
            }
            (Kind::Element, Some(name)) => {
                let tag = StartTag::of(top, name, edits)?;
                let hidden = self.start_tag(tag, owned(top.namespaces_in_scope()?), None)?;
                self.begin_children(top, edits.of(top), hidden, 0)?
            }
            _ => return self.leaf(top, edits),
        };
        let is_kept = self.kept.is_some();
        self.children(Parent { is_kept, ..parent }, edits)?;
        self.end_children(edits.of(top), 0)
    }

    fn children(&mut self, top: Parent, edits: &TreeEdits<'_>) -> Result<()> {
        let tree = top.node.tree().clone();
        let (mut parent, mut ancestors) = (top, Vec::new());
        loop {
            limits::step()?;
            self.builder.check_size()?;
            let rest = parent.next..parent.end();
            if rest.is_empty() {
                let Some(outer) = ancestors.pop() else {
                    return Ok(());
                };
                let own = edits.of(&parent.node);
                self.end_children(own, parent.outer_scope)?;
                self.insert_at(own, InsertPosition::After)?;
                parent = outer;
                continue;
            }
            let visits_all =
                !parent.hidden.is_empty() || (parent.is_inserted && !self.scope.is_empty());
            let visited = match visits_all {
                true => rest.start,
                false => edits.first_touched(rest.clone()).unwrap_or(rest.end),
            };
            if visited > rest.start {
                if parent.is_kept {
                    self.keep_siblings(&parent.node, rest.start..visited)?;
                } else {
                    self.builder.copy_siblings(&tree, rest.start..visited)?;
                    limits::steps((visited - rest.start) as usize)?;
                }
                parent.next = visited;
                continue;
            }
            let child = tree.node(visited)?;
            parent.next += child.row().size().max(1);
            if let Some(inner) = self.child(&child, &parent, edits)? {
                ancestors.push(std::mem::replace(&mut parent, inner));
            }
        }
    }

    /// Notes that the next row stands for these old ones.
    fn keep(&mut self, old: Range<u32>) {
        let row = self.builder.rows().len();
        self.kept.get_or_insert_default().push((row, old));
    }

    /// Text at either end is copied, as it may have to join its new neighbor.
    fn keep_siblings(&mut self, parent: &Node, mut run: Range<u32>) -> Result<()> {
        let text_at = |pre: u32| -> Result<_> {
            let node = parent.tree().node(pre)?;
            let is_child = pre - node.row().parent_distance() == parent.pre();
            Ok((is_child && node.kind() == Kind::Text).then_some(node))
        };
        if let Some(first) = text_at(run.start)? {
            self.builder.text(first.value());
            run.start += 1;
        }
        if !run.is_empty() {
            let last = text_at(run.end - 1)?;
            self.keep(run.start..run.end - u32::from(last.is_some()));
            self.builder.comment("");
            last.inspect(|last| self.builder.text(last.value()));
        }
        Ok(())
    }

    /// Writes a child, or only its start if it is an element that stays.
    fn child(
        &mut self,
        child: &Node,
        parent: &Parent,
        edits: &TreeEdits<'_>,
    ) -> Result<Option<Parent>> {
        let own = edits.of(child);
        self.insert_at(own, InsertPosition::Before)?;
        match (own.new_children(), child.kind(), child.name()) {
            (Some(replacement), ..) => self.insert(replacement)?,
            _ if own.is_deleted() => {}
            (_, Kind::Element, Some(name)) => {
                let (tag, outer_scope) = (StartTag::of(child, name, edits)?, self.scope.len());
                let declared = owned(child.namespace_declarations()?);
                let is_kept = parent.is_kept && !tag.is_renamed;
                if is_kept {
                    self.keep(child.pre()..child.pre() + 1);
                }
                let hidden = self.start_tag(tag, declared, Some(parent))?;
                let inner = self.begin_children(child, own, hidden, outer_scope)?;
                return Ok(Some(Parent { is_kept, ..inner }));
            }
            _ => self.leaf(child, edits)?,
        }
        self.insert_at(own, InsertPosition::After)?;
        Ok(None)
    }

    fn leaf(&mut self, node: &Node, edits: &TreeEdits<'_>) -> Result<()> {
        let own = edits.of(node);
        let value = own.value().unwrap_or(node.value());
        match (node.kind(), node.name()) {
            (Kind::Text, _) => self.builder.text(value),
            (Kind::Comment, _) => self.builder.comment(value),
            (Kind::ProcessingInstruction, Some(name)) => {
                let target = own.name().unwrap_or(name).local();
                self.builder.processing_instruction(target, value);
            }
            (Kind::Attribute, Some(name)) => self.attribute(&TagAttribute::of(node, name, edits)),
            _ => self.builder.copy(node)?,
        }
        Ok(())
    }

    fn attribute(&mut self, attribute: &TagAttribute) {
        let name = self.builder.names_mut().intern_name(&attribute.name);
        (self.builder).typed_attribute(name, &attribute.value, attribute.declared);
    }

    fn begin_children(
        &mut self,
        node: &Node,
        own: NodeEdits<'_>,
        hidden: Vec<Text>,
        outer_scope: usize,
    ) -> Result<Parent> {
        let first_child = match own.value() {
            Some(text) => {
                self.builder.text(text);
                None
            }
            None => {
                self.insert_at(own, InsertPosition::First)?;
                node.children().next().transpose()?
            }
        };
        Ok(Parent {
            next: first_child.map_or(node.pre() + node.row().size(), |child| child.pre()),
            node: node.clone(),
            hidden,
            is_inserted: false,
            outer_scope,
            is_kept: false,
        })
    }

    fn end_children(&mut self, own: NodeEdits<'_>, outer_scope: usize) -> Result<()> {
        if own.value().is_none() {
            self.insert_at(own, InsertPosition::Into)?;
            self.insert_at(own, InsertPosition::Last)?;
        }
        self.builder.end();
        self.scope.truncate(outer_scope);
        Ok(())
    }

    fn insert_at(&mut self, own: NodeEdits<'_>, position: InsertPosition) -> Result<()> {
        own.inserted(position)
            .try_for_each(|content| self.insert(content))
    }

    /// Writes the children of a document. They have no edits, so this recurses no further.
    fn insert(&mut self, content: &Node) -> Result<()> {
        limits::bulk_step(self.scope.len())?;
        let prefixes = self.scope.iter().map(|(prefix, _)| prefix);
        let mut hidden: Vec<Text> = prefixes
            .filter(|prefix| prefix.is_empty() || !self.inherits_namespaces)
            .cloned()
            .collect();
        hidden.sort_unstable();
        hidden.dedup();
        let parent = Parent {
            node: content.clone(),
            next: content.pre() + 1,
            hidden,
            is_inserted: true,
            outer_scope: self.scope.len(),
            is_kept: false,
        };
        self.children(parent, &TreeEdits::default())
    }

    /// The URI of a prefix on an element with these declarations; empty if there is none.
    fn resolve<'b>(&'b self, declared: &'b [Binding], prefix: &str) -> &'b str {
        match prefix {
            "xml" => XML_NAMESPACE,
            _ => (bound(declared, prefix).or_else(|| bound(&self.scope, prefix))).unwrap_or(""),
        }
    }

    /// Writes a start tag, and gives the prefixes to hide from the element's children.
    fn start_tag(
        &mut self,
        mut tag: StartTag,
        mut declared: Vec<Binding>,
        parent: Option<&Parent>,
    ) -> Result<Vec<Text>> {
        let kept = match parent {
            Some(parent) if !parent.is_inserted => declared.clone(),
            _ => Vec::new(),
        };
        let mut hidden = Vec::new();
        for prefix in parent.iter().flat_map(|parent| &parent.hidden) {
            match bound(&declared, prefix) {
                Some(_) => {}
                None if self.inherits_namespaces && !tag.name.prefix().is_empty() => {
                    hidden.push(prefix.clone())
                }
                None => declared.push((prefix.clone(), Text::default())),
            }
        }
        for (prefix, uri) in tag.new_bindings() {
            self.bind(prefix, uri, &mut declared, &mut hidden)?;
        }
        for TagAttribute { name, .. } in tag.attributes.iter_mut().filter(|it| it.has_new_name) {
            if !name.namespace().is_empty() && fixed_binding(name).is_none() {
                let prefix = self.prefix_for(name.namespace(), &declared)?;
                *name = QName::new(&prefix, name.namespace(), name.local());
                self.bind(&prefix, name.namespace(), &mut declared, &mut hidden)?;
            }
        }

        let name = self.builder.names_mut().intern_name(&tag.name);
        self.builder.start_element(name);
        for binding in declared {
            limits::bulk_step(self.scope.len())?;
            let (prefix, uri) = &binding;
            if self.resolve(&[], prefix) != uri || kept.contains(&binding) {
                self.builder.namespace(prefix, uri);
                self.scope.push(binding);
            }
        }
        tag.attributes.iter().for_each(|it| self.attribute(it));
        Ok(hidden)
    }

    /// Declares a prefix that a new name needs, unless it is in scope.
    fn bind(
        &self,
        prefix: &str,
        uri: &str,
        declared: &mut Vec<Binding>,
        hidden: &mut Vec<Text>,
    ) -> Result<()> {
        limits::bulk_step(declared.len() + self.scope.len())?;
        if self.resolve(declared, prefix) != uri {
            declared.retain(|(own, _)| own != prefix);
            declared.push((prefix.into(), uri.into()));
            if prefix.is_empty() || !self.inherits_namespaces {
                hidden.push(prefix.into());
            }
        }
        Ok(())
    }

    /// The first of `ns0`, `ns1` and so on that is free, or bound to this namespace already.
    fn prefix_for(&self, uri: &str, declared: &[Binding]) -> Result<String> {
        let mut number = 0;
        loop {
            limits::bulk_step(declared.len() + self.scope.len())?;
            let prefix = format!("ns{number}");
            if ["", uri].contains(&self.resolve(declared, &prefix)) {
                return Ok(prefix);
            }
            number += 1;
        }
    }
}
