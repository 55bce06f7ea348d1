//! A small edit of a large document, as a new segment that inherits most records from the old one.
//!
//! ```text
//! base     ──────┐   ┌──────────────┐     ┌──────────
//! windows        └───┘              └─────┘              only these nodes are indexed
//!              an ancestor         the new nodes
//! ```
//!
//! The result is what a merge of those runs would give. But only the paths that gain or lose a row
//! are merged, and only the fragments that change are written. All other records stay in the base,
//! and [`crate::inherited`] renumbers what is read from them.

mod base;
mod stale;

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::{NameTable, PiecedDocument, ReadError, Rows, SplicedDocument};

use crate::directory::{Directory, DirectoryWriter};
use crate::documents::DocumentsWriter;
use crate::fragments::{cut_large_document, encode_block};
use crate::header::Header;
use crate::inherited::{Inherited, Layer};
use crate::merge::{Merge, MergedPaths, Run, Runs};
use crate::renamer::Renamer;
use crate::renumbering::Renumbering;
use crate::rules::IndexRules;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::{Output, RecordId, RecordSink};
use crate::summary::{PathId, PathInfo, PathSummary};
use crate::windows::window_on;
use crate::workers::Workers;
use base::Base;

/// Beyond any of these, reading would suffer or too much space be kept, and the document is better
/// indexed whole.
const MOST_LAYERS: usize = 128;
const MOST_RUNS: usize = 512;
const MOST_GROWTH: u64 = 2;
/// What the windows may take in memory, unless one window of a load may take more.
const WINDOWS_BYTES: usize = 1 << 20;

pub struct Splicer<'edit> {
    document: &'edit SplicedDocument<'edit>,
    /// The first input is the base.
    runs: Runs,
    /// For each input's paths, whether the input brings a row or loses one, there or below.
    touched: Vec<Vec<bool>>,
    /// From the base's places of words.
    places: Renumbering,
    /// What the document takes in memory.
    bytes: u64,
    settings: BuildSettings,
}

fn run_of(input: usize, nodes: Range<u32>, new_node: u32, place_shift: u32) -> Run {
    Run {
        input,
        documents: 0..1,
        nodes,
        new_document: 0,
        new_node,
        place_shift,
    }
}

fn can_be_a_base(segment: &Segment, rules: &IndexRules) -> bool {
    let is_light = |inherited: &Arc<Inherited>| {
        inherited.layers.len() < MOST_LAYERS
            && inherited.layers[0].nodes.len() < MOST_RUNS
            && segment.stored_bytes() < MOST_GROWTH * inherited.stored_bytes + WINDOWS_BYTES as u64
    };
    segment.document_count() == 1
        && !segment.is_old()
        && segment.words_are_current()
        && segment.was_built_with(rules)
        && segment.header().inherited.as_ref().is_none_or(is_light)
}

/// For each path of a window, whether it has a node that is no context, or a path below it does.
fn own_paths(window: &Segment) -> Result<Vec<bool>, ReadError> {
    let (summary, own) = (window.summary(), &window.header().own_nodes);
    let mut found = vec![false; summary.len() as usize];
    for path in (0..summary.len()).rev() {
        found[path as usize] |= !window.nodes(path).between(own.clone())?.is_empty();
        found[summary.path(path).parent as usize] |= found[path as usize];
    }
    Ok(found)
}

