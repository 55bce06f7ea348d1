//! Merging segments as a stream. No document is parsed or indexed again: lists are renumbered,
//! dictionaries are merged term by term, and fragments are copied as they are stored.
//!
//! Memory holds a few blocks of each input, and the [`Runs`] by which everything is renumbered.

mod columns;
mod dictionaries;
mod fragments;
mod lists;
mod paths;
mod runs;

use std::borrow::Cow;
use std::sync::Arc;

use tamarack_document::{Kind, NameTable, ReadError};

use crate::column::BlockWriter;
use crate::converter::KeyConverter;
use crate::directory::Directory;
use crate::documents::DocumentsWriter;
use crate::field::{self, TermSizes};
use crate::header::Header;
use crate::renumbering::Renumbering;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::summary::{PathId, PathInfo, PathSummary, ROOT, ValueIndexes};
use crate::terms::Terms;
use crate::values::{UNKNOWN, are_few};
use crate::workers::Workers;
use dictionaries::Source;
pub(crate) use paths::MergedPaths;
pub(crate) use runs::Run;
pub use runs::{MergeInput, Runs};

pub struct Merge<'runs> {
    pub(crate) runs: &'runs Runs,
    pub(crate) paths: MergedPaths,
    pub(crate) settings: BuildSettings,
    pub(crate) workers: Workers,
}

impl<'runs> Merge<'runs> {
    /// There must be a live document. The inputs must have this format, and have been built by the
    /// same rules.
    pub fn plan(runs: &'runs Runs, settings: BuildSettings) -> Result<Self, ReadError> {
        let is_alike = |pair: &[Segment]| {
            let [first, second] = [pair[0].header(), pair[1].header()];
            (first.limits, &first.word_rules) == (second.limits, &second.word_rules)
        };
        if runs.is_empty()
            || runs.segments.iter().any(Segment::is_old)
            || !runs.segments.windows(2).all(is_alike)
        {
            return Err(ReadError::new(
                "these segments cannot be merged as they are",
            ));
        }
        let workers = Workers::for_bytes(runs.segments.iter().map(Segment::bytes).sum());
        Ok(Self {
            paths: MergedPaths::of(runs, |_| false, NameTable::default(), workers)?,
            runs,
            settings,
            workers,
        })
    }

    /// Writes the records of the main part, and gives its head.
    pub fn write(&self, out: &Output<'_>) -> Result<Vec<u8>, ReadError> {
        let (mut names, workers) = (NameTable::of(&self.paths.names), self.workers);
        let ((words, fragments), paths) = workers.join(
            || {
                let fragments = || fragments::write(self.runs, &mut names, out, self.settings);
                let words = || self.write_words(&self.ranks(|it| it.kind == Kind::Text), true, out);
                workers.join(words, fragments)
            },
            || workers.map(self.paths.summary.len(), |path| self.write_path(path, out)),
        );
        let (paths, uris): (Vec<PathInfo>, Vec<_>) = paths?.into_iter().unzip();
        let [least_uri, greatest_uri] =
            (uris[ROOT as usize].each_ref()).map(|uri| String::from_utf8_lossy(uri).into_owned());
        let (documents, bytes) = self.write_documents(out)?;
        let first = self.runs.segments[0].header();
        let header = Header {
            word_rules: first.word_rules.clone(),
            limits: first.limits,
            summary: PathSummary::checked(paths, names.names().len())?,
            names: Arc::new(names.into_names()),
            nodes: self.runs.nodes,
            own_nodes: 0..self.runs.nodes,
            bytes,
            stored_bytes: out.bytes(),
            documents,
            fragments: fragments?,
            words: words?,
            first_order: self.runs.first_order,
            last_order: self.runs.last_order,
            least_uri,
            greatest_uri,
            records: out.end(),
            inherited: None,
        };
        Ok(header.encode())
    }

