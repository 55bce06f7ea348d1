//! Calls of built-in and declared functions.
//!
//! A call in tail position reuses its caller's frame, so a loop written as recursion needs no
//! stack.

use super::context::CallContext;
use super::host::Flow;
use super::machine::{Consumer, Machine, Scope};
use super::matching::in_type_error_about;
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{BuiltinCall, Clause, Op, OpKind, UserFunction};
use crate::value::Sequence;

/// Tail calls use no memory, so only this limit stops an infinite recursion in a query without a
/// deadline.
const MOST_TAIL_CALLS: usize = 100_000_000;

/// How a function's body ended.
enum BodyOutcome {
    Value(Sequence),
    /// The body ends by calling this function, whose arguments are now in the frame.
    TailCall(usize),
}

impl<'q> Machine<'q> {
    pub fn call_builtin(&mut self, call: &BuiltinCall, scope: &Scope<'_>) -> Result<Sequence> {
        match call.arguments.as_slice() {
            [first, later @ ..]
                if call.site.accumulates() && !self.is_materialized(first, scope) =>
            {
                self.accumulate(call, first, later, scope)
            }
            [] => self.invoke(call, &mut [], scope),
            [only] => {
                let mut arguments = [self.evaluate(only, scope)?];
                self.invoke(call, &mut arguments, scope)
            }
            [first, second] => {
                let mut arguments = [self.evaluate(first, scope)?, self.evaluate(second, scope)?];
                self.invoke(call, &mut arguments, scope)
            }
            [first, second, third] => {
                let mut arguments = [
                    self.evaluate(first, scope)?,
                    self.evaluate(second, scope)?,
                    self.evaluate(third, scope)?,
                ];
                self.invoke(call, &mut arguments, scope)
            }
            all => {
                let mut arguments = self.evaluate_all(all, scope)?;
                self.invoke(call, &mut arguments, scope)
            }
        }
    }

    pub fn index_of(&mut self, call: &BuiltinCall, scope: &Scope<'_>) -> Result<Sequence> {
        let values = self.evaluate(&call.arguments[0], scope)?;
        let wanted = self.evaluate(&call.arguments[1], scope)?;
        if let Some(item) = wanted.as_single()
            && let Some(positions) = self.value_sets.positions(&values, item)?
        {
            return Ok(positions);
        }
        self.invoke(call, &mut [values, wanted], scope)
    }

    #[inline]
    fn invoke(
        &mut self,
        call: &BuiltinCall,
        arguments: &mut [Sequence],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        call.site.call(
            &mut CallContext {
                machine: self,
                scope,
                statics: &call.statics,
            },
            arguments,
        )
    }

    fn accumulate(
        &mut self,
        call: &BuiltinCall,
        source: &Op,
        later: &[Op],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let mut later = self.evaluate_all(later, scope)?;
        let mut accumulator = call.site.accumulator(
            &mut CallContext {
                machine: self,
                scope,
                statics: &call.statics,
            },
            &mut later,
        )?;
        self.for_each(source, scope, |_, item| accumulator.push(&item))?;
        accumulator.finish()
    }

    pub fn call(&mut self, index: usize, arguments: &[Op], scope: &Scope<'_>) -> Result<Sequence> {
        self.in_new_frame(|machine, frame| {
            machine.stack_arguments(index, arguments, scope)?;
            machine.run_function(index, frame)
        })
    }

    /// Streams the function's result, unless it has to be checked whole or the function loops.
    pub fn push_call(
        &mut self,
        index: usize,
        arguments: &[Op],
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        let function = &self.program.functions[index];
        if function.has_tail_call || !function.signature.result.is_any() || !self.stack.may_stream()
        {
            let value = self.call(index, arguments, scope)?;
            return self.emit(value, consumer);
        }
        self.in_new_frame(|machine, frame| {
            machine.stack_arguments(index, arguments, scope)?;
            machine.slots.resize(frame + function.body.slots, None);
            machine.push(&function.body.op, &Scope::initial(None, frame), consumer)
        })
    }

    /// Evaluates arguments onto the end of the slots.
    #[inline]
    fn stack_arguments(&mut self, index: usize, arguments: &[Op], scope: &Scope<'_>) -> Result<()> {
        let function = &self.program.functions[index];
        for (number, argument) in arguments.iter().enumerate() {
            let value = self.evaluate(argument, scope)?;
            self.stack_argument(function, number, value)
                .map_err(|error| argument.span.locate(error))?;
        }
        Ok(())
    }

    #[inline]
    pub fn stack_argument(
        &mut self,
        function: &UserFunction,
        number: usize,
        value: Sequence,
    ) -> Result<()> {
        let converted = self.convert(value, &function.signature.parameters[number]);
        let converted = converted.map_err(|error| {
            in_type_error_about(error, || {
                format!("argument {} of {}", number + 1, label(function))
            })
        })?;
        self.slots.push(Some(converted));
        Ok(())
    }

    /// Runs a function whose frame, the last one, holds its arguments and what it captured.
    pub fn run_function(&mut self, mut index: usize, frame: usize) -> Result<Sequence> {
        let functions = &self.program.functions;
        // The functions whose frames were reused by tail calls, and whose result types must still
        // be checked.
        let mut pending_result_checks: Vec<usize> = Vec::new();
        for _ in 0..MOST_TAIL_CALLS {
            let function = &functions[index];
            self.slots.resize(frame + function.body.slots, None);
            match self.run_body(&function.body.op, &Scope::initial(None, frame))? {
                BodyOutcome::Value(value) => {
                    let value = self.converted_result(function, value)?;
                    if pending_result_checks.is_empty() {
                        return Ok(value);
                    }
                    return pending_result_checks
                        .iter()
                        .rev()
                        .try_fold(value, |value, caller| {
                            self.converted_result(&functions[*caller], value)
                        });
                }
                BodyOutcome::TailCall(callee) => {
                    limits::step()?;
                    if callee != index
                        && !function.signature.result.is_any()
                        && !pending_result_checks.contains(&index)
                    {
                        pending_result_checks.push(index);
                    }
                    index = callee;
                }
            }
        }
        Err(Error::limit(format!(
            "{} has recurred {MOST_TAIL_CALLS} times; does the recursion ever end?",
            label(&functions[index])
        )))
    }

    #[inline]
    fn converted_result(&mut self, function: &UserFunction, value: Sequence) -> Result<Sequence> {
        self.convert(value, &function.signature.result)
            .map_err(|error| {
                in_type_error_about(error, || format!("the result of {}", label(function)))
            })
    }

    fn run_body(&mut self, mut op: &Op, scope: &Scope<'_>) -> Result<BodyOutcome> {
        loop {
            match &op.kind {
                OpKind::Choice(choice) => op = self.choose(choice, scope)?,
                OpKind::Flwor(clauses, result)
                    if clauses
                        .iter()
                        .all(|clause| matches!(clause, Clause::Let(_))) =>
                {
                    let _ = self.tuples(clauses, scope, &mut |_| Ok(super::machine::CONTINUE))?;
                    op = result;
                }
                OpKind::Call(callee, arguments) => {
                    let frame_end = self.slots.len();
                    self.stack_arguments(*callee, arguments, scope)?;
                    self.slots.drain(scope.frame..frame_end);
                    return Ok(BodyOutcome::TailCall(*callee));
                }
                _ => return self.evaluate(op, scope).map(BodyOutcome::Value),
            }
        }
    }
}

fn label(function: &UserFunction) -> String {
    function
        .name
        .as_ref()
        .map_or_else(|| "the function".to_owned(), ToString::to_string)
}
