//! Operators, from the comma down to the simple map, read by precedence climbing.

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::{CastTarget, Expr, ExprKind};
use crate::syntax::operators::{BINARY_OPERATORS, BinaryOperator, Precedence};

/// What may follow an operand.
#[derive(Clone, Copy)]
enum Infix {
    Binary(BinaryOperator),
    ContainsText,
    InstanceOf,
    Treat,
    Castable,
    Cast,
    Arrow,
    TransformWith,
}

/// The operators whose right side is not a plain expression. `=>` must be tried before `=`.
const SPECIAL_OPERATORS: [(&str, Infix, Precedence); 7] = [
    ("=>", Infix::Arrow, Precedence::Arrow),
    ("transform with", Infix::TransformWith, Precedence::Arrow),
    (
        "contains text",
        Infix::ContainsText,
        Precedence::ContainsText,
    ),
    ("instance of", Infix::InstanceOf, Precedence::InstanceOf),
    ("treat as", Infix::Treat, Precedence::Treat),
    ("castable as", Infix::Castable, Precedence::Castable),
    ("cast as", Infix::Cast, Precedence::Cast),
];

impl Parser<'_> {
    /// Reads expressions separated by commas.
    pub(super) fn expr(&mut self) -> Result<Expr> {
        let start = self.token_start();
        let mut members = self.separated(",", Self::single)?;
        if members.len() == 1 {
            return Ok(members.remove(0));
        }
        Ok(self.finish(ExprKind::Sequence(members), start))
    }

    /// Reads an expression without a comma at its top.
    pub(super) fn single(&mut self) -> Result<Expr> {
        self.nested(|parser| match parser.control()? {
            Some(expr) => Ok(expr),
            None => parser.operators(Precedence::Or),
        })
    }

    /// Reads an expression in braces; with nothing between them it is the empty sequence.
    pub(super) fn enclosed(&mut self) -> Result<Expr> {
        self.expect("{")?;
        self.optional_expr_until("}")
    }

    pub(super) fn optional_expr_until(&mut self, close: &str) -> Result<Expr> {
        let start = self.position;
        if self.eat(close) {
            return Ok(Expr::empty(self.span_from(start)));
        }
        let expr = self.expr()?;
        self.expect(close)?;
        Ok(expr)
    }

    /// Reads an operand whose operators all bind at least as tightly as `loosest`.
    pub(super) fn operand(&mut self, loosest: Precedence) -> Result<Expr> {
        self.nested(|parser| parser.operators(loosest))
    }

    fn operators(&mut self, loosest: Precedence) -> Result<Expr> {
        let start = self.token_start();
        let mut left = self.unary()?;
        let mut previous = Precedence::Unary;
        while let Some((infix, precedence, end)) = self.peek_infix() {
            let repeats = precedence == previous && !precedence.chains();
            if precedence < loosest || precedence > previous || repeats {
                break;
            }
            self.position = end;
            self.deepen()?;
            let kind = self.right_side(infix, precedence, left)?;
            left = self.finish(kind, start);
            previous = precedence;
        }
        Ok(left)
    }

    fn peek_infix(&self) -> Option<(Infix, Precedence, usize)> {
        let start = self.token_start();
        let first = *self.text.as_bytes().get(start)?;
        let binary = BINARY_OPERATORS
            .iter()
            .map(|&(token, operator, precedence)| (token, Infix::Binary(operator), precedence));
        SPECIAL_OPERATORS
            .into_iter()
            .chain(binary)
            .filter(|(token, ..)| token.as_bytes()[0] == first)
            .find_map(|(token, infix, precedence)| {
                Some((infix, precedence, self.match_from(start, token)?))
            })
    }

    fn right_side(&mut self, infix: Infix, precedence: Precedence, left: Expr) -> Result<ExprKind> {
        Ok(match infix {
            Infix::Binary(operator) => operator.apply(left, self.operand(precedence.tighter())?),
            Infix::ContainsText => ExprKind::ContainsText {
                source: Box::new(left),
                selection: Box::new(self.contains_text()?),
            },
            Infix::InstanceOf => ExprKind::InstanceOf(Box::new(left), self.sequence_type()?),
            Infix::Treat => ExprKind::Treat(Box::new(left), self.sequence_type()?),
            Infix::Castable => ExprKind::Castable(Box::new(left), self.cast_target()?),
            Infix::Cast => ExprKind::Cast(Box::new(left), self.cast_target()?),
            Infix::Arrow => self.arrow(left)?,
            Infix::TransformWith => self.transform_with(left)?,
        })
    }

    fn cast_target(&mut self) -> Result<CastTarget> {
        Ok(CastTarget {
            name: self.element_name()?,
            allows_empty: self.eat("?"),
        })
    }

    fn arrow(&mut self, first: Expr) -> Result<ExprKind> {
        let mut arguments = vec![first];
        if self.at("$") || self.at("(") {
            let function = Box::new(self.primary()?);
            arguments.extend(self.arguments()?);
            return Ok(ExprKind::DynamicCall {
                function,
                arguments,
            });
        }
        let default_namespace = self.namespaces.default_function().to_owned();
        let name = self.name(&default_namespace)?;
        arguments.extend(self.arguments()?);
        Ok(ExprKind::Call { name, arguments })
    }

    fn unary(&mut self) -> Result<Expr> {
        let start = self.token_start();
        if let Some(negate) = self.eat_one_of(&[("-", true), ("+", false)]) {
            let operand = Box::new(self.nested(Self::unary)?);
            let kind = if negate {
                ExprKind::Negate(operand)
            } else {
                ExprKind::Plus(operand)
            };
            return Ok(self.finish(kind, start));
        }
        if self.at("(#") {
            return self.extension();
        }
        if [
            "validate {",
            "validate lax {",
            "validate strict {",
            "validate type",
        ]
        .iter()
        .any(|tokens| self.at(tokens))
        {
            return self.validate();
        }
        let mut left = self.path()?;
        while !self.at("!=") && self.eat("!") {
            self.deepen()?;
            let right = self.nested(Self::path)?;
            left = self.finish(ExprKind::SimpleMap(Box::new(left), Box::new(right)), start);
        }
        Ok(left)
    }

    fn validate(&mut self) -> Result<Expr> {
        let start = self.token_start();
        self.expect("validate")?;
        self.defer(Code::XQST0075, "schema validation is not supported", start);
        if self.eat("type") {
            self.element_name()?;
        } else if !self.eat("lax") {
            self.eat("strict");
        }
        self.expect("{")?;
        let operand = self.expr()?;
        self.expect("}")?;
        Ok(operand)
    }

    /// No pragma has any effect, so an extension expression is its content.
    fn extension(&mut self) -> Result<Expr> {
        let start = self.token_start();
        self.pragmas()?;
        if self.at("{ }") {
            self.defer(
                Code::XQST0079,
                "an unknown pragma needs an expression to fall back on",
                start,
            );
        }
        self.enclosed()
    }

    pub(super) fn pragmas(&mut self) -> Result<()> {
        while self.eat("(#") {
            let start = self.position - 2;
            self.eat_raw_space();
            if self.name_end(self.position).is_none() {
                return Err(self.syntax_error("a pragma starts with a name", start));
            }
            self.name("")?;
            if !self.eat_raw_space() && !self.rest().starts_with("#)") {
                return Err(self.unexpected("a space or `#)`"));
            }
            self.text_until("#)", "pragma", start)?;
        }
        Ok(())
    }
}
