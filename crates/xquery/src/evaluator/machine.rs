//! The state of an evaluation.
//!
//! A sink runs while its producer is still running, and each has its own focus and frame. So the
//! focus and the frame are not part of the [`Machine`], and are passed down as a [`Scope`].

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use tamarack_document::Node;

use super::Options;
use super::comparisons::ValueSets;
use super::host::{Flow, Host};
use super::instances::Instance;
use super::variables::Globals;
use crate::error::{Code, Error, Result};
use crate::limits::{self, Stack};
use crate::program::Program;
use crate::value::{Collation, Comparer, Item, Moment, Sequence, Timezone};

pub(super) const CONTINUE: Flow = Flow::Continue(());
pub(super) const STOP: Flow = Flow::Break(());

/// A sink that also receives the machine, so that it can evaluate further expressions.
pub(super) type Consumer<'s, 'q> = &'s mut dyn FnMut(&mut Machine<'q>, Item) -> Result<Flow>;

pub(super) struct Machine<'q> {
    /// The program that is running: the query, or a module that the query has loaded.
    pub program: &'q Program,
    pub query: &'q Program,
    /// Distinguishes this evaluation's function items from those of another.
    pub identity: u64,
    /// The index of `program` among the instances, of which there are none until a module is
    /// loaded.
    pub instance: usize,
    pub instances: Vec<Instance>,
    pub host: &'q dyn Host,
    pub timezone: Timezone,
    pub now: Moment,
    pub stack: Stack,
    /// The frames of all calls in progress. An unset slot is a `let` that has not been read yet.
    pub slots: Vec<Option<Sequence>>,
    pub globals: Globals,
    /// Keeps `fn:doc` stable.
    pub documents: HashMap<String, Node>,
    /// The third argument of the latest `fn:error`. No earlier error can still reach a catch
    /// clause.
    pub error_value: Sequence,
    /// Empty buffers that paths borrow, so that they allocate only the first time.
    pub spare_buffers: Vec<VecDeque<Node>>,
    pub value_sets: ValueSets,
}

#[derive(Clone, Copy)]
pub(super) struct Scope<'f> {
    pub item: Option<&'f Item>,
    pub position: usize,
    /// Meaningful only to operations that are known to read it.
    pub size: usize,
    /// Where the current frame starts among the machine's slots.
    pub frame: usize,
}

impl<'f> Scope<'f> {
    #[inline]
    pub fn initial(item: Option<&'f Item>, frame: usize) -> Self {
        Self {
            item,
            position: 1,
            size: 1,
            frame,
        }
    }

    #[inline]
    pub fn on<'i>(&self, item: &'i Item, position: usize, size: usize) -> Scope<'i> {
        Scope {
            item: Some(item),
            position,
            size,
            frame: self.frame,
        }
    }

    #[inline]
    pub fn item(&self) -> Result<&'f Item> {
        self.item.ok_or_else(no_focus)
    }

    #[inline]
    pub fn node(&self) -> Result<&'f Node> {
        match self.item()? {
            Item::Node(node) => Ok(node),
            other => Err(Code::XPTY0020.error(format!(
                "a step starts from a node, not from {}",
                other.describe()
            ))),
        }
    }

    pub fn position(&self) -> Result<usize> {
        self.item().map(|_| self.position)
    }

    pub fn size(&self) -> Result<usize> {
        self.item().map(|_| self.size)
    }
}

#[cold]
pub(super) fn no_focus() -> Error {
    Code::XPDY0002.error("there is no context item here")
}

impl<'q> Machine<'q> {
    pub fn new(program: &'q Program, host: &'q dyn Host, options: &Options) -> Self {
        static EVALUATIONS_MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            program,
            query: program,
            identity: EVALUATIONS_MADE.fetch_add(1, Ordering::Relaxed),
            instance: 0,
            instances: Vec::new(),
            host,
            timezone: options.timezone,
            now: options.now.unwrap_or_else(|| Moment::now(options.timezone)),
            stack: Stack::new(options.stack_size),
            slots: vec![None; program.main.slots],
            globals: Globals::new(program),
            documents: HashMap::default(),
            error_value: Sequence::EMPTY,
            spare_buffers: Vec::new(),
            value_sets: ValueSets::default(),
        }
    }

    #[inline]
    pub fn comparer<'c>(&self, collation: &'c Collation) -> Comparer<'c> {
        Comparer::new(collation, self.timezone)
    }

    #[inline]
    pub fn set(&mut self, scope: &Scope<'_>, slot: usize, value: Sequence) {
        self.slots[scope.frame + slot] = Some(value);
    }

    /// Runs a closure that adds frames, and removes those frames whether or not the closure fails.
    #[inline]
    pub fn in_new_frame<T>(
        &mut self,
        run: impl FnOnce(&mut Self, usize) -> Result<T>,
    ) -> Result<T> {
        self.stack.descend()?;
        let frame = self.slots.len();
        let result = run(self, frame);
        self.slots.truncate(frame);
        result
    }

    /// Pushes the items of a value.
    #[inline]
    pub fn emit(&mut self, value: Sequence, consumer: Consumer<'_, 'q>) -> Result<Flow> {
        let items = match value.into_single() {
            Ok(item) => return consumer(self, item),
            Err(items) => items,
        };
        for item in items {
            limits::step()?;
            if consumer(self, item)?.is_break() {
                return Ok(STOP);
            }
        }
        Ok(CONTINUE)
    }
}
