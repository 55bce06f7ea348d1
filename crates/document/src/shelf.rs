//! Putting nodes aside as bytes, so that their trees need not stay in memory.
//!
//! A node that is taken back has the same identity and place in document order. A stored one is read
//! again, and a constructed one is written out with its tree. A large tree is likely to have many of
//! the nodes, and stays in memory.
//!
//! ```text
//! node = 0  order  number of the store  document  pre
//!      | 1  order  names  rows  pre
//!      | 2  number of the tree  pre
//! ```

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;

use crate::encoding::{Packer, decode_names, decode_table};
use crate::node::Node;
use crate::tree::{Origin, ReadError, Store, Tree, TreeOrder};
use crate::varint::{self, Decoder};

const STORED: u32 = 0;
const CONSTRUCTED: u32 = 1;
const KEPT: u32 = 2;

const MOST_ROWS_WRITTEN: u32 = 4096;
/// What a tree takes beside its rows.
const TREE_BYTES: usize = 320;

#[derive(Default)]
pub struct NodeShelf {
    stores: Vec<Rc<dyn Store>>,
    trees: Vec<Rc<Tree>>,
    /// The place of each store and tree, by its address.
    numbers: HashMap<*const (), usize>,
}

fn is_kept(node: &Node) -> bool {
    match node.tree().origin() {
        Origin::Stored { .. } => node.tree().has_several_fragments(),
        Origin::Constructed {
            base_uri: None,
            document_uri: None,
        } => node.fragment().len > MOST_ROWS_WRITTEN,
        _ => true,
    }
}

fn number_of<T: ?Sized>(
    value: &Rc<T>,
    all: &mut Vec<Rc<T>>,
    numbers: &mut HashMap<*const (), usize>,
) -> usize {
    *numbers.entry(Rc::as_ptr(value).cast()).or_insert_with(|| {
        all.push(Rc::clone(value));
        all.len() - 1
    })
}

impl NodeShelf {
    /// About how much memory comes free once all nodes of this one's tree are put aside.
    pub fn bytes_freed(node: &Node) -> usize {
        let (fragment, rows) = (node.fragment(), &node.fragment().table.rows);
        let share = rows.bytes_in_memory() * fragment.len as usize / rows.len() as usize;
        if is_kept(node) { 0 } else { TREE_BYTES + share }
    }

    pub fn put(&mut self, node: &Node, out: &mut Vec<u8>) {
        let (tree, order) = (node.tree(), node.tree().order());
        let mut start = |kind: u32| {
            let numbers = [order.collection, order.sequence_number, order.record];
            varint::put(out, kind);
            numbers.into_iter().for_each(|it| varint::put(out, it));
        };
        match tree.origin() {
            _ if is_kept(node) => {
                varint::put(out, KEPT);
                varint::put_len(out, number_of(tree, &mut self.trees, &mut self.numbers));
            }
            Origin::Stored { store, document } => {
                start(STORED);
                varint::put_len(out, number_of(store, &mut self.stores, &mut self.numbers));
                varint::put(out, *document);
            }
            _ => {
                start(CONSTRUCTED);
                let mut packer = Packer::default();
                let rows = packer.pack(node.fragment());
                varint::put_bytes(out, &packer.finish());
                varint::put_bytes(out, &rows);
            }
        }
        varint::put(out, node.pre());
    }

    pub fn take(&self, input: &mut Decoder<'_>) -> Result<Node, ReadError> {
        let unknown = || ReadError::damaged("a node that was put aside is unknown");
        let kind = input.u32()?;
        if kind == KEPT {
            let tree = self.trees.get(input.u64()? as usize).ok_or_else(unknown)?;
            return tree.node(input.u32()?);
        }
        let order = TreeOrder {
            collection: input.u64()?,
            sequence_number: input.u64()?,
            record: input.u64()?,
        };
        let tree = if kind == STORED {
            let store = self.stores.get(input.u64()? as usize).ok_or_else(unknown)?;
            Tree::stored(order, Rc::clone(store), input.u32()?, None)
        } else {
            let names = Arc::new(decode_names(&mut Decoder::new(input.bytes()?))?);
            let table = decode_table(&mut Decoder::new(input.bytes()?), names)?;
            let origin = Origin::Constructed {
                base_uri: None,
                document_uri: None,
            };
            Tree::whole(order, origin, Arc::new(table))
        };
        tree.node(input.u32()?)
    }
}
