//! Paths, axis steps, and the predicates, calls and lookups that follow a primary expression.

use tamarack_document::Axis;

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::{Expr, ExprKind, Literal, Step};
use crate::syntax::operators::KIND_TESTS;
use crate::syntax::span::Span;
use crate::syntax::types::{KindTest, NameTest, NodeTest};
use crate::value::lexical::is_name_start;

impl Parser<'_> {
    pub(super) fn path(&mut self) -> Result<Expr> {
        let start = self.token_start();
        let mut left = if self.at("/") {
            if !self.at("//") && !self.step_follows(start + 1) {
                self.position = start + 1;
                return Ok(self.finish(ExprKind::Root, start));
            }
            Expr::new(ExprKind::Root, Span::new(start, start + 1))
        } else {
            self.step()?
        };
        loop {
            if self.eat("//") {
                let step = Step {
                    axis: Axis::DescendantOrSelf,
                    test: NodeTest::ANY_NODE,
                    predicates: Vec::new(),
                };
                let right = self.finish(ExprKind::Step(step), self.position - 2);
                self.deepen()?;
                left = self.finish(ExprKind::Path(Box::new(left), Box::new(right)), start);
            } else if !self.eat("/") {
                return Ok(left);
            }
            self.deepen()?;
            let right = self.nested(Self::step)?;
            left = self.finish(ExprKind::Path(Box::new(left), Box::new(right)), start);
        }
    }

    /// Whether what follows a leading slash can start a step; if so, the grammar says that it does.
    fn step_follows(&self, offset: usize) -> bool {
        let text = &self.text[self.skip_from(offset)..];
        if text.starts_with("<<") || text.starts_with("<=") {
            return false;
        }
        text.starts_with(|c: char| {
            is_name_start(c) || c.is_ascii_digit() || "*@.$(\"'<[?%`".contains(c)
        })
    }

    fn step(&mut self) -> Result<Expr> {
        let start = self.token_start();
        let Some((axis, test)) = self.axis_and_test()? else {
            return self.postfix();
        };
        let mut predicates = Vec::new();
        while self.at("[") {
            predicates.push(self.predicate()?);
        }
        Ok(self.finish(
            ExprKind::Step(Step {
                axis,
                test,
                predicates,
            }),
            start,
        ))
    }

    fn axis_and_test(&mut self) -> Result<Option<(Axis, NodeTest)>> {
        let start = self.token_start();
        if self.eat("..") {
            return Ok(Some((Axis::Parent, NodeTest::ANY_NODE)));
        }
        if self.eat("@") {
            return Ok(Some((Axis::Attribute, self.node_test(Axis::Attribute)?)));
        }
        if let Some(name_end) = self.ncname_end(start)
            && let Some(end) = self.match_from(name_end, "::")
        {
            let name = &self.text[start..name_end];
            self.position = end;
            let Some(axis) = Axis::ALL.into_iter().find(|axis| axis.name() == name) else {
                return Err(self.syntax_error(format!("XQuery has no axis `{name}`"), start));
            };
            return Ok(Some((axis, self.node_test(axis)?)));
        }
        let is_test = self.at("*")
            || self.at_kind_test()
            || (self.upcoming().starts_with(is_name_start) && !self.at_named_primary());
        if !is_test {
            return Ok(None);
        }
        let test = self.node_test(Axis::Child)?;
        let axis = match test {
            NodeTest::Kind(KindTest::Attribute { .. }) => Axis::Attribute,
            NodeTest::Kind(KindTest::Namespace) => {
                self.defer(Code::XQST0134, "XQuery has no namespace axis", start);
                Axis::Child
            }
            _ => Axis::Child,
        };
        Ok(Some((axis, test)))
    }

    pub(super) fn at_kind_test(&self) -> bool {
        let start = self.token_start();
        self.ncname_end(start).is_some_and(|end| {
            KIND_TESTS.contains(&&self.text[start..end]) && self.match_from(end, "(").is_some()
        })
    }

    fn node_test(&mut self, axis: Axis) -> Result<NodeTest> {
        if self.at_kind_test() {
            return Ok(NodeTest::Kind(self.kind_test()?));
        }
        let default_namespace = match axis {
            Axis::Attribute => String::new(),
            _ => self.namespaces.default_element().to_owned(),
        };
        Ok(NodeTest::Name(self.name_test(&default_namespace)?))
    }

    pub(super) fn name_test(&mut self, default_namespace: &str) -> Result<NameTest> {
        let start = self.token_start();
        self.position = start;
        if self.eat_raw("*") {
            if self.rest().starts_with(':') && self.ncname_end(self.position + 1).is_some() {
                self.position += 1;
                return Ok(NameTest::Local(self.raw_ncname()?.to_owned()));
            }
            return Ok(NameTest::Any);
        }
        if let Some(uri) = self.braced_uri()? {
            if self.eat_raw("*") {
                return Ok(NameTest::Namespace(uri));
            }
        } else {
            let prefix = self.raw_ncname()?;
            if self.eat_raw(":*") {
                return Ok(NameTest::Namespace(self.resolve_prefix(prefix, start)));
            }
        }
        self.position = start;
        Ok(NameTest::Name(self.name(default_namespace)?))
    }

    fn predicate(&mut self) -> Result<Expr> {
        self.expect("[")?;
        let predicate = self.expr()?;
        self.expect("]")?;
        self.deepen()?;
        Ok(predicate)
    }

    fn postfix(&mut self) -> Result<Expr> {
        let start = self.token_start();
        let mut base = self.primary()?;
        loop {
            let kind = if self.at("[") {
                ExprKind::Filter {
                    base: Box::new(base),
                    predicate: Box::new(self.predicate()?),
                }
            } else if self.at("(") {
                self.deepen()?;
                ExprKind::DynamicCall {
                    function: Box::new(base),
                    arguments: self.arguments()?,
                }
            } else if self.eat("?") {
                self.deepen()?;
                self.lookup(base)?
            } else {
                return Ok(base);
            };
            base = self.finish(kind, start);
        }
    }

    /// Reads what follows the question mark of a lookup.
    pub(super) fn lookup(&mut self, base: Expr) -> Result<ExprKind> {
        let start = self.token_start();
        let key = if self.eat("*") {
            None
        } else if self.eat("(") {
            Some(self.optional_expr_until(")")?)
        } else if self.at_number() {
            let number @ Literal::Integer(_) = self.number()? else {
                return Err(self.syntax_error("a lookup needs parentheses around this key", start));
            };
            Some(self.finish(ExprKind::Literal(number), start))
        } else {
            let name = self.ncname()?;
            Some(Expr::string(name, self.span_from(start)))
        };
        Ok(ExprKind::Lookup {
            base: Box::new(base),
            key: key.map(Box::new),
        })
    }

    pub(super) fn arguments(&mut self) -> Result<Vec<Expr>> {
        self.expect("(")?;
        self.list_until(")", |parser| {
            let start = parser.token_start();
            if parser.at("? ,") || parser.at("? )") {
                parser.expect("?")?;
                return Ok(parser.finish(ExprKind::Placeholder, start));
            }
            parser.single()
        })
    }
}
