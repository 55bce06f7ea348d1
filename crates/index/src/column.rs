//! Columns, which lead from a row to its term.
//!
//! Where a path has few distinct values, its column is a list of ordinals into its dictionary.
//! Where it has many, consecutive rows would point all over the dictionary, and a scan would read
//! that again and again. So such a column is cut into blocks that have their own terms, as is a
//! field's.
//!
//! ```text
//! column = 0 | 1  a list of ordinals | 2  a directory of blocks
//! block  = count  term...  for each row, its term's index, packed              compressed
//! ```

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::{CachedItem, MemorySize};
use crate::dictionary::Dictionary;
use crate::directory::{Directory, DirectoryCursor, DirectoryWriter};
use crate::interner::Interner;
use crate::list::{ListCursor, Order};
use crate::packing;
use crate::records::Records;
use crate::row_set::RowSet;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::values::{ValueTable, ValueTableBuilder, Values};

/// With fewer rows than one for this many terms, their terms are looked up one by one.
const TERMS_FOR_A_ROW: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum StoredColumn {
    /// The dictionary has one term.
    #[default]
    Constant,
    Ordinals(Directory),
    Blocks(Directory),
}

impl StoredColumn {
    pub fn encode(self, out: &mut Vec<u8>) {
        let (kind, directory) = match self {
            Self::Constant => return out.push(0),
            Self::Ordinals(list) => (1, list),
            Self::Blocks(blocks) => (2, blocks),
        };
        out.push(kind);
        directory.encode(out);
    }

    pub fn decode(input: &mut Decoder<'_>, rows: u32) -> Result<Self, ReadError> {
        match input.u32()? {
            0 => Ok(Self::Constant),
            1 => Directory::decode_of_length(input, rows).map(Self::Ordinals),
            2 => Directory::decode_of_length(input, rows).map(Self::Blocks),
            _ => Err(ReadError::damaged("a column is of an unknown kind")),
        }
    }
}

pub(crate) struct ValueBlock {
    pub table: Arc<ValueTable>,
    pub ordinals: Vec<u32>,
}

impl ValueBlock {
    fn decode(input: &mut Decoder<'_>, rows: usize) -> Result<Self, ReadError> {
        let bytes = packing::expand(input)?;
        let input = &mut Decoder::new(&bytes);
        let (count, mut table) = (input.count()?, ValueTableBuilder::default());
        for _ in 0..count {
            table.push(input.bytes()?);
        }
        let ordinals = match count == rows {
            true => (0..rows as u32).collect(),
            false => packing::unpack_below(input, rows, count as u32)?,
        };
        let table = Arc::new(table.finish());
        Ok(Self { table, ordinals })
    }
}

impl MemorySize for ValueBlock {
    fn bytes_in_memory(&self) -> usize {
        self.table.bytes_in_memory() + self.ordinals.bytes_in_memory()
    }
}

/// A column as ordinals into a dictionary.
#[derive(Clone)]
pub(crate) struct CodedColumn {
    records: Records,
    terms: Directory,
    rows: u32,
    /// Absent if there is one term.
    ordinals: Option<ListCursor>,
    dictionary: Dictionary,
    table: Option<Arc<ValueTable>>,
    /// How many rows it has been asked for.
    asked: usize,
}

impl CodedColumn {
    /// All the dictionary's terms.
    fn table(&self) -> Result<Arc<ValueTable>, ReadError> {
        let gather = || {
            let records = self.records.with_cache(None);
            let mut dictionary = Dictionary::new(&records, self.terms, self.rows);
            let mut table = ValueTableBuilder::default();
            for ordinal in 0..self.terms.len {
                table.push(dictionary.entry(ordinal)?.term());
            }
            Ok((table.finish(), records.take_bytes_read()))
        };
        (self.records).item(CachedItem::Values(self.terms.root), gather)
    }

    /// All terms, once so many rows have been asked for that reading them all is the quicker way.
    fn table_for(&mut self, rows: usize) -> Result<Option<&Arc<ValueTable>>, ReadError> {
        self.asked += rows;
        if self.table.is_none() && self.asked * TERMS_FOR_A_ROW >= self.terms.len as usize {
            self.table = Some(self.table()?);
        }
        Ok(self.table.as_ref())
    }

    fn ordinals(&mut self, rows: &RowSet) -> Result<Vec<u32>, ReadError> {
        match &mut self.ordinals {
            Some(list) => list.at(rows),
            None => Ok(vec![0; rows.len()]),
        }
    }

