//! How many bytes a segment's indexes take. They are found by reading the indexes, past the cache.

use tamarack_document::ReadError;

use crate::dictionary::Dictionary;
use crate::list::ListCursor;
use crate::occurrences::OccurrenceReader;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::words::SPELLING;

const ROWS_AT_A_TIME: usize = 1 << 16;

fn read_list(mut list: ListCursor) -> Result<(), ReadError> {
    list.each_block(0..list.len(), |_| Ok(()))
}

/// Visits each term with the length of its list. Gives the size of the occurrences.
fn read_dictionary(
    mut dictionary: Dictionary,
    mut visit: impl FnMut(&[u8], usize),
) -> Result<u64, ReadError> {
    let mut readers = <[OccurrenceReader; 2]>::default();
    for ordinal in 0..dictionary.len() {
        let entry = dictionary.entry(ordinal)?;
        visit(entry.term(), entry.count() as usize);
        entry.each_block(&mut readers, |_, _| Ok(()))?;
    }
    Ok(readers.iter().map(|reader| reader.bytes_read).sum())
}

impl Segment {
    /// The sizes of a path's list of nodes, and of its values with their ranges and their column.
    pub fn path_bytes(&self, path: PathId) -> Result<(u64, u64), ReadError> {
        let segment = self.with_cache(None);
        read_list(segment.nodes(path))?;
        let nodes = segment.records.take_bytes_read();
        if segment.summary().value_holder(path) == path {
            read_dictionary(segment.values(path), |_, _| {})?;
            read_dictionary(segment.points(path), |_, _| {})?;
            let mut column = segment.column(path);
            for rows in RowSet::Range(0..column.rows).runs(ROWS_AT_A_TIME) {
                match column.ordinals(&rows)? {
                    Some(_) => {}
                    None => column.each_part(&rows, |_, _| Ok(()))?,
                }
            }
        }
        Ok((nodes, segment.records.take_bytes_read()))
    }

    /// Visits each word with the number of text nodes that have it, and gives the word index's
    /// size.
    pub fn each_word(&self, mut visit: impl FnMut(&[u8], usize)) -> Result<u64, ReadError> {
        let segment = self.with_cache(None);
        let mut occurrences = 0;
        for index in segment.word_indexes() {
            occurrences += read_dictionary(index.dictionary, |term, count| {
                if term < &[SPELLING][..] {
                    visit(term, count);
                }
            })?;
        }
        let counts = (0..segment.path_count()).filter_map(|path| segment.word_counts(path));
        counts.flatten().try_for_each(read_list)?;
        Ok(occurrences + segment.records.take_bytes_read())
    }
}
