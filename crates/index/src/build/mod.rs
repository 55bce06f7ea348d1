//! Building a segment. Documents are gathered into one table in document order; then each index is
//! made in its own pass over that table, on all cores. A merge is a build from the live documents
//! of other segments, so there is one way to make an index.

mod blocks;
mod interner;
mod paths;
mod values;
mod words;
mod workers;

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::varint::Decoder;
use tamarack_document::{Kind, NameId, NameTable, QName, ReadError, Rows, Table, encoding};

use crate::dictionary::Terms;
use crate::documents::{DocumentOrder, Documents};
use crate::record_key::{RecordKey, Records};
use crate::rules::IndexRules;
use crate::segment::{Header, Segment};
use crate::summary::ROOT;
use workers::Workers;

/// Sizes that change no answer and are not part of the format.
#[derive(Clone, Copy, Debug)]
pub struct BuildSettings {
    /// About how large a fragment is, encoded.
    pub fragment_bytes: usize,
    /// About how large a dictionary's page is, encoded.
    pub page_bytes: usize,
}

impl Default for BuildSettings {
    fn default() -> Self {
        Self {
            fragment_bytes: 32 * 1024,
            page_bytes: 8 * 1024,
        }
    }
}

/// Collects the documents of a new segment. They are added in document order, and no two have one
/// URI.
#[derive(Default)]
pub struct SegmentBuilder {
    rows: Rows,
    names: NameTable,
    documents: Documents,
    uris: Terms,
    pub rules: IndexRules,
}

impl SegmentBuilder {
    /// Makes room for documents that take about so many bytes when encoded.
    pub fn for_encoded_bytes(bytes: usize) -> Self {
        Self {
            rows: Rows::with_capacity(bytes / 4, bytes),
            ..Self::default()
        }
    }

    /// The ids of these names in the new segment.
    pub fn intern_names(&mut self, names: &[QName]) -> Vec<NameId> {
        names
            .iter()
            .map(|name| self.names.intern_name(name))
            .collect()
    }

    /// Adds a document from its encoded rows, whose name ids `names` maps to the segment's.
    pub fn add(
        &mut self,
        order: DocumentOrder,
        uri: &str,
        encoded: &[u8],
        names: &[NameId],
    ) -> Result<(), ReadError> {
        let start = self.rows.len();
        let rename = |name: NameId| names.get(name as usize).copied();
        encoding::decode_rows(&mut Decoder::new(encoded), rename, &mut self.rows)?;
        self.close_document(order, uri, start)
    }

    fn close_document(
        &mut self,
        order: DocumentOrder,
        uri: &str,
        start: u32,
    ) -> Result<(), ReadError> {
        let len = self.rows.len() - start;
        let is_whole = len > 0 && {
            let root = self.rows.row(start);
            root.kind() == Kind::Document && root.size() == len && root.parent_distance() == 0
        };
        if !is_whole {
            return Err(ReadError::damaged("a document is incomplete"));
        }
        self.documents.push(order, self.rows.len());
        self.uris.push(uri.as_bytes());
        Ok(())
    }

