//! A document that is on its way to a shard, as the tree that it will be once it is stored.

use std::rc::Rc;
use std::sync::Arc;

use tamarack_document::{
    Annotation, Fragment, Kind, Node, PiecedDocument, ReadError, Store, Table, Tree, TreeOrder,
};
use tamarack_specification::Field;
use tamarack_xquery::Result;

#[derive(Clone)]
enum Content {
    Whole(Arc<Table>),
    Pieces(Rc<dyn PiecedDocument>),
}

#[derive(Clone)]
pub struct Unstored {
    content: Content,
    uri: Arc<str>,
    annotation: Option<Annotation>,
}

impl Unstored {
    pub fn whole(table: Table, uri: &str) -> Unstored {
        Unstored::of(Content::Whole(Arc::new(table)), uri)
    }

    pub fn of_pieces(pieces: impl PiecedDocument + 'static, uri: &str) -> Unstored {
        Unstored::of(Content::Pieces(Rc::new(pieces)), uri)
    }

    fn of(content: Content, uri: &str) -> Unstored {
        Unstored {
            content,
            uri: uri.into(),
            annotation: None,
        }
    }

    /// Visits the nodes that a field is on, in document order.
    pub fn each_node_of(
        &self,
        field: &Field,
        annotation: Option<Annotation>,
        mut visit: impl FnMut(&Node) -> Result<()>,
    ) -> Result<()> {
        let store = Rc::new(Unstored {
            annotation,
            ..self.clone()
        });
        let order = TreeOrder {
            collection: 0,
            sequence_number: 0,
            record: 0,
        };
        let Content::Pieces(pieces) = &self.content else {
            let root = Tree::stored(order, store, 0, None).node(0)?;
            return field.nodes_within(&root)?.iter().try_for_each(visit);
        };
        let starts = pieces.starts();
        let cuts: Arc<[u32]> = starts[1..starts.len() - 1].into();
        for piece in starts.windows(2) {
            // A tree keeps every piece that it has read, so each piece gets a new one.
            let tree = Tree::stored(order, store.clone(), 0, Some(Arc::clone(&cuts)));
            for number in piece[0]..piece[1] {
                let node = tree.node(number)?;
                let may_have_field = node.kind().is_container() || node.kind() == Kind::Attribute;
                if may_have_field && field.is_on(&node)? {
                    visit(&node)?;
                }
            }
        }
        Ok(())
    }
}

impl Store for Unstored {
    fn fragment(&self, _document: u32, index: u32) -> Result<Fragment, ReadError> {
        Ok(match &self.content {
            Content::Whole(table) => Fragment::of_table(Arc::clone(table), 0),
            Content::Pieces(pieces) => {
                let table = Arc::new(pieces.piece(index as usize)?);
                Fragment::of_table(table, pieces.starts()[index as usize])
            }
        })
    }

    fn uri(&self, _document: u32) -> Result<Arc<str>, ReadError> {
        Ok(Arc::clone(&self.uri))
    }

    fn annotation(&self) -> Option<&Annotation> {
        self.annotation.as_ref()
    }
}
