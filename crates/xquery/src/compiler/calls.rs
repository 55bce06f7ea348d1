//! Function calls, function items and casts.
//!
//! The built-in functions that can stop reading their argument early, or need not hold it, become
//! operations of their own. All others are called through the registry.

use std::sync::Arc;

use tamarack_document::QName;

use super::Compiler;
use super::categories::Category;
use super::paths::allow_any_order;
use super::variables::Frame;
use crate::error::{Code, Error, Result};
use crate::functions::{self, Builtin, CallSite, ItemKind, StaticContext};
use crate::program::{
    Body, BuiltinCall, Cast, CastTarget, Clause, Defer, FocusUse, ItemClass, Op, OpKind, Reference,
    Shape, Signature, Target, Type, UserFunction,
};
use crate::syntax::namespaces::{FN, TK, XS};
use crate::syntax::{self, Expr, ExprKind, Function, Span};
use crate::value::{Atomic, AtomicType, Collation, cast};

pub(super) fn signature(function: &Function, is_updating: bool) -> Result<Arc<Signature>> {
    let parameters = function
        .parameters
        .iter()
        .map(|parameter| Type::declared(parameter.declared_type.as_ref()));
    Ok(Arc::new(Signature {
        parameters: parameters.collect::<Result<_>>()?,
        result: Type::declared(function.result_type.as_ref())?,
        is_updating,
    }))
}

fn cast_target(name: &QName) -> Option<CastTarget> {
    match name.local() {
        _ if name.namespace() != XS => None,
        "NMTOKENS" => Some(CastTarget::List(AtomicType::NmToken)),
        "IDREFS" => Some(CastTarget::List(AtomicType::IdRef)),
        "ENTITIES" => Some(CastTarget::List(AtomicType::Entity)),
        local => AtomicType::from_local_name(local)
            .filter(|kind| !kind.is_abstract())
            .map(CastTarget::Atomic),
    }
}

pub(crate) fn constructor_target(name: &QName, arity: usize) -> Option<Target> {
    cast_target(name)
        .filter(|_| arity == 1)
        .map(Target::Constructor)
}

pub(crate) fn builtin_target(
    name: &QName,
    arity: usize,
    statics: &Arc<StaticContext>,
) -> Option<Target> {
    let builtin = functions::lookup(name, arity)?;
    Some(Target::Builtin(Arc::new(CallSite::new(
        builtin,
        Arc::clone(statics),
    ))))
}

impl Compiler {
    /// `tk:computed`, whose error must come after the items before it.
    pub(super) fn computed(&mut self, arguments: &[Expr], span: Span) -> Result<Op> {
        let call = |local, arguments| {
            let name = QName::new("tk", TK, local);
            Box::new(Expr::new(ExprKind::Call { name, arguments }, span))
        };
        let each = call("raise", vec![Expr::new(ExprKind::ContextItem, span)]);
        self.compile(&Expr::new(
            ExprKind::SimpleMap(call("deferred", arguments.to_vec()), each),
            span,
        ))
    }

    pub(super) fn call(&mut self, name: &QName, arguments: &[Expr]) -> Result<Op> {
        let arity = arguments.len();
        if arguments.iter().any(Expr::is_placeholder) {
            let function = self.function_reference(name, arity)?;
            return self.apply(function, arguments);
        }
        if let Some(&index) = self.module.functions.get(&(name.clone(), arity)) {
            let kind = OpKind::Call(index, self.compile_all(arguments)?);
            return Ok(self.op(kind, self.functions[index].signature.result.shape()));
        }
        if let (Some(target), [operand]) = (cast_target(name), arguments) {
            let cast = self.cast(operand, target, true)?;
            return Ok(self.cast_op(cast));
        }
        let builtin =
            functions::lookup(name, arity).ok_or_else(|| self.unknown_function(name, arity))?;
        if name.namespace() == FN
            && let Some(op) = self.intrinsic(name.local(), arguments)?
        {
            return Ok(op);
        }
        let arguments = self.compile_all(arguments)?;
        self.note_focus_of(builtin);
        let items = match builtin.result.item {
            ItemKind::Atomic(kind) => ItemClass::of_atomic(kind),
            ItemKind::Node(_) => ItemClass::Nodes,
            _ => ItemClass::Unknown,
        };
        let call = BuiltinCall {
            site: CallSite::new(builtin, self.statics()),
            arguments,
            statics: self.statics(),
        };
        let by_code_points = matches!(call.statics.default_collation, Collation::Codepoint);
        let kind = match name.is(FN, "index-of") && arity == 2 && by_code_points {
            true => OpKind::IndexOf,
            false => OpKind::Builtin,
        };
        Ok(self.op(
            kind(Box::new(call)),
            Shape::of(items, !builtin.result.allows_many),
        ))
    }

