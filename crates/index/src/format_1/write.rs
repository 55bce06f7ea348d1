//! Translating a segment to format 1, in memory.

use tamarack_document::{Kind, ReadError, encoding, varint};

use super::record_key::{DictionaryId, OldKey, RecordKey};
use super::{EXCLUDES_WORDS, HAS_RANGES, HAS_UNKNOWN, REPEATS, TRANSLATED, VERSION, term_list};
use crate::dictionary::Dictionary;
use crate::ranges::{ParsedPoint, parse_point};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::summary::{PathId, ROOT};

struct Writer<'segment> {
    segment: &'segment Segment,
    page_bytes: usize,
    records: Vec<(OldKey, Vec<u8>)>,
}

fn counted(count: u32, entries: &[u8]) -> Vec<u8> {
    let mut record = Vec::new();
    varint::put(&mut record, count);
    record.extend_from_slice(entries);
    record
}

/// The records of a segment, in the order of their keys.
pub fn encode(
    segment: &Segment,
    settings: BuildSettings,
) -> Result<Vec<(OldKey, Vec<u8>)>, ReadError> {
    let (header, mut out) = (segment.header(), Vec::new());
    let mut writer = Writer {
        segment,
        page_bytes: 2 * settings.page_bytes,
        records: Vec::new(),
    };
    varint::put(&mut out, VERSION);
    varint::put_bytes(
        &mut out,
        format!("{}{TRANSLATED}", header.word_rules).as_bytes(),
    );
    header.limits.encode(&mut out);
    encoding::encode_names(&header.names, &mut out);
    varint::put(&mut out, segment.path_count());
    for path in 0..segment.path_count() {
        writer.write_path(path, &mut out)?;
    }
    varint::put(&mut out, header.nodes);
    varint::put(&mut out, header.bytes);
    varint::put(
        &mut out,
        writer.write_dictionary(DictionaryId::Words, segment.own_words())?,
    );
    term_list::encode(&writer.write_blocks()?, &mut out);
    varint::put(&mut out, header.first_order.sequence_number);
    varint::put(&mut out, header.first_order.record);
    varint::put_bytes(&mut out, header.least_uri.as_bytes());
    varint::put_bytes(&mut out, header.greatest_uri.as_bytes());
    writer.put(RecordKey::Header, out);
    writer.write_documents()?;
    writer.write_word_counts()?;
    writer.records.sort_by_key(|(key, _)| *key);
    Ok(writer.records)
}

