//! Finding and parsing the library modules that a query imports, directly or through others.

use super::CompileOptions;
use crate::error::{Code, Error, Result};
use crate::syntax::{DeclarationKind, Module, parse};
use crate::uri::resolve_uri;

pub struct ModuleSource {
    pub text: String,
    /// Where the text came from; the module's own imports and relative URIs start there.
    pub base_uri: Option<String>,
}

/// Supplies the text of library modules. This is the only way in which a query reaches one.
pub trait ModuleResolver {
    /// The modules of a namespace, or none if it is unknown. `locations` are the hints of the
    /// import, resolved against the importing module's base URI if it has one.
    fn resolve(&self, namespace: &str, locations: &[String]) -> Result<Vec<ModuleSource>>;
}

/// A module and where it came from.
#[derive(Clone, Copy)]
pub(super) struct LoadedModule<'m> {
    pub module: &'m Module,
    pub base_uri: Option<&'m str>,
}

impl LoadedModule<'_> {
    pub fn namespace(&self) -> Option<&str> {
        self.module.library.as_ref().map(|(_, uri)| uri.as_str())
    }

    /// The base URI that holds inside the module.
    pub fn static_base_uri(&self) -> Option<String> {
        let declared = self
            .module
            .prolog
            .iter()
            .find_map(|declaration| match &declaration.kind {
                DeclarationKind::BaseUri(uri) => Some(uri),
                _ => None,
            });
        match (declared, self.base_uri) {
            (Some(declared), Some(outer)) => Some(resolve_uri(declared, outer)),
            (declared, outer) => declared.cloned().or(outer.map(str::to_owned)),
        }
    }

    fn imports(&self) -> Vec<(String, Vec<String>)> {
        let base_uri = self.static_base_uri();
        let absolute = |location: &String| {
            base_uri
                .as_ref()
                .map_or_else(|| location.clone(), |base| resolve_uri(location, base))
        };
        let imports = self
            .module
            .prolog
            .iter()
            .filter_map(|declaration| match &declaration.kind {
                DeclarationKind::Import { uri, locations, .. } => {
                    Some((uri.clone(), locations.iter().map(absolute).collect()))
                }
                _ => None,
            });
        imports.collect()
    }

    /// Names the library module in the error's message, since the error has no span in the query.
    pub fn explain(&self, error: Error) -> Error {
        match self.namespace() {
            Some(namespace) => in_module(error, self.base_uri.unwrap_or(namespace)),
            None => error,
        }
    }
}

fn in_module(error: Error, module: &str) -> Error {
    Error::named(
        error.code(),
        format!("in the module {module}: {}", error.message()),
    )
    .with_kind(error.kind())
}

/// Every library module that the query needs, each once, with its base URI.
pub(super) fn load(
    main: &Module,
    options: CompileOptions<'_>,
) -> Result<Vec<(Module, Option<String>)>> {
    let mut wanted = LoadedModule {
        module: main,
        base_uri: options.base_uri,
    }
    .imports();
    let mut libraries: Vec<(Module, Option<String>)> = Vec::new();
    let mut next = 0;
    while let Some((namespace, locations)) = wanted.get(next).cloned() {
        next += 1;
        if wanted[..next - 1]
            .iter()
            .any(|(earlier, _)| *earlier == namespace)
        {
            continue;
        }
        let sources = match options.resolver {
            Some(resolver) => resolver.resolve(&namespace, &locations)?,
            None => Vec::new(),
        };
        if sources.is_empty() {
            return Err(Code::XQST0059.error(format!(
                "no module with the namespace {namespace} can be found"
            )));
        }
        let first = libraries.len();
        for ModuleSource { text, base_uri } in sources {
            if base_uri.is_some() && libraries[first..].iter().any(|(_, read)| *read == base_uri) {
                continue;
            }
            let origin = base_uri.as_deref().unwrap_or(&namespace);
            let module = parse(&text).map_err(|error| in_module(error, origin))?;
            let unit = LoadedModule {
                module: &module,
                base_uri: base_uri.as_deref(),
            };
            if unit.namespace() != Some(&namespace) {
                return Err(Code::XQST0059.error(format!(
                    "{origin} is not a library module with the namespace {namespace}"
                )));
            }
            wanted.extend(unit.imports());
            libraries.push((module, base_uri));
        }
    }
    Ok(libraries)
}
