//! Writing the word index.
//!
//! The text nodes are cut into slices, which are inverted in parallel and then merged. Within a
//! slice, words are first numbered as they are spelled, so that only each distinct spelling has to
//! be folded.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use tamarack_document::words::{self, is_letter};
use tamarack_document::{Kind, Rows, varint};

use super::BuildSettings;
use super::interner::{Interner, TermListsBuilder};
use super::paths::{NodesByPath, prefetched};
use super::workers::Workers;
use crate::dictionary::{DictionaryWriter, Terms};
use crate::record_key::{DictionaryId, RecordKey, Records};
use crate::words::{CROSSES_MARKUP, JOINED, TOO_MANY_PIECES, append_term, spelling_term};

/// The most text nodes across which one word is indexed.
const MOST_PIECES: usize = 8;
/// About the most text in a slice. Each slice folds and sorts its vocabulary anew.
const SLICE_BYTES: u64 = 12 << 20;

/// Ascending runs of the ranks of text nodes.
type Slice = Vec<Range<u32>>;

/// Text nodes, each with the terms that it has.
#[derive(Default)]
struct Occurrences {
    terms: Vec<u32>,
    /// Each node's rank, and where its terms end.
    nodes: Vec<(u32, u32)>,
}

impl Occurrences {
    fn close_node(&mut self, rank: u32) {
        let end = self.terms.len() as u32;
        if self.nodes.last().map_or(0, |&(_, end)| end) < end {
            self.nodes.push((rank, end));
        }
    }

    fn invert(self, terms: Interner) -> Inverted {
        let mut lists = TermListsBuilder::for_terms(terms.terms.len(), &self.terms);
        let mut start = 0;
        for &(rank, end) in &self.nodes {
            for &term in &self.terms[start..end as usize] {
                lists.push(term, rank);
            }
            start = end as usize;
        }
        Inverted {
            sorted: terms.sorted(),
            terms: terms.terms,
            lists,
            nodes: self.nodes,
        }
    }
}

/// Terms, each with a node's rank for every time that it occurs.
struct Inverted {
    terms: Terms,
    sorted: Vec<u32>,
    lists: TermListsBuilder,
    /// As in [`Occurrences`].
    nodes: Vec<(u32, u32)>,
}

/// Gives the number of pages, and the records.
pub fn write(
    rows: &Rows,
    paths: &NodesByPath,
    settings: BuildSettings,
    workers: Workers,
) -> (u32, Records) {
    write_slices(rows, paths, &slices(paths, SLICE_BYTES), settings, workers)
}

fn write_slices(
    rows: &Rows,
    paths: &NodesByPath,
    slices: &[Slice],
    settings: BuildSettings,
    workers: Workers,
) -> (u32, Records) {
    let parts = workers.map(slices.len() as u32 + 1, |index| {
        match slices.get(index as usize) {
            Some(slice) => invert_slice(rows, paths, slice),
            None => invert_across_markup(rows, paths),
        }
    });
    let ((pages, mut records), counts) = workers.join(
        || merge(&parts, settings),
        || word_counts(paths, &parts[..slices.len()]),
    );
    records.push((RecordKey::WordCounts, counts));
    (pages, records)
}

/// A varint for every text node.
fn word_counts(paths: &NodesByPath, slices: &[Inverted]) -> Vec<u8> {
    let counted = slices.iter().flat_map(|slice| {
        let count =
            |start: &mut u32, &(rank, end)| Some((rank, end - std::mem::replace(start, end)));
        slice.nodes.iter().scan(0, count)
    });
    let mut counted = counted.peekable();
    let summary = &paths.summary;
    let mut counts = Vec::new();
    for path in (0..summary.len()).filter(|&path| summary.path(path).kind == Kind::Text) {
        for rank in summary.first_rank(path)..summary.first_rank(path + 1) {
            let found = counted.next_if(|&(other, _)| other == rank);
            varint::put(&mut counts, found.map_or(0, |(_, count)| count));
        }
    }
    counts
}

