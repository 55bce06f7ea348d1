//! A segment's nodes, in blocks. Small documents share a block and are never cut. A large one has
//! blocks to itself, which are its fragments.
//!
//! ```text
//! block = whether it is part of a large document  count  name...  its rows, compressed
//! ```
//!
//! The rows number their names in the order of that list, which gives each one's number in the
//! segment. So a merge copies the rows as they are, and writes only the list anew.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::varint::{self, Decoder};
use tamarack_document::{Kind, NameId, QName, ReadError, Rows, Table, encoding};

use crate::cache::{CachedItem, MemorySize};
use crate::directory::{DirectoryCursor, Leaf};
use crate::header::Header;
use crate::inherited::Inherited;
use crate::packing;
use crate::records::Records;
use crate::renumbering::Renumbering;
use crate::settings::BuildSettings;

/// About what a row takes when encoded, beside its value.
const ROW_BYTES: usize = 3;

pub(crate) fn encoded_bytes(rows: &Rows, run: Range<u32>) -> usize {
    run.len() * ROW_BYTES + rows.text_of(run).len()
}

/// The rows of one block.
#[derive(Clone)]
pub(crate) struct Cut {
    pub rows: Range<u32>,
    pub is_fragment: bool,
}

/// Cuts consecutive documents, given as their rows, into blocks.
pub(crate) fn cut_documents(
    rows: &Rows,
    documents: impl Iterator<Item = Range<u32>>,
    settings: BuildSettings,
) -> Vec<Cut> {
    let (mut cuts, target) = (Vec::<Cut>::new(), settings.fragment_bytes);
    for document in documents {
        match cuts.last_mut() {
            _ if encoded_bytes(rows, document.clone()) > 2 * target => {
                cuts.extend(cut_large_document(rows, document, settings));
            }
            Some(last) if !last.is_fragment && encoded_bytes(rows, last.rows.clone()) < target => {
                last.rows.end = document.end;
            }
            _ => cuts.push(Cut {
                rows: document,
                is_fragment: false,
            }),
        }
    }
    cuts
}

/// Fragments start at elements, or at other children where there is no element, as in a long run
/// of comments. Gives how many times the usual size a fragment has before one starts at this kind.
pub(crate) fn cut_factor(kind: Kind) -> Option<usize> {
    match kind {
        Kind::Element => Some(1),
        Kind::Comment | Kind::ProcessingInstruction => Some(2),
        _ => None,
    }
}

pub(crate) fn cut_large_document(
    rows: &Rows,
    run: Range<u32>,
    settings: BuildSettings,
) -> Vec<Cut> {
    let (mut cuts, mut start) = (Vec::new(), run.start);
    let fragment = |rows| Cut {
        rows,
        is_fragment: true,
    };
    for node in run.start + 1..run.end {
        if let Some(factor) = cut_factor(rows.row(node).kind())
            && encoded_bytes(rows, start..node) >= factor * settings.fragment_bytes
        {
            cuts.push(fragment(std::mem::replace(&mut start, node)..node));
        }
    }
    cuts.push(fragment(start..run.end));
    cuts
}

/// A block as it is stored.
pub(crate) struct EncodedBlock<'record> {
    pub is_fragment: bool,
    pub names: Vec<NameId>,
    pub compressed: &'record [u8],
}

