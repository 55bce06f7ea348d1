//! Writing the word index.
//!
//! The text nodes are cut into slices, which are inverted in parallel and then merged. Within a
//! slice, words are first numbered as they are spelled, so that only each distinct spelling has to
//! be folded.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use tamarack_document::{Kind, ReadError, words};

use super::SegmentBuilder;
use super::markup::words_across_markup;
use super::paths::{NodesByPath, prefetched};
use super::term_lists::TermListsBuilder;
use crate::dictionary::DictionaryWriter;
use crate::directory::Directory;
use crate::interner::Interner;
use crate::list::{ListWriter, Order};
use crate::occurrences::Occurrences;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::summary::WordCounts;
use crate::terms::Terms;
use crate::words::{append_term, spelling_term};
use crate::workers::Workers;

/// Ascending runs of the ranks of text nodes.
type Slice = Vec<Range<u32>>;

/// Text nodes, each with its words.
#[derive(Default)]
struct Texts {
    terms: Vec<u32>,
    /// Each node's rank, and where its terms end.
    nodes: Vec<(u32, u32)>,
}

impl Texts {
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
            for (position, &term) in (0..).zip(&self.terms[start..end as usize]) {
                lists.push(term, (rank, position));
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

/// Terms, each with a node's rank and a position for every time that it occurs.
struct Inverted {
    terms: Terms,
    sorted: Vec<u32>,
    lists: TermListsBuilder<(u32, u32)>,
    /// As in [`Texts`].
    nodes: Vec<(u32, u32)>,
}

/// Gives the dictionary, and each path's counts.
pub fn write(
    builder: &SegmentBuilder,
    paths: &NodesByPath,
    out: &Output<'_>,
    settings: BuildSettings,
    workers: Workers,
) -> Result<(Directory, Vec<Option<WordCounts>>), ReadError> {
    let slices = slices(paths, settings.slice_bytes() as u64);
    let parts = workers.map(slices.len() as u32 + 1, |index| {
        Ok(match slices.get(index as usize) {
            Some(slice) => invert_slice(builder, paths, slice),
            None => invert_across_markup(builder, paths),
        })
    })?;
    let (dictionary, counts) = workers.join(
        || write_dictionary(&parts, out, settings),
        || write_counts(builder, paths, &parts, out, settings),
    );
    Ok((dictionary?, counts?))
}

fn write_counts(
    builder: &SegmentBuilder,
    paths: &NodesByPath,
    parts: &[Inverted],
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<Vec<Option<WordCounts>>, ReadError> {
    let summary = &paths.summary;
    // By rank: how many words the node has, and the place of its first.
    let mut counted = vec![(0, 0); summary.ranks() as usize];
    for part in parts {
        let mut start = 0;
        for &(rank, end) in &part.nodes {
            counted[rank as usize].0 = end - std::mem::replace(&mut start, end);
        }
    }
    let words_before = (builder.window.as_ref()).map_or(0, |window| window.words_before);
    for (_, nodes) in &builder.documents {
        let mut place = words_before.saturating_add(1);
        for node in nodes.clone() {
            if builder.rows.row(node).kind() == Kind::Text {
                let (count, start) = &mut counted[paths.ranks[node as usize] as usize];
                *start = if *count > 0 { place } else { 0 };
                place = place.saturating_add(*count);
            }
        }
    }
    let write_path = |path| {
        let own = summary.first_rank(path) as usize..summary.first_rank(path + 1) as usize;
        let own = match paths.word_bytes[path as usize] {
            0 => &[],
            _ => &counted[own],
        };
        let total: u64 = own.iter().map(|&(count, _)| u64::from(count)).sum();
        if total == 0 {
            return Ok(None);
        }
        let list = || ListWriter::new(out, Order::Any, settings);
        Ok(Some(WordCounts {
            counts: list().write(own.iter().map(|&(count, _)| count))?,
            starts: list().write(own.iter().map(|&(_, start)| start))?,
            total: Some(total),
        }))
    };
    (0..summary.len()).map(write_path).collect()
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

fn invert_slice(builder: &SegmentBuilder, paths: &NodesByPath, slice: &Slice) -> Inverted {
    let (rows, own) = (&builder.rows, builder.own_nodes());
    let (mut spellings, mut occurrences) = (Interner::default(), Texts::default());
    let nodes = |ranks: &Range<u32>| ranks.clone().zip(prefetched(rows, paths.nodes_at(ranks)));
    for (rank, node) in slice.iter().flat_map(nodes) {
        if !own.contains(&node) {
            continue;
        }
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

fn invert_across_markup(builder: &SegmentBuilder, paths: &NodesByPath) -> Inverted {
    let mut terms = Interner::default();
    let mut found = words_across_markup(builder, paths, &mut terms);
    found.sort_unstable();
    found.dedup();
    let occurrences: Vec<u32> = found.iter().map(|&(_, term)| term).collect();
    let mut lists = TermListsBuilder::for_terms(terms.terms.len(), &occurrences);
    for (rank, term) in found {
        lists.push(term, (rank, 0));
    }
    Inverted {
        sorted: terms.sorted(),
        terms: terms.terms,
        lists,
        nodes: Vec::new(),
    }
}

/// One term's list in one slice, as a dictionary takes it.
#[derive(Default)]
struct Postings {
    ranks: Vec<u32>,
    frequencies: Vec<u32>,
    gaps: Vec<u32>,
}

impl Postings {
    fn write(
        &mut self,
        occurrences: &[(u32, u32)],
        writer: &mut DictionaryWriter<'_, '_>,
    ) -> Result<(), ReadError> {
        if self.ranks.len() <= occurrences.len() {
            for numbers in [&mut self.ranks, &mut self.frequencies, &mut self.gaps] {
                numbers.resize(occurrences.len() + 1, 0);
            }
        }
        // Whether a word repeats in its node cannot be predicted, so this loop has no branch on it.
        let (mut nodes, mut frequency, mut previous) = (0, 0, (u32::MAX, 0));
        for (&(rank, position), gap) in occurrences.iter().zip(&mut self.gaps) {
            let repeats = u32::from(rank == previous.0);
            nodes += 1 - repeats as usize;
            frequency = frequency * repeats + 1;
            *gap = position - previous.1 * repeats;
            (self.ranks[nodes], self.frequencies[nodes]) = (rank, frequency);
            previous = (rank, position);
        }
        let occurrences = Occurrences {
            frequencies: &self.frequencies[1..=nodes],
            gaps: &self.gaps[..occurrences.len()],
        };
        writer.extend(&self.ranks[1..=nodes], 0, occurrences)
    }
}

/// Where two parts have the same term, the earlier has the lower ranks.
fn write_dictionary(
    parts: &[Inverted],
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<Directory, ReadError> {
    let head = |part: usize, index: usize| {
        let id = *parts[part].sorted.get(index)?;
        Some(Reverse((parts[part].terms.get(id as usize), part, index)))
    };
    let mut heads: BinaryHeap<_> = (0..parts.len()).filter_map(|part| head(part, 0)).collect();
    let (mut writer, mut postings) = (DictionaryWriter::new(out, settings), Postings::default());
    while let Some(&Reverse((term, ..))) = heads.peek() {
        while let Some(mut least) = heads.peek_mut().filter(|least| least.0.0 == term) {
            let Reverse((_, part, index)) = *least;
            postings.write(
                parts[part].lists.get(parts[part].sorted[index]),
                &mut writer,
            )?;
            match head(part, index + 1) {
                Some(next) => *least = next,
                None => drop(PeekMut::pop(least)),
            }
        }
        writer.close_term(term)?;
    }
    writer.finish()
}
