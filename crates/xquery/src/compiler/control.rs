//! Conditionals, switches and `try`.

use tamarack_document::QName;

use super::Compiler;
use crate::error::Result;
use crate::program::{CATCH_VARIABLES, Catch, Choice, ChoiceTest, Op, OpKind, Shape, Type};
use crate::syntax::namespaces::ERR;
use crate::syntax::{self, Expr, SwitchCase, TypeswitchCase};

impl Compiler {
    fn choice(&self, operand: Op, test: ChoiceTest, branches: Vec<Op>) -> Op {
        let shape = branches
            .iter()
            .map(|branch| branch.shape)
            .reduce(Shape::either);
        self.op(
            OpKind::Choice(Box::new(Choice {
                operand,
                test,
                branches,
            })),
            shape.unwrap_or(Shape::UNKNOWN),
        )
    }

    pub(super) fn conditional(
        &mut self,
        condition: &Expr,
        then: &Expr,
        otherwise: &Expr,
    ) -> Result<Op> {
        let condition = *self.condition(condition)?;
        let branches = vec![self.compile(then)?, self.compile(otherwise)?];
        Ok(self.choice(condition, ChoiceTest::If, branches))
    }

    pub(super) fn switch(
        &mut self,
        operand: &Expr,
        cases: &[SwitchCase],
        default: &Expr,
    ) -> Result<Op> {
        let operand = self.compile(operand)?;
        let (mut values, mut branches) = (Vec::new(), Vec::new());
        for case in cases {
            values.push(self.compile_all(&case.values)?);
            branches.push(self.compile(&case.result)?);
        }
        branches.push(self.compile(default)?);
        Ok(self.choice(
            operand,
            ChoiceTest::Switch(values, self.module.statics.default_collation.clone()),
            branches,
        ))
    }

    pub(super) fn typeswitch(&mut self, operand: &Expr, cases: &[TypeswitchCase]) -> Result<Op> {
        let operand = self.compile(operand)?;
        let slot = self.frame.allocate(&QName::unqualified(""), operand.shape);
        let (mut types, mut branches) = (Vec::new(), Vec::new());
        for case in cases {
            let outer_scope = self.frame.in_scope.len();
            if let Some(name) = &case.variable {
                self.frame.variables[slot].name = name.clone();
                self.frame.in_scope.push(slot);
            }
            types.push(
                case.types
                    .iter()
                    .map(Type::resolve)
                    .collect::<Result<_>>()?,
            );
            branches.push(self.compile(&case.result)?);
            self.frame.in_scope.truncate(outer_scope);
        }
        types.pop();
        Ok(self.choice(operand, ChoiceTest::Typeswitch(types, slot), branches))
    }

    pub(super) fn try_catch(&mut self, body: &Expr, catches: &[syntax::Catch]) -> Result<Op> {
        self.frame.tries += 1;
        let body = self.boxed(body)?;
        self.frame.tries -= 1;
        let mut shape = body.shape;
        let mut compiled = Vec::new();
        for catch in catches {
            let (outer_scope, first_slot) = (self.frame.in_scope.len(), self.frame.size());
            for local in CATCH_VARIABLES {
                self.frame
                    .declare(&QName::new("err", ERR, local), Shape::UNKNOWN);
            }
            let result = self.compile(&catch.result)?;
            self.frame.in_scope.truncate(outer_scope);
            shape = shape.either(result.shape);
            compiled.push(Catch {
                codes: catch.codes.clone(),
                first_slot,
                result,
            });
        }
        Ok(self.op(OpKind::Try(body, compiled), shape))
    }
}
