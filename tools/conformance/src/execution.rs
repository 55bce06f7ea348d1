//! Running one case: its environment becomes declarations in the query's prolog and bound
//! variables.

use tamarack_document::QName;
use tamarack_xquery::serialize::{Parameters, serialize};
use tamarack_xquery::syntax::{
    Binding, Clause, Declaration, DeclarationKind, Expr, ExprKind, Module, Namespaces, Span,
    parse_with,
};
use tamarack_xquery::value::{Item, Sequence};
use tamarack_xquery::{Evaluation, Program, Result, parse};

use crate::catalog::{Case, Entry};
use crate::environment::{Environment, compile_in, evaluate_text, evaluation_options};

/// The suite asks for a case-blind collation under a URI of its own, and lets a driver that cannot
/// register collations put another URI in its place.
const CASE_BLIND_IN_SUITE: &str = "http://www.w3.org/2010/09/qt-fots-catalog/collation/caseblind";
const CASE_BLIND: &str = "http://www.w3.org/2013/collation/UCA?strength=secondary";

/// A case's query and its result.
pub struct Execution<'c> {
    environment: Environment<'c>,
    /// The query with the environment's declarations added, and the program made of it.
    pub compiled: Option<(Module, Program)>,
    pub result: Result<Sequence>,
}

/// Runs a case's queries until one fails. The error says why the case fails whatever its assertion
/// is.
pub fn run(case: &Case, as_printed: bool) -> Result<Execution<'_>, String> {
    let mut execution = Execution {
        environment: Environment::new(case),
        compiled: None,
        result: Ok(Sequence::EMPTY),
    };
    for query in case.earlier_queries.iter().chain([&case.query]) {
        let text = query.content()?.replace(CASE_BLIND_IN_SUITE, CASE_BLIND);
        let mut module = execution.parse(&text);
        if let Ok(written) = &mut module {
            let printed = written.to_string();
            let Some(parsed) = parse(&printed).ok().filter(|parsed| parsed == written) else {
                return Err(format!("does not parse back as it is printed: {printed}"));
            };
            if as_printed {
                *written = parsed;
            }
        }
        execution.result = module.and_then(|module| {
            let program = compile_in(&module, &execution.environment)?;
            let result = execution.evaluate(&program);
            execution.compiled = Some((module, program));
            result
        });
        if execution.result.is_err() {
            break;
        }
    }
    Ok(execution)
}

fn external_variable(name: &str) -> DeclarationKind {
    DeclarationKind::Variable {
        variable: Binding::untyped(QName::unqualified(name)),
        private: false,
        external: true,
        value: None,
    }
}

fn declaration(kind: DeclarationKind) -> Declaration {
    Declaration {
        kind,
        span: Span::default(),
    }
}

fn decimal_format(entry: &Entry) -> DeclarationKind {
    let name = entry.get("name").map(|name| {
        let (prefix, local) = name.split_once(':').unwrap_or(("", name));
        let binding = entry
            .namespaces
            .iter()
            .find(|(bound, _)| bound == prefix && !prefix.is_empty());
        QName::new("", binding.map_or("", |(_, uri)| uri), local)
    });
    let properties = entry
        .attributes
        .iter()
        .filter(|(property, _)| property != "name");
    DeclarationKind::DecimalFormat {
        name,
        properties: properties.cloned().collect(),
    }
}

/// Whether a query's own declaration takes the place of one from its environment.
fn overrides(own: &DeclarationKind, added: &DeclarationKind) -> bool {
    use DeclarationKind::{DecimalFormat, Import, Namespace, Variable};
    match (own, added) {
        (
            Namespace { prefix: own, .. }
            | Import {
                prefix: Some(own), ..
            },
            Namespace { prefix, .. },
        ) => own == prefix,
        (Variable { variable: own, .. }, Variable { variable, .. }) => own.name == variable.name,
        (DecimalFormat { name: own, .. }, DecimalFormat { name, .. }) => own == name,
        _ => std::mem::discriminant(own) == std::mem::discriminant(added),
    }
}

fn holds_function(value: &Sequence) -> bool {
    value
        .as_slice()
        .unwrap_or_default()
        .iter()
        .any(|item| match item {
            Item::Function(_) => true,
            Item::Map(map) => map.iter().any(|(_, value)| holds_function(value)),
            Item::Array(array) => array.members().iter().any(holds_function),
            _ => false,
        })
}

