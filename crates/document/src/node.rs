//! A handle on one node. What the node's own row holds is always in memory; anything about another
//! node may have to read a fragment, and so can fail.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use crate::axis::{Axis, Walk};
use crate::name::{QName, XML_NAMESPACE};
use crate::table::{IS_ID, IS_IDREFS, Kind, Row};
use crate::tree::{Cursor, Fragment, ReadError, Tree, TreeOrder};

/// Equality is node identity, and order is document order.
#[derive(Clone)]
pub struct Node {
    tree: Rc<Tree>,
    fragment: u32,
    pre: u32,
}

impl Node {
    #[inline]
    pub(crate) fn new(tree: Rc<Tree>, fragment: u32, pre: u32) -> Self {
        Self {
            tree,
            fragment,
            pre,
        }
    }

    #[inline]
    pub fn tree(&self) -> &Rc<Tree> {
        &self.tree
    }

    /// The node's number in its tree, in pre-order from 0.
    #[inline]
    pub fn pre(&self) -> u32 {
        self.pre
    }

    #[inline]
    pub fn fragment(&self) -> &Fragment {
        self.tree.fragment(self.fragment)
    }

    #[inline]
    pub fn row(&self) -> Row {
        self.fragment().row(self.pre)
    }

    #[inline]
    pub(crate) fn cursor(&self) -> Cursor<'_> {
        Cursor::new(&self.tree, self.fragment, self.pre)
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        self.row().kind()
    }

    /// For a namespace node, the local name is the prefix and may be empty.
    #[inline]
    pub fn name(&self) -> Option<&QName> {
        self.fragment().name(self.row())
    }

    /// The node's own value, which is empty for a document or an element.
    #[inline]
    pub fn value(&self) -> &str {
        self.fragment().value(self.pre)
    }

    /// Whether the node belongs to a document in a database.
    #[inline]
    pub fn is_stored(&self) -> bool {
        self.tree.is_stored()
    }

    pub fn is_id(&self) -> bool {
        let is_xml_id = self.name().is_some_and(|name| name.is(XML_NAMESPACE, "id"));
        self.kind() == Kind::Attribute && (is_xml_id || self.row().tag & IS_ID != 0)
    }

    pub fn is_idrefs(&self) -> bool {
        self.kind() == Kind::Attribute && self.row().tag & IS_IDREFS != 0
    }

    /// Whether `other` is in this node's subtree, counting the node itself and attributes.
    pub fn contains(&self, other: &Node) -> bool {
        self.tree.order() == other.tree.order()
            && other.pre.wrapping_sub(self.pre) < self.row().size
    }

    #[inline]
    pub fn parent(&self) -> Result<Option<Node>, ReadError> {
        let mut cursor = self.cursor();
        let Some(parent) = cursor.parent() else {
            return Ok(None);
        };
        cursor.seek(parent)?;
        Ok(Some(cursor.node()))
    }

    pub fn root(&self) -> Result<Node, ReadError> {
        self.tree.node(0)
    }

    /// The nodes of an axis, nearest first.
    #[inline]
    pub fn walk(&self, axis: Axis) -> Walk<'_> {
        Walk::new(self.cursor(), axis)
    }

    pub fn children(&self) -> Walk<'_> {
        self.walk(Axis::Child)
    }

    pub fn attributes(&self) -> Walk<'_> {
        self.walk(Axis::Attribute)
    }

    /// The string value, borrowed unless it is spread over several text nodes.
    #[inline]
    pub fn string_value(&self) -> Result<Cow<'_, str>, ReadError> {
        let mut cursor = self.cursor();
        let row = cursor.row();
        if !row.kind().is_container() {
            return Ok(Cow::Borrowed(cursor.value()));
        }
        let mut value = Cow::Borrowed("");
        for pre in self.pre + 1..self.pre + row.size {
            if cursor.seek(pre)?.kind() != Kind::Text {
                continue;
            }
            if value.is_empty() {
                value = Cow::Borrowed(cursor.value());
            } else {
                value.to_mut().push_str(cursor.value());
            }
        }
        Ok(value)
    }

    /// The prefixes declared on this element, with their URIs; an empty URI undeclares.
    pub fn namespace_declarations(&self) -> Result<Vec<(&str, &str)>, ReadError> {
        let mut declared = Vec::new();
        declarations_at(self.cursor(), &mut declared)?;
        Ok(declared)
    }

    /// The prefixes in scope on this element with their URIs, innermost first, without `xml`.
    pub fn namespaces_in_scope(&self) -> Result<Vec<(&str, &str)>, ReadError> {
        let mut declared = Vec::new();
        let mut cursor = self.cursor();
        declarations_at(cursor.clone(), &mut declared)?;
        while let Some(parent) = cursor.parent() {
            cursor.seek(parent)?;
            declarations_at(cursor.clone(), &mut declared)?;
        }
        if declared.len() > 1 {
            let mut seen = HashSet::new();
            declared.retain(|(prefix, _)| seen.insert(*prefix));
        }
        declared.retain(|(prefix, uri)| !uri.is_empty() && *prefix != "xml");
        Ok(declared)
    }

    #[inline]
    fn place(&self) -> (TreeOrder, u32) {
        (self.tree.order(), self.pre)
    }
}

fn declarations_at<'tree>(
    mut cursor: Cursor<'tree>,
    declared: &mut Vec<(&'tree str, &'tree str)>,
) -> Result<(), ReadError> {
    let element = cursor.pre();
    for pre in element + 1..element + cursor.row().size {
        match (cursor.seek(pre)?.kind(), cursor.name()) {
            (Kind::Namespace, Some(prefix)) => declared.push((prefix.local(), cursor.value())),
            (Kind::Attribute, _) => {}
            _ => break,
        }
    }
    Ok(())
}

impl PartialEq for Node {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.place() == other.place()
    }
}

impl Eq for Node {}

impl Ord for Node {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.place().cmp(&other.place())
    }
}

impl PartialOrd for Node {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Node {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.place().hash(state);
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?} {:?} #{}", self.kind(), self.name(), self.pre)
    }
}
