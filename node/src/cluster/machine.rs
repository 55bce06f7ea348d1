//! A shard as a Raft state machine, whose commands are writes.
//!
//! Replicas hold the same documents in the same order. Their segments differ, as each groups writes
//! and merges on its own. A checkpoint is installed as the next *generation*, in a folder `shard-N`
//! beside the old one, which stays for as long as a query reads it.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use prost::Message;
use rayon::ThreadPool;
use tamarack_consensus::{Command, Machine};
use tamarack_durable::files;
use tamarack_proto::shard::{CompactRequest, CompactResponse, WriteOutcome, WriteRequest};

use super::condemned::check_not_condemned;
use super::marks::Marks;
use crate::commit::{self, Entry, GroupCommit};
use crate::error::NodeError;
use crate::receipts::WriteId;
use crate::resources::Resources;
use crate::shard::Shard;
use crate::store::Notes;
use crate::write::Write;

const PROGRESS_NOTE: &[u8] = b"progress";
const FOLDER_PREFIX: &str = "shard-";

pub struct ShardMachine {
    folder: PathBuf,
    resources: Arc<Resources>,
    /// With its generation.
    current: RwLock<(u64, Arc<Shard>)>,
    small_writes: ThreadPool,
    pub marks: Marks,
}

fn shard_folder(folder: &Path, generation: u64) -> PathBuf {
    folder.join(format!("{FOLDER_PREFIX}{generation}"))
}

fn generations(folder: &Path) -> io::Result<Vec<u64>> {
    let mut generations = Vec::new();
    for entry in folder.read_dir()? {
        let name = entry?.file_name();
        let number = name
            .to_str()
            .and_then(|name| name.strip_prefix(FOLDER_PREFIX));
        generations.extend(number.and_then(|number| number.parse::<u64>().ok()));
    }
    Ok(generations)
}

impl ShardMachine {
    pub fn create(folder: &Path, resources: &Resources) -> io::Result<()> {
        Ok(resources.create(&shard_folder(folder, 0), Notes::new())?)
    }

    pub fn open(folder: PathBuf, resources: Arc<Resources>) -> io::Result<Self> {
        if !folder.exists() {
            return Err(NodeError::missing(resources.watermarks.of(&folder).part()).into());
        }
        check_not_condemned(&folder)?;
        let generation = generations(&folder)?.into_iter().max().unwrap_or(0);
        let shard = resources.open(&shard_folder(&folder, generation))?;
        Ok(Self {
            folder,
            resources,
            current: RwLock::new((generation, shard)),
            small_writes: commit::small_write_pool()?,
            marks: Marks::default(),
        })
    }

    pub fn shard(&self) -> Arc<Shard> {
        Arc::clone(&self.current.read().1)
    }

    pub fn check(&self) -> io::Result<()> {
        self.resources.check(&self.shard())
    }

    pub fn compact(&self, request: &CompactRequest) -> Result<CompactResponse, NodeError> {
        self.resources.compact(&self.shard(), request)
    }

    pub fn remove_old_shards(&self) -> io::Result<()> {
        self.marks.expire();
        let current = self.current.read().0;
        let old = generations(&self.folder)?
            .into_iter()
            .filter(|&old| old < current);
        old.map(|old| shard_folder(&self.folder, old))
            .try_for_each(|folder| self.resources.remove_unless_open(&folder))
    }
}

/// A merge would keep the folder of a replica that is being removed.
impl Drop for ShardMachine {
    fn drop(&mut self) {
        self.shard().claims.close();
    }
}

/// A command that is no write only moves the progress on.
fn entry_of(
    Command {
        data,
        progress,
        term,
    }: Command,
) -> io::Result<Entry<()>> {
    let request = (!data.is_empty()).then(|| WriteRequest::decode(data));
    let write = |request| Write {
        id: WriteId::of(&request, true),
        request,
        term,
    };
    Ok(Entry {
        write: request.transpose()?.map(write),
        notes: Notes::from([(PROGRESS_NOTE.to_vec(), Some(progress))]),
        caller: (),
    })
}

fn mark_of(entry: &Entry<()>) -> Option<u64> {
    let request = &entry.write.as_ref()?.request;
    request.mark.then_some(request.sequence_number)
}

impl Machine for ShardMachine {
    fn progress(&self) -> io::Result<Vec<u8>> {
        Ok(self.shard().store.note(PROGRESS_NOTE)?.unwrap_or_default())
    }

    fn apply(&self, commands: Vec<Command>) -> io::Result<Vec<Bytes>> {
        let entries = commands.into_iter().map(entry_of);
        let mut entries = entries.collect::<io::Result<VecDeque<_>>>()?;
        let (shard, mut outcomes) = (self.shard(), Vec::new());
        while let Some(first) = entries.front() {
            if let Some(mark) = mark_of(first) {
                self.marks.keep(mark, shard.snapshot());
            }
            let unmarked = entries
                .iter()
                .skip(1)
                .take_while(|it| mark_of(it).is_none());
            let run = entries.drain(..=unmarked.count());
            for (_, group) in GroupCommit::new(&self.resources, &shard, &self.small_writes, run) {
                outcomes.extend(group?);
            }
        }
        let encode = |outcome: &WriteOutcome| outcome.encode_to_vec().into();
        Ok(outcomes.iter().map(encode).collect())
    }

    fn checkpoint(&self, folder: &Path) -> io::Result<Vec<u8>> {
        Ok(self
            .shard()
            .checkpoint(folder, PROGRESS_NOTE)?
            .unwrap_or_default())
    }

