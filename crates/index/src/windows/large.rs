//! Cutting one large document into windows.

use std::ops::Range;

use tamarack_document::words::{MOST_PIECES, head};
use tamarack_document::{Excerpt, Kind, NameTable, PiecedDocument, ReadError};

use super::Indexer;
use super::row_stream::{RowStream, StreamedRow};
use crate::build::{SegmentBuilder, Window};
use crate::documents::DocumentOrder;
use crate::fragments::cut_factor;
use crate::renamer::Renamer;
use crate::rules::IndexRules;
use crate::values::MOST_NODES_GATHERED;
use crate::workers::Workers;

#[derive(Default)]
struct WindowRows {
    excerpt: Excerpt,
    names: NameTable,
    renamer: Renamer,
}

impl WindowRows {
    fn len(&self) -> u32 {
        self.excerpt.rows().len()
    }

    #[inline]
    fn push(&mut self, next: &StreamedRow<'_>, value: &str) {
        let name = match next.row.kind().is_named() {
            true => (self.renamer).rename(next.names, next.row.name(), &mut self.names),
            false => 0,
        };
        self.excerpt.push(next.number, next.row, name, value);
    }

    /// Stops after about so many bytes, or before the row `end`. Says whether it took any text.
    fn take_own(
        &mut self,
        stream: &mut RowStream<'_>,
        (bytes, end): (usize, u32),
    ) -> Result<bool, ReadError> {
        let (start, mut has_text) = (self.len(), false);
        let most = self.excerpt.rows().bytes_in_memory() + bytes;
        while let Some(row) = stream.peek()? {
            let is_full = self.len() > start && self.excerpt.rows().bytes_in_memory() >= most;
            if stream.position() == end || is_full && cut_factor(row.kind()).is_some() {
                break;
            }
            if let Some(next) = stream.next_row()? {
                self.push(&next, next.value);
                has_text |= row.kind() == Kind::Text;
            }
        }
        Ok(has_text)
    }

    /// Adds as much as the values of the elements that are still open can depend on.
    fn take_margin(&mut self, mut stream: RowStream<'_>, longest: usize) -> Result<(), ReadError> {
        let mut taken = 0;
        while taken <= MOST_NODES_GATHERED
            && let Some(next) = stream.next_row()?
        {
            let kept = next.value.ceil_char_boundary(longest + 1);
            self.push(&next, &next.value[..kept]);
            // An element's value does not count its own attributes.
            taken += u32::from(taken > 0 || !next.row.kind().is_attribute_or_namespace());
        }
        Ok(())
    }
}

/// See [`Window::later_pieces`]. There are up to [`MOST_PIECES`] of them.
fn later_pieces(mut stream: RowStream<'_>) -> Result<Vec<String>, ReadError> {
    let mut pieces = Vec::new();
    while pieces.len() < MOST_PIECES && stream.is_in_a_word() {
        match stream.next_row()? {
            Some(next) if next.row.kind() != Kind::Text => {}
            Some(next) if next.continues_a_word => {
                let head = head(next.value).unwrap_or_default();
                pieces.push(head.to_owned());
                if head.len() < next.value.len() {
                    break;
                }
            }
            _ => break,
        }
    }
    Ok(pieces)
}

/// The next window, unless the stream has ended. It takes no words to be before it.
fn next_window(
    stream: &mut RowStream<'_>,
    (order, uri): ((DocumentOrder, u64), &str),
    extent: (usize, u32),
    longest_value: usize,
) -> Result<Option<SegmentBuilder>, ReadError> {
    if stream.peek()?.is_none() {
        return Ok(None);
    }
    let mut rows = WindowRows::default();
    for ancestor in stream.ancestors() {
        let name = (ancestor.name.as_ref()).map_or(0, |name| rows.names.intern_name(name));
        rows.excerpt.push(ancestor.number, ancestor.row, name, "");
    }
    let start = rows.len();
    let later_pieces = match rows.take_own(stream, extent)? {
        true => later_pieces(stream.clone())?,
        false => Vec::new(),
    };
    let own_nodes = start..rows.len();
    rows.take_margin(stream.clone(), longest_value)?;
    let (mut builder, (excerpt, originals)) = (SegmentBuilder::default(), rows.excerpt.finish());
    (builder.rows, builder.names) = (excerpt, rows.names);
    builder.close_document(order, uri, 0)?;
    builder.window = Some(Window {
        own_nodes,
        originals,
        later_pieces,
        words_before: 0,
    });
    Ok(Some(builder))
}

/// One window on just these rows, unless they take much more than `most_bytes`.
pub(crate) fn window_on(
    document: &dyn PiecedDocument,
    rows: Range<u32>,
    (order, uri): (DocumentOrder, &str),
    rules: &IndexRules,
    most_bytes: usize,
) -> Result<Option<SegmentBuilder>, ReadError> {
    let mut stream = RowStream::from(rows.start, document, rules)?;
    let (extent, longest) = ((most_bytes, rows.end), rules.limits.longest_value);
    let window = next_window(&mut stream, ((order, 0), uri), extent, longest)?;
    Ok(window.filter(|_| stream.position() == rows.end))
}

impl Indexer<'_> {
    /// While one window is built, the one before it is handed on and the one after it is read.
    /// `order` comes with the document's version, or with 0.
    pub fn add_large_document(
        &mut self,
        order: (DocumentOrder, u64),
        uri: &str,
        document: &dyn PiecedDocument,
    ) -> Result<(), ReadError> {
        let (rules, settings, mut stream) = (
            self.rules,
            self.settings,
            RowStream::of(document, self.rules),
        );
        let (bytes, longest_value) = (settings.window_bytes, rules.limits.longest_value);
        let mut read = || next_window(&mut stream, (order, uri), (bytes, u32::MAX), longest_value);
        let (mut next, mut built, mut words_before) = (read()?, None, 0);
        while let Some(mut builder) = next {
            if let Some(window) = &mut builder.window {
                window.words_before = u32::try_from(words_before).unwrap_or(u32::MAX);
            }
            let build = || builder.build_counting_words(rules, settings);
            let hand_on_and_read = || {
                built.take().map_or(Ok(()), &mut *self.receive)?;
                read()
            };
            let (own, later) = Workers::for_bytes(bytes as u64).join(build, hand_on_and_read);
            let (later, (own, words)) = (later?, own?);
            (next, built, words_before) = (later, Some(own), words_before + words);
        }
        built.map_or(Ok(()), &mut *self.receive)
    }
}
