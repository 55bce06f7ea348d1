//! A segment's documents, numbered in document order: where each stands in that order, where it
//! starts among the segment's nodes, how large it is, and the version that stored it.
//!
//! ```text
//! block = each one's first node and the end of the last, packed  their bytes, packed  order...
//!         version...
//! order = the gap from the sequence number before  the record, or its gap if that is 0
//! version = the index of the first document of a run  their version
//! ```

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::MemorySize;
use crate::directory::{Directory, DirectoryCursor, DirectoryWriter, Leaf};
use crate::packing;
use crate::records::Records;
use crate::row_set::gallop;
use crate::settings::BuildSettings;
use crate::storage::Output;

/// A document's place in its collection's order. It is given when the document is loaded, and an
/// update keeps it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocumentOrder {
    pub sequence_number: u64,
    pub record: u64,
}

impl DocumentOrder {
    /// What the record is stored as a gap from.
    fn base(self, sequence_gap: u64) -> u64 {
        if sequence_gap == 0 { self.record } else { 0 }
    }

    pub(crate) fn encode_after(self, before: Self, out: &mut Vec<u8>) {
        let gap = self.sequence_number.wrapping_sub(before.sequence_number);
        varint::put(out, gap);
        varint::put(out, self.record.wrapping_sub(before.base(gap)));
    }

