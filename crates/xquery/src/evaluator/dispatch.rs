//! The ways to ask for an operation's result: item by item, whole, as one value, as a boolean, or
//! as a count. Each operation implements the way that suits it best, and the other ways are derived
//! from that one.

use super::deferred::{declined, plan_or_written};
use super::host::Flow;
use super::machine::{CONTINUE, Consumer, Machine, STOP, Scope};
use crate::error::{Code, Result};
use crate::limits;
use crate::program::{ItemClass, Op, OpKind};
use crate::value::{Atomic, Item, Sequence, SequenceBuilder, negate, unary_plus};

impl<'q> Machine<'q> {
    #[inline]
    pub fn push(&mut self, op: &Op, scope: &Scope<'_>, consumer: Consumer<'_, 'q>) -> Result<Flow> {
        // A producer stays on the stack while its consumer runs, so a wide expression needs a deep
        // stack too.
        self.stack.check()?;
        self.push_without_span(op, scope, consumer)
            .map_err(|error| op.span.locate(error))
    }

    fn push_without_span(
        &mut self,
        op: &Op,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        match &op.kind {
            OpKind::Step(axis, test) => self.step(*axis, test, scope, consumer),
            OpKind::Path(path) => self.path(path, scope, consumer),
            OpKind::Filter(filter) => self.filter(filter, scope, consumer),
            OpKind::ContextItem => consumer(self, scope.item()?.clone()),
            OpKind::Constant(value) => consumer(self, Item::Atomic(value.clone())),
            OpKind::Local(variable) => self.push_local(*variable, scope, consumer),
            OpKind::Root => self.root(scope, consumer),
            OpKind::Collection(uri, statics) => {
                self.collection(uri.as_deref(), statics, scope, consumer)
            }
            OpKind::SimpleMap(left, right) => self.simple_map(left, right, scope, consumer),
            OpKind::Sequence(members) => self.push_all(members, scope, consumer),
            OpKind::Constants(values) => self.push_constants(values, consumer),
            OpKind::Subsequence(source, start, length) => {
                self.subsequence(source, start, length.as_deref(), scope, consumer)
            }
            OpKind::Atomize(operand) => self.push_atomized(operand, scope, consumer),
            OpKind::Flwor(clauses, result) => self.tuples(clauses, scope, &mut |machine| {
                machine.push(result, scope, consumer)
            }),
            OpKind::Choice(choice) => {
                let branch = self.choose(choice, scope)?;
                self.push(branch, scope, consumer)
            }
            OpKind::Call(function, arguments) => {
                self.push_call(*function, arguments, scope, consumer)
            }
            OpKind::Planned(planned, fallback) => self.planned(planned, fallback, scope, consumer),
            OpKind::Fallback(both) => plan_or_written(both, |op| self.push(op, scope, consumer)),
            OpKind::Force(operand) => self.force(operand, scope, consumer),
            _ => {
                let value = self.evaluate(op, scope)?;
                self.emit(value, consumer)
            }
        }
    }

    fn push_all(
        &mut self,
        members: &[Op],
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        for member in members {
            if self.push(member, scope, consumer)?.is_break() {
                return Ok(STOP);
            }
        }
        Ok(CONTINUE)
    }

    fn push_constants(&mut self, values: &[Atomic], consumer: Consumer<'_, 'q>) -> Result<Flow> {
        for value in values {
            limits::step()?;
            if consumer(self, Item::Atomic(value.clone()))?.is_break() {
                return Ok(STOP);
            }
        }
        Ok(CONTINUE)
    }

    fn push_atomized(
        &mut self,
        operand: &Op,
        scope: &Scope<'_>,
        consumer: Consumer<'_, 'q>,
    ) -> Result<Flow> {
        self.push(operand, scope, &mut |machine, item| match item {
            Item::Array(_) => machine.emit(Sequence::one(item).atomize()?, consumer),
            _ => consumer(machine, Item::Atomic(item.atomize_one()?)),
        })
    }

    /// Calls `receive` on every item.
    #[inline]
    pub fn for_each(
        &mut self,
        op: &Op,
        scope: &Scope<'_>,
        mut receive: impl FnMut(&mut Self, Item) -> Result<()>,
    ) -> Result<()> {
        self.push(op, scope, &mut |machine, item| {
            receive(machine, item).map(Flow::Continue)
        })
        .map(|_| ())
    }