    /// Also gives what the documents take in memory.
    fn write_documents(&self, out: &Output<'_>) -> Result<(Directory, u64), ReadError> {
        let mut tables: Vec<_> = self.runs.segments.iter().map(Segment::documents).collect();
        let (mut writer, mut bytes) = (DocumentsWriter::new(out, self.settings), 0);
        for run in &self.runs.runs {
            for number in run.documents.clone() {
                let document = tables[run.input].get(number)?;
                let (nodes, own) = (document.nodes, &run.nodes);
                if nodes.start >= own.start {
                    let version =
                        self.runs
                            .version_of(run.input, number, &mut tables[run.input])?;
                    writer.start(document.order, version)?;
                }
                let kept = nodes.start.max(own.start)..nodes.end.min(own.end);
                writer.grow(kept.len() as u32, document.bytes);
                bytes += u64::from(document.bytes);
            }
        }
        Ok((writer.finish()?, bytes))
    }

    /// Also gives the least and the greatest of the path's terms, if it has values of its own.
    pub(crate) fn write_path(
        &self,
        id: PathId,
        out: &Output<'_>,
    ) -> Result<(PathInfo, [Vec<u8>; 2]), ReadError> {
        let (mut path, mut bounds) = (self.paths.summary.path(id).clone(), Default::default());
        let pieces = self.paths.pieces(id);
        path.nodes = lists::write_nodes(self.runs, pieces, out, self.settings)?;
        path.words = lists::write_word_counts(self.runs, pieces, out, self.settings)?;
        if !self.paths.summary.is_only_child(id) {
            path.values = Some(self.write_values(id, &mut bounds, out)?);
        }
        Ok((path, bounds))
    }

    /// For each input that has rows of a path: its own number for the path, and the rows' new ones.
    fn renumbered_rows(&self, path: PathId) -> Vec<Option<(PathId, Renumbering)>> {
        let mut inputs = vec![None; self.runs.segments.len()];
        for piece in self.paths.pieces(path) {
            let (_, rows) = inputs[piece.input].get_or_insert((piece.path, Renumbering::default()));
            rows.push(piece.rows.clone(), piece.new_row);
        }
        inputs
    }

    /// Joins the inputs' key indexes for a path. Writes nothing unless every input has one.
    pub(crate) fn write_keys(
        &self,
        path: PathId,
        converter: &dyn KeyConverter,
        out: &Output<'_>,
    ) -> Result<Option<Directory>, ReadError> {
        let (inputs, mut sources) = (self.renumbered_rows(path), Vec::new());
        for (segment, input) in self.runs.segments.iter().zip(&inputs) {
            let Some((path, rows)) = input else {
                continue;
            };
            let part = segment.field(converter.part())?;
            let runs = part.map(|part| part.key_runs(segment, *path, converter.id()));
            let Some(runs) = runs.filter(|runs| !runs.is_empty()) else {
                return Ok(None);
            };
            sources.extend((runs.into_iter()).map(|run| Source::new(run.dictionary, rows)));
        }
        dictionaries::write(sources, out, self.settings, |_| {}).map(Some)
    }

    pub(crate) fn write_values(
        &self,
        path: PathId,
        [least, greatest]: &mut [Vec<u8>; 2],
        out: &Output<'_>,
    ) -> Result<ValueIndexes, ReadError> {
        let (segments, pieces) = (&self.runs.segments, self.paths.pieces(path));
        let inputs = self.renumbered_rows(path);
        let inputs = || {
            (segments.iter().zip(&inputs))
                .filter_map(|(segment, input)| Some((segment, input.as_ref()?)))
        };
        let rows = self.paths.summary.path(path).count as usize;
        // All the terms, for as long as they are few enough for a column of ordinals.
        let (mut few, mut is_first) = (Some(Terms::default()), true);
        let values =
            inputs().map(|(segment, (path, rows))| Source::new(segment.values(*path), rows));
        let terms = dictionaries::write(values.collect(), out, self.settings, |term| {
            if std::mem::take(&mut is_first) {
                term.clone_into(least);
            }
            term.clone_into(greatest);
            few.iter_mut().for_each(|few| few.push(term));
            few.take_if(|few| !are_few(few, rows, self.settings));
        })?;
        let points =
            inputs().map(|(segment, (path, rows))| Source::new(segment.points(*path), rows));
        Ok(ValueIndexes {
            terms,
            points: dictionaries::write(points.collect(), out, self.settings, |_| {})?,
            column: columns::write(segments, pieces, few, out, self.settings)?,
            has_unknown: greatest == UNKNOWN,
        })
    }

