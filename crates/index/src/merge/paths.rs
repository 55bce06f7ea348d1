//! The paths of a merge's result, and where each gets its rows from.

use std::ops::Range;

use foldhash::HashMap;
use tamarack_document::{NameTable, QName, ReadError};

use super::runs::Runs;
use crate::summary::{PathId, PathInfo, PathSummary, ROOT, sort_paths};
use crate::workers::Workers;

/// The rows of one input's path that lie in one run. There is at least one.
pub struct Piece {
    pub input: usize,
    pub path: PathId,
    pub rows: Range<u32>,
    pub run: u32,
    pub new_row: u32,
}

pub struct MergedPaths {
    /// It says of no index where it is.
    pub summary: PathSummary,
    /// Those that the summary refers to.
    pub names: Vec<QName>,
    /// For each path, in the order of its rows.
    pieces: Vec<Vec<Piece>>,
}

/// For each path that any input has, parents first: its parent, and the inputs' numbers for it.
fn union_of(runs: &Runs) -> Vec<(usize, Vec<(usize, PathId)>)> {
    let (mut union, mut known) = (vec![(0, Vec::new())], HashMap::default());
    for (input, segment) in runs.segments.iter().enumerate() {
        let mut indexes: Vec<usize> = Vec::new();
        for path in segment.paths() {
            let index = path.parent().map_or(0, |parent| {
                let parent = indexes[parent.id as usize];
                *known
                    .entry((parent, path.kind(), path.name()))
                    .or_insert_with(|| {
                        union.push((parent, Vec::new()));
                        union.len() - 1
                    })
            });
            union[index].1.push((input, path.id));
            indexes.push(index);
        }
    }
    union
}

/// `runs_of` has, for each input, the indexes of its runs.
fn pieces_of(
    runs: &Runs,
    runs_of: &[Vec<u32>],
    sources: &[(usize, PathId)],
) -> Result<Vec<Piece>, ReadError> {
    let mut pieces = Vec::new();
    for &(input, path) in sources {
        let (segment, mut own) = (&runs.segments[input], runs_of[input].as_slice());
        let (mut nodes, mut row) = (segment.nodes(path), 0);
        let nodes_of = |run: u32| runs.runs[run as usize].nodes.clone();
        while let [run, later @ ..] = own {
            let rows = match nodes_of(*run).len() == segment.node_count() as usize {
                true => 0..nodes.len(),
                false => nodes.between(nodes_of(*run))?,
            };
            row = rows.end.max(row);
            if !rows.is_empty() {
                pieces.push(Piece {
                    input,
                    path,
                    rows,
                    run: *run,
                    new_row: 0,
                });
            }
            if row == nodes.len() {
                break;
            }
            let next = nodes.get(row)?;
            own = &later[later.partition_point(|&run| nodes_of(run).end <= next)..];
        }
    }
    pieces.sort_by_key(|piece| piece.run);
    let mut rows = 0;
    for piece in &mut pieces {
        piece.new_row = rows;
        rows += piece.rows.len() as u32;
    }
    Ok(pieces)
}

/// The new numbers of each piece's first and last node.
fn bounds_of(runs: &Runs, pieces: &[Piece]) -> Result<Vec<u32>, ReadError> {
    let mut bounds = Vec::new();
    for piece in pieces {
        let run = &runs.runs[piece.run as usize];
        let mut nodes = runs.segments[piece.input].nodes(piece.path);
        for row in [piece.rows.start, piece.rows.end - 1] {
            bounds.push((nodes.get(row)? + run.new_node).wrapping_sub(run.nodes.start));
        }
    }
    Ok(bounds)
}

/// Whether a node has children in two pieces, as it can where a document is cut into windows. A
/// node of the parent path lies between two pieces exactly if a bound of one of its own pieces does.
fn repeats_across_pieces(bounds: &[u32], parent_bounds: &[u32]) -> bool {
    let (gaps, _) = bounds.get(1..).unwrap_or_default().as_chunks::<2>();
    let parents_before = |node: u32| parent_bounds.partition_point(|&parent| parent < node);
    (gaps.iter()).any(|&[last, first]| parents_before(last) == parents_before(first))
}

