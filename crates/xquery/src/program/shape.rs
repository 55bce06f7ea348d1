//! What is certain about an operation's result before it runs. The evaluator skips work on the
//! strength of each property, so a property is set only if it is certain.

use std::ops::BitOr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub at_most_one: bool,
    pub items: ItemClass,
    /// Any nodes are distinct and in document order.
    pub is_ordered: bool,
    /// No node is an ancestor of another.
    pub is_flat: bool,
    pub region: NodeRegion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ItemClass {
    Nodes,
    /// Atomic values that are not numbers.
    NonNumbers,
    Atomics,
    Unknown,
}

/// Where the nodes lie, seen from the context node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NodeRegion {
    /// The node itself, its descendants, and the attributes of these.
    Subtree,
    Tree,
    Anywhere,
}

impl ItemClass {
    pub fn is_atomic(self) -> bool {
        matches!(self, Self::NonNumbers | Self::Atomics)
    }

    fn either(self, other: Self) -> Self {
        if self == other {
            self
        } else if self.is_atomic() && other.is_atomic() {
            Self::Atomics
        } else {
            Self::Unknown
        }
    }
}

impl Shape {
    pub const UNKNOWN: Self = Self::many(ItemClass::Unknown);
    pub const BOOLEAN: Self = Self::one(ItemClass::NonNumbers);
    pub const ATOMIC: Self = Self::one(ItemClass::Atomics);

    pub const fn one(items: ItemClass) -> Self {
        Self {
            at_most_one: true,
            items,
            is_ordered: true,
            is_flat: true,
            region: NodeRegion::Anywhere,
        }
    }

    pub const fn many(items: ItemClass) -> Self {
        Self {
            at_most_one: false,
            items,
            is_ordered: false,
            is_flat: false,
            region: NodeRegion::Anywhere,
        }
    }

    pub fn of(items: ItemClass, at_most_one: bool) -> Self {
        if at_most_one {
            Self::one(items)
        } else {
            Self::many(items)
        }
    }

    pub fn within(self, region: NodeRegion) -> Self {
        Self { region, ..self }
    }

    /// The shape of a result that has one of two shapes.
    pub fn either(self, other: Self) -> Self {
        Self {
            at_most_one: self.at_most_one && other.at_most_one,
            items: self.items.either(other.items),
            is_ordered: self.is_ordered && other.is_ordered,
            is_flat: self.is_flat && other.is_flat,
            region: self.region.max(other.region),
        }
    }

    /// The shape of any number of such results in a row.
    pub fn repeated(self) -> Self {
        Self::many(self.items).within(self.region)
    }

    /// The shape of one item of such a result.
    pub fn single(self) -> Self {
        Self::one(self.items).within(self.region)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FocusUse {
    pub item: bool,
    pub position: bool,
    pub size: bool,
}

impl FocusUse {
    pub fn is_none(self) -> bool {
        self == Self::default()
    }
}

impl BitOr for FocusUse {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            item: self.item || other.item,
            position: self.position || other.position,
            size: self.size || other.size,
        }
    }
}