impl<'record> EncodedBlock<'record> {
    pub fn decode(record: &'record [u8]) -> Result<Self, ReadError> {
        let mut input = Decoder::new(record);
        let is_fragment = input.u32()? == 1;
        let names = (0..input.count()?).map(|_| input.u32());
        Ok(Self {
            is_fragment,
            names: names.collect::<Result<_, _>>()?,
            compressed: input.rest(),
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.compressed.len() + 2 * self.names.len() + 4);
        out.push(u8::from(self.is_fragment));
        varint::put_len(&mut out, self.names.len());
        (self.names.iter()).for_each(|&name| varint::put(&mut out, name));
        out.extend_from_slice(self.compressed);
        out
    }

    /// The size of its encoded rows.
    pub fn expanded_bytes(&self) -> Result<usize, ReadError> {
        Ok(Decoder::new(self.compressed).u32()? as usize)
    }

    /// `names` is how many the segment has.
    pub fn rows(&self, names: usize) -> Result<Rows, ReadError> {
        let (bytes, mut rows) = (
            packing::expand(&mut Decoder::new(self.compressed))?,
            Rows::default(),
        );
        let rename = |own: NameId| {
            let name = self.names.get(own as usize).copied();
            name.filter(|&name| (name as usize) < names)
        };
        encoding::decode_rows(&mut Decoder::new(&bytes), rename, &mut rows)?;
        Ok(rows)
    }
}

/// `names` is how many the rows' table has.
pub(crate) fn encode_block(rows: &Rows, cut: &Cut, names: usize) -> Result<Vec<u8>, ReadError> {
    // For each of the table's names, one more than its number in the block.
    let (mut own, mut used) = (vec![0; names], Vec::new());
    let rename = |name: NameId| {
        if own[name as usize] == 0 {
            used.push(name);
            own[name as usize] = used.len() as NameId;
        }
        own[name as usize] - 1
    };
    let (mut encoded, mut compressed) = (Vec::new(), Vec::new());
    encoding::encode_rows(rows, cut.rows.clone(), rename, &mut encoded);
    packing::compress(&encoded, &mut compressed)?;
    let block = EncodedBlock {
        is_fragment: cut.is_fragment,
        names: used,
        compressed: &compressed,
    };
    Ok(block.encode())
}

impl MemorySize for Table {
    fn bytes_in_memory(&self) -> usize {
        self.rows.bytes_in_memory()
    }
}

impl MemorySize for Arc<[u32]> {
    fn bytes_in_memory(&self) -> usize {
        size_of_val(&**self)
    }
}

/// Makes up for the splices between the rows of an inherited fragment and their parents. Says whether
/// there were any.
fn relink(rows: &mut Rows, leaf: &Leaf, renumbering: &Renumbering) -> bool {
    let (start, old_start) = (
        leaf.positions.start,
        renumbering.old_from(leaf.positions.start),
    );
    rows.move_outer_parents(|index, distance| {
        let parent = renumbering.get(old_start.wrapping_add(index).wrapping_sub(distance));
        // Damage gives a parent that no node has.
        parent.map_or(u32::MAX, |parent| {
            start.wrapping_add(index).wrapping_sub(parent)
        })
    })
}

/// Reads a segment's blocks of nodes. The directory's positions are nodes.
pub(crate) struct Fragments {
    pub blocks: DirectoryCursor,
    names: Arc<Vec<QName>>,
    inherited: Option<Arc<Inherited>>,
    held: Option<(Range<u32>, Arc<Table>)>,
}

impl Fragments {
    pub fn new(records: &Records, header: &Header) -> Self {
        Self {
            blocks: DirectoryCursor::new(records, header.fragments),
            names: Arc::clone(&header.names),
            inherited: header.inherited.clone(),
            held: None,
        }
    }

    fn renumbering_of(&self, leaf: &Leaf) -> Option<&Renumbering> {
        Some(&self.inherited.as_ref()?.layer_of(leaf.record)?.nodes)
    }

    /// A block's record, as a segment that inherits nothing would store it.
    pub fn record(&self, leaf: &Leaf) -> Result<Vec<u8>, ReadError> {
        let record = self.blocks.records.raw(leaf.record)?;
        let Some(renumbering) = self.renumbering_of(leaf) else {
            return Ok(record);
        };
        let block = EncodedBlock::decode(&record)?;
        let mut rows = block.rows(self.names.len())?;
        if !relink(&mut rows, leaf, renumbering) {
            return Ok(record);
        }
        let cut = Cut {
            rows: 0..rows.len(),
            is_fragment: block.is_fragment,
        };
        encode_block(&rows, &cut, self.names.len())
    }

    /// The nodes of the block that has a node.
    fn nodes_with(&mut self, node: u32) -> Result<Range<u32>, ReadError> {
        match &self.held {
            Some((nodes, _)) if nodes.contains(&node) => Ok(nodes.clone()),
            _ => Ok(self.blocks.at_position(node)?.positions),
        }
    }

    /// The block that has a node, and all the nodes that it has. It counts as no index's bytes.
    pub fn block_of(&mut self, node: u32) -> Result<(Range<u32>, &Arc<Table>), ReadError> {
        let held = match self.held.take().filter(|(nodes, _)| nodes.contains(&node)) {
            Some(same) => same,
            None => {
                let leaf = self.blocks.at_position(node)?;
                let Leaf { record, positions } = leaf.clone();
                let records = &self.blocks.records;
                let table = records.item(CachedItem::Record(record), || {
                    let mut rows =
                        EncodedBlock::decode(&records.raw(record)?)?.rows(self.names.len())?;
                    if let Some(renumbering) = self.renumbering_of(&leaf) {
                        relink(&mut rows, &leaf, renumbering);
                    }
                    let names = Arc::clone(&self.names);
                    Ok((Table { rows, names }, 0))
                })?;
                if table.rows.len() as usize != positions.len() {
                    return Err(ReadError::damaged(
                        "a fragment has the wrong number of nodes",
                    ));
                }
                (positions, table)
            }
        };
        let (nodes, table) = self.held.insert(held);
        Ok((nodes.clone(), table))
    }

    /// Where a document's second and later fragments begin, counted from its own first node.
    pub fn later_starts(&mut self, nodes: &Range<u32>) -> Result<Option<Arc<[u32]>>, ReadError> {
        let mut next = self.nodes_with(nodes.start)?.end;
        if next >= nodes.end {
            return Ok(None);
        }
        let records = self.blocks.records.clone();
        let starts = records.item(CachedItem::FragmentStarts(nodes.start), || {
            let mut starts = Vec::new();
            while next < nodes.end {
                starts.push(next - nodes.start);
                next = self.blocks.at_position(next)?.positions.end;
            }
            Ok((Arc::<[u32]>::from(starts), 0))
        })?;
        Ok(Some(Arc::clone(&*starts)))
    }
}
