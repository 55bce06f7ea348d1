//! A built-in function, and calling it.
//!
//! The compiler makes a [`CallSite`] for each call in a query. A site converts the arguments, and
//! keeps the first regular expression, picture or collation that it compiles. So a constant is
//! compiled once, whether it is a literal, a variable or an external value.

use std::any::{Any, TypeId};
use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use tamarack_document::{Node, QName};

use super::accumulator::{Accumulator, Aggregate, State};
use super::context::{Context, StaticContext};
use super::signature::ValueType;
use crate::error::{Code, Error, Result};
use crate::limits;
use crate::value::lexical::same_text;
use crate::value::{Array, Atomic, Collation, Item, Map, Sequence, Text};

/// How many compiled arguments a thread keeps for sites whose arguments vary.
const RECENT_CAPACITY: usize = 64;

const LONGEST_PICTURE: usize = 10_000;

type Compiled = Arc<dyn Any + Send + Sync>;
type Source = (Text, Text);

thread_local! {
    static RECENT: RefCell<HashMap<(TypeId, Source), Compiled>> = RefCell::default();
}

pub(super) type Body = fn(&mut Call<'_>) -> Result<Sequence>;

/// What a call depends on besides its arguments. With no flag set, equal arguments give an equal
/// result wherever and whenever the call is evaluated, given the same static context and timezone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags {
    pub reads_focus_item: bool,
    pub reads_position: bool,
    pub reads_size: bool,
    /// Reads documents, collections, text resources or the environment.
    pub reads_documents: bool,
    pub reads_clock: bool,
    pub creates_nodes: bool,
    /// Calls or finds function items, which may do any of the above.
    pub calls_functions: bool,
    /// Is called for its effect, or gives a result that holds only within one evaluation.
    pub has_effect: bool,
    /// Gives pending updates.
    pub is_updating: bool,
    /// Reads the version of a stored document, which a shard does not know.
    pub reads_versions: bool,
}

/// The default for a last argument that is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Implicit {
    FocusItem,
    FocusString,
}

#[derive(Clone)]
pub struct Builtin {
    pub name: QName,
    /// One for each argument; for `fn:concat`, the last stands for any further ones too.
    pub parameters: Vec<ValueType>,
    pub result: ValueType,
    pub flags: Flags,
    pub(super) is_variadic: bool,
    pub(super) implicit: Option<(Implicit, ValueType)>,
    pub(super) aggregate: Option<Aggregate>,
    pub(super) body: Body,
}

impl Builtin {
    /// The type of the argument at an index from 0.
    pub fn parameter(&self, index: usize) -> &ValueType {
        &self.parameters[index.min(self.parameters.len() - 1)]
    }
}

impl fmt::Debug for Builtin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}#{}", self.name, self.parameters.len())
    }
}

#[derive(Debug)]
pub struct CallSite {
    builtin: &'static Builtin,
    statics: Arc<StaticContext>,
    first_compiled: OnceLock<(Source, Compiled)>,
}

impl CallSite {
    pub fn new(builtin: &'static Builtin, statics: Arc<StaticContext>) -> CallSite {
        CallSite {
            builtin,
            statics,
            first_compiled: OnceLock::new(),
        }
    }