impl<'edit> Splicer<'edit> {
    /// `document` is the spliced one of `segment`. Gives nothing if it has to be indexed whole.
    pub fn plan(
        segment: &Segment,
        document: &'edit SplicedDocument<'edit>,
        rules: &IndexRules,
        settings: BuildSettings,
    ) -> Result<Option<Self>, ReadError> {
        if !can_be_a_base(segment, rules) {
            return Ok(None);
        }
        let (mut base, uri) = (Base::of(segment, document.old()), segment.uri_bounds().0);
        let (mut segments, mut runs) = (vec![segment.with_cache(None)], Vec::new());
        let (mut places, mut bytes) = (Renumbering::default(), segment.bytes());
        let mut room = settings.window_bytes.max(WINDOWS_BYTES);
        // Up to where the base's nodes and places have been dealt with, and how far later places move.
        let (mut next_node, mut next_place, mut shift) = (0, 0, 0u32);
        for old in stale::ranges(document, !rules.inline.is_empty())? {
            let new = document.before(old.start)..document.after(old.end);
            let name = (segment.first_order(), uri);
            let mut window = None;
            if !new.is_empty() {
                window = window_on(document, new.clone(), name, rules, room)?;
                let Some(builder) = &window else {
                    return Ok(None);
                };
                room = room.saturating_sub(builder.rows.bytes_in_memory());
            }
            runs.push(run_of(
                0,
                next_node..old.start,
                document.after(next_node),
                shift,
            ));
            next_node = old.end;
            let removed = base.remove(old.clone())?;
            bytes = bytes.saturating_sub(removed.bytes);
            let has_text = removed.has_text || window.as_ref().is_some_and(|it| it.has_own_text());
            let mut first_place = 1;
            if has_text {
                let [start, end] = [base.place_at(old.start)?, base.place_at(old.end)?];
                places.push(next_place..start, next_place.wrapping_add(shift));
                (next_place, first_place) = (end, start.wrapping_add(shift));
                shift = first_place.wrapping_sub(end);
            }
            if let Some(mut builder) = window {
                (builder.window.iter_mut()).for_each(|it| it.words_before = first_place - 1);
                let (built, words) = builder.build_counting_words(rules, settings)?;
                let window = Segment::open(Arc::new(built), None)?;
                let own = window.header().own_nodes.clone();
                runs.push(run_of(segments.len(), own, new.start, 0));
                (bytes, shift) = (bytes + window.bytes(), shift.wrapping_add(words as u32));
                segments.push(window);
            }
        }
        let rest = next_node..segment.node_count();
        runs.push(run_of(0, rest, document.after(next_node), shift));
        runs.retain(|run| !run.nodes.is_empty());
        places.push(
            next_place..base.end_of_places(),
            next_place.wrapping_add(shift),
        );
        let mut touched = vec![base.into_touched_paths()];
        for window in &segments[1..] {
            touched.push(own_paths(window)?);
        }
        Ok(Some(Self {
            document,
            runs: Runs::of_one_document(segments, runs),
            touched,
            places,
            bytes,
            settings,
        }))
    }

    fn base(&self) -> &Segment {
        &self.runs.segments[0]
    }

    /// Writes the records of the main part, and gives its head. The segment must be opened on its base.
    pub fn write(&self, out: &Output<'_>) -> Result<Vec<u8>, ReadError> {
        let (base, workers) = (self.base().header(), Workers::for_bytes(self.bytes));
        let mut sink = AfterBase(out, base.records);
        let out = &Output::new(&mut sink);
        let is_whole = |sources: &[(usize, PathId)]| {
            let is_touched = |&(input, path): &(usize, PathId)| self.touched[input][path as usize];
            sources[0].0 == 0 && !sources.iter().any(is_touched)
        };
        // Inherited fragments have the base's numbers for names.
        let mut names = NameTable::of(&base.names);
        let merge = Merge {
            paths: MergedPaths::of(&self.runs, is_whole, names, Workers::One)?,
            runs: &self.runs,
            settings: self.settings,
            workers,
        };
        names = NameTable::of(&merge.paths.names);
        let ranks = merge.ranks(|_| true);
        let ((words, fragments), paths) = workers.join(
            || {
                (
                    merge.write_words(&ranks, false, out),
                    self.write_fragments(&mut names, out),
                )
            },
            || {
                workers.map(merge.paths.summary.len(), |path| {
                    self.write_path(&merge, path, out)
                })
            },
        );
        let mut documents = DocumentsWriter::new(out, self.settings);
        documents.start(base.first_order, 0)?;
        documents.grow(
            self.runs.nodes,
            u32::try_from(self.bytes).unwrap_or(u32::MAX),
        );
        let header = Header {
            word_rules: base.word_rules.clone(),
            summary: PathSummary::checked(paths?, names.names().len())?,
            names: Arc::new(names.into_names()),
            nodes: self.runs.nodes,
            own_nodes: 0..self.runs.nodes,
            bytes: self.bytes,
            documents: documents.finish()?,
            stored_bytes: base.stored_bytes + out.bytes(),
            fragments: fragments?,
            words: words?,
            least_uri: base.least_uri.clone(),
            greatest_uri: base.greatest_uri.clone(),
            records: out.end(),
            inherited: Some(Arc::new(self.inherited(&ranks[0]))),
            ..*base
        };
        Ok(header.encode())
    }

