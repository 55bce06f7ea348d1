//! Indexing the documents of stored segments again.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::{PiecedDocument, ReadError, Rows, Table};

use super::Indexer;
use super::row_stream::RowStream;
use crate::build::SegmentBuilder;
use crate::documents::Document;
use crate::fragments::Fragments;
use crate::merge::Runs;
use crate::renamer::Renamer;
use crate::segment::Segment;
use crate::summary::ROOT;

/// A document of a segment, whose pieces are its fragments.
pub struct StoredDocument<'segment> {
    pub(crate) segment: &'segment Segment,
    first_node: u32,
    starts: Vec<u32>,
}

impl<'segment> StoredDocument<'segment> {
    pub fn of(segment: &'segment Segment, document: u32) -> Result<Self, ReadError> {
        let nodes = segment.documents().get(document)?.nodes;
        let later = segment.fragments().later_starts(&nodes)?;
        Ok(Self::new(
            segment,
            &nodes,
            later.as_deref().unwrap_or_default(),
        ))
    }

    fn new(segment: &'segment Segment, nodes: &Range<u32>, later_starts: &[u32]) -> Self {
        Self {
            segment,
            first_node: nodes.start,
            starts: [&[0], later_starts, &[nodes.len() as u32]].concat(),
        }
    }
}

impl PiecedDocument for StoredDocument<'_> {
    fn starts(&self) -> &[u32] {
        &self.starts
    }

    fn piece(&self, index: usize) -> Result<Table, ReadError> {
        let wanted = self.starts.get(index..index + 2);
        let wanted = wanted.ok_or_else(|| ReadError::new("no such fragment of the document"))?;
        let [start, end] = [wanted[0], wanted[1]].map(|row| self.first_node + row);
        let (mut fragments, mut rows) = (self.segment.fragments(), Rows::default());
        let (held, table) = fragments.block_of(start)?;
        // Only a document of one fragment shares its block with others.
        if held.end < end || self.starts.len() > 2 && held != (start..end) {
            return Err(super::row_stream::do_not_fit());
        }
        rows.append(&table.rows, start - held.start..end - held.start, |name| {
            name
        });
        let names = Arc::clone(&table.names);
        Ok(Table { rows, names })
    }
}

fn append(
    builder: &mut SegmentBuilder,
    fragments: &mut Fragments,
    renamer: &mut Renamer,
    mut nodes: Range<u32>,
) -> Result<(), ReadError> {
    while !nodes.is_empty() {
        let (held, table) = fragments.block_of(nodes.start)?;
        let end = nodes.end.min(held.end);
        let rename = |name| renamer.rename(&table.names, name, &mut builder.names);
        (builder.rows).append(
            &table.rows,
            nodes.start - held.start..end - held.start,
            rename,
        );
        nodes.start = end;
    }
    Ok(())
}

impl Indexer<'_> {
    /// The documents are those that a merge of the same runs would have, in the same order.
    pub fn add_stored_documents(&mut self, runs: &Runs) -> Result<(), ReadError> {
        let cursors = |segment: &Segment| {
            (
                segment.documents(),
                segment.column(ROOT),
                segment.fragments(),
            )
        };
        let mut cursors: Vec<_> = runs.segments.iter().map(cursors).collect();
        let (mut builder, mut renamers) = (SegmentBuilder::default(), Vec::new());
        for run in &runs.runs {
            let (documents, uris, fragments) = &mut cursors[run.input];
            for number in run.documents.clone() {
                let Document {
                    order,
                    nodes,
                    bytes,
                    ..
                } = documents.get(number)?;
                let order = (order, runs.version_of(run.input, number, documents)?);
                let (uri, most) = (uris.text(number)?, self.settings.window_bytes);
                if builder.rows.bytes_in_memory() + bytes as usize > most {
                    self.build(std::mem::take(&mut builder))?;
                    renamers.clear();
                }
                if let Some(later) = fragments.later_starts(&nodes)? {
                    let document = StoredDocument::new(&runs.segments[run.input], &nodes, &later);
                    if bytes as usize > most {
                        self.add_large_document(order, uri, &document)?;
                        continue;
                    }
                    let mut checked = RowStream::of(&document, self.rules);
                    while checked.next_row()?.is_some() {}
                }
                renamers.resize_with(runs.segments.len(), Renamer::default);
                let start = builder.rows.len();
                append(&mut builder, fragments, &mut renamers[run.input], nodes)?;
                builder.close_document(order, uri, start)?;
            }
        }
        self.build(builder)
    }
}
