//! Merging the blocks of nodes. A block is copied without being expanded, unless it is small or
//! only some of its documents stay together.

use std::ops::Range;

use tamarack_document::{NameTable, ReadError, Rows};

use super::runs::Runs;
use crate::directory::{Directory, DirectoryWriter, Leaf};
use crate::fragments::{Cut, EncodedBlock, Fragments, encode_block, encoded_bytes};
use crate::renamer::Renamer;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::{Output, RecordId};

#[derive(Default)]
struct Input {
    renamer: Renamer,
    /// The block that was expanded last.
    expanded: Option<(RecordId, Rows)>,
}

struct Writer<'out, 'sink> {
    blocks: DirectoryWriter<'out, 'sink>,
    names: &'out mut NameTable,
    target_bytes: usize,
    /// Whole documents, for the next block.
    pending: Rows,
}

impl Writer<'_, '_> {
    fn put(&mut self, record: Vec<u8>, nodes: usize) -> Result<(), ReadError> {
        let record = self.blocks.out.put(record)?;
        self.blocks.push(&[], nodes as u32, record)
    }

    fn close_pending(&mut self) -> Result<(), ReadError> {
        let cut = Cut {
            rows: 0..self.pending.len(),
            is_fragment: false,
        };
        if !cut.rows.is_empty() {
            let record = encode_block(&self.pending, &cut, self.names.names().len())?;
            self.put(record, cut.rows.len())?;
            self.pending.clear();
        }
        Ok(())
    }

    /// Adds some of the rows of a block, which has `len` in all.
    fn add(
        &mut self,
        segment: &Segment,
        input: &mut Input,
        (fragments, leaf): (&Fragments, &Leaf),
        rows: Range<u32>,
    ) -> Result<(), ReadError> {
        let (names, record, len) = (&segment.header().names, leaf.record, leaf.positions.len());
        let malformed = || ReadError::damaged("a fragment is malformed");
        let expanded = match input.expanded.take().filter(|(same, _)| *same == record) {
            Some((_, expanded)) => expanded,
            None => {
                let bytes = fragments.record(leaf)?;
                let mut block = EncodedBlock::decode(&bytes)?;
                let is_large =
                    block.is_fragment || 2 * block.expanded_bytes()? >= self.target_bytes;
                if rows.len() == len && is_large {
                    self.close_pending()?;
                    for name in &mut block.names {
                        names.get(*name as usize).ok_or_else(malformed)?;
                        *name = input.renamer.rename(names, *name, self.names);
                    }
                    return self.put(block.encode(), len);
                }
                block.rows(names.len())?
            }
        };
        if expanded.len() as usize != len {
            return Err(malformed());
        }
        let rename = |name| input.renamer.rename(names, name, self.names);
        self.pending.append(&expanded, rows, rename);
        input.expanded = Some((record, expanded));
        if encoded_bytes(&self.pending, 0..self.pending.len()) >= self.target_bytes {
            self.close_pending()?;
        }
        Ok(())
    }
}

/// The blocks' names are added to `names`.
pub fn write(
    runs: &Runs,
    names: &mut NameTable,
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<Directory, ReadError> {
    let mut writer = Writer {
        blocks: DirectoryWriter::new(out, settings),
        names,
        target_bytes: settings.fragment_bytes,
        pending: Rows::default(),
    };
    let open = |segment: &Segment| (segment.fragments(), Input::default());
    let mut inputs: Vec<_> = runs.segments.iter().map(open).collect();
    for run in &runs.runs {
        let (segment, (fragments, input)) = (&runs.segments[run.input], &mut inputs[run.input]);
        let first = segment.header().own_nodes.start;
        let mut nodes = run.nodes.start - first..run.nodes.end.saturating_sub(first);
        while !nodes.is_empty() {
            let leaf = fragments.blocks.at_position(nodes.start)?;
            let (held, end) = (&leaf.positions, nodes.end.min(leaf.positions.end));
            let rows = nodes.start - held.start..end - held.start;
            writer.add(segment, input, (fragments, &leaf), rows)?;
            nodes.start = end;
        }
    }
    writer.close_pending()?;
    writer.blocks.finish()
}