    fn note_focus_of(&mut self, builtin: &Builtin) {
        let keeps_focus = builtin.name.is(FN, "function-lookup");
        self.focus_use = self.focus_use
            | FocusUse {
                item: keeps_focus || builtin.flags.reads_focus_item,
                position: keeps_focus || builtin.flags.reads_position,
                size: keeps_focus || builtin.flags.reads_size,
            };
    }

    fn intrinsic(&mut self, name: &str, arguments: &[Expr]) -> Result<Option<Op>> {
        let (kind, shape) = match (name, arguments) {
            ("true" | "false", []) => {
                return Ok(Some(self.constant(Atomic::Boolean(name == "true"))));
            }
            ("position", []) => {
                self.focus_use.position = true;
                (OpKind::Position, Shape::ATOMIC)
            }
            ("last", []) => {
                self.focus_use.size = true;
                (OpKind::Size, Shape::ATOMIC)
            }
            ("not", [operand]) => (OpKind::Not(self.condition(operand)?), Shape::BOOLEAN),
            ("boolean", [operand]) => {
                let negated = OpKind::Not(self.condition(operand)?);
                (
                    OpKind::Not(Box::new(self.op(negated, Shape::BOOLEAN))),
                    Shape::BOOLEAN,
                )
            }
            ("count", [operand]) => (OpKind::Count(self.boxed(operand)?), Shape::ATOMIC),
            ("data", [operand]) => (
                OpKind::Atomize(self.boxed(operand)?),
                Shape::many(ItemClass::Atomics),
            ),
            ("exists" | "empty", [operand]) => {
                let operand = self.compile(operand)?;
                return Ok(Some(self.existence(operand, name == "exists")));
            }
            ("head", [source]) => {
                let source = self.compile(source)?;
                return Ok(Some(self.filter(source, self.constant(Atomic::Integer(1)))));
            }
            ("tail", [source]) => {
                let source = self.boxed(source)?;
                let shape = source.shape;
                (
                    OpKind::Subsequence(source, Box::new(self.constant(Atomic::Integer(2))), None),
                    shape,
                )
            }
            ("subsequence", [source, start, length @ ..]) => {
                let (source, start) = (self.boxed(source)?, self.boxed(start)?);
                let shape = source.shape;
                (
                    OpKind::Subsequence(
                        source,
                        start,
                        length
                            .first()
                            .map(|length| self.boxed(length))
                            .transpose()?,
                    ),
                    shape,
                )
            }
            ("collection", _) => {
                let uri = arguments.first().map(|uri| self.boxed(uri)).transpose()?;
                (
                    OpKind::Collection(uri, self.statics()),
                    Shape {
                        at_most_one: false,
                        ..Shape::one(ItemClass::Nodes)
                    },
                )
            }
            _ => return Ok(None),
        };
        Ok(Some(self.op(kind, shape)))
    }

    /// `exists(operand)`, or `empty(operand)`.
    pub(super) fn existence(&self, mut operand: Op, wants_some: bool) -> Op {
        allow_any_order(&mut operand);
        let exists = self.op(OpKind::Exists(Box::new(operand)), Shape::BOOLEAN);
        if wants_some {
            exists
        } else {
            self.op(OpKind::Not(Box::new(exists)), Shape::BOOLEAN)
        }
    }

