//! Building a segment in memory. Documents are gathered into one table in document order; then each
//! index is made in its own pass over that table, on all cores.

mod markup;
mod paths;
mod term_lists;
mod values;
mod words;

pub(crate) use term_lists::TermListsBuilder;

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::varint::Decoder;
use tamarack_document::{
    Kind, NameId, NameTable, Originals, QName, ReadError, Row, Rows, encoding,
};

use crate::directory::{Directory, DirectoryWriter};
use crate::documents::{DocumentOrder, DocumentsWriter};
use crate::fragments::{self, Cut};
use crate::header::Header;
use crate::list::{ListWriter, Order};
use crate::rules::IndexRules;
use crate::settings::BuildSettings;
use crate::storage::{MemoryPart, Output, Part};
use crate::summary::PathSummary;
use crate::terms::Terms;
use crate::workers::Workers;
use paths::NodesByPath;

/// Says that a builder's rows are a window on a large document.
pub(crate) struct Window {
    /// The others are context: the ancestors of the first, and a few rows after the last.
    pub own_nodes: Range<u32>,
    pub originals: Originals,
    /// What later text nodes add to the last word of the window's last one.
    pub later_pieces: Vec<String>,
    /// How many indexed words the document has before the window.
    pub words_before: u32,
}

/// Collects the documents of a new segment. They are added in document order. Several versions of
/// one document may have the same URI and the same place.
#[derive(Default)]
pub struct SegmentBuilder {
    pub(crate) rows: Rows,
    pub(crate) names: NameTable,
    documents: Vec<(DocumentOrder, Range<u32>)>,
    versions: Vec<u64>,
    uris: Terms,
    pub(crate) window: Option<Window>,
}

fn bytes_in_memory(rows: &Rows, run: Range<u32>) -> u64 {
    (run.len() * size_of::<Row>() + rows.text_of(run).len()) as u64
}

impl SegmentBuilder {
    /// Makes room for documents that take about so many bytes when encoded.
    pub fn for_encoded_bytes(bytes: usize) -> Self {
        Self {
            rows: Rows::with_capacity(bytes / 4, bytes),
            ..Self::default()
        }
    }

    /// The ids of these names in the new segment.
    pub fn intern_names(&mut self, names: &[QName]) -> Vec<NameId> {
        names
            .iter()
            .map(|name| self.names.intern_name(name))
            .collect()
    }

    /// Adds a document from its encoded rows, whose name ids `names` maps to the segment's.
    pub fn add(
        &mut self,
        order: DocumentOrder,
        uri: &str,
        encoded: &[u8],
        names: &[NameId],
    ) -> Result<(), ReadError> {
        let start = self.rows.len();
        let rename = |name: NameId| names.get(name as usize).copied();
        encoding::decode_rows(&mut Decoder::new(encoded), rename, &mut self.rows)?;
        self.close_document((order, 0), uri, start)
    }