impl Writer<'_> {
    fn put(&mut self, key: RecordKey, record: Vec<u8>) {
        self.records.push((key.to_bytes(), record));
    }

    fn write_path(&mut self, id: PathId, header: &mut Vec<u8>) -> Result<(), ReadError> {
        let (path, mut nodes) = (self.segment.summary().path(id), Vec::new());
        term_list::encode(
            &self.segment.nodes(id).at(&RowSet::Range(0..path.count))?,
            &mut nodes,
        );
        self.put(RecordKey::Nodes(id), nodes);
        let (values, mut pages) = (path.values.unwrap_or_default(), 0);
        if path.values.is_some() {
            pages = self.write_dictionary(DictionaryId::Values(id), self.segment.values(id))?;
        }
        let has_ranges = id != ROOT && values.points.len > 0;
        if has_ranges {
            self.write_ranges(id)?;
        }
        let flags = (REPEATS * u32::from(path.repeats))
            | (HAS_RANGES * u32::from(has_ranges))
            | (HAS_UNKNOWN * u32::from(values.has_unknown))
            | (EXCLUDES_WORDS * u32::from(path.excludes_words));
        let (kind, terms) = (path.kind as u32, values.terms.len);
        for number in [
            path.parent,
            kind,
            path.name,
            path.count,
            flags,
            pages,
            terms,
        ] {
            varint::put(header, number);
        }
        Ok(())
    }

    /// Gives the number of pages.
    fn write_dictionary(
        &mut self,
        id: DictionaryId,
        mut dictionary: Dictionary,
    ) -> Result<u32, ReadError> {
        let (mut fence, mut pages, mut ordinal) = (Vec::new(), 0, 0);
        while ordinal < dictionary.len() {
            let (first, mut page) = (ordinal, Vec::new());
            varint::put_bytes(&mut fence, dictionary.entry(first)?.term());
            varint::put(&mut fence, first);
            while ordinal < dictionary.len() && page.len() <= self.page_bytes {
                let (entry, mut list) = (dictionary.entry(ordinal)?, Vec::new());
                entry.append_all(&mut list)?;
                varint::put_bytes(&mut page, entry.term());
                term_list::encode(&list, &mut page);
                ordinal += 1;
            }
            self.put(RecordKey::Page(id, pages), counted(ordinal - first, &page));
            pages += 1;
        }
        if pages > 1 {
            self.put(RecordKey::Fence(id), counted(pages, &fence));
        }
        Ok(pages)
    }

    fn write_ranges(&mut self, path: PathId) -> Result<(), ReadError> {
        let (mut dictionary, mut out) = (self.segment.values(path), Vec::new());
        let (mut scales, mut unsure) = (<[Vec<(u64, u32)>; 3]>::default(), Vec::new());
        for ordinal in 0..dictionary.len() {
            match parse_point(dictionary.entry(ordinal)?.term()) {
                ParsedPoint::Sure(point) => scales[point.scale as usize].push((point.key, ordinal)),
                ParsedPoint::Unsure => unsure.push(ordinal),
                ParsedPoint::Neither => {}
            }
        }
        for mut points in scales {
            points.sort_unstable();
            varint::put_len(&mut out, points.len());
            let mut previous = 0;
            for (key, ordinal) in points {
                varint::put(&mut out, key - std::mem::replace(&mut previous, key));
                varint::put(&mut out, ordinal);
            }
        }
        varint::put_len(&mut out, unsure.len());
        (unsure.into_iter()).for_each(|ordinal| varint::put(&mut out, ordinal));
        self.put(RecordKey::Ranges(path), out);
        Ok(())
    }

    /// Gives each block's first node.
    fn write_blocks(&mut self) -> Result<Vec<u32>, ReadError> {
        let (mut fragments, mut starts, mut next) = (self.segment.fragments(), Vec::new(), 0);
        while next < self.segment.node_count() {
            let ((nodes, table), mut out) = (fragments.block_of(next)?, Vec::new());
            encoding::encode_rows(&table.rows, 0..table.rows.len(), |name| name, &mut out);
            self.put(RecordKey::Block(starts.len() as u32), out);
            starts.push(std::mem::replace(&mut next, nodes.end));
        }
        Ok(starts)
    }

    fn write_documents(&mut self) -> Result<(), ReadError> {
        let (mut documents, mut out) = (self.segment.documents(), Vec::new());
        for number in 0..self.segment.document_count() {
            let document = documents.get(number)?;
            varint::put(&mut out, document.order.sequence_number);
            varint::put(&mut out, document.order.record);
            varint::put_len(&mut out, document.nodes.len());
        }
        self.put(RecordKey::Documents, out);
        Ok(())
    }

    fn write_word_counts(&mut self) -> Result<(), ReadError> {
        let mut out = Vec::new();
        for path in self
            .segment
            .paths()
            .filter(|path| path.kind() == Kind::Text)
        {
            let rows = self.segment.summary().path(path.id).count;
            let counts = match self.segment.word_counts(path.id) {
                Some([mut counts, _]) => counts.at(&RowSet::Range(0..rows))?,
                None => vec![0; rows as usize],
            };
            (counts.into_iter()).for_each(|count| varint::put(&mut out, count));
        }
        self.put(RecordKey::WordCounts, out);
        Ok(())
    }
}