impl MergedPaths {
    /// `is_whole` is given the inputs that have a path, and says that its rows are just those of the
    /// first. Such a path is not read, and gets one piece, whose run means nothing. All paths below it
    /// must be whole too. `names` are the first of the result's.
    pub fn of(
        runs: &Runs,
        is_whole: impl Fn(&[(usize, PathId)]) -> bool + Sync,
        mut names: NameTable,
        workers: Workers,
    ) -> Result<Self, ReadError> {
        let mut runs_of = vec![Vec::new(); runs.segments.len()];
        for (index, run) in (0..).zip(&runs.runs) {
            runs_of[run.input].push(index);
        }
        let has_windows =
            (runs.segments.iter()).any(|it| it.header().own_nodes.len() < it.node_count() as usize);
        let union = union_of(runs);
        let found = workers.map(union.len() as u32, |index| {
            let sources = &union[index as usize].1;
            if is_whole(sources) {
                let (input, path) = sources[0];
                let piece = Piece {
                    input,
                    path,
                    rows: 0..runs.segments[input].summary().path(path).count,
                    run: 0,
                    new_row: 0,
                };
                return Ok((vec![piece], Vec::new()));
            }
            let pieces = pieces_of(runs, &runs_of, sources)?;
            let bounds = bounds_of(runs, if has_windows { &pieces } else { &[] })?;
            Ok((pieces, bounds))
        })?;
        let (mut kept, mut ids) = (Vec::new(), vec![None; union.len()]);
        for (index, (pieces, bounds)) in found.iter().enumerate() {
            let Some((first, last)) = pieces.first().zip(pieces.last()) else {
                continue;
            };
            let info = |piece: &Piece| runs.segments[piece.input].summary().path(piece.path);
            let (path, parent) = (runs.segments[first.input].path(first.path), union[index].0);
            ids[index] = Some(kept.len() as PathId);
            let parent_id =
                ids[parent].ok_or_else(|| ReadError::damaged("a node has no parent"))?;
            let name = path.name().map_or(0, |name| names.intern_name(name));
            let repeats = pieces.iter().any(|piece| info(piece).repeats)
                || (path.id != ROOT && repeats_across_pieces(bounds, &found[parent].1));
            kept.push(PathInfo {
                count: last.new_row + last.rows.len() as u32,
                repeats,
                excludes_words: pieces.iter().any(|piece| info(piece).excludes_words),
                is_inline: pieces.iter().all(|piece| info(piece).is_inline),
                ..PathInfo::new(parent_id, path.kind(), name)
            });
        }
        let nodes: u64 = kept.iter().map(|path| u64::from(path.count)).sum();
        if !(1..=u64::from(runs.nodes)).contains(&nodes) {
            return Err(ReadError::damaged("a segment's paths do not add up"));
        }
        let (sorted, renumbered) = sort_paths(&kept, names.names());
        let mut pieces: Vec<_> = sorted.iter().map(|_| Vec::new()).collect();
        for (id, (own, _)) in ids.into_iter().zip(found) {
            if let Some(id) = id {
                pieces[renumbered[id as usize] as usize] = own;
            }
        }
        Ok(Self {
            summary: PathSummary::new(sorted),
            names: names.into_names(),
            pieces,
        })
    }

    pub fn pieces(&self, path: PathId) -> &[Piece] {
        &self.pieces[path as usize]
    }
}

/// Visits each piece with a cursor on its input, which is kept from the input's first piece to its
/// last.
pub fn each_piece<Cursor>(
    pieces: &[Piece],
    open: impl Fn(usize, PathId) -> Result<Cursor, ReadError>,
    mut visit: impl FnMut(&Piece, &mut Cursor) -> Result<(), ReadError>,
) -> Result<(), ReadError> {
    let last_runs: HashMap<usize, u32> = pieces.iter().map(|it| (it.input, it.run)).collect();
    let mut cursors = HashMap::default();
    for piece in pieces {
        let mut cursor = match cursors.remove(&piece.input) {
            Some(cursor) => cursor,
            None => open(piece.input, piece.path)?,
        };
        visit(piece, &mut cursor)?;
        if last_runs[&piece.input] != piece.run {
            cursors.insert(piece.input, cursor);
        }
    }
    Ok(())
}
