//! Reading a header of format 1, and giving a number to each record that format 2 would have.

use std::sync::Arc;

use tamarack_document::varint::Decoder;
use tamarack_document::{Kind, ReadError, encoding};

use super::record_key::DictionaryId;
use super::{EXCLUDES_WORDS, HAS_UNKNOWN, REPEATS, TRANSLATED, VERSION, term_list};
use crate::column::StoredColumn;
use crate::directory::Directory;
use crate::documents::DocumentOrder;
use crate::header::{Header, check_version};
use crate::rules::IndexLimits;
use crate::storage::RecordId;
use crate::summary::{PathId, PathInfo, PathSummary, ROOT, ValueIndexes, WordCounts};

/// What one record, or several with consecutive numbers, are made from.
#[derive(Clone, Copy)]
pub enum Source {
    Documents,
    /// The directory of the blocks of nodes, and then each block.
    Blocks,
    Nodes {
        path: PathId,
        rows: u32,
    },
    /// The directory, and then each page.
    Dictionary {
        id: DictionaryId,
        terms: u32,
        bound: u32,
    },
    Column {
        path: PathId,
        pages: u32,
        rows: u32,
    },
    WordCounts {
        skipped: u32,
        rows: u32,
    },
}

/// Ascending by the number of the first record.
#[derive(Default)]
pub struct Sources {
    pub all: Vec<(RecordId, Source)>,
    end: RecordId,
    pub block_starts: Vec<u32>,
}

fn malformed() -> ReadError {
    ReadError::damaged("a segment's header is malformed")
}

impl Sources {
    /// Gives the directory of `len` positions in so many blocks.
    fn add(&mut self, source: Source, blocks: u32, len: u32) -> Result<Directory, ReadError> {
        let first = self.end;
        self.end =
            (first.checked_add(blocks).and_then(|it| it.checked_add(1))).ok_or_else(malformed)?;
        self.all.push((first, source));
        Ok(Directory {
            root: first + u32::from(blocks == 1),
            depth: u32::from(blocks > 1),
            len,
        })
    }

    fn decode_path(
        &mut self,
        id: PathId,
        text_nodes: &mut u32,
        input: &mut Decoder<'_>,
    ) -> Result<PathInfo, ReadError> {
        let (parent, kind) = (input.u32()?, Kind::from_number(input.u32()?));
        let mut path = PathInfo::new(parent, kind.ok_or_else(malformed)?, input.u32()?);
        let (rows, flags, pages, terms) = (input.u32()?, input.u32()?, input.u32()?, input.u32()?);
        (path.repeats, path.excludes_words) = (flags & REPEATS != 0, flags & EXCLUDES_WORDS != 0);
        path.count = rows;
        path.nodes = self.add(Source::Nodes { path: id, rows }, 1, rows)?;
        if pages > 0 {
            let dictionary = Source::Dictionary {
                id: DictionaryId::Values(id),
                terms,
                bound: rows,
            };
            let column = Source::Column {
                path: id,
                pages,
                rows,
            };
            path.values = Some(ValueIndexes {
                terms: self.add(dictionary, pages, terms)?,
                points: Directory::default(),
                column: StoredColumn::Ordinals(self.add(column, 1, rows)?),
                has_unknown: flags & HAS_UNKNOWN != 0,
            });
        }
        if path.kind == Kind::Text {
            let skipped = std::mem::replace(text_nodes, text_nodes.saturating_add(rows));
            path.words = Some(WordCounts {
                counts: self.add(Source::WordCounts { skipped, rows }, 1, rows)?,
                starts: Directory::default(),
                total: None,
            });
        }
        Ok(path)
    }
}

/// `count_words` gives the number of terms in a dictionary of words that has so many pages.
pub fn decode(
    input: &mut Decoder<'_>,
    count_words: impl FnOnce(u32) -> Result<u32, ReadError>,
) -> Result<(Header, Sources), ReadError> {
    check_version(input, VERSION)?;
    let word_rules = input.text()?.trim_end_matches(TRANSLATED).to_owned();
    let limits = IndexLimits::decode(input)?;
    let names = Arc::new(encoding::decode_names(input)?);
    let (mut sources, mut text_nodes) = (Sources::default(), 0);
    let paths =
        (0..input.count()? as u32).map(|id| sources.decode_path(id, &mut text_nodes, input));
    let summary = PathSummary::checked(paths.collect::<Result<_, _>>()?, names.len())?;
    let (nodes, bytes, word_pages) = (input.u32()?, input.u64()?, input.u32()?);
    term_list::decode(input, nodes, &mut sources.block_starts)?;
    if sources.block_starts.first() != Some(&0) || summary.ranks() > nodes {
        return Err(malformed());
    }
    let terms = count_words(word_pages)?;
    let words = Source::Dictionary {
        id: DictionaryId::Words,
        terms,
        bound: summary.ranks(),
    };
    let first_order = DocumentOrder {
        sequence_number: input.u64()?,
        record: input.u64()?,
    };
    let header = Header {
        word_rules,
        limits,
        names,
        nodes,
        own_nodes: 0..nodes,
        bytes,
        stored_bytes: bytes,
        documents: sources.add(Source::Documents, 1, summary.path(ROOT).count)?,
        fragments: sources.add(Source::Blocks, sources.block_starts.len() as u32, nodes)?,
        words: sources.add(words, word_pages, terms)?,
        summary,
        first_order,
        last_order: first_order,
        least_uri: input.text()?.to_owned(),
        greatest_uri: input.text()?.to_owned(),
        records: 0,
        inherited: None,
    };
    Ok((header, sources))
}
