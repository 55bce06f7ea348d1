//! Typing, from their values in the first rows, the columns whose expressions do not tell.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use tamarack_planner::TableQuery;
use tamarack_table::ColumnType;
use tamarack_xquery::{Flow, Result};

use super::job::Job;

const SAMPLE_ROWS: usize = 1000;

pub fn settle_types(job: &Job<'_>, query: &mut TableQuery) -> Result<()> {
    let open = query.infer_types();
    if open.is_empty() {
        return Ok(());
    }
    let sampling = Job {
        part: job.whole,
        errors_as_null: true,
        batch_rows: SAMPLE_ROWS,
        ..*job
    };
    let mut sample: Option<RecordBatch> = None;
    sampling.run(&query.probe(&open)?, &mut |batch, _| {
        sample = Some(batch);
        Ok(Flow::Break(()))
    })?;
    for (at, column) in open.into_iter().enumerate() {
        let Some(cells) = sample
            .as_ref()
            .map(|batch| batch.column(at).as_list::<i32>())
        else {
            query.set_sampled_type(column, None, false);
            continue;
        };
        let names = cells.values().as_string::<i32>().iter().flatten();
        let kinds = names.filter_map(|name| name.parse::<ColumnType>().ok());
        let found = kinds.map(|kind| kind.scalar).reduce(|all, it| all.or(it));
        let has_several = (0..cells.len()).any(|row| cells.value_length(row) > 1);
        query.set_sampled_type(column, found, has_several);
    }
    Ok(())
}
