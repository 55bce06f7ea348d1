//! A stored segment. Only its header stays in memory; the rest is read on demand, through the
//! cache.
//!
//! ```text
//! header = format version  word rules  limits  names  paths  nodes  bytes  word pages
//!          list of the blocks' first nodes  first order  least URI  greatest URI
//! ```

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use foldhash::HashSet;
use tamarack_document::varint::{self, Decoder};
use tamarack_document::{
    Builder, Kind, Node, NodeTest, PatternTarget, QName, ReadError, Table, encoding, words,
};

use crate::cache::{CachedItem, SegmentCache};
use crate::dictionary::Dictionary;
use crate::documents::{DocumentOrder, Documents};
use crate::ranges::Ranges;
use crate::record_key::{DictionaryId, RecordKey};
use crate::rules::{IndexLimits, IndexRules};
use crate::storage::{RecordReader, RecordStorage};
use crate::summary::{PathId, PathSummary, ROOT, SegmentPath};
use crate::term_list;
use crate::values::ValueColumn;

/// The version of all of a segment's records, the encoded rows included.
const FORMAT_VERSION: u32 = 1;

pub(crate) struct Header {
    pub word_rules: String,
    pub limits: IndexLimits,
    pub names: Arc<Vec<QName>>,
    pub summary: PathSummary,
    pub nodes: u32,
    /// What the documents take in memory.
    pub bytes: u64,
    pub word_pages: u32,
    pub block_starts: Vec<u32>,
    pub first_order: DocumentOrder,
    pub least_uri: String,
    pub greatest_uri: String,
}

impl Header {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put(&mut out, FORMAT_VERSION);
        varint::put_bytes(&mut out, self.word_rules.as_bytes());
        self.limits.encode(&mut out);
        encoding::encode_names(&self.names, &mut out);
        self.summary.encode(&mut out);
        varint::put(&mut out, self.nodes);
        varint::put(&mut out, self.bytes);
        varint::put(&mut out, self.word_pages);
        term_list::encode(&self.block_starts, &mut out);
        self.first_order.encode(&mut out);
        varint::put_bytes(&mut out, self.least_uri.as_bytes());
        varint::put_bytes(&mut out, self.greatest_uri.as_bytes());
        out
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let version = input.u32()?;
        if version != FORMAT_VERSION {
            return Err(ReadError::new(format_args!(
                "a segment has format version {version}, and this release reads version \
                 {FORMAT_VERSION}"
            )));
        }
        let word_rules = input.text()?.to_owned();
        let limits = IndexLimits::decode(input)?;
        let names = Arc::new(encoding::decode_names(input)?);
        let summary = PathSummary::decode(input)?;
        let (nodes, bytes, word_pages) = (input.u32()?, input.u64()?, input.u32()?);
        let mut block_starts = Vec::new();
        term_list::decode(input, nodes, &mut block_starts)?;
        if block_starts.first() != Some(&0) || summary.first_rank(summary.len()) > nodes {
            return Err(ReadError::damaged("a segment's header is malformed"));
        }
        Ok(Self {
            word_rules,
            limits,
            names,
            summary,
            nodes,
            bytes,
            word_pages,
            block_starts,
            first_order: DocumentOrder::decode(input)?,
            least_uri: input.text()?.to_owned(),
            greatest_uri: input.text()?.to_owned(),
        })
    }
}

pub struct Segment {
    pub(crate) header: Header,
    pub(crate) records: RecordReader,
    words_are_current: bool,
    pub(crate) has_excluded_text: bool,
    /// The names that the segment writes with more than one prefix.
    ambiguous_names: OnceLock<HashSet<QName>>,
}

impl Segment {
    pub fn open(
        storage: Box<dyn RecordStorage>,
        cache: Arc<SegmentCache>,
    ) -> Result<Self, ReadError> {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let header = Header::decode(&mut Decoder::new(&storage.get(RecordKey::Header)?))?;
        let has_excluded_text = header.summary.excluded_text_paths(ROOT).next().is_some();
        Ok(Self {
            words_are_current: header.word_rules == words::rules_version(),
            has_excluded_text,
            ambiguous_names: OnceLock::new(),
            header,
            records: RecordReader {
                storage,
                cache,
                cache_id: OPENED.fetch_add(1, Ordering::Relaxed),
            },
        })
    }

