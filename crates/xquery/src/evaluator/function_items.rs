//! Function items: making them, calling them, and telling their signatures.

use std::sync::Arc;

use super::context::CallContext;
use super::machine::{Machine, Scope};
use super::matching::{cast_value, in_type_error_about};
use super::operators::entry;
use crate::error::{Code, Error, Result};
use crate::functions::{CallSite, NativeFunction, StaticContext};
use crate::program::{CastTarget, Local, Op, Reference, Signature, Target, Type};
use crate::syntax::namespaces::XS;
use crate::value::{Function, Item, Sequence};

/// The body of a function item that the evaluator makes.
enum Callable {
    User {
        /// The identity of the evaluation that made it, and the instance that `index` refers to.
        evaluation: u64,
        instance: usize,
        index: usize,
        signature: Arc<Signature>,
        captured: Vec<Sequence>,
    },
    Builtin {
        site: Arc<CallSite>,
        statics: Arc<StaticContext>,
        /// The item, position and size of the focus in which the item was made.
        focus: (Option<Item>, usize, usize),
    },
    Constructor(CastTarget, Arc<StaticContext>),
    /// A function and the arguments that are already given.
    Partial(Inner, Vec<Option<Sequence>>),
    /// A function that was passed where another signature was declared.
    Coerced(Inner, Arc<Signature>),
}

/// A function within another.
#[derive(Clone)]
struct Inner {
    item: Item,
    /// Kept here so that no call has to search a long chain of wrappers.
    is_updating: bool,
}

impl Inner {
    fn new(item: Item) -> Self {
        Self {
            is_updating: is_updating(&item),
            item,
        }
    }
}

/// Whether the item is a function that gives pending updates.
#[inline]
pub(super) fn is_updating(item: &Item) -> bool {
    let Item::Function(function) = item else {
        return false;
    };
    match function.body::<Callable>() {
        Some(Callable::User { signature, .. }) => signature.is_updating,
        Some(Callable::Builtin { site, .. }) => site.builtin().flags.is_updating,
        Some(Callable::Partial(inner, _) | Callable::Coerced(inner, _)) => inner.is_updating,
        Some(Callable::Constructor(..)) | None => false,
    }
}

