//! Estimating the memory that a shard takes to index some documents.
//!
//! That depends less on their size than on how many distinct words, values and paths they have. The
//! costs below were fitted to the peaks of documents that are extreme in each, and then rounded up.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use foldhash::HashSet;
use foldhash::quality::FixedState;
use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::{Kind, QName, ReadError, Rows, words};
use tamarack_proto::dump::unpack;
use tamarack_proto::shard::Chunk;
use tonic::Status;

/// In bytes, for each.
const TEXT_BYTE_COST: u64 = 4;
const NODE_COST: u64 = 52;
const WORD_COST: u64 = 8;
/// For each that is distinct, beside the cost of its bytes.
const WORD_TERM_COST: u64 = 110;
const VALUE_TERM_COST: u64 = 70;
const PATH_COST: u64 = 500;
const TERM_BYTE_COST: u64 = 3;
/// What a byte of text and a node cost at most, with all of the above.
const WORST_COSTS: (u64, u64) = (40, 700);
/// A replica holds a write this many times more: as it arrives, in its log, and on its way to
/// others.
const LOG_COPIES: u64 = 5;
/// A node that has been restarted with less memory needs a true figure for such a document.
const LARGE_DOCUMENT_BYTES: usize = 8 << 20;

/// An element's value is a term up to this length.
const LONGEST_VALUE: usize = 128;
/// Of the terms up to [`LONGEST_SAMPLED`], one in this many is remembered.
const SAMPLING: u64 = 32;
const LONGEST_SAMPLED: usize = 4 << 10;

fn hash_of(thing: impl Hash) -> u64 {
    FixedState::default().hash_one(thing)
}

/// Adds up the costs that depend on what documents contain.
#[derive(Default)]
struct Census {
    cost: u64,
    seen: HashSet<u64>,
}

impl Census {
    fn add_term(&mut self, hash: u64, cost: u64, length: usize) {
        let stands_for = if length > LONGEST_SAMPLED {
            1
        } else {
            SAMPLING
        };
        if hash.is_multiple_of(stands_for) && self.seen.insert(hash) {
            self.cost += stands_for * (cost + TERM_BYTE_COST * length as u64);
        }
    }

    fn add_word(&mut self, word: &str) {
        self.cost += WORD_COST;
        // One with accents is indexed both as it is spelled and as it is folded.
        let terms = if word.is_ascii() { 1 } else { 2 };
        self.add_term(hash_of(word), terms * WORD_TERM_COST, word.len());
    }

    /// `names` has a hash for each name of the rows.
    fn add_document(&mut self, rows: &Rows, names: &[u64]) {
        // The end and the path of each open container.
        let mut open: Vec<(u32, u64)> = Vec::new();
        let mut unfinished_word = None;
        for index in 0..rows.len() {
            while open.pop_if(|(end, _)| *end <= index).is_some() {}
            let (row, parent) = (rows.row(index), open.last().map(|&(_, path)| path));
            let name = row.kind().is_named().then(|| names[row.name() as usize]);
            let path = hash_of((parent, row.kind() as u8, name));
            self.add_term(path, PATH_COST, 0);
            let (end, is_container) = (index + row.size(), row.kind().is_container());
            let value = rows.text_of(index..end);
            if is_container {
                open.push((end, path));
                // With one child, that child's value stands for both.
                if row.size() > 2 && value.len() <= LONGEST_VALUE {
                    self.add_term(hash_of((path, value)), VALUE_TERM_COST, value.len());
                }
                continue;
            }
            self.add_term(hash_of((path, value)), VALUE_TERM_COST, 0);
            if row.kind() == Kind::Text {
                let earlier = unfinished_word.take();
                for range in words::ranges(value) {
                    let word = &value[range.clone()];
                    self.add_word(word);
                    // A word that runs across markup is a term too.
                    if let Some(start) = earlier.filter(|_| range.start == 0) {
                        self.add_term(hash_of((start, word)), WORD_TERM_COST, word.len());
                    }
                    unfinished_word = (range.end == value.len()).then_some(word);
                }
            }
        }
    }
}

fn malformed(error: ReadError) -> Status {
    Status::invalid_argument(error.to_string())
}

#[derive(Clone, Copy, Default)]
pub struct Estimate {
    pub bytes: u64,
    /// The documents were not looked into, and may need far less.
    pub is_worst_case: bool,
}

/// The documents are looked into only if one is large, or the worst case is over `limit`.
pub fn to_index(chunks: &[Chunk], is_replicated: bool, limit: u64) -> Result<Estimate, Status> {
    let (mut text_bytes, mut nodes, mut copies, mut largest) = (0, 0, 0, 0);
    for chunk in chunks {
        copies += u64::from(is_replicated) * LOG_COPIES * chunk.rows.len() as u64;
        for document in unpack(chunk)? {
            largest = document.rows.len().max(largest);
            let mut rows = Decoder::new(document.rows);
            text_bytes += (rows.text().map_err(malformed)?.len() + document.uri.len()) as u64;
            nodes += rows.count().map_err(malformed)? as u64;
        }
    }
    let worst = copies + WORST_COSTS.0 * text_bytes + WORST_COSTS.1 * nodes;
    if worst <= limit && largest < LARGE_DOCUMENT_BYTES {
        return Ok(Estimate {
            bytes: worst,
            is_worst_case: true,
        });
    }
    let mut census = Census::default();
    for chunk in chunks {
        let names = Arc::new(decode_names(&mut Decoder::new(&chunk.names)).map_err(malformed)?);
        let hash = |name: &QName| hash_of((name.namespace(), name.local()));
        let hashes: Vec<u64> = names.iter().map(hash).collect();
        for document in unpack(chunk)? {
            let table = decode_table(&mut Decoder::new(document.rows), Arc::clone(&names));
            census.add_document(&table.map_err(malformed)?.rows, &hashes);
            census.add_term(hash_of(document.uri), VALUE_TERM_COST, 0);
        }
    }
    Ok(Estimate {
        bytes: copies + TEXT_BYTE_COST * text_bytes + NODE_COST * nodes + census.cost,
        is_worst_case: false,
    })
}
