//! Building a tree from events, for the XML reader and for XQuery's constructors alike.
//!
//! The builder keeps the table consistent (sizes, parents, no empty or adjacent text nodes). The
//! caller must ensure that the events form well-formed XML, with attributes before children and
//! prefixes declared.

use std::ops::Range;
use std::sync::Arc;

use crate::name::{NameId, NameTable, QName, XML_NAMESPACE};
use crate::node::Node;
use crate::pieced::Piece;
use crate::table::{HAS_TEXT, IS_ID, IS_IDREFS, Kind, MOST_NAMES, NAME_SHIFT, Row, Rows, Table};
use crate::tree::{Fragment, ReadError, Tree};

/// What a DTD says of an attribute, as far as `fn:id` and `fn:idref` need it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AttributeType {
    #[default]
    Plain,
    Id,
    IdRefs,
}

/// A tree has outgrown the 32-bit numbers of its rows.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("a tree cannot hold more than 4 GB of text or 4,000 million nodes")]
pub struct TooLarge;

pub(crate) const MOST_ROWS_OR_BYTES: usize = 4_000_000_000;

#[inline]
pub(crate) fn is_blank(text: &str) -> bool {
    text.bytes().all(|byte| byte <= b' ')
}

#[derive(Default)]
pub struct Builder {
    rows: Rows,
    names: NameTable,
    /// The index in `rows` of each open container. That of one which has been drained is negative,
    /// and so wraps around to beyond the last row.
    open: Vec<u32>,
    drained_rows: usize,
    drained_text_bytes: usize,
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn names(&self) -> &NameTable {
        &self.names
    }

    pub fn names_mut(&mut self) -> &mut NameTable {
        &mut self.names
    }

    /// What has been built so far. Call [`Self::check_size`] before reading values from it.
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// How many containers are open.
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn start_document(&mut self) {
        self.start(Kind::Document as u32);
    }

    #[inline]
    pub fn start_element(&mut self, name: NameId) {
        self.start(tag(Kind::Element, name));
    }

    /// Closes the innermost open element or document.
    #[inline]
    pub fn end(&mut self) {
        if let Some(start) = self.open.pop() {
            self.extend_to_last_row(start);
        }
    }

    #[inline]
    fn extend_to_last_row(&mut self, container: u32) {
        let end = self.rows.len();
        if let Some(row) = self.rows.rows.get_mut(container as usize) {
            row.size = end - container;
        }
    }

    /// Declares a prefix (empty for the default namespace). An empty URI undeclares it.
    pub fn namespace(&mut self, prefix: &str, uri: &str) {
        let name = self.names.intern("", "", prefix);
        self.push(tag(Kind::Namespace, name), uri);
    }

    #[inline]
    pub fn attribute(&mut self, name: NameId, value: &str) {
        self.typed_attribute(name, value, AttributeType::Plain);
    }

    #[inline]
    pub fn typed_attribute(&mut self, name: NameId, value: &str, declared: AttributeType) {
        let flag = match declared {
            AttributeType::Plain => 0,
            AttributeType::Id => IS_ID,
            AttributeType::IdRefs => IS_IDREFS,
        };
        self.push(tag(Kind::Attribute, name) | flag, value);
    }

    /// Adds text, joining it to text just before it.
    #[inline]
    pub fn text(&mut self, value: &str) {
        let Some(&parent) = self.open.last() else {
            return self.rows.push_text(value);
        };
        if value.is_empty() {
            return;
        }
        if !is_blank(value)
            && let Some(parent) = self.rows.rows.get_mut(parent as usize)
        {
            parent.tag |= HAS_TEXT;
        }
        let distance = self.rows.len().wrapping_sub(parent);
        match self.rows.rows.last_mut() {
            Some(last) if last.kind() == Kind::Text && last.parent + 1 == distance => {
                self.rows.text.push_str(value);
                last.text_end = self.rows.text.len() as u32;
            }
            _ => self.push(Kind::Text as u32, value),
        }
    }

    pub fn comment(&mut self, value: &str) {
        self.push(Kind::Comment as u32, value);
    }

