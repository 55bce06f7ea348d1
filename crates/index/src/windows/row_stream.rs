//! The rows of a document in pieces, one after another.

use std::sync::Arc;

use tamarack_document::words::{head, tail};
use tamarack_document::{
    Kind, NodeTest, PatternTarget, PieceCursor, PiecedDocument, QName, ReadError, Row, Table,
};

use crate::rules::IndexRules;

/// A container that the stream is within.
#[derive(Clone)]
pub struct Ancestor {
    pub number: u32,
    pub row: Row,
    pub name: Option<QName>,
    is_inline: bool,
}

/// The last of some containers, each of which is in the one before.
#[derive(Clone)]
struct Innermost<'open>(&'open [Ancestor]);

impl PatternTarget for Innermost<'_> {
    fn passes(&self, test: &NodeTest) -> bool {
        (self.0.last()).is_some_and(|own| test.matches(own.row.kind(), own.name.as_ref()))
    }

    fn parent_target(&self) -> Result<Option<Self>, ReadError> {
        let outer = self.0.split_last().map(|(_, outer)| outer);
        Ok(outer.filter(|outer| !outer.is_empty()).map(Self))
    }
}

pub struct StreamedRow<'stream> {
    pub number: u32,
    pub row: Row,
    pub value: &'stream str,
    pub names: &'stream Arc<Vec<QName>>,
    /// Whether it is text whose first word starts in the text node before.
    pub continues_a_word: bool,
}

/// It checks that the rows are one tree, which decoding a piece cannot.
#[derive(Clone)]
pub struct RowStream<'document> {
    document: &'document dyn PiecedDocument,
    rules: &'document IndexRules,
    piece: Arc<Table>,
    piece_start: u32,
    next_piece: usize,
    next: u32,
    open: Vec<Ancestor>,
    /// The latest text node, if it ends in a letter.
    word_in: Option<u32>,
    /// Whether all of its ancestors that have ended are inline.
    has_left_only_inline: bool,
}

pub fn do_not_fit() -> ReadError {
    ReadError::damaged("a document's fragments do not fit together")
}

fn end_of(ancestor: &Ancestor) -> u64 {
    u64::from(ancestor.number) + u64::from(ancestor.row.size())
}

fn enter(open: &mut Vec<Ancestor>, rules: &IndexRules, number: u32, row: Row, name: Option<QName>) {
    let is_inline = false;
    open.push(Ancestor {
        number,
        row,
        name,
        is_inline,
    });
    if rules.is_inline(&Innermost(open))
        && let Some(own) = open.last_mut()
    {
        own.is_inline = true;
    }
}

impl<'document> RowStream<'document> {
    pub fn of(document: &'document dyn PiecedDocument, rules: &'document IndexRules) -> Self {
        Self {
            document,
            rules,
            has_left_only_inline: true,
            piece: Arc::default(),
            piece_start: 0,
            next_piece: 0,
            next: 0,
            open: Vec::new(),
            word_in: None,
        }
    }

    /// Starts at any row, as if no word ran into that.
    pub fn from(
        number: u32,
        document: &'document dyn PiecedDocument,
        rules: &'document IndexRules,
    ) -> Result<Self, ReadError> {
        let (mut stream, mut cursor) = (Self::of(document, rules), PieceCursor::new(document));
        let mut ancestors = cursor.lineage(number)?;
        ancestors.pop();
        for ancestor in ancestors {
            let (piece, index) = cursor.locate(ancestor)?;
            let row = piece.rows.row(index);
            let name = (row.kind().is_named()).then(|| piece.names[row.name() as usize].clone());
            enter(&mut stream.open, rules, ancestor, row, name);
        }
        let (piece, index) = cursor.locate(number)?;
        stream.piece = Arc::new(Table {
            rows: piece.rows.clone(),
            names: Arc::clone(&piece.names),
        });
        (stream.next, stream.piece_start) = (number, number - index);
        stream.next_piece = document.starts().partition_point(|&start| start <= number);
        Ok(stream)
    }

    /// The number of the next row.
    pub fn position(&self) -> u32 {
        self.next
    }

    /// Those of the next row, outermost first.
    pub fn ancestors(&self) -> &[Ancestor] {
        &self.open
    }

    /// Whether the latest text node ends in a letter.
    pub fn is_in_a_word(&self) -> bool {
        self.word_in.is_some()
    }

    fn rows(&self) -> u32 {
        self.document.starts().last().copied().unwrap_or_default()
    }

    /// The next row, which stays the next.
    #[inline]
    pub fn peek(&mut self) -> Result<Option<Row>, ReadError> {
        while self.next - self.piece_start == self.piece.rows.len() {
            if self.next >= self.rows() {
                return Ok(None);
            }
            self.piece = Arc::new(self.document.piece(self.next_piece)?);
            self.piece_start = self.next;
            self.next_piece += 1;
        }
        Ok(Some(self.piece.rows.row(self.next - self.piece_start)))
    }

    #[inline]
    pub fn next_row(&mut self) -> Result<Option<StreamedRow<'_>>, ReadError> {
        let (number, Some(row)) = (self.next, self.peek()?) else {
            return Ok(None);
        };
        let end = u64::from(number) + u64::from(row.size());
        let fits = match self.open.last() {
            Some(parent) => {
                let is_child = row.parent_distance() == number - parent.number;
                is_child && end <= end_of(parent) && row.kind() != Kind::Document
            }
            None => number == 0 && row.kind() == Kind::Document && row.size() == self.rows(),
        };
        if !fits {
            return Err(do_not_fit());
        }
        let (value, names) = (
            self.piece.rows.value(number - self.piece_start),
            &self.piece.names,
        );
        let mut continues_a_word = false;
        if row.kind() == Kind::Text {
            if let Some(earlier) = self.word_in.filter(|_| head(value).is_some()) {
                let shared = self.open.partition_point(|it| it.number < earlier);
                continues_a_word = self.open[shared - 1].row.has_text()
                    || self.has_left_only_inline
                        && self.open[shared..].iter().all(|it| it.is_inline);
            }
            self.word_in = tail(value).map(|_| number);
            self.has_left_only_inline = true;
        }
        self.next += 1;
        if row.size() > 1 {
            let name = (row.kind().is_named()).then(|| names[row.name() as usize].clone());
            enter(&mut self.open, self.rules, number, row, name);
        }
        while let Some(ended) = self.open.pop_if(|it| end_of(it) <= u64::from(self.next)) {
            self.has_left_only_inline &= ended.is_inline || Some(ended.number) > self.word_in;
        }
        Ok(Some(StreamedRow {
            number,
            row,
            value,
            names,
            continues_a_word,
        }))
    }
}