    fn write_path(
        &self,
        merge: &Merge<'_>,
        id: PathId,
        out: &Output<'_>,
    ) -> Result<PathInfo, ReadError> {
        let (summary, base) = (&merge.paths.summary, self.base().summary());
        let pieces = merge.paths.pieces(id);
        let (old, mut path) = (pieces[0].path, summary.path(id).clone());
        if pieces.iter().any(|piece| piece.input > 0) || base.path(old).count != path.count {
            return Ok(merge.write_path(id, out)?.0);
        }
        let old = base.path(old);
        (path.nodes, path.words) = (old.nodes, old.words);
        path.values = match old.values {
            _ if summary.is_only_child(id) => None,
            None => Some(merge.write_values(id, &mut Default::default(), out)?),
            values => values,
        };
        Ok(path)
    }

    fn write_fragments(
        &self,
        names: &mut NameTable,
        out: &Output<'_>,
    ) -> Result<Directory, ReadError> {
        let (mut old, mut renamer) = (self.base().fragments().blocks, Renamer::default());
        let mut blocks = DirectoryWriter::new(out, self.settings);
        for index in 0..self.document.starts().len() - 1 {
            if let Some(nodes) = self.document.unchanged_source(index) {
                blocks.push(
                    &[],
                    nodes.len() as u32,
                    old.at_position(nodes.start)?.record,
                )?;
                continue;
            }
            let (piece, mut rows) = (self.document.piece(index)?, Rows::default());
            let rename = |name| renamer.rename(&piece.names, name, names);
            rows.append(&piece.rows, 0..piece.rows.len(), rename);
            for cut in cut_large_document(&rows, 0..rows.len(), self.settings) {
                let record = encode_block(&rows, &cut, names.names().len())?;
                blocks.push(&[], cut.rows.len() as u32, out.put(record)?)?;
            }
        }
        blocks.finish()
    }

    /// `ranks` renumbers those of the base.
    fn inherited(&self, ranks: &Renumbering) -> Inherited {
        let (base, mut nodes, mut next) = (self.base().header(), Renumbering::default(), 0);
        for splice in self.document.splices() {
            nodes.push(next..splice.removed.start, self.document.after(next));
            next = splice.removed.end;
        }
        nodes.push(next..base.nodes, self.document.after(next));
        let moved = |layer: &Layer| Layer {
            end: layer.end,
            nodes: Arc::new(layer.nodes.then(&nodes)),
            places: Arc::new(layer.places.then(&self.places)),
        };
        let earlier = base.inherited.as_deref();
        let mut layers: Vec<_> = earlier
            .iter()
            .flat_map(|it| &it.layers)
            .map(moved)
            .collect();
        layers.push(Layer {
            end: base.records,
            nodes: Arc::new(nodes),
            places: Arc::new(self.places.clone()),
        });
        match earlier {
            Some(earlier) => Inherited {
                layers,
                ranks: earlier.ranks.then(ranks),
                ..*earlier
            },
            None => Inherited {
                layers,
                words: base.words,
                word_bound: base.summary.ranks(),
                ranks: ranks.clone(),
                stored_bytes: base.stored_bytes,
            },
        }
    }
}

/// Numbers records on from the first that the base does not have.
struct AfterBase<'out, 'sink>(&'out Output<'sink>, RecordId);

impl RecordSink for AfterBase<'_, '_> {
    fn append(&mut self, record: Vec<u8>) -> Result<RecordId, ReadError> {
        (self.0.put(record)?.checked_add(self.1))
            .ok_or_else(|| ReadError::new("too many records for one segment"))
    }
}
