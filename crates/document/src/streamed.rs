//! One whole document in the form that `encoding` gives it, written and read a run at a time.
//!
//! That form has all of the text before the first row. So writing passes over the document once for
//! each, and reading keeps a position in each.

use std::io::{self, BufRead, Read};
use std::sync::Arc;

use crate::name::{NameId, NameTable, QName};
use crate::table::{KIND_MASK, Kind, Row, Rows, Table};
use crate::tree::{Fragment, ReadError};
use crate::varint;

const LONGEST_VARINT: usize = 10;

/// Appends the `row` entries of one of a whole document's fragments, with the numbers that their
/// names have or get in `names`.
pub fn encode_entries(fragment: &Fragment, names: &mut NameTable, out: &mut Vec<u8>) {
    let table = &fragment.table;
    let mut renamed: Vec<Option<NameId>> = vec![None; table.names.len()];
    for index in fragment.rows() {
        let row = table.rows.row(index);
        if row.kind().is_named() {
            let name = row.name() as usize;
            let name = *renamed[name].get_or_insert_with(|| names.intern_name(&table.names[name]));
            varint::put(out, row.renamed(name));
        } else {
            varint::put(out, row.tag);
        }
        match row.kind().is_container() {
            true => varint::put(out, row.size),
            false => varint::put_len(out, table.rows.value(index).len()),
        }
        if row.parent == 0 {
            varint::put(out, row.parent);
        }
    }
}

fn malformed() -> ReadError {
    ReadError::damaged("a document is malformed")
}

fn unreadable(error: io::Error) -> ReadError {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => malformed(),
        _ => ReadError::new(error),
    }
}

fn read_number(input: &mut impl BufRead) -> Result<u32, ReadError> {
    let mut bytes = [0; LONGEST_VARINT];
    for byte in &mut bytes {
        input
            .read_exact(std::slice::from_mut(byte))
            .map_err(unreadable)?;
        if *byte < 0x80 {
            break;
        }
    }
    varint::Decoder::new(&bytes).u32()
}

/// Decodes a whole document into consecutive fragments, and checks that it is one tree.
pub struct FragmentDecoder<Input> {
    text: io::Take<Input>,
    entries: Input,
    names: Arc<Vec<QName>>,
    next_row: u32,
    rows: u32,
    /// The rows of each open container's subtree, outermost first.
    open: Vec<std::ops::Range<u32>>,
}

impl<Input: BufRead> FragmentDecoder<Input> {
    /// `open` gives the encoded rows from their start, and is called twice.
    pub fn new(open: impl Fn() -> Input, names: Arc<Vec<QName>>) -> Result<Self, ReadError> {
        let (mut text, mut entries) = (open(), open());
        let text_bytes = u64::from(read_number(&mut text)?);
        read_number(&mut entries)?;
        io::copy(&mut (&mut entries).take(text_bytes), &mut io::sink()).map_err(unreadable)?;
        let rows = read_number(&mut entries)?;
        if rows == 0 {
            return Err(malformed());
        }
        Ok(FragmentDecoder {
            text: text.take(text_bytes),
            entries,
            names,
            next_row: 0,
            rows,
            open: Vec::new(),
        })
    }

    /// The next rows, up to the one that makes them take `bytes` in memory.
    pub fn next_fragment(&mut self, bytes: usize) -> Result<Option<Fragment>, ReadError> {
        if self.next_row == self.rows {
            return (self.text.limit() == 0)
                .then_some(None)
                .ok_or_else(malformed);
        }
        let (first_node, mut rows, mut text_end) = (self.next_row, Vec::new(), 0u32);
        while self.next_row < self.rows
            && rows.len() * size_of::<Row>() + (text_end as usize) < bytes.max(1)
        {
            let row = self.next_row(text_end)?;
            text_end = row.text_end;
            rows.push(row);
        }
        if u64::from(text_end) > self.text.limit() {
            return Err(malformed());
        }
        let mut text = vec![0; text_end as usize];
        self.text.read_exact(&mut text).map_err(unreadable)?;
        let text = String::from_utf8(text).map_err(|_| malformed())?;
        if !(rows.iter()).all(|row| text.is_char_boundary(row.text_end as usize)) {
            return Err(malformed());
        }
        let table = Table {
            rows: Rows { rows, text },
            names: Arc::clone(&self.names),
        };
        Ok(Some(Fragment::of_table(Arc::new(table), first_node)))
    }

    fn next_row(&mut self, text_start: u32) -> Result<Row, ReadError> {
        let number = self.next_row;
        while self.open.pop_if(|subtree| subtree.end <= number).is_some() {}
        let tag = read_number(&mut self.entries)?;
        let kind = Kind::from_number(tag & KIND_MASK).ok_or_else(malformed)?;
        let (size, length) = match read_number(&mut self.entries)? {
            size if kind.is_container() => (size, 0),
            length => (1, length),
        };
        let end = number.checked_add(size).ok_or_else(malformed)?;
        let (parent, fits) = match self.open.last() {
            Some(parent) => (
                number - parent.start,
                kind != Kind::Document && end <= parent.end,
            ),
            None => (
                0,
                kind == Kind::Document && end == self.rows && read_number(&mut self.entries)? == 0,
            ),
        };
        let row = Row {
            tag,
            parent,
            size,
            text_end: text_start.checked_add(length).ok_or_else(malformed)?,
        };
        if !fits || size == 0 || (kind.is_named() && row.name() as usize >= self.names.len()) {
            return Err(malformed());
        }
        if size > 1 {
            self.open.push(number..end);
        }
        self.next_row += 1;
        Ok(row)
    }
}
