//! Reading a segment's documents for a query. All such reads pass here, so this is where they are
//! counted.

use std::cell::{Cell, OnceCell, RefCell, RefMut};
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use foldhash::HashSet;
use tamarack_document::{Annotation, Fragment, Node, ReadError, Store, Tree, TreeOrder};

use crate::column::ColumnCursor;
use crate::converter::{KeyConverter, KeyConverters};
use crate::documents::{Document, Documents};
use crate::filter::FieldUse;
use crate::fragments::Fragments;
use crate::list::ListCursor;
use crate::rules::is_inline;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};
use crate::words::CROSSES_MARKUP;

/// A tree keeps the fragments that it has fetched. After this many, the next node gets a new tree.
const FRAGMENTS_FOR_A_TREE: u32 = 1024;
const MOST_WORD_LISTS: usize = 32;
const WORDS_IN_A_CHUNK: usize = 512;
const BITS_IN_A_CHUNK: usize = 64 * WORDS_IN_A_CHUNK;

type Chunk = OnceLock<Box<[AtomicU64]>>;

/// Which of a segment's documents and fragments one query has read, on any thread.
#[derive(Default)]
pub struct ReadSet {
    /// A bit for each, in chunks that are made when they are first needed.
    documents: OnceLock<Box<[Chunk]>>,
    /// The first nodes of the fragments of documents that have several.
    fragments: Mutex<HashSet<u32>>,
}

impl ReadSet {
    /// Says whether it is new.
    fn add_document(&self, document: u32, documents: u32) -> bool {
        let (document, documents) = (document as usize, documents as usize);
        let no_chunks = || {
            (0..documents.div_ceil(BITS_IN_A_CHUNK))
                .map(|_| Chunk::new())
                .collect()
        };
        let chunk = &self.documents.get_or_init(no_chunks)[document / BITS_IN_A_CHUNK];
        let words = 0..WORDS_IN_A_CHUNK.min(documents.div_ceil(64));
        let words = chunk.get_or_init(|| words.map(|_| AtomicU64::new(0)).collect());
        let bit = 1 << (document % 64);
        words[document % BITS_IN_A_CHUNK / 64].fetch_or(bit, Ordering::Relaxed) & bit == 0
    }

    fn add_fragment(&self, first_node: u32) -> bool {
        let fragments = self.fragments.lock();
        (fragments.unwrap_or_else(PoisonError::into_inner)).insert(first_node)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReadCount {
    pub documents: u64,
    pub fragments: u64,
    /// The stored size of the blocks of indexes that were used, from the cache or not.
    pub index_bytes: u64,
}

/// A term's list in each of [`Segment::word_indexes`] that has one.
pub(crate) type WordLists = [Option<ListCursor>; 2];

type FieldTerms = (ColumnCursor, Arc<dyn KeyConverter>);

/// Makes nodes of one segment, on one thread.
pub struct SegmentReader {
    store: Rc<DocumentStore>,
    collection: u64,
    /// Nodes are mostly asked for in order, so the next is likely to be in this document.
    latest: RefCell<Option<(u32, Rc<Tree>)>>,
    /// Paths are decided one after another, and all need the lists of the same few words.
    word_lists: RefCell<Vec<(Vec<u8>, WordLists)>>,
}

struct DocumentStore {
    segment: Segment,
    converters: Option<Arc<dyn KeyConverters>>,
    reads: Arc<ReadSet>,
    count: Cell<ReadCount>,
    /// How many fragments have been fetched since the latest tree was made.
    fetched: Cell<u32>,
    documents: OnceCell<RefCell<Documents>>,
    uris: OnceCell<RefCell<ColumnCursor>>,
    fragments: OnceCell<RefCell<Fragments>>,
}

impl SegmentReader {
    pub fn new(segment: &Segment, reads: Arc<ReadSet>, collection: u64) -> Self {
        Self::with_converters(segment, reads, collection, None)
    }

    pub fn with_converters(
        segment: &Segment,
        reads: Arc<ReadSet>,
        collection: u64,
        converters: Option<Arc<dyn KeyConverters>>,
    ) -> Self {
        let store = Rc::new(DocumentStore {
            segment: segment.for_reader(),
            converters,
            reads,
            count: Cell::default(),
            fetched: Cell::default(),
            documents: OnceCell::new(),
            uris: OnceCell::new(),
            fragments: OnceCell::new(),
        });
        Self {
            store,
            collection,
            latest: RefCell::default(),
            word_lists: RefCell::default(),
        }
    }

    /// What is read through it counts for this reader.
    pub fn segment(&self) -> &Segment {
        &self.store.segment
    }

    pub fn document(&self, number: u32) -> Result<Document, ReadError> {
        self.store.document(number)
    }

    pub(crate) fn word_lists(&self, term: &[u8]) -> Result<WordLists, ReadError> {
        let mut lists = self.word_lists.borrow_mut();
        if let Some((_, list)) = lists.iter().find(|(own, _)| own == term) {
            return Ok(list.clone());
        }
        let segment = self.segment();
        let is_marked = term.first().is_some_and(|&first| first >= CROSSES_MARKUP);
        let mut list = WordLists::default();
        if !is_marked || segment.has_marked_words()? {
            for (list, mut index) in list.iter_mut().zip(segment.word_indexes()) {
                *list = index.dictionary.find(term)?.map(|entry| entry.list());
            }
        }
        if lists.len() == MOST_WORD_LISTS {
            lists.clear();
        }
        lists.push((term.to_vec(), list.clone()));
        Ok(list)
    }

    /// Whether the query takes an element on any of these paths to be inline, and the segment was
    /// built without that.
    pub(crate) fn lacks_inline_elements(&self, mut paths: Range<PathId>) -> bool {
        let (segment, converters) = (self.segment(), self.store.converters.as_ref());
        let rules = converters.map_or(&[][..], |it| it.inline_rules());
        let lacks =
            |it| !segment.summary().path(it).is_inline && is_inline(rules, &segment.path(it));
        !rules.is_empty() && paths.any(lacks)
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
                .and_then(|field| field.column(segment, path)),
            None => {
                let rows = segment.summary().path(path).count;
                Some(ColumnCursor::of_empty_terms(&segment.records, rows))
            }
        };
        Ok(column.map(|column| (column, found.converter)))
    }

    /// What was read through this reader since the last call. A document or a fragment counts only
    /// the first time.
    pub fn take_count(&self) -> ReadCount {
        ReadCount {
            index_bytes: self.segment().records.take_bytes_read(),
            ..self.store.count.take()
        }
    }

    /// The node with this number in the segment's pre-order.
    pub fn node(&self, number: u32) -> Result<Node, ReadError> {
        let document = self.store.documents().containing(number)?;
        let mut latest = self.latest.borrow_mut();
        let is_light = self.store.fetched.get() < FRAGMENTS_FOR_A_TREE;
        let tree = match &mut *latest {
            Some((same, tree)) if *same == document.number && is_light => tree,
            other => &mut other.insert((document.number, self.tree(&document)?)).1,
        };
        tree.node(number - document.nodes.start)
    }

    fn tree(&self, document: &Document) -> Result<Rc<Tree>, ReadError> {
        let order = TreeOrder {
            collection: self.collection,
            sequence_number: document.order.sequence_number,
            record: document.order.record,
        };
        let starts = self.store.fragments().later_starts(&document.nodes)?;
        let store = Rc::clone(&self.store);
        store.fetched.set(0);
        Ok(Tree::stored(order, store, document.number, starts))
    }

    /// The nodes at which a document's second and later fragments begin, if it has any.
    pub fn fragment_starts(&self, document: u32) -> Result<Option<Arc<[u32]>>, ReadError> {
        let nodes = self.document(document)?.nodes;
        self.store.fragments().later_starts(&nodes)
    }

    pub fn fragment(&self, document: u32, index: u32) -> Result<Fragment, ReadError> {
        self.store.fragment(document, index)
    }

    pub fn uri(&self, document: u32) -> Result<Arc<str>, ReadError> {
        self.store.uri(document)
    }
}

fn no_such_part() -> ReadError {
    ReadError::new("no such document or fragment in the segment")
}

fn cursor<T>(cell: &OnceCell<RefCell<T>>, open: impl FnOnce() -> T) -> RefMut<'_, T> {
    cell.get_or_init(|| RefCell::new(open())).borrow_mut()
}

