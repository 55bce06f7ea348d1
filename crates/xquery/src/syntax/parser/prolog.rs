//! Modules and prologs, with the static errors that one module's text is enough to show.

use std::mem::discriminant;

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::Expr;
use crate::syntax::module::{Declaration, DeclarationKind, Module};
use crate::syntax::namespaces::{self, XML, XMLNS, XQUERY};

const DECIMAL_FORMAT_PROPERTIES: [&str; 11] = [
    "decimal-separator",
    "grouping-separator",
    "infinity",
    "minus-sign",
    "NaN",
    "percent",
    "per-mille",
    "zero-digit",
    "digit",
    "pattern-separator",
    "exponent-separator",
];

impl Parser<'_> {
    pub(super) fn module(&mut self) -> Result<Module> {
        self.version()?;
        let mut module = Module {
            library: None,
            prolog: Vec::new(),
            body: None,
        };
        let start = self.token_start();
        if self.eat("module namespace") {
            let prefix = self.prefix_and_equals()?;
            let uri = self.module_uri()?;
            self.check_binding(&prefix, &uri, start);
            self.expect(";")?;
            self.namespaces.declare(&prefix, &uri);
            module.library = Some((prefix, uri));
        }
        self.declarations(&mut module, Self::setting)?;
        self.declarations(&mut module, Self::definition)?;
        if module.library.is_none() {
            module.body = Some(self.expr()?);
        }
        if !self.upcoming().is_empty() {
            return Err(self.unexpected(if module.body.is_some() {
                "an operator or the end of the query"
            } else {
                "a declaration"
            }));
        }
        Ok(module)
    }

    fn version(&mut self) -> Result<()> {
        let start = self.token_start();
        if !self.at("xquery version") && !self.at("xquery encoding") {
            return Ok(());
        }
        self.expect("xquery")?;
        if self.eat("version") {
            let version = self.string_literal()?;
            if !matches!(version.as_str(), "1.0" | "3.0" | "3.1") {
                self.defer(
                    Code::XQST0031,
                    format!("XQuery {version} is not supported; 3.1 is"),
                    start,
                );
            }
        }
        if self.eat("encoding") {
            let name = self.string_literal()?;
            let is_valid = name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
            if !is_valid {
                self.defer(
                    Code::XQST0087,
                    format!("`{name}` is not the name of an encoding"),
                    start,
                );
            }
        }
        self.expect(";")
    }

    fn declarations(
        &mut self,
        module: &mut Module,
        read: fn(&mut Self) -> Result<Option<DeclarationKind>>,
    ) -> Result<()> {
        loop {
            let start = self.token_start();
            if self.eat("declare ft-option") {
                let is_late = |it: &Declaration| {
                    use DeclarationKind::{ContextItem, Function, Variable};
                    matches!(
                        it.kind,
                        ContextItem { .. } | Function { .. } | Variable { .. }
                    )
                };
                if module.prolog.iter().any(is_late) {
                    let cause = "ft-option is declared before variables and functions";
                    return Err(self.syntax_error(cause, start));
                }
                let mut options = self.match_options()?;
                options.inherit(&self.match_options);
                self.match_options = options;
            } else if let Some(kind) = read(self)? {
                if let Some((code, message)) = conflict(module, &kind) {
                    self.defer(code, message, start);
                }
                self.namespaces.apply(&kind);
                module.prolog.push(Declaration {
                    kind,
                    span: self.span_from(start),
                });
            } else {
                return Ok(());
            }
            self.expect(";")?;
        }
    }

    /// Reads a declaration of the prolog's first part, if one comes next.
    fn setting(&mut self) -> Result<Option<DeclarationKind>> {
        let start = self.token_start();
        let kind = if self.eat("declare namespace") {
            let prefix = self.prefix_and_equals()?;
            let uri = self.uri_literal()?;
            self.check_binding(&prefix, &uri, start);
            DeclarationKind::Namespace { prefix, uri }
        } else if self.eat("declare default element namespace") {
            DeclarationKind::DefaultElementNamespace(self.default_namespace()?)
        } else if self.eat("declare default function namespace") {
            DeclarationKind::DefaultFunctionNamespace(self.default_namespace()?)
        } else if self.eat("declare boundary-space") {
            let preserve = self.expect_either("preserve", "strip")?;
            self.preserve_boundary_space = preserve;
            DeclarationKind::BoundarySpace { preserve }
        } else if self.eat("declare default collation") {
            DeclarationKind::DefaultCollation(self.uri_literal()?)
        } else if self.eat("declare base-uri") {
            DeclarationKind::BaseUri(self.uri_literal()?)
        } else if self.eat("declare construction") {
            DeclarationKind::Construction {
                preserve: self.expect_either("preserve", "strip")?,
            }
        } else if self.eat("declare ordering") {
            DeclarationKind::Ordering {
                ordered: self.expect_either("ordered", "unordered")?,
            }
        } else if self.eat("declare default order empty") {
            DeclarationKind::EmptyOrder {
                greatest: self.expect_either("greatest", "least")?,
            }
        } else if self.eat("declare copy-namespaces") {
            let preserve = self.expect_either("preserve", "no-preserve")?;
            self.expect(",")?;
            DeclarationKind::CopyNamespaces {
                preserve,
                inherit: self.expect_either("inherit", "no-inherit")?,
            }
        } else if self.eat("declare revalidation") {
            self.revalidation(start)?
        } else if self.eat("declare default decimal-format") {
            DeclarationKind::DecimalFormat {
                name: None,
                properties: self.decimal_format_properties()?,
            }
        } else if self.eat("declare decimal-format") {
            DeclarationKind::DecimalFormat {
                name: Some(self.name("")?),
                properties: self.decimal_format_properties()?,
            }
        } else if self.eat("import module") {
            self.import(start, Self::module_uri)?
        } else if self.eat("import schema") {
            self.schema_import(start)?
        } else {
            return Ok(None);
        };
        Ok(Some(kind))
    }

    fn revalidation(&mut self, start: usize) -> Result<DeclarationKind> {
        if self.eat("strict") || self.eat("lax") {
            let message = "schemas are not supported, so revalidation can only be `skip`";
            self.defer(Code::XUST0026, message, start);
        } else {
            self.expect("skip")?;
        }
        Ok(DeclarationKind::Revalidation)
    }

    fn prefix_and_equals(&mut self) -> Result<String> {
        let prefix = self.ncname()?.to_owned();
        self.expect("=")?;
        Ok(prefix)
    }

    fn check_binding(&mut self, prefix: &str, uri: &str, start: usize) {
        if matches!(prefix, "xml" | "xmlns") || matches!(uri, XML | XMLNS) {
            self.defer(
                Code::XQST0070,
                "the xml and xmlns namespaces cannot be rebound",
                start,
            );
        }
    }

    fn default_namespace(&mut self) -> Result<String> {
        let start = self.token_start();
        let uri = self.uri_literal()?;
        self.check_binding("", &uri, start);
        Ok(uri)
    }

    fn module_uri(&mut self) -> Result<String> {
        let start = self.token_start();
        let uri = self.uri_literal()?;
        if uri.is_empty() {
            self.defer(
                Code::XQST0088,
                "a module's namespace cannot be empty",
                start,
            );
        }
        Ok(uri)
    }

    /// Reads the import, so that a static error in it is reported before the import is refused.
    fn schema_import(&mut self, start: usize) -> Result<DeclarationKind> {
        self.eat("default element namespace");
        let import = self.import(start, Self::uri_literal)?;
        if matches!(&import, DeclarationKind::Import { prefix: Some(_), uri, .. } if uri.is_empty())
        {
            self.defer(
                Code::XQST0057,
                "a prefix cannot be bound to the empty namespace",
                start,
            );
        }
        self.defer(Code::XQST0009, "schemas are not supported", start);
        Ok(import)
    }

    fn import(
        &mut self,
        start: usize,
        read_uri: fn(&mut Self) -> Result<String>,
    ) -> Result<DeclarationKind> {
        let prefix = self
            .eat("namespace")
            .then(|| self.prefix_and_equals())
            .transpose()?;
        let uri = read_uri(self)?;
        if let Some(prefix) = &prefix {
            self.check_binding(prefix, &uri, start);
        }
        let locations = if self.eat("at") {
            self.separated(",", Self::uri_literal)?
        } else {
            Vec::new()
        };
        Ok(DeclarationKind::Import {
            prefix,
            uri,
            locations,
        })
    }

    fn decimal_format_properties(&mut self) -> Result<Vec<(String, String)>> {
        let mut properties: Vec<(String, String)> = Vec::new();
        loop {
            let start = self.token_start();
            let Some(name) = DECIMAL_FORMAT_PROPERTIES
                .into_iter()
                .find(|name| self.eat(name))
            else {
                return Ok(properties);
            };
            self.expect("=")?;
            if properties.iter().any(|(other, _)| other == name) {
                self.defer(Code::XQST0114, format!("`{name}` is given twice"), start);
            }
            properties.push((name.to_owned(), self.string_literal()?));
        }
    }

    /// Reads a declaration of the prolog's second part, if one comes next.
    fn definition(&mut self) -> Result<Option<DeclarationKind>> {
        let start = self.token_start();
        if self.eat("declare option") {
            return Ok(Some(DeclarationKind::Option {
                name: self.name(XQUERY)?,
                value: self.string_literal()?,
            }));
        }
        if self.eat("declare context item") {
            let declared_type = self.eat("as").then(|| self.item_type()).transpose()?;
            let (external, value) = self.initializer()?;
            return Ok(Some(DeclarationKind::ContextItem {
                declared_type,
                external,
                value,
            }));
        }
        if ![
            "declare variable",
            "declare function",
            "declare updating",
            "declare %",
        ]
        .iter()
        .any(|tokens| self.at(tokens))
        {
            return Ok(None);
        }
        self.expect("declare")?;
        let annotations = self.annotations(true)?;
        let visibilities = &annotations.visibilities;
        let is_variable = self.expect_either("variable", "function")?;
        if visibilities.len() > 1 {
            let code = if is_variable {
                Code::XQST0116
            } else {
                Code::XQST0106
            };
            self.defer(code, "only one of %public and %private can be given", start);
        }
        let private = visibilities.contains(&true);
        if !is_variable {
            let updating = self.function_category(&annotations, start);
            return self.function_declaration(private, updating).map(Some);
        }
        if !annotations.categories.is_empty() {
            let message = "a variable is neither %updating nor %simple";
            self.defer(Code::XUST0032, message, start);
        }
        let variable = self.binding()?;
        let (external, value) = self.initializer()?;
        Ok(Some(DeclarationKind::Variable {
            variable,
            private,
            external,
            value,
        }))
    }

    fn initializer(&mut self) -> Result<(bool, Option<Expr>)> {
        let external = self.eat("external");
        let has_value = !external || self.at(":=");
        Ok((
            external,
            has_value.then(|| self.single_after(":=")).transpose()?,
        ))
    }

    fn function_declaration(
        &mut self,
        private: bool,
        updating: Option<bool>,
    ) -> Result<DeclarationKind> {
        let start = self.token_start();
        let name = self.function_name()?;
        if name.namespace().is_empty() {
            self.defer(
                Code::XQST0060,
                format!("the function `{name}` needs a namespace"),
                start,
            );
        } else if namespaces::is_reserved(name.namespace()) {
            let message = format!(
                "`{name}` is in a reserved namespace; name it `local:{}`",
                name.local()
            );
            self.defer(Code::XQST0045, message, start);
        }
        let mut function = self.signature(updating)?;
        if self.eat("external") {
            self.defer(
                Code::XPST0017,
                format!("there is no external function `{name}`"),
                start,
            );
        } else {
            function.body = self.enclosed()?;
        }
        Ok(DeclarationKind::Function {
            name,
            private,
            function,
        })
    }
}

