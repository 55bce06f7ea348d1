//! A case's documents, collections, resources and modules, served from the suite's files.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tamarack_document::Node;
use tamarack_document::reader::{ExternalFiles, Options, read_tree};
use tamarack_xquery::error::Code;
use tamarack_xquery::functions::TextResource;
use tamarack_xquery::syntax::Module;
use tamarack_xquery::uri::resolve_uri;
use tamarack_xquery::value::{Item, Sequence};
use tamarack_xquery::{
    Change, CompileOptions, Error, Evaluation, Flow, Host, ModuleResolver, ModuleSource, Program,
    Result, Sink, compile_with, parse,
};

use crate::catalog::{Case, Entry};

const TIME_FOR_A_CASE: Duration = Duration::from_secs(120);

thread_local! {
    /// Documents by file and URI. Many cases share a few large ones.
    static PARSED: RefCell<HashMap<(PathBuf, String), Node>> = RefCell::default();
}

pub fn file_uri(path: &Path) -> String {
    format!("file://{}", path.display())
}

fn file_of(uri: &str) -> Option<PathBuf> {
    uri.strip_prefix("file://").map(PathBuf::from)
}

/// The DTDs and entities beside a document.
struct SiblingFiles(PathBuf);

impl ExternalFiles for SiblingFiles {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        std::fs::read(self.0.with_file_name(path)).map_err(|error| error.to_string())
    }
}

fn read_document(path: PathBuf, uri: &str) -> Result<Node> {
    let key = (path.clone(), uri.to_owned());
    if let Some(known) = PARSED.with_borrow(|parsed| parsed.get(&key).cloned()) {
        return Ok(known);
    }
    let failed = |cause: String| Code::FODC0002.error(format!("{uri}: {cause}"));
    let bytes = std::fs::read(&path).map_err(|error| failed(error.to_string()))?;
    let options = Options {
        external_files: Some(Arc::new(SiblingFiles(path))),
        ..Options::default()
    };
    let document = read_tree(
        bytes.as_slice(),
        &options,
        Some(uri.into()),
        Some(uri.into()),
    )
    .map_err(|error| failed(error.to_string()))?;
    PARSED.with_borrow_mut(|parsed| parsed.insert(key, document.clone()));
    Ok(document)
}

/// The URI under which a source or a resource is known.
pub fn uri_of(entry: &Entry) -> String {
    match entry.get("uri") {
        Some(uri) => resolve_uri(uri, &file_uri(&entry.origin)),
        None => file_uri(&entry.file().unwrap_or_default()),
    }
}

pub fn read_source(source: &Entry) -> Result<Node> {
    read_document(source.file().unwrap_or_default(), &uri_of(source))
}

pub struct Environment<'c> {
    pub case: &'c Case,
    /// The documents that the case's queries have updated or put, by URI.
    written: RefCell<HashMap<String, Node>>,
}

impl<'c> Environment<'c> {
    pub fn new(case: &'c Case) -> Self {
        Self {
            case,
            written: RefCell::default(),
        }
    }

    /// A source as the case's queries have left it.
    pub fn source(&self, source: &Entry) -> Result<Node> {
        let written = self.written.borrow().get(&uri_of(source)).cloned();
        written.map_or_else(|| read_source(source), Ok)
    }

    pub fn apply(&self, changes: Vec<Change>) -> Result<()> {
        for change in changes {
            let (uri, document) = match change {
                Change::Replace { old, new } => {
                    let uri = old.tree().document_uri()?.unwrap_or_default();
                    (uri.to_string(), new)
                }
                Change::Put { uri, document, .. } => {
                    let base = self.base_uri().unwrap_or_default();
                    (resolve_uri(&uri, &base), document)
                }
                other => return Err(Error::storage(format!("{other:?} is not standard"))),
            };
            self.written.borrow_mut().insert(uri, document);
        }
        Ok(())
    }

    pub fn base_uri(&self) -> Option<String> {
        match self
            .case
            .environment
            .all("static-base-uri")
            .next()
            .map(|entry| entry.value("uri"))
        {
            Some("#UNDEFINED") => None,
            Some(uri) => Some(uri.to_owned()),
            None => Some(file_uri(
                &self
                    .case
                    .query
                    .file()
                    .unwrap_or_else(|| self.case.query.origin.to_path_buf()),
            )),
        }
    }

