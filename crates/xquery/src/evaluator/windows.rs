//! Tumbling and sliding windows.

use super::flwor::Continuation;
use super::host::Flow;
use super::machine::{CONTINUE, Machine, STOP, Scope};
use crate::error::{Code, Result};
use crate::limits;
use crate::program::{Window, WindowCondition};
use crate::value::Sequence;

impl<'q> Machine<'q> {
    pub fn windows(
        &mut self,
        window: &Window,
        scope: &Scope<'_>,
        rest: Continuation<'_, 'q>,
    ) -> Result<Flow> {
        let items = self.evaluate(&window.source, scope)?;
        let mut from = 0;
        while let Some(first) = self.first_where(&window.start, &items, from, scope)? {
            let last = match &window.end {
                Some(end) => self.first_where(end, &items, first, scope)?,
                None => self
                    .first_where(&window.start, &items, first + 1, scope)?
                    .map(|next| next - 1),
            };
            let is_wanted = last.is_some() || !window.only_end;
            let last = last.unwrap_or(items.len() - 1);
            from = if window.sliding { first + 1 } else { last + 1 };
            if !is_wanted {
                continue;
            }
            // The search for the next window's start has overwritten this window's start variables.
            self.bind_condition(&window.start, &items, first, scope);
            let value = items.slice(first..last + 1);
            if let Some(wanted) = &window.declared_type {
                self.check_type(&value, wanted, Code::XPTY0004)?;
            }
            self.set(scope, window.slot, value);
            if rest(self)?.is_break() {
                return Ok(STOP);
            }
        }
        Ok(CONTINUE)
    }

    /// The first index from `from` on at which a condition holds. Its variables are left bound to
    /// that item, or to the last one.
    fn first_where(
        &mut self,
        condition: &WindowCondition,
        items: &Sequence,
        from: usize,
        scope: &Scope<'_>,
    ) -> Result<Option<usize>> {
        for index in from..items.len() {
            limits::step()?;
            self.bind_condition(condition, items, index, scope);
            if self.boolean(&condition.when, scope)? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    fn bind_condition(
        &mut self,
        condition: &WindowCondition,
        items: &Sequence,
        index: usize,
        scope: &Scope<'_>,
    ) {
        let previous = index
            .checked_sub(1)
            .and_then(|previous| items.get(previous));
        let values = [
            items.get(index),
            Some((index + 1).into()),
            previous,
            items.get(index + 1),
        ];
        for (slot, value) in condition.slots.into_iter().zip(values) {
            if let Some(slot) = slot {
                self.set(scope, slot, Sequence::optional(value));
            }
        }
    }
}
