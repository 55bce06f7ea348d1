//! Update primitives: single changes that have not been applied.

use tamarack_document::{Node, QName};

use crate::syntax::InsertPosition;
use crate::value::{Function, Item, Sequence, Text};

pub(crate) enum Primitive {
    Edit(Node, Edit),
    Put {
        collection: Option<String>,
        uri: String,
        node: Node,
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
    Output(Sequence),
}

/// A change to a node. New children are those of a document node.
pub(crate) enum Edit {
    Insert(InsertPosition, Node),
    InsertAttributes(Vec<Attribute>),
    Delete,
    ReplaceChild(Node),
    ReplaceAttribute(Vec<Attribute>),
    ReplaceValue(Text),
    Rename(QName),
}

pub(crate) struct Attribute {
    pub name: QName,
    pub value: Text,
}

impl Primitive {
    pub fn into_item(self) -> Item {
        Function::new(None, 0, self).into()
    }

    pub fn of(item: &Item) -> Option<&Self> {
        match item {
            Item::Function(function) => function.body(),
            _ => None,
        }
    }
}

/// The prefix of an attribute that was given a namespace and no prefix. It may become another.
pub(crate) const INVENTED_PREFIX: &str = "ns0";

/// The prefix and the namespace that an attribute of this name needs bound on its element.
pub(crate) fn fixed_binding(name: &QName) -> Option<(&str, &str)> {
    let is_fixed = !matches!(name.prefix(), "" | INVENTED_PREFIX);
    is_fixed.then(|| (name.prefix(), name.namespace()))
}
