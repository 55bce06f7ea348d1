//! Making writes to any number of shards one commit. All of it blocks.
//!
//! ```text
//! one shard, no reads:  (stage) ─► version ─► COMMIT ─────────────────────────► end
//! anything else:        (stage) ─► PREPARE ─► version ─► validate ─► DECIDE ─► FINISH ─► end
//!                                  everywhere                        primary   the others
//! ```
//!
//! A transaction is committed exactly when its primary has the decision, so whoever meets one that
//! its coordinator has left can finish it. Its version is taken after its locks and before its reads
//! are validated, which makes the order of versions a serial order.

mod resolution;
mod staged;
mod sweeper;
mod two_phase;
mod validation;

use std::time::{Duration, Instant};

use prost::Message;
use tamarack_proto::shard::conflict::Cause;
use tamarack_proto::shard::{
    CommitStep, InquireRequest, Precondition, ShardId, Transaction, WriteRequest, WriteResponse,
};
use tamarack_proto::{Feature, Reply, SMALL_WRITE_BYTES, detailed_status, uninterrupted};
use tonic::{Code, Status};

use crate::catalog::ReadPoint;
use crate::collections::{Collections, all_succeeded};
pub use resolution::{open_all, settle_all, settle_before_removal, wait_for_prepared};
pub use staged::Staged;
pub use sweeper::keep_sweeping;
pub use validation::Reads;

/// For so long a commit waits for the locks of others.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// A commit that has been late so often takes locks, after which no other commit can overtake it.
const ONE_PHASE_ATTEMPTS: u32 = 4;
/// The feature level of a cluster that has just been started rises within this time.
const RISING_TIME: Duration = Duration::from_secs(2);
const MOST_ATTEMPTS: u32 = 60;
const ATTEMPTS_WITHOUT_TURN: u32 = 3;
/// In a cluster, later commits wait for one to end for some times as long as is usual, within these
/// bounds. The time doubles with each attempt.
const COMMIT_TIMES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(6)];
const USUAL_TIMES: u32 = 4;
/// The moving average is of about so many commits.
const AVERAGED_COMMITS: u32 = 16;

#[derive(Default)]
pub struct Commit<'work> {
    /// One for each shard, with its documents, removals and preconditions. The first shard is the
    /// primary, and must be the same whenever the request comes again.
    pub writes: Vec<WriteRequest>,
    /// Each shard that has any of these must have a write too.
    pub staged: Option<Staged<'work>>,
    /// The commit fails if any of these has changed since `read_point`.
    pub reads: Vec<Reads>,
    pub read_point: ReadPoint,
    /// Of the catalog, if that must not have changed either.
    pub revision: Option<u64>,
    /// Called with the transaction's id once it is prepared.
    pub check: Option<&'work dyn Fn(u64) -> Result<(), Status>>,
    /// If the caller has taken one just now. It saves a commit of one step from asking for its own.
    pub sequence_number: Option<u64>,
    pub request_id: String,
    /// Kept for a request that comes again.
    pub output: Option<Vec<u8>>,
    /// Whether the caller has taken [`Collections::turns`] for itself.
    pub has_turn: bool,
}

/// What a receipt keeps of a commit of two phases.
#[derive(Message)]
struct Answer {
    #[prost(string, repeated, tag = "1")]
    missing: Vec<String>,
    #[prost(bytes, optional, tag = "2")]
    output: Option<Vec<u8>>,
}

#[derive(Default)]
pub struct Committed {
    /// 0 in a cluster that has no versions yet.
    pub version: u64,
    /// The deletions that named no document.
    pub missing: Vec<String>,
    pub output: Option<Vec<u8>>,
    /// Whether an earlier request with the same id has made the commit.
    pub is_repeat: bool,
}

impl Committed {
    pub fn of(mut response: WriteResponse) -> Committed {
        let answer = Answer::decode(&response.answer[..]).unwrap_or_default();
        if !answer.missing.is_empty() {
            response.missing = answer.missing;
        }
        Committed {
            version: response.version,
            missing: response.missing,
            output: answer.output,
            is_repeat: false,
        }
    }
}