    /// The documents of some segments, other than the dead ones given with each. Also gives, for
    /// each document of the new segment, its segment's index and its number there.
    pub fn of_merge(
        inputs: &[(&Segment, &RoaringBitmap)],
    ) -> Result<(Self, Vec<(usize, u32)>), ReadError> {
        let mut builder = Self::default();
        let mut sources = Vec::new();
        let mut live = Vec::new();
        for (index, (segment, dead)) in inputs.iter().enumerate() {
            let documents = segment.documents()?;
            let numbers = (0..segment.document_count()).filter(|number| !dead.contains(*number));
            live.extend(numbers.map(|number| (documents.order(number), index, number)));
            let names = builder.intern_names(&segment.header.names);
            sources.push((
                documents,
                segment.column(ROOT)?,
                names,
                None::<(usize, Table)>,
            ));
        }
        live.sort_unstable();
        for &(order, index, number) in &live {
            let segment = inputs[index].0;
            let (documents, uris, names, latest) = &mut sources[index];
            let start = builder.rows.len();
            let mut nodes = documents.nodes(number);
            while !nodes.is_empty() {
                let block = segment.block_containing(nodes.start);
                let (_, table) = match latest.take().filter(|(same, _)| *same == block) {
                    Some(same) => latest.insert(same),
                    None => latest.insert((block, segment.uncached_block(block)?)),
                };
                let held = segment.block_nodes(block);
                let end = nodes.end.min(held.end);
                let run = nodes.start - held.start..end - held.start;
                builder
                    .rows
                    .append(&table.rows, run, |name| names[name as usize]);
                nodes.start = end;
            }
            check_joined(&builder.rows, start)?;
            let uri = uris.values.rows.value(uris.ordinals[number as usize]);
            builder.close_document(order, uri, start)?;
        }
        let origins = live.into_iter().map(|(_, index, number)| (index, number));
        Ok((builder, origins.collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The segment's records, in the order of their keys' bytes. The builder must not be empty.
    pub fn build(self, settings: BuildSettings) -> Records {
        let paths = paths::NodesByPath::of(&self.rows, self.names.names(), &self.rules);
        let workers = Workers::for_rows(&self.rows);
        let ((word_pages, mut records), (value_infos, value_records)) = workers.join(
            || words::write(&self.rows, &paths, settings, workers),
            || values::write(&self.rows, &self.uris, &paths, settings, workers),
        );
        records.extend(value_records);
        let (mut summary, node_records) = paths.finish(workers);
        records.extend(node_records);
        // Blocks are the largest records, so they wait until the passes above have freed their
        // memory.
        let block_starts = blocks::starts(&self.rows, &self.documents, settings);
        records.extend(blocks::write(&self.rows, &block_starts, workers));
        for (path, info) in (0..).zip(value_infos) {
            summary.set_values(path, info);
        }
        let uris = || (0..self.uris.len()).map(|index| self.uris.get(index));
        let text = |uri: Option<&[u8]>| String::from_utf8_lossy(uri.unwrap_or_default()).into();
        let header = Header {
            word_rules: tamarack_document::words::rules_version(),
            limits: self.rules.limits,
            summary,
            nodes: self.rows.len(),
            bytes: self.rows.bytes_in_memory() as u64,
            word_pages,
            block_starts,
            first_order: self.documents.order(0),
            least_uri: text(uris().min()),
            greatest_uri: text(uris().max()),
            names: Arc::new(self.names.into_names()),
        };
        records.push((RecordKey::Header, header.encode()));
        records.push((RecordKey::Documents, self.documents.encode()));
        records.sort_by_cached_key(|(key, _)| key.to_bytes());
        records
    }
}

/// Checks that the rows from `start` on are one tree. Decoding a fragment cannot check what its
/// rows say of parents in other fragments.
fn check_joined(rows: &Rows, start: u32) -> Result<(), ReadError> {
    for node in start + 1..rows.len() {
        let row = rows.row(node);
        let distance = row.parent_distance();
        let fits = (1..=node - start).contains(&distance) && row.kind() != Kind::Document && {
            let parent = rows.row(node - distance);
            u64::from(distance) + u64::from(row.size()) <= u64::from(parent.size())
        };
        if !fits {
            return Err(ReadError::damaged(
                "a document's fragments do not fit together",
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fragments_that_do_not_fit_together_are_refused() {
        // No text and one row, given as its kind, its size and the distance to its parent.
        let fragment = |kind: Kind, size, parent| [0, 1, kind as u8, size, parent];
        for (second, fits) in [
            (fragment(Kind::Element, 1, 1), true),
            (fragment(Kind::Element, 1, 0), false),
            (fragment(Kind::Element, 1, 2), false),
            (fragment(Kind::Element, 2, 1), false),
            (fragment(Kind::Document, 1, 1), false),
        ] {
            let mut rows = Rows::default();
            for bytes in [fragment(Kind::Document, 2, 0), second] {
                encoding::decode_rows(&mut Decoder::new(&bytes), Some, &mut rows).unwrap();
            }
            assert_eq!(check_joined(&rows, 0).is_ok(), fits, "{second:?}");
        }
    }
}