impl Machine<'_> {
    pub fn function_item(&self, reference: &Reference, scope: &Scope<'_>) -> Item {
        let statics = Arc::clone(&reference.statics);
        let (name, callable) = match &reference.target {
            Target::Declared(index) => (
                reference.name.clone(),
                self.user_function(*index, Vec::new()),
            ),
            Target::Constructor(target) => (
                tamarack_document::QName::new("xs", XS, reference.name.local()),
                Callable::Constructor(*target, statics),
            ),
            Target::Builtin(site) => {
                let focus = (scope.item.cloned(), scope.position, scope.size);
                (
                    site.builtin().name.clone(),
                    Callable::Builtin {
                        site: Arc::clone(site),
                        statics,
                        focus,
                    },
                )
            }
        };
        Function::new(Some(name), reference.arity, callable).into()
    }

    fn user_function(&self, index: usize, captured: Vec<Sequence>) -> Callable {
        let signature = Arc::clone(&self.program.functions[index].signature);
        Callable::User {
            evaluation: self.identity,
            instance: self.instance,
            index,
            signature,
            captured,
        }
    }

    pub fn closure(
        &mut self,
        index: usize,
        captured: &[Local],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let captured = captured
            .iter()
            .map(|variable| self.local(*variable, scope))
            .collect::<Result<_>>()?;
        let arity = self.program.functions[index].signature.parameters.len();
        Ok(Sequence::one(Function::new(
            None,
            arity,
            self.user_function(index, captured),
        )))
    }

    fn callee(&mut self, function: &Op, arity: usize, scope: &Scope<'_>) -> Result<Item> {
        let value = self.evaluate(function, scope)?;
        let Some(item) = value.as_single() else {
            return Err(Code::XPTY0004.error(format!(
                "a call needs one function, not {} items",
                value.len()
            )));
        };
        check_arity(item, arity)?;
        Ok(item.clone())
    }

    pub fn dynamic_call(
        &mut self,
        function: &Op,
        arguments: &[Op],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let function = self.callee(function, arguments.len(), scope)?;
        if let (Item::Map(_) | Item::Array(_), [key]) = (&function, arguments) {
            return entry(&function, &self.atomic(key, scope)?.ok_or_else(no_key)?);
        }
        let arguments = self.evaluate_all(arguments, scope)?;
        self.call_item(&function, arguments)
    }

    pub fn updating_call(
        &mut self,
        function: &Op,
        arguments: &[Op],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let function = self.callee(function, arguments.len(), scope)?;
        let arguments = self.evaluate_all(arguments, scope)?;
        self.call_any_item(&function, arguments)
    }

    pub fn partial_application(
        &mut self,
        function: &Op,
        arguments: &[Option<Op>],
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let function = self.callee(function, arguments.len(), scope)?;
        let mut given = Vec::new();
        for argument in arguments {
            given.push(
                argument
                    .as_ref()
                    .map(|argument| self.evaluate(argument, scope))
                    .transpose()?,
            );
        }
        let arity = given.iter().filter(|argument| argument.is_none()).count();
        Ok(Sequence::one(Function::new(
            None,
            arity,
            partial(function, given),
        )))
    }

    /// Calls a function whose result is taken as a value.
    pub fn call_item(&mut self, item: &Item, arguments: Vec<Sequence>) -> Result<Sequence> {
        if is_updating(item) {
            return Err(Code::XUDY0038
                .error("an updating function item can be called only with `invoke updating`"));
        }
        self.call_any_item(item, arguments)
    }

    fn call_any_item(&mut self, item: &Item, mut arguments: Vec<Sequence>) -> Result<Sequence> {
        check_arity(item, arguments.len())?;
        self.stack.descend()?;
        let Item::Function(function) = item else {
            return entry(item, &arguments[0].atomize_optional()?.ok_or_else(no_key)?);
        };
        if let Some(native) = function.body::<NativeFunction>() {
            return native.call(arguments);
        }
        match function.body::<Callable>() {
            Some(Callable::User {
                evaluation,
                instance,
                index,
                captured,
                ..
            }) if *evaluation == self.identity => {
                if *instance == self.instance {
                    return self.call_closure(*index, captured, arguments);
                }
                self.in_instance(*instance, |machine| {
                    machine.call_closure(*index, captured, arguments)
                })
            }
            Some(Callable::Builtin {
                site,
                statics,
                focus: (item, position, size),
            }) => {
                let scope = Scope {
                    item: item.as_ref(),
                    position: *position,
                    size: *size,
                    frame: 0,
                };
                site.call(
                    &mut CallContext {
                        machine: self,
                        scope: &scope,
                        statics,
                    },
                    &mut arguments,
                )
            }
            Some(Callable::Constructor(target, statics)) => {
                match arguments[0].atomize_optional()? {
                    Some(value) => cast_value(&value, *target, statics),
                    None => Ok(Sequence::EMPTY),
                }
            }
            Some(Callable::Partial(inner, given)) => {
                let mut supplied = arguments.into_iter();
                let all = given
                    .iter()
                    .filter_map(|argument| argument.clone().or_else(|| supplied.next()));
                self.call_any_item(&inner.item, all.collect())
            }
            Some(Callable::Coerced(inner, signature)) => {
                self.call_coerced(inner, signature, arguments)
            }
            _ => Err(foreign_function()),
        }
    }

    fn call_closure(
        &mut self,
        index: usize,
        captured: &[Sequence],
        arguments: Vec<Sequence>,
    ) -> Result<Sequence> {
        let function = &self.program.functions[index];
        self.in_new_frame(|machine, frame| {
            for (number, argument) in arguments.into_iter().enumerate() {
                machine.stack_argument(function, number, argument)?;
            }
            machine.slots.resize(frame + function.body.slots, None);
            for (slot, value) in function.captured_slots.iter().zip(captured) {
                machine.slots[frame + slot] = Some(value.clone());
            }
            machine.run_function(index, frame)
        })
    }

    fn call_coerced(
        &mut self,
        inner: &Inner,
        signature: &Signature,
        mut arguments: Vec<Sequence>,
    ) -> Result<Sequence> {
        for (argument, wanted) in arguments.iter_mut().zip(&signature.parameters) {
            *argument = self.convert(std::mem::take(argument), wanted)?;
        }
        let result = self.call_any_item(&inner.item, arguments)?;
        if inner.is_updating {
            // Its value is the empty sequence.
            self.convert(Sequence::EMPTY, &signature.result)?;
            return Ok(result);
        }
        self.convert(result, &signature.result)
            .map_err(|error| in_type_error_about(error, || "the function's result".to_owned()))
    }
}

