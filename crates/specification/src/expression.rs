//! The XQuery of a specification. Its results are stored, so it must be deterministic.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::{FN, TK};
use tamarack_xquery::syntax::{
    Declaration, DeclarationKind, Expr, ExprKind, Module, Namespaces, Span, parse_with,
};
use tamarack_xquery::value::{Item, Timezone};
use tamarack_xquery::{Evaluation, Flow, NoDocuments, Options, Program, Result, functions};

use crate::modules::{Modules, import};
use crate::term::PartResult;

/// The time limit for one node, since a write has no deadline to stop an infinite loop. The limit
/// is on processor time, so that a pause or a busy machine does not make a field fail.
const MOST_TIME: Duration = Duration::from_secs(10);
const MOST_MEMORY: u64 = 256 << 20;

/// Functions whose results have been corrected since a release, each with its revision. The
/// revision is part of an expression's definition, so only the fields that call one are built anew.
const REVISED_FUNCTIONS: [(&str, &str, u32); 2] = [(FN, "resolve-uri", 1), (TK, "values", 1)];

pub struct Expression {
    /// With the specification's prefixes declared, and the modules that it uses imported.
    pub module: Module,
    program: Program,
    /// The namespaces of the stored modules that it needs.
    pub(crate) modules: Vec<String>,
    /// The text of the expression and of those modules.
    pub(crate) definition: String,
}

fn walk<'tree>(expr: &'tree Expr, visit: &mut dyn FnMut(&'tree Expr)) {
    visit(expr);
    expr.for_each_child(&mut |child| walk(child, visit));
}

/// The function or variable that an expression names; a variable has no arity.
fn named_by(expr: &Expr) -> Option<(&QName, Option<usize>)> {
    match &expr.kind {
        ExprKind::Call { name, arguments } => Some((name, Some(arguments.len()))),
        ExprKind::FunctionReference { name, arity } => Some((name, Some(*arity))),
        ExprKind::Variable(name) => Some((name, None)),
        _ => None,
    }
}

fn definition_of(declaration: &Declaration) -> Option<((&QName, Option<usize>), &Expr)> {
    match &declaration.kind {
        DeclarationKind::Function { name, function, .. } => {
            Some(((name, Some(function.parameters.len())), &function.body))
        }
        DeclarationKind::Variable {
            variable, value, ..
        } => Some(((&variable.name, None), value.as_ref()?)),
        _ => None,
    }
}

/// Why a function cannot be called, if it cannot.
fn why_not_callable(name: &QName, arity: usize) -> Option<&'static str> {
    let flags = functions::lookup(name, arity)?.flags;
    if flags.reads_clock {
        Some("depends on the clock or on chance")
    } else if flags.reads_documents {
        Some("reads other documents")
    } else if flags.reads_versions {
        Some("depends on when the document was written")
    } else if name.is(FN, "function-lookup") {
        Some("may find any function")
    } else if ["key", "computed", "deferred"]
        .iter()
        .any(|local| name.is(TK, local))
    {
        Some("depends on other fields")
    } else {
        (flags.has_effect && !name.is(FN, "error"))
            .then_some("has a result or an effect that holds for one query only")
    }
}

/// Checks that everything the expression may evaluate is deterministic. Returns the revisions of
/// the functions that it calls.
fn check_deterministic(
    module: &Module,
    libraries: &BTreeMap<String, Module>,
) -> Result<String, String> {
    let declarations = libraries
        .values()
        .chain([module])
        .flat_map(|module| &module.prolog);
    let definitions: Vec<_> = declarations.filter_map(definition_of).collect();
    let (mut waiting, mut seen): (Vec<&Expr>, _) = (module.body.iter().collect(), HashSet::new());
    while let Some(expr) = waiting.pop() {
        let mut names = Vec::new();
        walk(expr, &mut |part| names.extend(named_by(part)));
        for used @ (name, arity) in names.into_iter().filter(|used| seen.insert(*used)) {
            if let Some(why) = arity.and_then(|arity| why_not_callable(name, arity)) {
                return Err(format!(
                    "its value could change while the document does not: {name}() {why}"
                ));
            }
            let own = definitions.iter().filter(|(defined, _)| *defined == used);
            waiting.extend(own.map(|(_, body)| *body));
        }
    }
    let called = REVISED_FUNCTIONS
        .iter()
        .filter(|(namespace, local, _)| seen.iter().any(|(name, _)| name.is(namespace, local)));
    Ok(called
        .map(|(_, local, revision)| format!("\0{local} {revision}"))
        .collect())
}

