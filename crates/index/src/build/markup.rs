//! Finding the words that run across markup. Which pieces of such a word belong together depends on
//! the element that is searched, so every run of them is listed.

use std::collections::VecDeque;

use tamarack_document::words::is_letter;
use tamarack_document::{Kind, Rows};

use super::SegmentBuilder;
use super::paths::NodesByPath;
use crate::interner::Interner;
use crate::words::{
    CROSSES_MARKUP, JOINED, MOST_PIECES, TOO_MANY_PIECES, append_term, spelling_term,
};

/// How words run across the two ends of a window.
#[derive(Default)]
pub(crate) struct Edges {
    /// Whether the first word of the first text node starts before the window.
    pub continues_a_word: bool,
    /// What later text nodes add to the last word of the last one, up to [`MOST_PIECES`] of them.
    pub later_pieces: Vec<String>,
}

/// A piece of a word, with its node's rank unless it lies outside the window.
type Piece<'rows> = (Option<u32>, &'rows str);

struct Finder<'rows, 'terms> {
    terms: &'terms mut Interner,
    found: Vec<(u32, u32)>,
    /// Of the word that the previous text node ends in.
    pieces: VecDeque<Piece<'rows>>,
    word: String,
    folded: String,
    term: Vec<u8>,
}

impl<'rows> Finder<'rows, '_> {
    fn mark(&mut self, rank: Option<u32>, term: &[u8]) {
        if let Some(rank) = rank {
            self.found.push((rank, self.terms.intern(term)));
        }
    }

    /// Takes two text nodes in a row, of which the second continues the last word of the first.
    fn join(&mut self, (rank_before, before): Piece<'rows>, (rank, text): Piece<'rows>) {
        if self.pieces.is_empty() {
            let last_word = &before[before.trim_end_matches(is_letter).len()..];
            self.pieces.push_back((rank_before, last_word));
        }
        self.mark(rank_before, JOINED);
        self.mark(rank, JOINED);
        if self.pieces.len() == MOST_PIECES
            && let Some((first, _)) = self.pieces.pop_front()
        {
            self.mark(first, TOO_MANY_PIECES);
        }
        let rest = text.trim_start_matches(is_letter);
        (self.pieces).push_back((rank, &text[..text.len() - rest.len()]));
        for first in 0..self.pieces.len() - 1 {
            self.list_word_from(first);
        }
        if !rest.is_empty() {
            self.pieces.clear();
        }
    }

    fn list_word_from(&mut self, first: usize) {
        let Some(rank) = self.pieces[first].0 else {
            return;
        };
        self.word.clear();
        (self.word).extend(self.pieces.range(first..).map(|(_, piece)| *piece));
        self.term.clear();
        self.term.push(CROSSES_MARKUP);
        append_term(&self.word, &mut self.folded, &mut self.term);
        self.found.push((rank, self.terms.intern(&self.term)));
        if let Some(spelled) = spelling_term(&self.word, &self.folded) {
            self.terms.intern(&spelled);
        }
    }
}

/// Pairs of a rank and a term.
pub fn words_across_markup(
    builder: &SegmentBuilder,
    paths: &NodesByPath,
    terms: &mut Interner,
) -> Vec<(u32, u32)> {
    let (rows, edges) = (&builder.rows, builder.window.as_ref().map(|it| &it.edges));
    let mut finder = Finder {
        terms,
        found: Vec::new(),
        pieces: VecDeque::new(),
        word: String::new(),
        folded: String::new(),
        term: Vec::new(),
    };
    let piece = |node: u32| (Some(paths.ranks[node as usize]), rows.value(node));
    let mut previous = None;
    for node in (builder.own_nodes()).filter(|&node| rows.row(node).kind() == Kind::Text) {
        match previous.replace(node) {
            Some(before) if joins(rows, before, node) => finder.join(piece(before), piece(node)),
            None if edges.is_some_and(|it| it.continues_a_word) => {
                finder.mark(piece(node).0, JOINED);
            }
            _ => finder.pieces.clear(),
        }
    }
    if let Some((mut before, edges)) = previous.map(piece).zip(edges) {
        for later in &edges.later_pieces {
            finder.join(std::mem::replace(&mut before, (None, later)), (None, later));
        }
    }
    finder.found
}

/// Whether a word runs from one text node into the next. For that, the nearest ancestor that they
/// share must have text of its own.
#[inline]
fn joins(rows: &Rows, earlier: u32, later: u32) -> bool {
    if !rows.value(later).starts_with(is_letter) || !rows.value(earlier).ends_with(is_letter) {
        return false;
    }
    let mut ancestor = later;
    while ancestor > earlier {
        match rows.row(ancestor).parent_distance() {
            0 => return false,
            distance => ancestor -= distance,
        }
    }
    rows.row(ancestor).has_text()
}
