//! The flat pre-order table that holds nodes in memory.
//!
//! An element's row is followed by its namespace declarations and attributes, then by its
//! children. Rows refer to each other by distance, so a run of rows means the same wherever it is
//! copied. The values of all rows lie end to end in one string.

use std::ops::Range;
use std::sync::Arc;

use crate::name::{NameId, QName};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Document,
    Element,
    Attribute,
    Text,
    Comment,
    ProcessingInstruction,
    /// A declaration: the local name is the prefix and the value is the URI, empty to undeclare.
    Namespace,
}

impl Kind {
    /// The inverse of `kind as u32`.
    #[inline]
    pub fn from_number(number: u32) -> Option<Self> {
        Some(match number {
            0 => Self::Document,
            1 => Self::Element,
            2 => Self::Attribute,
            3 => Self::Text,
            4 => Self::Comment,
            5 => Self::ProcessingInstruction,
            6 => Self::Namespace,
            _ => return None,
        })
    }

    #[inline]
    pub fn is_container(self) -> bool {
        matches!(self, Self::Document | Self::Element)
    }

    /// Whether such a node has a parent without being its child.
    #[inline]
    pub fn is_attribute_or_namespace(self) -> bool {
        matches!(self, Self::Attribute | Self::Namespace)
    }

    #[inline]
    pub fn is_named(self) -> bool {
        !matches!(self, Self::Document | Self::Text | Self::Comment)
    }
}

/// One node.
///
/// ```text
/// tag:  | name: 27 bits | flags: 2 bits | kind: 3 bits |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub(crate) tag: u32,
    /// Rows back to the parent; 0 for a root.
    pub(crate) parent: u32,
    /// Rows in the subtree, this one included.
    pub(crate) size: u32,
    /// Where the value ends in the table's text. It starts where the previous row's ends.
    pub(crate) text_end: u32,
}

pub(crate) const KIND_MASK: u32 = 0b111;
pub(crate) const NAME_SHIFT: u32 = 5;
pub(crate) const MOST_NAMES: usize = 1 << (32 - NAME_SHIFT);
/// On a container: some child is text other than whitespace.
pub(crate) const HAS_TEXT: u32 = 1 << 3;
/// On an attribute.
pub(crate) const IS_ID: u32 = 1 << 3;
/// On an attribute.
pub(crate) const IS_IDREFS: u32 = 1 << 4;

impl Row {
    #[inline]
    pub fn kind(self) -> Kind {
        Kind::from_number(self.tag & KIND_MASK).unwrap_or(Kind::Namespace)
    }

    /// Meaningful only if the kind [is named](Kind::is_named).
    #[inline]
    pub fn name(self) -> NameId {
        self.tag >> NAME_SHIFT
    }

    /// Rows back to the parent; 0 for a root.
    #[inline]
    pub fn parent_distance(self) -> u32 {
        self.parent
    }

    /// Rows in the subtree, this one included.
    #[inline]
    pub fn size(self) -> u32 {
        self.size
    }

    /// Whether this is a container with a child that is text other than whitespace.
    #[inline]
    pub fn has_text(self) -> bool {
        self.kind().is_container() && self.tag & HAS_TEXT != 0
    }

    #[inline]
    pub(crate) fn renamed(self, name: NameId) -> u32 {
        self.tag & ((1 << NAME_SHIFT) - 1) | name << NAME_SHIFT
    }
}

/// Rows and their values, without the names that they refer to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rows {
    pub(crate) rows: Vec<Row>,
    pub(crate) text: String,
}

impl Rows {
    pub fn with_capacity(rows: usize, text_bytes: usize) -> Self {
        Self {
            rows: Vec::with_capacity(rows),
            text: String::with_capacity(text_bytes),
        }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.rows.len() as u32
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    #[inline]
    pub fn row(&self, index: u32) -> Row {
        self.rows[index as usize]
    }

    /// The row's own value, which is empty for a container.
    #[inline]
    pub fn value(&self, index: u32) -> &str {
        self.text_of(index..index + 1)
    }

    /// The values of a run of rows, end to end.
    #[inline]
    pub fn text_of(&self, rows: Range<u32>) -> &str {
        &self.text[self.text_start(rows.start)..self.text_start(rows.end)]
    }

    /// Where a row's value starts, among those of all rows.
    #[inline]
    pub fn text_start(&self, index: u32) -> usize {
        match index.checked_sub(1) {
            Some(previous) => self.row(previous).text_end as usize,
            None => 0,
        }
    }

    /// Reads a row, the next one and the start of their values, to have them cached. The result
    /// means nothing.
    #[inline]
    pub fn touch(&self, index: u32) -> u32 {
        let next = self.rows.get(index as usize + 1).map_or(0, |row| row.size);
        let byte = self.text.as_bytes().get(self.text_start(index));
        next | byte.map_or(0, |&byte| u32::from(byte))
    }

    /// Adds a text node that has no parent.
    pub fn push_text(&mut self, value: &str) {
        self.push(Kind::Text as u32, 0, value);
    }

    #[inline]
    pub(crate) fn push(&mut self, tag: u32, parent: u32, value: &str) {
        self.text.push_str(value);
        self.rows.push(Row {
            tag,
            parent,
            size: 1,
            text_end: self.text.len() as u32,
        });
    }

    /// Adds a run of another table's rows, giving each name the number that `rename` says.
    pub fn append(
        &mut self,
        other: &Rows,
        rows: Range<u32>,
        mut rename: impl FnMut(NameId) -> NameId,
    ) {
        let shift = (self.text.len() as u32).wrapping_sub(other.text_start(rows.start) as u32);
        self.text.push_str(other.text_of(rows.clone()));
        let copied = &other.rows[rows.start as usize..rows.end as usize];
        self.rows.extend(copied.iter().map(|&row| Row {
            tag: if row.kind().is_named() {
                row.renamed(rename(row.name()))
            } else {
                row.tag
            },
            text_end: row.text_end.wrapping_add(shift),
            ..row
        }));
    }

    /// Changes the distances to parents that lie before the first row. `new` is given a row's index
    /// and its distance. Says whether any has changed.
    pub fn move_outer_parents(&mut self, new: impl Fn(u32, u32) -> u32) -> bool {
        let mut has_changed = false;
        for (index, row) in (0..).zip(&mut self.rows).filter(|(at, it)| it.parent > *at) {
            let distance = new(index, row.parent);
            has_changed |= std::mem::replace(&mut row.parent, distance) != distance;
        }
        has_changed
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.text.clear();
    }

    pub fn bytes_in_memory(&self) -> usize {
        self.rows.len() * size_of::<Row>() + self.text.len()
    }
}

/// Rows with their names. Immutable, and shared between threads and caches.
#[derive(Debug, Default)]
pub struct Table {
    pub rows: Rows,
    pub names: Arc<Vec<QName>>,
}
