//! One tree as a query holds it: its place in document order, and the fragments read so far.

use std::any::Any;
use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::name::QName;
use crate::node::Node;
use crate::table::{Row, Table};

/// Part of a stored document could not be read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ReadError(pub Box<str>);

impl ReadError {
    pub fn new(cause: impl ToString) -> Self {
        Self(cause.to_string().into())
    }

    #[cold]
    pub fn damaged(what: &str) -> Self {
        Self::new(format_args!("stored data is damaged: {what}"))
    }
}

/// A tree's identity and its place in document order. Stored documents come before all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TreeOrder {
    pub collection: u64,
    /// Counts the files loaded, or the trees constructed.
    pub sequence_number: u64,
    /// The record's number in a split file, from 1; otherwise 0.
    pub record: u64,
}

const CONSTRUCTED: u64 = u64::MAX;

impl TreeOrder {
    fn next_constructed() -> Self {
        static TREES_MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            collection: CONSTRUCTED,
            sequence_number: TREES_MADE.fetch_add(1, Ordering::Relaxed),
            record: 0,
        }
    }
}

/// A run of one document's nodes, lying in a table that may hold other documents too.
#[derive(Clone, Debug)]
pub struct Fragment {
    pub table: Arc<Table>,
    /// The table's row of the first node.
    pub first_row: u32,
    /// The first node's number in its document.
    pub first_node: u32,
    pub len: u32,
}

impl Fragment {
    /// A whole table, as the nodes of a document from `first_node` on.
    pub fn of_table(table: Arc<Table>, first_node: u32) -> Self {
        let len = table.rows.len();
        Self {
            table,
            first_row: 0,
            first_node,
            len,
        }
    }

    /// The table's rows that it has.
    pub fn rows(&self) -> Range<u32> {
        self.first_row..self.first_row + self.len
    }

    #[inline]
    pub(crate) fn holds(&self, pre: u32) -> bool {
        pre.wrapping_sub(self.first_node) < self.len
    }

    #[inline]
    pub(crate) fn index(&self, pre: u32) -> u32 {
        pre - self.first_node + self.first_row
    }

    #[inline]
    pub(crate) fn row(&self, pre: u32) -> Row {
        self.table.rows.row(self.index(pre))
    }

    #[inline]
    pub(crate) fn value(&self, pre: u32) -> &str {
        self.table.rows.value(self.index(pre))
    }

    #[inline]
    pub(crate) fn name(&self, row: Row) -> Option<&QName> {
        if !row.kind().is_named() {
            return None;
        }
        self.table.names.get(row.name() as usize)
    }
}

/// What has been declared about a tree's nodes. This crate only carries it to the evaluator.
pub type Annotation = Arc<dyn Any + Send + Sync>;

/// Where stored documents come from. `document` is whatever number the store knows one by.
pub trait Store {
    fn fragment(&self, document: u32, index: u32) -> Result<Fragment, ReadError>;

    fn uri(&self, document: u32) -> Result<Arc<str>, ReadError>;

    fn annotation(&self) -> Option<&Annotation> {
        None
    }

    /// The version of the commit that last wrote the document: microseconds since 1970 in UTC.
    fn version(&self, _document: u32) -> Result<Option<u64>, ReadError> {
        Ok(None)
    }

    /// What the document takes in memory.
    fn bytes(&self, _document: u32) -> Result<Option<u64>, ReadError> {
        Ok(None)
    }
}

pub(crate) enum Origin {
    Constructed {
        base_uri: Option<Arc<str>>,
        document_uri: Option<Arc<str>>,
    },
    Stored {
        store: Rc<dyn Store>,
        document: u32,
    },
    StandIns(Option<Annotation>),
}

pub struct Tree {
    order: TreeOrder,
    origin: Origin,
    /// Separate from the other fragments, so that a tree of one fragment needs no further
    /// allocation.
    first: OnceCell<Fragment>,
    rest: Box<[OnceCell<Fragment>]>,
    /// The node at which each fragment after the first begins.
    cuts: Option<Arc<[u32]>>,
}