pub enum Failure {
    /// Nothing was committed, and doing the work again may succeed.
    Conflict,
    /// Nothing was committed. This is what the shard has in place of a precondition.
    Unmet(Precondition),
    Error(Status),
}

impl From<Status> for Failure {
    fn from(status: Status) -> Failure {
        Failure::Error(status)
    }
}

impl From<Failure> for Status {
    fn from(failure: Failure) -> Status {
        let Precondition { uri, version } = match failure {
            Failure::Error(status) => return status,
            Failure::Conflict => {
                return Status::aborted(
                    "other writes kept conflicting with this one, and it has changed nothing",
                );
            }
            Failure::Unmet(found) => found,
        };
        let message = match version {
            0 => format!("there is no document {uri:?}, so it does not have that version"),
            _ => format!("the document {uri:?} exists, and has the version {version}"),
        };
        let facts = [
            ("document", uri.as_str()),
            ("version", &version.to_string()),
        ];
        detailed_status(Code::FailedPrecondition, &message, "OTHER_VERSION", &facts)
    }
}

pub fn require_versions(collections: &Collections, purpose: &str) -> Result<(), Status> {
    let (catalog, start) = (&collections.catalog, Instant::now());
    while !catalog.allows(Feature::Commits) && start.elapsed() < RISING_TIME {
        std::thread::sleep(RISING_TIME / 50);
        catalog.refresh()?;
    }
    if catalog.allows(Feature::Commits) {
        return Ok(());
    }
    Err(Status::failed_precondition(format!(
        "the cluster's feature level is too low for {purpose}: upgrade every member first"
    )))
}

/// Gives a version that is above all which have been taken, once queries read it.
pub fn barrier(collections: &Collections) -> Result<u64, Status> {
    let version = OpenVersion::take(collections, 0)?;
    let number = version.number;
    version.end(false).map(|()| number)
}

/// The commit that a request has made before, if its primary still has the receipt.
pub fn earlier_commit(
    collections: &Collections,
    primary: ShardId,
    request_id: &str,
) -> Result<Option<Committed>, Status> {
    let request = InquireRequest {
        shard: Some(primary),
        request_id: request_id.to_owned(),
        ..InquireRequest::default()
    };
    let Some(receipt) = collections.shards.inquire(request)()?.receipt else {
        return Ok(None);
    };
    barrier(collections)?;
    Ok(Some(Committed {
        is_repeat: true,
        ..Committed::of(receipt)
    }))
}

/// Does the work until it meets no conflict. It is told whether it has the turn, which it gets once it
/// has failed a few times: no other commit of this coordinator then comes in between.
pub fn until_committed<T>(
    collections: &Collections,
    mut work: impl FnMut(bool) -> Result<T, Failure>,
) -> Result<T, Status> {
    for attempts in 1..=MOST_ATTEMPTS {
        let turn = (attempts > ATTEMPTS_WITHOUT_TURN).then(|| collections.turns.write());
        match work(turn.is_some()) {
            Err(Failure::Conflict) => drop(turn),
            outcome => return Ok(outcome?),
        }
        back_off(attempts)?;
    }
    Err(Failure::Conflict.into())
}

/// Sleeps for a random time that grows with the attempts.
fn back_off(attempts: u32) -> Result<(), Status> {
    let longest_micros = 200u64 << attempts.min(10);
    let time = Duration::from_micros(tamarack_consensus::random()? % longest_micros);
    std::thread::sleep(time);
    Ok(())
}

/// The version of a commit that has not ended.
struct OpenVersion<'work> {
    collections: &'work Collections,
    number: u64,
    taken: Instant,
}

impl<'work> OpenVersion<'work> {
    fn take(collections: &'work Collections, attempts: u32) -> Result<Self, Status> {
        let ([least, most], usual) = (COMMIT_TIMES, *collections.commit_time.lock());
        let time = least.max(usual * USUAL_TIMES) * (1 << attempts.min(5));
        let number = collections.catalog.begin_commit(time.min(most))?;
        Ok(Self {
            collections,
            number,
            taken: Instant::now(),
        })
    }

