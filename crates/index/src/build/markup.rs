//! Finding the words that run across markup. Which pieces of such a word belong together depends on
//! the element that is searched, so every run of them is listed.

use std::collections::VecDeque;

use tamarack_document::words::{MOST_PIECES, head, tail};
use tamarack_document::{Kind, Rows};

use super::SegmentBuilder;
use super::paths::NodesByPath;
use crate::interner::Interner;
use crate::words::{CROSSES_MARKUP, TOO_MANY_PIECES, append_term, spelling_term};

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
    /// Takes two text nodes in a row, of which the second continues the last word of the first.
    fn join(&mut self, (rank_before, before): Piece<'rows>, (rank, text): Piece<'rows>) {
        if self.pieces.is_empty() {
            (self.pieces).push_back((rank_before, tail(before).unwrap_or_default()));
        }
        if self.pieces.len() == MOST_PIECES
            && let Some((Some(first), _)) = self.pieces.pop_front()
        {
            self.found.push((first, self.terms.intern(TOO_MANY_PIECES)));
        }
        let head = head(text).unwrap_or_default();
        self.pieces.push_back((rank, head));
        for first in 0..self.pieces.len() - 1 {
            self.list_word_from(first);
        }
        if head.len() < text.len() {
            self.pieces.clear();
        }
    }

    fn list_word_from(&mut self, first: usize) {
        let Some(rank) = self.pieces[first].0 else {
            return;
        };
        self.word.clear();
        self.word
            .push_str(tail(self.pieces[first].1).unwrap_or_default());
        (self.word).extend(self.pieces.range(first + 1..).map(|(_, piece)| *piece));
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
    let rows = &builder.rows;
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
            Some(before) if joins(rows, paths, before, node) => {
                finder.join(piece(before), piece(node))
            }
            _ => finder.pieces.clear(),
        }
    }
    if let Some((mut before, window)) = previous.map(piece).zip(builder.window.as_ref()) {
        for later in &window.later_pieces {
            finder.join(std::mem::replace(&mut before, (None, later)), (None, later));
        }
    }
    finder.found
}

/// Whether a word runs from one text node into the next. For that, the nearest ancestor that they
/// share must have text of its own, or all their other ancestors must be inline.
#[inline]
fn joins(rows: &Rows, paths: &NodesByPath, earlier: u32, later: u32) -> bool {
    let parent = |node: u32| Some(node - rows.row(node).parent_distance()).filter(|&it| it < node);
    let above = |text: u32| std::iter::successors(parent(text), move |&node| parent(node));
    let is_inline = |node: u32| {
        let summary = &paths.summary;
        summary
            .path(summary.path_at(paths.ranks[node as usize]))
            .is_inline
    };
    let may_join = |shared: u32| {
        let are_inline = |text| above(text).take_while(|&it| it > shared).all(is_inline);
        rows.row(shared).has_text()
            || paths.has_inline_elements && are_inline(earlier) && are_inline(later)
    };
    above(later)
        .find(|&node| node < earlier)
        .is_some_and(may_join)
        && head(rows.value(later)).is_some()
        && tail(rows.value(earlier)).is_some()
}
