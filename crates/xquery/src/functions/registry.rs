//! The table of built-in functions: one [`Builtin`] for each name and arity.

use std::fmt;
use std::sync::LazyLock;

use foldhash::HashMap;
use tamarack_document::QName;

use super::aggregates::Aggregate;
use super::call::Call;
use super::signature::{ValueType, split_list};
use crate::error::Result;
use crate::syntax::namespaces::{ARRAY, FN, MAP, MATH, TK};
use crate::value::Sequence;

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
}

/// What stands in for a last argument that is left out.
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

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| {
    let mut registry = Registry::default();
    super::register_all(&mut registry);
    registry
});

/// The built-in function of this name and arity. Constructors of atomic types are casts, and are
/// not listed.
pub fn lookup(name: &QName, arity: usize) -> Option<&'static Builtin> {
    overloads(name).iter().find(|builtin| {
        builtin.parameters.len() == arity
            || (builtin.is_variadic && builtin.parameters.len() < arity)
    })
}

/// The built-in functions of this name, by rising arity.
pub fn overloads(name: &QName) -> &'static [Builtin] {
    REGISTRY.0.get(name).map_or(&[], Vec::as_slice)
}

/// The names of all built-in functions, in no order.
pub fn names() -> impl Iterator<Item = &'static QName> {
    REGISTRY.0.keys()
}

#[derive(Default)]
pub(super) struct Registry(HashMap<QName, Vec<Builtin>>);

impl Registry {
    /// Adds a function by its signature, such as `round(xs:numeric?, [xs:integer]) as xs:numeric?`.
    /// A call may stop before any parameter that opens a bracket. The default prefix is `fn`.
    pub fn add(&mut self, signature: &'static str, body: Body) -> AddedFunction<'_> {
        let (name, rest) = signature
            .split_once('(')
            .expect("signatures have parameters");
        let (prefix, local) = name.split_once(':').unwrap_or(("fn", name));
        let namespace = match prefix {
            "map" => MAP,
            "array" => ARRAY,
            "math" => MATH,
            "tk" => TK,
            _ => FN,
        };
        let (parameters, result) = split_list(rest);
        let mut builtin = Builtin {
            name: QName::new(prefix, namespace, local),
            parameters: Vec::new(),
            result: ValueType::read(result.trim_start_matches(" as ")),
            flags: Flags::default(),
            is_variadic: false,
            implicit: None,
            aggregate: None,
            body,
        };
        let overloads = self.0.entry(builtin.name.clone()).or_default();
        let first_added = overloads.len();
        for parameter in parameters {
            if parameter.starts_with('[') {
                overloads.push(builtin.clone());
            }
            builtin
                .parameters
                .push(ValueType::read(parameter.trim_matches(['[', ']'])));
        }
        overloads.push(builtin);
        AddedFunction {
            overloads,
            first_added,
        }
    }
}

/// The arities of a function that has just been added.
pub(super) struct AddedFunction<'a> {
    overloads: &'a mut Vec<Builtin>,
    first_added: usize,
}

impl AddedFunction<'_> {
    pub fn flag(self, set: fn(&mut Flags)) -> Self {
        self.overloads[self.first_added..]
            .iter_mut()
            .for_each(|builtin| set(&mut builtin.flags));
        self
    }

    /// Lets the focus stand in for the last argument.
    pub fn or(self, implicit: Implicit) -> Self {
        let mut shorter = self.overloads[self.first_added].clone();
        shorter.implicit = shorter
            .parameters
            .pop()
            .map(|parameter| (implicit, parameter));
        shorter.flags.reads_focus_item = true;
        self.overloads.insert(self.first_added, shorter);
        self
    }

    pub fn variadic(self) {
        self.overloads[self.first_added..]
            .iter_mut()
            .for_each(|builtin| builtin.is_variadic = true);
    }

    /// Marks a function that takes its first argument item by item, converting it on the way.
    pub fn accumulates(self, aggregate: Aggregate) {
        self.overloads[self.first_added..]
            .iter_mut()
            .for_each(|builtin| builtin.aggregate = Some(aggregate));
    }
}