    /// For each input, the new ranks of the nodes of some paths.
    pub(crate) fn ranks(&self, is_wanted: impl Fn(&PathInfo) -> bool) -> Vec<Renumbering> {
        let (segments, summary) = (&self.runs.segments, &self.paths.summary);
        let mut ranks = vec![Renumbering::default(); segments.len()];
        for path in (0..summary.len()).filter(|&path| is_wanted(summary.path(path))) {
            for piece in self.paths.pieces(path) {
                let first = segments[piece.input].summary().first_rank(piece.path);
                let old = first + piece.rows.start..first + piece.rows.end;
                ranks[piece.input].push(old, summary.first_rank(path) + piece.new_row);
            }
        }
        ranks
    }

    /// Unless `is_all`, it leaves out the oldest dictionary of the first input.
    pub(crate) fn write_words(
        &self,
        ranks: &[Renumbering],
        is_all: bool,
        out: &Output<'_>,
    ) -> Result<Directory, ReadError> {
        let mut sources = Vec::new();
        for (input, (segment, own)) in self.runs.segments.iter().zip(ranks).enumerate() {
            // A source is copied a range at a time, so no other may have a number within one.
            let gaps = (segment.header().inherited.as_ref()).map(|it| it.ranks.gaps());
            sources.extend(segment.word_indexes().map(|index| {
                let ranks = index.ranks.or(gaps.as_ref()).map(|first| first.then(own));
                (
                    index.dictionary,
                    ranks.map_or(Cow::Borrowed(own), Cow::Owned),
                )
            }));
            if input == 0 && !is_all {
                sources.pop();
            }
        }
        let sources = (sources.iter()).map(|(words, ranks)| Source::new(words.clone(), ranks));
        dictionaries::write(sources.collect(), out, self.settings, |_| {})
    }

    /// Writes the records of a field's part, and gives its head. Gives nothing, and writes nothing,
    /// unless every input has the field and its terms are sure to stay within `most_bytes`.
    pub fn write_field(
        &self,
        fingerprint: u64,
        most_bytes: u64,
        out: &Output<'_>,
    ) -> Result<Option<Vec<u8>>, ReadError> {
        let segments = &self.runs.segments;
        let fields = segments.iter().map(|segment| segment.field(fingerprint));
        let Some(fields) = fields.collect::<Result<Option<Vec<_>>, _>>()? else {
            return Ok(None);
        };
        let sizes = (fields.iter().map(|it| it.sizes)).fold(TermSizes::default(), TermSizes::add);
        if !sizes.fit(most_bytes) {
            return Ok(None);
        }
        let mut written = Vec::new();
        for path in 0..self.paths.summary.len() {
            let pieces = self.paths.pieces(path);
            let open = |input: usize, path| fields[input].column(&segments[input], path);
            if pieces
                .iter()
                .all(|piece| fields[piece.input].has(piece.path))
            {
                let writer =
                    BlockWriter::new(out, self.settings.field_block_bytes(), self.settings);
                let open =
                    |input, path| open(input, path).ok_or_else(crate::storage::missing_record);
                written.push((path, columns::write_blocks(pieces, open, writer)?));
            }
        }
        Ok(Some(field::encode_head(&written, &[], out.bytes(), sizes)))
    }
}
