//! XPath's axes and node tests, walked over rows: a node is made only for a row that matches.

use crate::name::QName;
use crate::node::Node;
use crate::table::{Kind, Row};
use crate::tree::{Cursor, ReadError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Axis {
    Child,
    Descendant,
    Attribute,
    Itself,
    DescendantOrSelf,
    FollowingSibling,
    Following,
    Parent,
    Ancestor,
    PrecedingSibling,
    Preceding,
    AncestorOrSelf,
}

impl Axis {
    pub const ALL: [Self; 12] = [
        Self::Child,
        Self::Descendant,
        Self::Attribute,
        Self::Itself,
        Self::DescendantOrSelf,
        Self::FollowingSibling,
        Self::Following,
        Self::Parent,
        Self::Ancestor,
        Self::PrecedingSibling,
        Self::Preceding,
        Self::AncestorOrSelf,
    ];

    /// The axis as XPath writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Child => "child",
            Self::Descendant => "descendant",
            Self::Attribute => "attribute",
            Self::Itself => "self",
            Self::DescendantOrSelf => "descendant-or-self",
            Self::FollowingSibling => "following-sibling",
            Self::Following => "following",
            Self::Parent => "parent",
            Self::Ancestor => "ancestor",
            Self::PrecedingSibling => "preceding-sibling",
            Self::Preceding => "preceding",
            Self::AncestorOrSelf => "ancestor-or-self",
        }
    }

    pub fn is_reverse(self) -> bool {
        matches!(
            self,
            Self::Parent
                | Self::Ancestor
                | Self::PrecedingSibling
                | Self::Preceding
                | Self::AncestorOrSelf
        )
    }
}

/// A test of a node's kind and name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum NodeTest {
    Any,
    Kind(Kind),
    Name(Kind, QName),
    /// `*:local`
    Local(Kind, Box<str>),
    /// `prefix:*`
    Namespace(Kind, Box<str>),
}

impl NodeTest {
    #[inline]
    pub fn matches(&self, kind: Kind, name: Option<&QName>) -> bool {
        match self {
            Self::Any => true,
            Self::Kind(wanted) => *wanted == kind,
            Self::Name(wanted, full) => *wanted == kind && name == Some(full),
            Self::Local(wanted, local) => {
                *wanted == kind && name.is_some_and(|name| name.local() == &**local)
            }
            Self::Namespace(wanted, uri) => {
                *wanted == kind && name.is_some_and(|name| name.namespace() == &**uri)
            }
        }
    }
}

/// The nodes of an axis, nearest first. Ends after an error.
#[derive(Clone)]
pub struct Walk<'tree> {
    cursor: Cursor<'tree>,
    axis: Axis,
    origin: u32,
    /// The next row to look at; on the preceding axes, the row after it.
    next: u32,
    /// The end of the rows to look at; on the preceding axes, their start.
    limit: u32,
    done: bool,
}

impl<'tree> Walk<'tree> {
    #[inline]
    pub(crate) fn new(cursor: Cursor<'tree>, axis: Axis) -> Self {
        let (origin, row) = (cursor.pre(), cursor.row());
        let end = origin + row.size;
        let parent = cursor.parent();
        let has_siblings = parent.is_some() && !row.kind().is_attribute_or_namespace();
        let (next, limit, done) = match axis {
            Axis::Child | Axis::Descendant | Axis::Attribute => (origin + 1, end, false),
            Axis::DescendantOrSelf => (origin, end, false),
            Axis::Itself | Axis::AncestorOrSelf => (origin, 0, false),
            Axis::Parent | Axis::Ancestor => (parent.unwrap_or(0), 0, parent.is_none()),
            // The limit of these axes is in another row, which may have to be read: see
            // `find_limit`.
            Axis::FollowingSibling => (end, 0, !has_siblings),
            Axis::Following => (end, 0, parent.is_none()),
            Axis::PrecedingSibling => {
                (origin, parent.unwrap_or(0).saturating_add(1), !has_siblings)
            }
            Axis::Preceding => (origin, 0, parent.is_none()),
        };
        Self {
            cursor,
            axis,
            origin,
            next,
            limit,
            done,
        }
    }

