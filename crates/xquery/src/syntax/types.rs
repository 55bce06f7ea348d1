//! Sequence types and node tests as they are written. The compiler checks that the names exist.

use tamarack_document::QName;

#[derive(Clone, Debug, PartialEq)]
pub enum SequenceType {
    Empty,
    Items(ItemType, Occurrence),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occurrence {
    One,
    ZeroOrOne,
    ZeroOrMore,
    OneOrMore,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ItemType {
    Any,
    Atomic(QName),
    Node(KindTest),
    AnyFunction,
    Function(Vec<SequenceType>, Box<SequenceType>),
    /// A function test under `%updating`, which lets updating functions match it too.
    Updating {
        test: Box<ItemType>,
        /// Whether only they match.
        is_required: bool,
    },
    AnyMap,
    Map(QName, Box<SequenceType>),
    AnyArray,
    Array(Box<SequenceType>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum NodeTest {
    /// Matches attributes on the attribute axis, and elements on any other.
    Name(NameTest),
    Kind(KindTest),
}

impl NodeTest {
    /// `node()`.
    pub const ANY_NODE: Self = Self::Kind(KindTest::AnyNode);
}

#[derive(Clone, Debug, PartialEq)]
pub enum NameTest {
    /// `*`
    Any,
    Name(QName),
    /// `prefix:*`, holding the namespace's URI.
    Namespace(String),
    /// `*:local`
    Local(String),
}

impl NameTest {
    pub fn matches(&self, namespace: &str, local: &str) -> bool {
        match self {
            Self::Any => true,
            Self::Name(name) => name.local() == local && name.namespace() == namespace,
            Self::Namespace(wanted) => wanted == namespace,
            Self::Local(wanted) => wanted == local,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum KindTest {
    AnyNode,
    Text,
    Comment,
    Namespace,
    ProcessingInstruction(Option<String>),
    /// `document-node()`, possibly with an element test inside.
    Document(Option<Box<KindTest>>),
    Element {
        name: Option<QName>,
        type_name: Option<QName>,
        nillable: bool,
    },
    Attribute {
        name: Option<QName>,
        type_name: Option<QName>,
    },
}
