//! Copying a node with an element around each word and phrase that a search looks for.

use std::collections::BTreeMap;
use std::ops::Range;

use tamarack_document::{Builder, Kind, Node, QName};

use super::{SearchString, SearchedNode};
use crate::error::Result;
use crate::fulltext::text::Piece;

/// By text node, the bytes to mark.
type Marks = BTreeMap<u32, Vec<Range<usize>>>;

/// Some bytes of a searched text that a search finds.
pub(super) struct Mark {
    pub bytes: Range<usize>,
    /// The index of the first term that is found there.
    pub term: usize,
}

impl SearchString {
    /// A text node may give several nodes. A node of a kind that holds no text nodes is returned as
    /// it is.
    pub fn highlight(&self, node: &Node, name: &QName) -> Result<Vec<Node>> {
        if !node.kind().is_container() && node.kind() != Kind::Text {
            return Ok(vec![node.clone()]);
        }
        let (searched, mut marks) = (SearchedNode::new(self, node, true), Marks::new());
        for mark in self.marks(&searched)? {
            spread(mark.bytes, &searched.text()?.pieces, &mut marks);
        }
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

    /// They ascend, and neither overlap nor touch. The node must keep its pieces.
    pub(super) fn marks(&self, searched: &SearchedNode<'_>) -> Result<Vec<Mark>> {
        let (pieces, mut marks) = (&searched.text()?.pieces, Vec::new());
        for (term, sought) in self.terms.iter().enumerate() {
            Self::each_field_node(searched, sought, |field| {
                // A field's text is a part of the node's, unless the field is an attribute in it.
                let text = field.text()?;
                let first = text.pieces.first().map(|piece| piece.pre);
                if let Ok(index) = pieces.binary_search_by_key(&first, |piece| Some(piece.pre)) {
                    let start = pieces[index].bytes.start;
                    marks.extend(sought.words.phrase.occurrences(text).into_iter().map(|it| {
                        Mark {
                            bytes: start + it.bytes.start..start + it.bytes.end,
                            term,
                        }
                    }));
                }
                Ok(())
            })?;
        }
        marks.sort_by_key(|mark| mark.bytes.start);
        marks.dedup_by(|later, kept| {
            let touches = later.bytes.start <= kept.bytes.end;
            if touches {
                kept.bytes.end = kept.bytes.end.max(later.bytes.end);
            }
            touches
        });
        Ok(marks)
    }
}

/// Marks some bytes of a text in each of the text nodes that hold a piece of them.
fn spread(found: Range<usize>, pieces: &[Piece], marks: &mut Marks) {
    let pieces = &pieces[pieces.partition_point(|piece| piece.bytes.end <= found.start)..];
    for Piece { pre, bytes, .. } in pieces.iter().take_while(|it| it.bytes.start < found.end) {
        let (start, end) = (found.start.max(bytes.start), found.end.min(bytes.end));
        let within = start - bytes.start..end - bytes.start;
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
