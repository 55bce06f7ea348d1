//! Node constructors. Unlike other names, those of constructed nodes must keep their prefixes.

use tamarack_document::QName;

use super::Printer;
use crate::syntax::expr::{ConstructorName, Content, DirectElement, Expr, ExprKind};
use crate::value::lexical::is_whitespace;

impl Printer {
    pub(super) fn constructor(&mut self, kind: &ExprKind) {
        let ncname = |printer: &mut Self, name: &String| printer.push(name);
        match kind {
            ExprKind::DirectElement(element) => self.direct_element(element),
            ExprKind::Document(content) => self.between("document { ", content, " }"),
            ExprKind::Text(content) => self.between("text { ", content, " }"),
            ExprKind::Comment(content) => self.between("comment { ", content, " }"),
            ExprKind::Element(name, content) => {
                self.computed("element ", name, content, |printer, name| {
                    printer.node_name(name, Self::element_name)
                })
            }
            ExprKind::Attribute(name, content) => {
                self.computed("attribute ", name, content, |printer, name| {
                    printer.node_name(name, Self::plain_name)
                })
            }
            ExprKind::Namespace(name, content) => {
                self.computed("namespace ", name, content, ncname)
            }
            ExprKind::ProcessingInstruction(name, content) => {
                self.computed("processing-instruction ", name, content, ncname)
            }
            _ => unreachable!("only constructors come here"),
        }
    }

    fn computed<Name>(
        &mut self,
        keyword: &str,
        name: &ConstructorName<Name>,
        content: &Expr,
        fixed: impl FnOnce(&mut Self, &Name),
    ) {
        self.push(keyword);
        match name {
            ConstructorName::Fixed(name) => fixed(self, name),
            ConstructorName::Computed(name) => self.enclosed(name),
        }
        self.between(" { ", content, " }");
    }

    fn node_name(&mut self, name: &QName, print: fn(&mut Self, &QName)) {
        if name.prefix().is_empty() || self.has_usable_prefix(name) {
            return print(self, name);
        }
        self.push("{ ");
        self.function_name(&QName::new("fn", crate::syntax::namespaces::FN, "QName"));
        self.push("(");
        self.string(name.namespace());
        self.push(", ");
        self.string(&name.to_string());
        self.push(") }");
    }

    fn direct_element(&mut self, element: &DirectElement) {
        let outer_scope = self.namespaces.mark();
        self.push(&format!("<{}", element.name));
        for (prefix, uri) in &element.namespaces {
            self.namespace_attribute(prefix, uri);
        }
        // Only an element printed apart from its original surroundings lacks a declaration.
        let attribute_names = element.attributes.iter().map(|(name, _)| name);
        let prefixed = attribute_names.filter(|name| !name.prefix().is_empty());
        for name in prefixed.chain([&element.name]) {
            if self.namespaces.resolve(name.prefix()).unwrap_or("") != name.namespace() {
                self.namespace_attribute(name.prefix(), name.namespace());
            }
        }
        for (name, value) in &element.attributes {
            self.push(&format!(" {name}=\""));
            for piece in value {
                match piece {
                    Content::Text(text) => self.attribute_text(text),
                    Content::Enclosed(inner) | Content::Nested(inner) => self.enclosed(inner),
                }
            }
            self.push("\"");
        }
        if element.content.is_empty() {
            self.push("/>");
        } else {
            self.push(">");
            element.content.iter().for_each(|piece| self.content(piece));
            self.push(&format!("</{}>", element.name));
        }
        self.namespaces.restore(outer_scope);
    }

    fn namespace_attribute(&mut self, prefix: &str, uri: &str) {
        self.push(if prefix.is_empty() {
            " xmlns"
        } else {
            " xmlns:"
        });
        self.push(prefix);
        self.push("=\"");
        self.attribute_text(uri);
        self.push("\"");
        self.namespaces.declare(prefix, uri);
    }

    fn attribute_text(&mut self, text: &str) {
        self.escaped(text, &['"', '<', '{', '}', '\t']);
    }

    fn content(&mut self, piece: &Content) {
        match piece {
            // Written plainly, it would be dropped as boundary whitespace.
            Content::Text(text) if text.chars().all(is_whitespace) => {
                self.escaped(text, &[' ', '\t'])
            }
            Content::Text(text) => self.escaped(text, &['<', '{', '}']),
            Content::Nested(Expr {
                kind: ExprKind::DirectElement(element),
                ..
            }) => self.direct_element(element),
            Content::Enclosed(inner) | Content::Nested(inner) => self.enclosed(inner),
        }
    }
}
