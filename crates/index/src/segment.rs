//! A stored segment. Only its header stays in memory; the rest is read a block at a time, through
//! cursors and the cache.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};
use roaring::RoaringBitmap;
use tamarack_document::varint::Decoder;
use tamarack_document::{Builder, Kind, Node, NodeTest, PatternTarget, QName, ReadError, words};

use crate::cache::SegmentCache;
use crate::column::ColumnCursor;
use crate::dictionary::Dictionary;
use crate::directory::Directory;
use crate::documents::{DocumentOrder, Documents};
use crate::field::OpenFields;
use crate::format_1;
use crate::fragments::Fragments;
use crate::header::Header;
use crate::inherited::{Layer, LayeredStorage};
use crate::list::{ListCursor, Order};
use crate::records::Records;
use crate::rules::IndexRules;
use crate::storage::{Part, RecordStorage};
use crate::summary::{PathId, PathSummary, ROOT, SegmentPath};
use crate::words::{CROSSES_MARKUP, WordIndex};

pub(crate) struct Shared {
    header: Header,
    is_old: bool,
    words_are_current: bool,
    pub has_excluded_text: bool,
    /// The names that the segment writes with more than one prefix.
    ambiguous_names: OnceLock<HashSet<QName>>,
    /// The paths that end in each local name, in ascending order.
    paths_by_name: OnceLock<HashMap<String, Vec<PathId>>>,
    has_marked_words: OnceLock<bool>,
    pub fields: OpenFields,
}

pub struct Segment {
    pub(crate) shared: Arc<Shared>,
    pub(crate) records: Records,
}

impl Segment {
    /// With no cache, each cursor reads its blocks anew.
    pub fn open(
        storage: Arc<dyn RecordStorage>,
        cache: Option<Arc<SegmentCache>>,
    ) -> Result<Self, ReadError> {
        Self::open_on(None, storage, cache)
    }

    /// A spliced segment needs the segment that it was made from, and no other may have one.
    pub fn open_on(
        base: Option<&Segment>,
        mut storage: Arc<dyn RecordStorage>,
        cache: Option<Arc<SegmentCache>>,
    ) -> Result<Self, ReadError> {
        let head = storage.head(Part::Main)?;
        let header;
        match &head {
            Some(head) => header = Header::decode(&mut Decoder::new(head))?,
            None => (header, storage) = format_1::open(storage)?,
        }
        let first_own = (header.inherited.as_ref()).map(|it| it.first_own_record());
        if first_own != base.map(|base| base.header().records) {
            return Err(ReadError::damaged("a segment does not fit its base"));
        } else if let Some(base) = base {
            storage = Arc::new(LayeredStorage {
                own: storage,
                first_own: base.header().records,
                base: Arc::clone(base.records.storage()),
            });
        }
        let has_excluded_text = header.summary.excluded_text_paths(ROOT).next().is_some();
        let shared = Arc::new(Shared {
            is_old: head.is_none(),
            words_are_current: header.word_rules == words::rules_version(),
            has_excluded_text,
            ambiguous_names: OnceLock::new(),
            paths_by_name: OnceLock::new(),
            has_marked_words: OnceLock::new(),
            fields: OpenFields::default(),
            header,
        });
        let records = Records::new(storage, cache);
        Ok(Self { shared, records })
    }

    /// The same segment through another cache or none, so that a pass over all of it pushes nothing
    /// out of the queries' cache. It counts the bytes that it reads by itself.
    pub fn with_cache(&self, cache: Option<Arc<SegmentCache>>) -> Self {
        Self {
            shared: Arc::clone(&self.shared),
            records: self.records.with_cache(cache),
        }
    }

    /// The same segment for one thread of one query, with a count of its own.
    pub(crate) fn for_reader(&self) -> Self {
        Self {
            shared: Arc::clone(&self.shared),
            records: self.records.for_reader(),
        }
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        &self.shared.header
    }

    pub fn document_count(&self) -> u32 {
        self.summary().path(ROOT).count
    }

    pub fn node_count(&self) -> u32 {
        self.header().nodes
    }

    pub fn path_count(&self) -> u32 {
        self.summary().len()
    }

    /// What its documents take in memory.
    pub fn bytes(&self) -> u64 {
        self.header().bytes
    }

    /// About what its records take on disk.
    pub fn stored_bytes(&self) -> u64 {
        self.header().stored_bytes
    }

