//! Primary expressions: literals, variables, calls, functions, maps, arrays and string
//! constructors.

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::{Binding, Expr, ExprKind, Literal};
use crate::syntax::module::Function;
use crate::syntax::operators::is_reserved_function_name;
use tamarack_document::QName;

/// Keywords that start a primary expression when a brace follows.
const BEFORE_BRACE: [&str; 11] = [
    "map",
    "array",
    "ordered",
    "unordered",
    "document",
    "text",
    "comment",
    "element",
    "attribute",
    "namespace",
    "processing-instruction",
];

/// Those of them that may have a name before the brace.
const BEFORE_NAME: [&str; 4] = [
    "element",
    "attribute",
    "namespace",
    "processing-instruction",
];

impl Parser<'_> {
    /// Whether the name that comes next starts a primary expression rather than a step.
    pub(super) fn at_named_primary(&self) -> bool {
        let start = self.token_start();
        let Some(end) = self.name_end(start) else {
            return false;
        };
        let name = &self.text[start..end];
        if self.match_from(end, "(").is_some() || self.match_from(end, "#").is_some() {
            return true;
        }
        if self.match_from(end, "{").is_some() {
            return BEFORE_BRACE.contains(&name);
        }
        BEFORE_NAME.contains(&name)
            && self
                .name_end(self.skip_from(end))
                .is_some_and(|end| self.match_from(end, "{").is_some())
    }

    pub(super) fn primary(&mut self) -> Result<Expr> {
        let start = self.token_start();
        let kind = if self.at_string_literal() {
            ExprKind::Literal(Literal::String(self.string_literal()?))
        } else if self.at_number() {
            ExprKind::Literal(self.number()?)
        } else if self.at("$") {
            ExprKind::Variable(self.variable_name()?)
        } else if self.eat("(") {
            return self.optional_expr_until(")");
        } else if self.eat(".") {
            ExprKind::ContextItem
        } else if self.at("<") {
            self.position = start;
            return self.direct_constructor();
        } else if self.eat("[") {
            ExprKind::SquareArray(self.list_until("]", Self::single)?)
        } else if self.eat("?") {
            self.lookup(self.finish(ExprKind::ContextItem, start))?
        } else if self.eat("``[") {
            return self.string_constructor(start);
        } else if self.at("%") || self.at("function (") {
            self.inline_function()?
        } else if self.eat("map {") {
            ExprKind::Map(self.list_until("}", Self::map_entry)?)
        } else if self.eat("array {") {
            ExprKind::CurlyArray(Box::new(self.optional_expr_until("}")?))
        } else if self.eat("ordered {") || self.eat("unordered {") {
            return self.optional_expr_until("}");
        } else if let Some(end) = self.name_end(start) {
            if self.match_from(end, "(").is_some() || self.match_from(end, "#").is_some() {
                self.call_or_reference()?
            } else {
                self.computed_constructor()?
            }
        } else {
            return Err(self.unexpected("an expression"));
        };
        Ok(self.finish(kind, start))
    }

    fn map_entry(&mut self) -> Result<(Expr, Expr)> {
        let key = self.single()?;
        self.expect(":")?;
        Ok((key, self.single()?))
    }

    pub(super) fn function_name(&mut self) -> Result<QName> {
        let name = self.unresolved_name()?;
        if name.is_unprefixed() && is_reserved_function_name(name.local) {
            let message = format!(
                "`{}` cannot stand here: it is not the name of a function",
                name.local
            );
            return Err(self.syntax_error(message, name.start));
        }
        let default_namespace = self.namespaces.default_function().to_owned();
        Ok(self.resolve(&name, &default_namespace))
    }

    fn call_or_reference(&mut self) -> Result<ExprKind> {
        let name = self.function_name()?;
        if !self.eat("#") {
            return Ok(ExprKind::Call {
                name,
                arguments: self.arguments()?,
            });
        }
        let start = self.token_start();
        if self.at_number()
            && let Literal::Integer(digits) = self.number()?
        {
            let arity = digits.parse().unwrap_or_else(|_| {
                self.defer(
                    Code::FOAR0002,
                    "no function has that many parameters",
                    start,
                );
                0
            });
            return Ok(ExprKind::FunctionReference { name, arity });
        }
        Err(self.syntax_error("expected a number of parameters after `#`", start))
    }

    fn inline_function(&mut self) -> Result<ExprKind> {
        let start = self.token_start();
        let annotations = self.annotations(false)?;
        if !annotations.visibilities.is_empty() {
            self.defer(
                Code::XQST0125,
                "an inline function is neither public nor private",
                start,
            );
        }
        self.expect("function")?;
        let updating = self.function_category(&annotations, start);
        let mut function = self.signature(updating)?;
        function.body = self.enclosed()?;
        Ok(ExprKind::InlineFunction(Box::new(function)))
    }

    /// Reads parameters and a result type, giving a function whose body is still empty.
    pub(super) fn signature(&mut self, updating: Option<bool>) -> Result<Function> {
        let start = self.token_start();
        self.expect("(")?;
        let parameters = self.list_until(")", Self::binding)?;
        self.check_name_count(parameters.len(), "parameters")?;
        for (index, Binding { name, .. }) in parameters.iter().enumerate() {
            if parameters[..index]
                .iter()
                .any(|earlier| earlier.name == *name)
            {
                self.defer(
                    Code::XQST0039,
                    format!("two parameters are named ${name}"),
                    start,
                );
            }
        }
        Ok(Function {
            updating,
            parameters,
            result_type: self.type_declaration()?,
            body: Expr::empty(self.span_from(start)),
        })
    }

    fn string_constructor(&mut self, start: usize) -> Result<Expr> {
        let mut pieces = Vec::new();
        let mut text = String::new();
        while !self.eat_raw("]``") {
            if !self.eat_raw("`{") {
                text.push(self.character("string constructor", start)?);
                continue;
            }
            pieces.push(Expr::string(
                std::mem::take(&mut text),
                self.span_from(start),
            ));
            let value = self.nested(|parser| parser.optional_expr_until("}`"))?;
            let span = value.span;
            pieces.push(Expr::call(
                "string-join",
                vec![value, Expr::string(" ", span)],
                span,
            ));
        }
        let last = Expr::string(text, self.span_from(start));
        if pieces.is_empty() {
            return Ok(last);
        }
        pieces.push(last);
        Ok(Expr::call("concat", pieces, self.span_from(start)))
    }
}
