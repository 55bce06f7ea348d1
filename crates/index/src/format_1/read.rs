//! Translating the records of format 1 as they are read.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use super::header::{self, Source, Sources};
use super::record_key::{DictionaryId, RecordKey};
use super::term_list;
use crate::column::StoredColumn;
use crate::dictionary::PageWriter;
use crate::directory::{Directory, NodeWriter};
use crate::documents::{DocumentBlock, DocumentOrder};
use crate::field::{self, FieldFailure, TermSizes};
use crate::fragments::EncodedBlock;
use crate::header::Header;
use crate::list::{Order, encode_block};
use crate::packing;
use crate::storage::{Part, RecordId, RecordStorage, missing_record};
use crate::summary::PathId;

/// Added to a path's number, it numbers that path's block of a field of format 1. A field that was
/// built later is a part of format 2, whose records have lower numbers.
const OLD_FIELD_BLOCK: RecordId = 1 << 31;

struct Translator {
    storage: Arc<dyn RecordStorage>,
    sources: Sources,
    /// For each path.
    rows: Vec<u32>,
    names: u32,
    nodes: u32,
    bytes: u64,
}

fn malformed() -> ReadError {
    ReadError::damaged("a record of a segment is malformed")
}

fn get(storage: &dyn RecordStorage, key: RecordKey) -> Result<Vec<u8>, ReadError> {
    (storage.old_record(key.to_bytes())?).ok_or_else(missing_record)
}

fn compressed(bytes: &[u8]) -> Result<Vec<u8>, ReadError> {
    let mut record = Vec::new();
    packing::compress(bytes, &mut record)?;
    Ok(record)
}

/// Each page's first term and first ordinal.
fn decode_fence(bytes: &[u8]) -> Result<Vec<(&[u8], u32)>, ReadError> {
    let input = &mut Decoder::new(bytes);
    (0..input.count()?)
        .map(|_| Ok((input.bytes()?, input.u32()?)))
        .collect()
}

/// A directory's only node, over blocks that have these keys and starts and follow it in number.
fn directory_node(id: RecordId, blocks: &[(&[u8], u32)], end: u32) -> Result<Vec<u8>, ReadError> {
    let mut node = NodeWriter::default();
    for (index, &(key, start)) in blocks.iter().enumerate() {
        let next = blocks.get(index + 1).map_or(end, |next| next.1);
        let len = next.checked_sub(start).ok_or_else(malformed)?;
        node.push(key, len, id.wrapping_add(index as u32 + 1));
    }
    Ok(node.encode())
}

/// Gives a header of format 2, and the storage that has the records which it names.
pub fn open(
    storage: Arc<dyn RecordStorage>,
) -> Result<(Header, Arc<dyn RecordStorage>), ReadError> {
    let count_words = |pages: u32| {
        let (id, mut before) = (DictionaryId::Words, 0);
        if pages == 0 {
            return Ok(0);
        } else if pages > 1 {
            let fence = get(&*storage, RecordKey::Fence(id))?;
            before = decode_fence(&fence)?.last().ok_or_else(malformed)?.1;
        }
        let last = get(&*storage, RecordKey::Page(id, pages - 1))?;
        Ok(before.saturating_add(Decoder::new(&last).u32()?))
    };
    let bytes = get(&*storage, RecordKey::Header)?;
    let (header, sources) = header::decode(&mut Decoder::new(&bytes), count_words)?;
    let summary = &header.summary;
    let translator = Translator {
        storage,
        sources,
        rows: (0..summary.len())
            .map(|id| summary.path(id).count)
            .collect(),
        names: header.names.len() as u32,
        nodes: header.nodes,
        bytes: header.bytes,
    };
    Ok((header, Arc::new(translator)))
}

impl Translator {
    fn get(&self, key: RecordKey) -> Result<Vec<u8>, ReadError> {
        get(&*self.storage, key)
    }

    /// A document's size is guessed from its share of the nodes.
    fn documents(&self) -> Result<Vec<u8>, ReadError> {
        let (bytes, mut block) = (self.get(RecordKey::Documents)?, DocumentBlock::default());
        let (input, mut end) = (&mut Decoder::new(&bytes), 0u32);
        while !input.is_empty() {
            block.orders.push(DocumentOrder {
                sequence_number: input.u64()?,
                record: input.u64()?,
            });
            let nodes = input.u32()?.max(1);
            let share = u128::from(self.bytes) * u128::from(nodes) / u128::from(self.nodes);
            block.bytes.push(u32::try_from(share).unwrap_or(u32::MAX));
            block.starts.push(end);
            end = end.checked_add(nodes).ok_or_else(malformed)?;
        }
        if end != self.nodes || self.rows.first() != Some(&(block.orders.len() as u32)) {
            return Err(ReadError::damaged("a segment's documents do not add up"));
        }
        block.starts.push(end);
        Ok(block.encode())
    }

    fn block(&self, number: u32) -> Result<Vec<u8>, ReadError> {
        let block = EncodedBlock {
            is_fragment: false,
            names: (0..self.names).collect(),
            compressed: &compressed(&self.get(RecordKey::Block(number))?)?,
        };
        Ok(block.encode())
    }

    fn nodes(&self, path: PathId, rows: u32) -> Result<Vec<u8>, ReadError> {
        let (bytes, mut nodes) = (self.get(RecordKey::Nodes(path))?, Vec::new());
        term_list::decode(&mut Decoder::new(&bytes), self.nodes, &mut nodes)?;
        if nodes.len() != rows as usize {
            return Err(ReadError::damaged("a path's list of nodes is incomplete"));
        }
        Ok(encode_block(&nodes, Order::Ascending))
    }

