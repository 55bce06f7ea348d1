//! The dispatch on kinds of expression, and the operators.

use super::Compiler;
use crate::error::{Code, Result};
use crate::fulltext::FullText;
use crate::program::{
    Compare, FEWEST_HASHED, ItemClass, NodeRegion, Op, OpKind, Planned, Shape, TextSearch, Type,
    ValueSet,
};
use crate::syntax::namespaces::TK;
use crate::syntax::{Expr, ExprKind, Selection, SetOperator};
use crate::value::{Atomic, Comparison, Item, negate};

impl Compiler {
    pub(super) fn expression(&mut self, expr: &Expr) -> Result<Op> {
        match &expr.kind {
            ExprKind::Literal(literal) => Ok(self.constant(literal.value()?)),
            ExprKind::Variable(name) => self.variable(name),
            ExprKind::ContextItem => Ok(self.context_item()),
            ExprKind::Root => Ok(self.root()),
            ExprKind::Sequence(members) => self.sequence(members),
            ExprKind::Path(left, right) => self.path(left, right),
            ExprKind::SimpleMap(left, right) => self.simple_map(left, right),
            ExprKind::Step(step) => self.step(step, false),
            ExprKind::Filter { base, predicate } => self.filter_expression(base, predicate),
            ExprKind::Call { name, arguments } if name.is(TK, "computed") => {
                self.computed(arguments, expr.span)
            }
            ExprKind::Call { name, arguments } => self.call(name, arguments),
            ExprKind::DynamicCall {
                function,
                arguments,
            } => self.dynamic_call(function, arguments),
            ExprKind::Placeholder => {
                Err(Code::XPST0003.error("`?` can only stand for an argument"))
            }
            ExprKind::FunctionReference { name, arity } => self.function_reference(name, *arity),
            ExprKind::InlineFunction(function) => self.inline_function(function),
            ExprKind::Flwor { clauses, result } => self.flwor(clauses, result),
            ExprKind::Quantified {
                quantifier,
                bindings,
                condition,
            } => self.quantified(*quantifier, bindings, condition),
            ExprKind::If {
                condition,
                then,
                otherwise,
            } => self.conditional(condition, then, otherwise),
            ExprKind::Switch {
                operand,
                cases,
                default,
            } => self.switch(operand, cases, default),
            ExprKind::Typeswitch { operand, cases } => self.typeswitch(operand, cases),
            ExprKind::Try { body, catches } => self.try_catch(body, catches),
            ExprKind::Castable(operand, target) => self.castable(operand, target),
            ExprKind::Cast(operand, target) => self.cast_expression(operand, target),
            ExprKind::DirectElement(element) => self.direct_element(element),
            ExprKind::Element(name, content) => self.computed_element(name, content),
            ExprKind::Document(content) => self.document(content),
            ExprKind::Attribute(name, content) => self.attribute(name, content),
            ExprKind::Namespace(prefix, content) => self.namespace(prefix, content),
            ExprKind::ProcessingInstruction(target, content) => {
                self.processing_instruction(target, content)
            }
            ExprKind::Text(content) => self.text(content),
            ExprKind::Comment(content) => self.comment(content),
            ExprKind::ContainsText { source, selection } => {
                let search = self.text_search(source, selection)?;
                Ok(self.op(OpKind::ContainsText(search), Shape::BOOLEAN))
            }
            ExprKind::TextScore { source, selection } => {
                let search = self.text_search(source, selection)?;
                Ok(self.op(OpKind::TextScore(search), Shape::ATOMIC))
            }
            ExprKind::Update(update) => self.update(update),
            ExprKind::CopyModify(copy) => self.copy_modify(copy),
            ExprKind::Planned {
                operator,
                arguments,
                fallback,
            } => self.planned(*operator, arguments, fallback),
            ExprKind::Fallback { plan, written } => {
                let both = [self.compile(plan)?, self.compile(written)?];
                let shape = both[1].shape;
                Ok(self.op(OpKind::Fallback(Box::new(both)), shape))
            }
            ExprKind::Decline => Ok(self.op(OpKind::Decline, Shape::UNKNOWN)),
            ExprKind::Defer { value, is_set } => self.deferred(value, *is_set),
            ExprKind::Force(value) => {
                let kind = OpKind::Force(self.boxed(value)?);
                Ok(self.op(kind, Shape::UNKNOWN))
            }
            ExprKind::Negate(operand) => self.negation(operand),
            ExprKind::Set(operator, left, right) => self.set(*operator, left, right),
            ExprKind::Concatenate(left, right) => self.concatenation(left, right),
            ExprKind::GeneralComparison(operator, left, right) => {
                self.general_comparison(*operator, left, right)
            }
            other => self.plain_operator(other),
        }
    }

