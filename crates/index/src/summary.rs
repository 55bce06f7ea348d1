//! The tree of a segment's distinct root-to-node paths.
//!
//! Paths are numbered in pre-order, so those below a path follow it without a gap. Prefixes play no
//! part, and namespace declarations have no path.

use std::ops::Range;

use tamarack_document::varint::{self, Decoder};
use tamarack_document::{Kind, NameId, NodeTest, PatternTarget, QName, ReadError};

pub type PathId = u32;

/// The path of the document nodes.
pub const ROOT: PathId = 0;

#[derive(Clone, Debug)]
pub struct PathInfo {
    pub parent: PathId,
    pub kind: Kind,
    pub name: NameId,
    /// How many nodes have this path.
    pub count: u32,
    /// Whether some node has two children with this path.
    pub repeats: bool,
    /// Whether the words of its text are left out of the word index.
    pub excludes_words: bool,
    pub values: ValueInfo,
}

/// A path with its names, which a pattern can be matched against.
#[derive(Clone, Copy)]
pub struct SegmentPath<'segment> {
    pub(crate) summary: &'segment PathSummary,
    pub(crate) names: &'segment [QName],
    pub id: PathId,
}

impl<'segment> SegmentPath<'segment> {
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
pub struct ValueInfo {
    /// The pages of its dictionary. With none, each node is the only child of the node in the same
    /// row of the parent path, whose dictionary serves for both.
    pub pages: u32,
    pub terms: u32,
    pub has_ranges: bool,
    /// Whether the last term stands for nodes of whose values nothing is known.
    pub has_unknown: bool,
}

#[derive(Default)]
pub struct PathSummary {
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

    pub fn set_values(&mut self, id: PathId, values: ValueInfo) {
        self.paths[id as usize].values = values;
    }

    pub fn exclude_words(&mut self, id: PathId) {
        self.paths[id as usize].excludes_words = true;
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
        if path.values.pages == 0 {
            path.parent
        } else {
            id
        }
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

    /// The path of the node that has this rank.
    pub fn path_at(&self, number: u32) -> PathId {
        self.first_ranks
            .partition_point(|&first_rank| first_rank <= number) as PathId
            - 1
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put(out, self.len());
        for path in &self.paths {
            let values = path.values;
            let flags = u32::from(path.repeats)
                | u32::from(values.has_ranges) << 1
                | u32::from(values.has_unknown) << 2
                | u32::from(path.excludes_words) << 3;
            let (parent, kind) = (path.parent, path.kind as u32);
            for number in [
                parent,
                kind,
                path.name,
                path.count,
                flags,
                values.pages,
                values.terms,
            ] {
                varint::put(out, number);
            }
        }
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let malformed = || ReadError::damaged("a segment's list of paths is malformed");
        let mut paths: Vec<PathInfo> = Vec::new();
        let mut nodes = 0u32;
        for id in 0..input.count()? {
            let (parent, kind) = (input.u32()?, input.u32()?);
            let (name, count, flags) = (input.u32()?, input.u32()?, input.u32()?);
            let values = ValueInfo {
                pages: input.u32()?,
                terms: input.u32()?,
                has_ranges: flags & 2 != 0,
                has_unknown: flags & 4 != 0,
            };
            nodes = nodes.checked_add(count).ok_or_else(malformed)?;
            let shares_values =
                |parent: &PathInfo| parent.count == count && parent.values.pages > 0;
            let has_values = match values.pages {
                0 => paths.get(parent as usize).is_some_and(shares_values),
                pages => pages <= values.terms && values.terms <= count,
            };
            if parent as usize >= id.max(1) || !has_values {
                return Err(malformed());
            }
            paths.push(PathInfo {
                parent,
                kind: Kind::from_number(kind).ok_or_else(malformed)?,
                name,
                count,
                repeats: flags & 1 != 0,
                excludes_words: flags & 8 != 0,
                values,
            });
        }
        if paths.is_empty() {
            return Err(malformed());
        }
        Ok(Self::new(paths))
    }
}
