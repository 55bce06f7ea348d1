//! A segment's documents, numbered in document order: where each stands in that order, and where it
//! starts among the segment's nodes.

use std::ops::Range;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::MemorySize;
use crate::row_set::gallop;

/// A document's place in its collection's order. It is given once, when the document is loaded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocumentOrder {
    pub sequence_number: u64,
    pub record: u64,
}

impl DocumentOrder {
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        varint::put(out, self.sequence_number);
        varint::put(out, self.record);
    }

    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        Ok(Self {
            sequence_number: input.u64()?,
            record: input.u64()?,
        })
    }
}

pub struct Documents {
    orders: Vec<DocumentOrder>,
    /// Each document's first node, and then the end of the last document.
    starts: Vec<u32>,
}

impl Default for Documents {
    fn default() -> Self {
        Self {
            orders: Vec::new(),
            starts: vec![0],
        }
    }
}

impl Documents {
    pub(crate) fn push(&mut self, order: DocumentOrder, end: u32) {
        self.orders.push(order);
        self.starts.push(end);
    }

    pub(crate) fn len(&self) -> u32 {
        self.orders.len() as u32
    }

    #[inline]
    pub fn order(&self, document: u32) -> DocumentOrder {
        self.orders[document as usize]
    }

    #[inline]
    pub fn nodes(&self, document: u32) -> Range<u32> {
        self.starts[document as usize]..self.starts[document as usize + 1]
    }

    /// The document that a node of the segment is in. It is found quickest shortly after `near`.
    #[inline]
    pub fn containing(&self, node: u32, near: u32) -> u32 {
        let from = if self.starts[near as usize] <= node {
            near
        } else {
            0
        };
        gallop(&self.starts, from as usize + 1, node + 1) as u32 - 1
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for document in 0..self.len() {
            self.order(document).encode(&mut out);
            varint::put_len(&mut out, self.nodes(document).len());
        }
        out
    }

    pub(crate) fn decode(
        input: &mut Decoder<'_>,
        count: u32,
        nodes: u32,
    ) -> Result<Self, ReadError> {
        let mut documents = Self::default();
        let mut end = 0u32;
        for _ in 0..count {
            let order = DocumentOrder::decode(input)?;
            end = end.saturating_add(input.u32()?.max(1));
            documents.push(order, end);
        }
        if end != nodes {
            return Err(ReadError::damaged("a segment's documents do not add up"));
        }
        Ok(documents)
    }
}

impl MemorySize for Documents {
    fn bytes_in_memory(&self) -> usize {
        self.orders.len() * (size_of::<DocumentOrder>() + 4)
    }
}