    fn each_term(
        &self,
        page: RecordKey,
        bound: u32,
        mut visit: impl FnMut(&[u8], &[u32]),
    ) -> Result<(), ReadError> {
        let (bytes, mut list) = (self.get(page)?, Vec::new());
        let input = &mut Decoder::new(&bytes);
        for _ in 0..input.count()? {
            let term = input.bytes()?;
            list.clear();
            term_list::decode(input, bound, &mut list)?;
            visit(term, &list);
        }
        Ok(())
    }

    fn column(&self, path: PathId, pages: u32, rows: u32) -> Result<Vec<u8>, ReadError> {
        let (mut listed, mut ordinal) = (Vec::new(), 0);
        for page in (0..pages).map(|page| RecordKey::Page(DictionaryId::Values(path), page)) {
            self.each_term(page, rows, |_, list| {
                listed.extend(list.iter().map(|&row| (row, ordinal)));
                ordinal += 1;
            })?;
        }
        if listed.len() != rows as usize {
            return Err(ReadError::damaged("a dictionary does not list every node"));
        }
        let mut ordinals = vec![0; listed.len()];
        for (row, ordinal) in listed {
            ordinals[row as usize] = ordinal;
        }
        Ok(encode_block(&ordinals, Order::Any))
    }

    fn word_counts(&self, skipped: u32, rows: u32) -> Result<Vec<u8>, ReadError> {
        let bytes = self.get(RecordKey::WordCounts)?;
        let input = &mut Decoder::new(&bytes);
        (0..skipped).try_for_each(|_| input.u32().map(drop))?;
        let counts: Vec<u32> = (0..rows).map(|_| input.u32()).collect::<Result<_, _>>()?;
        Ok(encode_block(&counts, Order::Any))
    }

    fn main_record(&self, id: RecordId) -> Result<Vec<u8>, ReadError> {
        let all = &self.sources.all;
        let (first, source) = all[all.partition_point(|(first, _)| *first <= id) - 1];
        match (source, (id - first).checked_sub(1)) {
            (Source::Documents, _) => self.documents(),
            (Source::Blocks, Some(number)) => self.block(number),
            (Source::Blocks, None) => {
                let blocks = self.sources.block_starts.iter().map(|&it| (&[][..], it));
                directory_node(id, &blocks.collect::<Vec<_>>(), self.nodes)
            }
            (Source::Nodes { path, rows }, _) => self.nodes(path, rows),
            (Source::Dictionary { id, bound, .. }, Some(number)) => {
                let (key, mut page) = (RecordKey::Page(id, number), PageWriter::default());
                self.each_term(key, bound, |term, list| page.push_inline(term, list))?;
                compressed(&page.encode())
            }
            (Source::Dictionary { id: own, terms, .. }, None) => {
                directory_node(id, &decode_fence(&self.get(RecordKey::Fence(own))?)?, terms)
            }
            (Source::Column { path, pages, rows }, _) => self.column(path, pages, rows),
            (Source::WordCounts { skipped, rows }, _) => self.word_counts(skipped, rows),
        }
    }

    /// Visits each path of a field's record with its terms and their indexes by row.
    fn each_column(
        &self,
        record: &[u8],
        mut visit: impl FnMut(PathId, &[&[u8]], &[u32]),
    ) -> Result<(), ReadError> {
        let input = &mut Decoder::new(record);
        input.text()?;
        while !input.is_empty() {
            let path = input.u32()?;
            let terms = (0..input.count()?).map(|_| input.bytes());
            let terms: Vec<_> = terms.collect::<Result<_, _>>()?;
            let rows = 0..*self.rows.get(path as usize).ok_or_else(malformed)?;
            let ordinals: Vec<_> = rows.map(|_| input.u32()).collect::<Result<_, _>>()?;
            visit(path, &terms, &ordinals);
        }
        Ok(())
    }

    fn field_head(&self, record: Vec<u8>) -> Result<Vec<u8>, ReadError> {
        if FieldFailure::decode(&record).is_some() {
            return Ok(record);
        }
        let mut columns = Vec::new();
        self.each_column(&record, |path, _, ordinals| {
            let block = Directory {
                root: OLD_FIELD_BLOCK | path,
                depth: 0,
                len: ordinals.len() as u32,
            };
            columns.push((path, StoredColumn::Blocks(block)));
        })?;
        Ok(field::encode_head(
            &columns,
            &[],
            record.len() as u64,
            TermSizes::default(),
        ))
    }

    /// Terms are in the order of their first rows, as a block has them.
    fn field_block(&self, fingerprint: u64, wanted: PathId) -> Result<Vec<u8>, ReadError> {
        let (record, mut block) = (self.get(RecordKey::Field(fingerprint))?, Vec::new());
        self.each_column(&record, |path, terms, ordinals| {
            if path == wanted {
                varint::put_len(&mut block, terms.len());
                (terms.iter()).for_each(|term| varint::put_bytes(&mut block, term));
                packing::pack(ordinals, &mut block);
            }
        })?;
        compressed(&block)
    }
}

impl RecordStorage for Translator {
    fn head(&self, part: Part) -> Result<Option<Vec<u8>>, ReadError> {
        match (self.storage.head(part)?, part) {
            (None, Part::Field(fingerprint)) => {
                let record = (self.storage).old_record(RecordKey::Field(fingerprint).to_bytes())?;
                record.map(|record| self.field_head(record)).transpose()
            }
            (head, _) => Ok(head),
        }
    }

    fn record(&self, part: Part, id: RecordId) -> Result<Vec<u8>, ReadError> {
        match (part, id.checked_sub(OLD_FIELD_BLOCK)) {
            (Part::Main, _) => self.main_record(id),
            (Part::Field(fingerprint), Some(path)) => self.field_block(fingerprint, path),
            (Part::Field(_), None) => self.storage.record(part, id),
        }
    }
}
