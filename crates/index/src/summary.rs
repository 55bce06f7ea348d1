//! The tree of a segment's distinct root-to-node paths.
//!
//! Paths are numbered in pre-order, so those below a path follow it without a gap. Siblings are
//! sorted by kind and name, so two segments have the paths that they share in the same order.
//! Prefixes play no part, and namespace declarations have no path.

use std::ops::Range;

use tamarack_document::varint::{self, Decoder};
use tamarack_document::{Kind, NameId, NodeTest, PatternTarget, QName, ReadError};

use crate::column::StoredColumn;
use crate::directory::Directory;

pub type PathId = u32;

/// The path of the document nodes.
pub const ROOT: PathId = 0;

#[derive(Clone, Debug)]
pub(crate) struct PathInfo {
    pub parent: PathId,
    pub kind: Kind,
    pub name: NameId,
    /// How many nodes have this path.
    pub count: u32,
    /// Whether some node has two children with this path.
    pub repeats: bool,
    /// Whether the words of its text are left out of the word index.
    pub excludes_words: bool,
    /// Whether words were taken to run on across its elements.
    pub is_inline: bool,
    /// The list of its nodes' numbers.
    pub nodes: Directory,
    /// Absent if each node is the only child of the node in the same row of the parent path, whose
    /// values serve for both.
    pub values: Option<ValueIndexes>,
    /// Absent unless it is a path of text with words that are indexed.
    pub words: Option<WordCounts>,
}

impl PathInfo {
    pub fn new(parent: PathId, kind: Kind, name: NameId) -> Self {
        Self {
            parent,
            kind,
            name,
            count: 0,
            repeats: false,
            excludes_words: false,
            is_inline: false,
            nodes: Directory::default(),
            values: None,
            words: None,
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let flags = u32::from(self.repeats)
            | u32::from(self.excludes_words) << 1
            | u32::from(self.values.is_some()) << 2
            | u32::from(self.values.is_some_and(|values| values.has_unknown)) << 3
            | u32::from(self.words.is_some()) << 4
            | u32::from(self.is_inline) << 5;
        for number in [self.parent, self.kind as u32, self.name, flags] {
            varint::put(out, number);
        }
        self.nodes.encode(out);
        if let Some(values) = self.values {
            values.terms.encode(out);
            values.points.encode(out);
            values.column.encode(out);
        }
        if let Some(words) = self.words {
            words.counts.encode(out);
            words.starts.encode(out);
            varint::put(out, words.total.unwrap_or_default());
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let (parent, kind) = (input.u32()?, Kind::from_number(input.u32()?));
        let mut path = Self::new(parent, kind.ok_or_else(malformed)?, input.u32()?);
        let flags = input.u32()?;
        (path.repeats, path.excludes_words) = (flags & 1 != 0, flags & 2 != 0);
        path.is_inline = flags & 32 != 0;
        path.nodes = Directory::decode(input)?;
        path.count = path.nodes.len;
        if flags & 4 != 0 {
            path.values = Some(ValueIndexes {
                terms: Directory::decode(input)?,
                points: Directory::decode(input)?,
                column: StoredColumn::decode(input, path.count)?,
                has_unknown: flags & 8 != 0,
            });
        }
        if flags & 16 != 0 {
            path.words = Some(WordCounts {
                counts: Directory::decode_of_length(input, path.count)?,
                starts: Directory::decode_of_length(input, path.count)?,
                total: Some(input.u64()?),
            });
        }
        Ok(path)
    }
}

fn malformed() -> ReadError {
    ReadError::damaged("a segment's list of paths is malformed")
}

/// A path with its names, which a pattern can be matched against.
#[derive(Clone, Copy)]
pub struct SegmentPath<'segment> {
    pub(crate) summary: &'segment PathSummary,
    pub(crate) names: &'segment [QName],
    pub id: PathId,
}

impl<'segment> SegmentPath<'segment> {
    pub fn has_untyped_values(self) -> bool {
        self.summary.has_untyped_values(self.id)
    }

    pub fn kind(self) -> Kind {
        self.summary.path(self.id).kind
    }

    pub fn name(self) -> Option<&'segment QName> {
        let name = self.names.get(self.summary.path(self.id).name as usize);
        name.filter(|_| self.kind().is_named())
    }

