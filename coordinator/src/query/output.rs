//! A query's items, gathered into responses.

use tamarack_proto::v1::{Item as Line, QueryResponse};
use tamarack_xquery::Result;
use tamarack_xquery::serialize::{type_name, write_item};
use tamarack_xquery::value::{Item, Sequence};

/// Well below the 4 MiB that gRPC clients take by default.
pub const PIECE_BYTES: usize = 512 << 10;
/// The first response is small, so that the client sees something soon.
const FIRST_RESPONSE_BYTES: usize = 16 << 10;
/// About what an item takes beside its text.
const ITEM_BYTES: usize = 24;

/// Cuts a text into at least one piece, each of which fits in a message.
fn pieces(text: &str) -> impl Iterator<Item = (&str, bool)> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let (piece, later) = text.split_at(text.floor_char_boundary(PIECE_BYTES));
        rest = Some(later).filter(|later| !later.is_empty());
        Some((piece, rest.is_some()))
    })
}

pub struct Output<'call> {
    send: &'call dyn Fn(QueryResponse) -> Result<()>,
    items: Vec<Line>,
    bytes: usize,
    most_bytes: usize,
    pub results: u64,
    line: String,
}

impl<'call> Output<'call> {
    pub fn new(send: &'call dyn Fn(QueryResponse) -> Result<()>) -> Output<'call> {
        Output {
            send,
            items: Vec::new(),
            bytes: 0,
            most_bytes: FIRST_RESPONSE_BYTES,
            results: 0,
            line: String::new(),
        }
    }

    pub fn item(&mut self, item: &Item) -> Result<()> {
        let mut line = std::mem::take(&mut self.line);
        line.clear();
        write_item(item, &mut line)?;
        self.line(type_name(item), &line)?;
        self.line = line;
        Ok(())
    }

    /// Writes a map or an array as its size and then its parts, all of which count as one result.
    pub fn unfolded(&mut self, item: Item) -> Result<()> {
        let results = self.results;
        let mut pending = vec![Sequence::from(item)];
        while let Some(value) = pending.pop() {
            let first_part = pending.len();
            match value.as_single() {
                Some(whole @ Item::Map(map)) => {
                    self.line(type_name(whole), &map.len().to_string())?;
                    for (key, value) in map.iter() {
                        pending.extend([Sequence::one(key.clone()), value.clone()]);
                    }
                }
                Some(whole @ Item::Array(array)) => {
                    self.line(type_name(whole), &array.len().to_string())?;
                    pending.extend(array.members().iter().cloned());
                }
                Some(item) => self.item(item)?,
                None => {
                    self.line("sequence", &value.len().to_string())?;
                    pending.extend(value.into_vec()?.into_iter().map(Sequence::from));
                }
            }
            pending[first_part..].reverse();
        }
        self.results = results + 1;
        Ok(())
    }

    pub fn line(&mut self, type_name: &str, text: &str) -> Result<()> {
        self.results += 1;
        for (piece, continues) in pieces(text) {
            self.items.push(Line {
                r#type: type_name.to_owned(),
                text: piece.to_owned(),
                continues,
            });
            self.bytes += piece.len() + ITEM_BYTES;
            if self.bytes >= self.most_bytes {
                self.flush()?;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        (self.bytes, self.most_bytes) = (0, PIECE_BYTES.min(4 * self.most_bytes));
        match self.take() {
            items if items.is_empty() => Ok(()),
            items => (self.send)(QueryResponse { items, stats: None }),
        }
    }

    /// The items that have not been sent.
    pub fn take(&mut self) -> Vec<Line> {
        std::mem::take(&mut self.items)
    }
}