    fn install(&self, folder: &Path) -> io::Result<()> {
        let generation = self.current.read().0 + 1;
        let place = shard_folder(&self.folder, generation);
        std::fs::rename(folder, &place)?;
        files::sync_entry(&place)?;
        let shard = self.resources.open(&place)?;
        // Its queries go on, and the watermark below would keep it from being opened again.
        self.shard().store.prepare_for_removal();
        self.shard().claims.close();
        *self.current.write() = (generation, shard);
        // Were the earlier generation ever the latest again, it would be an old copy.
        let earlier = shard_folder(&self.folder, generation - 1);
        self.resources.watermarks.of(&earlier).raise(u64::MAX);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{delete, put, put_in_pieces};
    use crate::uploads::{Uploads, discarding};

    fn machine(folder: &Path) -> ShardMachine {
        let resources = Resources::for_test(folder);
        ShardMachine::create(folder, &resources).unwrap();
        ShardMachine::open(folder.to_owned(), Arc::new(resources)).unwrap()
    }

    fn apply(machine: &ShardMachine, writes: &[WriteRequest]) -> Vec<String> {
        let command = |write: &WriteRequest| Command {
            data: write.encode_to_vec().into(),
            progress: vec![write.sequence_number as u8],
            term: 0,
        };
        let describe = |answer| match WriteOutcome::decode(answer).unwrap().response {
            Some(response) => response.missing.concat(),
            None => "refused".to_owned(),
        };
        let answers = machine.apply(writes.iter().map(command).collect());
        answers.unwrap().into_iter().map(describe).collect()
    }

    #[test]
    fn a_write_applies_once_however_the_log_is_cut_into_batches() {
        let mut bad = put(4);
        bad.chunks[0].rows = Bytes::new();
        let log = [
            put(1),
            delete(2),
            put(1),
            delete(3),
            bad,
            delete(2),
            put(5),
            delete(2),
        ];
        for size in 1..=log.len() {
            let folder = tempfile::tempdir().unwrap();
            let machine = machine(folder.path());
            let answers: Vec<_> = log
                .chunks(size)
                .flat_map(|part| apply(&machine, part))
                .collect();
            assert_eq!(answers, ["", "", "", "a", "refused", "", "", ""]);
            assert_eq!(machine.shard().snapshot().documents(), 1);
            assert_eq!(machine.progress().unwrap(), [2]);
        }
    }

    #[test]
    fn pieces_apply_once_however_the_log_is_cut_into_batches() {
        let [kept, dropped] = [10, 20].map(|upload| put_in_pieces("<a/>", upload));
        let (small, discard) = (put(1), discarding(vec![20, 99]));
        let log = [
            (&kept[0], ""),
            (&dropped[0], ""),
            (&kept[0], ""),
            (&kept[2], "refused"),
            (&discard, ""),
            (&dropped[1], "refused"),
            (&kept[1], ""),
            (&small, ""),
            (&kept[2], ""),
            (&kept[2], ""),
            (&kept[0], ""),
            (&dropped[2], "refused"),
        ];
        let writes = log.map(|(write, _)| write.clone());
        for size in 1..=log.len() {
            let folder = tempfile::tempdir().unwrap();
            let machine = machine(folder.path());
            let parts = writes.chunks(size);
            let answers: Vec<_> = parts.flat_map(|part| apply(&machine, part)).collect();
            assert_eq!(answers, log.map(|(_, answer)| answer));
            let shard = machine.shard();
            assert_eq!(shard.snapshot().documents(), 1);
            assert_eq!(shard.snapshot().sequence_end().unwrap(), 11);
            assert_eq!(Uploads::of(&shard.store).unwrap(), Uploads::default());
        }
    }

    #[test]
    fn a_checkpoint_carries_the_pieces_so_far() {
        let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let (sender, receiver) = (machine(from.path()), machine(to.path()));
        let writes = put_in_pieces("<a><b/></a>", 1);
        apply(&sender, &writes[..2]);
        let copy = to.path().join("copy");
        sender.checkpoint(&copy).unwrap();
        receiver.install(&copy).unwrap();
        assert_eq!(apply(&receiver, &writes[2..]), ["", ""]);
        assert_eq!(receiver.shard().snapshot().documents(), 1);
    }

    #[test]
    fn a_checkpoint_carries_receipts_and_keeps_the_snapshots_in_use() {
        let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let (sender, receiver) = (machine(from.path()), machine(to.path()));
        apply(&sender, &[put(1), delete(2)]);
        apply(&receiver, &[put(1)]);
        let in_use = receiver.shard().snapshot();
        let copy = to.path().join("copy");
        assert_eq!(sender.checkpoint(&copy).unwrap(), [2]);
        receiver.install(&copy).unwrap();
        apply(&receiver, &[put(1)]);
        assert_eq!(receiver.shard().snapshot().documents(), 0);

        receiver.remove_old_shards().unwrap();
        assert_eq!(in_use.segments[0].stored.index.find_uri("a").unwrap(), [0]);
        assert!(shard_folder(to.path(), 0).exists());
        drop((in_use, receiver));
        let resources = Arc::new(Resources::for_test(to.path()));
        let receiver = ShardMachine::open(to.path().to_owned(), resources).unwrap();
        receiver.remove_old_shards().unwrap();
        assert_eq!(generations(to.path()).unwrap(), [1]);
    }
}