    fn values(&mut self, rows: &RowSet) -> Result<Values, ReadError> {
        let mut ordinals = self.ordinals(rows)?;
        if let Some(table) = self.table_for(rows.len())?.cloned() {
            return Ok(Values { ordinals, table });
        }
        let mut distinct = ordinals.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let mut table = ValueTableBuilder::default();
        for &ordinal in &distinct {
            table.push(self.dictionary.entry(ordinal)?.term());
        }
        for ordinal in &mut ordinals {
            *ordinal = distinct.partition_point(|other| other < ordinal) as u32;
        }
        let table = Arc::new(table.finish());
        Ok(Values { ordinals, table })
    }
}

/// A column in blocks that have their own terms.
#[derive(Clone)]
pub(crate) struct BlockedColumn {
    pub blocks: DirectoryCursor,
    held: Option<(Range<u32>, Arc<ValueBlock>)>,
}

impl BlockedColumn {
    /// The block that has a row, and all the rows that it has.
    pub fn block_of(&mut self, row: u32) -> Result<(Range<u32>, &ValueBlock), ReadError> {
        let held = match self.held.take().filter(|(rows, _)| rows.contains(&row)) {
            Some(same) => same,
            None => {
                let leaf = self.blocks.at_position(row)?;
                let rows = leaf.positions.len();
                let records = &self.blocks.records;
                let block = records.decoded(leaf.record, |it| ValueBlock::decode(it, rows))?;
                if block.ordinals.len() != rows {
                    return Err(ReadError::damaged("a block has the wrong length"));
                }
                (leaf.positions, block)
            }
        };
        let (rows, block) = self.held.insert(held);
        Ok((rows.clone(), block))
    }

    fn values(&mut self, rows: &RowSet) -> Result<Values, ReadError> {
        const NOT_COPIED: u32 = u32::MAX;
        let (mut table, mut copied) = (ValueTableBuilder::default(), Vec::new());
        let mut ordinals = Vec::with_capacity(rows.len());
        while ordinals.len() < rows.len() {
            let (held, block) = self.block_of(rows.get(ordinals.len()))?;
            let indexes = ordinals.len()..rows.rank(held.end);
            let is_all = indexes.len() == rows.len();
            let own = indexes.map(|index| block.ordinals[(rows.get(index) - held.start) as usize]);
            if is_all {
                return Ok(Values {
                    ordinals: own.collect(),
                    table: Arc::clone(&block.table),
                });
            }
            copied.clear();
            copied.resize(block.table.len(), NOT_COPIED);
            ordinals.extend(own.map(|ordinal| {
                let copy = &mut copied[ordinal as usize];
                if *copy == NOT_COPIED {
                    *copy = table.copy(&block.table, ordinal);
                }
                *copy
            }));
        }
        let table = Arc::new(table.finish());
        Ok(Values { ordinals, table })
    }
}

#[derive(Clone)]
pub(crate) enum Encoding {
    Coded(Box<CodedColumn>),
    Blocked(BlockedColumn),
    /// Every row has the empty term.
    Empty,
}

/// Reads a column, and quickest in ascending order of rows.
#[derive(Clone)]
pub struct ColumnCursor {
    pub(crate) encoding: Encoding,
    pub(crate) records: Records,
    pub(crate) rows: u32,
}

impl ColumnCursor {
    pub(crate) fn new(
        records: &Records,
        column: StoredColumn,
        terms: Directory,
        rows: u32,
    ) -> Self {
        let coded = |list: Option<Directory>| {
            Encoding::Coded(Box::new(CodedColumn {
                records: records.clone(),
                terms,
                rows,
                ordinals: list.map(|list| ListCursor::new(records, list, Order::Any, terms.len)),
                dictionary: Dictionary::new(records, terms, rows),
                table: None,
                asked: 0,
            }))
        };
        let encoding = match column {
            StoredColumn::Constant if terms.len == 0 => Encoding::Empty,
            StoredColumn::Constant => coded(None),
            StoredColumn::Ordinals(list) => coded(Some(list)),
            StoredColumn::Blocks(blocks) => Encoding::Blocked(BlockedColumn {
                blocks: DirectoryCursor::new(records, blocks),
                held: None,
            }),
        };
        Self {
            encoding,
            records: records.clone(),
            rows,
        }
    }

    /// For the nodes of a path that a field is not on.
    pub(crate) fn of_empty_terms(records: &Records, rows: u32) -> Self {
        Self::new(records, StoredColumn::Constant, Directory::default(), rows)
    }

    /// The rows' ordinals in their path's dictionary, if the column has those.
    pub(crate) fn ordinals(&mut self, rows: &RowSet) -> Result<Option<Vec<u32>>, ReadError> {
        match &mut self.encoding {
            Encoding::Coded(column) => column.ordinals(rows).map(Some),
            _ => Ok(None),
        }
    }

    pub(crate) fn is_blocked(&self) -> bool {
        matches!(self.encoding, Encoding::Blocked(_))
    }

