//! Expressions that start with a keyword and take the rest of the text as their last operand.

use super::Parser;
use crate::error::Result;
use crate::syntax::expr::{Catch, Expr, ExprKind, Quantifier, SwitchCase, TypeswitchCase};

impl Parser<'_> {
    /// Reads a FLWOR, quantified, conditional, switch, try or updating expression, if one comes
    /// next.
    pub(super) fn control(&mut self) -> Result<Option<Expr>> {
        let start = self.token_start();
        let kind = if self.at_initial_clause() {
            self.flwor()?
        } else if self.at("some $") || self.at("every $") {
            self.quantified()?
        } else if self.eat("if (") {
            self.conditional()?
        } else if self.eat("switch (") {
            self.switch()?
        } else if self.eat("typeswitch (") {
            self.typeswitch()?
        } else if self.eat("try {") {
            self.try_catch()?
        } else if self.at("copy $") {
            self.copy_modify()?
        } else if let Some(update) = self.update()? {
            ExprKind::Update(Box::new(update))
        } else {
            return Ok(None);
        };
        Ok(Some(self.finish(kind, start)))
    }

    fn quantified(&mut self) -> Result<ExprKind> {
        let quantifier = if self.expect_either("some", "every")? {
            Quantifier::Some
        } else {
            Quantifier::Every
        };
        let mut added_depth = 0;
        let bindings = self.separated(",", |parser| {
            let variable = parser.binding()?;
            parser.expect("in")?;
            parser.depth += 1;
            added_depth += 1;
            Ok((variable, parser.single()?))
        })?;
        let condition = self.single_after("satisfies")?;
        self.depth -= added_depth;
        Ok(ExprKind::Quantified {
            quantifier,
            bindings,
            condition: Box::new(condition),
        })
    }

    pub(super) fn single_after(&mut self, tokens: &str) -> Result<Expr> {
        self.expect(tokens)?;
        self.single()
    }

    fn rest_of_parentheses(&mut self) -> Result<Box<Expr>> {
        let operand = self.expr()?;
        self.expect(")")?;
        Ok(Box::new(operand))
    }

    fn conditional(&mut self) -> Result<ExprKind> {
        Ok(ExprKind::If {
            condition: self.rest_of_parentheses()?,
            then: Box::new(self.single_after("then")?),
            otherwise: Box::new(self.single_after("else")?),
        })
    }

    fn switch(&mut self) -> Result<ExprKind> {
        let operand = self.rest_of_parentheses()?;
        self.expect("case")?;
        let cases = self.separated("case", |parser| {
            Ok(SwitchCase {
                values: parser.separated("case", Self::single)?,
                result: parser.single_after("return")?,
            })
        })?;
        let default = Box::new(self.single_after("default return")?);
        Ok(ExprKind::Switch {
            operand,
            cases,
            default,
        })
    }

    fn typeswitch(&mut self) -> Result<ExprKind> {
        let operand = self.rest_of_parentheses()?;
        self.expect("case")?;
        let mut cases = self.separated("case", |parser| {
            let variable = parser.optional_variable()?;
            if variable.is_some() {
                parser.expect("as")?;
            }
            Ok(TypeswitchCase {
                variable,
                types: parser.separated("|", Self::sequence_type)?,
                result: parser.single_after("return")?,
            })
        })?;
        self.expect("default")?;
        cases.push(TypeswitchCase {
            variable: self.optional_variable()?,
            types: Vec::new(),
            result: self.single_after("return")?,
        });
        Ok(ExprKind::Typeswitch { operand, cases })
    }

    fn try_catch(&mut self) -> Result<ExprKind> {
        let body = Box::new(self.optional_expr_until("}")?);
        let default_namespace = self.namespaces.default_element().to_owned();
        self.expect("catch")?;
        let catches = self.separated("catch", |parser| {
            Ok(Catch {
                codes: parser.separated("|", |parser| parser.name_test(&default_namespace))?,
                result: parser.enclosed()?,
            })
        })?;
        Ok(ExprKind::Try { body, catches })
    }
}
