//! Finding each node's path, and grouping the nodes by path.

use std::ops::Range;

use foldhash::{HashMap, HashMapExt};
use tamarack_document::{Kind, NameId, QName, Rows};

use crate::rules::{IndexLimits, IndexRules};
use crate::summary::{PathId, PathInfo, PathSummary, ROOT, SegmentPath, sort_paths};

pub struct NodesByPath {
    pub summary: PathSummary,
    /// The nodes of the first path, then those of the second, and so on.
    by_path: Vec<u32>,
    /// For each node, its index in `by_path`.
    pub ranks: Vec<u32>,
    /// For each path of text, the length of those of its nodes that may have words.
    pub word_bytes: Vec<u32>,
    pub limits: IndexLimits,
    pub has_inline_elements: bool,
}

const NO_PATH: PathId = PathId::MAX;

impl NodesByPath {
    pub fn of(rows: &Rows, names: &[QName], rules: &IndexRules) -> Self {
        let (found, mut ranks, found_word_bytes) = discover(rows, names);
        let (sorted, renumbered) = sort_paths(&found, names);
        let mut summary = PathSummary::new(sorted);
        let mut word_bytes = vec![0; renumbered.len()];
        for (&path, bytes) in renumbered.iter().zip(found_word_bytes) {
            word_bytes[path as usize] = bytes;
        }
        for (path, excludes_words) in (0..).zip(rules.paths_excluding_words(&summary, names)) {
            if excludes_words {
                summary.path_mut(path).excludes_words = true;
                word_bytes[path as usize] = 0;
            }
        }
        for id in (0..summary.len()).filter(|_| !rules.inline.is_empty()) {
            let is_inline = rules.is_inline(&SegmentPath {
                summary: &summary,
                names,
                id,
            });
            summary.path_mut(id).is_inline = is_inline;
        }
        let mut next: Vec<u32> = renumbered
            .iter()
            .map(|&path| summary.first_rank(path))
            .collect();
        let mut by_path = vec![0; summary.ranks() as usize];
        for (node, slot) in ranks.iter_mut().enumerate() {
            if let Some(rank) = next.get_mut(*slot as usize) {
                by_path[*rank as usize] = node as u32;
                *slot = *rank;
                *rank += 1;
            }
        }
        Self {
            summary,
            by_path,
            ranks,
            word_bytes,
            limits: rules.limits,
            has_inline_elements: !rules.inline.is_empty(),
        }
    }

    pub fn nodes_at(&self, ranks: &Range<u32>) -> &[u32] {
        &self.by_path[ranks.start as usize..ranks.end as usize]
    }

    pub fn nodes(&self, path: PathId) -> &[u32] {
        self.nodes_at(&(self.summary.first_rank(path)..self.summary.first_rank(path + 1)))
    }
}

/// The same nodes, each with its row and its text in the processor's cache by the time it is
/// yielded.
///
/// A path's nodes lie far apart. Touching a few dozen in a tight loop waits for memory once, where
/// working on them one by one would wait for each.
pub fn prefetched(rows: &Rows, nodes: &[u32]) -> impl Iterator<Item = u32> {
    nodes.chunks(32).flat_map(|nodes| {
        std::hint::black_box(nodes.iter().fold(0, |bits, &node| bits | rows.touch(node)));
        nodes.iter().copied()
    })
}

/// The paths in order of first appearance, each node's path, and each path's bytes of words.
fn discover(rows: &Rows, names: &[QName]) -> (Vec<PathInfo>, Vec<PathId>, Vec<u32>) {
    let mut first_spelling = HashMap::new();
    let without_prefix: Vec<NameId> = (0..)
        .zip(names)
        .map(|(id, name)| *first_spelling.entry(name).or_insert(id))
        .collect();
    let mut paths = vec![PathInfo::new(ROOT, Kind::Document, 0)];
    let mut latest_parents = vec![0];
    let mut word_bytes = vec![0];
    let mut known: HashMap<u64, PathId> = HashMap::new();
    let mut path_of = Vec::with_capacity(rows.len() as usize);
    for node in 0..rows.len() {
        let row = rows.row(node);
        let kind = row.kind();
        let path = match kind {
            Kind::Namespace => NO_PATH,
            Kind::Document => ROOT,
            _ => {
                let parent_node = node - row.parent_distance();
                let parent = path_of[parent_node as usize];
                let name = if kind.is_named() {
                    without_prefix[row.name() as usize]
                } else {
                    0
                };
                let step = u64::from(parent) << 32 | u64::from(name) << 3 | kind as u64;
                let path = *known.entry(step).or_insert_with(|| {
                    paths.push(PathInfo::new(parent, kind, name));
                    latest_parents.push(u32::MAX);
                    word_bytes.push(0);
                    paths.len() as PathId - 1
                });
                let latest_parent = &mut latest_parents[path as usize];
                paths[path as usize].repeats |= *latest_parent == parent_node;
                *latest_parent = parent_node;
                if kind == Kind::Text && rows.row(parent_node).has_text() {
                    word_bytes[path as usize] += rows.value(node).len() as u32;
                }
                path
            }
        };
        if let Some(info) = paths.get_mut(path as usize) {
            info.count += 1;
        }
        path_of.push(path);
    }
    (paths, path_of, word_bytes)
}
