//! Counting what a specification makes of a snapshot, and what the indexes take. All comes from the
//! indexes, but for converted values that are too long to be in them.

use std::collections::BTreeMap;
use std::sync::Arc;

use tamarack_document::Kind;
use tamarack_index::{ColumnCursor, PathId, RowSet, SegmentPath, SegmentReader, Values, live_rows};
use tamarack_proto::shard::{Figures, Inspection, Subject};
use tamarack_specification::{Field, Specification};
use xxhash_rust::xxh3::xxh3_64;

use super::paths::live_nodes;
use crate::declared::fields;
use crate::error::{NodeError, Result};
use crate::lease::Lease;
use crate::snapshot::LiveSegment;

/// Paths that are deeper, or that come after this many others, count in the totals only.
const MOST_PATHS: usize = 5000;
const DEEPEST_PATH: usize = 32;
const ROWS_AT_A_TIME: usize = 1 << 16;

#[derive(Default)]
struct Tally(BTreeMap<(Subject, String), Figures>);

impl Tally {
    fn of(&mut self, subject: Subject, name: impl ToString) -> &mut Figures {
        self.0
            .entry((subject, name.to_string()))
            .or_insert_with_key(|(_, name)| Figures {
                subject: subject.into(),
                name: name.clone(),
                ..Figures::default()
            })
    }
}

pub fn survey(
    lease: &Lease,
    specification: &Arc<Specification>,
    kind: Inspection,
) -> Result<Vec<Figures>> {
    let mut tally = Tally::default();
    for (index, snapshot_segment) in lease.snapshot.segments.iter().enumerate() {
        let reader = &lease.reader(index);
        let survey = Survey {
            snapshot_segment,
            reader,
            specification,
        };
        for field in &specification.fields {
            survey.field(
                field,
                kind == Inspection::Faults,
                tally.of(Subject::Field, &field.name),
            )?;
        }
        for path in reader
            .segment()
            .paths()
            .filter(|_| kind != Inspection::Faults)
        {
            survey.rules(path, &mut tally)?;
            if kind == Inspection::All {
                survey.automatic(path, &mut tally)?;
            }
        }
        if kind == Inspection::All {
            let words = tally.of(Subject::Words, "");
            let bytes = reader.segment().each_word(|word, nodes| {
                words.nodes += nodes as u64;
                words.sample(xxh3_64(word), String::new);
            })?;
            words.bytes += bytes;
        }
    }
    Ok(tally.0.into_values().collect())
}

/// As a pattern that needs no prefix to be declared.
fn path_text(path: SegmentPath<'_>) -> Option<String> {
    let steps: Vec<_> = std::iter::successors(Some(path), |path| path.parent())
        .take(DEEPEST_PATH + 1)
        .collect();
    let step = |path: &SegmentPath<'_>| {
        let (name, at) = (
            path.name()?,
            if path.kind() == Kind::Attribute {
                "@"
            } else {
                ""
            },
        );
        Some(match name.namespace() {
            "" => format!("/{at}{}", name.local()),
            uri => format!("/{at}Q{{{uri}}}{}", name.local()),
        })
    };
    (steps.len() <= DEEPEST_PATH).then(|| steps.iter().rev().filter_map(step).collect())
}

struct Survey<'lease> {
    snapshot_segment: &'lease LiveSegment,
    reader: &'lease SegmentReader,
    specification: &'lease Arc<Specification>,
}

