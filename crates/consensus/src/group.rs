//! One peer of a Raft group: proposing, reading, and keeping its log short.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, InitializeError, LinearizableReadError, RaftError};
use openraft::raft::linearizable_read::Linearizer;
use openraft::{
    Config, Instant, LogIdOptionExt, Raft, RaftMetrics, ReadPolicy, ServerState, SnapshotPolicy,
};
use parking_lot::Mutex;
use tamarack_durable::Watermarks;
use tamarack_proto::cluster::ReplicaReport;
use tonic::Status;

use crate::catch_up::CatchUp;
use crate::directory::Directory;
use crate::driver::Driver;
use crate::log::Log;
use crate::machine::Machine;
use crate::network::Network;
use crate::on_disk;
use crate::peer::{Peer, probe};
use crate::wire::{Payload, PeerInfo, Types};

/// In milliseconds. A follower stands for election once the longest timeout, which is the leader's
/// lease, and then a timeout of its own have passed: after 2 to 2.4 seconds.
const HEARTBEAT: u64 = 300;
const ELECTION_TIMEOUTS: (u64, u64) = (800, 1200);
/// A peer that has not answered for this long is taken to be out of touch.
const CONTACT_TIMEOUT: Duration = Duration::from_secs(3);
/// A follower takes no more entries while this much waits to be applied, which holds a load back.
const MOST_UNAPPLIED_BYTES: u64 = 128 << 20;
/// A peer that lacks less than this is in step.
const STEP_BYTES: u64 = 1 << 20;
/// For followers that answer, a leader keeps up to this many times the usual amount of log.
const LAGGING_LOG_FACTOR: u64 = 32;
/// The disk space of purged entries is given back when the group is quiet, or else at the latter.
const RECLAIM_BYTES: (u64, u64) = (4 << 20, 1 << 30);
const BOOTSTRAP_INTERVAL: Duration = Duration::from_millis(10);
const COMPACTION_INTERVAL: Duration = Duration::from_secs(1);

pub struct Group {
    pub(crate) raft: Raft<Types, Driver>,
    pub(crate) scratch: PathBuf,
    pub(crate) is_retiring: AtomicBool,
    log: Log,
    catch_up: Mutex<CatchUp>,
}

pub(crate) fn unavailable(cause: impl Display) -> Status {
    Status::unavailable(cause.to_string())
}

fn not_leading() -> Status {
    unavailable("it does not lead")
}

fn no_majority() -> Status {
    unavailable("no majority answers it")
}

fn config() -> io::Result<Config> {
    let (election_timeout_min, election_timeout_max) = ELECTION_TIMEOUTS;
    let config = Config {
        heartbeat_interval: HEARTBEAT,
        election_timeout_min,
        election_timeout_max,
        enable_pre_vote: Some(true),
        // A leader that is heard but cannot hear falls silent now and then, so that another can
        // win.
        quorum_loss_probe_interval: Some(3 * election_timeout_max),
        enable_leader_restore: Some(false),
        // `Group::compact` decides, by bytes.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        max_payload_entries: 4096,
        api_channel_size: Some(4096),
        notification_channel_size: Some(4096),
        ..Config::default()
    };
    config.validate().map_err(io::Error::other)
}

impl Group {
    /// Where in a peer's folder its log is. [`Log::create`] must have made it.
    pub fn log_folder(folder: &Path) -> PathBuf {
        folder.join("log")
    }

