//! Running a case on its source documents as they are stored in shards, through the planner.
//!
//! The answer must be that of the same case in memory: the same items, or the same error. A plan may
//! skip an error, provided that the query raises it when it reads the stored documents.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use tamarack_coordinator::Coordinator;
use tamarack_node::{BuildSettings, Node, Settings};
use tamarack_proto::v1::index_service_server::IndexService;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    FilePiece, LoadOptions, LoadRequest, PutModulesRequest, QueryError, QueryRequest,
};
use tamarack_xquery::serialize::{Parameters, serialize, type_name, write_item};
use tamarack_xquery::syntax::{Declaration, DeclarationKind, Expr, Module, Span};
use tamarack_xquery::value::Item;
use tamarack_xquery::{Result, parse};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio_stream::StreamExt;

use crate::catalog::{Case, Entry};
use crate::environment::{Environment, read_source, uri_of};
use crate::execution::Execution;

const SHARDS: u32 = 3;
/// Small, so that the suite's documents have many fragments and blocks.
const BLOCKS: BuildSettings = BuildSettings {
    fragment_bytes: 1024,
    page_bytes: 256,
    block_length: 32,
    coded_bytes: 2048,
    window_bytes: 64 << 10,
};

/// Each item's type and text, or the code of the error.
type Answer = Result<Vec<(String, String)>, String>;

pub struct Database {
    coordinator: Coordinator,
    runtime: Runtime,
    stored: Mutex<HashSet<String>>,
    modules: Mutex<()>,
    _folder: TempDir,
}

pub fn has_source(case: &Case) -> bool {
    case.environment.all("source").next().is_some()
}

fn declaration(kind: DeclarationKind) -> Declaration {
    let span = Span::default();
    Declaration { kind, span }
}

fn body_of(text: &str) -> Option<Expr> {
    parse(text).ok()?.body
}

/// The query, with what the environment would bind written into its prolog.
fn self_contained(case: &Case, mut module: Module) -> Module {
    let span = Span::default();
    let document =
        |source: &Entry| Expr::call("doc", vec![Expr::string(uri_of(source), span)], span);
    let sources = || case.environment.all("source");
    let mut context = (sources().find(|it| it.value("role") == ".")).map(document);
    for own in &mut module.prolog {
        match &mut own.kind {
            DeclarationKind::Variable {
                variable,
                external: external @ true,
                value,
                ..
            } => {
                let name = variable.name.to_string();
                let source = sources().find(|it| it.value("role").strip_prefix('$') == Some(&name));
                let parameter = case
                    .environment
                    .all("param")
                    .find(|it| it.value("name") == name);
                *external = source.is_none();
                let given = source
                    .map(document)
                    .or_else(|| body_of(parameter?.value("select")));
                *value = given.or(value.take());
            }
            DeclarationKind::ContextItem {
                external, value, ..
            } => {
                *value = context.take().filter(|_| *external).or(value.take());
            }
            _ => {}
        }
    }
    let context = context.map(|it| DeclarationKind::ContextItem {
        declared_type: None,
        external: false,
        value: Some(it),
    });
    module.prolog.extend(context.map(declaration));
    // A base URI keeps the planner out, so only the queries that may use one are given it.
    let (text, has_own) = (module.to_string(), |it: &Declaration| {
        matches!(it.kind, DeclarationKind::BaseUri(_))
    });
    let written = case.query.content().unwrap_or_default();
    let needs_base = ["base-uri", "resolve-uri"]
        .iter()
        .any(|it| text.contains(it))
        || written.contains("doc(")
        || written.contains("doc-available(");
    if let Some(base) = Environment::new(case)
        .base_uri()
        .filter(|_| needs_base && !module.prolog.iter().any(has_own))
    {
        module
            .prolog
            .insert(0, declaration(DeclarationKind::BaseUri(base)));
    }
    module
}

fn in_memory(execution: &Execution<'_>, is_serialized: bool) -> Answer {
    let line = |item: Item| {
        let mut text = String::new();
        write_item(&item, &mut text).map(|()| (type_name(&item).to_owned(), text))
    };
    let lines = match is_serialized {
        true => (execution.serialized()).map(|text| vec![("serialized".to_owned(), text)]),
        false => (execution.result.clone()).and_then(|items| items.into_iter().map(line).collect()),
    };
    lines.map_err(|error| error.code_text())
}

