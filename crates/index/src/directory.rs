//! The index over the blocks of a list, a dictionary, a column or a table: a B+-tree that is
//! written once, from the bottom up.
//!
//! Each block holds a run of *positions*, and has its first entry as its *key* if the entries are
//! sorted. A block is found by either. A single block needs no directory, and is its own root.
//!
//! ```text
//! directory = number of positions  [root's record  depth]
//! node      = count  first position  (key  number of positions  record)...  filter
//! ```
//!
//! The lowest nodes over a dictionary have a split-block Bloom filter of the terms below them. So
//! a term that is missing is mostly ruled out without reading a page.

use std::ops::Range;
use std::sync::Arc;

use sbbf_rs_safe::Filter;
use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};
use xxhash_rust::xxh3::xxh3_64;

use crate::cache::MemorySize;
use crate::records::Records;
use crate::settings::BuildSettings;
use crate::storage::{Output, RecordId};
use crate::terms::Terms;

/// About one missing term in a hundred passes the filter.
const FILTER_BITS_FOR_A_TERM: usize = 10;
/// Each level has at most half the entries of the one below.
const GREATEST_DEPTH: u32 = 32;

fn malformed() -> ReadError {
    ReadError::damaged("a directory of blocks is malformed")
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Directory {
    pub root: RecordId,
    /// How many levels of nodes there are above the blocks.
    pub depth: u32,
    /// The number of positions. With none, there is no root.
    pub len: u32,
}

impl Directory {
    pub fn encode(self, out: &mut Vec<u8>) {
        varint::put(out, self.len);
        if self.len > 0 {
            varint::put(out, self.root);
            varint::put(out, self.depth);
        }
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let len = input.u32()?;
        if len == 0 {
            return Ok(Self::default());
        }
        match (input.u32()?, input.u32()?) {
            (root, depth @ ..=GREATEST_DEPTH) => Ok(Self { root, depth, len }),
            _ => Err(malformed()),
        }
    }

    /// For a directory that must have so many positions.
    pub fn decode_of_length(input: &mut Decoder<'_>, len: u32) -> Result<Self, ReadError> {
        let directory = Self::decode(input)?;
        (directory.len == len)
            .then_some(directory)
            .ok_or_else(malformed)
    }
}

/// Where a block is, and which positions it holds.
#[derive(Clone, Debug)]
pub(crate) struct Leaf {
    pub record: RecordId,
    pub positions: Range<u32>,
}

struct DirectoryNode {
    keys: Terms,
    /// Each entry's first position, and then the end of the last.
    starts: Vec<u32>,
    records: Vec<RecordId>,
    filter: Option<Filter>,
}

impl DirectoryNode {
    fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let count = input.count()?;
        let mut node = Self {
            keys: Terms::default(),
            starts: Vec::with_capacity(count + 1),
            records: Vec::with_capacity(count),
            filter: None,
        };
        let mut position = input.u32()?;
        node.starts.push(position);
        for _ in 0..count {
            node.keys.push(input.bytes()?);
            position = (position.checked_add(input.u32()?.max(1))).ok_or_else(malformed)?;
            node.starts.push(position);
            node.records.push(input.u32()?);
        }
        node.filter = match input.bytes()? {
            [] => None,
            bytes => Some(Filter::from_bytes(bytes).ok_or_else(malformed)?),
        };
        (count > 0).then_some(node).ok_or_else(malformed)
    }

    fn positions(&self) -> Range<u32> {
        self.starts[0]..self.starts[self.records.len()]
    }

    fn entry(&self, index: usize) -> Leaf {
        Leaf {
            record: self.records[index],
            positions: self.starts[index]..self.starts[index + 1],
        }
    }

    fn at_position(&self, position: u32) -> Leaf {
        let later = &self.starts[1..self.records.len()];
        self.entry(later.partition_point(|&start| start <= position))
    }

    fn index_of_key(&self, key: &[u8]) -> usize {
        (self.keys.partition_point(|first| first <= key)).saturating_sub(1)
    }
}

impl MemorySize for DirectoryNode {
    fn bytes_in_memory(&self) -> usize {
        let filter = (self.filter.as_ref()).map_or(0, |filter| filter.as_bytes().len());
        self.keys.bytes_in_memory() + 8 * self.records.len() + filter
    }
}

/// Finds blocks. It keeps the lowest node that it used last, as the next block is mostly there too.
#[derive(Clone)]
pub(crate) struct DirectoryCursor {
    pub records: Records,
    directory: Directory,
    lowest: Option<Arc<DirectoryNode>>,
}

impl DirectoryCursor {
    pub fn new(records: &Records, directory: Directory) -> Self {
        Self {
            records: records.clone(),
            directory,
            lowest: None,
        }
    }

    pub fn len(&self) -> u32 {
        self.directory.len
    }

    fn descend(&mut self, choose: impl Fn(&DirectoryNode) -> Leaf) -> Result<Leaf, ReadError> {
        let mut leaf = Leaf {
            record: self.directory.root,
            positions: 0..self.directory.len,
        };
        for level in (0..self.directory.depth).rev() {
            let node = self.records.decoded(leaf.record, DirectoryNode::decode)?;
            if node.positions() != leaf.positions {
                return Err(malformed());
            }
            leaf = choose(&node);
            self.lowest = (level == 0).then_some(node);
        }
        Ok(leaf)
    }

