//! The DTDs and entities that `--dtd` reads: files of the document's own folder tree, and no
//! others.
//!
//! A server never opens a file for a document. The client reads the DOCTYPE, notes each file that
//! it leads to, and sends those along with the document.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tamarack_document::reader::{ExternalFiles, Options, Reader};
use tamarack_proto::v1::ExternalFile;

use super::inputs::is_standard_input;

/// For one document, in all. They travel in one message.
const MOST_BYTES: u64 = 48 << 20;

pub struct FolderTree {
    /// The document's folder, and the top of the tree. An archive's member or a pipe has none.
    folders: Option<(PathBuf, PathBuf)>,
}

impl FolderTree {
    pub const NONE: FolderTree = FolderTree { folders: None };

    /// `top` is a folder above the document; without one, the tree begins at the document's own.
    pub fn around(document: &Path, top: Option<&Path>) -> FolderTree {
        if is_standard_input(document) {
            return FolderTree::NONE;
        }
        let folder = Path::new(".").join(document.parent().unwrap_or(Path::new("")));
        let top = top.unwrap_or(&folder).canonicalize().ok();
        FolderTree {
            folders: top.map(|top| (folder, top)),
        }
    }
}

impl ExternalFiles for FolderTree {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        let Some((folder, top)) = &self.folders else {
            return Err("the document is not a file in a folder".to_owned());
        };
        if path.contains("://") {
            return Err("URLs are never followed".to_owned());
        }
        let decoded = percent_decode_str(path).decode_utf8_lossy();
        // With links resolved, so that none leads out of the tree.
        let file = folder
            .join(path)
            .canonicalize()
            .or_else(|_| folder.join(&*decoded).canonicalize());
        let file = file.map_err(|error| error.to_string())?;
        if !file.starts_with(top) {
            return Err("it is outside the folder tree that is being read".to_owned());
        }
        let metadata = file.metadata().map_err(|error| error.to_string())?;
        if !metadata.is_file() {
            return Err("it is not a plain file".to_owned());
        }
        if metadata.len() > MOST_BYTES {
            return Err(too_much());
        }
        fs::read(file).map_err(|error| error.to_string())
    }
}

fn too_much() -> String {
    format!("it passes the limit on one document's external files ({MOST_BYTES} bytes)")
}

struct RecordingTree {
    tree: FolderTree,
    noted: Mutex<RecordedFiles>,
}

#[derive(Default)]
struct RecordedFiles {
    files: BTreeMap<String, Result<Vec<u8>, String>>,
    bytes: u64,
}

impl ExternalFiles for RecordingTree {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        let RecordedFiles { files, bytes } = &mut *self.noted.lock();
        let read_anew = || {
            let data = if *bytes > MOST_BYTES {
                Vec::new()
            } else {
                self.tree.read(path)?
            };
            *bytes += data.len() as u64;
            if *bytes > MOST_BYTES {
                Err(too_much())
            } else {
                Ok(data)
            }
        };
        files
            .entry(path.to_owned())
            .or_insert_with(read_anew)
            .clone()
    }
}

/// The files that a document needs, and the bytes that were taken from `content` to learn that.
pub fn gather(
    content: &mut dyn BufRead,
    tree: FolderTree,
    mut options: Options,
) -> io::Result<(Vec<ExternalFile>, Vec<u8>)> {
    let noting = Arc::new(RecordingTree {
        tree,
        noted: Mutex::default(),
    });
    options.external_files = Some(Arc::clone(&noting) as Arc<dyn ExternalFiles>);
    let mut copying = TeeReader {
        content,
        copy: Vec::new(),
        error: None,
    };
    Reader::new().request_external_files(io::BufReader::new(&mut copying), &options);
    if let Some(error) = copying.error {
        return Err(error);
    }
    let noted = std::mem::take(&mut noting.noted.lock().files);
    let files = noted.into_iter().map(|(path, data)| match data {
        Ok(data) => ExternalFile {
            path,
            data,
            failure: String::new(),
        },
        Err(failure) => ExternalFile {
            path,
            data: Vec::new(),
            failure,
        },
    });
    Ok((files.collect(), copying.copy))
}

/// Keeps what is read through it, and the error that ended that.
struct TeeReader<'a> {
    content: &'a mut dyn BufRead,
    copy: Vec<u8>,
    error: Option<io::Error>,
}

impl Read for TeeReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.content.read(buffer).unwrap_or_else(|error| {
            self.error = Some(error);
            0
        });
        self.copy.extend_from_slice(&buffer[..bytes]);
        Ok(bytes)
    }
}