    pub fn processing_instruction(&mut self, target: &str, value: &str) {
        let name = self.names.intern("", "", target);
        self.push(tag(Kind::ProcessingInstruction, name), value);
    }

    /// Adds a deep copy of a node. An element brings the namespaces in scope where it stood, and a
    /// document inside a container gives only its children.
    pub fn copy(&mut self, node: &Node) -> Result<(), ReadError> {
        self.copy_with(node, |builder, _, text| builder.text(text))
    }

    /// As [`Self::copy`], but `text` adds what stands for each text node, given its number and
    /// value.
    pub fn copy_with(
        &mut self,
        node: &Node,
        mut text: impl FnMut(&mut Self, u32, &str),
    ) -> Result<(), ReadError> {
        let mut first = node.pre();
        let end = first + node.row().size;
        if node.kind() == Kind::Document && !self.open.is_empty() {
            first += 1;
        }
        let mut ends = Vec::new();
        let mut cursor = node.cursor();
        for pre in first..end {
            let row = cursor.seek(pre)?;
            let is_top = pre == node.pre();
            let is_declaration_of_top =
                !is_top && row.kind() == Kind::Namespace && pre - row.parent == node.pre();
            if row.kind() == Kind::Text {
                text(self, pre, cursor.value());
            } else if !is_declaration_of_top {
                self.copy_row(row, cursor.name(), cursor.value());
            }
            if row.kind().is_container() {
                ends.push(pre + row.size);
            }
            if is_top && row.kind() == Kind::Element {
                self.declare_namespaces_of(node)?;
            }
            while ends.pop_if(|end| *end <= pre + 1).is_some() {
                self.end();
            }
        }
        Ok(())
    }

    /// Adds to the open container some children of one node, with their subtrees. `run` is their
    /// numbers in `tree`. Rows are copied in bulk and as they are, so the caller must see to it that
    /// the same namespaces are in scope.
    pub fn copy_siblings(&mut self, tree: &Tree, run: Range<u32>) -> Result<(), ReadError> {
        let (mut first_row, mut pre) = (self.rows.len(), run.start);
        while pre < run.end {
            let fragment = tree.fragment_with(pre)?;
            // A first text node may have to join the text before it.
            if pre == run.start && fragment.row(pre).kind() == Kind::Text {
                self.text(fragment.value(pre));
                (first_row, pre) = (self.rows.len(), pre + 1);
            }
            pre = self.append_rows(&fragment, pre..run.end);
        }
        // The values of a tree that is too large cannot be read, and finishing it will fail.
        if self.check_size().is_ok() {
            self.adopt_rows_from(first_row);
        }
        Ok(())
    }

    /// Appends as many of the nodes as the fragment has, and gives the number of the next.
    fn append_rows(&mut self, fragment: &Fragment, nodes: Range<u32>) -> u32 {
        let end = nodes.end.min(fragment.first_node + fragment.len);
        let rows = fragment.index(nodes.start)..fragment.index(end);
        let (theirs, ours) = (&fragment.table.names, &mut self.names);
        // A short run must not pay for a long table of names.
        let mut numbers = vec![None; theirs.len().min(rows.len())];
        self.rows.append(&fragment.table.rows, rows, |name| {
            let mut intern = || ours.intern_name(&theirs[name as usize]);
            match numbers.get_mut(name as usize) {
                Some(number) => *number.get_or_insert_with(intern),
                None => intern(),
            }
        });
        end
    }

    /// Makes the subtrees from this row on children of the open container.
    fn adopt_rows_from(&mut self, mut index: u32) {
        let Some(&parent) = self.open.last() else {
            return;
        };
        let mut has_text = false;
        while let Some(row) = self.rows.rows.get_mut(index as usize) {
            row.parent = index.wrapping_sub(parent);
            let (kind, size) = (row.kind(), row.size);
            has_text = has_text || (kind == Kind::Text && !is_blank(self.rows.value(index)));
            index = index.saturating_add(size.max(1));
        }
        if has_text && let Some(parent) = self.rows.rows.get_mut(parent as usize) {
            parent.tag |= HAS_TEXT;
        }
    }

