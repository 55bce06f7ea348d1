//! Checking a table's queries, and settling its columns' types before any row is made.

use tamarack_planner::TableQuery;
use tamarack_xquery::{Error, Result};

use super::inference;
use super::job::Job;

impl Job<'_> {
    /// The table, checked, with a type for each column and with its hints applied.
    pub fn prepare(&self) -> Result<TableQuery> {
        let mut query = TableQuery::parse(self.table).map_err(|(column, error)| match column {
            Some(column) => self.column_error(column, None, &error),
            None => error,
        })?;
        // Only an error that is found in the text as written has a place in it.
        let rows = self.compile(self.table.rows.clone(), true)?;
        self.evaluation(&rows, &self.host(self.whole, &rows))?;
        for column in 0..query.columns.len() {
            let compiled = self.compile(query.column_text(column), true);
            compiled.map_err(|error| self.column_error(column, None, &error.without_span()))?;
        }
        inference::settle_types(self, &mut query).map_err(Error::without_span)?;
        query.drop_casts();
        for hint in self.table.hints.iter().filter(|_| !self.table.no_index) {
            let mut columns = self.table.columns.iter();
            if let Some(column) = columns.position(|column| column.name == hint.column) {
                let may_convert = self.may_convert(&query)?;
                let narrowed = query.apply_hint(column, hint, self.errors_as_null, may_convert);
                narrowed.map_err(|error| self.column_error(column, None, &error))?;
            }
        }
        Ok(query)
    }

    fn may_convert(&self, query: &TableQuery) -> Result<bool> {
        let mut collections = self.collections(query)?.into_iter();
        Ok(collections.any(|collection| collection.in_force().is_some()))
    }
}
