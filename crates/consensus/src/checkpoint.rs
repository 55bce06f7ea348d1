//! A machine's state as a folder of files, and those files as a stream.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_proto::raft::InstallRequest;
use tempfile::TempDir;
use tokio::sync::mpsc;

use crate::machine::{Machine, decode_progress};
use crate::wire::{Progress, Vote, malformed};

const PIECE_BYTES: u64 = 1 << 20;

/// What openraft takes for a snapshot.
pub enum SnapshotSource {
    /// A machine, and a folder to copy it in. The copy may be later than openraft believes, which
    /// only means that the receiver is sent some entries that it needs no more.
    Live(Arc<dyn Machine>, PathBuf),
    Received(Checkpoint),
}

/// Dropping it removes its files.
pub struct Checkpoint {
    holder: TempDir,
    pub progress: Progress,
}

impl Checkpoint {
    /// Blocks, as all methods do.
    pub fn of(source: SnapshotSource) -> io::Result<Checkpoint> {
        let (machine, scratch) = match source {
            SnapshotSource::Received(checkpoint) => return Ok(checkpoint),
            SnapshotSource::Live(machine, scratch) => (machine, scratch),
        };
        let mut checkpoint = Checkpoint {
            holder: TempDir::new_in(scratch)?,
            progress: Progress::default(),
        };
        checkpoint.progress = decode_progress(&machine.checkpoint(&checkpoint.folder())?)?;
        Ok(checkpoint)
    }

    /// A checkpoint is made some time after it is asked for. Its sender may have been deposed by
    /// then, and have applied entries of its successor. Raft takes none of those under the old
    /// vote.
    pub fn check_vote(progress: &Progress, vote: &Vote) -> io::Result<()> {
        match progress.last_log_id {
            Some(last) if last.leader_id > vote.leader_id => Err(io::Error::other(
                "the checkpoint has entries of a later leader than its sender",
            )),
            _ => Ok(()),
        }
    }

    pub fn folder(&self) -> PathBuf {
        self.holder.path().join("state")
    }

    pub fn send(&self, requests: &mpsc::Sender<InstallRequest>) -> io::Result<()> {
        let send = |request| requests.blocking_send(request).map_err(io::Error::other);
        for entry in fs::read_dir(self.folder())? {
            let entry = entry?;
            let mut name = entry.file_name().to_string_lossy().into_owned();
            let mut file = File::open(entry.path())?;
            loop {
                let mut data = Vec::with_capacity(PIECE_BYTES as usize);
                let length = (&mut file).take(PIECE_BYTES).read_to_end(&mut data)?;
                send(InstallRequest {
                    file: std::mem::take(&mut name),
                    data: data.into(),
                    ..InstallRequest::default()
                })?;
                if (length as u64) < PIECE_BYTES {
                    break;
                }
            }
        }
        send(InstallRequest {
            last: true,
            ..InstallRequest::default()
        })
    }

    pub fn receive(
        scratch: &Path,
        progress: Progress,
        mut requests: mpsc::Receiver<InstallRequest>,
    ) -> io::Result<Checkpoint> {
        let holder = TempDir::new_in(scratch)?;
        let checkpoint = Checkpoint { holder, progress };
        let folder = checkpoint.folder();
        fs::create_dir(&folder)?;
        let mut file: Option<File> = None;
        while let Some(request) = requests.blocking_recv() {
            if request.last || !request.file.is_empty() {
                file.take().map(|file| file.sync_all()).transpose()?;
            }
            if request.last {
                File::open(&folder)?.sync_all()?;
                return Ok(checkpoint);
            }
            if !request.file.is_empty() {
                let name = Path::new(&request.file);
                if name.file_name() != Some(name.as_os_str()) {
                    return Err(malformed("a checkpoint's file is not in its folder"));
                }
                file = Some(File::create_new(folder.join(name))?);
            }
            let file = file.as_mut().ok_or_else(|| malformed("data of no file"))?;
            file.write_all(&request.data)?;
        }
        Err(io::Error::other("the checkpoint broke off"))
    }
}
