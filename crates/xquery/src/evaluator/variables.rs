//! Variables, which are evaluated when they are first read.
//!
//! While a global variable is evaluated, the machine notes which inputs it reads. Rebinding an
//! input then invalidates only the values that depend on that input.

use super::host::Flow;
use super::machine::{Consumer, Machine, Scope};
use crate::error::{Code, Error, Result};
use crate::limits;
use crate::program::{Body, Local, Op, OpKind, Program};
use crate::value::{Atomic, Item, Sequence};

/// A set of inputs. External variables may share a bit, which only invalidates more values than
/// necessary.
type Inputs = u64;

const CONTEXT_ITEM: Inputs = 1 << 63;

fn input(global: usize) -> Inputs {
    1 << (global % 63)
}

/// Marks an error of a global variable, which no `try` around a read of the variable may catch.
const RAISED_BY_GLOBAL: usize = usize::MAX;

pub(super) fn is_raised_by_global(error: &Error) -> bool {
    error.value_id() == Some(RAISED_BY_GLOBAL)
}

/// Lets an error of a global variable be caught after all.
pub(super) fn as_catchable_error(error: Error) -> Error {
    if error.is_catchable() {
        Error::named(error.code(), error.message())
    } else {
        error
    }
}

enum State {
    Unset,
    /// Bound by the caller, and not yet converted to the declared type.
    Supplied(Sequence),
    InProgress,
    Ready(Sequence, Inputs),
}

#[derive(Default)]
pub(super) struct Globals {
    states: Vec<State>,
    /// The variables whose initializers have run and read some input.
    derived: Vec<usize>,
    inputs_read: Inputs,
    /// Whether any global variable reads the context item, or the prolog declares the context item.
    uses_context: bool,
    context: Option<Item>,
    is_computing_context: bool,
}

impl Globals {
    pub fn new(program: &Program) -> Self {
        let mut values = program
            .globals
            .iter()
            .filter_map(|global| global.value.as_ref());
        let declared = &program.context_item;
        Self {
            states: program.globals.iter().map(|_| State::Unset).collect(),
            derived: Vec::new(),
            inputs_read: 0,
            uses_context: declared.value.is_some()
                || !declared.types.is_empty()
                || values.any(|value| !value.op.focus.is_none()),
            context: None,
            is_computing_context: false,
        }
    }

    #[inline]
    fn forget(&mut self, changed: Inputs) {
        self.derived.retain(|&index| {
            let is_stale =
                matches!(self.states[index], State::Ready(_, inputs) if inputs & changed != 0);
            if is_stale {
                self.states[index] = State::Unset;
            }
            !is_stale
        });
    }
}

impl<'q> Machine<'q> {
    #[inline]
    pub fn bind(&mut self, index: usize, value: Sequence) {
        self.globals.forget(input(index));
        self.globals.states[index] = if self.program.globals[index].declared_type.is_any() {
            State::Ready(value, input(index))
        } else {
            State::Supplied(value)
        };
    }

    /// Prepares a run, and gives its context item.
    #[inline]
    pub fn begin(&mut self, supplied: Option<Item>) -> Result<Option<Item>> {
        limits::step()?;
        if self.globals.uses_context {
            self.establish_context(supplied)
        } else {
            Ok(supplied)
        }
    }

    fn establish_context(&mut self, mut context: Option<Item>) -> Result<Option<Item>> {
        self.globals.forget(CONTEXT_ITEM);
        self.globals.context = None;
        let declared = &self.program.context_item;
        if let Some(body) = &declared.value
            && (declared.is_fixed || context.is_none())
        {
            self.globals.is_computing_context = true;
            let value = self.initial_value(body);
            self.globals.is_computing_context = false;
            let item = value?.as_single().cloned();
            context = Some(item.ok_or_else(|| {
                body.op
                    .span
                    .locate(Code::XPTY0004.error("the context item must be exactly one item"))
            })?);
        }
        if let Some(item) = &context {
            for wanted in &declared.types {
                self.check_type(&Sequence::one(item.clone()), wanted, Code::XPTY0004)?;
            }
        }
        self.globals.context.clone_from(&context);
        Ok(context)
    }

    fn initial_value(&mut self, body: &Body) -> Result<Sequence> {
        if !body.op.focus.is_none() {
            if self.globals.is_computing_context {
                return Err(body
                    .op
                    .span
                    .locate(Code::XQDY0054.error("the context item depends on itself")));
            }
            self.globals.inputs_read |= CONTEXT_ITEM;
        }
        let context = self.globals.context.clone();
        self.in_new_frame(|machine, frame| {
            machine.slots.resize(frame + body.slots, None);
            machine.evaluate(&body.op, &Scope::initial(context.as_ref(), frame))
        })
    }