/// The error, if any, of adding a declaration to those that a module already has.
/// Variables and functions are left to the compiler, which also sees the imported ones.
fn conflict(module: &Module, new: &DeclarationKind) -> Option<(Code, String)> {
    let mut earlier = module.prolog.iter().map(|declaration| &declaration.kind);
    if let Some(prefix) = bound_prefix(new) {
        // A module may import the other modules of its own namespace under its own prefix.
        let is_own = module.library.as_ref().is_some_and(|(own, namespace)| {
            own == prefix && !matches!(new, DeclarationKind::Import { uri, .. } if uri == namespace)
        });
        if is_own || earlier.clone().any(|old| bound_prefix(old) == Some(prefix)) {
            return Some((
                Code::XQST0033,
                format!("the prefix `{prefix}` is declared twice"),
            ));
        }
    }
    let code = match new {
        DeclarationKind::DefaultElementNamespace(_)
        | DeclarationKind::DefaultFunctionNamespace(_) => Code::XQST0066,
        DeclarationKind::BoundarySpace { .. } => Code::XQST0068,
        DeclarationKind::DefaultCollation(_) => Code::XQST0038,
        DeclarationKind::BaseUri(_) => Code::XQST0032,
        DeclarationKind::Construction { .. } => Code::XQST0067,
        DeclarationKind::Ordering { .. } => Code::XQST0065,
        DeclarationKind::EmptyOrder { .. } => Code::XQST0069,
        DeclarationKind::CopyNamespaces { .. } => Code::XQST0055,
        DeclarationKind::Revalidation => Code::XUST0003,
        DeclarationKind::ContextItem { .. } => Code::XQST0099,
        DeclarationKind::DecimalFormat { .. } => Code::XQST0111,
        DeclarationKind::Import { .. } => Code::XQST0047,
        _ => return None,
    };
    let repeats = earlier.any(|old| match (old, new) {
        (
            DeclarationKind::DecimalFormat { name: old, .. },
            DeclarationKind::DecimalFormat { name: new, .. },
        ) => old == new,
        (DeclarationKind::Import { uri: old, .. }, DeclarationKind::Import { uri: new, .. }) => {
            old == new
        }
        _ => discriminant(old) == discriminant(new),
    });
    repeats.then(|| (code, "the prolog already has this declaration".to_owned()))
}

fn bound_prefix(declaration: &DeclarationKind) -> Option<&str> {
    match declaration {
        DeclarationKind::Namespace { prefix, .. }
        | DeclarationKind::Import {
            prefix: Some(prefix),
            ..
        } => Some(prefix),
        _ => None,
    }
}