    pub fn document_count(&self) -> u32 {
        self.summary().path(ROOT).count
    }

    /// What its documents take in memory, which is what building it again costs.
    pub fn bytes(&self) -> u64 {
        self.header.bytes
    }

    /// The order of its first document.
    pub fn first_order(&self) -> DocumentOrder {
        self.header.first_order
    }

    /// Whether it has an earlier format than the one that is written.
    pub fn is_old(&self) -> bool {
        false
    }

    /// Whether its words were made by this release's rules. If not, its word index is not used.
    pub fn words_are_current(&self) -> bool {
        self.words_are_current
    }

    /// Whether building the segment by these rules would give the same indexes.
    pub fn was_built_with(&self, rules: &IndexRules) -> bool {
        let excluded = rules.paths_excluding_words(self.summary(), &self.header.names);
        let is_same =
            |(id, excludes_words)| self.summary().path(id).excludes_words == excludes_words;
        self.header.limits == rules.limits && (0..).zip(excluded).all(is_same)
    }

    /// How many nodes have a path; `None` if the segment has no such path.
    pub fn rows_of(&self, path: PathId) -> Option<u32> {
        (path < self.summary().len()).then(|| self.summary().path(path).count)
    }

    pub fn documents(&self) -> Result<Arc<Documents>, ReadError> {
        self.records.cached(RecordKey::Documents, |input| {
            Documents::decode(input, self.document_count(), self.header.nodes)
        })
    }

    /// A path's nodes by row, as their numbers in the segment's pre-order.
    pub fn nodes(&self, path: PathId) -> Result<Arc<Vec<u32>>, ReadError> {
        self.records.cached(RecordKey::Nodes(path), |input| {
            let mut nodes = Vec::new();
            term_list::decode(input, self.header.nodes, &mut nodes)?;
            if nodes.len() != self.summary().path(path).count as usize {
                return Err(ReadError::damaged("a path's list of nodes is incomplete"));
            }
            nodes.shrink_to_fit();
            Ok(nodes)
        })
    }

    /// The least and the greatest URI.
    pub fn uri_bounds(&self) -> (&str, &str) {
        (&self.header.least_uri, &self.header.greatest_uri)
    }

    pub fn find_uri(&self, uri: &str) -> Result<Option<u32>, ReadError> {
        let (least, greatest) = self.uri_bounds();
        if uri < least || uri > greatest {
            return Ok(None);
        }
        let entry = self.values(ROOT)?.find(uri.as_bytes())?;
        Ok(entry.and_then(|entry| entry.list().first().copied()))
    }

    /// Calls `visit` with each URI that has a prefix, and its document.
    pub fn each_uri_with_prefix(
        &self,
        prefix: &str,
        mut visit: impl FnMut(&[u8], u32),
    ) -> Result<(), ReadError> {
        let (least, greatest) = self.uri_bounds();
        if greatest < prefix || (least > prefix && !least.starts_with(prefix)) {
            return Ok(());
        }
        let uris = self.values(ROOT)?;
        for ordinal in uris.with_prefix(prefix.as_bytes())? {
            let entry = uris.entry(ordinal)?;
            entry
                .list()
                .iter()
                .for_each(|&document| visit(entry.term(), document));
        }
        Ok(())
    }

    pub(crate) fn summary(&self) -> &PathSummary {
        &self.header.summary
    }