    #[inline]
    pub fn global(&mut self, index: usize) -> Result<Sequence> {
        if let State::Ready(value, inputs) = &self.globals.states[index] {
            self.globals.inputs_read |= inputs;
            return Ok(value.clone());
        }
        self.initialize(index)
            .map_err(|error| error.with_value_id(RAISED_BY_GLOBAL))
    }

    fn initialize(&mut self, index: usize) -> Result<Sequence> {
        let global = &self.program.globals[index];
        let own_input = if global.is_external { input(index) } else { 0 };
        let (value, inputs) = match (&self.globals.states[index], &global.value) {
            (State::Supplied(value), _) => {
                let converted = self.convert(value.clone(), &global.declared_type);
                (
                    converted.map_err(|error| {
                        super::matching::in_type_error_about(error, || format!("${}", global.name))
                    })?,
                    own_input,
                )
            }
            (State::InProgress, _) => {
                return Err(Code::XQDY0054.error(format!("${} depends on itself", global.name)));
            }
            (_, None) => {
                return Err(Code::XPDY0002.error(format!(
                    "the external variable ${} has been given no value",
                    global.name
                )));
            }
            (_, Some(body)) => {
                let outer_inputs = std::mem::replace(&mut self.globals.inputs_read, own_input);
                self.globals.states[index] = State::InProgress;
                let value = self.initial_value(body);
                self.globals.states[index] = State::Unset;
                let inputs = self.globals.inputs_read;
                self.globals.inputs_read |= outer_inputs;
                let value = value?;
                self.check_type(&value, &global.declared_type, Code::XPTY0004)
                    .map_err(|error| body.op.span.locate(error))?;
                if inputs != 0 {
                    self.globals.derived.push(index);
                }
                (value, inputs)
            }
        };
        self.globals.inputs_read |= inputs;
        self.globals.states[index] = State::Ready(value.clone(), inputs);
        Ok(value)
    }

    #[inline]
    pub fn local(&mut self, variable: Local, scope: &Scope<'_>) -> Result<Sequence> {
        match &self.slots[scope.frame + variable.slot] {
            Some(value) => Ok(value.clone()),
            None => self.define(variable, scope),
        }
    }

    /// The operation's result without evaluating or copying anything, if it is one item that is
    /// already there.
    #[inline]
    pub fn materialized_item<'a>(&'a self, op: &Op, scope: &Scope<'a>) -> Option<&'a Item> {
        match &op.kind {
            OpKind::ContextItem => scope.item,
            OpKind::Local(variable) => self.slots[scope.frame + variable.slot]
                .as_ref()?
                .as_single(),
            _ => None,
        }
    }

    /// As [`Self::materialized_item`], for an atomic value.
    #[inline]
    pub fn materialized_value<'a>(&'a self, op: &'a Op, scope: &Scope<'a>) -> Option<&'a Atomic> {
        match &op.kind {
            OpKind::Constant(value) => Some(value),
            _ => self.materialized_item(op, scope)?.as_atomic(),
        }
    }

    /// A variable's value, if it has been evaluated.
    pub fn value_at_hand(&self, op: &Op, scope: &Scope<'_>) -> Option<&Sequence> {
        match &op.kind {
            OpKind::Local(variable) => self.slots[scope.frame + variable.slot].as_ref(),
            OpKind::Global(index) => match &self.globals.states[*index] {
                State::Ready(value, _) => Some(value),
                _ => None,
            },
            _ => None,
        }
    }

    fn define(&mut self, variable: Local, scope: &Scope<'_>) -> Result<Sequence> {
        let definition = variable
            .definition
            .expect("only a `let` leaves its slot unset");
        self.stack.descend()?;
        let program = self.program;
        let value = self.evaluate(&program.definitions[definition].op, scope)?;
        self.set(scope, variable.slot, value.clone());
        Ok(value)
    }

    /// The definition to stream in place of the variable, if nothing else reads the variable.
    #[inline]
    pub fn streamed_definition(&self, variable: Local, scope: &Scope<'_>) -> Option<&'q Op> {
        let (None, Some(index)) = (
            &self.slots[scope.frame + variable.slot],
            variable.definition,
        ) else {
            return None;
        };
        let definition = &self.program.definitions[index];
        (definition.is_read_once && self.stack.may_stream()).then_some(&definition.op)
    }

    #[inline]
    pub fn push_local(
        &mut self,
        variable: Local,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        if let Some(definition) = self.streamed_definition(variable, scope) {
            return self.push(definition, scope, consumer);
        }
        let value = self.local(variable, scope)?;
        self.emit(value, consumer)
    }
}
