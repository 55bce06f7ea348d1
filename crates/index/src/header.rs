//! The head of a segment's main part, which leads to all its other records and stays in memory.
//!
//! ```text
//! header = format version  word rules  limits  names  paths  nodes  own nodes  bytes  stored bytes
//!          documents  fragments  words  first order  last order  least URI  greatest URI
//!          records  what it inherits
//! ```

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::varint::{self, Decoder};
use tamarack_document::{QName, ReadError, encoding};

use crate::directory::Directory;
use crate::documents::DocumentOrder;
use crate::inherited::Inherited;
use crate::rules::IndexLimits;
use crate::storage::RecordId;
use crate::summary::{PathSummary, ROOT};

/// The version of all of a segment's records, the encoded rows included.
const FORMAT_VERSION: u32 = 2;

pub(crate) struct Header {
    pub word_rules: String,
    pub limits: IndexLimits,
    pub names: Arc<Vec<QName>>,
    pub summary: PathSummary,
    pub nodes: u32,
    /// All the nodes, except in a window on a large document. There the others are context, which
    /// has no fragments and which a merge leaves out.
    pub own_nodes: Range<u32>,
    /// What the documents take in memory.
    pub bytes: u64,
    /// What the records take.
    pub stored_bytes: u64,
    pub documents: Directory,
    /// Its positions count from the first of `own_nodes`.
    pub fragments: Directory,
    pub words: Directory,
    pub first_order: DocumentOrder,
    pub last_order: DocumentOrder,
    /// No URI is outside these.
    pub least_uri: String,
    pub greatest_uri: String,
    /// No record has an id from here on.
    pub records: RecordId,
    /// Present if it is spliced.
    pub inherited: Option<Arc<Inherited>>,
}

pub(crate) fn check_version(input: &mut Decoder<'_>, expected: u32) -> Result<(), ReadError> {
    match input.u32()? {
        version if version == expected => Ok(()),
        version => Err(ReadError::new(format_args!(
            "a segment has format version {version}, and this release reads versions 1 and \
             {FORMAT_VERSION}"
        ))),
    }
}

impl Header {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put(&mut out, FORMAT_VERSION);
        varint::put_bytes(&mut out, self.word_rules.as_bytes());
        self.limits.encode(&mut out);
        encoding::encode_names(&self.names, &mut out);
        self.summary.encode(&mut out);
        for number in [self.nodes, self.own_nodes.start, self.own_nodes.end] {
            varint::put(&mut out, number);
        }
        varint::put(&mut out, self.bytes);
        varint::put(&mut out, self.stored_bytes);
        for directory in [self.documents, self.fragments, self.words] {
            directory.encode(&mut out);
        }
        (self.first_order).encode_after(DocumentOrder::default(), &mut out);
        self.last_order.encode_after(self.first_order, &mut out);
        varint::put_bytes(&mut out, self.least_uri.as_bytes());
        varint::put_bytes(&mut out, self.greatest_uri.as_bytes());
        varint::put(&mut out, self.records);
        Inherited::encode(self.inherited.as_deref(), &mut out);
        out
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        check_version(input, FORMAT_VERSION)?;
        let word_rules = input.text()?.to_owned();
        let limits = IndexLimits::decode(input)?;
        let names = Arc::new(encoding::decode_names(input)?);
        let summary = PathSummary::decode(input, names.len())?;
        let (nodes, own_nodes) = (input.u32()?, input.u32()?..input.u32()?);
        let (bytes, stored_bytes) = (input.u64()?, input.u64()?);
        let documents = Directory::decode_of_length(input, summary.path(ROOT).count)?;
        let fragments = Directory::decode_of_length(input, own_nodes.len() as u32)?;
        let words = Directory::decode(input)?;
        if summary.ranks() > nodes || own_nodes.is_empty() || own_nodes.end > nodes {
            return Err(ReadError::damaged("a segment's header is malformed"));
        }
        let first_order = DocumentOrder::decode_after(DocumentOrder::default(), input)?;
        let ranks = summary.ranks();
        Ok(Self {
            word_rules,
            limits,
            names,
            summary,
            nodes,
            own_nodes,
            bytes,
            stored_bytes,
            documents,
            fragments,
            words,
            first_order,
            last_order: DocumentOrder::decode_after(first_order, input)?,
            least_uri: input.text()?.to_owned(),
            greatest_uri: input.text()?.to_owned(),
            records: input.u32()?,
            inherited: Inherited::decode(input, ranks)?.map(Arc::new),
        })
    }
}
