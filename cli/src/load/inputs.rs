//! From the paths on the command line to the files to send, in order and with their URIs.

use std::fmt::Write;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use walkdir::WalkDir;

use super::progress::Progress;
use super::selection::{Format, Selection};

pub struct Input {
    /// `-` for standard input.
    pub path: PathBuf,
    pub uri: String,
    pub format: Format,
    /// The folder on the command line that it was found in, if it was not named itself.
    pub found_in: Option<Arc<Path>>,
}

impl Input {
    /// Unknown for a pipe.
    pub fn size(&self) -> Option<u64> {
        let metadata = self
            .path
            .metadata()
            .ok()
            .filter(|_| !is_standard_input(&self.path))?;
        metadata.is_file().then_some(metadata.len())
    }
}

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn open(path: &Path) -> io::Result<File> {
    if is_standard_input(path) {
        return Ok(io::stdin().as_fd().try_clone_to_owned()?.into());
    }
    File::open(path)
}

/// In the bytewise order of their paths, which becomes document order.
pub fn find(
    paths: &[PathBuf],
    standard_input_uri: &str,
    selection: &Selection,
    progress: &Progress,
) -> Vec<Input> {
    let mut inputs = Vec::new();
    for path in paths {
        let uri = if is_standard_input(path) {
            standard_input_uri.to_owned()
        } else {
            match path.metadata() {
                Ok(metadata) if metadata.is_dir() => {
                    walk(path.as_path().into(), selection, progress, &mut inputs);
                    continue;
                }
                Ok(_) => uri_of(path.file_name().unwrap_or_default().as_encoded_bytes()),
                Err(error) => {
                    progress.fail(path.display(), error);
                    continue;
                }
            }
        };
        inputs.push(Input {
            path: path.clone(),
            format: Format::of(&uri),
            uri,
            found_in: None,
        });
    }
    inputs.sort_by(|left, right| left.path.as_os_str().cmp(right.path.as_os_str()));
    inputs.dedup_by(|left, right| left.uri == right.uri && left.path == right.path);
    inputs
}

fn walk(folder: Arc<Path>, selection: &Selection, progress: &Progress, inputs: &mut Vec<Input>) {
    let uri_below = |path: &Path| {
        uri_of(
            path.strip_prefix(&folder)
                .unwrap_or(path)
                .as_os_str()
                .as_encoded_bytes(),
        )
    };
    for entry in WalkDir::new(&folder).follow_links(true) {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                let path = error.path().unwrap_or(&folder);
                let is_dead_link = path.is_symlink() && !path.exists();
                match error.io_error() {
                    None => {
                        progress.warn(path.display(), "this link leads back to a folder above it")
                    }
                    Some(_) if is_dead_link && !selection.takes(&uri_below(path)) => {
                        progress.pass_over()
                    }
                    Some(error) => progress.fail(path.display(), error),
                }
                continue;
            }
        };
        if entry.file_type().is_dir() {
            continue;
        }
        let uri = uri_below(entry.path());
        if entry.file_type().is_file() && selection.takes(&uri) {
            let found_in = Some(Arc::clone(&folder));
            inputs.push(Input {
                path: entry.into_path(),
                format: Format::of(&uri),
                uri,
                found_in,
            });
        } else {
            progress.pass_over();
        }
    }
}

/// A path as it is, except that control characters and bytes that are not UTF-8 become `%XX`.
pub fn uri_of(path: &[u8]) -> String {
    let mut uri = String::with_capacity(path.len());
    for chunk in path.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() {
                push_escaped(&mut uri, character.to_string().as_bytes());
            } else {
                uri.push(character);
            }
        }
        push_escaped(&mut uri, chunk.invalid());
    }
    uri
}

fn push_escaped(uri: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(uri, "%{byte:02X}");
    }
}