    pub fn parent(self) -> Option<Self> {
        self.summary.parent(self.id).map(|id| Self { id, ..self })
    }

    /// Whether none of its nodes has an element within it.
    pub fn is_leaf(self) -> bool {
        let mut children = self.summary.children(self.id);
        children.all(|child| self.summary.path(child).kind != Kind::Element)
    }
}

impl PatternTarget for SegmentPath<'_> {
    #[inline]
    fn passes(&self, test: &NodeTest) -> bool {
        test.matches(self.kind(), self.name())
    }

    fn parent_target(&self) -> Result<Option<Self>, ReadError> {
        Ok(self.parent())
    }
}

/// What a segment holds of a path's values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ValueIndexes {
    /// The dictionary of its terms.
    pub terms: Directory,
    /// The dictionary of those that are numbers or instants.
    pub points: Directory,
    pub column: StoredColumn,
    /// Whether the last term stands for nodes of whose values nothing is known.
    pub has_unknown: bool,
}

/// Two lists with a number for each text node of a path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WordCounts {
    /// How many words the node has.
    pub counts: Directory,
    /// The place of its first word among the indexed words of its document, from 1; 0 if it has none.
    /// Empty in format 1.
    pub starts: Directory,
    /// The sum of the counts. Unknown in format 1.
    pub total: Option<u64>,
}

#[derive(Default)]
pub(crate) struct PathSummary {
    paths: Vec<PathInfo>,
    ends: Vec<PathId>,
    anchors: Vec<PathId>,
    /// Each path's first rank, and then the number of ranks.
    first_ranks: Vec<u32>,
}

impl PathSummary {
    /// `paths` are in pre-order, and have fewer than 2³² nodes together.
    pub fn new(paths: Vec<PathInfo>) -> Self {
        let mut ends: Vec<PathId> = (1..=paths.len() as PathId).collect();
        for (id, path) in paths.iter().enumerate().skip(1).rev() {
            ends[path.parent as usize] = ends[path.parent as usize].max(ends[id]);
        }
        let mut anchors = Vec::with_capacity(paths.len());
        let mut first_ranks = vec![0];
        for (id, path) in paths.iter().enumerate() {
            let parent = path.parent as usize;
            let one_each = id > 0 && !path.repeats && path.count == paths[parent].count;
            anchors.push(if one_each {
                anchors[parent]
            } else {
                id as PathId
            });
            first_ranks.push(first_ranks[id] + path.count);
        }
        Self {
            paths,
            ends,
            anchors,
            first_ranks,
        }
    }

    pub fn len(&self) -> u32 {
        self.paths.len() as u32
    }

    #[inline]
    pub fn path(&self, id: PathId) -> &PathInfo {
        &self.paths[id as usize]
    }

    /// For what the rest of the summary does not depend on: where the path's indexes are.
    pub fn path_mut(&mut self, id: PathId) -> &mut PathInfo {
        &mut self.paths[id as usize]
    }

    /// Those paths of text, at or below a path, whose words are not indexed.
    pub fn excluded_text_paths(&self, id: PathId) -> impl Iterator<Item = PathId> {
        let within = id..self.ends[id as usize];
        within.filter(|&id| self.path(id).excludes_words && self.path(id).kind == Kind::Text)
    }

    pub fn parent(&self, id: PathId) -> Option<PathId> {
        (id != ROOT).then(|| self.path(id).parent)
    }

    pub fn below(&self, id: PathId) -> Range<PathId> {
        id + 1..self.ends[id as usize]
    }

