//! Making, starting, reconfiguring and removing a node's replicas, as the catalog has them.
//!
//! Replicas are made in the order of their ids, and the node's identity records the latest. So one
//! whose folder has gone is known to be lost. It is never made again, empty, under the id with
//! which it has voted and acknowledged writes.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_consensus::{Group, Host, LocalMember, Log, Peer, force_recovery, on_disk};
use tamarack_durable::files;
use tamarack_proto::Feature;
use tamarack_proto::cluster::{Catalog, Placement, Replica, ReplicaReport};
use tokio::task::JoinHandle;
use tonic::Status;

use super::condemned::condemn;
use super::machine::ShardMachine;
use crate::resources::Resources;

/// A replica that has failed is started again after this long, as its disk may have room by then.
const RESTART_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct RunningReplica {
    pub group: Arc<Group>,
    pub machine: Arc<ShardMachine>,
}

impl RunningReplica {
    /// The damage that a read has met, if the shard is better off without this replica: because it
    /// has stopped anyway, or because all the others are there to keep a majority.
    fn reason_to_give_up(&self) -> Option<String> {
        let damage = self.machine.shard().store.damage.get()?.clone();
        let (report, voters) = (self.group.report(), self.group.voters());
        let is_there = |voter: &u64| *voter == report.id || report.in_step.contains(voter);
        let is_spare = report.leads && voters.len() >= 3 && voters.iter().all(is_there);
        (is_spare || !report.fault.is_empty()).then_some(damage)
    }
}

enum State {
    /// With why it stopped before, if it did.
    Starting(Option<String>),
    RunningReplica {
        running: RunningReplica,
        settled_epoch: u64,
        is_steering: bool,
    },
    Stopped {
        error: io::Error,
        since: Instant,
    },
}

pub struct Replicas {
    folder: PathBuf,
    own: Arc<LocalMember>,
    host: Arc<Host>,
    resources: Arc<Resources>,
    states: Mutex<BTreeMap<u64, State>>,
    /// The version of the latest catalog that was acted on. Held while one is.
    arranged: tokio::sync::Mutex<u64>,
}

fn voters(placement: &Placement) -> Vec<Peer> {
    let peer = |&Replica { id, member, .. }| Peer { id, member };
    placement.staying().map(peer).collect()
}

impl Replicas {
    pub fn new(
        folder: PathBuf,
        own: Arc<LocalMember>,
        host: Arc<Host>,
        resources: Resources,
    ) -> io::Result<Self> {
        files::create_folder(&folder)?;
        Ok(Self {
            folder,
            own,
            host,
            resources: Arc::new(resources),
            states: Mutex::default(),
            arranged: tokio::sync::Mutex::default(),
        })
    }

    pub fn get(&self, id: u64) -> Result<RunningReplica, Status> {
        match self.states.lock().get(&id) {
            Some(State::RunningReplica { running, .. }) => Ok(running.clone()),
            _ => Err(Status::unavailable("it is not running there")),
        }
    }

    pub fn reports(&self) -> Vec<ReplicaReport> {
        let report = |(&id, state): (&u64, &State)| match state {
            State::RunningReplica {
                running,
                settled_epoch,
                ..
            } => ReplicaReport {
                settled_epoch: *settled_epoch,
                oldest_transaction: (running
                    .machine
                    .shard()
                    .contents()
                    .transactions
                    .first_key_value())
                .map_or(0, |(&id, _)| id),
                ..running.group.report()
            },
            State::Starting(fault) => ReplicaReport {
                id,
                fault: fault.clone().unwrap_or_else(|| "starting".to_owned()),
                ..ReplicaReport::default()
            },
            State::Stopped { error, .. } => ReplicaReport {
                id,
                fault: error.to_string(),
                lost: error.kind() == ErrorKind::InvalidData,
                ..ReplicaReport::default()
            },
        };
        self.states.lock().iter().map(report).collect()
    }

    pub fn running(&self) -> Vec<RunningReplica> {
        let running = |state: &State| match state {
            State::RunningReplica { running, .. } => Some(running.clone()),
            _ => None,
        };
        self.states.lock().values().filter_map(running).collect()
    }