    /// Makes a document of the rows from `start` on.
    pub(crate) fn close_document(
        &mut self,
        (order, version): (DocumentOrder, u64),
        uri: &str,
        start: u32,
    ) -> Result<(), ReadError> {
        let len = self.rows.len() - start;
        let is_whole = len > 0 && {
            let root = self.rows.row(start);
            root.kind() == Kind::Document && root.size() == len && root.parent_distance() == 0
        };
        if !is_whole {
            return Err(ReadError::damaged("a document is incomplete"));
        }
        self.documents.push((order, start..self.rows.len()));
        self.versions.push(version);
        self.uris.push(uri.as_bytes());
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    fn own_nodes(&self) -> Range<u32> {
        (self.window.as_ref()).map_or(0..self.rows.len(), |window| window.own_nodes.clone())
    }

    /// Whether it has a text node that is no context.
    pub(crate) fn has_own_text(&self) -> bool {
        (self.own_nodes()).any(|node| self.rows.row(node).kind() == Kind::Text)
    }

    /// The builder must not be empty.
    pub fn build(
        self,
        rules: &IndexRules,
        settings: BuildSettings,
    ) -> Result<MemoryPart, ReadError> {
        Ok(self.build_counting_words(rules, settings)?.0)
    }

    /// Also gives the number of words that are indexed.
    pub(crate) fn build_counting_words(
        mut self,
        rules: &IndexRules,
        settings: BuildSettings,
    ) -> Result<(MemoryPart, u64), ReadError> {
        let mut records = Vec::new();
        let out = Output::new(&mut records);
        let (own_nodes, rows) = (self.own_nodes(), &self.rows);
        let bytes = bytes_in_memory(rows, own_nodes.clone());
        let workers = Workers::for_bytes(bytes);
        let (summary, words) = self.write_indexes(rules, &out, settings, workers)?;
        let documents = self.write_documents(&out, settings)?;
        // Fragments are the largest records, so they wait until the passes above have freed their
        // memory.
        let fragments = self.write_fragments(&out, settings, workers)?;
        let text = |uri: Option<&[u8]>| String::from_utf8_lossy(uri.unwrap_or_default()).into();
        let order = |document: Option<&(DocumentOrder, _)>| document.map(|(order, _)| *order);
        let header = Header {
            word_rules: tamarack_document::words::rules_version().to_owned(),
            limits: rules.limits,
            summary,
            nodes: self.rows.len(),
            own_nodes,
            bytes,
            stored_bytes: out.bytes(),
            documents,
            fragments,
            words,
            first_order: order(self.documents.first()).unwrap_or_default(),
            last_order: order(self.documents.last()).unwrap_or_default(),
            least_uri: text(self.uris.iter().min()),
            greatest_uri: text(self.uris.iter().max()),
            names: Arc::new(self.names.into_names()),
            records: out.end(),
            inherited: None,
        };
        let counts =
            (0..header.summary.len()).filter_map(|id| header.summary.path(id).words?.total);
        let built = MemoryPart {
            part: Part::Main,
            head: header.encode(),
            records,
        };
        Ok((built, counts.sum()))
    }

    /// Gives the paths with their indexes, and the dictionary of words.
    fn write_indexes(
        &self,
        rules: &IndexRules,
        out: &Output<'_>,
        settings: BuildSettings,
        workers: Workers,
    ) -> Result<(PathSummary, Directory), ReadError> {
        let paths = NodesByPath::of(&self.rows, self.names.names(), rules);
        let write_path = |path| {
            let nodes = paths.nodes(path).iter().copied();
            let nodes = ListWriter::new(out, Order::Ascending, settings).write(nodes)?;
            let values = values::write(&self.rows, &self.uris, &paths, path, out, settings)?;
            Ok((nodes, values))
        };
        let (words, indexes) = workers.join(
            || words::write(self, &paths, out, settings, workers),
            || workers.map(paths.summary.len(), write_path),
        );
        let (words, word_counts) = words?;
        let mut summary = paths.summary;
        for ((id, (nodes, values)), words) in (0..).zip(indexes?).zip(word_counts) {
            let path = summary.path_mut(id);
            (path.nodes, path.values, path.words) = (nodes, values, words);
        }
        Ok((summary, words))
    }

    fn write_documents(
        &self,
        out: &Output<'_>,
        settings: BuildSettings,
    ) -> Result<Directory, ReadError> {
        let (mut writer, own) = (DocumentsWriter::new(out, settings), self.own_nodes());
        for ((order, nodes), version) in self.documents.iter().zip(&self.versions) {
            let counted = nodes.start.max(own.start)..nodes.end.min(own.end);
            let bytes = u32::try_from(bytes_in_memory(&self.rows, counted));
            writer.start(*order, *version)?;
            writer.grow(nodes.len() as u32, bytes.unwrap_or(u32::MAX));
        }
        writer.finish()
    }

    fn write_fragments(
        &mut self,
        out: &Output<'_>,
        settings: BuildSettings,
        workers: Workers,
    ) -> Result<Directory, ReadError> {
        let cuts: Vec<Cut> = match &self.window {
            Some(window) => {
                window.originals.restore(&mut self.rows);
                fragments::cut_large_document(&self.rows, window.own_nodes.clone(), settings)
            }
            None => {
                let documents = self.documents.iter().map(|(_, nodes)| nodes.clone());
                fragments::cut_documents(&self.rows, documents, settings)
            }
        };
        let names = self.names.names().len();
        let encode = |index| fragments::encode_block(&self.rows, &cuts[index as usize], names);
        let mut blocks = DirectoryWriter::new(out, settings);
        for (cut, record) in cuts.iter().zip(workers.map(cuts.len() as u32, encode)?) {
            blocks.push(&[], cut.rows.len() as u32, out.put(record)?)?;
        }
        blocks.finish()
    }
}
