//! A set of stored library modules, each known by its namespace.

use std::collections::{BTreeMap, BTreeSet};

use tamarack_xquery::syntax::{Declaration, DeclarationKind, Expr, Module, Span};
use tamarack_xquery::{
    Code, CompileOptions, ModuleResolver, ModuleSource, Program, Result, compile_with, parse,
};

#[derive(Clone, Default)]
pub struct Modules(BTreeMap<String, String>);

/// From namespaces and texts.
impl<'text> FromIterator<(&'text str, &'text str)> for Modules {
    fn from_iter<I: IntoIterator<Item = (&'text str, &'text str)>>(modules: I) -> Self {
        let owned = |(namespace, text): (&str, &str)| (namespace.to_owned(), text.to_owned());
        Modules(modules.into_iter().map(owned).collect())
    }
}

impl ModuleResolver for Modules {
    fn resolve(&self, namespace: &str, _locations: &[String]) -> Result<Vec<ModuleSource>> {
        let source = |text: &String| ModuleSource {
            text: text.clone(),
            base_uri: None,
        };
        Ok(self.0.get(namespace).map(source).into_iter().collect())
    }
}

pub(crate) fn import(namespace: &str) -> Declaration {
    let kind = DeclarationKind::Import {
        prefix: None,
        uri: namespace.to_owned(),
        locations: Vec::new(),
    };
    Declaration {
        kind,
        span: Span::default(),
    }
}

impl Modules {
    /// The namespace that a module's text declares.
    pub fn namespace_of(text: &str) -> Result<String> {
        let cause = "only a library module can be stored, which begins with `module namespace`";
        let (_, namespace) = parse(text)?
            .library
            .ok_or_else(|| Code::XPST0003.error(cause))?;
        Ok(namespace)
    }

    /// The namespaces that a module imports itself.
    pub fn imports(module: &Module) -> impl Iterator<Item = &str> {
        module
            .prolog
            .iter()
            .filter_map(|declaration| match &declaration.kind {
                DeclarationKind::Import { uri, .. } => Some(uri.as_str()),
                _ => None,
            })
    }

    pub fn text(&self, namespace: &str) -> Option<&str> {
        self.0.get(namespace).map(String::as_str)
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.values().map(String::as_str)
    }

    pub fn compile(&self, module: &Module) -> Result<Program> {
        let options = CompileOptions {
            base_uri: None,
            resolver: Some(self),
        };
        compile_with(module, options)
    }

    /// Raises the first static error of any module, such as an import of one that is missing.
    pub fn check(&self) -> Result<()> {
        let imports = self.0.keys().map(|namespace| import(namespace)).collect();
        self.compile(&Module::main(imports, Expr::empty(Span::default())))
            .map(drop)
    }

    /// The modules that one imports, directly or through others, by their namespaces.
    pub fn needed_by(&self, module: &Module) -> Result<BTreeMap<String, Module>> {
        let mut needed = BTreeMap::new();
        let mut waiting: BTreeSet<String> = Self::imports(module).map(str::to_owned).collect();
        while let Some(namespace) = waiting.pop_first() {
            if let Some(text) = self
                .text(&namespace)
                .filter(|_| !needed.contains_key(&namespace))
            {
                let library = parse(text)?;
                waiting.extend(Self::imports(&library).map(str::to_owned));
                needed.insert(namespace, library);
            }
        }
        Ok(needed)
    }
}