    #[inline]
    pub fn evaluate(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Sequence> {
        self.evaluate_without_span(op, scope)
            .map_err(|error| op.span.locate(error))
    }

    fn evaluate_without_span(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Sequence> {
        match &op.kind {
            OpKind::Constant(value) => Ok(Sequence::one(value.clone())),
            OpKind::Local(variable) => self.local(*variable, scope),
            OpKind::Global(index) => self.global(*index),
            OpKind::ContextItem => scope.item().map(|item| Sequence::one(item.clone())),
            OpKind::Builtin(call) => self.call_builtin(call, scope),
            OpKind::IndexOf(call) => self.index_of(call, scope),
            OpKind::Decline => Err(declined()),
            OpKind::Defer(defer) => self.defer(defer, scope),
            OpKind::Force(operand) if let Some(items) = self.forced(operand, scope) => {
                Ok(items.clone())
            }
            OpKind::Call(function, arguments) => self.call(*function, arguments, scope),
            OpKind::Position
            | OpKind::Size
            | OpKind::Count(_)
            | OpKind::Arithmetic(..)
            | OpKind::Negate(_)
            | OpKind::Plus(_)
            | OpKind::ValueComparison(_)
            | OpKind::NodeComparison(..)
            | OpKind::Concatenate(_) => self.atomic(op, scope).map(Sequence::optional),
            OpKind::Or(..)
            | OpKind::And(..)
            | OpKind::Not(_)
            | OpKind::Exists(_)
            | OpKind::GeneralComparison(_)
            | OpKind::InstanceOf(..)
            | OpKind::Castable(_)
            | OpKind::ContainsText(_) => self.boolean(op, scope).map(Sequence::one),
            OpKind::TextScore(search) => self.text_score(search, scope),
            OpKind::Range(first, last) => self.range(first, last, scope),
            OpKind::Set(operator, left, right) => self.set_operation(*operator, left, right, scope),
            OpKind::Reverse(operand) => self
                .evaluate(operand, scope)
                .map(|nodes| nodes.into_iter().rev().collect()),
            OpKind::Sequence(members) => self.concatenated(members, scope),
            OpKind::Subsequence(source, start, length) if self.is_materialized(source, scope) => {
                self.slice(source, start, length.as_deref(), scope)
            }
            OpKind::Choice(choice) => {
                let branch = self.choose(choice, scope)?;
                self.evaluate(branch, scope)
            }
            OpKind::Flwor(clauses, result) => self.evaluate_flwor(clauses, result, scope),
            OpKind::Try(body, catches) => self.try_catch(body, catches, scope),
            OpKind::Check(operand, wanted, code) => self.checked(operand, wanted, *code, scope),
            OpKind::Convert(operand, wanted) => {
                let value = self.evaluate(operand, scope)?;
                self.convert(value, wanted)
            }
            OpKind::Cast(cast) => self.cast(cast, scope),
            OpKind::DynamicCall(function, arguments) => {
                self.dynamic_call(function, arguments, scope)
            }
            OpKind::UpdatingCall(function, arguments) => {
                self.updating_call(function, arguments, scope)
            }
            OpKind::Update(update) => self.update(update, scope),
            OpKind::CopyModify(copy) => self.copy_modify(copy, scope),
            OpKind::PartialApplication(function, arguments) => {
                self.partial_application(function, arguments, scope)
            }
            OpKind::FunctionReference(reference) => {
                Ok(Sequence::one(self.function_item(reference, scope)))
            }
            OpKind::Closure(function, captured) => self.closure(*function, captured, scope),
            OpKind::Lookup(base, key) => self.lookup(base, key.as_deref(), scope),
            OpKind::Map(entries) => self.map(entries, scope),
            OpKind::SquareArray(members) => self.square_array(members, scope),
            OpKind::CurlyArray(content) => self.curly_array(content, scope),
            OpKind::Element(element) => self.element(element, scope),
            OpKind::Document(content, construction) => self.document(content, construction, scope),
            OpKind::Leaf(leaf) => self.leaf(leaf, scope),
            OpKind::Constants(_)
            | OpKind::Root
            | OpKind::Step(..)
            | OpKind::Path(_)
            | OpKind::Filter(_)
            | OpKind::SimpleMap(..)
            | OpKind::Subsequence(..)
            | OpKind::Atomize(_)
            | OpKind::Collection(..)
            | OpKind::Fallback(_)
            | OpKind::Force(_)
            | OpKind::Planned(..) => self.collected(op, scope),
        }
    }

    fn collected(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        self.for_each(op, scope, |_, item| items.push(item))?;
        Ok(items.finish())
    }

    fn concatenated(&mut self, members: &[Op], scope: &Scope<'_>) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        for member in members {
            items.append(self.evaluate(member, scope)?)?;
        }
        Ok(items.finish())
    }

    pub fn evaluate_all(&mut self, ops: &[Op], scope: &Scope<'_>) -> Result<Vec<Sequence>> {
        ops.iter().map(|op| self.evaluate(op, scope)).collect()
    }

    /// The atomized result of an operand that may have at most one value.
    #[inline]
    pub fn atomic(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Option<Atomic>> {
        self.atomic_without_span(op, scope)
            .map_err(|error| op.span.locate(error))
    }

    fn atomic_without_span(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Option<Atomic>> {
        match &op.kind {
            OpKind::Constant(value) => Ok(Some(value.clone())),
            OpKind::Local(variable) => match &self.slots[scope.frame + variable.slot] {
                Some(value) => value.atomize_optional(),
                None => self.local(*variable, scope)?.atomize_optional(),
            },
            OpKind::ContextItem if matches!(scope.item, Some(Item::Atomic(_) | Item::Node(_))) => {
                scope.item()?.atomize_one().map(Some)
            }
            OpKind::Position => Ok(Some(scope.position()?.into())),
            OpKind::Size => Ok(Some(scope.size()?.into())),
            OpKind::Count(operand) => Ok(Some(self.count(operand, scope)?.into())),
            OpKind::Arithmetic(operator, left, right) => {
                self.arithmetic(*operator, left, right, scope)
            }
            OpKind::Negate(operand) => self
                .atomic(operand, scope)?
                .as_ref()
                .map(negate)
                .transpose(),
            OpKind::Plus(operand) => self
                .atomic(operand, scope)?
                .as_ref()
                .map(unary_plus)
                .transpose(),
            OpKind::ValueComparison(compare) => {
                Ok(self.value_comparison(compare, scope)?.map(Atomic::Boolean))
            }
            OpKind::NodeComparison(operator, left, right) => Ok(self
                .node_comparison(*operator, left, right, scope)?
                .map(Atomic::Boolean)),
            OpKind::Concatenate(pieces) => self.concatenate(pieces, scope).map(Some),
            _ => self.evaluate(op, scope)?.atomize_optional(),
        }
    }

    /// The effective boolean value.
    #[inline]
    pub fn boolean(&mut self, op: &Op, scope: &Scope<'_>) -> Result<bool> {
        self.boolean_without_span(op, scope)
            .map_err(|error| op.span.locate(error))
    }

    fn boolean_without_span(&mut self, op: &Op, scope: &Scope<'_>) -> Result<bool> {
        match &op.kind {
            OpKind::GeneralComparison(compare) => self.general_comparison(compare, scope),
            OpKind::ValueComparison(compare) => {
                Ok(self.value_comparison(compare, scope)? == Some(true))
            }
            OpKind::And(left, right) => {
                Ok(self.boolean(left, scope)? && self.boolean(right, scope)?)
            }
            OpKind::Or(left, right) => {
                Ok(self.boolean(left, scope)? || self.boolean(right, scope)?)
            }
            OpKind::Not(operand) => Ok(!self.boolean(operand, scope)?),
            OpKind::Exists(operand) => self.exists(operand, scope),
            OpKind::InstanceOf(operand, wanted) => self.instance_of(operand, wanted, scope),
            OpKind::Castable(cast) => self.castable(cast, scope),
            OpKind::ContainsText(search) => self.contains_text(search, scope),
            _ if op.shape.items == ItemClass::Nodes => self.exists(op, scope),
            _ if op.shape.at_most_one => self.evaluate(op, scope)?.effective_boolean(),
            _ => match self.deciding_item(op, scope)? {
                Some(item) => item.effective_boolean(),
                None => Ok(false),
            },
        }
    }

    /// The item that decides a sequence's effective boolean value: a first node, or the only item.
    pub fn deciding_item(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Option<Item>> {
        let mut first = None;
        let _ =
            self.push(op, scope, &mut |_, item| {
                let flow = if matches!(item, Item::Node(_)) {
                    STOP
                } else {
                    CONTINUE
                };
                match first.replace(item) {
                    Some(_) => Err(Code::FORG0006
                        .error("a sequence of several values is neither true nor false")),
                    None => Ok(flow),
                }
            })?;
        Ok(first)
    }

    #[inline]
    fn exists(&mut self, op: &Op, scope: &Scope<'_>) -> Result<bool> {
        Ok(self.push(op, scope, &mut |_, _| Ok(STOP))?.is_break())
    }

    pub fn count(&mut self, op: &Op, scope: &Scope<'_>) -> Result<usize> {
        let counted = match &op.kind {
            OpKind::Step(axis, test) => scope
                .node()
                .and_then(|node| Ok(super::paths::walk_from(node, *axis)?.count_matching(test)?)),
            OpKind::Path(path) if super::paths::gives_each_node_once(path) => {
                self.count_path(path, scope)
            }
            OpKind::Local(variable)
                if let Some(definition) = self.streamed_definition(*variable, scope) =>
            {
                self.count(definition, scope)
            }
            _ if self.is_materialized(op, scope) => {
                self.evaluate(op, scope).map(|value| value.len())
            }
            _ => {
                let mut count = 0;
                self.for_each(op, scope, |_, _| {
                    count += 1;
                    Ok(())
                })?;
                Ok(count)
            }
        };
        counted.map_err(|error| op.span.locate(error))
    }

    /// Whether the whole result costs no more than its first item, so that items can be taken by
    /// position.
    #[inline]
    pub fn is_materialized(&self, op: &Op, scope: &Scope<'_>) -> bool {
        match &op.kind {
            OpKind::Local(variable) => self.streamed_definition(*variable, scope).is_none(),
            OpKind::Force(operand) => self.forced(operand, scope).is_some(),
            OpKind::Subsequence(source, ..) => self.is_materialized(source, scope),
            OpKind::Global(_)
            | OpKind::Range(..)
            | OpKind::Builtin(_)
            | OpKind::IndexOf(_)
            | OpKind::DynamicCall(..)
            | OpKind::Lookup(..) => true,
            _ => false,
        }
    }
}
