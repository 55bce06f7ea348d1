//! Prologs. All modules' variables and functions are numbered before any body is compiled, since
//! they may refer to one another in any order, even cyclically.

use std::sync::Arc;

use tamarack_document::QName;

use super::modules::LoadedModule;
use super::{Compiler, ModuleScope};
use crate::error::{Code, Error, Result};
use crate::functions::{DecimalFormat, StaticContext};
use crate::program::{Body, Global, Type, UserFunction};
use crate::syntax::namespaces::OUTPUT;
use crate::syntax::{Declaration, DeclarationKind, Module, Namespaces, Occurrence, SequenceType};
use crate::value::Prefixes;

/// A variable or a function, numbered among its kind.
struct NumberedDeclaration<'m> {
    unit: usize,
    declaration: &'m Declaration,
    index: usize,
}

impl Compiler {
    /// Compiles the prologs, and leaves the scope of the first unit, the main module, in force.
    pub(super) fn prologs(&mut self, units: &[LoadedModule<'_>]) -> Result<()> {
        let mut declared = Vec::new();
        for (number, unit) in units.iter().enumerate() {
            for declaration in &unit.module.prolog {
                let index = self
                    .declare_signature(unit, &declaration.kind)
                    .map_err(|error| explain(unit, declaration, error))?;
                declared.extend(index.map(|index| NumberedDeclaration {
                    unit: number,
                    declaration,
                    index,
                }));
            }
        }
        for (number, unit) in units.iter().enumerate().rev() {
            self.module = ModuleScope {
                is_library: number > 0,
                ..ModuleScope::default()
            };
            self.settings(unit)?;
            self.bring_into_scope(number, units, &declared)?;
            for own in declared.iter().filter(|entry| entry.unit == number) {
                self.define(own)
                    .map_err(|error| explain(unit, own.declaration, error))?;
            }
        }
        Ok(())
    }

    /// Gives a declaration its number and its type, with no body yet.
    fn declare_signature(
        &mut self,
        unit: &LoadedModule<'_>,
        kind: &DeclarationKind,
    ) -> Result<Option<usize>> {
        let check_namespace = |name: &QName| match unit.namespace() {
            Some(namespace) if namespace != name.namespace() => {
                Err(Code::XQST0048.error(format!("`{name}` is not in the module's namespace")))
            }
            _ => Ok(()),
        };
        Ok(match kind {
            DeclarationKind::Variable {
                variable,
                external,
                private,
                ..
            } => {
                check_namespace(&variable.name)?;
                self.globals.push(Global {
                    name: variable.name.clone(),
                    declared_type: Type::declared(variable.declared_type.as_ref())?,
                    is_external: *external,
                    is_public: !private,
                    value: None,
                });
                Some(self.globals.len() - 1)
            }
            DeclarationKind::Function {
                name,
                private,
                function,
            } => {
                check_namespace(name)?;
                self.functions.push(UserFunction {
                    name: Some(name.clone()),
                    signature: super::calls::signature(function, function.updating == Some(true))?,
                    is_visible: !private || unit.namespace().is_none(),
                    captured_slots: Vec::new(),
                    has_tail_call: false,
                    body: Body {
                        op: self.empty(),
                        slots: 0,
                    },
                });
                Some(self.functions.len() - 1)
            }
            DeclarationKind::ContextItem { value: Some(_), .. } if unit.namespace().is_some() => {
                return Err(
                    Code::XQST0113.error("a library module cannot give the context item a value")
                );
            }
            DeclarationKind::ContextItem { .. } => Some(0),
            DeclarationKind::Option { name, .. }
                if name.namespace() == OUTPUT && unit.namespace().is_some() =>
            {
                return Err(Code::XQST0108.error("a library module cannot set output options"));
            }
            _ => None,
        })
    }

    fn settings(&mut self, unit: &LoadedModule<'_>) -> Result<()> {
        let namespaces = Namespaces::of_module(unit.module);
        let bindings = namespaces
            .bindings()
            .map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned()));
        let mut statics = StaticContext {
            base_uri: unit.static_base_uri(),
            prefixes: Prefixes(bindings.collect()),
            ..StaticContext::default()
        };
        for declaration in &unit.module.prolog {
            self.setting(&declaration.kind, &mut statics)
                .map_err(|error| explain(unit, declaration, error))?;
        }
        self.module.statics = Arc::new(statics);
        Ok(())
    }

    fn setting(&mut self, kind: &DeclarationKind, statics: &mut StaticContext) -> Result<()> {
        match kind {
            DeclarationKind::DefaultCollation(uri) => {
                statics.default_collation = statics
                    .collation(uri)
                    .map_err(|error| Code::XQST0038.error(error.message()))?;
            }
            DeclarationKind::DecimalFormat { name, properties } => {
                let properties = properties
                    .iter()
                    .map(|(property, value)| (property.as_str(), value.as_str()));
                statics
                    .decimal_formats
                    .push((name.clone(), Arc::new(DecimalFormat::declared(properties)?)));
            }
            DeclarationKind::EmptyOrder { greatest } => self.module.empty_greatest = *greatest,
            DeclarationKind::CopyNamespaces { preserve, inherit } => {
                self.module.drops_namespaces = !preserve;
                self.module.isolates_namespaces = !inherit;
            }
            _ => {}
        }
        Ok(())
    }

    /// Makes visible a module's own declarations and the public ones of those that it imports.
    fn bring_into_scope(
        &mut self,
        number: usize,
        units: &[LoadedModule<'_>],
        declared: &[NumberedDeclaration<'_>],
    ) -> Result<()> {
        let unit = &units[number];
        let is_imported = |other: &LoadedModule<'_>| {
            unit.module.prolog.iter().any(|declaration| matches!(&declaration.kind, DeclarationKind::Import { uri, .. } if other.namespace() == Some(uri)))
        };
        let imported: Vec<bool> = units.iter().map(is_imported).collect();
        for entry in declared {
            let is_visible =
                |private: &bool| entry.unit == number || (imported[entry.unit] && !private);
            let clash = match &entry.declaration.kind {
                DeclarationKind::Variable {
                    variable, private, ..
                } if is_visible(private) => {
                    let earlier = self
                        .module
                        .globals
                        .insert(variable.name.clone(), entry.index);
                    earlier.map(|_| {
                        Code::XQST0049.error(format!("${} is declared twice", variable.name))
                    })
                }
                DeclarationKind::Function {
                    name,
                    private,
                    function,
                } if is_visible(private) => {
                    let arity = function.parameters.len();
                    let earlier = self
                        .module
                        .functions
                        .insert((name.clone(), arity), entry.index);
                    earlier
                        .map(|_| Code::XQST0034.error(format!("{name}#{arity} is declared twice")))
                }
                _ => None,
            };
            if let Some(error) = clash {
                return Err(explain(&units[entry.unit], entry.declaration, error));
            }
        }
        Ok(())
    }

    fn define(&mut self, own: &NumberedDeclaration<'_>) -> Result<()> {
        match &own.declaration.kind {
            DeclarationKind::Variable {
                value: Some(value), ..
            } => {
                self.module.hidden_global = Some(own.index);
                self.globals[own.index].value = Some(self.body(value)?);
                self.module.hidden_global = None;
                self.require_simple(value)?;
            }
            DeclarationKind::Function { function, .. } => {
                self.declared_function(own.index, function)?
            }
            DeclarationKind::ContextItem {
                declared_type,
                external,
                value,
            } => {
                if let Some(item) = declared_type {
                    self.context_item
                        .types
                        .push(Type::resolve(&SequenceType::Items(
                            item.clone(),
                            Occurrence::One,
                        ))?);
                }
                if let Some(value) = value {
                    self.context_item.value = Some(self.body(value)?);
                    self.context_item.is_fixed = !external;
                    self.require_simple(value)?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn explain(unit: &LoadedModule<'_>, declaration: &Declaration, error: Error) -> Error {
    unit.explain(declaration.span.locate(error))
}

const OUTPUT_OPTIONS: [&str; 21] = [
    "allow-duplicate-names",
    "byte-order-mark",
    "cdata-section-elements",
    "doctype-public",
    "doctype-system",
    "encoding",
    "escape-uri-attributes",
    "html-version",
    "include-content-type",
    "indent",
    "item-separator",
    "json-node-output-method",
    "media-type",
    "method",
    "normalization-form",
    "omit-xml-declaration",
    "parameter-document",
    "standalone",
    "suppress-indentation",
    "undeclare-prefixes",
    "version",
];

pub(super) fn output_options(module: &Module) -> Result<Vec<(String, String)>> {
    let mut options: Vec<(String, String)> = Vec::new();
    for declaration in &module.prolog {
        let DeclarationKind::Option { name, value } = &declaration.kind else {
            continue;
        };
        if name.namespace() != OUTPUT {
            continue;
        }
        if !OUTPUT_OPTIONS.contains(&name.local()) {
            return Err(declaration
                .span
                .locate(Code::XQST0109.error(format!("there is no output option `{name}`"))));
        }
        if options.iter().any(|(earlier, _)| earlier == name.local()) {
            return Err(declaration
                .span
                .locate(Code::XQST0110.error(format!("`{name}` is declared twice"))));
        }
        options.push((name.local().to_owned(), value.clone()));
    }
    Ok(options)
}