    pub fn builtin(&self) -> &'static Builtin {
        self.builtin
    }

    /// Calls the function with the arguments as they were evaluated. They are converted in place.
    pub fn call(&self, context: &mut dyn Context, arguments: &mut [Sequence]) -> Result<Sequence> {
        let skipped = usize::from(self.accumulates());
        for (index, argument) in arguments.iter_mut().enumerate().skip(skipped) {
            self.convert(index, self.builtin.parameter(index), argument)?;
        }
        let Some((implicit, parameter)) = &self.builtin.implicit else {
            return self.run(context, arguments);
        };
        let mut focus = match (context.focus_item()?, implicit) {
            (item @ Item::Node(_), _) | (item, Implicit::FocusItem) => Sequence::one(item),
            (item, Implicit::FocusString) => Sequence::one(item.to_text()?),
        };
        self.convert(arguments.len(), parameter, &mut focus)?;
        match arguments {
            [first] => self.run(context, &[std::mem::take(first), focus]),
            _ => self.run(context, &[focus]),
        }
    }

    /// Whether the function can take its first argument item by item: `sum`, `avg`, `min`, `max`,
    /// `distinct-values` and `string-join`.
    pub fn accumulates(&self) -> bool {
        self.builtin.aggregate.is_some()
    }

    /// Begins a call of a function that [accumulates](Self::accumulates), given the arguments
    /// after the first.
    pub fn accumulator(
        &self,
        context: &mut dyn Context,
        later_arguments: &mut [Sequence],
    ) -> Result<Accumulator> {
        let mut arguments = vec![Sequence::EMPTY];
        for argument in later_arguments {
            self.convert(
                arguments.len(),
                self.builtin.parameter(arguments.len()),
                argument,
            )?;
            arguments.push(argument.clone());
        }
        let call = Call {
            context,
            arguments: &arguments,
            site: self,
        };
        call.accumulator()
    }

    #[inline]
    fn run(&self, context: &mut dyn Context, arguments: &[Sequence]) -> Result<Sequence> {
        (self.builtin.body)(&mut Call {
            context,
            arguments,
            site: self,
        })
    }

    #[inline]
    fn convert(&self, index: usize, parameter: &ValueType, argument: &mut Sequence) -> Result<()> {
        parameter
            .convert(argument)
            .map_err(|error| self.in_argument(index, error))
    }

    #[cold]
    fn in_argument(&self, index: usize, error: Error) -> Error {
        if !error.is(Code::XPTY0004) {
            return error;
        }
        Code::XPTY0004.error(format!(
            "argument {} of {}: {}",
            index + 1,
            self.builtin.name,
            error.message()
        ))
    }
}

/// A call in progress. The arguments have their parameters' types, and one that was left out reads
/// as the empty sequence.
pub(super) struct Call<'a> {
    pub context: &'a mut dyn Context,
    pub arguments: &'a [Sequence],
    site: &'a CallSite,
}

