//! Where a table goes: a hidden file beside the one named, which takes its place when it is whole.

use std::fs::{self, Permissions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::failure::{Failure, Outcome};

/// Dropping it removes what was written.
pub enum Destination {
    StandardOutput,
    File {
        path: PathBuf,
        temporary: NamedTempFile,
    },
}

impl Destination {
    pub fn open(named: &Path) -> Outcome<Destination> {
        if named == Path::new("-") {
            return Ok(Destination::StandardOutput);
        }
        // A link stays a link, and its target is replaced.
        let path = fs::canonicalize(named).unwrap_or_else(|_| named.to_owned());
        let existing = fs::metadata(&path).ok();
        if existing.as_ref().is_some_and(|it| !it.is_file()) {
            return Err(Failure::at(
                named,
                "not a regular file; - is standard output",
            ));
        }
        let folder = path.parent().filter(|it| !it.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        fs::metadata(folder).map_err(|error| Failure::at(folder, error))?;
        let temporary = tempfile::Builder::new()
            .prefix(".tamarack-export-")
            .permissions(existing.map_or(Permissions::from_mode(0o666), |it| it.permissions()))
            .tempfile_in(folder);
        let temporary = temporary.map_err(|error| Failure::at(named, error.kind()))?;
        Ok(Destination::File { path, temporary })
    }

    pub fn output(&self) -> BufWriter<Box<dyn Write + Send + '_>> {
        let output: Box<dyn Write + Send> = match self {
            Destination::StandardOutput => Box::new(io::stdout()),
            Destination::File { temporary, .. } => Box::new(temporary.as_file()),
        };
        BufWriter::with_capacity(256 << 10, output)
    }

    pub fn failure(&self, error: io::Error) -> Failure {
        match self {
            Destination::File { path, .. } => Failure::at(path, error),
            _ if error.kind() == ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Failure::Fault(format!("cannot write to standard output: {error}")),
        }
    }

    pub fn put_in_place(self) -> Outcome {
        let Destination::File { path, temporary } = self else {
            return Ok(());
        };
        let synced = temporary.as_file().sync_all();
        let renamed = synced.and_then(|()| temporary.persist(&path).map_err(|failed| failed.error));
        renamed.map(drop).map_err(|error| Failure::at(&path, error))
    }
}
