//! A document that is too large to hold in memory, as pieces: runs of consecutive rows.
//!
//! ```text
//! piece = names  rows        as in `encoding`
//! ```
//!
//! A piece is encoded before the end tags of the elements that are open at its end have been read.
//! The sizes of those elements are provisional, and reach at least to the piece's end. Parent
//! distances are final from the start, so an [`Outline`] works out the corrections from them.

use std::ops::Range;
use std::sync::Arc;

use crate::builder::{MOST_ROWS_OR_BYTES, is_blank};
use crate::encoding::{Packer, decode_names, decode_table};
use crate::name::QName;
use crate::table::{HAS_TEXT, Kind, Row, Rows, Table};
use crate::tree::ReadError;
use crate::varint::Decoder;

pub trait PiecedDocument: Sync {
    /// The number of the first row of each piece (0 first), and then the number of rows in all.
    fn starts(&self) -> &[u32];
    /// The rows of one piece with their final sizes, as a stored fragment is: parent distances and
    /// sizes may reach outside it. It has its own names and text.
    fn piece(&self, index: usize) -> Result<Table, ReadError>;
}

/// A piece that has not been encoded yet.
pub struct Piece<'table> {
    rows: &'table Rows,
    run: Range<u32>,
    names: &'table [QName],
}

impl<'table> Piece<'table> {
    pub fn of_table(table: &'table Table) -> Self {
        Piece {
            rows: &table.rows,
            run: 0..table.rows.len(),
            names: &table.names,
        }
    }

    /// Cuts the first `count` rows into pieces. Each ends with the row that makes it take `bytes`
    /// in memory.
    pub(crate) fn cut(
        rows: &'table Rows,
        count: u32,
        names: &'table [QName],
        bytes: usize,
    ) -> impl Iterator<Item = Self> {
        let bytes_before = |row: u32| row as usize * size_of::<Row>() + rows.text_start(row);
        let mut start = 0;
        std::iter::from_fn(move || {
            let limit = bytes_before(start).saturating_add(bytes);
            let end =
                (start + 1..=count).find(|&end| end == count || bytes_before(end) >= limit)?;
            let run = std::mem::replace(&mut start, end)..end;
            Some(Piece { rows, run, names })
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let (mut packer, mut rows) = (Packer::default(), Vec::new());
        packer.pack_rows(self.rows, self.run.clone(), self.names, &mut rows);
        [packer.finish(), rows].concat()
    }

    pub fn decode(piece: &[u8]) -> Result<Table, ReadError> {
        let mut input = Decoder::new(piece);
        let names = Arc::new(decode_names(&mut input)?);
        decode_table(&mut input, names)
    }
}

fn malformed() -> ReadError {
    ReadError::damaged("the pieces of a document do not fit together")
}

/// What later pieces tell of a container that was open at the end of its own piece.
#[derive(Clone, Copy)]
struct Correction {
    row: u32,
    size: u32,
    has_text: bool,
}

/// Takes a document's encoded pieces in order, checks that they form one tree, and keeps only where
/// each starts and what must be corrected in it.
#[derive(Clone, Default)]
pub struct Outline {
    starts: Vec<u32>,
    rows: u32,
    text_bytes: usize,
    /// Ascending by row.
    corrections: Vec<Correction>,
    /// The corrections of the containers that later pieces may add children to, outermost first.
    open: Vec<usize>,
}

impl Outline {
    /// After an error the outline is of no further use.
    pub fn add(&mut self, piece: &[u8]) -> Result<(), ReadError> {
        let rows = Piece::decode(piece)?.rows;
        self.text_bytes += rows.text.len();
        let largest = self.text_bytes.max(self.rows as usize + rows.rows.len());
        if rows.is_empty() || largest > MOST_ROWS_OR_BYTES {
            return Err(malformed());
        }
        // Decoding has checked each subtree that starts in the piece, which leaves their roots.
        let mut index = 0;
        while index < rows.len() {
            let row = rows.row(index);
            self.attach(self.rows + index, row, rows.value(index))?;
            if row.kind().is_container() && row.size >= rows.len() - index {
                self.open.push(self.corrections.len());
                self.corrections.push(Correction {
                    row: self.rows + index,
                    size: 0,
                    has_text: false,
                });
                index += 1;
            } else {
                index += row.size;
            }
        }
        self.starts.push(self.rows);
        self.rows += rows.len();
        Ok(())
    }

    /// Makes a row the latest child of its parent, which ends the containers below that parent.
    fn attach(&mut self, number: u32, row: Row, value: &str) -> Result<(), ReadError> {
        match (number, row.kind(), row.parent) {
            (0, Kind::Document, 0) => return Ok(()),
            (0, ..) | (_, Kind::Document, _) => return Err(malformed()),
            _ => {}
        }
        while let Some(&innermost) = self.open.last() {
            let container = &mut self.corrections[innermost];
            if number - container.row == row.parent {
                container.has_text |= row.kind() == Kind::Text && !is_blank(value);
                return Ok(());
            }
            container.size = number - container.row;
            self.open.pop();
        }
        Err(malformed())
    }

    /// The document that ends with the latest piece. `read` gives the pieces again, by their index.
    pub fn into_document<Read>(mut self, read: Read) -> Result<impl PiecedDocument, ReadError>
    where
        Read: Fn(usize) -> Result<Vec<u8>, ReadError> + Sync,
    {
        if self.open.is_empty() {
            return Err(malformed());
        }
        for index in self.open {
            let container = &mut self.corrections[index];
            container.size = self.rows - container.row;
        }
        self.starts.push(self.rows);
        Ok(CorrectedPieces {
            starts: self.starts,
            corrections: self.corrections,
            read,
        })
    }
}

struct CorrectedPieces<Read> {
    starts: Vec<u32>,
    corrections: Vec<Correction>,
    read: Read,
}

impl<Read> PiecedDocument for CorrectedPieces<Read>
where
    Read: Fn(usize) -> Result<Vec<u8>, ReadError> + Sync,
{
    fn starts(&self) -> &[u32] {
        &self.starts
    }

    fn piece(&self, index: usize) -> Result<Table, ReadError> {
        let Some(&[start, end]) = self.starts.get(index..index + 2) else {
            return Err(ReadError::new("no such piece of the document"));
        };
        let mut table = Piece::decode(&(self.read)(index)?)?;
        if table.rows.len() != end - start {
            return Err(malformed());
        }
        let corrections = &self.corrections;
        let [first, last] = [start, end].map(|row| corrections.partition_point(|it| it.row < row));
        for correction in &corrections[first..last] {
            let row = &mut table.rows.rows[(correction.row - start) as usize];
            row.size = correction.size;
            if correction.has_text {
                row.tag |= HAS_TEXT;
            }
        }
        Ok(table)
    }
}
