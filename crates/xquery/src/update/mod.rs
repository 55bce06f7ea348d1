//! Pending updates, and what applying them would give.
//!
//! An updating expression evaluates to a sequence of opaque items, each holding one [`Primitive`].
//! The compiler lets such items flow only towards the end of the query or of a `modify` clause, so
//! loops, branches, `try` and functions pass them on as they pass any items. There they become a
//! [`PendingList`]. Trees are immutable, so applying the list builds new ones.

mod edits;
mod pending_list;
mod primitive;
mod rewriter;
mod splices;
mod start_tag;

use tamarack_document::{Node, Splice};

pub(crate) use pending_list::PendingList;
pub(crate) use primitive::{Attribute, Edit, INVENTED_PREFIX, Primitive, fixed_binding};
pub(crate) use rewriter::copy_of;

use crate::value::Sequence;

/// What an updating query asks for. Nothing has been changed yet.
#[derive(Clone, Debug, Default)]
pub struct Updates {
    /// The replacements in document order, and then the others in the order of evaluation.
    pub changes: Vec<Change>,
    /// The items given to `tk:output`. A node that the query updates is a copy with the updates.
    pub output: Sequence,
}

/// URIs and the names of collections are as the query gave them. `new` and `document` are the
/// document nodes of constructed trees.
#[derive(Clone, Debug)]
pub enum Change {
    /// `old` is the root of a tree that is stored or has a document URI.
    Replace { old: Node, new: Node },
    /// In its place, if the host asks for that. None of the splices is at the top of the document.
    Splice { old: Node, splices: Vec<Splice> },
    Put {
        collection: Option<String>,
        uri: String,
        document: Node,
    },
    Delete {
        collection: Option<String>,
        uri: String,
    },
    Rename {
        collection: Option<String>,
        from: String,
        to: String,
    },
}
