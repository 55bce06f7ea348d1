//! Which expressions are updating, and where those may stand.
//!
//! An expression gives either values or pending updates, never both. These are the rules of version
//! 1.0 of the Update Facility, which the W3C's tests still expect, with the `!` and the functions of
//! version 3.0. They keep the items that hold pending updates out of reach of the query.

use super::Compiler;
use crate::error::{Code, Result};
use crate::functions;
use crate::syntax::{CopyModify, Expr, ExprKind, Function};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Category {
    Simple,
    Updating,
    /// Certain to give nothing or to fail, so that it can stand for either of the others.
    Vacuous,
}

impl Compiler {
    /// Also checks the operands, except for the bodies of inline functions.
    pub(super) fn category(&self, expr: &Expr) -> Result<Category> {
        match &expr.kind {
            ExprKind::Sequence(members) => self.common_category(members),
            ExprKind::If {
                condition,
                then,
                otherwise,
            } => {
                self.require_simple(condition)?;
                self.common_category([&**then, &**otherwise])
            }
            ExprKind::Switch {
                operand,
                cases,
                default,
            } => {
                self.require_simple(operand)?;
                let mut values = cases.iter().flat_map(|case| &case.values);
                values.try_for_each(|value| self.require_simple(value))?;
                self.common_category(cases.iter().map(|case| &case.result).chain([&**default]))
            }
            ExprKind::Typeswitch { operand, cases } => {
                self.require_simple(operand)?;
                self.common_category(cases.iter().map(|case| &case.result))
            }
            ExprKind::Try { body, catches } => {
                let results = catches.iter().map(|catch| &catch.result);
                self.common_category([&**body].into_iter().chain(results))
            }
            ExprKind::Flwor { clauses, result } => {
                let mut operands = Vec::new();
                for clause in clauses {
                    clause.for_each_child(&mut |operand| operands.push(operand));
                }
                (operands.into_iter()).try_for_each(|operand| self.require_simple(operand))?;
                self.category(result)
            }
            ExprKind::SimpleMap(left, right) => {
                self.require_simple(left)?;
                self.category(right)
            }
            ExprKind::CopyModify(copy) => self.category_of_copy(copy),
            ExprKind::InlineFunction(_) => Ok(Category::Simple),
            ExprKind::Planned {
                fallback: written, ..
            }
            | ExprKind::Fallback { written, .. } => self.category(written),
            _ => {
                let mut outcome = Ok(self.own_category(expr));
                expr.for_each_child(&mut |operand| {
                    if outcome.is_ok()
                        && let Err(error) = self.require_simple(operand)
                    {
                        outcome = Err(error);
                    }
                });
                outcome
            }
        }
    }

    /// The category of an expression whose operands are all simple.
    fn own_category(&self, expr: &Expr) -> Category {
        match &expr.kind {
            ExprKind::Update(_) => Category::Updating,
            ExprKind::Call { name, arguments } if !arguments.iter().any(Expr::is_placeholder) => {
                let is_updating = match self.module.functions.get(&(name.clone(), arguments.len()))
                {
                    Some(index) => self.functions[*index].signature.is_updating,
                    None => functions::lookup(name, arguments.len())
                        .is_some_and(|builtin| builtin.flags.is_updating),
                };
                match expr.as_call() {
                    _ if is_updating => Category::Updating,
                    Some(("error", _)) => Category::Vacuous,
                    _ => Category::Simple,
                }
            }
            _ => Category::Simple,
        }
    }

    fn category_of_copy(&self, copy: &CopyModify) -> Result<Category> {
        for (_, source) in &copy.copies {
            self.require_simple(source)?;
        }
        self.require_updating(&copy.updates, "what modifies a copy")?;
        self.require_simple(&copy.result)?;
        Ok(Category::Simple)
    }

    /// The category of an expression that gives the results of these.
    fn common_category<'e>(&self, parts: impl IntoIterator<Item = &'e Expr>) -> Result<Category> {
        let (mut is_updating, mut first_simple) = (false, None);
        for part in parts {
            match self.category(part)? {
                Category::Updating => is_updating = true,
                Category::Simple => first_simple = first_simple.or(Some(part)),
                Category::Vacuous => {}
            }
        }
        match (is_updating, first_simple) {
            (true, Some(simple)) => Err(self.place(simple.span).locate(Code::XUST0001.error(
                "this gives a value, and stands beside an update; \
                 to return a value from an updating query, give it to tk:output()",
            ))),
            (true, None) => Ok(Category::Updating),
            (false, Some(_)) => Ok(Category::Simple),
            (false, None) => Ok(Category::Vacuous),
        }
    }

    pub(super) fn require_simple(&self, expr: &Expr) -> Result<()> {
        if self.category(expr)? != Category::Updating {
            return Ok(());
        }
        let error = Code::XUST0001.error("an update cannot stand where a value is needed");
        Err(self.place(expr.span).locate(error))
    }

    fn require_updating(&self, expr: &Expr, what: &str) -> Result<()> {
        if self.category(expr)? != Category::Simple {
            return Ok(());
        }
        let error = Code::XUST0002.error(format!("{what} must be an update, `()` or an error"));
        Err(self.place(expr.span).locate(error))
    }

    /// Checks a function's body and type against its category.
    pub(super) fn check_function(&self, function: &Function, is_updating: bool) -> Result<()> {
        let body = &function.body;
        if is_updating && function.result_type.is_some() {
            Err(Code::XUST0028.error("an updating function cannot declare a result type"))
        } else if is_updating {
            self.require_updating(body, "the body of an updating function")
        } else if self.category(body)? == Category::Updating {
            let message = "this is an update, so its function must be declared %updating";
            Err(self.place(body.span).locate(Code::XUST0001.error(message)))
        } else {
            Ok(())
        }
    }
}
