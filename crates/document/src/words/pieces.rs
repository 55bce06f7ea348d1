//! A node's text as the text nodes that it is made of.

use crate::node::Node;
use crate::table::Kind;
use crate::tree::{Cursor, ReadError};

pub type NodeProperty<'test> = &'test dyn Fn(&Node) -> Result<bool, ReadError>;

/// What is known of a node's markup, beyond its structure.
#[derive(Clone, Copy, Default)]
pub struct Markup<'test> {
    /// The elements that never end a word.
    pub is_inline: Option<NodeProperty<'test>>,
    /// The nodes below the top that are left out, with all that is in them.
    pub is_ignored: Option<NodeProperty<'test>>,
}

impl Markup<'_> {
    /// Whether a word may run from one text node into a later one: if the nearest ancestor that
    /// they share has text of its own, or all their other ancestors are inline.
    fn joins(&self, earlier: u32, later: &Cursor<'_>) -> Result<bool, ReadError> {
        let mut shared = later.clone();
        while let Some(parent) = shared.parent().filter(|_| shared.pre() > earlier) {
            shared.seek(parent)?;
        }
        let Some(is_inline) = self.is_inline.filter(|_| !shared.row().has_text()) else {
            return Ok(shared.row().has_text());
        };
        let mut ancestor = later.clone();
        for text in [earlier, later.pre()] {
            ancestor.seek(text)?;
            while let Some(parent) = ancestor.parent().filter(|&it| it > shared.pre()) {
                ancestor.seek(parent)?;
                if !is_inline(&ancestor.node())? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Visits a node's text nodes, or the node itself if it can have none. Each comes with its
    /// number, and with whether a word may run into it from the one before.
    pub fn each_piece<'tree>(
        &self,
        node: &'tree Node,
        mut visit: impl FnMut(u32, bool, &'tree str),
    ) -> Result<(), ReadError> {
        let mut cursor = node.cursor();
        if !node.kind().is_container() {
            visit(node.pre(), false, cursor.value());
        }
        let (mut previous, mut pre) = (None, node.pre() + 1);
        while pre < node.pre() + node.row().size {
            let row = cursor.seek(pre)?;
            if let Some(is_ignored) = self.is_ignored
                && is_ignored(&cursor.node())?
            {
                pre += row.size.max(1);
                continue;
            }
            if row.kind() == Kind::Text {
                let joins = |previous| self.joins(previous, &cursor);
                let is_joined = previous.replace(pre).map_or(Ok(false), joins)?;
                visit(pre, is_joined, cursor.value());
            }
            pre += 1;
        }
        Ok(())
    }
}
