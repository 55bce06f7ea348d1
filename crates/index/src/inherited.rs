//! What a spliced segment uses of the segments that it was made from.
//!
//! Those are its *layers*. Records are numbered through all of them, so a record's id tells its
//! layer, and thereby how to bring the numbers in it up to date when it is read.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::directory::Directory;
use crate::renumbering::Renumbering;
use crate::storage::{Part, RecordId, RecordStorage};

pub(crate) struct Layer {
    /// The first record of the next layer.
    pub end: RecordId,
    /// From its numbers of nodes to the segment's.
    pub nodes: Arc<Renumbering>,
    /// Likewise for the places of words in the document.
    pub places: Arc<Renumbering>,
}

pub(crate) struct Inherited {
    /// The oldest first, which is no spliced segment.
    pub layers: Vec<Layer>,
    /// The oldest layer's dictionary of words. The segment's own has those of all later ones.
    pub words: Directory,
    /// How many ranks the oldest layer has.
    pub word_bound: u32,
    /// From those to the segment's.
    pub ranks: Renumbering,
    /// What the oldest layer's records take.
    pub stored_bytes: u64,
}

impl Inherited {
    pub fn layer_of(&self, record: RecordId) -> Option<&Layer> {
        (self.layers).get(self.layers.partition_point(|layer| layer.end <= record))
    }

    pub fn first_own_record(&self) -> RecordId {
        self.layers.last().map_or(0, |layer| layer.end)
    }

    pub fn encode(inherited: Option<&Self>, out: &mut Vec<u8>) {
        varint::put_len(out, inherited.map_or(0, |it| it.layers.len()));
        let Some(inherited) = inherited else {
            return;
        };
        for layer in &inherited.layers {
            varint::put(out, layer.end);
            layer.nodes.encode(out);
            layer.places.encode(out);
        }
        inherited.words.encode(out);
        varint::put(out, inherited.word_bound);
        inherited.ranks.encode(out);
        varint::put(out, inherited.stored_bytes);
    }

    /// `ranks` is how many the segment has.
    pub fn decode(input: &mut Decoder<'_>, ranks: u32) -> Result<Option<Self>, ReadError> {
        let mut layers = Vec::new();
        for _ in 0..input.count()? {
            layers.push(Layer {
                end: input.u32()?,
                nodes: Arc::new(Renumbering::decode(input)?),
                places: Arc::new(Renumbering::decode(input)?),
            });
        }
        if layers.is_empty() {
            return Ok(None);
        }
        let inherited = Self {
            layers,
            words: Directory::decode(input)?,
            word_bound: input.u32()?,
            ranks: Renumbering::decode(input)?,
            stored_bytes: input.u64()?,
        };
        if inherited.ranks.runs().any(|(run, _)| run.end > ranks) {
            return Err(ReadError::damaged("a segment's header is malformed"));
        }
        Ok(Some(inherited))
    }
}

/// A spliced segment's own records, on top of those of its base.
pub(crate) struct LayeredStorage {
    pub own: Arc<dyn RecordStorage>,
    pub first_own: RecordId,
    pub base: Arc<dyn RecordStorage>,
}

impl RecordStorage for LayeredStorage {
    fn head(&self, part: Part) -> Result<Option<Vec<u8>>, ReadError> {
        self.own.head(part)
    }

    fn record(&self, part: Part, id: RecordId) -> Result<Vec<u8>, ReadError> {
        match (part, id.checked_sub(self.first_own)) {
            (Part::Field(_), _) => self.own.record(part, id),
            (Part::Main, Some(own)) => self.own.record(part, own),
            (Part::Main, None) => self.base.record(part, id),
        }
    }
}
