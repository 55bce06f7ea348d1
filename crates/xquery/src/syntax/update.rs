//! The expressions of the Update Facility.

use tamarack_document::QName;

use super::expr::Expr;

/// An expression that gives pending updates.
#[derive(Clone, Debug, PartialEq)]
pub enum Update {
    Insert {
        source: Expr,
        position: InsertPosition,
        target: Expr,
    },
    Delete {
        targets: Expr,
    },
    Replace {
        target: Expr,
        replacement: Expr,
    },
    ReplaceValue {
        target: Expr,
        value: Expr,
    },
    Rename {
        target: Expr,
        name: Expr,
    },
    /// `invoke updating`.
    Invoke {
        function: Expr,
        arguments: Vec<Expr>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InsertPosition {
    Before,
    After,
    First,
    Last,
    Into,
}

impl InsertPosition {
    pub(super) const ALL: [Self; 5] = [
        Self::Before,
        Self::After,
        Self::First,
        Self::Last,
        Self::Into,
    ];

    pub(crate) fn keywords(self) -> &'static str {
        match self {
            Self::Before => "before",
            Self::After => "after",
            Self::First => "as first into",
            Self::Last => "as last into",
            Self::Into => "into",
        }
    }
}

/// `copy $name := source modify updates return result`. `transform with` is spelled out as one.
#[derive(Clone, Debug, PartialEq)]
pub struct CopyModify {
    pub copies: Vec<(QName, Expr)>,
    pub updates: Expr,
    pub result: Expr,
}
