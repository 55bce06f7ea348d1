//! Direct and computed node constructors.
//!
//! An `xmlns` attribute also governs the attributes before it, expressions included. So a start
//! tag with expressions in it is read twice: once to find the declarations, and once under them.

use super::Parser;
use super::tokens::RawName;
use crate::error::{Code, Result};
use crate::syntax::expr::{ConstructorName, Content, DirectElement, Expr, ExprKind};
use crate::syntax::namespaces::{XML, XMLNS};
use crate::value::lexical::{collapse, is_whitespace};

/// The attributes of a start tag, namespace declarations among them.
type RawAttributes<'t> = Vec<(RawName<'t>, Vec<Content>)>;

impl<'t> Parser<'t> {
    /// Reads a constructor that starts with `<` exactly here.
    pub(super) fn direct_constructor(&mut self) -> Result<Expr> {
        let start = self.position;
        let kind = if self.eat_raw("<!--") {
            let text = self.text_until("--", "comment", start)?;
            if !self.eat_raw(">") {
                return Err(self.syntax_error("a comment cannot contain `--`", start));
            }
            ExprKind::Comment(Box::new(Expr::string(text, self.span_from(start))))
        } else if self.eat_raw("<?") {
            self.direct_processing_instruction(start)?
        } else {
            ExprKind::DirectElement(Box::new(self.nested(Self::direct_element)?))
        };
        Ok(self.finish(kind, start))
    }

    fn direct_processing_instruction(&mut self, start: usize) -> Result<ExprKind> {
        let target = self.raw_ncname()?;
        if target.eq_ignore_ascii_case("xml") {
            return Err(self.syntax_error("a processing instruction cannot be named `xml`", start));
        }
        if !self.eat_raw_space() && !self.rest().starts_with("?>") {
            return Err(self.unexpected("a space or `?>`"));
        }
        let text = self.text_until("?>", "processing instruction", start)?;
        Ok(ExprKind::ProcessingInstruction(
            ConstructorName::Fixed(target.to_owned()),
            Box::new(Expr::string(text, self.span_from(start))),
        ))
    }

    fn direct_element(&mut self) -> Result<DirectElement> {
        let start = self.position;
        self.position += 1;
        let raw_name = self.raw_qname()?;
        let outer_scope = self.namespaces.mark();
        let (namespaces, raw_attributes) = self.start_tag()?;

        let default_namespace = self.namespaces.default_element().to_owned();
        let mut element = DirectElement {
            name: self.resolve(&raw_name, &default_namespace),
            namespaces,
            attributes: Vec::new(),
            content: Vec::new(),
        };
        for (raw, value) in raw_attributes {
            if declared_prefix(&raw).is_some() {
                continue;
            }
            let name = self.resolve(&raw, "");
            if element.attributes.iter().any(|(other, _)| *other == name) {
                self.defer(
                    Code::XQST0040,
                    format!("the attribute `{name}` is given twice"),
                    raw.start,
                );
            }
            element.attributes.push((name, value));
        }
        if !self.eat_raw("/>") {
            self.position += 1;
            element.content = self.element_content(start)?;
            self.end_tag(&raw_name)?;
        }
        self.namespaces.restore(outer_scope);
        Ok(element)
    }

    /// Reads up to the `>` or `/>` of a start tag, and brings its namespaces into scope.
    fn start_tag(&mut self) -> Result<(Vec<(String, String)>, RawAttributes<'t>)> {
        let start = self.position;
        let deferred = self.deferred.clone();
        let was_scouting = std::mem::replace(&mut self.is_prescanning, true);
        let mut attributes = self.attributes()?;
        self.is_prescanning = was_scouting;

        let mut pieces = attributes.iter().flat_map(|(_, value)| value);
        let reads_again = !was_scouting && pieces.any(|piece| !matches!(piece, Content::Text(_)));
        if reads_again {
            self.deferred = deferred;
        }
        let namespaces = self.declare_namespaces(&attributes);
        if reads_again {
            self.position = start;
            attributes = self.attributes()?;
        }
        Ok((namespaces, attributes))
    }

