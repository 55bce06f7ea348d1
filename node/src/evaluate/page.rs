//! Writing rows and their items into an `EvaluateResponse`.

use tamarack_document::encoding::Packer;
use tamarack_document::{Node, TreeOrder};
use tamarack_index::SegmentReader;
use tamarack_proto::shard::{self as api, EvaluateResponse, ItemKind, Place, StoredDocument};
use tamarack_xquery::value::{Atomic, Item, converted};
use tamarack_xquery::{Error, Result, serialize};

use super::candidates::Candidate;
use crate::snapshot::Snapshot;

/// A page ends with the row that takes it past this, unless the request asks for less.
pub const FULL_BYTES: usize = 2 << 20;
/// A row is held whole, so the residual of one node may not give more.
const MOST_ITEMS_OF_A_ROW: usize = 50_000_000;
const MOST_BYTES_OF_A_COLUMN: usize = 1 << 30;

pub struct Page<'snapshot> {
    snapshot: &'snapshot Snapshot,
    response: EvaluateResponse,
    packer: Packer,
    packed_bytes: usize,
    full_bytes: usize,
    /// The constructed trees of the current row, with their places in the response.
    trees: foldhash::HashMap<TreeOrder, u32>,
}

impl<'snapshot> Page<'snapshot> {
    pub fn new(snapshot: &'snapshot Snapshot, full_bytes: usize) -> Self {
        Self {
            full_bytes,
            snapshot,
            response: EvaluateResponse::default(),
            packer: Packer::default(),
            packed_bytes: 0,
            trees: foldhash::HashMap::default(),
        }
    }

    #[inline]
    pub fn check_item_count(count: usize) -> Result<()> {
        if count > MOST_ITEMS_OF_A_ROW {
            return Err(Error::limit(format!(
                "more than {MOST_ITEMS_OF_A_ROW} items result from one stored node"
            )));
        }
        Ok(())
    }

    #[inline]
    pub fn check_byte_count(count: usize) -> Result<()> {
        if count > MOST_BYTES_OF_A_COLUMN {
            return Err(Error::limit(format!(
                "the values of some stored nodes take more than {MOST_BYTES_OF_A_COLUMN} bytes"
            )));
        }
        Ok(())
    }

    pub fn add_groups(&mut self, groups: api::GroupsPage) {
        self.response.groups.push(groups);
    }

    pub fn is_full(&self) -> bool {
        let response = &self.response;
        self.packed_bytes + response.text.len() + 8 * response.items.len() >= self.full_bytes
    }

    pub fn start_row(&mut self, binding: usize, place: Place, weight: u64) {
        self.trees.clear();
        self.response.rows.push(api::Row {
            binding: binding as u32,
            place: Some(place),
            weight,
        });
    }

    pub fn set_table(&mut self, table: api::TablePage) {
        self.response.table = Some(table);
    }

    pub fn start_output(&mut self) {
        self.response.lengths.push(0);
    }

    /// For rows of one output.
    pub fn drop_row_if_empty(&mut self) {
        if self
            .response
            .lengths
            .pop_if(|length| *length == 0)
            .is_some()
        {
            self.response.rows.pop();
        }
    }

    fn push(&mut self, kind: ItemKind, reference: u32, number: i64) {
        if let Some(length) = self.response.lengths.last_mut() {
            *length += 1;
        }
        self.response.items.push(api::Item {
            kind: kind.into(),
            reference,
            number,
        });
    }

    fn push_text(&mut self, kind: ItemKind, reference: u32, text: &str) {
        self.response.text.push_str(text);
        self.push(kind, reference, text.len() as i64);
    }

    fn type_reference(&mut self, name: &str) -> u32 {
        let types = &mut self.response.types;
        let found = types.iter().position(|known| known == name);
        found.unwrap_or_else(|| {
            types.push(name.to_owned());
            types.len() - 1
        }) as u32
    }

    pub fn atomic(&mut self, value: &Atomic) {
        match value {
            Atomic::Integer(number) => self.push(ItemKind::Integer, 0, *number),
            Atomic::Double(number) => self.push(ItemKind::Double, 0, number.to_bits() as i64),
            Atomic::String(text) => self.push_text(ItemKind::String, 0, text),
            Atomic::Untyped(text) => self.push_text(ItemKind::Untyped, 0, text),
            other => {
                let (name, text) = other.to_wire();
                let reference = self.type_reference(name);
                self.push_text(ItemKind::Atomic, reference, &text);
            }
        }
    }