impl Execution<'_> {
    pub fn is_of_updates(&self) -> bool {
        self.environment.case.is_of_updates()
    }

    fn entries(&self, name: &'static str) -> impl Iterator<Item = &Entry> {
        self.environment.case.environment.all(name)
    }

    fn namespaces(&self) -> Namespaces {
        let mut namespaces = Namespaces::default();
        for entry in self.entries("namespace") {
            namespaces.declare(entry.value("prefix"), entry.value("uri"));
        }
        namespaces
    }

    fn parse(&self, text: &str) -> Result<Module> {
        let mut module = parse_with(text, self.namespaces())?;
        let namespaces = self.entries("namespace").map(|entry| {
            match (entry.value("prefix"), entry.value("uri").to_owned()) {
                ("", uri) => DeclarationKind::DefaultElementNamespace(uri),
                (prefix, uri) => DeclarationKind::Namespace {
                    prefix: prefix.to_owned(),
                    uri,
                },
            }
        });
        let collation = self
            .entries("collation")
            .filter(|entry| entry.value("default") == "true");
        let settings = namespaces
            .chain(
                collation
                    .map(|entry| DeclarationKind::DefaultCollation(entry.value("uri").to_owned())),
            )
            .chain(self.entries("decimal-format").map(decimal_format));
        let parameters = self
            .entries("param")
            .filter(|entry| entry.value("declared") != "true")
            .map(|entry| entry.value("name"));
        let sources = self
            .entries("source")
            .filter_map(|entry| entry.value("role").strip_prefix('$'));
        let variables = parameters.chain(sources).map(external_variable);

        let own = std::mem::take(&mut module.prolog);
        let is_needed =
            |added: &DeclarationKind| !own.iter().any(|own| overrides(&own.kind, added));
        module
            .prolog
            .extend(settings.filter(is_needed).map(declaration));
        module.prolog.extend_from_slice(&own);
        module
            .prolog
            .extend(variables.filter(is_needed).map(declaration));
        Ok(module)
    }

    fn evaluate(&self, program: &Program) -> Result<Sequence> {
        let mut evaluation = Evaluation::new(program, &self.environment, evaluation_options());
        let mut context = None;
        for source in self.entries("source") {
            match source.value("role") {
                "" => {}
                "." => context = Some(Item::Node(self.environment.source(source)?)),
                role => {
                    evaluation.bind(
                        &QName::unqualified(role.trim_start_matches('$')),
                        self.environment.source(source)?.into(),
                    );
                }
            }
        }
        for entry in self.entries("context-item") {
            context = evaluate_text(entry.value("select"), &self.environment)?.first();
        }
        for parameter in self.entries("param") {
            let value = evaluate_text(parameter.value("select"), &self.environment)?;
            let name = parameter.value("name");
            if let Some((_, slot)) = program
                .external_variables()
                .find(|(declared, _)| declared.to_string() == name)
            {
                evaluation.bind_slot(slot, value);
            }
        }
        // The tests of updates take the first source for their focus, without saying so.
        if self.is_of_updates()
            && let Some(first) = self.entries("source").next()
        {
            context = Some(Item::Node(self.environment.source(first)?));
        }
        if program.is_updating() {
            let updates = evaluation.updates(context)?;
            self.environment.apply(updates.changes)?;
            return Ok(updates.output);
        }
        evaluation.evaluate(context)
    }

    /// Whether an expression about `$result` is true.
    pub fn satisfies(&self, condition: &str) -> Result<bool> {
        let result = self.result.clone()?;
        // Assertions are XPath, which has no references and keeps its line ends.
        let condition = condition.replace('&', "&amp;").replace('\r', "&#13;");
        let mut module = parse_with(&condition, self.namespaces())?;
        if let (true, Some((query, _))) = (holds_function(&result), &self.compiled) {
            // A function can be called only within its own query, so the assertion and the query
            // are joined into one query.
            let mut joined = query.clone();
            joined.body = joined.body.zip(module.body).map(|(value, condition)| {
                let clauses = vec![Clause::Let {
                    variable: Binding::untyped(QName::unqualified("result")),
                    value,
                }];
                Expr::new(
                    ExprKind::Flwor {
                        clauses,
                        result: Box::new(condition),
                    },
                    Span::default(),
                )
            });
            return self
                .evaluate(&compile_in(&joined, &self.environment)?)?
                .effective_boolean();
        }
        module.prolog.push(declaration(external_variable("result")));
        let program = compile_in(&module, &self.environment)?;
        let mut evaluation = Evaluation::new(&program, &self.environment, evaluation_options());
        evaluation.bind(&QName::unqualified("result"), result.clone());
        evaluation.test(result.as_single().cloned())
    }

    /// The result as the query's own output options have it.
    pub fn serialized(&self) -> Result<String> {
        let result = self.result.clone()?;
        let parameters = match &self.compiled {
            Some((_, program)) => program.output_parameters(&self.environment)?,
            None => Parameters::default(),
        };
        serialize(&result, &parameters)
    }
}