    fn listed(&self, uri: &str) -> Option<&Entry> {
        let environment = &self.case.environment;
        let collected = environment
            .all("collection")
            .flat_map(|collection| collection.all("source"));
        environment
            .all("source")
            .chain(environment.all("resource"))
            .chain(collected)
            .find(|entry| uri_of(entry) == uri)
    }
}

impl Host for Environment<'_> {
    fn collection(&self, name: Option<&str>, sink: Sink<'_>) -> Result<Flow> {
        let mut collections = self.case.environment.all("collection");
        let Some(collection) =
            collections.find(|collection| collection.value("uri") == name.unwrap_or(""))
        else {
            return Err(Code::FODC0002.error("there is no such collection"));
        };
        let mut documents = collection
            .all("source")
            .map(read_source)
            .collect::<Result<Vec<_>>>()?;
        documents.sort();
        let mut items: Vec<Item> = documents.into_iter().map(Item::Node).collect();
        for query in collection.all("query") {
            items.extend(evaluate_text(&query.text, self)?);
        }
        for item in items {
            if sink(item)?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
        Ok(Flow::Continue(()))
    }

    fn document(&self, uri: &str) -> Result<Node> {
        if let Some(written) = self.written.borrow().get(uri) {
            return Ok(written.clone());
        }
        let path = self
            .listed(uri)
            .and_then(Entry::file)
            .or_else(|| file_of(uri));
        read_document(
            path.ok_or_else(|| Code::FODC0002.error(format!("there is no document {uri}")))?,
            uri,
        )
    }

    fn text_resource(&self, uri: &str) -> Result<TextResource> {
        let listed = self.listed(uri);
        let path = listed.and_then(Entry::file).or_else(|| file_of(uri));
        let bytes = path.and_then(|path| std::fs::read(path).ok());
        Ok(TextResource {
            bytes: bytes
                .ok_or_else(|| Code::FOUT1170.error(format!("there is no resource {uri}")))?,
            encoding: listed
                .and_then(|entry| entry.get("encoding"))
                .map(str::to_owned),
        })
    }

    fn modules(&self) -> Option<&dyn ModuleResolver> {
        Some(self)
    }

    /// The variables that the suite's guide asks a driver to set.
    fn environment(&self) -> Vec<(String, String)> {
        let variables = [("QTTEST", "42"), ("QTTEST2", "other"), ("QTTESTEMPTY", "")];
        variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .to_vec()
    }
}

impl ModuleResolver for Environment<'_> {
    fn resolve(&self, namespace: &str, locations: &[String]) -> Result<Vec<ModuleSource>> {
        let is_wanted = |module: &&Entry| match module.get("location") {
            Some(location) if !locations.is_empty() => {
                locations.iter().any(|hint| hint == location)
            }
            _ => module.value("uri") == namespace,
        };
        let source = |module: &Entry| {
            let text = module
                .content()
                .map_err(|cause| Code::XQST0059.error(cause))?;
            Ok(ModuleSource {
                text,
                base_uri: module.file().as_deref().map(file_uri),
            })
        };
        self.case
            .modules
            .iter()
            .filter(is_wanted)
            .map(source)
            .collect()
    }
}

pub fn compile_in(module: &Module, environment: &Environment<'_>) -> Result<Program> {
    compile_with(
        module,
        CompileOptions {
            base_uri: environment.base_uri().as_deref(),
            resolver: Some(environment),
        },
    )
}

pub fn evaluation_options() -> tamarack_xquery::Options {
    tamarack_xquery::Options {
        deadline: Some(Instant::now() + TIME_FOR_A_CASE),
        ..Default::default()
    }
}

/// Evaluates an expression of the catalog that needs no variables.
pub fn evaluate_text(text: &str, environment: &Environment<'_>) -> Result<Sequence> {
    let program = compile_in(&parse(text)?, environment)?;
    Evaluation::new(&program, environment, evaluation_options()).evaluate(None)
}