    /// Returns once queries read the version.
    fn end(mut self, is_in_doubt: bool) -> Result<(), Status> {
        let mut usual = self.collections.commit_time.lock();
        *usual = (*usual * (AVERAGED_COMMITS - 1) + self.taken.elapsed().min(COMMIT_TIMES[1]))
            / AVERAGED_COMMITS;
        drop(usual);
        match std::mem::take(&mut self.number) {
            0 => Ok(()),
            number => self.collections.catalog.end_commit(number, is_in_doubt),
        }
    }
}

impl Drop for OpenVersion<'_> {
    fn drop(&mut self) {
        if self.number > 0 {
            self.collections.catalog.end_commit(self.number, true).ok();
        }
    }
}

/// Sends a write, with the decisions that its shard may forget, and notes the term of its leader.
fn send(
    collections: &Collections,
    mut request: WriteRequest,
) -> impl FnOnce() -> Result<WriteResponse, Status> {
    let shard = request.shard.unwrap_or_default();
    if let Some(known) = collections.known_shards.lock().get_mut(&shard) {
        request.forgotten.append(&mut known.forgotten);
    }
    let reply: Reply<_> = collections.shards.write(request);
    move || {
        let response = reply()?;
        if response.term > 0 {
            collections
                .known_shards
                .lock()
                .entry(shard)
                .or_default()
                .term = response.term;
        }
        Ok(response)
    }
}

/// To be asked before the version is taken.
fn term_of(collections: &Collections, request: &WriteRequest) -> u64 {
    let known = collections.known_shards.lock();
    known
        .get(&request.shard.unwrap_or_default())
        .map_or(0, |it| it.term)
}

fn cause_of(response: &mut WriteResponse) -> Option<Cause> {
    response.conflict.take()?.cause
}

/// The waits of one commit for the transactions that hold its locks.
struct Waiting {
    since: Instant,
    attempts: u32,
}

impl Waiting {
    fn wait_for(&mut self, collections: &Collections, blocker: Transaction) -> Result<(), Failure> {
        if self.since.elapsed() > LONGEST_WAIT {
            return Err(Failure::Error(Failure::Conflict.into()));
        }
        self.attempts += 1;
        if !resolution::settle_blocker(collections, blocker, self.attempts)? {
            back_off(self.attempts)?;
        }
        Ok(())
    }
}

impl<'work> Commit<'work> {
    /// The shard's write, which is added if there is none yet.
    pub fn write_to(&mut self, shard: ShardId) -> &mut WriteRequest {
        let found = self.writes.iter().position(|it| it.shard == Some(shard));
        let index = found.unwrap_or_else(|| {
            self.writes.push(WriteRequest {
                shard: Some(shard),
                ..WriteRequest::default()
            });
            self.writes.len() - 1
        });
        &mut self.writes[index]
    }

    /// After [`Code::Unavailable`] the commit may yet take effect.
    pub fn run(mut self, collections: &'work Collections) -> Result<Committed, Failure> {
        let _turn = (!self.has_turn).then(|| collections.turns.read());
        uninterrupted(|| {
            if self
                .writes
                .iter()
                .any(|write| !write.preconditions.is_empty())
            {
                require_versions(collections, "a conditional write")?;
            }
            if collections.catalog.allows(Feature::Commits) {
                return self.run_with_version(collections);
            }
            let mut missing = self.run_without_version(collections)?;
            let mut committed = Committed::default();
            if !self.writes.is_empty() {
                require_versions(collections, "a shard that has versions")?;
                committed = self.run_with_version(collections)?;
            }
            committed.missing.append(&mut missing);
            Ok(committed)
        })
    }

    fn run_with_version(mut self, collections: &'work Collections) -> Result<Committed, Failure> {
        let is_one_phase = self.writes.len() == 1 && self.reads.is_empty() && self.check.is_none();
        self.stage_large_writes(collections, is_one_phase)?;
        let mut waiting = Waiting {
            since: Instant::now(),
            attempts: 0,
        };
        if is_one_phase && let Some(committed) = self.run_in_one_phase(collections, &mut waiting)? {
            return Ok(committed);
        }
        two_phase::run(self, collections, &mut waiting)
    }