impl Tree {
    /// A tree that was made by a query or parsed outside any database.
    pub fn constructed(
        table: Arc<Table>,
        base_uri: Option<Arc<str>>,
        document_uri: Option<Arc<str>>,
    ) -> Rc<Self> {
        let origin = Origin::Constructed {
            base_uri,
            document_uri,
        };
        Self::whole(TreeOrder::next_constructed(), origin, table)
    }

    /// Values from an index, as text nodes that behave like the stored nodes they came from in
    /// every use of their value. Their identity, order and surroundings mean nothing.
    pub fn of_stand_ins(table: Arc<Table>, annotation: Option<Annotation>) -> Rc<Self> {
        let origin = Origin::StandIns(annotation);
        Self::whole(TreeOrder::next_constructed(), origin, table)
    }

    pub(crate) fn whole(order: TreeOrder, origin: Origin, table: Arc<Table>) -> Rc<Self> {
        Rc::new(Self {
            order,
            origin,
            first: Fragment::of_table(table, 0).into(),
            rest: Box::default(),
            cuts: None,
        })
    }

    /// A stored document, none of which is read yet. `cuts` are the nodes at which its second and
    /// later fragments begin.
    pub fn stored(
        order: TreeOrder,
        store: Rc<dyn Store>,
        document: u32,
        cuts: Option<Arc<[u32]>>,
    ) -> Rc<Self> {
        let count = cuts.as_ref().map_or(0, |cuts| cuts.len());
        Rc::new(Self {
            order,
            origin: Origin::Stored { store, document },
            first: OnceCell::new(),
            rest: (0..count).map(|_| OnceCell::new()).collect(),
            cuts,
        })
    }

    /// The node with this number in pre-order, reading its fragment if need be.
    #[inline]
    pub fn node(self: &Rc<Self>, pre: u32) -> Result<Node, ReadError> {
        let (index, _) = self.locate(pre)?;
        Ok(Node::new(Rc::clone(self), index, pre))
    }

