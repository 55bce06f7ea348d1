//! A text as it is searched: a node's text nodes end to end, with a character for the markup
//! between each two. No XML text has those characters, and both separate words.

use std::borrow::Cow;
use std::ops::Range;

use tamarack_document::words::{self, MOST_PIECES, Markup, NodeProperty};
use tamarack_document::{Axis, Kind, Node, XML_NAMESPACE};

use super::stemming::Language;
use crate::error::Result;
use crate::value::declarations_of;

/// Markup that a word may run across.
pub(crate) const JOINT: char = '\u{1}';
/// Markup that ends a word, and a paragraph.
pub(crate) const GAP: char = '\u{2}';

/// How a node's text is taken.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading<'test> {
    pub is_ignored: Option<NodeProperty<'test>>,
    /// Whether [`SearchedText::pieces`] is filled in.
    pub keeps_pieces: bool,
    /// Whether each piece's `xml:lang` is looked up.
    pub has_languages: bool,
}

/// One text node.
pub(crate) struct Piece {
    pub pre: u32,
    pub bytes: Range<usize>,
    language: Language,
}

pub(crate) struct SearchedText<'text> {
    pub text: Cow<'text, str>,
    pub has_joints: bool,
    pub pieces: Vec<Piece>,
}

/// A word, which may run across markup.
pub(super) struct Token<'word> {
    pub word: &'word str,
    /// Where it ends in the text.
    pub end: usize,
    /// How many positions it takes: one for each of its text nodes.
    pub positions: usize,
}

fn language_of(node: &Node) -> Result<Language> {
    for holder in node.walk(Axis::AncestorOrSelf) {
        let holder = holder?;
        for attribute in holder
            .attributes()
            .take_while(|_| holder.kind() == Kind::Element)
        {
            let attribute = attribute?;
            if (attribute.name()).is_some_and(|name| name.is(XML_NAMESPACE, "lang")) {
                return Ok(Language::of_text(attribute.value()));
            }
        }
    }
    Ok(Language::of_text(""))
}

impl<'text> SearchedText<'text> {
    pub fn of_string(text: Cow<'text, str>) -> Self {
        Self {
            text,
            has_joints: false,
            pieces: Vec::new(),
        }
    }

    pub fn of_node(node: &'text Node, reading: Reading<'_>) -> Result<Self> {
        let declarations = declarations_of(node).filter(|it| it.has_inline_elements());
        let is_inline = |element: &Node| declarations.map_or(Ok(false), |it| it.is_inline(element));
        let markup = Markup {
            is_inline: declarations.map(|_| &is_inline as _),
            is_ignored: reading.is_ignored,
        };
        let (mut own, mut is_first) = (Self::of_string(Cow::Borrowed("")), true);
        markup.each_piece(node, |pre, is_joined, piece| {
            if std::mem::take(&mut is_first) {
                own.text = Cow::Borrowed(piece);
            } else {
                own.has_joints |=
                    is_joined && words::head(piece).is_some() && words::tail(&own.text).is_some();
                let text = own.text.to_mut();
                text.push(if is_joined { JOINT } else { GAP });
                text.push_str(piece);
            }
            if reading.keeps_pieces || reading.has_languages {
                own.pieces.push(Piece {
                    pre,
                    bytes: own.text.len() - piece.len()..own.text.len(),
                    language: Language::NONE,
                });
            }
        })?;
        for piece in own.pieces.iter_mut().filter(|_| reading.has_languages) {
            piece.language = language_of(&node.tree().node(piece.pre)?)?;
        }
        Ok(own)
    }

    /// The piece that has a byte of a word.
    pub fn piece_at(&self, byte: usize) -> Option<&Piece> {
        (self.pieces).get(self.pieces.partition_point(|piece| piece.bytes.end <= byte))
    }

    pub(super) fn language_at(&self, byte: usize) -> Language {
        self.piece_at(byte).map_or(Language::NONE, |it| it.language)
    }

    /// Visits a word of one text node, and then each longer one that it is the start of.
    pub(super) fn each_token(&self, first: Range<usize>, mut visit: impl FnMut(Token<'_>)) {
        let (text, mut end, mut positions) = (&*self.text, first.end, 1);
        let word = &text[first.clone()];
        visit(Token {
            word,
            end,
            positions,
        });
        if !text[end..].starts_with(JOINT) || words::stands_alone(word) {
            return;
        }
        let before = text[..first.start].trim_end_matches(words::is_attached);
        let starts_a_run = before.strip_suffix(JOINT).and_then(words::tail).is_none();
        let next_head = |end: usize| text[end..].strip_prefix(JOINT).and_then(words::head);
        let mut word = word.to_owned();
        while let Some(head) = next_head(end).filter(|_| starts_a_run || positions < MOST_PIECES) {
            word.push_str(head);
            (end, positions) = (end + JOINT.len_utf8() + head.len(), positions + 1);
            if positions <= MOST_PIECES || next_head(end).is_none() {
                visit(Token {
                    word: &word,
                    end,
                    positions,
                });
            }
        }
    }

    pub(super) fn layout(&self) -> Layout {
        let (mut layout, mut done) = (Layout::default(), None);
        let (mut sentence, mut paragraph) = (0, 0);
        for word in words::ranges(&self.text) {
            if let Some(between) = done.replace(word.end).map(|it| &self.text[it..word.start]) {
                let is_new_paragraph = ends_a_paragraph(between);
                paragraph += i64::from(is_new_paragraph);
                sentence += i64::from(is_new_paragraph || ends_a_sentence(between));
            }
            layout.sentences.push(sentence);
            layout.paragraphs.push(paragraph);
        }
        layout
    }
}

/// For each position, the numbers of its sentence and its paragraph.
#[derive(Default)]
pub(super) struct Layout {
    pub sentences: Vec<i64>,
    pub paragraphs: Vec<i64>,
}

fn ends_a_paragraph(between: &str) -> bool {
    let mut lines = between.split('\n');
    // The first and the last have a word.
    let _ = (lines.next(), lines.next_back());
    between.contains([GAP, '\u{2029}']) || lines.any(|line| line.trim().is_empty())
}

/// A full stop within `3.14` or `example.org` ends none.
fn ends_a_sentence(between: &str) -> bool {
    let after_stop = between.split_once(['.', '!', '?', '؟', '۔', '।', '…']);
    between.contains(['。', '！', '？'])
        || after_stop
            .is_some_and(|(_, it)| it.contains(|it: char| it.is_whitespace() || it == JOINT))
}