/// Slices of about one size, on the guess that a path's nodes are about equally long.
fn slices(paths: &NodesByPath, most_bytes: u64) -> Vec<Slice> {
    let total: u64 = paths.word_bytes.iter().copied().map(u64::from).sum();
    let target = total.div_ceil(total.div_ceil(most_bytes).max(1));
    let mut slices = vec![Slice::new()];
    let mut room = target;
    for (path, &bytes) in (0..)
        .zip(&paths.word_bytes)
        .filter(|(_, bytes)| **bytes > 0)
    {
        let mut ranks = paths.summary.first_rank(path)..paths.summary.first_rank(path + 1);
        let (bytes, nodes) = (u64::from(bytes), ranks.len() as u64);
        while !ranks.is_empty() {
            if room == 0 {
                slices.push(Slice::new());
                room = target;
            }
            let taken = (room * nodes).div_ceil(bytes).min(ranks.len() as u64);
            room = room.saturating_sub(taken * bytes / nodes);
            let end = ranks.start + taken as u32;
            let last = slices.len() - 1;
            slices[last].push(ranks.start..end);
            ranks.start = end;
        }
    }
    slices
}

fn invert_slice(rows: &Rows, paths: &NodesByPath, slice: &Slice) -> Inverted {
    let mut spellings = Interner::default();
    let mut occurrences = Occurrences::default();
    let nodes = |ranks: &Range<u32>| ranks.clone().zip(prefetched(rows, paths.nodes_at(ranks)));
    for (rank, node) in slice.iter().flat_map(nodes) {
        let onwards = rows.text_of(node..rows.len()).as_bytes();
        for word in words::ranges(rows.value(node)) {
            let spelling = spellings.intern_start(&onwards[word.start..], word.len());
            occurrences.terms.push(spelling);
        }
        occurrences.close_node(rank);
    }
    let mut terms = Interner::default();
    let (mut folded, mut term) = (String::new(), Vec::new());
    let term_of_spelling: Vec<u32> = (0..spellings.terms.len())
        .map(|spelling| {
            let word = str::from_utf8(spellings.terms.get(spelling)).unwrap_or_default();
            term.clear();
            append_term(word, &mut folded, &mut term);
            if let Some(shared) = paths.limits.shared_term(&folded) {
                return terms.intern(shared);
            }
            if let Some(spelled) = spelling_term(word, &folded) {
                terms.intern(&spelled);
            }
            terms.intern(&term)
        })
        .collect();
    drop(spellings);
    for occurrence in &mut occurrences.terms {
        *occurrence = term_of_spelling[*occurrence as usize];
    }
    occurrences.invert(terms)
}

fn invert_across_markup(rows: &Rows, paths: &NodesByPath) -> Inverted {
    let mut terms = Interner::default();
    let mut found = words_across_markup(rows, paths, &mut terms);
    found.sort_unstable();
    let mut occurrences = Occurrences::default();
    for (rank, term) in found {
        occurrences.terms.push(term);
        occurrences.close_node(rank);
    }
    occurrences.invert(terms)
}

/// Where two parts have the same term, the earlier has the lower ranks.
fn merge(parts: &[Inverted], settings: BuildSettings) -> (u32, Records) {
    let head = |part: usize, position: usize| {
        let id = *parts[part].sorted.get(position)?;
        Some(Reverse((
            parts[part].terms.get(id as usize),
            part,
            position,
        )))
    };
    let mut heads: BinaryHeap<_> = (0..parts.len()).filter_map(|part| head(part, 0)).collect();
    let mut records = Records::new();
    let mut writer = DictionaryWriter::new(DictionaryId::Words, settings.page_bytes, &mut records);
    let mut list = Vec::new();
    while let Some(Reverse((term, part, position))) = heads.pop() {
        heads.extend(head(part, position + 1));
        list.extend_from_slice(parts[part].lists.get(parts[part].sorted[position]));
        if heads.peek().is_none_or(|Reverse((next, ..))| *next != term) {
            list.dedup();
            writer.push(term, &list);
            list.clear();
        }
    }
    (writer.finish(), records)
}