/// Applying a partial function partially again adds no level, so no chain of them can grow deep.
fn partial(function: Item, given: Vec<Option<Sequence>>) -> Callable {
    if let Item::Function(function) = &function
        && let Some(Callable::Partial(inner, earlier)) = function.body()
    {
        let mut given = given.into_iter();
        let merged = earlier
            .iter()
            .map(|argument| argument.clone().or_else(|| given.next().flatten()));
        return Callable::Partial(inner.clone(), merged.collect());
    }
    Callable::Partial(Inner::new(function), given)
}

/// Makes a function, map or array into a function of the wanted signature.
pub(super) fn coerce(item: Item, signature: &Arc<Signature>) -> Result<Item> {
    check_arity(&item, signature.parameters.len())?;
    let name = match &item {
        // A function that a recursion passes on would otherwise gain a wrapper at each level.
        Item::Function(function) if matches!(function.body(), Some(Callable::Coerced(_, own)) if Arc::ptr_eq(own, signature)) =>
        {
            return Ok(item);
        }
        Item::Function(function) => function.name().cloned(),
        _ => None,
    };
    Ok(Function::new(
        name,
        signature.parameters.len(),
        Callable::Coerced(Inner::new(item), Arc::clone(signature)),
    )
    .into())
}

pub(super) fn signature_of(item: &Item) -> Result<Arc<Signature>> {
    let unary = |parameter: &str, result: &str| {
        Ok(Arc::new(Signature {
            parameters: vec![Type::parse(parameter)?],
            result: Type::parse(result)?,
            is_updating: false,
        }))
    };
    let function = match item {
        Item::Function(function) => function,
        Item::Array(_) => return unary("xs:integer", "item()*"),
        _ => return unary("xs:anyAtomicType", "item()*"),
    };
    if let Some(native) = function.body::<NativeFunction>() {
        return Signature::of_builtin(native.parameters.iter(), &native.result).map(Arc::new);
    }
    match function.body::<Callable>().ok_or_else(foreign_function)? {
        Callable::User { signature, .. } | Callable::Coerced(_, signature) => {
            Ok(Arc::clone(signature))
        }
        Callable::Builtin { site, .. } => {
            let builtin = site.builtin();
            let parameters = (0..function.arity()).map(|index| builtin.parameter(index));
            Signature::of_builtin(parameters, &builtin.result).map(Arc::new)
        }
        Callable::Constructor(CastTarget::Atomic(kind), _) => {
            unary("xs:anyAtomicType?", &format!("{kind}?"))
        }
        Callable::Constructor(CastTarget::List(kind), _) => {
            unary("xs:anyAtomicType?", &format!("{kind}*"))
        }
        Callable::Partial(inner, given) => {
            let whole = signature_of(&inner.item)?;
            let open = whole
                .parameters
                .iter()
                .zip(given)
                .filter(|(_, argument)| argument.is_none());
            Ok(Arc::new(Signature {
                parameters: open.map(|(parameter, _)| parameter.clone()).collect(),
                result: whole.result.clone(),
                is_updating: whole.is_updating,
            }))
        }
    }
}

fn check_arity(item: &Item, given: usize) -> Result<()> {
    match item.arity() {
        Some(arity) if arity == given => Ok(()),
        Some(arity) => Err(Code::XPTY0004.error(format!(
            "the number of the function's arguments is {arity}, not {given}"
        ))),
        None => {
            Err(Code::XPTY0004.error(format!("expected a function, found {}", item.describe())))
        }
    }
}

fn no_key() -> Error {
    Code::XPTY0004.error("a key cannot be the empty sequence")
}

fn foreign_function() -> Error {
    Code::XPTY0004.error("this function belongs to another query")
}