    /// Each shard takes its write by itself. Gives the deletions that named no document, and keeps the
    /// writes that were refused because the feature level has just risen.
    fn run_without_version(&mut self, collections: &Collections) -> Result<Vec<String>, Status> {
        let sequence_number = self.take_number(collections)?;
        let write = |request: &WriteRequest| {
            let request_id = self.request_id.clone();
            collections.shards.write(WriteRequest {
                sequence_number,
                request_id,
                ..request.clone()
            })
        };
        let replies: Vec<_> = self.writes.iter().map(write).collect();
        let responses = all_succeeded(replies.into_iter().map(|reply| reply()).collect())?;
        let mut were_refused = responses.iter().map(|response| response.conflict.is_some());
        self.writes.retain(|_| were_refused.next() == Some(true));
        Ok(responses.into_iter().flat_map(|it| it.missing).collect())
    }

    fn take_number(&mut self, collections: &Collections) -> Result<u64, Status> {
        let new = || Ok(collections.catalog.take_sequence_numbers(1)?.start);
        self.sequence_number.take().map_or_else(new, Ok)
    }

    /// A version is held only for a short write, and an upload can be sent only once.
    fn stage_large_writes(
        &mut self,
        collections: &'work Collections,
        is_one_phase: bool,
    ) -> Result<(), Status> {
        for write in &mut self.writes {
            if write.uploaded.is_some()
                || is_one_phase && write.indexed_bytes() > SMALL_WRITE_BYTES as u64
            {
                let staged = match &mut self.staged {
                    Some(staged) => staged,
                    none => none.insert(Staged::begin(collections)?),
                };
                staged.add(WriteRequest {
                    shard: write.shard,
                    epoch: write.epoch,
                    chunks: std::mem::take(&mut write.chunks),
                    uploaded: write.uploaded.take(),
                    ..WriteRequest::default()
                })?;
            }
            write.parts = self
                .staged
                .as_ref()
                .map_or(0, |it| it.parts_on(write.shard));
        }
        Ok(())
    }

    /// Gives nothing if it was always late.
    fn run_in_one_phase(
        &mut self,
        collections: &Collections,
        waiting: &mut Waiting,
    ) -> Result<Option<Committed>, Failure> {
        let answer = Answer {
            missing: Vec::new(),
            output: self.output.clone(),
        };
        let (sequence_number, mut attempts) = (self.take_number(collections)?, 0);
        while attempts < ONE_PHASE_ATTEMPTS {
            let term = term_of(collections, &self.writes[0]);
            let version = OpenVersion::take(collections, attempts)?;
            let request = WriteRequest {
                step: CommitStep::Commit.into(),
                version: version.number,
                term,
                transaction: self.staged.as_ref().map(Staged::transaction),
                sequence_number,
                request_id: self.request_id.clone(),
                answer: answer.encode_to_vec(),
                ..self.writes[0].clone()
            };
            let (number, response) = (version.number, send(collections, request)());
            let ended = version.end(false);
            let mut response = response.and_then(|response| ended.map(|()| response))?;
            match cause_of(&mut response) {
                None => {
                    let is_repeat = response.version != number;
                    if !is_repeat {
                        self.staged.iter_mut().for_each(Staged::forget);
                    }
                    return Ok(Some(Committed {
                        is_repeat,
                        ..Committed::of(response)
                    }));
                }
                Some(Cause::IsLate(_)) => attempts += 1,
                Some(Cause::Blocker(blocker)) => waiting.wait_for(collections, blocker)?,
                Some(Cause::Found(found)) => return Err(Failure::Unmet(found)),
                Some(Cause::IsAborted(_)) => return Err(Failure::Conflict),
            }
        }
        Ok(None)
    }
}

/// Tells the shards of the decisions that they still keep for this coordinator, and does not wait.
pub fn forget_decisions(collections: &Collections) {
    let known = collections.known_shards.lock();
    let shards: Vec<_> = known
        .iter()
        .filter(|(_, it)| !it.forgotten.is_empty())
        .map(|(&it, _)| it)
        .collect();
    drop(known);
    for shard in shards {
        let request = WriteRequest {
            shard: Some(shard),
            step: CommitStep::Finish.into(),
            ..WriteRequest::default()
        };
        // A decision that stays does no harm, and compacting removes it.
        drop(send(collections, request));
    }
}
