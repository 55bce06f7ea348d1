//! Evaluating the residual for candidates one by one, in document order.

use foldhash::HashMap;
use tamarack_index::{Inputs, RowSet, Tuples};
use tamarack_proto::shard::EvaluateMode;
use tamarack_xquery::value::Atomic;
use tamarack_xquery::{Error, Result};

use super::candidates::Candidate;
use super::page::Page;
use super::worker::Worker;

/// The inputs of the outputs, gathered for all the rows of a path at once.
pub struct RowInputs {
    /// For each group of candidates that have one path, the tuples of each output.
    pub tuples: Vec<Vec<Tuples>>,
    /// For each candidate, its group and its own index there.
    pub slots: Vec<(usize, usize)>,
}

impl RowInputs {
    pub fn of(worker: &mut Worker<'_>, candidates: &[Candidate]) -> Result<RowInputs> {
        let mut group_of = HashMap::default();
        let mut groups: Vec<(&Candidate, Vec<u32>)> = Vec::new();
        let mut slots = Vec::with_capacity(candidates.len());
        for candidate in candidates {
            let group = *group_of
                .entry((candidate.segment_position, candidate.path))
                .or_insert_with(|| {
                    groups.push((candidate, Vec::new()));
                    groups.len() - 1
                });
            slots.push((group, groups[group].1.len()));
            groups[group].1.push(candidate.row);
        }
        let mut tuples = Vec::new();
        for (first, rows) in groups {
            tuples.push(worker.tuples(first.segment_position, first.path, &RowSet::List(rows))?);
        }
        Ok(RowInputs { tuples, slots })
    }
}

/// Gives the number of candidates done, which is fewer than all if the page is full. After an
/// error, the page's last row is the one that raised it.
pub fn write(
    worker: &mut Worker<'_>,
    mode: EvaluateMode,
    candidates: &[Candidate],
    page: &mut Page<'_>,
) -> Result<usize> {
    if matches!(mode, EvaluateMode::Uris | EvaluateMode::Listing) {
        for candidate in candidates {
            page.start_row(0, candidate.place, 1);
            page.start_output();
            page.atomic(&Atomic::from(
                &*worker
                    .readers
                    .get(candidate.segment_position)
                    .uri(candidate.document)?,
            ));
            if mode == EvaluateMode::Listing {
                let position = candidate.segment_position;
                let version =
                    worker.query.lease.snapshot.segments[position].version_of(candidate.document);
                let version = version.map_err(|error| Error::storage(error.to_string()))?;
                let bytes = worker
                    .readers
                    .get(position)
                    .document(candidate.document)?
                    .bytes;
                page.atomic(&Atomic::Integer(version as i64));
                page.atomic(&Atomic::Integer(bytes.into()));
            }
        }
        return Ok(candidates.len());
    }

    let gathered = RowInputs::of(worker, candidates)?;
    let outputs = &worker.query.outputs;
    let binding = worker.binding();
    let mut inputs: Vec<Inputs> = outputs.iter().map(|_| Inputs::default()).collect();
    for (done, candidate) in candidates.iter().enumerate() {
        if page.is_full() {
            return Ok(done);
        }
        let reader = worker.readers.get(candidate.segment_position);
        let (group, index) = gathered.slots[done];
        let tuples = &gathered.tuples[group];
        page.start_row(binding, candidate.place, 1);
        for ((output, tuples), inputs) in outputs.iter().zip(tuples).zip(&mut inputs) {
            page.start_output();
            tuples.fill(index, reader, inputs)?;
            worker.runner.each(output.id, inputs, |item| match mode {
                EvaluateMode::Lines => page.line(&item),
                _ => page.item(&item, candidate, reader),
            })?;
        }
        if let [_] = outputs.as_slice() {
            page.drop_row_if_empty();
        }
    }
    Ok(candidates.len())
}
