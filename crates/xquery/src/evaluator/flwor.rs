//! FLWOR expressions. A tuple is the state of the frame: each clause asks those before it for their
//! tuples, sets its own slots, and calls the continuation.

use super::host::Flow;
use super::machine::{CONTINUE, Machine, Scope};
use crate::error::{Code, Result};
use crate::program::{Clause, For, Let, Op};
use crate::value::{Sequence, SequenceBuilder};

/// Runs the rest of a FLWOR for the tuple that the frame holds.
pub(super) type Continuation<'s, 'q> = &'s mut dyn FnMut(&mut Machine<'q>) -> Result<Flow>;

impl<'q> Machine<'q> {
    pub fn tuples(
        &mut self,
        clauses: &[Clause],
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let Some((last, before)) = clauses.split_last() else {
            // A FLWOR nested in the first clause runs below the stack frames of all the clauses.
            self.stack.check()?;
            return rest(self);
        };
        match last {
            Clause::For(clause) => self.tuples(before, scope, &mut |machine| {
                machine.for_clause(clause, scope, rest)
            }),
            Clause::Let(clause) => self.tuples(before, scope, &mut |machine| {
                machine.let_clause(*clause, scope)?;
                rest(machine)
            }),
            Clause::Where(condition) => self.tuples(before, scope, &mut |machine| {
                if machine.boolean(condition, scope)? {
                    rest(machine)
                } else {
                    Ok(CONTINUE)
                }
            }),
            Clause::Count(slot) => {
                let mut count = 0usize;
                self.tuples(before, scope, &mut |machine| {
                    count += 1;
                    machine.set(scope, *slot, Sequence::one(count));
                    rest(machine)
                })
            }
            Clause::Window(window) => self.tuples(before, scope, &mut |machine| {
                machine.windows(window, scope, rest)
            }),
            Clause::GroupBy(group) => self.group_by(before, group, scope, rest),
            Clause::OrderBy(order) => self.order_by(before, order, scope, rest),
            Clause::PlannedLet(clause, planned, saved) => {
                self.planned_let(before, *clause, planned, saved, scope, rest)
            }
        }
    }

    pub fn evaluate_flwor(
        &mut self,
        clauses: &[Clause],
        result: &Op,
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        let _ = self.tuples(clauses, scope, &mut |machine| {
            items
                .append(machine.evaluate(result, scope)?)
                .map(Flow::Continue)
        })?;
        Ok(items.finish())
    }

    #[inline]
    pub fn let_clause(&mut self, clause: Let, scope: &Scope<'_>) -> Result<()> {
        let program = self.program;
        let value = if clause.is_eager {
            Some(self.evaluate(&program.definitions[clause.definition].op, scope)?)
        } else {
            None
        };
        self.slots[scope.frame + clause.slot] = value;
        Ok(())
    }

    fn for_clause(
        &mut self,
        clause: &For,
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let mut position = 0;
        let flow = self.push(&clause.source, scope, &mut |machine, item| {
            position += 1;
            machine.bind_for(clause, Sequence::one(item), position, scope)?;
            rest(machine)
        })?;
        if position > 0 || !clause.allowing_empty {
            return Ok(flow);
        }
        self.bind_for(clause, Sequence::EMPTY, 0, scope)?;
        rest(self)
    }

    #[inline]
    fn bind_for(
        &mut self,
        clause: &For,
        value: Sequence,
        position: usize,
        scope: &Scope<'_>,
    ) -> Result<()> {
        if let Some(wanted) = &clause.declared_type {
            self.check_type(&value, wanted, Code::XPTY0004)?;
        }
        self.set(scope, clause.slot, value);
        if let Some(slot) = clause.position_slot {
            self.set(scope, slot, Sequence::one(position));
        }
        Ok(())
    }
}
