//! Rows as bytes, on disk and between processes.
//!
//! ```text
//! rows  = text (length, UTF-8 of all values)  count  row...
//! row   = tag  (size if a container, else the value's length)  [parent distance]
//! names = count  (prefix  namespace  local)...
//! ```
//!
//! All numbers are varints. The parent distance stands only where the parent is not among the
//! encoded rows. The file or message that holds these bytes carries the format's version.

use std::ops::Range;
use std::sync::Arc;

use crate::name::{NameId, QName};
use crate::table::{KIND_MASK, Kind, Row, Rows, Table};
use crate::tree::{Fragment, ReadError};
use crate::varint::{self, Decoder};

/// Appends a run of rows to `out`, giving each name the number that `rename` says.
pub fn encode_rows(
    rows: &Rows,
    run: Range<u32>,
    mut rename: impl FnMut(NameId) -> NameId,
    out: &mut Vec<u8>,
) {
    let text = rows.text_of(run.clone());
    out.reserve(text.len() + 3 * run.len() + 8);
    varint::put_bytes(out, text.as_bytes());
    varint::put(out, run.end - run.start);
    let mut text_start = rows.text_start(run.start) as u32;
    for (offset, row) in rows.rows[run.start as usize..run.end as usize]
        .iter()
        .enumerate()
    {
        let kind = row.kind();
        if kind.is_named() {
            varint::put(out, row.renamed(rename(row.name())));
        } else {
            varint::put(out, row.tag);
        }
        if kind.is_container() {
            varint::put(out, row.size);
        } else {
            varint::put(out, row.text_end - text_start);
        }
        text_start = row.text_end;
        if row.parent == 0 || row.parent as usize > offset {
            varint::put(out, row.parent);
        }
    }
}

/// Appends encoded rows to `into`. `rename` gives `None` for a name that does not exist. After an
/// error `into` is of no further use.
pub fn decode_rows(
    input: &mut Decoder<'_>,
    rename: impl Fn(NameId) -> Option<NameId>,
    into: &mut Rows,
) -> Result<(), ReadError> {
    let malformed = || ReadError::damaged("a fragment is malformed");
    let text = input.text()?;
    let count = input.count()?;
    let text_base = into.text.len();
    if text_base + text.len() > u32::MAX as usize {
        return Err(malformed());
    }
    into.text.push_str(text);
    into.rows.reserve(count);
    let first = into.len();
    let mut text_end = 0;
    // The innermost open container and its end; the outer ones are found through their rows.
    let mut open: Option<(u32, u32)> = None;
    for index in first..first + count as u32 {
        while let Some((start, _)) = open.filter(|&(_, end)| end <= index) {
            let distance = into.row(start).parent;
            open = (distance > 0 && distance <= start - first).then(|| {
                (
                    start - distance,
                    start - distance + into.row(start - distance).size,
                )
            });
        }
        let mut row = Row {
            tag: input.u32()?,
            parent: 0,
            size: 1,
            text_end: 0,
        };
        let kind = Kind::from_number(row.tag & KIND_MASK).ok_or_else(malformed)?;
        if kind.is_named() {
            row.tag = row.renamed(rename(row.name()).ok_or_else(malformed)?);
        }
        if kind.is_container() {
            row.size = input.u32()?;
        } else {
            text_end += input.u32()? as usize;
        }
        let end = index.checked_add(row.size).ok_or_else(malformed)?;
        let fits = match open {
            Some((start, parent_end)) => {
                row.parent = index - start;
                end <= parent_end && kind != Kind::Document
            }
            None => {
                row.parent = input.u32()?;
                row.parent == 0 || row.parent > index - first
            }
        };
        if !fits || row.size == 0 || !text.is_char_boundary(text_end) {
            return Err(malformed());
        }
        if row.size > 1 {
            open = Some((index, end));
        }
        row.text_end = (text_base + text_end) as u32;
        into.rows.push(row);
    }
    if text_end != text.len() {
        return Err(malformed());
    }
    Ok(())
}

/// Decodes rows that use the numbers of `names`.
pub fn decode_table(input: &mut Decoder<'_>, names: Arc<Vec<QName>>) -> Result<Table, ReadError> {
    let mut rows = Rows::default();
    let exists = |name: NameId| ((name as usize) < names.len()).then_some(name);
    decode_rows(input, exists, &mut rows)?;
    Ok(Table { rows, names })
}

pub fn encode_names(names: &[QName], out: &mut Vec<u8>) {
    varint::put_len(out, names.len());
    for name in names {
        for part in [name.prefix(), name.namespace(), name.local()] {
            varint::put_bytes(out, part.as_bytes());
        }
    }
}

pub fn decode_names(input: &mut Decoder<'_>) -> Result<Vec<QName>, ReadError> {
    (0..input.count()?)
        .map(|_| Ok(QName::new(input.text()?, input.text()?, input.text()?)))
        .collect()
}

/// Encodes fragments of any tables for one message, with one list of the names that they use.
#[derive(Default)]
pub struct Packer {
    names: crate::NameTable,
    /// The names of the table packed last, and each one's number in this message if it has been
    /// used.
    source: Arc<Vec<QName>>,
    renamed: Vec<Option<NameId>>,
}

impl Packer {
    pub fn pack(&mut self, fragment: &Fragment) -> Vec<u8> {
        let mut out = Vec::new();
        self.pack_into(fragment, &mut out);
        out
    }

    pub fn pack_into(&mut self, fragment: &Fragment, out: &mut Vec<u8>) {
        let table = &fragment.table;
        if !Arc::ptr_eq(&self.source, &table.names) {
            self.source = Arc::clone(&table.names);
            self.renamed.clear();
        }
        let run = fragment.first_row..fragment.first_row + fragment.len;
        self.pack_rows(&table.rows, run, &table.names, out);
    }

    /// Packs rows of a builder. A packer used so must only ever see that one builder's names.
    pub fn pack_rows(&mut self, rows: &Rows, run: Range<u32>, names: &[QName], out: &mut Vec<u8>) {
        self.renamed.resize(names.len(), None);
        let rename = |name: NameId| {
            *self.renamed[name as usize]
                .get_or_insert_with(|| self.names.intern_name(&names[name as usize]))
        };
        encode_rows(rows, run, rename, out);
    }

    /// The names that the packed rows refer to, for [`decode_names`].
    pub fn finish(self) -> Vec<u8> {
        let mut out = Vec::new();
        encode_names(self.names.names(), &mut out);
        out
    }
}