    fn attributes(&mut self) -> Result<RawAttributes<'t>> {
        let mut attributes = Vec::new();
        loop {
            let spaced = self.eat_raw_space();
            if self.rest().starts_with('>') || self.rest().starts_with("/>") {
                return Ok(attributes);
            }
            if !spaced {
                return Err(self.unexpected("a space, `>` or `/>`"));
            }
            let name = self.raw_qname()?;
            self.eat_raw_space();
            if !self.eat_raw("=") {
                return Err(self.unexpected("`=`"));
            }
            self.eat_raw_space();
            attributes.push((name, self.attribute_value()?));
            self.check_name_count(attributes.len(), "attributes")?;
        }
    }

    fn declare_namespaces(&mut self, attributes: &RawAttributes) -> Vec<(String, String)> {
        let mut declared: Vec<(String, String)> = Vec::new();
        for (name, value) in attributes {
            let Some(prefix) = declared_prefix(name) else {
                continue;
            };
            let uri = match value.as_slice() {
                [] => String::new(),
                [Content::Text(text)] => collapse(text).into_owned(),
                _ => {
                    self.defer(
                        Code::XQST0022,
                        "a namespace declaration cannot hold an expression",
                        name.start,
                    );
                    continue;
                }
            };
            if declared.iter().any(|(other, _)| other == prefix) {
                self.defer(
                    Code::XQST0071,
                    "this namespace is declared twice",
                    name.start,
                );
            } else if prefix == "xmlns" || uri == XMLNS || (prefix == "xml") != (uri == XML) {
                self.defer(
                    Code::XQST0070,
                    "the xml and xmlns namespaces cannot be rebound",
                    name.start,
                );
            } else if uri.is_empty() && !prefix.is_empty() {
                self.defer(
                    Code::XQST0085,
                    "XML 1.0 cannot undeclare a prefix",
                    name.start,
                );
            }
            self.namespaces.declare(prefix, &uri);
            declared.push((prefix.to_owned(), uri));
        }
        declared
    }

    fn attribute_value(&mut self) -> Result<Vec<Content>> {
        let start = self.position;
        if !self.eat_raw("\"") && !self.eat_raw("'") {
            return Err(self.unexpected("a value in quotes"));
        }
        let quote = &self.text[start..self.position];
        let mut pieces = Vec::new();
        let mut text = String::new();
        loop {
            if self.eat_raw(quote) {
                if !self.eat_raw(quote) {
                    push_text(&mut pieces, &mut text);
                    return Ok(pieces);
                }
                text.push_str(quote);
            } else if self.at_enclosed_expression() {
                push_text(&mut pieces, &mut text);
                pieces.push(Content::Enclosed(self.enclosed()?));
            } else if self.rest().starts_with('<') {
                return Err(
                    self.syntax_error("write `&lt;` for `<` in an attribute", self.position)
                );
            } else if self.rest().starts_with(is_whitespace) {
                self.character("attribute", start)?;
                text.push(' ');
            } else {
                text.push(self.content_character("attribute", start)?);
            }
        }
    }

    fn at_enclosed_expression(&self) -> bool {
        self.rest().starts_with('{') && !self.rest().starts_with("{{")
    }

    fn content_character(&mut self, construct: &str, start: usize) -> Result<char> {
        if self.eat_raw("{{") {
            Ok('{')
        } else if self.eat_raw("}}") {
            Ok('}')
        } else if self.eat_raw("}") {
            Err(self.syntax_error(
                "write `}}` for a brace that closes no expression",
                self.position - 1,
            ))
        } else {
            self.escaped_character(construct, start)
        }
    }

    /// Reads content up to and including the `</` of the end tag.
    fn element_content(&mut self, start: usize) -> Result<Vec<Content>> {
        let mut pieces = Vec::new();
        let mut text = String::new();
        let mut is_boundary_space = true;
        loop {
            let offset = self.position;
            if self.eat_raw("<![CDATA[") {
                text.push_str(&self.text_until("]]>", "CDATA section", offset)?);
                is_boundary_space = false;
                continue;
            }
            if !self.rest().starts_with('<') && !self.at_enclosed_expression() {
                is_boundary_space &= self.rest().starts_with(is_whitespace);
                text.push(self.content_character("element", start)?);
                continue;
            }
            if is_boundary_space && !self.preserve_boundary_space {
                text.clear();
            }
            push_text(&mut pieces, &mut text);
            is_boundary_space = true;
            if self.eat_raw("</") {
                return Ok(pieces);
            }
            if self.at_enclosed_expression() {
                pieces.push(Content::Enclosed(self.enclosed()?));
                continue;
            }
            let inner = self.direct_constructor()?;
            pieces.push(match inner.kind {
                ExprKind::DirectElement(_) => Content::Nested(inner),
                _ => Content::Enclosed(inner),
            });
        }
    }

    fn end_tag(&mut self, opened: &RawName) -> Result<()> {
        let closed = self.raw_qname()?;
        if (closed.prefix, closed.local) != (opened.prefix, opened.local) {
            let end = self.name_end(opened.start).unwrap_or(opened.start);
            let message = format!(
                "this end tag does not match <{}>",
                &self.text[opened.start..end]
            );
            self.defer(Code::XQST0118, message, closed.start);
        }
        self.eat_raw_space();
        if !self.eat_raw(">") {
            return Err(self.unexpected("`>`"));
        }
        Ok(())
    }

    pub(super) fn computed_constructor(&mut self) -> Result<ExprKind> {
        let start = self.token_start();
        let ncname = |parser: &mut Self| Ok(parser.ncname()?.to_owned());
        Ok(match self.ncname()? {
            "document" => ExprKind::Document(self.boxed_content()?),
            "text" => ExprKind::Text(self.boxed_content()?),
            "comment" => ExprKind::Comment(self.boxed_content()?),
            "element" => ExprKind::Element(
                self.constructor_name(Self::element_name)?,
                self.boxed_content()?,
            ),
            "attribute" => ExprKind::Attribute(
                self.constructor_name(|parser| parser.name(""))?,
                self.boxed_content()?,
            ),
            "processing-instruction" => ExprKind::ProcessingInstruction(
                self.constructor_name(ncname)?,
                self.boxed_content()?,
            ),
            "namespace" if self.at("{") => ExprKind::Namespace(
                ConstructorName::Computed(self.boxed_content()?),
                self.boxed_content()?,
            ),
            "namespace" => {
                ExprKind::Namespace(self.constructor_name(ncname)?, self.boxed_content()?)
            }
            _ => return Err(self.syntax_error("expected an expression", start)),
        })
    }

    fn boxed_content(&mut self) -> Result<Box<Expr>> {
        self.enclosed().map(Box::new)
    }

    fn constructor_name<Name>(
        &mut self,
        fixed: impl FnOnce(&mut Self) -> Result<Name>,
    ) -> Result<ConstructorName<Name>> {
        if !self.eat("{") {
            return fixed(self).map(ConstructorName::Fixed);
        }
        let name = self.expr()?;
        self.expect("}")?;
        Ok(ConstructorName::Computed(Box::new(name)))
    }
}

/// The prefix that an attribute of this name declares, which is empty for the default namespace.
fn declared_prefix<'t>(name: &RawName<'t>) -> Option<&'t str> {
    match (name.prefix, name.local) {
        ("", "xmlns") => Some(""),
        ("xmlns", prefix) => Some(prefix),
        _ => None,
    }
}

fn push_text(pieces: &mut Vec<Content>, text: &mut String) {
    if !text.is_empty() {
        pieces.push(Content::Text(std::mem::take(text)));
    }
}
