//! Modules, one declaration a line.

use super::Printer;
use crate::syntax::expr::Expr;
use crate::syntax::module::{DeclarationKind, Module};
use crate::syntax::namespaces::XQUERY;
use crate::syntax::operators::Precedence;

impl Printer {
    pub(super) fn module(&mut self, module: &Module) {
        if let Some((prefix, uri)) = &module.library {
            self.string_after(&format!("module namespace {prefix} = "), uri);
            self.push(";\n");
            self.namespaces.declare(prefix, uri);
        }
        for declaration in &module.prolog {
            self.declaration(&declaration.kind);
            self.push(";\n");
            self.namespaces.apply(&declaration.kind);
        }
        if let Some(body) = &module.body {
            self.expr(body, Precedence::Comma);
        }
    }

    fn string_after(&mut self, keywords: &str, text: &str) {
        self.push(keywords);
        self.string(text);
    }

    fn choice(&mut self, keywords: &str, is_first: bool, first: &str, second: &str) {
        self.push(keywords);
        self.push(if is_first { first } else { second });
    }

    fn declaration(&mut self, kind: &DeclarationKind) {
        match kind {
            DeclarationKind::Namespace { prefix, uri } => {
                self.string_after(&format!("declare namespace {prefix} = "), uri)
            }
            DeclarationKind::DefaultElementNamespace(uri) => {
                self.string_after("declare default element namespace ", uri)
            }
            DeclarationKind::DefaultFunctionNamespace(uri) => {
                self.string_after("declare default function namespace ", uri)
            }
            DeclarationKind::DefaultCollation(uri) => {
                self.string_after("declare default collation ", uri)
            }
            DeclarationKind::BaseUri(uri) => self.string_after("declare base-uri ", uri),
            DeclarationKind::BoundarySpace { preserve } => {
                self.choice("declare boundary-space ", *preserve, "preserve", "strip")
            }
            DeclarationKind::Construction { preserve } => {
                self.choice("declare construction ", *preserve, "preserve", "strip")
            }
            DeclarationKind::Ordering { ordered } => {
                self.choice("declare ordering ", *ordered, "ordered", "unordered")
            }
            DeclarationKind::EmptyOrder { greatest } => self.choice(
                "declare default order empty ",
                *greatest,
                "greatest",
                "least",
            ),
            DeclarationKind::CopyNamespaces { preserve, inherit } => {
                self.choice(
                    "declare copy-namespaces ",
                    *preserve,
                    "preserve",
                    "no-preserve",
                );
                self.choice(", ", *inherit, "inherit", "no-inherit");
            }
            DeclarationKind::Revalidation => self.push("declare revalidation skip"),
            DeclarationKind::DecimalFormat { name, properties } => {
                self.choice(
                    "declare ",
                    name.is_some(),
                    "decimal-format ",
                    "default decimal-format",
                );
                if let Some(name) = name {
                    self.plain_name(name);
                }
                for (property, value) in properties {
                    self.string_after(&format!(" {property} = "), value);
                }
            }
            DeclarationKind::Import {
                prefix,
                uri,
                locations,
            } => {
                self.push("import module ");
                if let Some(prefix) = prefix {
                    self.push(&format!("namespace {prefix} = "));
                }
                self.string(uri);
                for (index, location) in locations.iter().enumerate() {
                    self.string_after(if index == 0 { " at " } else { ", " }, location);
                }
            }
            DeclarationKind::ContextItem {
                declared_type,
                external,
                value,
            } => {
                self.push("declare context item");
                if let Some(declared_type) = declared_type {
                    self.push(" as ");
                    self.item_type(declared_type);
                }
                self.initializer(*external, value.as_ref());
            }
            DeclarationKind::Variable {
                variable,
                private,
                external,
                value,
            } => {
                self.choice("declare ", *private, "%private variable ", "variable ");
                self.binding(variable);
                self.initializer(*external, value.as_ref());
            }
            DeclarationKind::Function {
                name,
                private,
                function,
            } => {
                self.choice("declare ", *private, "%private ", "");
                self.function_keyword(function.updating);
                self.push(" ");
                self.function_name(name);
                self.function(function);
            }
            DeclarationKind::Option { name, value } => {
                self.push("declare option ");
                self.name(name, name.namespace() == XQUERY);
                self.string_after(" ", value);
            }
        }
    }

    fn initializer(&mut self, external: bool, value: Option<&Expr>) {
        if external {
            self.push(" external");
        }
        if let Some(value) = value {
            self.single_after(" := ", value);
        }
    }
}
