//! Reading a segment's documents for a query. All such reads pass here, so this is where they are
//! counted.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use tamarack_document::{
    Annotation, Fragment, Node, ReadError, Rows, Store, Table, Tree, TreeOrder,
};

use crate::converter::{KeyConverter, KeyConverters};
use crate::documents::Documents;
use crate::filter::FieldUse;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};
use crate::values::ValueColumn;

/// Which of a segment's documents and fragments one query has read, on any thread.
#[derive(Default)]
pub struct ReadSet {
    documents: OnceLock<Box<[AtomicU64]>>,
    /// The fragments of documents that have several.
    fragments: OnceLock<Box<[AtomicU64]>>,
}

/// Sets one of `len` bits, and says whether it was clear.
fn mark(bits: &OnceLock<Box<[AtomicU64]>>, len: usize, index: usize) -> bool {
    let words = bits.get_or_init(|| (0..len.div_ceil(64)).map(|_| AtomicU64::new(0)).collect());
    let bit = 1 << (index % 64);
    words[index / 64].fetch_or(bit, Ordering::Relaxed) & bit == 0
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReadCount {
    pub documents: u64,
    pub fragments: u64,
    /// The bytes of dictionaries, lists and columns.
    pub index_bytes: u64,
}

type FieldTerms = (Arc<ValueColumn>, Arc<dyn KeyConverter>);

/// Makes nodes of one segment, on one thread.
pub struct SegmentReader {
    store: Rc<DocumentStore>,
    collection: u64,
    /// Nodes are mostly asked for in order, so the next is likely to be in this document.
    latest: RefCell<Option<(u32, Rc<Tree>)>>,
}

struct DocumentStore {
    segment: Arc<Segment>,
    converters: Option<Arc<dyn KeyConverters>>,
    reads: Arc<ReadSet>,
    count: Cell<ReadCount>,
    documents: OnceCell<Arc<Documents>>,
    uris: OnceCell<Arc<ValueColumn>>,
    latest_block: RefCell<Option<(usize, Arc<Table>)>>,
}

impl SegmentReader {
    pub fn new(segment: Arc<Segment>, reads: Arc<ReadSet>, collection: u64) -> Self {
        Self::with_converters(segment, reads, collection, None)
    }

    pub fn with_converters(
        segment: Arc<Segment>,
        reads: Arc<ReadSet>,
        collection: u64,
        converters: Option<Arc<dyn KeyConverters>>,
    ) -> Self {
        let store = Rc::new(DocumentStore {
            segment,
            converters,
            reads,
            count: Cell::default(),
            documents: OnceCell::new(),
            uris: OnceCell::new(),
            latest_block: RefCell::default(),
        });
        Self {
            store,
            collection,
            latest: RefCell::default(),
        }
    }

    pub fn segment(&self) -> &Segment {
        &self.store.segment
    }

    pub fn documents(&self) -> Result<&Documents, ReadError> {
        self.store.documents()
    }

    /// The converter of a path's values, if any conversion applies to the path.
    pub(crate) fn converter_of(
        &self,
        path: PathId,
    ) -> Result<Option<Arc<dyn KeyConverter>>, ReadError> {
        let converters = self.store.converters.as_ref();
        converters.map_or(Ok(None), |converters| {
            converters.of_values(self.segment().path(path))
        })
    }

    /// A field's terms for a path's nodes, unless those must be read.
    pub(crate) fn field_terms(
        &self,
        field: &FieldUse,
        path: PathId,
    ) -> Result<Option<FieldTerms>, ReadError> {
        let segment = self.segment();
        let converters = self.store.converters.as_ref();
        let Some(found) = converters.map_or(Ok(None), |converters| {
            converters.of_field(field, segment.path(path))
        })?
        else {
            return Ok(None);
        };
        let column = match found.fingerprint {
            Some(fingerprint) => segment
                .field(fingerprint)?
                .and_then(|record| record.column(path)),
            None => {
                let (mut empty, rows) = (Rows::default(), segment.summary().path(path).count);
                empty.push_text("");
                Some(Arc::new(ValueColumn::of_terms(
                    empty,
                    vec![0; rows as usize],
                )))
            }
        };
        Ok(column.map(|column| (column, found.converter)))
    }

    /// What was read through this reader for the first time, since the last call.
    pub fn take_count(&self) -> ReadCount {
        self.store.count.take()
    }

    /// The node with this number in the segment's pre-order.
    pub fn node(&self, number: u32) -> Result<Node, ReadError> {
        let documents = self.documents()?;
        let mut latest = self.latest.borrow_mut();
        let near = latest.as_ref().map_or(0, |(document, _)| *document);
        let document = documents.containing(number, near);
        let tree = match &mut *latest {
            Some((same, tree)) if *same == document => tree,
            other => &mut other.insert((document, self.tree(document)?)).1,
        };
        tree.node(number - documents.nodes(document).start)
    }

    fn tree(&self, document: u32) -> Result<Rc<Tree>, ReadError> {
        let order = self.documents()?.order(document);
        let order = TreeOrder {
            collection: self.collection,
            sequence_number: order.sequence_number,
            record: order.record,
        };
        let store = Rc::clone(&self.store);
        Ok(Tree::stored(
            order,
            store,
            document,
            self.fragment_starts(document)?,
        ))
    }

    /// The nodes at which a document's second and later fragments begin, if it has any.
    pub fn fragment_starts(&self, document: u32) -> Result<Option<Arc<[u32]>>, ReadError> {
        let nodes = self.documents()?.nodes(document);
        let blocks = self.store.blocks_of(&nodes);
        let later = &self.segment().header.block_starts[blocks.start + 1..blocks.end];
        Ok((!later.is_empty()).then(|| later.iter().map(|start| start - nodes.start).collect()))
    }

    pub fn fragment(&self, document: u32, index: u32) -> Result<Fragment, ReadError> {
        self.store.fragment(document, index)
    }

    pub fn uri(&self, document: u32) -> Result<&str, ReadError> {
        self.store.uri_text(document)
    }
}

fn no_such_part() -> ReadError {
    ReadError::new("no such document or fragment in the segment")
}

impl DocumentStore {
    fn documents(&self) -> Result<&Documents, ReadError> {
        if let Some(documents) = self.documents.get() {
            return Ok(documents);
        }
        let documents = self.segment.documents()?;
        Ok(self.documents.get_or_init(|| documents))
    }

    fn uri_text(&self, document: u32) -> Result<&str, ReadError> {
        let uris = match self.uris.get() {
            Some(uris) => uris,
            None => {
                let uris = self.segment.column(ROOT)?;
                self.uris.get_or_init(|| uris)
            }
        };
        let ordinal = uris
            .ordinals
            .get(document as usize)
            .ok_or_else(no_such_part)?;
        Ok(uris.values.rows.value(*ordinal))
    }

    fn blocks_of(&self, nodes: &Range<u32>) -> Range<usize> {
        if let Some((block, _)) = *self.latest_block.borrow() {
            let held = self.segment.block_nodes(block);
            if held.start <= nodes.start && nodes.end <= held.end {
                return block..block + 1;
            }
        }
        self.segment.block_containing(nodes.start)..self.segment.block_containing(nodes.end - 1) + 1
    }

    fn count_read(&self, document: u32, block_of_large_document: Option<usize>) {
        let documents = self.segment.document_count() as usize;
        let is_new_document = mark(&self.reads.documents, documents, document as usize);
        let is_new_fragment = block_of_large_document.map_or(is_new_document, |block| {
            mark(&self.reads.fragments, self.segment.block_count(), block)
        });
        self.count.update(|count| ReadCount {
            documents: count.documents + u64::from(is_new_document),
            fragments: count.fragments + u64::from(is_new_fragment),
            ..count
        });
    }
}

impl Store for DocumentStore {
    fn fragment(&self, document: u32, index: u32) -> Result<Fragment, ReadError> {
        if document >= self.segment.document_count() {
            return Err(no_such_part());
        }
        let nodes = self.documents()?.nodes(document);
        let blocks = self.blocks_of(&nodes);
        let block = blocks
            .clone()
            .nth(index as usize)
            .ok_or_else(no_such_part)?;
        self.count_read(document, (blocks.len() > 1).then_some(block));
        let table = match &mut *self.latest_block.borrow_mut() {
            Some((same, table)) if *same == block => Arc::clone(table),
            other => Arc::clone(&other.insert((block, self.segment.block(block)?)).1),
        };
        let held = self.segment.block_nodes(block);
        let start = held.start.max(nodes.start);
        Ok(Fragment {
            table,
            first_row: start - held.start,
            first_node: start - nodes.start,
            len: held.end.min(nodes.end) - start,
        })
    }

    fn uri(&self, document: u32) -> Result<Arc<str>, ReadError> {
        self.uri_text(document).map(Arc::from)
    }

    fn annotation(&self) -> Option<&Annotation> {
        self.converters.as_deref().map(KeyConverters::annotation)
    }
}
