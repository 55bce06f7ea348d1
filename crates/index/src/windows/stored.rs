//! Indexing the documents of stored segments again.

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::{PiecedDocument, ReadError, Table};

use super::Indexer;
use super::row_stream::RowStream;
use crate::build::SegmentBuilder;
use crate::documents::Document;
use crate::fragments::Fragments;
use crate::merge::Runs;
use crate::renamer::Renamer;
use crate::segment::Segment;
use crate::summary::ROOT;

/// A stored document that has several fragments.
struct Fragmented<'segment> {
    segment: &'segment Segment,
    first_node: u32,
    starts: Vec<u32>,
}

impl PiecedDocument for Fragmented<'_> {
    fn starts(&self) -> &[u32] {
        &self.starts
    }

    fn piece(&self, index: usize) -> Result<Table, ReadError> {
        let wanted = self.starts.get(index..index + 2);
        let wanted = wanted.ok_or_else(|| ReadError::new("no such fragment of the document"))?;
        let [start, end] = [wanted[0], wanted[1]].map(|row| self.first_node + row);
        let mut fragments = self.segment.fragments();
        let (held, table) = fragments.block_of(start)?;
        if held != (start..end) {
            return Err(super::row_stream::do_not_fit());
        }
        Ok(Table {
            rows: table.rows.clone(),
            names: Arc::clone(&table.names),
        })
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
                    let starts = [&[0], &*later, &[nodes.len() as u32]].concat();
                    let document = Fragmented {
                        segment: &runs.segments[run.input],
                        first_node: nodes.start,
                        starts,
                    };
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
