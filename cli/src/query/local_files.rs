//! The documents, texts and modules that a query with no database reads: local files only.

use std::cell::RefCell;
use std::collections::hash_map::{Entry, HashMap};
use std::ffi::OsString;
use std::fmt::Display;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use tamarack_document::Node;
use tamarack_document::reader::{Options, decode_text, read_tree};
use tamarack_xquery::error::Code;
use tamarack_xquery::functions::TextResource;
use tamarack_xquery::{Flow, Host, ModuleResolver, ModuleSource, Result, Sink, parse};
use walkdir::WalkDir;

use crate::arguments::ReadingFlags;
use crate::failure::placed;
use crate::load::compression::unpacked;
use crate::load::external::FolderTree;
use crate::load::inputs;
use crate::load::selection::Selection;
use crate::terminal::say;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~');

pub(super) struct LocalFiles<'a> {
    reading: &'a ReadingFlags,
    /// The namespace and the URI of each module that the command line names.
    libraries: Vec<(String, String)>,
    /// A file is one document, however the query reaches it.
    documents: RefCell<HashMap<PathBuf, Node>>,
}

impl<'a> LocalFiles<'a> {
    pub fn new(reading: &'a ReadingFlags, modules: &[PathBuf]) -> Result<Self, String> {
        let library = |path: &PathBuf| {
            let failed = |cause: &dyn Display| format!("{}: {cause}", path.display());
            let uri = uri_of(path).ok_or_else(|| failed(&"a module must be a file"))?;
            let module = parse(&read_module(&uri)?.text).map_err(|error| failed(&error))?;
            let (_, namespace) = module
                .library
                .ok_or_else(|| failed(&"this is not a library module"))?;
            Ok((namespace, uri))
        };
        Ok(Self {
            reading,
            libraries: modules.iter().map(library).collect::<Result<_, String>>()?,
            documents: RefCell::default(),
        })
    }

    /// The error names the file.
    pub fn read_document(&self, path: &Path) -> Result<Node, String> {
        let key = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        Ok(match self.documents.borrow_mut().entry(key) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(place) => place.insert(self.parse_document(path)?).clone(),
        })
    }

    /// The XML files below a folder, in document order.
    fn read_folder(&self, folder: &Path) -> Result<Vec<Node>, String> {
        let mut paths = Vec::new();
        for entry in WalkDir::new(folder).follow_links(true) {
            let entry = entry.map_err(|error| error.to_string())?;
            if entry.file_type().is_file()
                && Selection::XML_FILES.takes(&entry.file_name().to_string_lossy())
            {
                paths.push(entry.into_path());
            }
        }
        paths.sort_by(|left, right| left.as_os_str().cmp(right.as_os_str()));
        let documents = paths.iter().map(|path| self.read_document(path));
        let mut documents = documents.collect::<Result<Vec<_>, _>>()?;
        // A document that was read earlier keeps the place that it got then.
        documents.sort();
        documents.dedup();
        Ok(documents)
    }

    fn parse_document(&self, path: &Path) -> Result<Node, String> {
        let options = Options {
            encoding: self.reading.encoding,
            external_files: self
                .reading
                .dtd
                .then(|| Arc::new(FolderTree::around(path, None)) as _),
            limits: self.reading.limits.limits(),
            ..Options::default()
        };
        let content = inputs::open(path)
            .and_then(|file| unpacked(file, self.reading.max_compression_ratio()))
            .map_err(|error| format!("{}: {error}", path.display()))?;
        let uri: Option<Arc<str>> = uri_of(path).map(Arc::from);
        read_tree(content, &options, uri.clone(), uri).map_err(|error| placed(path, &error))
    }
}

impl Host for LocalFiles<'_> {
    fn collection(&self, name: Option<&str>, sink: Sink<'_>) -> Result<Flow> {
        let uri = name.ok_or_else(|| {
            Code::FODC0002.error("without a database there is no default collection; name a folder")
        })?;
        let documents = path_of(uri).and_then(|path| self.read_folder(&path));
        for document in documents.map_err(|cause| Code::FODC0002.error(cause))? {
            if sink(document.into())?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
        Ok(Flow::Continue(()))
    }

    fn modules(&self) -> Option<&dyn ModuleResolver> {
        Some(self)
    }

    fn document(&self, uri: &str) -> Result<Node> {
        let document = path_of(uri).and_then(|path| self.read_document(&path));
        document.map_err(|cause| Code::FODC0002.error(cause))
    }

    fn text_resource(&self, uri: &str) -> Result<TextResource> {
        let (_, bytes) = read(uri).map_err(|cause| Code::FOUT1170.error(cause))?;
        Ok(TextResource {
            bytes,
            encoding: None,
        })
    }

    fn environment(&self) -> Vec<(String, String)> {
        let as_text = |(name, value): (OsString, OsString)| {
            name.into_string().ok().zip(value.into_string().ok())
        };
        std::env::vars_os().filter_map(as_text).collect()
    }

    fn trace(&self, line: &str) {
        say(line);
    }
}

impl ModuleResolver for LocalFiles<'_> {
    fn resolve(&self, namespace: &str, locations: &[String]) -> Result<Vec<ModuleSource>> {
        let named = self.libraries.iter().filter(|(own, _)| own == namespace);
        let mut uris: Vec<&String> = named.map(|(_, uri)| uri).collect();
        if uris.is_empty() {
            uris.extend(locations);
        }
        let sources: Result<_, String> = uris.into_iter().map(|uri| read_module(uri)).collect();
        sources.map_err(|cause| Code::XQST0059.error(cause))
    }
}

fn read_module(uri: &str) -> Result<ModuleSource, String> {
    let (path, bytes) = read(uri)?;
    Ok(ModuleSource {
        text: decode_text(&bytes).map_err(|error| placed(&path, &error))?,
        base_uri: Some(uri.to_owned()),
    })
}

fn read(uri: &str) -> Result<(PathBuf, Vec<u8>), String> {
    let path = path_of(uri)?;
    let bytes = fs::read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
    Ok((path, bytes))
}

/// Standard input has none.
pub(super) fn uri_of(path: &Path) -> Option<String> {
    let path = std::path::absolute(path)
        .ok()
        .filter(|_| !inputs::is_standard_input(path))?;
    Some(format!(
        "file://{}",
        percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED)
    ))
}

fn path_of(uri: &str) -> Result<PathBuf, String> {
    let path = ["file://localhost", "file://", "file:"]
        .iter()
        .find_map(|start| uri.strip_prefix(start));
    match path {
        Some(path) if path.starts_with('/') => {
            Ok(OsString::from_vec(percent_decode_str(path).collect()).into())
        }
        _ => Err(format!(
            "{uri} is not a local file, and a query reads no others"
        )),
    }
}