    #[inline]
    pub(crate) fn decode_after(before: Self, input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let gap = input.u64()?;
        Ok(Self {
            sequence_number: before.sequence_number.wrapping_add(gap),
            record: before.base(gap).wrapping_add(input.u64()?),
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Document {
    pub number: u32,
    pub order: DocumentOrder,
    pub nodes: Range<u32>,
    /// What it takes in memory, up to 4 GiB.
    pub bytes: u32,
}

#[derive(Default)]
pub(crate) struct DocumentBlock {
    pub orders: Vec<DocumentOrder>,
    /// Each document's first node, and then the end of the last document.
    pub starts: Vec<u32>,
    pub bytes: Vec<u32>,
    /// The index at which each run of one version begins. Documents before the first have version 0.
    versions: Vec<(u32, u64)>,
}

impl DocumentBlock {
    pub fn encode(&self) -> Vec<u8> {
        let (mut out, mut before) = (Vec::new(), DocumentOrder::default());
        packing::pack_ascending(&self.starts, &mut out);
        packing::pack(&self.bytes, &mut out);
        for &order in &self.orders {
            order.encode_after(std::mem::replace(&mut before, order), &mut out);
        }
        varint::put_len(&mut out, self.versions.len());
        for &(index, version) in &self.versions {
            varint::put(&mut out, index);
            varint::put(&mut out, version);
        }
        out
    }

    fn decode(input: &mut Decoder<'_>, count: usize, nodes: u32) -> Result<Self, ReadError> {
        let (mut block, mut order) = (Self::default(), DocumentOrder::default());
        packing::unpack_ascending(input, count + 1, nodes.saturating_add(1), &mut block.starts)?;
        block.bytes = packing::unpack(input, count)?;
        block.orders.reserve_exact(count);
        for _ in 0..count {
            order = DocumentOrder::decode_after(order, input)?;
            block.orders.push(order);
        }
        for _ in 0..input.count()? {
            block.versions.push((input.u32()?, input.u64()?));
        }
        Ok(block)
    }
}

impl MemorySize for DocumentBlock {
    fn bytes_in_memory(&self) -> usize {
        self.orders.len() * (size_of::<DocumentOrder>() + 8) + size_of_val(&self.versions[..])
    }
}

/// Reads the table of documents, and quickest in ascending order.
#[derive(Clone)]
pub struct Documents {
    blocks: DirectoryCursor,
    nodes: u32,
    block: Arc<DocumentBlock>,
    /// The documents that `block` holds, and their nodes.
    held: Range<u32>,
    held_nodes: Range<u32>,
    /// The index in `block` of the document that was found last.
    found: usize,
}

impl Documents {
    pub(crate) fn new(records: &Records, table: Directory, nodes: u32) -> Self {
        Self {
            blocks: DirectoryCursor::new(records, table),
            nodes,
            block: Arc::default(),
            held: 0..0,
            held_nodes: 0..0,
            found: 0,
        }
    }

    #[inline(never)]
    fn load(&mut self, Leaf { record, positions }: Leaf) -> Result<(), ReadError> {
        let count = positions.len();
        let decode = |input: &mut Decoder<'_>| DocumentBlock::decode(input, count, self.nodes);
        let block = self.blocks.records.decoded(record, decode)?;
        if block.orders.len() != count {
            return Err(ReadError::damaged("a block has the wrong length"));
        }
        self.held_nodes = block.starts[0]..block.starts[count];
        (self.block, self.held, self.found) = (block, positions, 0);
        Ok(())
    }

    #[inline]
    fn at(&self, index: usize) -> Document {
        let block = &*self.block;
        Document {
            number: self.held.start + index as u32,
            order: block.orders[index],
            nodes: block.starts[index]..block.starts[index + 1],
            bytes: block.bytes[index],
        }
    }

    #[inline]
    pub fn get(&mut self, number: u32) -> Result<Document, ReadError> {
        if !self.held.contains(&number) {
            let leaf = self.blocks.at_position(number)?;
            self.load(leaf)?;
        }
        Ok(self.at((number - self.held.start) as usize))
    }

    /// A document's version, or 0 if none was given, and the end of the run that has that version.
    pub fn version_from(&mut self, number: u32) -> Result<(u64, u32), ReadError> {
        self.get(number)?;
        let (runs, start) = (&self.block.versions, self.held.start);
        let next = runs.partition_point(|&(index, _)| index <= number - start);
        let version = next.checked_sub(1).map_or(0, |run| runs[run].1);
        let end = runs
            .get(next)
            .map(|&(index, _)| start.saturating_add(index));
        Ok((
            version,
            end.unwrap_or(u32::MAX).clamp(number + 1, self.held.end),
        ))
    }

    /// How many documents come before a place in document order.
    pub fn count_before(&mut self, place: DocumentOrder) -> Result<u32, ReadError> {
        // The search starts at the front, as that is where first pages end.
        let (mut low, mut high) = (0, self.blocks.len());
        while low < high {
            let middle = low.midpoint(high).min(low.saturating_mul(2));
            if self.get(middle)?.order < place {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// The document that a node of the segment is in.
    #[inline]
    pub fn containing(&mut self, node: u32) -> Result<Document, ReadError> {
        if !self.held_nodes.contains(&node) {
            let leaf = self.blocks.at_key(&node.to_be_bytes())?;
            self.load(leaf)?;
            if !self.held_nodes.contains(&node) {
                return Err(ReadError::damaged("a segment's documents do not add up"));
            }
        }
        if self.block.starts[self.found] > node {
            self.found = 0;
        }
        self.found = gallop(&self.block.starts, self.found + 1, node + 1) - 1;
        Ok(self.at(self.found))
    }
}

/// Takes documents in order.
pub(crate) struct DocumentsWriter<'out, 'sink> {
    blocks: DirectoryWriter<'out, 'sink>,
    block_length: usize,
    block: DocumentBlock,
    end: u32,
}

impl<'out, 'sink> DocumentsWriter<'out, 'sink> {
    pub fn new(out: &'out Output<'sink>, settings: BuildSettings) -> Self {
        Self {
            blocks: DirectoryWriter::new(out, settings),
            block_length: settings.documents_in_a_block(),
            block: DocumentBlock::default(),
            end: 0,
        }
    }

    /// Starts a document, which then has to be given nodes.
    pub fn start(&mut self, order: DocumentOrder, version: u64) -> Result<(), ReadError> {
        if self.block.orders.len() == self.block_length {
            self.close_block()?;
        }
        if self.block.versions.last().map_or(0, |&(_, last)| last) != version {
            (self.block.versions).push((self.block.orders.len() as u32, version));
        }
        self.block.orders.push(order);
        self.block.starts.push(self.end);
        self.block.bytes.push(0);
        Ok(())
    }

    /// Adds to the document that was started last.
    pub fn grow(&mut self, nodes: u32, bytes: u32) {
        self.end += nodes;
        if let Some(total) = self.block.bytes.last_mut() {
            *total = total.saturating_add(bytes);
        }
    }

    fn close_block(&mut self) -> Result<(), ReadError> {
        let mut block = std::mem::take(&mut self.block);
        block.starts.push(self.end);
        let record = self.blocks.out.put(block.encode())?;
        let key = block.starts[0].to_be_bytes();
        self.blocks.push(&key, block.orders.len() as u32, record)
    }

    /// There must be a document.
    pub fn finish(mut self) -> Result<Directory, ReadError> {
        self.close_block()?;
        self.blocks.finish()
    }
}
