//! Branches, `try`, and the operators that the host may answer.

use super::host::{self, Flow};
use super::machine::{Consumer, Machine, Scope};
use super::variables::is_raised_by_global;
use crate::error::Result;
use crate::limits;
use crate::program::{CATCH_VARIABLES, Catch, Choice, ChoiceTest, Op, Planned, Type};
use crate::update::{PendingList, Primitive};
use crate::value::{Collation, Sequence};

impl<'q> Machine<'q> {
    /// The branch to evaluate.
    #[inline]
    pub fn choose<'o>(&mut self, choice: &'o Choice, scope: &Scope<'_>) -> Result<&'o Op> {
        let index = match &choice.test {
            ChoiceTest::If => usize::from(!self.boolean(&choice.operand, scope)?),
            ChoiceTest::Switch(cases, collation) => {
                self.switch(&choice.operand, cases, collation, scope)?
            }
            ChoiceTest::Typeswitch(cases, slot) => {
                self.typeswitch(&choice.operand, cases, *slot, scope)?
            }
        };
        Ok(&choice.branches[index])
    }

    fn switch(
        &mut self,
        operand: &Op,
        cases: &[Vec<Op>],
        collation: &Collation,
        scope: &Scope<'_>,
    ) -> Result<usize> {
        let value = self.atomic(operand, scope)?;
        for (index, candidates) in cases.iter().enumerate() {
            for candidate in candidates {
                let is_same = match (&value, &self.atomic(candidate, scope)?) {
                    (Some(value), Some(candidate)) => {
                        self.comparer(collation).same(value, candidate)
                    }
                    (value, candidate) => value.is_none() && candidate.is_none(),
                };
                if is_same {
                    return Ok(index);
                }
            }
        }
        Ok(cases.len())
    }

    fn typeswitch(
        &mut self,
        operand: &Op,
        cases: &[Vec<Type>],
        slot: usize,
        scope: &Scope<'_>,
    ) -> Result<usize> {
        let value = self.evaluate(operand, scope)?;
        self.set(scope, slot, value.clone());
        for (index, types) in cases.iter().enumerate() {
            for wanted in types {
                if self.matches(&value, wanted)? {
                    return Ok(index);
                }
            }
        }
        Ok(cases.len())
    }

    /// The body is evaluated whole, since an error discards the items before it.
    pub fn try_catch(
        &mut self,
        body: &Op,
        catches: &[Catch],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let error = match self.evaluate(body, scope).and_then(if_compatible) {
            Err(error) if error.is_catchable() && !is_raised_by_global(&error) => error,
            outcome => return outcome,
        };
        let code = error.code();
        let Some(catch) = catches.iter().find(|catch| {
            catch
                .codes
                .iter()
                .any(|test| test.matches(code.namespace(), code.local()))
        }) else {
            return Err(error);
        };
        for (offset, name) in CATCH_VARIABLES.into_iter().enumerate() {
            let value = match name {
                "code" => Sequence::one(code.clone()),
                "description" => Sequence::one(error.message()),
                "value" if error.value_id().is_some() => std::mem::take(&mut self.error_value),
                _ => Sequence::EMPTY,
            };
            self.set(scope, catch.first_slot + offset, value);
        }
        self.evaluate(&catch.result, scope)
    }

    /// The values of an operator's arguments, or `None` if one fails, since the fallback might
    /// never have evaluated that argument.
    pub fn planned_arguments(
        &mut self,
        planned: &Planned,
        scope: &Scope<'_>,
    ) -> Result<Option<Vec<Sequence>>> {
        match self.evaluate_all(&planned.arguments, scope) {
            Err(error) if error.is_catchable() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    pub fn planned(
        &mut self,
        planned: &Planned,
        fallback: &Op,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        if let Some(arguments) = self.planned_arguments(planned, scope)? {
            let host = self.host;
            let outcome = host.planned(planned.operator, &arguments, &mut |item| {
                limits::step()?;
                consumer(self, item)
            })?;
            if let host::PlannedOutcome::Done(flow) = outcome {
                return Ok(flow);
            }
        }
        self.push(fallback, scope, consumer)
    }
}

/// A `try` catches the conflicts among the updates of its own body.
fn if_compatible(value: Sequence) -> Result<Sequence> {
    if let Some(items @ [first, ..]) = value.as_slice()
        && Primitive::of(first).is_some()
    {
        PendingList::new(items, true)?;
    }
    Ok(value)
}
