//! Evaluating a table's columns for candidates in document order, into one Arrow batch a page.

use tamarack_index::{Inputs, PlainValue, Tuples};
use tamarack_proto::shard::{BadCell, TablePage, TableShape};
use tamarack_table::{BatchBuilder, Cells, encode};
use tamarack_xquery::value::{Atomic, Timezone};
use tamarack_xquery::{Error, Result};

use super::candidates::Candidate;
use super::compiled::Form;
use super::failure_of;
use super::page::{FULL_BYTES, Page};
use super::query::Query;
use super::rows::RowInputs;
use super::runner::timezone_of;
use super::worker::Worker;

fn bad_request(cause: impl ToString) -> Error {
    Error::limit(format!(
        "a shard cannot make the table: {}",
        cause.to_string()
    ))
}

fn builder_for(shape: &TableShape, timezone: Timezone) -> Result<BatchBuilder> {
    let columns = shape.columns.iter().map(|column| {
        let kind = column.r#type.parse().map_err(bad_request)?;
        Ok(Cells::new(kind, column.keeps_empty, timezone))
    });
    columns.collect::<Result<_>>().map(BatchBuilder::new)
}

/// For each output, its values if it is a bare path. Those need no evaluation.
fn plain_values<'all>(query: &Query, tuples: &'all [Tuples]) -> Vec<Option<Vec<PlainValue<'all>>>> {
    let outputs = query.outputs.iter().zip(tuples);
    let values = outputs.map(|(output, tuples)| {
        let is_bare = query.expressions[output.id].program.form == Form::Input;
        is_bare.then(|| tuples.plain_values()).flatten()
    });
    values.collect()
}

/// Gives the number of candidates done, which is fewer than all if the page is full.
pub fn write(
    worker: &mut Worker<'_>,
    shape: &TableShape,
    candidates: &[Candidate],
    page: &mut Page<'_>,
) -> Result<usize> {
    let outputs = &worker.query.outputs;
    let mut wanted = shape.columns.iter().filter_map(|column| column.output);
    if wanted.any(|output| output as usize >= outputs.len()) {
        return Err(bad_request("a column has no expression"));
    }
    let mut builder = builder_for(shape, timezone_of(worker.query))?;
    let gathered = RowInputs::of(worker, candidates)?;
    let groups = gathered.tuples.iter();
    let plain: Vec<_> = groups.map(|it| plain_values(worker.query, it)).collect();
    let mut inputs: Vec<Inputs> = outputs.iter().map(|_| Inputs::default()).collect();
    let mut first_bad = None;
    for (row, candidate) in candidates.iter().enumerate() {
        let before = builder.bytes();
        if before >= FULL_BYTES {
            break;
        }
        let reader = worker.readers.get(candidate.segment_position);
        let (group, index) = gathered.slots[row];
        let bad = builder.push_row(|column, cells| {
            let Some(output) = shape.columns[column].output else {
                return cells
                    .push(&Atomic::AnyUri((*reader.uri(candidate.document)?).into()).into());
            };
            let (output, inputs) = (output as usize, &mut inputs[output as usize]);
            match plain[group][output].as_ref().map(|values| values[index]) {
                Some(PlainValue::Nothing) => return Ok(()),
                Some(PlainValue::Text(text)) => return cells.push_text(text),
                Some(PlainValue::Other) | None => {}
            }
            gathered.tuples[group][output].fill(index, reader, inputs)?;
            (worker.runner).each(outputs[output].id, inputs, |item| cells.push(&item))
        })?;
        page.start_row(0, candidate.place, (builder.bytes() - before) as u64);
        if let (Some((column, error)), None) = (bad, &first_bad) {
            first_bad = Some(BadCell {
                row: row as u32,
                column: column as u32,
                uri: reader.uri(candidate.document)?.to_string(),
                failure: failure_of(error).ok(),
            });
        }
    }
    let done = builder.rows();
    let encoded = builder.take().and_then(|batch| encode(&batch));
    let encoded = encoded.map_err(bad_request)?;
    page.set_table(TablePage {
        header: encoded.ipc_message,
        body: encoded.arrow_data.into(),
        bad_cells: builder.bad_cells,
        first_bad,
    });
    Ok(done)
}