    pub(crate) fn open(
        folder: &Path,
        machine: Arc<dyn Machine>,
        watermarks: &Arc<Watermarks>,
    ) -> io::Result<(Log, Driver)> {
        let log = Log::open(&Group::log_folder(folder), watermarks)?;
        let driver = Driver::new(machine, folder.join("scratch"))?;
        if driver.applied() < log.purged() {
            let cause = "is stale: it lacks changes that its log no longer has";
            let message = format!("the state in {} {cause}", folder.display());
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        Ok((log, driver))
    }

    /// Applies what the log has committed, and then takes part.
    pub(crate) async fn start(
        directory: Arc<Directory>,
        watermarks: Arc<Watermarks>,
        peer: u64,
        folder: &Path,
        machine: Arc<dyn Machine>,
        log_bytes: u64,
    ) -> io::Result<Arc<Group>> {
        let (scratch, folder) = (folder.join("scratch"), folder.to_owned());
        let (log, driver) = on_disk(move || Group::open(&folder, machine, &watermarks)).await?;
        let network = Network(directory);
        let raft = Raft::new(peer, Arc::new(config()?), network, log.clone(), driver).await;
        let raft = raft.map_err(io::Error::other)?;
        let group = Arc::new(Group {
            raft,
            scratch,
            is_retiring: AtomicBool::new(false),
            log,
            catch_up: Mutex::default(),
        });
        tokio::spawn(keep_compacting(Arc::downgrade(&group), log_bytes));
        Ok(group)
    }

    /// Begins the group with these voters, unless this peer has been part of it already. Only one
    /// of them may do so.
    pub async fn bootstrap(
        &self,
        directory: &Directory,
        voters: &[Peer],
        epoch: u64,
    ) -> io::Result<()> {
        if self.raft.is_initialized().await.map_err(io::Error::other)? {
            return Ok(());
        }
        // An election that comes before the others have started is not repeated for a second or
        // two.
        let all_run = async {
            for &voter in voters {
                while probe(directory, voter, false).await.is_err() {
                    tokio::time::sleep(BOOTSTRAP_INTERVAL).await;
                }
            }
        };
        tokio::time::timeout(CONTACT_TIMEOUT, all_run).await.ok();
        let info = |&Peer { id, member }| (id, PeerInfo { member, epoch });
        let seats: BTreeMap<_, _> = voters.iter().map(info).collect();
        match self.raft.initialize(seats).await {
            Ok(()) | Err(RaftError::APIError(InitializeError::NotAllowed(_))) => Ok(()),
            Err(error) => Err(io::Error::other(error)),
        }
    }

    /// Blocks while it reads all of the log from the disk.
    pub fn check_log(&self) -> io::Result<()> {
        self.log.check(&self.scratch)
    }

    pub fn voters(&self) -> Vec<u64> {
        self.metrics().membership_config.voter_ids().collect()
    }

    pub(crate) fn metrics(&self) -> RaftMetrics<Types> {
        self.raft.metrics().borrow_watched().clone()
    }

    /// Gives the machine's answer, once a majority has synced the command and this peer has applied
    /// it. After an error the command may still take effect.
    pub async fn propose(&self, command: Bytes) -> Result<Bytes, Status> {
        // A large entry keeps the others from answering while they write it.
        let timeout = 2 * CONTACT_TIMEOUT + Duration::from_nanos(250 * command.len() as u64);
        let cut_off = async {
            loop {
                tokio::time::sleep(timeout).await;
                if !has_majority(&self.metrics(), timeout) {
                    return;
                }
            }
        };
        let written = tokio::select! {
            written = self.raft.client_write(Payload(command)) => written,
            () = cut_off => return Err(no_majority()),
        };
        match written {
            Ok(written) => Ok(written.data),
            Err(RaftError::APIError(ClientWriteError::ForwardToLeader(_))) => Err(not_leading()),
            Err(error) => Err(unavailable(error)),
        }
    }

    pub(crate) async fn confirm(&self) -> Result<Linearizer<Types>, Status> {
        let confirming = self.raft.get_read_linearizer(ReadPolicy::ReadIndex);
        let confirmed = tokio::time::timeout(CONTACT_TIMEOUT, confirming).await;
        confirmed
            .map_err(|_| no_majority())?
            .map_err(|error| match error {
                RaftError::APIError(LinearizableReadError::ForwardToLeader(_)) => not_leading(),
                RaftError::APIError(_) => no_majority(),
                RaftError::Fatal(error) => unavailable(error),
            })
    }

    /// Returns once the machine has all that was committed before the call, with the leader's term.
    /// A majority confirms that this peer still leads, so no clock is trusted.
    pub async fn catch_up(&self) -> Result<u64, Status> {
        let confirmed = self.confirm().await?;
        let term = confirmed.read_log_id().committed_leader_id().term;
        loop {
            let ready = confirmed
                .clone()
                .try_await_ready(&self.raft, Some(CONTACT_TIMEOUT));
            if ready.await.map_err(unavailable)?.is_ok() {
                return Ok(term);
            }
            if !has_majority(&self.metrics(), CONTACT_TIMEOUT) {
                return Err(no_majority());
            }
        }
    }

    pub async fn hand_over(&self, successor: u64) -> Result<(), Status> {
        let trigger = self.raft.trigger();
        trigger
            .transfer_leader(successor)
            .await
            .map_err(unavailable)
    }

    /// Why the peer has stopped, if it has. It can then only be started anew.
    pub fn fault(&self) -> Option<String> {
        let metrics = self.raft.metrics();
        let fault = metrics.borrow_watched().running_state.clone().err();
        fault.map(|fault| fault.to_string())
    }

    /// Takes the number of entries that the leader says it has committed.
    pub(crate) fn note_committed(&self, committed: u64) {
        let applied = self.raft.metrics().borrow_watched().last_applied;
        let now = std::time::Instant::now();
        (self.catch_up.lock()).note(committed, applied.next_index(), now);
    }

    /// Whether it has been level with its leader, or has led, at some time since it started.
    pub fn has_caught_up(&self) -> bool {
        let metrics = self.metrics();
        if has_majority(&metrics, CONTACT_TIMEOUT) {
            self.note_committed(metrics.last_log_index.map_or(0, |last| last + 1));
        }
        *self.catch_up.lock() == CatchUp::SyncWaiter
    }

    /// The bytes of all entries that its log has, and of those that it has yet to apply.
    pub fn log_bytes(&self) -> (u64, u64) {
        let applied = self.raft.metrics().borrow_watched().last_applied;
        let from = |start: u64| self.log.weight_of(start..u64::MAX);
        (from(0), from(applied.next_index()))
    }

    pub fn report(&self) -> ReplicaReport {
        let metrics = self.metrics();
        let leads = has_majority(&metrics, CONTACT_TIMEOUT);
        ReplicaReport {
            id: metrics.id,
            fault: self.fault().unwrap_or_default(),
            lost: false,
            leads,
            votes: (metrics.membership_config.voter_ids()).any(|voter| voter == metrics.id),
            applied: metrics.last_applied.next_index(),
            settled_epoch: 0,
            in_step: self.in_step(&metrics),
            retiring: self.is_retiring.load(Ordering::Relaxed),
            oldest_transaction: 0,
        }
    }

    /// Of a leader: the other peers that answer, and have nearly all that is committed.
    pub(crate) fn in_step(&self, metrics: &RaftMetrics<Types>) -> Vec<u64> {
        let committed = metrics.local_committed.next_index();
        let is_near = |next: u64| {
            next > 0
                && next >= metrics.purged.next_index()
                && self.log.weight_of(next..committed) <= STEP_BYTES
        };
        let near = followers_in_touch(metrics).filter(|&(_, next)| is_near(next));
        near.map(|(peer, _)| peer).collect()
    }

    pub(crate) async fn wait_for_room(&self) {
        let has_room = |metrics: &RaftMetrics<Types>| {
            let unapplied = metrics.last_applied.next_index()..metrics.local_committed.next_index();
            self.log.weight_of(unapplied) <= MOST_UNAPPLIED_BYTES
        };
        let mut metrics = self.raft.metrics();
        while !has_room(&metrics.borrow_and_update()) && metrics.changed().await.is_ok() {}
    }

    /// Purges what is applied and old. A peer that needs it later gets a checkpoint instead.
    async fn compact(&self, log_bytes: u64) {
        let metrics = self.metrics();
        let needed = followers_in_touch(&metrics).map(|(_, next)| next).min();
        let kept_at_most = log_bytes.saturating_mul(LAGGING_LOG_FACTOR);
        let end = (needed.unwrap_or(u64::MAX))
            .max(self.log.start_of_last(kept_at_most))
            .min(self.log.start_of_last(log_bytes))
            .min(metrics.last_applied.next_index());
        self.purge_before(end).await;
    }

    /// Leaves none of the applied entries in the log's files.
    pub async fn forget_applied(&self) -> io::Result<()> {
        let end = self.metrics().last_applied.next_index();
        self.purge_before(end).await;
        let is_purged = |metrics: &RaftMetrics<Types>| metrics.purged.next_index() >= end;
        let waiting = self.raft.wait(Some(CONTACT_TIMEOUT));
        let purged = waiting.metrics(is_purged, "the log to be purged").await;
        purged.map_err(io::Error::other)?;
        self.log.reclaim().await
    }

    async fn purge_before(&self, end: u64) {
        if end <= self.metrics().purged.next_index() {
            return;
        }
        // openraft purges only what a snapshot has. If that is not built in time, the next round
        // will.
        let trigger = self.raft.trigger();
        if trigger.snapshot().await.is_ok() {
            let waiting = self.raft.wait(Some(COMPACTION_INTERVAL));
            let is_built = |metrics: &RaftMetrics<Types>| metrics.snapshot.next_index() >= end;
            waiting.metrics(is_built, "a snapshot").await.ok();
            trigger.purge_log(end - 1).await.ok();
        }
    }
}

fn has_majority(metrics: &RaftMetrics<Types>, silence: Duration) -> bool {
    // openraft counts the leader's own answer only along with a follower's.
    let is_alone = metrics.membership_config.voter_ids().eq([metrics.id]);
    let answered = metrics.last_quorum_acked.as_ref();
    metrics.state == ServerState::Leader
        && (is_alone || answered.is_some_and(|at| at.elapsed() < silence))
}

/// Each with the index of the first entry that it lacks.
pub(crate) fn followers_in_touch(metrics: &RaftMetrics<Types>) -> impl Iterator<Item = (u64, u64)> {
    let answers = metrics.heartbeat.iter().flatten();
    answers.filter_map(|(&peer, answered)| {
        let is_in_touch = peer != metrics.id && answered.as_ref()?.elapsed() < CONTACT_TIMEOUT;
        let matched = metrics.replication.as_ref()?.get(&peer)?;
        is_in_touch.then(|| (peer, matched.next_index()))
    })
}

async fn keep_compacting(group: Weak<Group>, log_bytes: u64) {
    let (mut reclaimed, mut last_index) = (0, None);
    loop {
        tokio::time::sleep(COMPACTION_INTERVAL).await;
        let Some(group) = group.upgrade() else {
            return;
        };
        group.compact(log_bytes).await;
        let index = group.metrics().last_log_index;
        let is_quiet = std::mem::replace(&mut last_index, index) == index;
        let purged = group.log.purged_weight();
        let (when_quiet, at_the_latest) = RECLAIM_BYTES;
        let due = if is_quiet { when_quiet } else { at_the_latest };
        if purged - reclaimed >= due && group.log.reclaim().await.is_ok() {
            reclaimed = purged;
        }
    }
}
