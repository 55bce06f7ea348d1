//! Modules and the declarations of their prologs.

use tamarack_document::QName;

use super::expr::{Binding, Expr};
use super::namespaces::Namespaces;
use super::span::Span;
use super::types::{ItemType, SequenceType};

#[derive(Clone, Debug, PartialEq)]
pub struct Module {
    /// Prefix and URI of a library module's namespace.
    pub library: Option<(String, String)>,
    pub prolog: Vec<Declaration>,
    /// Present exactly when this is a main module.
    pub body: Option<Expr>,
}

impl Module {
    pub fn main(prolog: Vec<Declaration>, body: Expr) -> Self {
        Self {
            library: None,
            prolog,
            body: Some(body),
        }
    }
}

/// A declaration and its place in the query. Equality ignores the place.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub kind: DeclarationKind,
    pub span: Span,
}

impl PartialEq for Declaration {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum DeclarationKind {
    Namespace {
        prefix: String,
        uri: String,
    },
    DefaultElementNamespace(String),
    DefaultFunctionNamespace(String),
    BoundarySpace {
        preserve: bool,
    },
    DefaultCollation(String),
    BaseUri(String),
    Construction {
        preserve: bool,
    },
    Ordering {
        ordered: bool,
    },
    EmptyOrder {
        greatest: bool,
    },
    CopyNamespaces {
        preserve: bool,
        inherit: bool,
    },
    /// `declare revalidation skip`, the only mode.
    Revalidation,
    DecimalFormat {
        name: Option<QName>,
        properties: Vec<(String, String)>,
    },
    Import {
        prefix: Option<String>,
        uri: String,
        locations: Vec<String>,
    },
    /// With `external`, `value` is the default.
    ContextItem {
        declared_type: Option<ItemType>,
        external: bool,
        value: Option<Expr>,
    },
    /// With `external`, `value` is the default.
    Variable {
        variable: Binding,
        private: bool,
        external: bool,
        value: Option<Expr>,
    },
    Function {
        name: QName,
        private: bool,
        function: Function,
    },
    Option {
        name: QName,
        value: String,
    },
}

/// A declared or inline function.
#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// True for `%updating`, and false for `%simple`. With neither, a declared function is simple,
    /// and an inline one is as its body is.
    pub updating: Option<bool>,
    pub parameters: Vec<Binding>,
    pub result_type: Option<SequenceType>,
    pub body: Expr,
}

impl Namespaces {
    /// What is in scope in a module's body.
    pub fn of_module(module: &Module) -> Self {
        let mut namespaces = Self::default();
        if let Some((prefix, uri)) = &module.library {
            namespaces.declare(prefix, uri);
        }
        for declaration in &module.prolog {
            namespaces.apply(&declaration.kind);
        }
        namespaces
    }

    pub(crate) fn apply(&mut self, declaration: &DeclarationKind) {
        match declaration {
            DeclarationKind::Namespace { prefix, uri }
            | DeclarationKind::Import {
                prefix: Some(prefix),
                uri,
                ..
            } => self.declare(prefix, uri),
            DeclarationKind::DefaultElementNamespace(uri) => self.declare("", uri),
            DeclarationKind::DefaultFunctionNamespace(uri) => self.default_function = uri.clone(),
            _ => {}
        }
    }
}
