//! What a filter is made of: steps over sets of nodes, and conditions on each node.

use std::sync::Arc;

use tamarack_document::{Axis, NodeTest};

use crate::ranges::{Point, Scale};
use crate::word_pattern::WordPattern;

#[derive(Clone, Debug)]
pub enum Step {
    Axis {
        axis: Axis,
        test: NodeTest,
        conditions: Vec<Condition>,
    },
    /// Combines the sets that each operand gives from the same set of nodes. Inside a condition or
    /// a column it is a union.
    Set {
        operation: SetOperation,
        operands: Vec<Vec<Step>>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperation {
    Union,
    Intersect,
    Except,
}

#[derive(Clone, Debug)]
pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    None(Vec<Condition>),
    Exists(Vec<Step>),
    /// Positions from 1, inclusive, among a step's nodes that have one parent. As the first
    /// condition of a sideways step outside any other condition, they count from each context node.
    /// On an ancestor step the position must be the first, and picks each node's nearest.
    Position {
        first: u64,
        last: u64,
        from_end: bool,
    },
    Test(Test),
}

/// A condition that the [`crate::PredicateEvaluator`] defines, and the inputs that it needs for a
/// node.
#[derive(Clone, Debug)]
pub struct Test {
    pub id: usize,
    pub columns: Vec<Column>,
    pub reads_node: bool,
}

/// The nodes that a path reaches from a node: first up, then only down.
#[derive(Clone, Debug)]
pub struct Column {
    pub up: u32,
    pub steps: Vec<Step>,
    pub count_only: bool,
    pub names_only: bool,
    /// If set, the nodes serve only for this field's values.
    pub field: Option<FieldUse>,
    /// If set, the nodes serve only for this URI.
    pub uri: Option<UriKind>,
}

/// One of the URIs that a node has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UriKind {
    /// That of its document.
    Document,
    /// The same, with any `xml:base` applied.
    Base,
}

/// A field or one of its parts, as `tk:key` gives it or else as its expression does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldUse {
    pub name: String,
    pub part: Option<usize>,
    pub is_computed: bool,
}

/// An index lookup on a node's own value or words that is equivalent to some test.
#[derive(Clone, Debug)]
pub enum Lookup {
    /// True if it holds with any of the operands.
    Compare(Comparison, Vec<Operand>),
    /// As `Compare`, for a field's values for the node.
    Field(FieldUse, Comparison, Vec<Operand>),
    Differs(String),
    StartsWith(String),
    Contains(String),
    /// Without the whitespace around it, the value is one of these, which have no whitespace.
    IsToken(Vec<String>),
    /// A lookup of text holds for the node's URI.
    Uri(UriKind, Box<Lookup>),
    /// It is false or unsure: true only if the value has this text, in which a letter may stand for
    /// any that has the same folded form.
    MayHaveText(String),
    Phrase(Phrase),
    /// The test is made on the nodes for which the lookup is not false.
    Positions(Box<Lookup>, Arc<PositionTest>),
    /// The lookup holds for the node, or for some node or attribute within it, that passes the node
    /// test and is in no element that is left out.
    Within {
        test: NodeTest,
        ignored: Arc<[NodeTest]>,
        inner: Box<Lookup>,
    },
    All(Vec<Lookup>),
    Any(Vec<Lookup>),
    Not(Box<Lookup>),
    /// Only the test's own expression can decide.
    Unknown,
}

impl Lookup {
    /// Adds its words to a list, and says whether their lists and positions are all that it needs.
    pub fn add_words<'own>(&'own self, words: &mut Vec<&'own Word>) -> bool {
        match self {
            Self::Phrase(phrase) => {
                words.extend(&phrase.words);
                true
            }
            Self::Positions(inner, _) | Self::Within { inner, .. } => inner.add_words(words),
            Self::All(parts) | Self::Any(parts) => parts.iter().all(|it| it.add_words(words)),
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// What a node's value is compared with. Its type says how the value is read; a value that cannot
/// be read so does not match.
#[derive(Clone, Debug)]
pub enum Operand {
    /// Compared by code points.
    Text(String),
    /// As `Text`, unless the value has been converted to a type, which the operand would then be
    /// cast to.
    Untyped(String),
    Point(Point),
    /// Matches nothing.
    NotANumber,
}

impl Operand {
    pub fn number(number: f64) -> Self {
        Point::of_number(number).map_or(Self::NotANumber, Self::Point)
    }

    /// For keys that are only ever asked for equality.
    pub fn hash(key: u64) -> Self {
        let scale = Scale::Number;
        Self::Point(Point { scale, key })
    }

    /// From the lexical form of a date or a date with a time, if the index can hold it. Values
    /// without a timezone are taken to be in UTC.
    pub fn instant(text: &str) -> Option<Self> {
        Point::of_instant(text.as_bytes()).map(Self::Point)
    }
}

/// Words that the node's text must have in a row.
#[derive(Clone, Debug)]
pub struct Phrase {
    /// At least one.
    pub words: Vec<Word>,
    /// The elements below the node whose text is left out.
    pub ignored: Arc<[NodeTest]>,
}

/// Is given, for each of some phrases, the ascending positions at which it starts in a node. `None`
/// is unsure.
pub type PositionVerdict = Box<dyn Fn(&[Vec<u32>]) -> Option<bool> + Send + Sync>;

pub struct PositionTest {
    /// Each has at least one word.
    pub phrases: Vec<Vec<Word>>,
    pub holds: PositionVerdict,
}

impl std::fmt::Debug for PositionTest {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "positions of {:?}", self.phrases)
    }
}

#[derive(Clone, Debug)]
pub enum Word {
    /// Whatever its case and diacritics.
    Is(String),
    Like(Arc<WordPattern>),
}