impl Survey<'_> {
    fn live_nodes(&self, path: PathId) -> Result<u64> {
        Ok(live_nodes(self.snapshot_segment, self.reader, path)?)
    }

    /// Visits a path's rows in live documents with their values, some at a time.
    fn each_run(
        &self,
        path: PathId,
        mut column: ColumnCursor,
        mut visit: impl FnMut(&RowSet, Values) -> Result<()>,
    ) -> Result<()> {
        let (segment, dead) = (self.reader.segment(), &self.snapshot_segment.dead);
        for rows in RowSet::Range(0..segment.rows_of(path).unwrap_or(0)).runs(ROWS_AT_A_TIME) {
            let rows = live_rows(segment, dead, path, rows)?;
            visit(&rows, column.values(&rows)?)?;
        }
        Ok(())
    }

    /// Counts a path's nodes. `failure` is asked about each distinct term, and each long value.
    fn count(
        &self,
        path: PathId,
        column: ColumnCursor,
        figures: &mut Figures,
        mut failure: impl FnMut(&str) -> Result<Option<String>>,
    ) -> Result<()> {
        let segment = self.reader.segment();
        let (mut nodes, mut documents) = (segment.nodes(path), segment.documents());
        self.each_run(path, column, |rows, values| {
            let mut known: Vec<Option<Option<String>>> = vec![None; values.table.len()];
            for (index, row) in rows.iter().enumerate() {
                let (whole, slot) = (
                    values.text(index),
                    &mut known[values.ordinals[index] as usize],
                );
                if slot.is_none() || whole.is_none() {
                    let text = match whole {
                        Some(text) => text.to_owned(),
                        None => self.reader.node(nodes.get(row)?)?.string_value()?.into(),
                    };
                    figures.sample(xxh3_64(text.as_bytes()), String::new);
                    *slot = Some(failure(&text)?);
                }
                figures.nodes += 1;
                if let Some(Some(cause)) = slot {
                    let document = documents.containing(nodes.get(row)?)?.number;
                    figures.count_failure(&self.reader.uri(document)?, cause);
                }
            }
            Ok(())
        })
    }

    /// With `faults_only`, failures are just those that keep the field from being declared.
    fn field(&self, field: &Field, faults_only: bool, figures: &mut Figures) -> Result<()> {
        let segment = self.reader.segment();
        if !field.is_stored() {
            for path in segment.paths().filter(|_| !faults_only) {
                if field.is_on(&path)? {
                    self.count_indexed(path.id, false, figures)?;
                }
            }
            return Ok(());
        }
        let stored =
            match fields::of_live_documents(self.snapshot_segment, self.specification, field)? {
                Ok(stored) => stored,
                Err(failure) => {
                    figures.count_failure(&failure.uri, &failure.cause);
                    return Ok(());
                }
            };
        figures.bytes += stored.stored_bytes;
        let paths = stored
            .paths()
            .filter(|_| !faults_only || field.parts.len() > 1);
        for (path, column) in paths.filter_map(|it| Some((it, stored.column(segment, it)?))) {
            self.count(path, column, figures, |term| {
                Ok(match faults_only {
                    true => field
                        .unique_keys(term)
                        .err()
                        .map(|error| error.message().to_owned()),
                    false => field.failure(term),
                })
            })?;
        }
        Ok(())
    }

    /// Text that does not convert counts against the first rule that is tried on it.
    fn rules(&self, path: SegmentPath<'_>, tally: &mut Tally) -> Result<()> {
        for rule in &self.specification.text_rules {
            if rule.pattern.matches(&path)? {
                tally.of(Subject::TextRule, rule.line).nodes += self.live_nodes(path.id)?;
            }
        }
        let conversions = &self.specification.conversions;
        let rules = if path.kind() == Kind::Text {
            Vec::new()
        } else {
            conversions.rules_for(&path)?
        };
        for (rank, conversion) in rules
            .iter()
            .map(|&index| &conversions.all()[index])
            .enumerate()
        {
            let figures = tally.of(Subject::Conversion, conversion.line);
            if rank > 0 || !conversion.is_for_a_name() {
                self.count_indexed(path.id, false, figures)?;
                continue;
            }
            self.count(
                path.id,
                self.reader.segment().column(path.id),
                figures,
                |text| {
                    let converted = conversions.convert(&rules, text);
                    let converted = converted.map_err(|error| {
                        NodeError::Stopped(format!("line {}: {error}", conversion.line))
                    })?;
                    Ok(converted
                        .filter(|converted| converted.value.is_none())
                        .map(|_| text.to_owned()))
                },
            )?;
        }
        Ok(())
    }

    /// Counts a path's nodes, and samples those of their values that the index has.
    fn count_indexed(&self, path: PathId, keeps_texts: bool, figures: &mut Figures) -> Result<()> {
        self.each_run(path, self.reader.segment().column(path), |rows, values| {
            let mut is_new = vec![true; values.table.len()];
            for (index, &ordinal) in values.ordinals.iter().enumerate() {
                if std::mem::take(&mut is_new[ordinal as usize])
                    && let Some(text) = values.text(index)
                {
                    let kept = || if keeps_texts { text } else { "" }.to_owned();
                    figures.sample(xxh3_64(text.as_bytes()), kept);
                }
            }
            figures.nodes += rows.len() as u64;
            Ok(())
        })
    }

    fn automatic(&self, path: SegmentPath<'_>, tally: &mut Tally) -> Result<()> {
        let (list_bytes, value_bytes) = self.reader.segment().path_bytes(path.id)?;
        let paths = tally.of(Subject::Paths, "");
        paths.nodes += self.live_nodes(path.id)?;
        paths.bytes += list_bytes;
        tally.of(Subject::Values, "").bytes += value_bytes;
        if !matches!(path.kind(), Kind::Element | Kind::Attribute) {
            return Ok(());
        }
        let mut own = Figures::default();
        let is_unconverted = self.specification.conversions.rules_for(&path)?.is_empty();
        self.count_indexed(path.id, path.is_leaf() && is_unconverted, &mut own)?;
        tally.of(Subject::Values, "").absorb(own.clone());
        if let Some(name) = path_text(path) {
            tally
                .of(Subject::Paths, "")
                .sample(xxh3_64(name.as_bytes()), String::new);
            if tally.0.len() < MOST_PATHS || tally.0.contains_key(&(Subject::Values, name.clone()))
            {
                own.bytes = value_bytes;
                tally.of(Subject::Values, name).absorb(own);
            }
        }
        Ok(())
    }
}
