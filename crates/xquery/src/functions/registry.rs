//! The table of built-in functions: one [`Builtin`] for each name and arity.

use foldhash::HashMap;
use tamarack_document::QName;

use super::accumulator::Aggregate;
use super::call::{Body, Builtin, Flags, Implicit};
use super::signature::{ValueType, split_list};
use crate::syntax::namespaces::{ARRAY, FN, MAP, MATH, TK};

#[derive(Default)]
pub(super) struct Registry(pub HashMap<QName, Vec<Builtin>>);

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

    /// Adds an arity whose last argument defaults to the focus.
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