/// Pairs of a rank and a term, for words that cross markup. Which pieces of such a word belong
/// together depends on the element that is searched, so every run of them is listed.
fn words_across_markup(rows: &Rows, paths: &NodesByPath, terms: &mut Interner) -> Vec<(u32, u32)> {
    let mut found = Vec::new();
    let (mut word, mut folded, mut term) = (String::new(), String::new(), Vec::new());
    // The pieces of the word that the previous text node ends in, with their nodes' ranks.
    let mut pieces: VecDeque<(u32, &str)> = VecDeque::new();
    let mut previous = None;
    for node in (0..rows.len()).filter(|&node| rows.row(node).kind() == Kind::Text) {
        let text = rows.value(node);
        let before = previous.replace(node).filter(|&before| {
            text.starts_with(is_letter)
                && rows.value(before).ends_with(is_letter)
                && shares_text_with(rows, before, node)
        });
        let Some(before) = before else {
            pieces.clear();
            continue;
        };
        let (rank_before, rank) = (paths.ranks[before as usize], paths.ranks[node as usize]);
        if pieces.is_empty() {
            let text = rows.value(before);
            pieces.push_back((rank_before, &text[text.trim_end_matches(is_letter).len()..]));
        }
        let joined = terms.intern(JOINED);
        found.extend([(rank_before, joined), (rank, joined)]);
        if pieces.len() == MOST_PIECES {
            found.extend(
                pieces
                    .pop_front()
                    .map(|(first, _)| (first, terms.intern(TOO_MANY_PIECES))),
            );
        }
        let rest = text.trim_start_matches(is_letter);
        pieces.push_back((rank, &text[..text.len() - rest.len()]));
        for first in 0..pieces.len() - 1 {
            word.clear();
            word.extend(pieces.range(first..).map(|(_, piece)| *piece));
            term.clear();
            term.push(CROSSES_MARKUP);
            append_term(&word, &mut folded, &mut term);
            found.push((pieces[first].0, terms.intern(&term)));
            if let Some(spelled) = spelling_term(&word, &folded) {
                terms.intern(&spelled);
            }
        }
        if !rest.is_empty() {
            pieces.clear();
        }
    }
    found
}

/// Whether the nearest ancestor that two nodes share has text of its own.
fn shares_text_with(rows: &Rows, earlier: u32, later: u32) -> bool {
    let mut ancestor = later;
    while ancestor > earlier {
        match rows.row(ancestor).parent_distance() {
            0 => return false,
            distance => ancestor -= distance,
        }
    }
    rows.row(ancestor).has_text()
}

#[cfg(test)]
mod tests {
    use tamarack_document::reader::{Flow, Options, Reader};

    use super::*;

    #[test]
    fn the_index_is_the_same_however_the_text_is_sliced() {
        let line = |n| format!("\n<a>Word{} wörd{}<b>s</b> {n}</a><c> </c>", n % 7, n % 5);
        let xml = format!("<all>{}</all>", (0..200).map(line).collect::<String>());
        let read = Reader::new().read(xml.as_bytes(), &Options::default(), |builder| {
            let rows = builder.rows();
            let paths =
                NodesByPath::of(rows, builder.names().names(), &crate::IndexRules::default());
            let write = |slices: &[Slice]| {
                write_slices(rows, &paths, slices, BuildSettings::default(), Workers::All)
            };
            let whole = slices(&paths, SLICE_BYTES);
            assert_eq!(whole.len(), 1);
            for bytes in [1, 50, 1000] {
                let slices = slices(&paths, bytes);
                assert!(slices.len() > 1);
                assert_eq!(write(&slices), write(&whole));
            }
            Flow::Stop
        });
        assert_eq!(read.unwrap().documents, 1);
    }
}
