//! Running a [`Program`].
//!
//! Operations push their items to a sink, which can stop them at any item. So a query reads no more
//! than its consumer asks for, and holds nothing that it need not sort, group or bind to a
//! variable. Where only one value, a boolean or a count is needed, the evaluator computes just that
//! and builds no sequence. Operands are evaluated from left to right.
//!
//! The submodules use each other because expressions nest: each adds the methods and the state for
//! some kinds of operation to one `Machine`, and any operation may contain any other.

mod buffering_clauses;
mod calls;
mod comparisons;
mod constructors;
mod context;
mod control;
mod copies;
mod deferred;
mod dispatch;
mod filters;
mod flwor;
mod function_items;
mod host;
mod instances;
mod machine;
mod matching;
mod node_merge;
mod operators;
mod output_parameters;
mod paths;
mod tree_writer;
mod updates;
mod variables;
mod windows;

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use tamarack_document::QName;

pub use deferred::Deferred;
pub use host::{Flow, Host, NoDocuments, PlannedOutcome, Sink};

use self::machine::{Machine, Scope};
use crate::error::{Code, Result};
use crate::limits::{DEFAULT_MEMORY_LIMIT, Limits, stack_size};
use crate::program::{Op, Program, VariableSlot};
use crate::update::{PendingList, Updates};
use crate::value::{Item, Moment, Sequence, Timezone};

#[derive(Clone, Debug)]
pub struct Options {
    /// The implicit timezone, in minutes east of UTC.
    pub timezone: Timezone,
    /// The result of `fn:current-dateTime`. By default, the time at which the evaluation is made.
    pub now: Option<Moment>,
    /// Another thread sets this to end the evaluation with an error.
    pub cancelled: Option<Arc<AtomicBool>>,
    pub deadline: Option<Instant>,
    /// How long the evaluating thread may run. The time that it waits or is stopped does not count.
    pub processor_time: Option<Duration>,
    /// The bytes that one run may hold, as a [`MeteredAllocator`](crate::MeteredAllocator) counts
    /// them.
    pub memory_limit: usize,
    /// The size of the evaluating thread's stack, which bounds recursion.
    pub stack_size: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            timezone: 0,
            now: None,
            cancelled: None,
            deadline: None,
            processor_time: None,
            memory_limit: DEFAULT_MEMORY_LIMIT,
            stack_size: stack_size(),
        }
    }
}

impl Options {
    /// If `memory_bytes` is 0, the default memory limit applies.
    pub fn within(deadline: Option<Instant>, memory_bytes: u64) -> Self {
        let given = (memory_bytes > 0).then(|| usize::try_from(memory_bytes).unwrap_or(usize::MAX));
        Self {
            deadline,
            memory_limit: given.unwrap_or(DEFAULT_MEMORY_LIMIT),
            ..Self::default()
        }
    }
}

/// A program with its variables, ready to run any number of times on one thread.
///
/// Running it again, with another context item or other values for some variables, allocates
/// nothing, and keeps the values of those global variables that depend on neither.
pub struct Evaluation<'q> {
    machine: Machine<'q>,
    limits: Rc<Limits>,
}

impl<'q> Evaluation<'q> {
    pub fn new(program: &'q Program, host: &'q dyn Host, options: Options) -> Self {
        Self {
            machine: Machine::new(program, host, &options),
            limits: Limits::new(
                options.cancelled,
                options.deadline,
                options.processor_time,
                options.memory_limit,
            ),
        }
    }

    /// Gives a value to an external variable, and tells whether the program declares it. The value
    /// is converted to the declared type as a function's argument would be.
    pub fn bind(&mut self, name: &QName, value: Sequence) -> bool {
        let slot = self.machine.program.external_variable(name);
        slot.map(|slot| self.bind_slot(slot, value)).is_some()
    }

    /// As [`Self::bind`], for a slot of the same program.
    #[inline]
    pub fn bind_slot(&mut self, slot: VariableSlot, value: Sequence) {
        self.machine.bind(slot.0, value);
    }

    /// Pushes the query's items to `sink`, and tells whether the sink stopped it.
    #[inline]
    pub fn run(&mut self, context: Option<Item>, sink: Sink<'_>) -> Result<Flow> {
        self.read(context, |machine, op, scope| {
            machine.push(op, scope, &mut |_, item| sink(item))
        })
    }

    /// The query's whole result.
    #[inline]
    pub fn evaluate(&mut self, context: Option<Item>) -> Result<Sequence> {
        self.read(context, Machine::evaluate)
    }

    /// The effective boolean value of the query's result.
    #[inline]
    pub fn test(&mut self, context: Option<Item>) -> Result<bool> {
        self.read(context, Machine::boolean)
    }

    /// The number of the query's items.
    #[inline]
    pub fn count(&mut self, context: Option<Item>) -> Result<usize> {
        self.read(context, Machine::count)
    }

    /// What an updating query asks for, which is left to the caller to carry out. The result of any
    /// other query is all output.
    pub fn updates(&mut self, context: Option<Item>) -> Result<Updates> {
        self.enter(context, |machine, op, scope| {
            let items = machine.evaluate(op, scope)?.into_vec()?;
            let list = PendingList::new(&items, machine.program.inherits_namespaces)?;
            list.updates(
                &|document| machine.host.most_splices(document),
                machine.stack,
            )
        })
    }

    #[inline]
    fn read<T>(
        &mut self,
        context: Option<Item>,
        run: impl FnOnce(&mut Machine<'q>, &Op, &Scope<'_>) -> Result<T>,
    ) -> Result<T> {
        if self.machine.program.is_updating {
            return Err(Code::XUST0001.error("an update cannot stand where data is only read"));
        }
        self.enter(context, run)
    }

    #[inline]
    fn enter<T>(
        &mut self,
        context: Option<Item>,
        run: impl FnOnce(&mut Machine<'q>, &Op, &Scope<'_>) -> Result<T>,
    ) -> Result<T> {
        let _limits_guard = self.limits.enforce();
        let machine = &mut self.machine;
        let context = machine.begin(context)?;
        let program = machine.program;
        run(
            machine,
            &program.main.op,
            &Scope::initial(context.as_ref(), 0),
        )
    }
}