    fn unknown_function(&self, name: &QName, arity: usize) -> Error {
        let declared = self
            .module
            .functions
            .keys()
            .filter(|(other, _)| other == name)
            .map(|(_, arity)| *arity);
        let mut arities: Vec<usize> = functions::overloads(name)
            .iter()
            .map(|builtin| builtin.parameters.len())
            .chain(declared)
            .collect();
        arities.extend(cast_target(name).map(|_| 1));
        arities.sort_unstable();
        let arities: Vec<String> = arities.iter().map(usize::to_string).collect();
        Code::XPST0017.error(if arities.is_empty() {
            format!("there is no function `{name}`")
        } else {
            format!(
                "the number of arguments of `{name}` must be {}, not {arity}",
                arities.join(" or ")
            )
        })
    }

    pub(super) fn function_reference(&mut self, name: &QName, arity: usize) -> Result<Op> {
        let declared = self.module.functions.get(&(name.clone(), arity));
        let target = declared
            .map(|index| Target::Declared(*index))
            .or_else(|| constructor_target(name, arity))
            .or_else(|| builtin_target(name, arity, &self.module.statics))
            .ok_or_else(|| self.unknown_function(name, arity))?;
        if let Target::Builtin(site) = &target {
            self.note_focus_of(site.builtin());
        }
        let reference = Reference {
            name: name.clone(),
            arity,
            target,
            statics: self.statics(),
        };
        Ok(self.op(
            OpKind::FunctionReference(Box::new(reference)),
            Shape::one(ItemClass::Unknown),
        ))
    }

    pub(super) fn dynamic_call(&mut self, function: &Expr, arguments: &[Expr]) -> Result<Op> {
        if let (ExprKind::InlineFunction(inline), [argument]) = (&function.kind, arguments)
            && let ([parameter], None) = (inline.parameters.as_slice(), &inline.result_type)
            && matches!(&inline.body.kind, ExprKind::Variable(name) if *name == parameter.name)
            && !argument.is_placeholder()
            && inline.updating != Some(true)
        {
            let wanted = Type::declared(parameter.declared_type.as_ref())?;
            let (shape, operand) = (wanted.shape(), self.boxed(argument)?);
            return Ok(self.op(OpKind::Convert(operand, Box::new(wanted)), shape));
        }
        let function = self.compile(function)?;
        self.apply(function, arguments)
    }

    fn apply(&mut self, function: Op, arguments: &[Expr]) -> Result<Op> {
        if !arguments.iter().any(Expr::is_placeholder) {
            let kind = OpKind::DynamicCall(Box::new(function), self.compile_all(arguments)?);
            return Ok(self.op(kind, Shape::UNKNOWN));
        }
        let arguments = arguments.iter().map(|argument| {
            (!argument.is_placeholder())
                .then(|| self.compile(argument))
                .transpose()
        });
        let kind =
            OpKind::PartialApplication(Box::new(function), arguments.collect::<Result<_>>()?);
        Ok(self.op(kind, Shape::one(ItemClass::Unknown)))
    }

    pub(super) fn declared_function(&mut self, index: usize, function: &Function) -> Result<()> {
        self.frame = Frame::default();
        let body = self.function_body(function, &Arc::clone(&self.functions[index].signature))?;
        self.functions[index].has_tail_call = has_tail_call(&body.op);
        self.functions[index].body = body;
        Ok(())
    }

