//! Writing the word index. Words are first numbered as they are spelled, so that only each distinct
//! spelling has to be folded.

use std::collections::VecDeque;

use tamarack_document::words::{self, is_letter};
use tamarack_document::{Kind, Rows, varint};

use super::Settings;
use super::interner::{Interner, Lists};
use super::paths::Paths;
use crate::dictionary::DictionaryWriter;
use crate::key::{DictionaryId, Key, Records};
use crate::words::{JOINED, RUNS_ON, TANGLED, append_term, spelling_term};

/// Through how many text nodes a word is followed.
const MOST_PIECES: usize = 8;

/// Text nodes, each with the terms that it has.
#[derive(Default)]
struct Occurrences {
    terms: Vec<u32>,
    /// Each node's rank, and where its terms end.
    nodes: Vec<(u32, usize)>,
}

impl Occurrences {
    fn close_node(&mut self, rank: u32) {
        if self.nodes.last().map_or(0, |&(_, end)| end) < self.terms.len() {
            self.nodes.push((rank, self.terms.len()));
        }
    }
}

/// Gives the number of pages, and the records.
pub fn write(rows: &Rows, paths: &Paths, settings: Settings) -> (u32, Records) {
    let mut counts = Vec::new();
    let (spellings, mut occurrences) = spelled_words(rows, paths, &mut counts);
    let mut terms = Interner::default();
    let (mut folded, mut term) = (String::new(), Vec::new());
    let term_of_spelling: Vec<u32> = (0..spellings.terms.len())
        .map(|spelling| {
            let word = String::from_utf8_lossy(spellings.terms.get(spelling));
            term.clear();
            append_term(&word, &mut folded, &mut term);
            if let Some(spelled) = spelling_term(&word, &folded) {
                terms.intern(&spelled);
            }
            terms.intern(&term)
        })
        .collect();
    drop(spellings);
    for occurrence in &mut occurrences.terms {
        *occurrence = term_of_spelling[*occurrence as usize];
    }
    let mut crossing = words_across_markup(rows, paths, &mut terms);
    crossing.sort_unstable();
    for (rank, term) in crossing {
        occurrences.terms.push(term);
        occurrences.close_node(rank);
    }

    let mut lists = Lists::for_terms(terms.terms.len(), &occurrences.terms);
    let mut start = 0;
    for (rank, end) in occurrences.nodes {
        for &term in &occurrences.terms[start..end] {
            lists.push(term, rank);
        }
        start = end;
    }
    let mut records = vec![(Key::WordCounts, counts)];
    let mut writer = DictionaryWriter::new(DictionaryId::Words, settings.page_bytes, &mut records);
    let mut list = Vec::new();
    for id in terms.sorted() {
        list.clear();
        list.extend_from_slice(lists.get(id));
        list.dedup();
        writer.push(terms.terms.get(id as usize), &list);
    }
    (writer.finish(), records)
}

fn spelled_words(rows: &Rows, paths: &Paths, counts: &mut Vec<u8>) -> (Interner, Occurrences) {
    let mut spellings = Interner::default();
    let mut occurrences = Occurrences::default();
    let summary = &paths.summary;
    for path in (0..summary.len()).filter(|&path| summary.path(path).kind == Kind::Text) {
        for (rank, &node) in (summary.base(path)..).zip(paths.nodes(path)) {
            let text = rows.value(node);
            let before = occurrences.terms.len();
            for range in words::ranges(text) {
                occurrences
                    .terms
                    .push(spellings.intern(&text.as_bytes()[range]));
            }
            varint::put_len(counts, occurrences.terms.len() - before);
            occurrences.close_node(rank);
        }
    }
    (spellings, occurrences)
}

/// Ranks with terms. Which pieces of a word that markup cuts belong together depends on the element
/// that is searched, so every run of them is listed.
fn words_across_markup(rows: &Rows, paths: &Paths, terms: &mut Interner) -> Vec<(u32, u32)> {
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
                    .map(|(first, _)| (first, terms.intern(TANGLED))),
            );
        }
        let rest = text.trim_start_matches(is_letter);
        pieces.push_back((rank, &text[..text.len() - rest.len()]));
        for first in 0..pieces.len() - 1 {
            word.clear();
            word.extend(pieces.range(first..).map(|(_, piece)| *piece));
            term.clear();
            term.push(RUNS_ON);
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
