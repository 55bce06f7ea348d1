//! The documents, texts and modules that a query with no database reads: local files only.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use tamarack_document::Node;
use tamarack_document::reader::{Options, decode_text, read_tree};
use tamarack_xquery::error::Code;
use tamarack_xquery::functions::TextResource;
use tamarack_xquery::{Host, ModuleResolver, ModuleSource, Result};

use crate::arguments::Reading;
use crate::failure::placed;
use crate::load::compression::unpacked;
use crate::load::external::FolderTree;
use crate::load::inputs;
use crate::terminal::say;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~');

pub(super) struct LocalFiles<'a> {
    pub reading: &'a Reading,
}

impl LocalFiles<'_> {
    /// The error names the file.
    pub fn read_document(&self, path: &Path) -> Result<Node, String> {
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
            .and_then(|file| unpacked(file, self.reading.max_compression_ratio))
            .map_err(|error| format!("{}: {error}", path.display()))?;
        let uri: Option<Arc<str>> = uri_of(path).map(Arc::from);
        read_tree(content, &options, uri.clone(), uri).map_err(|error| placed(path, &error))
    }
}

impl Host for LocalFiles<'_> {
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
    fn resolve(&self, _namespace: &str, locations: &[String]) -> Result<Vec<ModuleSource>> {
        let source = |uri: &String| {
            let (path, bytes) = read(uri)?;
            let text = decode_text(&bytes).map_err(|error| placed(&path, &error))?;
            Ok(ModuleSource {
                text,
                base_uri: Some(uri.clone()),
            })
        };
        let sources: Result<_, String> = locations.iter().map(source).collect();
        sources.map_err(|cause| Code::XQST0059.error(cause))
    }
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
