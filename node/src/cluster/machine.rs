//! A shard as a Raft state machine, whose commands are writes.
//!
//! Replicas hold the same documents in the same order. Their segments differ, as each groups writes
//! and merges on its own. A checkpoint is installed as the next *generation*, in a folder `shard-N`
//! beside the old one, which stays for as long as a query reads it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use prost::Message;
use rayon::ThreadPool;
use tamarack_consensus::{Command, Machine};
use tamarack_durable::files;
use tamarack_proto::shard::{WriteOutcome, WriteRequest, WriteResponse};
use tonic::Status;

use super::condemned::check_not_condemned;
use super::marks::Marks;
use crate::committer::{self, Grouping};
use crate::error::{NodeError, Result};
use crate::receipts::{REMEMBERED_WRITES, Receipts, name_of, refusal};
use crate::resources::Resources;
use crate::shard::Shard;
use crate::store::Notes;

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

/// An entry of the log. One that is no write only moves the progress on.
struct Step {
    write: Option<WriteRequest>,
    progress: Vec<u8>,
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
            small_writes: committer::small_write_pool()?,
            marks: Marks::default(),
        })
    }

    pub fn shard(&self) -> Arc<Shard> {
        Arc::clone(&self.current.read().1)
    }

    pub fn check(&self) -> io::Result<()> {
        self.resources.check(&self.shard())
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

    /// Gives what applying the steps one by one would, whichever steps a replica takes together.
    fn commit(&self, steps: &[Step]) -> Result<Vec<WriteOutcome>> {
        match (self.try_commit(steps, None), steps) {
            (Err(error @ (NodeError::BadRequest(_) | NodeError::Refused(_))), [_]) => {
                self.try_commit(steps, Some(error.into()))
            }
            (Err(NodeError::BadRequest(_) | NodeError::Refused(_)), _) => {
                let alone = steps.chunks(1).map(|step| self.commit(step));
                Ok(alone.collect::<Result<Vec<_>>>()?.concat())
            }
            (outcomes, _) => outcomes,
        }
    }

    /// With a `fault`, the writes are refused with that instead.
    fn try_commit(&self, steps: &[Step], fault: Option<Status>) -> Result<Vec<WriteOutcome>> {
        let shard = self.shard();
        let mut receipts = Receipts::read(&shard.store, REMEMBERED_WRITES)?;
        let mut outcomes = vec![WriteOutcome::default(); steps.len()];
        let mut new_writes = Vec::new();
        for (index, step) in steps.iter().enumerate() {
            let Some(write) = &step.write else {
                continue;
            };
            match (receipts.recall(write)?, &fault) {
                (Some(outcome), _) => outcomes[index] = outcome,
                (None, Some(fault)) => outcomes[index] = refusal(fault),
                (None, None) => {
                    receipts.admit(write)?;
                    new_writes.push((index, write));
                }
            }
        }
        let requests: Vec<_> = new_writes.iter().map(|&(_, write)| write.clone()).collect();
        let pool = match requests.iter().all(committer::is_small) {
            true => &self.small_writes,
            false => &self.resources.writers,
        };
        let notes = |responses: &[WriteResponse]| {
            for (&(index, write), response) in new_writes.iter().zip(responses) {
                outcomes[index].response = Some(response.clone());
                receipts.record(write, &outcomes[index]);
            }
            let mut notes = receipts.into_notes();
            let progress = steps.last().map(|step| step.progress.clone());
            notes.insert(PROGRESS_NOTE.to_vec(), progress);
            notes
        };
        self.resources.write(&shard, requests, pool, notes)?;
        Ok(outcomes)
    }
}

impl Machine for ShardMachine {
    fn progress(&self) -> io::Result<Vec<u8>> {
        Ok(self.shard().store.note(PROGRESS_NOTE)?.unwrap_or_default())
    }

    fn apply(&self, commands: Vec<Command>) -> io::Result<Vec<Bytes>> {
        let mut outcomes = Vec::new();
        let (mut steps, mut grouping) = (Vec::new(), Grouping::default());
        let mut names = foldhash::HashSet::default();
        for Command { data, progress } in commands {
            let write = (!data.is_empty()).then(|| WriteRequest::decode(data));
            let write = write.transpose()?;
            if let Some(write) = write.as_ref().filter(|write| write.mark) {
                if !steps.is_empty() {
                    outcomes.extend(self.commit(&std::mem::take(&mut steps))?);
                    (names, grouping) = Default::default();
                }
                self.marks
                    .keep(write.sequence_number, self.shard().snapshot());
            }
            // A repeated write waits for the next commit, by when the first has its receipt.
            if let Some(write) = &write
                && !(names.insert(name_of(write)) && grouping.admit(write))
            {
                outcomes.extend(self.commit(&std::mem::take(&mut steps))?);
                (names, grouping) = Default::default();
                names.insert(name_of(write));
                grouping.admit(write);
            }
            steps.push(Step { write, progress });
        }
        outcomes.extend(self.commit(&steps)?);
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
        *self.current.write() = (generation, shard);
        // Were the earlier generation ever the latest again, it would be an old copy.
        let earlier = shard_folder(&self.folder, generation - 1);
        self.resources.watermarks.of(&earlier).raise(u64::MAX);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tamarack_document::encoding::Packer;
    use tamarack_document::reader::{Flow, Options, Reader};
    use tamarack_proto::shard::{Chunk, NewDocument};

    use super::*;

    fn machine(folder: &Path) -> ShardMachine {
        let resources = Resources::for_test(folder);
        ShardMachine::create(folder, &resources).unwrap();
        ShardMachine::open(folder.to_owned(), Arc::new(resources)).unwrap()
    }

    fn put(sequence_number: u64) -> WriteRequest {
        let (mut packer, mut rows) = (Packer::default(), Vec::new());
        let read = Reader::new().read(&b"<a/>"[..], &Options::default(), |document| {
            let all = 0..document.rows().len();
            packer.pack_rows(document.rows(), all, document.names().names(), &mut rows);
            Flow::Continue
        });
        read.unwrap();
        let document = NewDocument {
            sequence_number,
            record: 0,
            rows_end: rows.len() as u64,
            uri_end: 1,
        };
        let chunk = Chunk {
            names: packer.finish(),
            rows: rows.into(),
            uris: "a".to_owned(),
            documents: vec![document],
        };
        WriteRequest {
            chunks: vec![chunk],
            sequence_number,
            ..WriteRequest::default()
        }
    }

    fn delete(sequence_number: u64) -> WriteRequest {
        WriteRequest {
            deletions: vec!["a".to_owned()],
            sequence_number,
            ..WriteRequest::default()
        }
    }

    fn apply(machine: &ShardMachine, writes: &[WriteRequest]) -> Vec<String> {
        let command = |write: &WriteRequest| Command {
            data: write.encode_to_vec().into(),
            progress: vec![write.sequence_number as u8],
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
    fn a_checkpoint_carries_receipts_and_spares_the_snapshots_in_use() {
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
        assert_eq!(
            in_use.segments[0].stored.index.find_uri("a").unwrap(),
            Some(0)
        );
        assert!(shard_folder(to.path(), 0).exists());
        drop((in_use, receiver));
        let resources = Arc::new(Resources::for_test(to.path()));
        let receiver = ShardMachine::open(to.path().to_owned(), resources).unwrap();
        receiver.remove_old_shards().unwrap();
        assert_eq!(generations(to.path()).unwrap(), [1]);
    }
}