    /// The operators that need no more than their operands compiled.
    fn plain_operator(&mut self, kind: &ExprKind) -> Result<Op> {
        let one_item = Shape::one(ItemClass::Unknown);
        let (kind, shape) = match kind {
            ExprKind::Range(left, right) => (
                OpKind::Range(self.boxed(left)?, self.boxed(right)?),
                Shape::many(ItemClass::Atomics),
            ),
            ExprKind::Arithmetic(operator, left, right) => (
                OpKind::Arithmetic(*operator, self.boxed(left)?, self.boxed(right)?),
                Shape::ATOMIC,
            ),
            ExprKind::Plus(operand) => (OpKind::Plus(self.boxed(operand)?), Shape::ATOMIC),
            ExprKind::Or(left, right) => (
                OpKind::Or(self.condition(left)?, self.condition(right)?),
                Shape::BOOLEAN,
            ),
            ExprKind::And(left, right) => (
                OpKind::And(self.condition(left)?, self.condition(right)?),
                Shape::BOOLEAN,
            ),
            ExprKind::ValueComparison(operator, left, right) => (
                OpKind::ValueComparison(self.comparison(*operator, left, right)?),
                Shape::BOOLEAN,
            ),
            ExprKind::NodeComparison(operator, left, right) => (
                OpKind::NodeComparison(*operator, self.boxed(left)?, self.boxed(right)?),
                Shape::BOOLEAN,
            ),
            ExprKind::Lookup { base, key } => (
                OpKind::Lookup(
                    self.boxed(base)?,
                    key.as_ref().map(|key| self.boxed(key)).transpose()?,
                ),
                Shape::UNKNOWN,
            ),
            ExprKind::Map(entries) => {
                let entries = entries
                    .iter()
                    .map(|(key, value)| Ok((self.compile(key)?, self.compile(value)?)));
                (OpKind::Map(entries.collect::<Result<_>>()?), one_item)
            }
            ExprKind::SquareArray(members) => {
                (OpKind::SquareArray(self.compile_all(members)?), one_item)
            }
            ExprKind::CurlyArray(content) => (OpKind::CurlyArray(self.boxed(content)?), one_item),
            ExprKind::InstanceOf(operand, wanted) => (
                OpKind::InstanceOf(self.boxed(operand)?, Box::new(Type::resolve(wanted)?)),
                Shape::BOOLEAN,
            ),
            ExprKind::Treat(operand, wanted) => {
                let operand = self.compile(operand)?;
                return Ok(check(operand, Type::resolve(wanted)?, Code::XPDY0050));
            }
            _ => unreachable!("the caller takes all other kinds"),
        };
        Ok(self.op(kind, shape))
    }

    pub(super) fn constant(&self, value: Atomic) -> Op {
        let shape = Shape::one(ItemClass::of_atomic(value.atomic_type()));
        Op {
            focus: Default::default(),
            ..self.op(OpKind::Constant(value), shape)
        }
    }

    pub(super) fn empty(&self) -> Op {
        self.op(
            OpKind::Constants(Vec::new()),
            Shape::one(ItemClass::Nodes).within(NodeRegion::Subtree),
        )
    }

    /// Compiles an expression of which only the effective boolean value matters.
    pub(super) fn condition(&mut self, expr: &Expr) -> Result<Box<Op>> {
        let mut op = self.boxed(expr)?;
        super::paths::allow_any_order(&mut op);
        Ok(op)
    }

    fn sequence(&mut self, members: &[Expr]) -> Result<Op> {
        let members = self.compile_all(members)?;
        let Some(shape) = members
            .iter()
            .map(|member| member.shape)
            .reduce(Shape::either)
        else {
            return Ok(self.empty());
        };
        let constants = members.iter().map(|member| match &member.kind {
            OpKind::Constant(value) => Some(value.clone()),
            _ => None,
        });
        let kind = constants
            .collect::<Option<_>>()
            .map_or(OpKind::Sequence(members), OpKind::Constants);
        Ok(self.op(kind, shape.repeated()))
    }