impl DocumentStore {
    fn documents(&self) -> RefMut<'_, Documents> {
        cursor(&self.documents, || self.segment.documents())
    }

    fn fragments(&self) -> RefMut<'_, Fragments> {
        cursor(&self.fragments, || self.segment.fragments())
    }

    fn check_exists(&self, document: u32) -> Result<(), ReadError> {
        let exists = document < self.segment.document_count();
        exists.then_some(()).ok_or_else(no_such_part)
    }

    fn document(&self, number: u32) -> Result<Document, ReadError> {
        self.check_exists(number)?;
        self.documents().get(number)
    }

    /// `fragment` is the first node of one of a large document's fragments.
    fn count_read(&self, document: u32, fragment: Option<u32>) {
        let is_new_document = (self.reads).add_document(document, self.segment.document_count());
        let is_new_fragment = fragment.map_or(is_new_document, |it| self.reads.add_fragment(it));
        self.count.update(|count| ReadCount {
            documents: count.documents + u64::from(is_new_document),
            fragments: count.fragments + u64::from(is_new_fragment),
            ..count
        });
    }
}

impl Store for DocumentStore {
    fn fragment(&self, document: u32, index: u32) -> Result<Fragment, ReadError> {
        let (nodes, mut fragments) = (self.document(document)?.nodes, self.fragments());
        let first_node = match index.checked_sub(1) {
            None => 0,
            Some(later) => {
                let starts = fragments.later_starts(&nodes)?;
                let start = starts.and_then(|starts| starts.get(later as usize).copied());
                start.ok_or_else(no_such_part)?
            }
        };
        let start = nodes.start + first_node;
        let (held, table) = fragments.block_of(start)?;
        self.fetched.update(|count| count.saturating_add(1));
        self.count_read(
            document,
            (index > 0 || held.end < nodes.end).then_some(start),
        );
        Ok(Fragment {
            table: Arc::clone(table),
            first_row: start - held.start,
            first_node,
            len: held.end.min(nodes.end) - start,
        })
    }

    fn uri(&self, document: u32) -> Result<Arc<str>, ReadError> {
        self.check_exists(document)?;
        let mut uris = cursor(&self.uris, || self.segment.column(ROOT));
        uris.text(document).map(Arc::from)
    }

    fn annotation(&self) -> Option<&Annotation> {
        self.converters.as_deref().map(KeyConverters::annotation)
    }
}