    /// The paths one step below, those of attributes included.
    pub fn children(&self, id: PathId) -> impl Iterator<Item = PathId> + '_ {
        let below = self.below(id);
        let first = below.clone().next();
        std::iter::successors(first, move |&child| {
            Some(self.ends[child as usize]).filter(|next| below.contains(next))
        })
    }

    /// The highest ancestor whose nodes each have exactly one node of this path below them. Paths
    /// with the same anchor have the same rows.
    #[inline]
    pub fn anchor(&self, id: PathId) -> PathId {
        self.anchors[id as usize]
    }

    /// The path whose dictionary holds this path's values.
    pub fn value_holder(&self, id: PathId) -> PathId {
        let path = self.path(id);
        if path.values.is_none() {
            path.parent
        } else {
            id
        }
    }

    pub fn values(&self, id: PathId) -> ValueIndexes {
        (self.path(self.value_holder(id)).values).unwrap_or_default()
    }

    /// Whether a path is that of text which is always the whole content of its parent.
    pub fn is_only_child(&self, id: PathId) -> bool {
        let path = self.path(id);
        let is_no_sibling = |other| other == id || self.path(other).kind == Kind::Attribute;
        path.kind == Kind::Text
            && path.parent != ROOT
            && self.anchor(id) != id
            && self.children(path.parent).all(is_no_sibling)
    }

    /// Whether a path's terms are its nodes' untyped values. A document's term is its URI, and the
    /// value of a comment or a processing instruction is typed as a string.
    pub fn has_untyped_values(&self, id: PathId) -> bool {
        matches!(
            self.path(id).kind,
            Kind::Element | Kind::Attribute | Kind::Text
        )
    }

    /// The rank of this path's first node. A node's *rank* is its number when the segment's nodes
    /// are counted path by path. The word index lists ranks, so that the nodes of one path lie
    /// together.
    #[inline]
    pub fn first_rank(&self, id: PathId) -> u32 {
        self.first_ranks[id as usize]
    }

    /// How many nodes have a rank, which all but namespace declarations do.
    pub fn ranks(&self) -> u32 {
        self.first_rank(self.len())
    }

    /// The path of the node that has this rank.
    pub fn path_at(&self, number: u32) -> PathId {
        self.first_ranks
            .partition_point(|&first_rank| first_rank <= number) as PathId
            - 1
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put(out, self.len());
        self.paths.iter().for_each(|path| path.encode(out));
    }

    /// `names` is how many the segment has.
    pub fn decode(input: &mut Decoder<'_>, names: usize) -> Result<Self, ReadError> {
        let paths = (0..input.count()?).map(|_| PathInfo::decode(input));
        Self::checked(paths.collect::<Result<_, _>>()?, names)
    }

    /// As [`Self::new`], for paths that were stored and may be damaged.
    pub fn checked(paths: Vec<PathInfo>, names: usize) -> Result<Self, ReadError> {
        let mut nodes = 0u32;
        for (id, path) in paths.iter().enumerate() {
            nodes = nodes.checked_add(path.count).ok_or_else(malformed)?;
            let parent = paths[..id.max(1)].get(path.parent as usize);
            let parent = parent.ok_or_else(malformed)?;
            let has_values = match path.values {
                Some(values) => (1..=path.count).contains(&values.terms.len),
                None => parent.count == path.count && parent.values.is_some(),
            };
            let has_name = !path.kind.is_named() || (path.name as usize) < names;
            if !has_values || !has_name || (id == 0) != (path.kind == Kind::Document) {
                return Err(malformed());
            }
        }
        (nodes > 0).then(|| Self::new(paths)).ok_or_else(malformed)
    }
}

/// Puts paths in the order of a summary. They come in any order that has each after its parent.
/// Also gives each path's new number.
pub(crate) fn sort_paths(found: &[PathInfo], names: &[QName]) -> (Vec<PathInfo>, Vec<PathId>) {
    let mut sizes = vec![1; found.len()];
    for (id, path) in found.iter().enumerate().skip(1).rev() {
        sizes[path.parent as usize] += sizes[id];
    }
    let mut by_parent: Vec<usize> = (1..found.len()).collect();
    by_parent.sort_unstable_by_key(|&id| {
        let path = &found[id];
        let name = path.kind.is_named().then(|| &names[path.name as usize]);
        let name = name.map(|name| (name.local(), name.namespace()));
        (path.parent, path.kind, name)
    });
    let mut renumbered = vec![ROOT; found.len()];
    let mut next_child = vec![1; found.len()];
    let mut ordered = found.to_vec();
    for id in by_parent {
        let parent = found[id].parent as usize;
        renumbered[id] = next_child[parent];
        next_child[parent] += sizes[id];
        next_child[id] = renumbered[id] + 1;
        ordered[renumbered[id] as usize] = PathInfo {
            parent: renumbered[parent],
            ..found[id].clone()
        };
    }
    (ordered, renumbered)
}