    fn check_length(&self) -> Result<()> {
        Self::check_item_count(
            self.response
                .lengths
                .last()
                .map_or(0, |length| *length as usize),
        )
    }

    pub fn line(&mut self, item: &Item) -> Result<()> {
        let start = self.response.text.len();
        let written = serialize::write_item(item, &mut self.response.text);
        written.inspect_err(|_| self.response.text.truncate(start))?;
        let reference = self.type_reference(serialize::type_name(item));
        self.push(
            ItemKind::Line,
            reference,
            (self.response.text.len() - start) as i64,
        );
        self.check_length()
    }

    /// An item of a candidate's residual. If it is a stored node, it is of the same document.
    pub fn item(
        &mut self,
        item: &Item,
        candidate: &Candidate,
        reader: &SegmentReader,
    ) -> Result<()> {
        match item {
            Item::Atomic(value) => self.atomic(value),
            Item::Node(node) if node.tree().number_in_store() == Some(candidate.document) => {
                let reference = self.document_reference(candidate, reader)?;
                self.attach_fragment(reference, node);
                self.push(ItemKind::StoredNode, reference, node.pre().into());
            }
            Item::Node(node) if node.is_stored() && node.tree().number_in_store().is_none() => {
                match converted(node)? {
                    Some(value) => {
                        let (name, text) = value.to_wire();
                        let reference = self.type_reference(name);
                        self.push_text(ItemKind::ConvertedStandIn, reference, &text);
                    }
                    None => self.push_text(ItemKind::StandIn, 0, node.value()),
                }
            }
            Item::Node(node) if !node.is_stored() => {
                let reference = self.tree_reference(node);
                self.push(ItemKind::ConstructedNode, reference, node.pre().into());
            }
            other => {
                let what = other.describe();
                return Err(Error::limit(format!("{what} cannot be sent from a shard")));
            }
        }
        self.check_length()
    }

    pub fn unread_node(&mut self, candidate: &Candidate, reader: &SegmentReader) -> Result<()> {
        let reference = self.document_reference(candidate, reader)?;
        self.push(ItemKind::StoredNode, reference, candidate.place.node.into());
        Ok(())
    }

    fn document_reference(&mut self, candidate: &Candidate, reader: &SegmentReader) -> Result<u32> {
        let segment = self.snapshot.segments[candidate.segment_position].stored.id;
        let documents = &mut self.response.documents;
        let is_latest =
            |last: &StoredDocument| (last.segment, last.number) == (segment, candidate.document);
        if !documents.last().is_some_and(is_latest) {
            let cuts = reader.fragment_starts(candidate.document)?;
            self.packed_bytes += cuts.as_ref().map_or(0, |cuts| 4 * cuts.len());
            documents.push(StoredDocument {
                sequence_number: candidate.place.sequence_number,
                record: candidate.place.record,
                segment,
                number: candidate.document,
                cuts: cuts.map(|cuts| cuts.to_vec()).unwrap_or_default(),
                rows: Vec::new(),
            });
        }
        Ok(documents.len() as u32 - 1)
    }

    /// A small document goes with its node, which saves a request. The fragments of a large one
    /// are asked for when they are needed, and then only once.
    fn attach_fragment(&mut self, reference: u32, node: &Node) {
        let document = &mut self.response.documents[reference as usize];
        if document.cuts.is_empty() && document.rows.is_empty() {
            document.rows = self.packer.pack(node.fragment());
            self.packed_bytes += document.rows.len();
        }
    }

    fn tree_reference(&mut self, node: &Node) -> u32 {
        *self.trees.entry(node.tree().order()).or_insert_with(|| {
            let start = self.response.tree_rows.len();
            self.packer
                .pack_into(node.fragment(), &mut self.response.tree_rows);
            self.packed_bytes += self.response.tree_rows.len() - start;
            self.response.trees.push(api::ConstructedTree {
                start: start as u64,
                order: node.tree().order().sequence_number,
            });
            self.response.trees.len() as u32 - 1
        })
    }

    pub fn finish(mut self) -> EvaluateResponse {
        if self.packed_bytes > 0 {
            self.response.names = self.packer.finish();
        }
        self.response
    }
}