impl<'a> Call<'a> {
    pub fn builtin(&self) -> &'static Builtin {
        self.site.builtin
    }

    #[inline]
    pub fn statics(&self) -> &'a StaticContext {
        &self.site.statics
    }

    #[inline]
    pub fn has(&self, index: usize) -> bool {
        index < self.arguments.len()
    }

    #[inline]
    pub fn item(&self, index: usize) -> Option<&'a Item> {
        self.arguments.get(index)?.as_single()
    }

    /// Not for a parameter of type `xs:string` or `xs:anyAtomicType`, where a node stays a node.
    #[inline]
    pub fn atomic(&self, index: usize) -> Option<&'a Atomic> {
        self.item(index)?.as_atomic()
    }

    #[inline]
    pub fn node(&self, index: usize) -> Option<&'a Node> {
        self.item(index)?.as_node()
    }

    #[inline]
    pub fn optional_text(&self, index: usize) -> Result<Option<Cow<'a, str>>> {
        let Some(item) = self.item(index) else {
            return Ok(None);
        };
        let text = item.string_value()?;
        limits::bulk_step(text.len())?;
        Ok(Some(text))
    }

    /// A string argument; the empty sequence reads as the empty string.
    #[inline]
    pub fn text(&self, index: usize) -> Result<Cow<'a, str>> {
        Ok(self.optional_text(index)?.unwrap_or_default())
    }

    /// A picture for formatting. Applying one takes time quadratic in its length at worst.
    pub fn picture(&self, index: usize) -> Result<Cow<'a, str>> {
        let picture = self.text(index)?;
        if picture.len() > LONGEST_PICTURE {
            return Err(
                Code::XPDY0130.error(format!("a picture may have up to {LONGEST_PICTURE} bytes"))
            );
        }
        Ok(picture)
    }

    #[inline]
    pub fn double(&self, index: usize) -> Option<f64> {
        self.atomic(index)?.as_double()
    }

    /// An integer argument, saturated to 64 bits.
    pub fn integer(&self, index: usize) -> Option<i64> {
        Some(self.atomic(index)?.as_integer()?.saturating_i64())
    }

    /// For a parameter whose type depends on another argument. Gives the argument, converted.
    pub fn check_type(&self, index: usize, sequence_type: &'static str) -> Result<Sequence> {
        let mut argument = self.arguments[index].clone();
        (self.site).convert(index, &ValueType::read(sequence_type), &mut argument)?;
        Ok(argument)
    }

    pub fn required(&self, index: usize) -> Result<&'a Item> {
        self.item(index).ok_or_else(|| self.wrong_type(index))
    }

    pub fn required_node(&self, index: usize) -> Result<&'a Node> {
        self.node(index).ok_or_else(|| self.wrong_type(index))
    }

    pub fn map(&self, index: usize) -> Result<&'a Map> {
        match self.item(index) {
            Some(Item::Map(map)) => Ok(map),
            _ => Err(self.wrong_type(index)),
        }
    }

    pub fn array(&self, index: usize) -> Result<&'a Array> {
        match self.item(index) {
            Some(Item::Array(array)) => Ok(array),
            _ => Err(self.wrong_type(index)),
        }
    }

    /// The collation that an argument names, or else the default one.
    #[inline]
    pub fn collation(&self, index: usize) -> Result<Cow<'a, Collation>> {
        let statics = self.statics();
        let Some(uri) = self.optional_text(index)? else {
            return Ok(Cow::Borrowed(&statics.default_collation));
        };
        let base = statics.base_uri.as_deref().unwrap_or_default();
        self.compiled(&uri, base, || statics.collation(&uri))
    }

    /// Starts the function's accumulator, with the arguments after the first.
    pub fn accumulator(&self) -> Result<Accumulator> {
        let builtin = self.builtin();
        let aggregate = builtin
            .aggregate
            .ok_or_else(|| Code::XPTY0004.error(format!("{} is no aggregate", builtin.name)))?;
        let mut accumulator =
            Accumulator::new(aggregate, Collation::Codepoint, self.context.timezone());
        match &mut accumulator.state {
            State::Total { zero, .. } if self.has(1) => *zero = Some(self.arguments[1].atomize()?),
            State::Total { .. } => {}
            State::Join { separator, .. } => *separator = self.text(1)?.into(),
            State::Extreme { .. } | State::Distinct { .. } => {
                accumulator.collation = self.collation(1)?.into_owned()
            }
        }
        Ok(accumulator)
    }

    /// The cached result of `compile`, which must depend only on `text` and `options`.
    pub fn compiled<Made: Any + Clone + Send + Sync>(
        &self,
        text: &str,
        options: &str,
        compile: impl FnOnce() -> Result<Made>,
    ) -> Result<Cow<'a, Made>> {
        if let Some((source, compiled)) = self.site.first_compiled.get()
            && same_text(&source.0, text)
            && same_text(&source.1, options)
            && let Some(made) = compiled.downcast_ref()
        {
            return Ok(Cow::Borrowed(made));
        }
        let key = (TypeId::of::<Made>(), (Text::new(text), Text::new(options)));
        let recent = RECENT.with_borrow(|recent| recent.get(&key)?.downcast_ref::<Made>().cloned());
        let made = match recent {
            Some(made) => made,
            None => {
                let made = compile()?;
                RECENT.with_borrow_mut(|recent| {
                    if recent.len() >= RECENT_CAPACITY {
                        recent.clear();
                    }
                    recent.insert(key.clone(), Arc::new(made.clone()));
                });
                made
            }
        };
        self.site
            .first_compiled
            .get_or_init(|| (key.1, Arc::new(made.clone())));
        Ok(Cow::Owned(made))
    }

    #[cold]
    fn wrong_type(&self, index: usize) -> Error {
        self.site
            .in_argument(index, Code::XPTY0004.error("it has the wrong type"))
    }
}

/// The body of a function item that the library itself makes. The evaluator finds it with
/// `Function::body`, and calls it with the arguments as they are.
pub struct NativeFunction {
    pub parameters: Vec<ValueType>,
    pub result: ValueType,
    pub(super) body: Box<dyn Fn(Vec<Sequence>) -> Result<Sequence>>,
}

impl NativeFunction {
    pub fn call(&self, arguments: Vec<Sequence>) -> Result<Sequence> {
        (self.body)(arguments)
    }
}
