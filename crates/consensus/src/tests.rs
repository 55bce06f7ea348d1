//! openraft's own suite on the log and the driver, and what that suite leaves out.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;
use openraft::storage::{RaftLogStorage, RaftLogStorageExt};
use openraft::testing::log::{StoreBuilder, Suite};
use openraft::{EntryPayload, RaftLogReader, StorageError};
use parking_lot::Mutex;
use tamarack_durable::Watermarks;
use tamarack_proto::raft::{self as api, InstallRequest};
use tempfile::TempDir;

use crate::checkpoint::Checkpoint;
use crate::driver::Driver;
use crate::wire::{Entry, LogId, Payload, Progress, Types, Vote, unpack_id};
use crate::{Command, Group, Log, Machine};

/// Has no state but its progress.
#[derive(Default)]
struct Idle(Mutex<Vec<u8>>);

impl Machine for Idle {
    fn progress(&self) -> io::Result<Vec<u8>> {
        Ok(self.0.lock().clone())
    }

    fn apply(&self, commands: Vec<Command>) -> io::Result<Vec<Bytes>> {
        *self.0.lock() = commands.last().unwrap().progress.clone();
        Ok(vec![Bytes::new(); commands.len()])
    }

    fn checkpoint(&self, folder: &Path) -> io::Result<Vec<u8>> {
        std::fs::create_dir(folder)?;
        std::fs::write(folder.join("progress"), self.progress()?)?;
        self.progress()
    }

    fn install(&self, folder: &Path) -> io::Result<()> {
        *self.0.lock() = std::fs::read(folder.join("progress"))?;
        Ok(())
    }
}

struct Stores;

impl StoreBuilder<Types, Log, Driver, TempDir> for Stores {
    async fn build(&self) -> Result<(TempDir, Log, Driver), StorageError<Types>> {
        let folder = TempDir::new().unwrap();
        Log::create(&Group::log_folder(folder.path())).unwrap();
        let opened = Group::open(folder.path(), Arc::new(Idle::default()), &Arc::default());
        let (log, driver) = opened.unwrap();
        Ok((folder, log, driver))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_storage_suite_passes() {
    Suite::test_all(Stores).await.unwrap();
}

fn id(term: u64, index: u64) -> LogId {
    unpack_id(api::LogId {
        term,
        leader: 1,
        index,
    })
}

fn entry(term: u64, index: u64, bytes: usize) -> Entry {
    Entry {
        log_id: id(term, index),
        payload: EntryPayload::Normal(Payload(vec![7; bytes].into())),
    }
}

async fn ids(log: &mut Log) -> Vec<LogId> {
    let entries = log.entries_stream(..).await.map_ok(|entry| entry.log_id);
    entries.try_collect().await.unwrap()
}

#[tokio::test]
async fn a_log_outlasts_a_restart_and_is_read_in_bounded_batches() {
    let (folder, mut log, _) = Stores.build().await.unwrap();
    let entries = (0..8).map(|index| entry(1, index, 3 << 19));
    log.blocking_append(entries).await.unwrap();
    log.truncate_after(Some(id(1, 5))).await.unwrap();
    log.blocking_append([entry(2, 6, 9 << 20)]).await.unwrap();
    log.purge(id(1, 1)).await.unwrap();
    log.save_committed(Some(id(1, 4))).await.unwrap();
    log.save_vote(&Vote::new(3, 9)).await.unwrap();
    log.reclaim().await.unwrap();
    drop(log);

    let behind = Group::open(folder.path(), Arc::new(Idle::default()), &Arc::default());
    assert!(behind.err().unwrap().to_string().contains("is stale"));
    let mut log = Log::open(&Group::log_folder(folder.path()), &Arc::default()).unwrap();
    let expected = [id(1, 2), id(1, 3), id(1, 4), id(1, 5), id(2, 6)];
    assert_eq!(ids(&mut log).await, expected);
    assert_eq!(log.read_vote().await.unwrap(), Some(Vote::new(3, 9)));
    assert_eq!(log.read_committed().await.unwrap(), Some(id(1, 4)));
    assert_eq!(log.limited_get_log_entries(2, 7).await.unwrap().len(), 2);
    assert_eq!(log.limited_get_log_entries(6, 7).await.unwrap().len(), 1);
    let starts = [1 << 20, 11 << 20, 64 << 20].map(|bytes| log.start_of_last(bytes));
    assert_eq!(starts, [7, 5, 0]);
}

#[test]
fn a_missing_log_is_not_taken_for_an_empty_one() {
    let folder = TempDir::new().unwrap();
    let watermarks = Watermarks::open(folder.path()).unwrap();
    let error = Log::open(&folder.path().join("log"), &watermarks).err();
    assert_eq!(
        error.unwrap().to_string(),
        "log is missing, or lacks a file"
    );
}

#[tokio::test]
async fn an_old_copy_of_a_log_is_refused() {
    let folder = TempDir::new().unwrap();
    let [log, old] = ["log", "old"].map(|name| folder.path().join(name));
    Log::create(&log).unwrap();
    Log::create(&old).unwrap();
    let open = || Log::open(&log, &Watermarks::open(folder.path()).unwrap());
    open().unwrap().save_vote(&Vote::new(3, 9)).await.unwrap();
    drop(open().unwrap());
    std::fs::remove_dir_all(&log).unwrap();
    std::fs::rename(old, &log).unwrap();
    let refusal = open().err().unwrap().to_string();
    assert!(refusal.starts_with("log is stale"), "{refusal}");
}

#[test]
fn a_checkpoint_is_not_sent_under_a_vote_that_is_older() {
    let progress = Progress {
        last_log_id: Some(id(5, 40)),
        ..Progress::default()
    };
    let is_taken = |(term, leader)| {
        Checkpoint::check_vote(&progress, &Vote::new_committed(term, leader)).is_ok()
    };
    let votes = [(4, 9), (5, 0), (5, 1), (6, 0)];
    assert_eq!(votes.map(is_taken), [false, false, true, true]);
}

#[test]
fn a_checkpoint_that_breaks_off_or_leaves_its_folder_is_refused() {
    for (file, cause) in [("a", "broke off"), ("../a", "not in its folder")] {
        let scratch = TempDir::new().unwrap();
        let (pieces, requests) = tokio::sync::mpsc::channel(1);
        let piece = InstallRequest {
            file: file.to_owned(),
            ..InstallRequest::default()
        };
        pieces.try_send(piece).unwrap();
        drop(pieces);
        let refusal = Checkpoint::receive(scratch.path(), Progress::default(), requests).err();
        assert!(refusal.unwrap().to_string().contains(cause));
        assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    }
}