impl Expression {
    /// A stored module needs no import: naming one of its functions is enough.
    pub(crate) fn read(
        text: &str,
        prefixes: &[(String, String)],
        modules: &Modules,
    ) -> Result<Self, String> {
        let describe = |error: tamarack_xquery::Error| error.to_string();
        let mut namespaces = Namespaces::default();
        prefixes
            .iter()
            .for_each(|(prefix, uri)| namespaces.declare(prefix, uri));
        let mut module = parse_with(text, namespaces).map_err(describe)?;
        let mut used = Vec::new();
        let bodies = module
            .prolog
            .iter()
            .filter_map(definition_of)
            .map(|(_, body)| body);
        for body in bodies.chain(&module.body) {
            walk(body, &mut |part| {
                used.extend(named_by(part).map(|(name, _)| name.namespace().to_owned()))
            });
        }
        used.sort();
        used.dedup();
        used.retain(|uri| {
            modules.text(uri).is_some() && !Modules::imports(&module).any(|own| own == uri)
        });
        let declared = prefixes.iter().cloned().map(|(prefix, uri)| Declaration {
            kind: match prefix.is_empty() {
                true => DeclarationKind::DefaultElementNamespace(uri),
                false => DeclarationKind::Namespace { prefix, uri },
            },
            span: Span::default(),
        });
        module
            .prolog
            .splice(0..0, declared.chain(used.iter().map(|uri| import(uri))));
        let program = modules.compile(&module).map_err(describe)?;
        if program.is_updating() {
            return Err("it cannot be an updating expression".to_owned());
        }
        let libraries = modules.needed_by(&module).map_err(describe)?;
        let is_context = |declaration: &Declaration| {
            matches!(declaration.kind, DeclarationKind::ContextItem { .. })
        };
        if module.prolog.iter().any(is_context) {
            return Err("it cannot declare a context item".to_owned());
        }
        let revisions = check_deterministic(&module, &libraries)?;
        let texts = libraries
            .keys()
            .filter_map(|namespace| modules.text(namespace));
        Ok(Expression {
            definition: texts.fold(module.to_string(), |all, text| all + "\0" + text) + &revisions,
            modules: libraries.into_keys().collect(),
            module,
            program,
        })
    }

    /// Whether the expression may choose between results of several types.
    pub(crate) fn has_alternatives(&self) -> bool {
        let mut found = !self.modules.is_empty()
            || self
                .module
                .prolog
                .iter()
                .any(|it| definition_of(it).is_some());
        for body in self.module.body.iter() {
            walk(body, &mut |part| {
                found |= matches!(
                    part.kind,
                    ExprKind::If { .. }
                        | ExprKind::Switch { .. }
                        | ExprKind::Typeswitch { .. }
                        | ExprKind::Try { .. }
                        | ExprKind::Sequence(_)
                );
            });
        }
        found
    }

    /// The expression's atomized result. The thread needs a deep stack.
    pub(crate) fn values(&self, context: Item, timezone: Timezone) -> PartResult {
        let options = Options {
            timezone,
            processor_time: Some(MOST_TIME),
            ..Options::within(None, MOST_MEMORY)
        };
        let mut values = Vec::new();
        let mut take = |value| {
            values.push(value);
            Ok(())
        };
        let mut evaluation = Evaluation::new(&self.program, &NoDocuments, options);
        let error = evaluation
            .run(Some(context), &mut |item| {
                item.atomize(&mut take).map(Flow::Continue)
            })
            .err();
        PartResult { values, error }
    }
}