    fn folder_of(&self, id: u64) -> PathBuf {
        self.folder.join(id.to_string())
    }

    /// Returns the tasks that are starting replicas, which need not be waited for.
    pub async fn reconcile(self: Arc<Self>, catalog: Arc<Catalog>) -> Vec<JoinHandle<()>> {
        let mut arranged = self.arranged.lock().await;
        if catalog.version < *arranged {
            return Vec::new();
        }
        *arranged = catalog.version;
        if catalog.allows(Feature::Segments) {
            self.resources.allow_format_two();
        }
        let mut placed = BTreeMap::new();
        for (_, placement) in catalog.placements() {
            let replicas = placement.replicas.iter();
            let own = replicas.filter(|replica| replica.member == self.own.member.id);
            placed.extend(own.map(|replica| (replica.id, (replica, placement))));
        }
        self.stop_unless(|id| placed.contains_key(&id)).await;
        let mut starting = Vec::new();
        for &(replica, placement) in placed.values() {
            if replica.id > self.own.identity().last_replica
                && let Err(error) = self.make(replica, placement.epoch).await
            {
                self.record_failure(replica.id, error);
                break;
            }
            starting.extend(self.reconcile_replica(replica, placement).await);
        }
        let is_wanted = |id: u64| {
            let mut heirs = placed.values().map(|(replica, _)| replica.heir_of);
            id > catalog.last_replica || placed.contains_key(&id) || heirs.any(|old| old == id)
        };
        if let Err(error) = tokio::task::block_in_place(|| self.remove_folders(is_wanted)) {
            tracing::warn!("cannot remove a replica's old files: {error}");
        }
        starting
    }

    async fn stop_unless(&self, is_placed: impl Fn(u64) -> bool) {
        let is_over =
            |id: &u64, state: &mut State| !is_placed(*id) && !matches!(state, State::Starting(_));
        let over: Vec<_> = self.states.lock().extract_if(.., is_over).collect();
        for (id, _) in over {
            tracing::info!("replica {id} is no longer needed");
            self.host.stop(id).await;
        }
    }

    fn remove_folders(&self, is_wanted: impl Fn(u64) -> bool) -> io::Result<()> {
        for entry in self.folder.read_dir()? {
            let entry = entry?;
            let Some(id) = entry
                .file_name()
                .to_str()
                .and_then(|name| name.parse().ok())
            else {
                continue;
            };
            if let Ok(running) = self.get(id) {
                running.machine.remove_old_shards()?;
            } else if !is_wanted(id) && !self.states.lock().contains_key(&id) {
                self.resources.remove_unless_open(&entry.path())?;
                self.host.watermarks.forget(&entry.path());
            }
        }
        Ok(())
    }

    /// Can be done again after a crash at any point.
    async fn make(&self, replica: &Replica, epoch: u64) -> io::Result<()> {
        let Replica { id, member, .. } = *replica;
        let (folder, old_folder) = (self.folder_of(id), self.folder_of(replica.heir_of));
        let resources = Arc::clone(&self.resources);
        if replica.heir_of == 0 {
            on_disk(move || {
                files::create_folder(&folder)?;
                Log::create(&Group::log_folder(&folder))?;
                ShardMachine::create(&folder, &resources)
            })
            .await?;
        } else if old_folder.exists() {
            let machine = self.open_machine(replica.heir_of).await?;
            let (heir, watermarks) = (Peer { id, member }, Arc::clone(&self.host.watermarks));
            force_recovery(old_folder.clone(), machine, watermarks, heir, epoch).await?;
            self.host.watermarks.forget(&old_folder);
            on_disk(move || {
                std::fs::rename(old_folder, &folder)?;
                files::sync_entry(&folder)
            })
            .await?;
        }
        let own = Arc::clone(&self.own);
        on_disk(move || own.change(|identity| identity.last_replica = id)).await
    }