    #[inline]
    pub fn path(&self, id: PathId) -> SegmentPath<'_> {
        SegmentPath {
            summary: self.summary(),
            names: &self.header.names,
            id,
        }
    }

    /// Parents come before their children.
    pub fn paths(&self) -> impl Iterator<Item = SegmentPath<'_>> {
        (0..self.summary().len()).map(|id| self.path(id))
    }

    #[inline]
    pub(crate) fn path_matches(&self, path: PathId, test: &NodeTest) -> bool {
        self.path(path).passes(test)
    }

    /// The values of a path of elements, attributes or text.
    pub fn values_by_row(&self, path: PathId) -> Result<Arc<ValueColumn>, ReadError> {
        self.column(self.summary().value_holder(path))
    }

    /// A placeholder node with the name that all of a path's nodes have. `None` if their prefixes
    /// may differ.
    pub(crate) fn node_with_path_name(&self, path: PathId) -> Option<Node> {
        let path = self.summary().path(path);
        let mut builder = Builder::new();
        if !path.kind.is_named() {
            builder.comment("");
            return builder.finish().ok();
        }
        let ambiguous = self.ambiguous_names.get_or_init(|| {
            let mut seen = HashSet::default();
            self.header
                .names
                .iter()
                .filter(|name| !seen.insert(*name))
                .cloned()
                .collect()
        });
        let name = self
            .header
            .names
            .get(path.name as usize)
            .filter(|name| !ambiguous.contains(name))?;
        if path.kind == Kind::ProcessingInstruction {
            builder.processing_instruction(name.local(), "");
        } else {
            let name = builder.names_mut().intern_name(name);
            builder.attribute(name, "");
        }
        builder.finish().ok()
    }

    /// The dictionary of a path that holds its own values.
    pub(crate) fn values(&self, path: PathId) -> Result<Dictionary<'_>, ReadError> {
        let info = self.summary().path(path);
        Dictionary::open(
            &self.records,
            DictionaryId::Values(path),
            info.values.pages,
            info.count,
        )
    }

    pub(crate) fn column(&self, path: PathId) -> Result<Arc<ValueColumn>, ReadError> {
        self.records
            .cache
            .get_or_load(self.records.cache_id, CachedItem::Column(path), || {
                ValueColumn::gather(&self.values(path)?, self.summary().path(path).count)
            })
    }

    pub(crate) fn ranges(&self, path: PathId) -> Result<Option<Arc<Ranges>>, ReadError> {
        let exists = self.summary().path(path).values.has_ranges;
        exists
            .then(|| self.records.cached(RecordKey::Ranges(path), Ranges::decode))
            .transpose()
    }

    pub(crate) fn words(&self) -> Result<Dictionary<'_>, ReadError> {
        let bound = self.summary().first_rank(self.summary().len());
        Dictionary::open(
            &self.records,
            DictionaryId::Words,
            self.header.word_pages,
            bound,
        )
    }

    /// For each rank, and one more, how many words the nodes before it have.
    pub(crate) fn word_totals(&self) -> Result<Arc<Vec<u32>>, ReadError> {
        self.records.cached(RecordKey::WordCounts, |input| {
            crate::words::decode_counts(input, self.summary())
        })
    }

    pub(crate) fn block_count(&self) -> usize {
        self.header.block_starts.len()
    }

    pub(crate) fn block_containing(&self, node: u32) -> usize {
        self.header
            .block_starts
            .partition_point(|&start| start <= node)
            - 1
    }

    pub(crate) fn block_nodes(&self, block: usize) -> Range<u32> {
        let starts = &self.header.block_starts;
        starts[block]..starts.get(block + 1).copied().unwrap_or(self.header.nodes)
    }

    pub(crate) fn block(&self, block: usize) -> Result<Arc<Table>, ReadError> {
        let item = CachedItem::Record(RecordKey::Block(block as u32));
        self.records
            .cache
            .get_or_load(self.records.cache_id, item, || self.uncached_block(block))
    }

    pub(crate) fn uncached_block(&self, block: usize) -> Result<Table, ReadError> {
        let names = Arc::clone(&self.header.names);
        let table = self
            .records
            .decoded(RecordKey::Block(block as u32), |input| {
                encoding::decode_table(input, names)
            })?;
        if table.rows.len() as usize != self.block_nodes(block).len() {
            return Err(ReadError::damaged(
                "a fragment has the wrong number of nodes",
            ));
        }
        Ok(table)
    }
}