    pub fn order(&self) -> TreeOrder {
        self.order
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    pub(crate) fn has_several_fragments(&self) -> bool {
        !self.rest.is_empty()
    }

    #[inline]
    pub fn is_of_stand_ins(&self) -> bool {
        matches!(self.origin, Origin::StandIns(_))
    }

    pub fn is_stored(&self) -> bool {
        !matches!(self.origin, Origin::Constructed { .. })
    }

    #[inline]
    pub fn annotation(&self) -> Option<&Annotation> {
        match &self.origin {
            Origin::Constructed { .. } => None,
            Origin::Stored { store, .. } => store.annotation(),
            Origin::StandIns(annotation) => annotation.as_ref(),
        }
    }

    /// The number by which its store knows a stored document.
    pub fn number_in_store(&self) -> Option<u32> {
        match self.origin {
            Origin::Stored { document, .. } => Some(document),
            _ => None,
        }
    }

    pub fn document_uri(&self) -> Result<Option<Arc<str>>, ReadError> {
        match &self.origin {
            Origin::Constructed { document_uri, .. } => Ok(document_uri.clone()),
            Origin::Stored { store, document } => store.uri(*document).map(Some),
            Origin::StandIns(_) => Ok(None),
        }
    }

    /// The [version](Store::version) of a stored document, if its store knows it.
    pub fn version(&self) -> Result<Option<u64>, ReadError> {
        match &self.origin {
            Origin::Stored { store, document } => store.version(*document),
            _ => Ok(None),
        }
    }

    /// What a stored document of several fragments takes in memory, if its store knows that.
    pub fn large_document_bytes(&self) -> Result<Option<u64>, ReadError> {
        match &self.origin {
            Origin::Stored { store, document } if self.has_several_fragments() => {
                store.bytes(*document)
            }
            _ => Ok(None),
        }
    }

    /// The base URI of the root, before any `xml:base`.
    pub fn base_uri(&self) -> Result<Option<Arc<str>>, ReadError> {
        match &self.origin {
            Origin::Constructed { base_uri, .. } => Ok(base_uri.clone()),
            _ => self.document_uri(),
        }
    }

    /// Gives the tree a fragment that is already in memory, which saves a request to the store.
    pub fn preload(&self, fragment: Fragment) {
        let index = self.fragment_index(fragment.first_node);
        self.cell(index).get_or_init(|| fragment);
    }

    /// All of its fragments in order. The tree keeps none that it does not have already, so a pass
    /// over them takes little memory.
    pub fn fragments(&self) -> impl Iterator<Item = Result<Fragment, ReadError>> {
        (0..=self.rest.len() as u32).map(|index| self.fragment_without_keeping(index))
    }

    /// The fragment that has a node. As with [`Self::fragments`], the tree does not keep it.
    pub(crate) fn fragment_with(&self, pre: u32) -> Result<Fragment, ReadError> {
        let fragment = self.fragment_without_keeping(self.fragment_index(pre))?;
        match fragment.holds(pre) {
            true => Ok(fragment),
            false => Err(ReadError::damaged("a node lies outside its document")),
        }
    }

    fn fragment_without_keeping(&self, index: u32) -> Result<Fragment, ReadError> {
        match (self.cell(index).get(), &self.origin) {
            (None, Origin::Stored { store, document }) => store.fragment(*document, index),
            _ => Ok(self.fragment(index).clone()),
        }
    }

    fn fragment_index(&self, pre: u32) -> u32 {
        let cuts = self.cuts.as_deref().unwrap_or_default();
        cuts.partition_point(|&cut| cut <= pre) as u32
    }

    #[inline]
    fn cell(&self, index: u32) -> &OnceCell<Fragment> {
        match index.checked_sub(1) {
            None => &self.first,
            Some(later) => &self.rest[later as usize],
        }
    }

    /// A fragment that a node lies in, and that has therefore been read.
    #[inline]
    pub(crate) fn fragment(&self, index: u32) -> &Fragment {
        self.cell(index)
            .get()
            .expect("a node is made only after its fragment is read")
    }

    #[inline]
    pub(crate) fn locate(&self, pre: u32) -> Result<(u32, &Fragment), ReadError> {
        match self.first.get() {
            Some(first) if first.holds(pre) => Ok((0, first)),
            _ => self.search(pre),
        }
    }

    fn search(&self, pre: u32) -> Result<(u32, &Fragment), ReadError> {
        let index = self.fragment_index(pre);
        let cell = self.cell(index);
        if let (None, Origin::Stored { store, document }) = (cell.get(), &self.origin) {
            let fragment = store.fragment(*document, index)?;
            cell.get_or_init(|| fragment);
        }
        match cell.get() {
            Some(fragment) if fragment.holds(pre) => Ok((index, fragment)),
            _ => Err(ReadError::damaged("a node lies outside its document")),
        }
    }
}

/// A place in a tree that moves from row to row, across fragments, without making nodes.
#[derive(Clone)]
pub(crate) struct Cursor<'tree> {
    tree: &'tree Rc<Tree>,
    fragment: &'tree Fragment,
    fragment_index: u32,
    pre: u32,
}

impl<'tree> Cursor<'tree> {
    #[inline]
    pub(crate) fn new(tree: &'tree Rc<Tree>, fragment_index: u32, pre: u32) -> Self {
        Self {
            tree,
            fragment: tree.fragment(fragment_index),
            fragment_index,
            pre,
        }
    }

    #[inline]
    pub(crate) fn seek(&mut self, pre: u32) -> Result<Row, ReadError> {
        if !self.fragment.holds(pre) {
            (self.fragment_index, self.fragment) = self.tree.search(pre)?;
        }
        self.pre = pre;
        Ok(self.row())
    }

    #[inline]
    pub(crate) fn pre(&self) -> u32 {
        self.pre
    }

    #[inline]
    pub(crate) fn row(&self) -> Row {
        self.fragment.row(self.pre)
    }

    /// A damaged row that points before the first node gives a number that no node has.
    #[inline]
    pub(crate) fn parent(&self) -> Option<u32> {
        let distance = self.row().parent;
        (distance > 0).then(|| self.pre.checked_sub(distance).unwrap_or(u32::MAX))
    }

    #[inline]
    pub(crate) fn name(&self) -> Option<&'tree QName> {
        self.fragment.name(self.row())
    }

    #[inline]
    pub(crate) fn value(&self) -> &'tree str {
        self.fragment.value(self.pre)
    }

    #[inline]
    pub(crate) fn node(&self) -> Node {
        Node::new(Rc::clone(self.tree), self.fragment_index, self.pre)
    }
}