    /// Stops a replica for good, and reports it as lost.
    pub async fn condemn(&self, id: u64, cause: &str) -> io::Result<()> {
        condemn(&self.folder_of(id), cause)?;
        self.host.stop(id).await;
        self.record_failure(id, io::Error::new(ErrorKind::InvalidData, cause));
        Ok(())
    }

    async fn open_machine(&self, id: u64) -> io::Result<Arc<ShardMachine>> {
        let (folder, resources) = (self.folder_of(id), Arc::clone(&self.resources));
        on_disk(move || ShardMachine::open(folder, resources).map(Arc::new)).await
    }

    async fn reconcile_replica(
        self: &Arc<Self>,
        replica: &Replica,
        placement: &Placement,
    ) -> Option<JoinHandle<()>> {
        let id = replica.id;
        if let Some(cause) = self.get(id).ok().and_then(|it| it.reason_to_give_up()) {
            self.condemn(id, &cause).await.ok();
        }
        if let Some(fault) = self.get(id).ok().and_then(|running| running.group.fault()) {
            self.host.stop(id).await;
            self.record_failure(id, io::Error::other(fault));
        }
        let mut states = self.states.lock();
        let earlier_fault = match states.get_mut(&id) {
            None => None,
            Some(State::Stopped { error, since }) if since.elapsed() >= RESTART_INTERVAL => {
                Some(error.to_string())
            }
            Some(State::RunningReplica {
                running,
                settled_epoch,
                is_steering: is_steering @ false,
            }) if placement.moving && *settled_epoch != placement.epoch => {
                *is_steering = true;
                let group = Arc::clone(&running.group);
                tokio::spawn(Arc::clone(self).reconfigure(id, group, placement.clone()));
                return None;
            }
            Some(_) => return None,
        };
        states.insert(id, State::Starting(earlier_fault));
        Some(tokio::spawn(
            Arc::clone(self).start(*replica, placement.clone()),
        ))
    }

    async fn start(self: Arc<Self>, replica: Replica, placement: Placement) {
        let id = replica.id;
        let started = async {
            let machine = self.open_machine(id).await?;
            let (folder, log_bytes) = (self.folder_of(id), self.own.settings.log_bytes);
            let group = self
                .host
                .start(id, &folder, machine.clone(), log_bytes)
                .await;
            // Applying its log may have met damage, as it would at every later start.
            let group = group.map_err(|error| match machine.shard().store.damage.get() {
                Some(damage) => io::Error::new(ErrorKind::InvalidData, damage.clone()),
                None => error,
            })?;
            if replica.founder {
                group
                    .bootstrap(&self.host.directory, &voters(&placement), placement.epoch)
                    .await?;
            }
            io::Result::Ok(RunningReplica { group, machine })
        };
        match started.await {
            Ok(running) => {
                tracing::info!("replica {id} is running");
                let state = State::RunningReplica {
                    running,
                    settled_epoch: 0,
                    is_steering: false,
                };
                self.states.lock().insert(id, state);
            }
            Err(error) => {
                self.host.stop(id).await;
                self.record_failure(id, error);
            }
        }
    }

    async fn reconfigure(self: Arc<Self>, id: u64, group: Arc<Group>, placement: Placement) {
        let is_settled = group
            .reconfigure(&voters(&placement), placement.epoch)
            .await;
        if let Some(State::RunningReplica {
            settled_epoch,
            is_steering,
            ..
        }) = self.states.lock().get_mut(&id)
        {
            *is_steering = false;
            if is_settled {
                *settled_epoch = placement.epoch;
            }
        }
    }

    fn record_failure(&self, id: u64, error: io::Error) {
        let (fault, since) = (error.to_string(), Instant::now());
        let before = self
            .states
            .lock()
            .insert(id, State::Stopped { error, since });
        let is_known = match before {
            Some(State::Starting(earlier)) => earlier.as_ref() == Some(&fault),
            Some(State::Stopped { error, .. }) => error.to_string() == fault,
            _ => false,
        };
        if !is_known {
            tracing::warn!("replica {id} has stopped: {fault}");
        }
    }
}
