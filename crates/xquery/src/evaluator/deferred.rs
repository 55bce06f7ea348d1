//! Values that a planner has put off, and plans that give way to the expression as it was written.
//!
//! A deferred value is a closure that travels as one item. It is evaluated when it is first forced,
//! and its items are kept, with the error that ended them if there was one. So forcing it gives just
//! what evaluating the expression in place would. If it is a set of stored nodes, the host may also
//! describe it, and can then narrow or count the set without the closure being called.

use std::any::Any;
use std::cell::OnceCell;
use std::rc::Rc;

use super::host::Flow;
use super::machine::{CONTINUE, Consumer, Machine, STOP, Scope};
use crate::error::{Error, Result};
use crate::limits::memory_for_buffers;
use crate::program::{Defer, Op};
use crate::value::{Function, Item, Sequence, SequenceBuilder};

/// Marks the error with which a plan declines.
const DECLINED: usize = usize::MAX - 1;
/// A chain of closures that are still to be called is kept shorter than this.
const LONGEST_CHAIN: usize = 64;
/// What a kept item is taken to hold. A stored node holds its fragment.
const VALUE_BYTES: usize = 64;
const NODE_BYTES: usize = 2048;

pub struct Deferred {
    /// The function, and what it has captured.
    closure: (usize, Vec<Sequence>),
    description: Option<Rc<dyn Any>>,
    /// How many closures without a description lead to this one.
    chain: usize,
    /// Holds `None` if there are too many items to keep.
    recording: OnceCell<Option<Recording>>,
}

struct Recording {
    items: Sequence,
    error: Option<Error>,
}

impl Deferred {
    pub fn of(value: &Sequence) -> Option<&Deferred> {
        match value.as_single()? {
            Item::Function(function) => function.body(),
            _ => None,
        }
    }

    /// What [`crate::Host::describe`] gave.
    pub fn description(&self) -> Option<&Rc<dyn Any>> {
        self.description.as_ref()
    }

    /// All of its items, if they have been kept.
    pub(super) fn whole(&self) -> Option<&Sequence> {
        let recording = self.recording.get()?.as_ref()?;
        recording.error.is_none().then_some(&recording.items)
    }
}

pub(super) fn declined() -> Error {
    Error::limit("a plan has declined").with_value_id(DECLINED)
}

pub(super) fn plan_or_written<T>(
    [plan, written]: &[Op; 2],
    mut run: impl FnMut(&Op) -> Result<T>,
) -> Result<T> {
    match run(plan) {
        Err(error) if error.value_id() == Some(DECLINED) => run(written),
        outcome => outcome,
    }
}

impl<'q> Machine<'q> {
    pub fn defer(&mut self, defer: &Defer, scope: &Scope<'_>) -> Result<Sequence> {
        let captured = (defer.captured.iter()).map(|variable| self.local(*variable, scope));
        let mut deferred = Deferred {
            closure: (defer.function, Vec::new()),
            description: None,
            chain: 0,
            recording: OnceCell::new(),
        };
        match captured.collect::<Result<_>>() {
            Ok(captured) => deferred.closure.1 = captured,
            // The expression might never read the variable that has failed.
            Err(error) if error.is_catchable() => {
                let recording = self.record(usize::MAX, |machine, consumer| {
                    machine.push(&defer.in_place, scope, consumer)
                })?;
                deferred.recording = recording.into();
                return Ok(Function::new(None, 0, deferred).into());
            }
            Err(error) => return Err(error),
        }
        if let Some(planned) = defer.described() {
            let arguments = self.planned_arguments(planned, scope)?;
            let description = arguments.map(|it| self.host.describe(planned.operator, it));
            deferred.description = description.transpose()?.flatten();
        }
        if deferred.description.is_none() {
            let inner = deferred.closure.1.iter().filter_map(Deferred::of);
            let chain = 1 + inner.map(|it| it.chain).max().unwrap_or(0);
            match chain < LONGEST_CHAIN {
                true => deferred.chain = chain,
                false => drop(self.recording_of(&deferred)?),
            }
        }
        Ok(Function::new(None, 0, deferred).into())
    }

    fn record(
        &mut self,
        most_bytes: usize,
        push: impl FnOnce(&mut Self, Consumer<'_, 'q>) -> Result<Flow>,
    ) -> Result<Option<Recording>> {
        let (mut items, mut bytes) = (SequenceBuilder::default(), 0);
        let outcome = push(self, &mut |_, item| {
            bytes += match item.as_node() {
                Some(node) if !node.tree().is_of_stand_ins() => NODE_BYTES,
                _ => VALUE_BYTES,
            };
            items.push(item)?;
            Ok(if bytes > most_bytes { STOP } else { CONTINUE })
        });
        let error = match outcome {
            Ok(Flow::Break(())) => return Ok(None),
            Err(error) if !error.is_catchable() => return Err(error),
            outcome => outcome.err(),
        };
        let items = items.finish();
        Ok(Some(Recording { items, error }))
    }

    fn recording_of<'d>(&mut self, deferred: &'d Deferred) -> Result<Option<&'d Recording>> {
        if deferred.recording.get().is_none() {
            let recording = self.record(2 * memory_for_buffers(), |machine, consumer| {
                machine.push_closure(deferred, consumer)
            })?;
            deferred.recording.get_or_init(|| recording);
        }
        Ok(deferred.recording.get().and_then(Option::as_ref))
    }

    fn push_closure(&mut self, deferred: &Deferred, consumer: Consumer<'_, 'q>) -> Result<Flow> {
        let (index, captured) = &deferred.closure;
        let function = &self.program.functions[*index];
        self.in_new_frame(|machine, frame| {
            machine.slots.resize(frame + function.body.slots, None);
            for (slot, value) in function.captured_slots.iter().zip(captured) {
                machine.slots[frame + slot] = Some(value.clone());
            }
            machine.push(&function.body.op, &Scope::initial(None, frame), consumer)
        })
    }

    /// A value that no variable holds is forced only once, so its items are not kept.
    pub fn force(
        &mut self,
        operand: &Op,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let value = self.evaluate(operand, scope)?;
        let deferred = Deferred::of(&value).expect("a planner forces only what it has deferred");
        let recording = match operand.is_variable() {
            true => self.recording_of(deferred)?,
            false => deferred.recording.get().and_then(Option::as_ref),
        };
        let Some(Recording { items, error }) = recording else {
            return self.push_closure(deferred, consumer);
        };
        match (self.emit(items.clone(), consumer)?, error) {
            (Flow::Continue(()), Some(error)) => Err(error.clone()),
            (flow, _) => Ok(flow),
        }
    }

    /// The items of a variable's deferred value, if they have been kept.
    pub fn forced<'m>(&'m self, operand: &Op, scope: &Scope<'_>) -> Option<&'m Sequence> {
        Deferred::of(self.value_at_hand(operand, scope)?)?.whole()
    }
}