    pub fn at_position(&mut self, position: u32) -> Result<Leaf, ReadError> {
        if position >= self.directory.len {
            return Err(ReadError::damaged("a list is shorter than another says"));
        }
        match &self.lowest {
            Some(node) if node.positions().contains(&position) => Ok(node.at_position(position)),
            _ => self.descend(|node| node.at_position(position)),
        }
    }

    /// The last block whose key is at most this one, or else the first. There must be a block.
    pub fn at_key(&mut self, key: &[u8]) -> Result<Leaf, ReadError> {
        if let Some(node) = &self.lowest {
            let (index, positions) = (node.index_of_key(key), node.positions());
            let may_be_earlier = positions.start > 0 && key < node.keys.get(0);
            let may_be_later = positions.end < self.len() && index + 1 == node.records.len();
            if !may_be_earlier && !may_be_later {
                return Ok(node.entry(index));
            }
        }
        self.descend(|node| node.entry(node.index_of_key(key)))
    }

    /// The block that may have this term, unless none can.
    pub fn at_term(&mut self, term: &[u8]) -> Result<Option<Leaf>, ReadError> {
        if self.len() == 0 {
            return Ok(None);
        }
        let leaf = self.at_key(term)?;
        let filter = self.lowest.as_ref().and_then(|node| node.filter.as_ref());
        let may_have = filter.is_none_or(|filter| filter.contains_hash(xxh3_64(term)));
        Ok(may_have.then_some(leaf))
    }
}

/// A node that is being written.
#[derive(Default)]
pub(crate) struct NodeWriter {
    first_key: Vec<u8>,
    positions: Range<u32>,
    entries: Vec<u8>,
    count: u32,
    last_record: RecordId,
    hashes: Vec<u64>,
}

impl NodeWriter {
    pub fn push(&mut self, key: &[u8], len: u32, record: RecordId) {
        if self.count == 0 {
            key.clone_into(&mut self.first_key);
        }
        varint::put_bytes(&mut self.entries, key);
        varint::put(&mut self.entries, len);
        varint::put(&mut self.entries, record);
        self.positions.end += len;
        self.count += 1;
        self.last_record = record;
    }

    fn bytes(&self) -> usize {
        self.entries.len() + self.hashes.len() * FILTER_BITS_FOR_A_TERM / 8
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.bytes() + 64);
        varint::put(&mut out, self.count);
        varint::put(&mut out, self.positions.start);
        out.extend_from_slice(&self.entries);
        if self.hashes.is_empty() {
            varint::put_bytes(&mut out, &[]);
            return out;
        }
        let mut filter = Filter::new(FILTER_BITS_FOR_A_TERM, self.hashes.len());
        for &hash in &self.hashes {
            filter.insert_hash(hash);
        }
        varint::put_bytes(&mut out, filter.as_bytes());
        out
    }
}

/// Takes blocks in order, and holds one unfinished node for each level.
pub(crate) struct DirectoryWriter<'out, 'sink> {
    pub out: &'out Output<'sink>,
    node_bytes: usize,
    levels: Vec<NodeWriter>,
}

impl<'out, 'sink> DirectoryWriter<'out, 'sink> {
    pub fn new(out: &'out Output<'sink>, settings: BuildSettings) -> Self {
        Self {
            out,
            node_bytes: settings.directory_node_bytes(),
            levels: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    /// Adds a block that holds the next `len` positions.
    pub fn push(&mut self, key: &[u8], len: u32, record: RecordId) -> Result<(), ReadError> {
        self.push_at(0, key, len, record)
    }

    /// Adds the terms of the block that was pushed last to the filter.
    pub fn add_to_filter<'term>(&mut self, terms: impl Iterator<Item = &'term [u8]>) {
        self.levels[0].hashes.extend(terms.map(xxh3_64));
    }

    fn push_at(
        &mut self,
        level: usize,
        key: &[u8],
        len: u32,
        record: RecordId,
    ) -> Result<(), ReadError> {
        if level == self.levels.len() {
            self.levels.push(NodeWriter::default());
        }
        if self.levels[level].count >= 2 && self.levels[level].bytes() >= self.node_bytes {
            self.close_node(level)?;
        }
        self.levels[level].push(key, len, record);
        Ok(())
    }

    fn close_node(&mut self, level: usize) -> Result<(), ReadError> {
        let node = std::mem::take(&mut self.levels[level]);
        self.levels[level].positions = node.positions.end..node.positions.end;
        let record = self.out.put(node.encode())?;
        self.push_at(
            level + 1,
            &node.first_key,
            node.positions.len() as u32,
            record,
        )
    }

    /// Leaves the writer empty, for another directory.
    pub fn finish(&mut self) -> Result<Directory, ReadError> {
        let mut level = 0;
        while let Some(node) = self.levels.get(level) {
            if level + 1 == self.levels.len() && node.count == 1 {
                let directory = Directory {
                    root: node.last_record,
                    depth: level as u32,
                    len: node.positions.end,
                };
                self.levels.clear();
                return Ok(directory);
            }
            self.close_node(level)?;
            level += 1;
        }
        Ok(Directory::default())
    }
}