    fn copy_row(&mut self, row: Row, name: Option<&QName>, value: &str) {
        let tag = name.map_or(row.tag, |name| row.renamed(self.names.intern_name(name)));
        match row.kind() {
            kind if kind.is_container() => self.start(tag),
            _ => self.push(tag, value),
        }
    }

    fn declare_namespaces_of(&mut self, element: &Node) -> Result<(), ReadError> {
        let in_scope = element.namespaces_in_scope()?;
        for (prefix, uri) in &in_scope {
            if *uri != XML_NAMESPACE {
                self.namespace(prefix, uri);
            }
        }
        Ok(())
    }

    pub fn check_size(&self) -> Result<(), TooLarge> {
        let rows = self.drained_rows + self.rows.rows.len();
        let largest = rows.max(self.drained_text_bytes + self.rows.text.len());
        if largest > MOST_ROWS_OR_BYTES || self.names.names().len() > MOST_NAMES {
            return Err(TooLarge);
        }
        Ok(())
    }

    /// Forgets the nodes and keeps the names, ready for the next document.
    pub fn clear(&mut self) {
        self.rows.clear();
        self.open.clear();
        (self.drained_rows, self.drained_text_bytes) = (0, 0);
    }

    /// Whether the first rows of the tree have left as pieces.
    pub(crate) fn is_drained(&self) -> bool {
        self.drained_rows > 0
    }

    /// How many rows can be drained: all but a last text node that may still grow.
    pub(crate) fn complete_rows(&self) -> u32 {
        let is_text = |row: &Row| row.kind() == Kind::Text;
        let may_grow = !self.open.is_empty() && self.rows.rows.last().is_some_and(is_text);
        self.rows.len() - u32::from(may_grow)
    }

    /// Gives the complete rows to `take` as pieces of about `piece_bytes`, while it returns true.
    /// Then forgets those rows and all names, and says whether every piece was taken.
    pub(crate) fn drain(
        &mut self,
        piece_bytes: usize,
        take: impl FnMut(Piece<'_>) -> bool,
    ) -> bool {
        let count = self.complete_rows();
        for index in 0..self.open.len() {
            let container = self.open[index];
            self.extend_to_last_row(container);
            self.open[index] = container.wrapping_sub(count);
        }
        let all_taken = Piece::cut(&self.rows, count, self.names.names(), piece_bytes).all(take);
        let text_bytes = self.rows.text_start(count);
        self.rows.rows.drain(..count as usize);
        self.rows.text.drain(..text_bytes);
        for row in &mut self.rows.rows {
            row.text_end -= text_bytes as u32;
        }
        self.drained_rows += count as usize;
        self.drained_text_bytes += text_bytes;
        self.names = NameTable::default();
        all_taken
    }

    /// The root of a new tree, later in document order than any made before. With nothing built,
    /// that is an empty document.
    pub fn finish(self) -> Result<Node, TooLarge> {
        self.finish_at(None, None)
    }

    /// As [`Self::finish`], for a tree that has a base URI or a document URI.
    pub fn finish_at(
        mut self,
        base_uri: Option<Arc<str>>,
        document_uri: Option<Arc<str>>,
    ) -> Result<Node, TooLarge> {
        self.check_size()?;
        if self.rows.is_empty() {
            self.start_document();
        }
        while !self.open.is_empty() {
            self.end();
        }
        let table = Arc::new(Table {
            rows: self.rows,
            names: Arc::new(self.names.into_names()),
        });
        let tree = Tree::constructed(table, base_uri, document_uri);
        Ok(Node::new(tree, 0, 0))
    }

    #[inline]
    fn start(&mut self, tag: u32) {
        let index = self.rows.len();
        self.push(tag, "");
        self.open.push(index);
    }

    #[inline]
    fn push(&mut self, tag: u32, value: &str) {
        let distance = |&open| self.rows.len().wrapping_sub(open);
        let parent = self.open.last().map_or(0, distance);
        self.rows.push(tag, parent, value);
    }
}

fn tag(kind: Kind, name: NameId) -> u32 {
    kind as u32 | name << NAME_SHIFT
}