    pub(super) fn inline_function(&mut self, function: &Function) -> Result<Op> {
        let is_updating = match function.updating {
            Some(declared) => declared,
            None => self.category(&function.body)? == Category::Updating,
        };
        let signature = signature(function, is_updating)?;
        self.outer_frames.push(std::mem::take(&mut self.frame));
        let outer_focus = (self.focus.take(), self.focus_use);
        let body = self.function_body(function, &signature)?;
        (self.focus, self.focus_use) = outer_focus;
        let frame = std::mem::replace(&mut self.frame, self.outer_frames.pop().unwrap_or_default());

        let (captured, captured_slots) = frame.captures.into_iter().unzip();
        self.functions.push(UserFunction {
            name: None,
            signature,
            is_visible: false,
            captured_slots,
            has_tail_call: has_tail_call(&body.op),
            body,
        });
        Ok(self.op(
            OpKind::Closure(self.functions.len() - 1, captured),
            Shape::one(ItemClass::Unknown),
        ))
    }

    pub(super) fn deferred(&mut self, value: &Expr, is_set: bool) -> Result<Op> {
        let closure = self.inline_function(&Function {
            updating: None,
            parameters: Vec::new(),
            result_type: None,
            body: value.clone(),
        })?;
        let OpKind::Closure(function, captured) = closure.kind else {
            unreachable!("an inline function is a closure");
        };
        let defer = Defer {
            function,
            captured,
            in_place: self.compile(value)?,
            is_set,
        };
        Ok(self.op(OpKind::Defer(Box::new(defer)), closure.shape))
    }

    fn function_body(&mut self, function: &Function, signature: &Signature) -> Result<Body> {
        for (parameter, declared) in function.parameters.iter().zip(&signature.parameters) {
            self.frame.declare(&parameter.name, declared.shape());
        }
        let op = self.compile(&function.body)?;
        self.check_function(function, signature.is_updating)?;
        Ok(Body {
            op,
            slots: self.frame.size(),
        })
    }

    pub(super) fn castable(&mut self, operand: &Expr, target: &syntax::CastTarget) -> Result<Op> {
        let cast = self.cast(operand, written_target(&target.name)?, target.allows_empty)?;
        Ok(self.op(OpKind::Castable(cast), Shape::BOOLEAN))
    }

    pub(super) fn cast_expression(
        &mut self,
        operand: &Expr,
        target: &syntax::CastTarget,
    ) -> Result<Op> {
        let cast = self.cast(operand, written_target(&target.name)?, target.allows_empty)?;
        Ok(self.cast_op(cast))
    }

    fn cast(
        &mut self,
        operand: &Expr,
        target: CastTarget,
        allows_empty: bool,
    ) -> Result<Box<Cast>> {
        Ok(Box::new(Cast {
            operand: self.compile(operand)?,
            target,
            allows_empty,
            statics: self.statics(),
        }))
    }

    /// A cast of a constant is done here, unless it fails: the query may never reach it.
    fn cast_op(&self, operation: Box<Cast>) -> Op {
        let CastTarget::Atomic(kind) = operation.target else {
            return self.op(OpKind::Cast(operation), Shape::many(ItemClass::NonNumbers));
        };
        if let OpKind::Constant(value) = &operation.operand.kind
            && let Ok(result) = cast(value, kind)
        {
            return self.constant(result);
        }
        self.op(
            OpKind::Cast(operation),
            Shape::one(ItemClass::of_atomic(kind)),
        )
    }
}

fn written_target(name: &QName) -> Result<CastTarget> {
    cast_target(name).ok_or_else(|| {
        if name.namespace() == XS
            && matches!(name.local(), "NOTATION" | "anyAtomicType" | "anySimpleType")
        {
            return Code::XPST0080.error(format!("nothing can be cast to `{name}`"));
        }
        Code::XQST0052.error(format!("there is no simple type `{name}`"))
    })
}

fn has_tail_call(op: &Op) -> bool {
    match &op.kind {
        OpKind::Call(..) => true,
        OpKind::Choice(choice) => choice.branches.iter().any(has_tail_call),
        OpKind::Flwor(clauses, result) => {
            clauses
                .iter()
                .all(|clause| matches!(clause, Clause::Let(_)))
                && has_tail_call(result)
        }
        _ => false,
    }
}