    /// What some of its documents take in memory.
    pub fn bytes_of(&self, documents: &RoaringBitmap) -> Result<u64, ReadError> {
        let mut table = self.with_cache(None).documents();
        let bytes = |number| Ok(u64::from(table.get(number)?.bytes));
        documents.iter().map(bytes).sum()
    }

    /// The order of its first document.
    pub fn first_order(&self) -> DocumentOrder {
        self.header().first_order
    }

    pub fn last_order(&self) -> Result<DocumentOrder, ReadError> {
        match self.is_old() {
            true => Ok(self.documents().get(self.document_count() - 1)?.order),
            false => Ok(self.header().last_order),
        }
    }

    /// Whether it is stored in format 1.
    pub fn is_old(&self) -> bool {
        self.shared.is_old
    }

    /// Whether its words were made by this release's rules. If not, its word index is not used.
    pub fn words_are_current(&self) -> bool {
        self.shared.words_are_current
    }

    /// Whether building the segment by these rules would give the same indexes.
    pub fn was_built_with(&self, rules: &IndexRules) -> bool {
        let excluded = rules.paths_excluding_words(self.summary(), &self.header().names);
        let is_same =
            |(id, excludes_words)| self.summary().path(id).excludes_words == excludes_words;
        let has_flag = |path: SegmentPath<'_>| {
            self.summary().path(path.id).is_inline == rules.is_inline(&path)
        };
        self.header().limits == rules.limits
            && (0..).zip(excluded).all(is_same)
            && self.paths().all(has_flag)
    }

    /// How many nodes have a path; `None` if the segment has no such path.
    pub fn rows_of(&self, path: PathId) -> Option<u32> {
        (path < self.summary().len()).then(|| self.summary().path(path).count)
    }

    pub fn documents(&self) -> Documents {
        Documents::new(&self.records, self.header().documents, self.node_count())
    }

    /// A path's nodes by row, as their numbers in the segment's pre-order.
    pub fn nodes(&self, path: PathId) -> ListCursor {
        let list = self.summary().path(path).nodes;
        ListCursor::new(&self.records, list, Order::Ascending, self.node_count())
            .renumbered(self.layer_of(list).map(|layer| &layer.nodes))
    }

    /// The layer that a list was written in, if that is not the segment itself.
    fn layer_of(&self, list: Directory) -> Option<&Layer> {
        self.header().inherited.as_ref()?.layer_of(list.root)
    }

    /// Whether it uses records of the segment that it was made from.
    pub fn is_spliced(&self) -> bool {
        self.header().inherited.is_some()
    }

    /// The documents' URIs, by number.
    pub fn uris(&self) -> ColumnCursor {
        self.column(ROOT)
    }

    /// No URI is outside these.
    pub fn uri_bounds(&self) -> (&str, &str) {
        (&self.header().least_uri, &self.header().greatest_uri)
    }

    /// In ascending order. There are several if the segment has earlier versions of the document.
    pub fn find_uri(&self, uri: &str) -> Result<Vec<u32>, ReadError> {
        let mut found = Vec::new();
        self.find_uris([uri].into_iter(), |_, document| {
            found.push(document);
            Ok(())
        })?;
        Ok(found)
    }

    /// Visits each document that has one of the URIs, with the index of that. It is quickest if
    /// they ascend.
    pub fn find_uris<'uri>(
        &self,
        uris: impl Iterator<Item = &'uri str>,
        mut visit: impl FnMut(usize, u32) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        let (least, greatest) = self.uri_bounds();
        let mut dictionary = self.values(ROOT);
        for (index, uri) in uris.enumerate() {
            if (least..=greatest).contains(&uri)
                && let Some(entry) = dictionary.find(uri.as_bytes())?
            {
                let mut documents = entry.list();
                (0..documents.len()).try_for_each(|at| visit(index, documents.get(at)?))?;
            }
        }
        Ok(())
    }

    /// Visits each document whose URI has a prefix, until `visit` gives false.
    pub fn each_uri_with_prefix(
        &self,
        prefix: &str,
        mut visit: impl FnMut(&[u8], u32) -> Result<bool, ReadError>,
    ) -> Result<(), ReadError> {
        let (least, greatest) = self.uri_bounds();
        if greatest < prefix || (least > prefix && !least.starts_with(prefix)) {
            return Ok(());
        }
        let mut uris = self.values(ROOT);
        for ordinal in uris.with_prefix(prefix.as_bytes())? {
            let entry = uris.entry(ordinal)?;
            let mut documents = entry.list();
            for at in 0..documents.len() {
                if !visit(entry.term(), documents.get(at)?)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn summary(&self) -> &PathSummary {
        &self.header().summary
    }

    #[inline]
    pub fn path(&self, id: PathId) -> SegmentPath<'_> {
        SegmentPath {
            summary: self.summary(),
            names: &self.header().names,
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

    /// Those of some paths that have the local name which a test asks for, if it asks for one.
    pub(crate) fn paths_named(&self, test: &NodeTest, among: Range<PathId>) -> Option<&[PathId]> {
        let local = match test {
            NodeTest::Name(_, name) => name.local(),
            NodeTest::Local(_, local) => local,
            _ => return None,
        };
        let by_name = self.shared.paths_by_name.get_or_init(|| {
            let mut by_name: HashMap<String, Vec<PathId>> = HashMap::default();
            for path in self.summary().below(ROOT) {
                if let Some(name) = self.path(path).name() {
                    by_name
                        .entry(name.local().to_owned())
                        .or_default()
                        .push(path);
                }
            }
            by_name
        });
        let paths = by_name.get(local).map_or(&[][..], Vec::as_slice);
        let [start, end] =
            [among.start, among.end].map(|end| paths.partition_point(|&it| it < end));
        Some(&paths[start..end])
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
        let ambiguous = self.shared.ambiguous_names.get_or_init(|| {
            let mut seen = HashSet::default();
            self.header()
                .names
                .iter()
                .filter(|name| !seen.insert(*name))
                .cloned()
                .collect()
        });
        let name = self
            .header()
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

    /// The dictionary of a path's values.
    pub(crate) fn values(&self, path: PathId) -> Dictionary {
        let rows = self.summary().path(path).count;
        Dictionary::new(&self.records, self.summary().values(path).terms, rows)
    }

    /// The dictionary of those of a path's values that are numbers or instants.
    pub(crate) fn points(&self, path: PathId) -> Dictionary {
        let rows = self.summary().path(path).count;
        Dictionary::new(&self.records, self.summary().values(path).points, rows)
    }

    /// A path's values by row.
    pub fn column(&self, path: PathId) -> ColumnCursor {
        let (values, rows) = (self.summary().values(path), self.summary().path(path).count);
        ColumnCursor::new(&self.records, values.column, values.terms, rows)
    }

    /// The dictionary of words that it has written itself.
    pub(crate) fn own_words(&self) -> Dictionary {
        Dictionary::new(&self.records, self.header().words, self.summary().ranks())
    }

    /// Its own, and then any that it has inherited. No text node is listed in both.
    pub(crate) fn word_indexes(&self) -> impl Iterator<Item = WordIndex<'_>> {
        let own = WordIndex {
            dictionary: self.own_words(),
            ranks: None,
        };
        let inherited = self.header().inherited.iter().map(|it| WordIndex {
            dictionary: Dictionary::new(&self.records, it.words, it.word_bound),
            ranks: Some(&it.ranks),
        });
        std::iter::once(own).chain(inherited)
    }

    /// About how many distinct words it has.
    pub(crate) fn distinct_words(&self) -> usize {
        let inherited = self.header().inherited.as_ref();
        self.header().words.len as usize + inherited.map_or(0, |it| it.words.len as usize)
    }

    /// Whether any word runs across markup or is outside the limits. In most segments none does.
    pub(crate) fn has_marked_words(&self) -> Result<bool, ReadError> {
        if let Some(known) = self.shared.has_marked_words.get() {
            return Ok(*known);
        }
        let mut has_any = false;
        for WordIndex { mut dictionary, .. } in self.word_indexes() {
            has_any |= dictionary.rank(&[CROSSES_MARKUP])? < dictionary.len();
        }
        Ok(*self.shared.has_marked_words.get_or_init(|| has_any))
    }

    /// The lists of [`crate::summary::WordCounts`]: the counts, and the starts.
    pub(crate) fn word_counts(&self, path: PathId) -> Option<[ListCursor; 2]> {
        let words = self.summary().path(path).words?;
        let cursor = |list| ListCursor::new(&self.records, list, Order::Any, u32::MAX);
        let places = self.layer_of(words.starts).map(|layer| &layer.places);
        Some([
            cursor(words.counts),
            cursor(words.starts).renumbered(places),
        ])
    }

    pub(crate) fn fragments(&self) -> Fragments {
        Fragments::new(&self.records, self.header())
    }
}
