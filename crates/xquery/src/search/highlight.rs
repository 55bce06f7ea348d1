//! Copying a node with an element around each word and phrase that a search looks for.

use std::collections::BTreeMap;
use std::ops::Range;

use tamarack_document::{Builder, Kind, Node, QName, words};

use super::SearchString;
use crate::error::Result;

/// By text node, the bytes to mark.
type Marks = BTreeMap<u32, Vec<Range<usize>>>;

impl SearchString {
    /// A text node may give several nodes. A node of a kind that holds no text nodes is returned as
    /// it is.
    pub fn highlight(&self, node: &Node, name: &QName) -> Result<Vec<Node>> {
        if !node.kind().is_container() && node.kind() != Kind::Text {
            return Ok(vec![node.clone()]);
        }
        let marks = self.marks(node)?;
        let mut undeclared = Vec::new();
        for &pre in marks.keys() {
            if !is_declared(name, node, pre)? {
                undeclared.push(pre);
            }
        }
        let mut builder = Builder::new();
        if node.kind() == Kind::Text {
            builder.start_document();
        }
        let mark = builder.names_mut().intern_name(name);
        builder.copy_with(node, |builder, pre, text| {
            let mut done = 0;
            for range in marks.get(&pre).into_iter().flatten() {
                builder.text(&text[done..range.start]);
                builder.start_element(mark);
                if undeclared.binary_search(&pre).is_ok() {
                    builder.namespace(name.prefix(), name.namespace());
                }
                builder.text(&text[range.clone()]);
                builder.end();
                done = range.end;
            }
            builder.text(&text[done..]);
        })?;
        let copy = builder.finish()?;
        match node.kind() {
            Kind::Text => Ok(copy.children().collect::<Result<_, _>>()?),
            _ => Ok(vec![copy]),
        }
    }

    /// Each node's ranges ascend, and neither overlap nor touch.
    fn marks(&self, node: &Node) -> Result<Marks> {
        let mut marks = Marks::new();
        for term in &self.terms {
            for place in term.field_nodes(node)? {
                if place.kind() == Kind::Attribute {
                    continue;
                }
                let (mut text, mut pieces) = (String::new(), Vec::new());
                words::each_piece(&place, |pre, follows_gap, piece| {
                    if follows_gap {
                        text.push(' ');
                    }
                    pieces.push((pre, text.len()..text.len() + piece.len()));
                    text.push_str(piece);
                })?;
                let (phrase, mut scratch) = (&term.words.phrase, String::new());
                let words: Vec<_> = words::ranges(&text).collect();
                for first in phrase.occurrences(&text, &mut scratch) {
                    let found = words[first].start..words[first + phrase.len() - 1].end;
                    spread(found, &pieces, &mut marks);
                }
            }
        }
        for ranges in marks.values_mut() {
            ranges.sort_by_key(|range| range.start);
            ranges.dedup_by(|later, kept| {
                let touches = later.start <= kept.end;
                if touches {
                    kept.end = kept.end.max(later.end);
                }
                touches
            });
        }
        Ok(marks)
    }
}

/// Marks some bytes of a text in each of the text nodes that hold a piece of them.
fn spread(found: Range<usize>, pieces: &[(u32, Range<usize>)], marks: &mut Marks) {
    let pieces = &pieces[pieces.partition_point(|(_, piece)| piece.end <= found.start)..];
    for (pre, piece) in pieces.iter().take_while(|piece| piece.1.start < found.end) {
        let (start, end) = (found.start.max(piece.start), found.end.min(piece.end));
        let within = start - piece.start..end - piece.start;
        marks.entry(*pre).or_default().push(within);
    }
}

/// Whether the name's prefix stands for its namespace at a text node, in a copy of `top`.
fn is_declared(name: &QName, top: &Node, pre: u32) -> Result<bool> {
    let parent = top.tree().node(pre)?.parent()?;
    let Some(parent) = parent.filter(|parent| top.contains(parent)) else {
        return Ok(name.namespace().is_empty());
    };
    let in_scope = parent.namespaces_in_scope()?;
    let binding = in_scope.iter().find(|(prefix, _)| *prefix == name.prefix());
    Ok(binding.map_or("", |(_, uri)| uri) == name.namespace())
}
