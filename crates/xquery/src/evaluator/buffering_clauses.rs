//! The clauses that buffer tuples: `order by`, `group by`, and a `let` that the host answers in
//! batches. Each keeps only the variables that are read after it.

use super::flwor::Continuation;
use super::host::Flow;
use super::machine::{CONTINUE, Machine, STOP, Scope};
use super::sorting::Sorter;
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{Clause, GroupBy, Let, OrderKey, Planned, SavedVariable};
use crate::value::{Atomic, GroupIndex, Sequence, SequenceBuilder, check_item_count};

/// The first batch is small, for a consumer that wants few items; then they grow fourfold.
const FIRST_BATCH: usize = 16;
const LARGEST_BATCH: usize = 2048;

/// The saved variables of several tuples, one tuple after another.
type BufferedTuples = Vec<Option<Sequence>>;

#[derive(Default)]
struct Batch {
    tuples: BufferedTuples,
    /// For each tuple, whether its arguments are in `rows`.
    has_row: Vec<bool>,
    rows: Vec<Vec<Sequence>>,
}

impl<'q> Machine<'q> {
    fn save(
        &mut self,
        saved: &[SavedVariable],
        held: &mut BufferedTuples,
        scope: &Scope<'_>,
    ) -> Result<()> {
        for SavedVariable {
            variable,
            is_shared,
        } in saved
        {
            // An error leaves the variable unset, and is raised again if the variable is ever read.
            if *is_shared
                && let Err(error) = self.local(*variable, scope)
                && !error.is_catchable()
            {
                return Err(error);
            }
        }
        held.extend(
            saved
                .iter()
                .map(|saved| self.slots[scope.frame + saved.variable.slot].clone()),
        );
        check_item_count(held.len())
    }

    fn restore(
        &mut self,
        saved: &[SavedVariable],
        held: &mut BufferedTuples,
        tuple: usize,
        scope: &Scope<'_>,
    ) -> Result<()> {
        for (saved, value) in saved.iter().zip(&mut held[tuple * saved.len()..]) {
            self.slots[scope.frame + saved.variable.slot] = value.take();
        }
        limits::step()
    }

    pub fn order_by(
        &mut self,
        before: &[Clause],
        keys: &[OrderKey],
        saved: &[SavedVariable],
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let (mut held, mut values) = (BufferedTuples::new(), Vec::new());
        let _ = self.tuples(before, scope, &mut |machine| {
            for key in keys {
                values.push(
                    machine
                        .atomic(&key.value, scope)?
                        .and_then(Atomic::into_value),
                );
            }
            check_item_count(values.len())?;
            machine.save(saved, &mut held, scope).map(Flow::Continue)
        })?;
        let mut sorter = Sorter::new(keys, values, self.timezone)?;
        while let Some(part) = sorter.next_part()? {
            for tuple in part {
                self.restore(saved, &mut held, tuple, scope)?;
                if rest(self)?.is_break() {
                    return Ok(STOP);
                }
            }
        }
        Ok(CONTINUE)
    }

    /// Groups come in the order of their first tuples.
    pub fn group_by(
        &mut self,
        before: &[Clause],
        group: &GroupBy,
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let mut index = GroupIndex::default();
        let (mut current, mut all_keys) = (Vec::new(), Vec::new());
        let mut gathered: Vec<SequenceBuilder> = Vec::new();
        let _ = self.tuples(before, scope, &mut |machine| {
            current.clear();
            for key in &group.keys {
                current.push(
                    machine
                        .atomic(&key.value, scope)?
                        .map(Atomic::into_value_or_text),
                );
            }
            let (number, is_new) = index.insert(&current, |column| {
                machine.comparer(&group.keys[column].collation)
            });
            if is_new {
                all_keys.append(&mut current);
                gathered.extend(group.gathered.iter().map(|_| SequenceBuilder::default()));
                check_item_count(all_keys.len())?;
            }
            for ((variable, _), values) in group
                .gathered
                .iter()
                .zip(&mut gathered[number * group.gathered.len()..])
            {
                values.append(machine.local(*variable, scope)?)?;
            }
            Ok(CONTINUE)
        })?;

        let mut gathered = gathered.into_iter();
        for values in all_keys.chunks_mut(group.keys.len().max(1)) {
            limits::step()?;
            for (key, value) in group.keys.iter().zip(values) {
                self.set(scope, key.slot, Sequence::optional(value.take()));
            }
            for ((_, slot), values) in group.gathered.iter().zip(&mut gathered) {
                self.set(scope, *slot, values.finish());
            }
            if rest(self)?.is_break() {
                return Ok(STOP);
            }
        }
        Ok(CONTINUE)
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
                machine.restore(saved, &mut batch.tuples, tuple, scope)?;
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
            machine.save(saved, &mut batch.tuples, scope)?;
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
