//! Short runs of a node's text around what a search finds there.

use std::cmp::Reverse;
use std::ops::Range;

use tamarack_document::{Builder, Node, QName, words};

use super::highlight::Mark;
use super::{SearchString, SearchedNode};
use crate::error::Result;
use crate::fulltext::text::{GAP, JOINT};

/// Marks share a snippet while they lie within this many bytes.
const MOST_MARKED_BYTES: usize = 120;
/// How many characters a snippet has before its first mark, and after its last.
const CONTEXT_CHARACTERS: usize = 50;

/// Marks that lie close together in one paragraph.
fn clusters<'marks>(text: &str, mut marks: &'marks [Mark]) -> Vec<&'marks [Mark]> {
    let mut clusters = Vec::new();
    while let Some(first) = marks.first() {
        let is_near = |pair: &&[Mark]| {
            pair[1].bytes.end - first.bytes.start <= MOST_MARKED_BYTES
                && !text[pair[0].bytes.end..pair[1].bytes.start].contains(GAP)
        };
        let (cluster, later) = marks.split_at(1 + marks.windows(2).take_while(is_near).count());
        clusters.push(cluster);
        marks = later;
    }
    clusters
}

fn distinct_terms(cluster: &[Mark]) -> usize {
    let mut terms: Vec<_> = cluster.iter().map(|mark| mark.term).collect();
    terms.sort_unstable();
    terms.dedup();
    terms.len()
}

fn has_words(text: &str) -> bool {
    words::ranges(text).next().is_some()
}

/// The end of a text within its last paragraph, and whether words of that paragraph are left out.
fn context_before(text: &str) -> (&str, bool) {
    let paragraph = text.rsplit(GAP).next().unwrap_or_default().trim_start();
    let Some((start, _)) = paragraph.char_indices().nth_back(CONTEXT_CHARACTERS) else {
        return (paragraph, false);
    };
    let kept = &paragraph[start..];
    let kept = kept.split_once(char::is_whitespace).map_or(kept, |it| it.1);
    let kept = kept.trim_start().trim_start_matches(words::is_attached);
    (kept, has_words(&paragraph[..paragraph.len() - kept.len()]))
}

fn context_after(text: &str) -> (&str, bool) {
    let paragraph = text.split(GAP).next().unwrap_or_default().trim_end();
    let Some((end, _)) = paragraph.char_indices().nth(CONTEXT_CHARACTERS) else {
        return (paragraph, false);
    };
    let kept = &paragraph[..end];
    let kept = kept
        .rsplit_once(char::is_whitespace)
        .map_or(kept, |it| it.0);
    (kept.trim_end(), has_words(&paragraph[kept.len()..]))
}

/// With each run of whitespace as one space. Markup within a word leaves nothing, unless the word
/// is marked only on one side of it: a mark is before the text or after it.
fn shown(text: &str, [follows_mark, precedes_mark]: [bool; 2]) -> String {
    let starts_apart = follows_mark && text.strip_prefix(JOINT).and_then(words::head).is_some();
    let ends_apart = precedes_mark && text.strip_suffix(JOINT).and_then(words::tail).is_some();
    let mut shown = String::from(if starts_apart { " " } else { "" });
    for character in text.chars().chain(ends_apart.then_some(' ')) {
        match character {
            JOINT => {}
            ' ' | '\t' | '\n' | '\r' | GAP if shown.ends_with(' ') => {}
            '\t' | '\n' | '\r' | GAP => shown.push(' '),
            _ => shown.push(character),
        }
    }
    shown
}

/// `within` bounds its context.
fn snippet(text: &str, cluster: &[Mark], within: Range<usize>) -> Result<(Node, usize)> {
    let mut builder = Builder::new();
    let [snippet, mark] =
        ["snippet", "mark"].map(|name| builder.names_mut().intern_name(&QName::unqualified(name)));
    builder.start_element(snippet);
    let mut done = cluster[0].bytes.start;
    let (before, is_cut) = context_before(&text[within.start..done]);
    let continues = text[..within.start]
        .rsplit(GAP)
        .next()
        .is_some_and(has_words)
        && !text[within.start..done].contains(GAP);
    builder.text(if is_cut || continues { "… " } else { "" });
    builder.text(&shown(before, [false, true]));
    for Mark { bytes, .. } in cluster {
        builder.text(&shown(&text[done..bytes.start], [true, true]));
        builder.start_element(mark);
        builder.text(&shown(&text[bytes.clone()], [false, false]));
        builder.end();
        done = bytes.end;
    }
    let (after, is_cut) = context_after(&text[done..within.end]);
    let continues = within.end < text.len() && !text[done..within.end].contains(GAP);
    builder.text(&shown(after, [true, false]));
    builder.text(if is_cut || continues { " …" } else { "" });
    Ok((builder.finish()?, done + after.len()))
}

impl SearchString {
    /// Up to so many, in the order of the text. Those with more of the search's terms are preferred.
    pub fn snippets(&self, node: &Node, most: usize) -> Result<Vec<Node>> {
        let searched = SearchedNode::new(self, node, true);
        let (marks, text) = (self.marks(&searched)?, &*searched.text()?.text);
        let mut chosen = clusters(text, &marks);
        chosen.sort_by_cached_key(|cluster| Reverse((distinct_terms(cluster), cluster.len())));
        chosen.truncate(most);
        chosen.sort_by_key(|cluster| cluster[0].bytes.start);
        let (mut snippets, mut done) = (Vec::new(), 0);
        for (index, cluster) in chosen.iter().enumerate() {
            let next = chosen
                .get(index + 1)
                .map_or(text.len(), |it| it[0].bytes.start);
            let (snippet, end) = snippet(text, cluster, done..next)?;
            snippets.push(snippet);
            done = end;
        }
        Ok(snippets)
    }
}
