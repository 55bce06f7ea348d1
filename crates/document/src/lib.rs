//! XML documents: reading them, holding them as flat tables of nodes, navigating and writing them.
//!
//! A document is a pre-order [`Table`] of fixed-width rows, navigated in place. A stored one is cut
//! into fragments that a [`Store`] supplies on demand, so every step from one [`Node`] to another
//! can fail. This crate knows nothing of queries or of how fragments are kept.
//!
//! `node`, `tree` and `axis` use each other because a node is a handle on its tree, and the tree
//! and the axes return nodes.

mod axis;
mod builder;
pub mod encoding;
mod excerpt;
mod name;
mod node;
mod pattern;
mod pieced;
pub mod reader;
mod shelf;
mod splice;
pub mod streamed;
mod table;
mod tree;
pub mod varint;
pub mod words;
pub mod writer;

pub use axis::{Axis, NodeTest, Walk};
pub use builder::{AttributeType, Builder, TooLarge};
pub use excerpt::{Excerpt, Originals};
pub use name::{NameId, NameTable, QName, XML_NAMESPACE};
pub use node::Node;
pub use pattern::{Pattern, PatternTarget};
pub use pieced::{Outline, Piece, PiecedDocument};
pub use shelf::NodeShelf;
pub use splice::{Container, PieceCursor, Splice, SplicedDocument};
pub use table::{Kind, Row, Rows, Table};
pub use tree::{Annotation, Fragment, ReadError, Store, Tree, TreeOrder};