    /// Visits the rows with their values, in such parts that no term is copied.
    pub fn each_part(
        &mut self,
        rows: &RowSet,
        mut visit: impl FnMut(&RowSet, Values) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        let Encoding::Blocked(column) = &mut self.encoding else {
            return visit(rows, self.values(rows)?);
        };
        let mut done = 0;
        while done < rows.len() {
            let (held, _) = column.block_of(rows.get(done))?;
            let part = rows.part(done..rows.rank(held.end));
            visit(&part, column.values(&part)?)?;
            done += part.len();
        }
        Ok(())
    }

    pub fn values(&mut self, rows: &RowSet) -> Result<Values, ReadError> {
        match &mut self.encoding {
            Encoding::Coded(column) => column.values(rows),
            Encoding::Blocked(column) => column.values(rows),
            Encoding::Empty => {
                let mut table = ValueTableBuilder::default();
                let ordinals = vec![table.push(b""); rows.len()];
                let table = Arc::new(table.finish());
                Ok(Values { ordinals, table })
            }
        }
    }

    /// The term of one row, which must be a whole value.
    pub fn text(&mut self, row: u32) -> Result<&str, ReadError> {
        let partial = || ReadError::damaged("a term is not UTF-8");
        match &mut self.encoding {
            Encoding::Coded(column) => {
                let ordinal = (column.ordinals.as_mut()).map_or(Ok(0), |list| list.get(row))?;
                column.table_for(1)?;
                match &column.table {
                    Some(table) => Ok(table.text(ordinal)),
                    None => str::from_utf8(column.dictionary.entry(ordinal)?.term())
                        .map_err(|_| partial()),
                }
            }
            Encoding::Blocked(column) => {
                let (rows, block) = column.block_of(row)?;
                let ordinal = block.ordinals[(row - rows.start) as usize];
                Ok(block.table.text(ordinal))
            }
            Encoding::Empty => Ok(""),
        }
    }
}

/// Writes a column in blocks that have their own terms.
pub(crate) struct BlockWriter<'out, 'sink> {
    blocks: DirectoryWriter<'out, 'sink>,
    block_bytes: usize,
    block_rows: usize,
    terms: Interner,
    ordinals: Vec<u32>,
    /// Of the terms of the blocks that have been written.
    written_bytes: u64,
}

impl<'out, 'sink> BlockWriter<'out, 'sink> {
    pub fn new(out: &'out Output<'sink>, block_bytes: usize, settings: BuildSettings) -> Self {
        Self {
            blocks: DirectoryWriter::new(out, settings),
            block_bytes,
            block_rows: settings.stripe_rows(),
            terms: Interner::default(),
            ordinals: Vec::new(),
            written_bytes: 0,
        }
    }

    pub fn most_rows(&self) -> usize {
        self.block_rows
    }

    /// What has been pushed and not yet written.
    pub fn pending_bytes(&self) -> usize {
        self.terms.terms.total_bytes() + self.terms.terms.len() + self.ordinals.len()
    }

    /// What the terms that were pushed take, each counted once for each block.
    pub fn term_bytes(&self) -> u64 {
        self.written_bytes + self.terms.terms.total_bytes() as u64
    }

    pub fn push(&mut self, term: &[u8]) -> Result<(), ReadError> {
        // A run of one long term is kept together, to be stored once.
        let repeats =
            || (self.ordinals.last()).is_some_and(|&it| self.terms.terms.get(it as usize) == term);
        if self.ordinals.len() >= self.block_rows
            || self.pending_bytes() >= self.block_bytes && !repeats()
        {
            self.close_block()?;
        }
        self.ordinals.push(self.terms.intern(term));
        Ok(())
    }

    /// Adds a block of another column as it is stored.
    pub fn copy_block(&mut self, record: Vec<u8>, rows: u32) -> Result<(), ReadError> {
        self.close_block()?;
        let record = self.blocks.out.put(record)?;
        self.blocks.push(&[], rows, record)
    }

    pub fn close_block(&mut self) -> Result<(), ReadError> {
        let (terms, rows) = (&self.terms.terms, self.ordinals.len());
        if rows == 0 {
            return Ok(());
        }
        let mut block = Vec::with_capacity(self.pending_bytes() + 8);
        varint::put_len(&mut block, terms.len());
        (terms.iter()).for_each(|term| varint::put_bytes(&mut block, term));
        // If all are distinct, each row has the next term.
        if terms.len() < rows {
            packing::pack(&self.ordinals, &mut block);
        }
        let record = self.blocks.out.put_compressed(&block)?;
        self.written_bytes += terms.total_bytes() as u64;
        self.terms.clear();
        self.ordinals.clear();
        self.blocks.push(&[], rows as u32, record)
    }

    pub fn finish(mut self) -> Result<StoredColumn, ReadError> {
        self.close_block()?;
        self.blocks.finish().map(StoredColumn::Blocks)
    }
}