    /// The next node that passes the test.
    #[inline]
    pub fn next_matching(&mut self, test: &NodeTest) -> Result<Option<Node>, ReadError> {
        Ok(self.skip_to(test)?.then(|| self.cursor.node()))
    }

    /// How many of the remaining nodes pass the test.
    pub fn count_matching(mut self, test: &NodeTest) -> Result<usize, ReadError> {
        let mut count = 0;
        while self.skip_to(test)? {
            count += 1;
        }
        Ok(count)
    }

    #[inline]
    fn skip_to(&mut self, test: &NodeTest) -> Result<bool, ReadError> {
        while !self.done {
            match self.advance() {
                Ok(Some(row)) if test.matches(row.kind(), self.cursor.name()) => return Ok(true),
                Ok(Some(_)) => {}
                Ok(None) => self.done = true,
                Err(error) => {
                    self.done = true;
                    return Err(error);
                }
            }
        }
        Ok(false)
    }

    /// Moves the cursor to the axis's next row.
    #[inline]
    fn advance(&mut self) -> Result<Option<Row>, ReadError> {
        match self.axis {
            Axis::Child => self.forward(true),
            Axis::Descendant | Axis::DescendantOrSelf => self.forward(false),
            Axis::Attribute => self.next_attribute(),
            Axis::FollowingSibling | Axis::Following => {
                self.find_limit()?;
                self.forward(self.axis == Axis::FollowingSibling)
            }
            Axis::Itself | Axis::Parent => {
                self.done = true;
                self.cursor.seek(self.next).map(Some)
            }
            Axis::Ancestor | Axis::AncestorOrSelf => {
                let row = self.cursor.seek(self.next)?;
                let parent = self.cursor.parent();
                self.done = parent.is_none();
                self.next = parent.unwrap_or(0);
                Ok(Some(row))
            }
            Axis::PrecedingSibling => self.previous_sibling(),
            Axis::Preceding => self.previous(),
        }
    }

    fn find_limit(&mut self) -> Result<(), ReadError> {
        if self.limit == 0 {
            let container = match self.axis {
                Axis::FollowingSibling => self.cursor.parent().unwrap_or(0),
                _ => 0,
            };
            self.limit = container + self.cursor.seek(container)?.size;
        }
        Ok(())
    }

    #[inline]
    fn forward(&mut self, over_subtrees: bool) -> Result<Option<Row>, ReadError> {
        while self.next < self.limit {
            let pre = self.next;
            let row = self.cursor.seek(pre)?;
            self.next += if over_subtrees { row.size } else { 1 };
            if !row.kind().is_attribute_or_namespace() || pre == self.origin {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    #[inline]
    fn next_attribute(&mut self) -> Result<Option<Row>, ReadError> {
        while self.next < self.limit {
            let row = self.cursor.seek(self.next)?;
            self.next += 1;
            match row.kind() {
                Kind::Attribute => return Ok(Some(row)),
                Kind::Namespace => {}
                _ => break,
            }
        }
        Ok(None)
    }

    /// The row before a node is the last of its previous sibling's subtree, so climb from there.
    fn previous_sibling(&mut self) -> Result<Option<Row>, ReadError> {
        if self.next <= self.limit {
            return Ok(None);
        }
        let mut row = self.cursor.seek(self.next - 1)?;
        while let Some(parent) = self.cursor.parent().filter(|&parent| parent >= self.limit) {
            row = self.cursor.seek(parent)?;
        }
        self.next = self.cursor.pre();
        Ok((!row.kind().is_attribute_or_namespace()).then_some(row))
    }

    fn previous(&mut self) -> Result<Option<Row>, ReadError> {
        while self.next > self.limit {
            self.next -= 1;
            let row = self.cursor.seek(self.next)?;
            let is_ancestor = self.next + row.size > self.origin;
            if !is_ancestor && !row.kind().is_attribute_or_namespace() {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}

impl Iterator for Walk<'_> {
    type Item = Result<Node, ReadError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_matching(&NodeTest::Any).transpose()
    }
}