    fn negation(&mut self, operand: &Expr) -> Result<Op> {
        let operand = self.boxed(operand)?;
        if let OpKind::Constant(value) = &operand.kind
            && let Ok(negated) = negate(value)
        {
            return Ok(self.constant(negated));
        }
        Ok(self.op(OpKind::Negate(operand), Shape::ATOMIC))
    }

    fn concatenation(&mut self, left: &Expr, right: &Expr) -> Result<Op> {
        let mut pieces = match self.compile(left)? {
            Op {
                kind: OpKind::Concatenate(pieces),
                ..
            } => pieces,
            first => vec![first],
        };
        pieces.push(self.compile(right)?);
        Ok(self.op(
            OpKind::Concatenate(pieces),
            Shape::one(ItemClass::NonNumbers),
        ))
    }

    fn comparison(
        &mut self,
        operator: Comparison,
        left: &Expr,
        right: &Expr,
    ) -> Result<Box<Compare>> {
        let (mut left, mut right) = (self.compile(left)?, self.compile(right)?);
        // Constants have no effect and raise no error, so swapping the operands is safe.
        let is_flipped = matches!(left.kind, OpKind::Constant(_) | OpKind::Constants(_));
        if is_flipped {
            std::mem::swap(&mut left, &mut right);
        }
        Ok(Box::new(Compare {
            operator: if is_flipped {
                operator.flipped()
            } else {
                operator
            },
            left,
            right,
            statics: self.statics(),
            constants: None,
        }))
    }

    fn general_comparison(
        &mut self,
        operator: Comparison,
        left: &Expr,
        right: &Expr,
    ) -> Result<Op> {
        let mut compare = self.comparison(operator, left, right)?;
        super::paths::allow_any_order(&mut compare.left);
        super::paths::allow_any_order(&mut compare.right);
        if let OpKind::Constants(values) = &compare.right.kind
            && values.len() >= FEWEST_HASHED
            && compare.can_hash()
        {
            let items: Vec<Item> = values.iter().cloned().map(Item::Atomic).collect();
            compare.constants = ValueSet::of(&items)?;
        }
        Ok(self.op(OpKind::GeneralComparison(compare), Shape::BOOLEAN))
    }

    fn set(&mut self, operator: SetOperator, left: &Expr, right: &Expr) -> Result<Op> {
        let (left, right) = (self.boxed(left)?, self.boxed(right)?);
        let is_union = operator == SetOperator::Union;
        let shape = Shape {
            at_most_one: !is_union && left.shape.at_most_one,
            items: ItemClass::Nodes,
            is_ordered: true,
            is_flat: !is_union && left.shape.is_flat,
            region: left.shape.region.max(right.shape.region),
        };
        Ok(self.op(OpKind::Set(operator, left, right), shape))
    }

    fn text_search(&mut self, source: &Expr, selection: &Selection) -> Result<Box<TextSearch>> {
        let source = *self.condition(source)?;
        let (search, operands) = FullText::new(selection);
        let operands = operands
            .into_iter()
            .map(|operand| self.compile(operand))
            .collect::<Result<_>>()?;
        Ok(Box::new(TextSearch {
            source,
            search,
            operands,
        }))
    }

    /// The host returns the same items as the fallback would, so the result has the fallback's
    /// shape.
    fn planned(&mut self, operator: usize, arguments: &[Expr], fallback: &Expr) -> Result<Op> {
        let planned = Box::new(Planned {
            operator,
            arguments: self.compile_all(arguments)?,
        });
        let fallback = self.boxed(fallback)?;
        let shape = fallback.shape;
        Ok(self.op(OpKind::Planned(planned, fallback), shape))
    }
}

/// Wraps an operation in a test of its result's type.
pub(super) fn check(operand: Op, wanted: Type, code: Code) -> Op {
    let declared = wanted.shape();
    let mut shape = if declared.at_most_one {
        operand.shape.single()
    } else {
        operand.shape
    };
    if shape.items == ItemClass::Unknown {
        shape.items = declared.items;
    }
    let (focus, span) = (operand.focus, operand.span);
    Op {
        kind: OpKind::Check(Box::new(operand), Box::new(wanted), code),
        shape,
        focus,
        span,
    }
}