impl Database {
    pub fn new() -> Result<Database, Box<dyn std::error::Error>> {
        let folder = tempfile::tempdir()?;
        let settings = Settings {
            segments: BLOCKS,
            ..Settings::default()
        };
        let node = Node::open_with(&folder.path().join("shards"), settings, Arc::default())?;
        Ok(Database {
            coordinator: Coordinator::open(&folder.path().join("coordinator"), Arc::new(node))?,
            runtime: Runtime::new()?,
            stored: Mutex::default(),
            modules: Mutex::default(),
            _folder: folder,
        })
    }

    fn load(&self, uri: &str, xml: Vec<u8>) -> bool {
        let piece = FilePiece {
            uri: uri.to_owned(),
            data: xml.into(),
            last: true,
            ..FilePiece::default()
        };
        let options = Some(LoadOptions {
            shards: SHARDS,
            ..LoadOptions::default()
        });
        let request = tokio_stream::once(Ok(LoadRequest {
            options,
            pieces: vec![piece],
            ..LoadRequest::default()
        }));
        self.runtime.block_on(async {
            let mut responses = self.coordinator.load_stream(request);
            responses
                .all(|it| it.is_ok_and(|it| it.problems.is_empty()))
                .await
        })
    }

    /// A file that needs others, such as its DTD, is stored as it has been read with those.
    fn store(&self, source: &Entry) {
        let (uri, mut stored) = (
            uri_of(source),
            self.stored.lock().unwrap_or_else(|it| it.into_inner()),
        );
        let xml = || std::fs::read(source.file().unwrap_or_default()).unwrap_or_default();
        if stored.insert(uri.clone()) && !self.load(&uri, xml()) {
            let written =
                read_source(source).and_then(|it| serialize(&it.into(), &Parameters::default()));
            self.load(&uri, written.unwrap_or_default().into_bytes());
        }
    }

    /// A module that is refused shows as a difference, if the query needs it.
    fn put_modules(&self, case: &Case) {
        let texts = case.modules.iter().flat_map(Entry::content).collect();
        let request = tonic::Request::new(PutModulesRequest { texts });
        self.runtime.block_on(async {
            if let Ok(responses) = self.coordinator.put_modules(request).await {
                responses.into_inner().all(|it| it.is_ok()).await;
            }
        });
    }

    fn ask(&self, text: &str, no_index: bool) -> Answer {
        let request = QueryRequest {
            text: text.to_owned(),
            no_index,
            ..QueryRequest::default()
        };
        let answer = self.runtime.block_on(async {
            let responses = self.coordinator.query(tonic::Request::new(request)).await?;
            responses.into_inner().collect::<Result<Vec<_>, _>>().await
        });
        let responses = answer
            .map_err(|it| QueryError::from_status(&it).map_or(it.to_string(), |it| it.code))?;
        let items = responses.into_iter().flat_map(|response| response.items);
        let (mut whole, mut continues) = (Vec::<(String, String)>::new(), false);
        for item in items {
            match whole.last_mut().filter(|_| continues) {
                Some((_, text)) => text.push_str(&item.text),
                None => whole.push((item.r#type, item.text)),
            }
            continues = item.continues;
        }
        Ok(whole)
    }

    /// The error says how the answers differ.
    pub fn compare(&self, case: &Case, execution: &Execution<'_>) -> Result<(), String> {
        // A static error has no query to run.
        let Some((module, program)) = &execution.compiled else {
            return Ok(());
        };
        case.environment.all("source").for_each(|it| self.store(it));
        // Two cases may give one namespace different modules.
        let _turn = (!case.modules.is_empty()).then(|| {
            let turn = self.modules.lock();
            self.put_modules(case);
            turn
        });
        let text = self_contained(case, module.clone()).to_string();
        let wanted = in_memory(execution, !program.output_options().is_empty());
        let found = self.ask(&text, false);
        if found == wanted || wanted.is_err() && self.ask(&text, true) == wanted {
            return Ok(());
        }
        let excerpt = |answer: Answer| format!("{answer:?}").chars().take(200).collect::<String>();
        Err(format!(
            "in memory {}, stored {}",
            excerpt(wanted),
            excerpt(found)
        ))
    }
}
