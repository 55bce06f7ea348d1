//! Making a table on the coordinator: the rows are one query, and each column is another that runs
//! once for each row. This can make any table, and is the reference for what the shards make.

use tamarack_planner::{TableQuery, row_name};
use tamarack_table::{BatchBuilder, Cells};
use tamarack_xquery::value::Item;
use tamarack_xquery::{Flow, Result};

use super::job::{BatchSink, Job, Origin, Tally, broken};

pub fn run(
    job: &Job<'_>,
    query: &TableQuery,
    tally: &mut Tally,
    sink: BatchSink<'_>,
) -> Result<()> {
    let plans = (0..query.columns.len()).map(|column| job.plan(query.column_text(column)));
    let plans = plans.collect::<Result<Vec<_>>>()?;
    let hosts: Vec<_> = plans.iter().map(|it| job.host(job.whole, it)).collect();
    let (mut columns, mut cells) = (Vec::new(), Vec::new());
    for ((plan, host), column) in plans.iter().zip(&hosts).zip(&query.columns) {
        let slot = plan.program.external_variable(&row_name());
        columns.push((job.evaluation(plan, host)?, slot));
        let kind = column.kind.ok_or_else(|| broken("a column has no type"))?;
        cells.push(Cells::new(kind, column.keeps_empty, job.timezone));
    }
    let mut builder = BatchBuilder::new(cells);

    let rows = job.plan(query.rows_text()?)?;
    let host = job.host(job.part, &rows);
    let mut number = 0;
    let flow = job.evaluation(&rows, &host)?.run(None, &mut |wrapped| {
        let Item::Array(wrapped) = wrapped else {
            return Err(broken("a row is not wrapped"));
        };
        let row = wrapped.get(1)?;
        number += 1;
        let bad = builder.push_row(|column, cells| {
            let (evaluation, slot) = &mut columns[column];
            if let Some(slot) = slot {
                evaluation.bind_slot(*slot, row.clone());
            }
            let run = evaluation.run(None, &mut |item| cells.push(&item).map(Flow::Continue));
            run.map(drop)
        })?;
        if let (Some((column, error)), None) = (bad, &tally.first_error) {
            let node = row.as_single().and_then(Item::as_node);
            let uri = node.map(|node| node.tree().document_uri()).transpose()?;
            let uri = uri.flatten();
            let origin = uri
                .as_deref()
                .map_or(Origin::Number(number), Origin::Document);
            job.meet_bad_cell(tally, (column, origin), error)?;
        }
        match job.is_full(builder.rows(), builder.bytes()) {
            true => sink(builder.take().map_err(broken)?, None),
            false => Ok(Flow::Continue(())),
        }
    })?;
    if flow.is_continue() && builder.rows() > 0 {
        let _ = sink(builder.take().map_err(broken)?, None)?;
    }
    tally.bad_cells = builder.bad_cells;
    Ok(())
}
