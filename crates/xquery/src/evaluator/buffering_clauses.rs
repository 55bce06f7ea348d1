//! The clauses that buffer tuples: `order by`, `group by`, and a `let` that the host answers in
//! batches. Each keeps only the variables that are read after it.

use super::flwor::Continuation;
use super::host::Flow;
use super::machine::{CONTINUE, Machine, STOP, Scope};
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{Clause, GroupBy, Let, OrderBy, Planned, SavedVariable};
use crate::tuples::{Grouper, Sorter, Surroundings};
use crate::value::{Atomic, Sequence};

/// The first batch is small, for a consumer that wants few items; then they grow fourfold.
const FIRST_BATCH: usize = 16;
const LARGEST_BATCH: usize = 2048;

#[derive(Default)]
struct Batch {
    /// Their saved variables, one tuple after another.
    tuples: Vec<Option<Sequence>>,
    /// For each tuple, whether its arguments are in `rows`.
    has_row: Vec<bool>,
    rows: Vec<Vec<Sequence>>,
}

impl<'q> Machine<'q> {
    fn surroundings(&self) -> Surroundings<'q> {
        Surroundings {
            timezone: self.timezone,
            scratch: self.host.scratch(),
        }
    }

    fn save(
        &mut self,
        saved: &[SavedVariable],
        scope: &Scope<'_>,
    ) -> Result<impl Iterator<Item = Option<Sequence>>> {
        for shared in saved.iter().filter(|saved| saved.is_shared) {
            // An error leaves the variable unset, and is raised again if the variable is ever read.
            if let Err(error) = self.local(shared.variable, scope)
                && !error.is_catchable()
            {
                return Err(error);
            }
        }
        let slots = &self.slots[scope.frame..];
        Ok(saved.iter().map(|saved| slots[saved.variable.slot].clone()))
    }

    fn restore(
        &mut self,
        saved: &[SavedVariable],
        held: &mut [Option<Sequence>],
        scope: &Scope<'_>,
    ) -> Result<()> {
        for (saved, value) in saved.iter().zip(held) {
            self.slots[scope.frame + saved.variable.slot] = value.take();
        }
        limits::step()
    }

    pub fn order_by(
        &mut self,
        before: &[Clause],
        OrderBy {
            keys,
            orders,
            saved,
        }: &OrderBy,
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let mut sorter = Sorter::new(orders, saved.len(), self.surroundings());
        let _ = self.tuples(before, scope, &mut |machine| {
            for (column, key) in keys.iter().enumerate() {
                let pushed = sorter.push_key(column, machine.atomic(key, scope)?);
                pushed.map_err(|error| key.span.locate(error))?;
            }
            (sorter.push_values(machine.save(saved, scope)?)).map(Flow::Continue)
        })?;
        sorter.drain(&mut |values| {
            self.restore(saved, values, scope)?;
            rest(self)
        })
    }

    pub fn group_by(
        &mut self,
        before: &[Clause],
        group: &GroupBy,
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let mut grouper =
            Grouper::new(&group.collations, group.gathered.len(), self.surroundings());
        let mut keys = Vec::new();
        let _ = self.tuples(before, scope, &mut |machine| {
            keys.clear();
            for (key, _) in &group.keys {
                keys.push(machine.atomic(key, scope)?.map(Atomic::into_value_or_text));
            }
            let value = |column: usize| machine.local(group.gathered[column].0, scope);
            grouper.push(&keys, value).map(Flow::Continue)
        })?;
        grouper.drain(&mut |keys, values| {
            for ((_, slot), key) in group.keys.iter().zip(keys) {
                self.set(scope, *slot, Sequence::optional(key.take()));
            }
            for ((_, slot), value) in group.gathered.iter().zip(values) {
                self.set(scope, *slot, std::mem::take(value));
            }
            rest(self)
        })
    }

    pub fn planned_let(
        &mut self,
        before: &[Clause],
        clause: Let,
        planned: &Planned,
        saved: &[SavedVariable],
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let mut batch = Batch::default();
        let mut capacity = FIRST_BATCH;
        // The last tuple of a batch is the current tuple of the earlier clauses, so emitting the
        // batch leaves their variables unchanged.
        let mut emit_batch = |machine: &mut Self, mut batch: Batch| {
            let mut answers = machine.ask_host(planned, &batch.rows)?.into_iter();
            for (tuple, has_row) in batch.has_row.into_iter().enumerate() {
                machine.restore(saved, &mut batch.tuples[tuple * saved.len()..], scope)?;
                match has_row.then(|| answers.next()).flatten().flatten() {
                    Some(value) => machine.set(scope, clause.slot, value),
                    None => machine.let_clause(clause, scope)?,
                }
                if rest(machine)?.is_break() {
                    return Ok(STOP);
                }
            }
            Ok(CONTINUE)
        };
        let upstream = self.tuples(before, scope, &mut |machine| {
            let arguments = machine.planned_arguments(planned, scope)?;
            batch.tuples.extend(machine.save(saved, scope)?);
            batch.has_row.push(arguments.is_some());
            batch.rows.extend(arguments);
            if batch.has_row.len() < capacity {
                return Ok(CONTINUE);
            }
            capacity = (capacity * 4).min(LARGEST_BATCH);
            emit_batch(machine, std::mem::take(&mut batch))
        });
        if upstream.as_ref().is_err_and(|error| !error.is_catchable()) {
            return upstream;
        }
        // Without batching, the tuples before an error would have been emitted, and the consumer
        // might have stopped before the error.
        if emit_batch(self, batch)?.is_break() {
            Ok(STOP)
        } else {
            upstream
        }
    }

    fn ask_host(&self, planned: &Planned, rows: &[Vec<Sequence>]) -> Result<Vec<Option<Sequence>>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let answers = self.host.planned_batch(planned.operator, rows)?;
        if answers.len() != rows.len() {
            return Err(Error::storage(format!(
                "{} lookups got {} answers",
                rows.len(),
                answers.len()
            )));
        }
        Ok(answers)
    }
}
