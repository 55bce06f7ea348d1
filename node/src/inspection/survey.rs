//! Counting what a specification makes of a snapshot, and what the indexes take. All comes from the
//! indexes, but for converted values that are too long to be in them.

use std::collections::BTreeMap;
use std::sync::Arc;

use tamarack_document::{Kind, ReadError};
use tamarack_index::{PathId, SegmentPath, SegmentReader, ValueColumn};
use tamarack_proto::shard::{Figures, Inspection, Subject};
use tamarack_specification::{Field, Specification};
use xxhash_rust::xxh3::xxh3_64;

use crate::declared::fields;
use crate::error::{NodeError, Result};
use crate::lease::Lease;
use crate::snapshot::LiveSegment;

/// Paths that are deeper, or that come after this many others, count in the totals only.
const MOST_PATHS: usize = 5000;
const DEEPEST_PATH: usize = 32;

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

/// A node of a live document.
#[derive(Clone, Copy)]
struct LiveNode {
    row: usize,
    node: u32,
    document: u32,
}

impl Survey<'_> {
    fn live(&self, path: PathId) -> Result<Vec<LiveNode>, ReadError> {
        let (documents, mut document) = (self.reader.documents()?, 0);
        let nodes = self.reader.segment().nodes(path)?;
        let located = nodes.iter().enumerate().map(|(row, &node)| {
            document = documents.containing(node, document);
            LiveNode {
                row,
                node,
                document,
            }
        });
        Ok(located
            .filter(|live| !self.snapshot_segment.dead.contains(live.document))
            .collect())
    }

    /// Counts a path's nodes. `failure` is asked about each distinct term, and each long value.
    fn count(
        &self,
        path: PathId,
        column: &ValueColumn,
        figures: &mut Figures,
        mut failure: impl FnMut(&str) -> Result<Option<String>>,
    ) -> Result<()> {
        let mut known: Vec<Option<Option<String>>> = vec![None; column.is_whole.len()];
        for LiveNode {
            row,
            node,
            document,
        } in self.live(path)?
        {
            let ordinal = column.ordinals[row];
            let (is_whole, slot) = (
                column.is_whole[ordinal as usize],
                &mut known[ordinal as usize],
            );
            if slot.is_none() || !is_whole {
                let long = (!is_whole)
                    .then(|| self.reader.node(node)?.string_value().map(String::from))
                    .transpose()?;
                let text = long.as_deref().unwrap_or(column.values.rows.value(ordinal));
                figures.sample(xxh3_64(text.as_bytes()), String::new);
                *slot = Some(failure(text)?);
            }
            figures.nodes += 1;
            if let Some(Some(cause)) = slot {
                figures.count_failure(self.reader.uri(document)?, cause);
            }
        }
        Ok(())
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
        let record = match fields::record(self.snapshot_segment, self.specification, field)? {
            Ok(live) => live.record,
            Err(failure) => {
                figures.count_failure(&failure.uri, &failure.cause);
                return Ok(());
            }
        };
        figures.bytes += record.bytes as u64;
        for (path, column) in record
            .columns
            .iter()
            .filter(|_| !faults_only || field.parts.len() > 1)
        {
            self.count(*path, column, figures, |term| {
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
                tally.of(Subject::TextRule, rule.line).nodes += self.live(path.id)?.len() as u64;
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
                &*self.reader.segment().values_by_row(path.id)?,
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
        let (column, live) = (self.reader.segment().values_by_row(path)?, self.live(path)?);
        let mut is_new = column.is_whole.clone();
        for ordinal in live.iter().map(|live| column.ordinals[live.row]) {
            if std::mem::take(&mut is_new[ordinal as usize]) {
                let text = column.values.rows.value(ordinal);
                let kept = || {
                    if keeps_texts {
                        text.to_owned()
                    } else {
                        String::new()
                    }
                };
                figures.sample(xxh3_64(text.as_bytes()), kept);
            }
        }
        figures.nodes += live.len() as u64;
        Ok(())
    }

    fn automatic(&self, path: SegmentPath<'_>, tally: &mut Tally) -> Result<()> {
        let (list_bytes, value_bytes) = self.reader.segment().path_bytes(path.id)?;
        let paths = tally.of(Subject::Paths, "");
        paths.nodes += self.live(path.id)?.len() as u64;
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
