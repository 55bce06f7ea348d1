//! Reading and changing the catalog through the metadata group's leader, from any coordinator.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use prost::Message;
use tamarack_consensus::{ClusterMember, LEADER_TIMEOUT, Lane, Peer, random};
use tamarack_proto::cluster::coordinator_service_client::CoordinatorServiceClient;
use tamarack_proto::cluster::{ProposeRequest, ProposeResponse, SyncRequest, SyncResponse};
use tamarack_proto::shard::TransactionState;
use tamarack_proto::{Feature, Link, MOST_MESSAGE_BYTES, wait_for};
use tokio::time::Instant;
use tonic::Status;

use super::{Cluster, placement};
use crate::catalog::{Catalog, Command, ReadPoint, SEQUENCE_BLOCK, State};

const REMEMBERED_CHANGES: usize = 256;
/// A new collection waits this long for as many nodes as it should have, and then for a majority.
const NODE_WAITS: (Duration, Duration) = (Duration::from_millis(1500), Duration::from_secs(10));
const NODE_WAIT_INTERVAL: Duration = Duration::from_millis(50);

/// The sequence numbers that a leader has reserved. Those of an earlier term are never used, since
/// another leader may have given out higher ones in between.
#[derive(Default)]
pub struct ReservedNumbers {
    term: u64,
    unused: Range<u64>,
}

/// A change to `base`, with a number by which it is known in later catalogs.
fn proposal(base: &State, mut changed: State) -> Result<(u64, ProposeRequest), Status> {
    let number = random()?;
    changed.version = changed.version.max(base.version) + 1;
    changed.changes.insert(0, number);
    changed.changes.truncate(REMEMBERED_CHANGES);
    let request = ProposeRequest {
        to: 0,
        version: base.version,
        catalog: Some(changed),
    };
    Ok((number, request))
}

pub(super) fn of_metadata(status: Status) -> Status {
    Status::new(
        status.code(),
        format!("the coordinators: {}", status.message()),
    )
}

impl Cluster {
    pub(super) fn coordinators(&self) -> Result<Vec<Peer>, Status> {
        let mut ids: BTreeSet<u64> = self.member_reports.coordinators();
        ids.extend(self.catalog().coordinators().map(|member| member.id));
        ids.insert(self.own.member.id);
        Ok(ids.into_iter().map(|id| Peer { id, member: id }).collect())
    }

    pub(super) fn client(&self, peer: Peer) -> Result<CoordinatorServiceClient<Link>, Status> {
        let channel = self.directory().channel(peer.member, Lane::Control)?;
        Ok(CoordinatorServiceClient::new(channel).max_decoding_message_size(MOST_MESSAGE_BYTES))
    }

    /// Also learns of every change made before the call.
    pub(super) async fn ask_leader(
        &self,
        request: SyncRequest,
        timeout: Duration,
    ) -> Result<SyncResponse, Status> {
        let ask = |leader: Peer| async move {
            let request = SyncRequest {
                to: leader.id,
                version: self.catalog().version,
                ..request
            };
            match leader.id == self.own.member.id {
                true => self.answer_sync(request).await,
                false => Ok(self.client(leader)?.sync(request).await?.into_inner()),
            }
        };
        let call = self
            .leader
            .call(self.directory(), timeout, || self.coordinators(), ask);
        let mut response = call.await.map_err(of_metadata)?;
        if let Some(catalog) = response.catalog.take() {
            self.learn(Arc::new(catalog));
        }
        Ok(response)
    }

    pub(super) async fn answer_sync(&self, request: SyncRequest) -> Result<SyncResponse, Status> {
        let term = self.host.group(request.to)?.catch_up().await?;
        if self.machine.catalog().version == 0 {
            return Err(Status::unavailable("the cluster is still being founded"));
        }
        let first_number = match request.sequence_numbers {
            0 => 0,
            count => self.give_sequence_numbers(term, count).await?,
        };
        let (mut point, mut commit_version) = Default::default();
        if self.machine.catalog().allows(Feature::Commits) {
            self.take_over_versions(term).await;
            point = self.oracle.read_point();
            if let Some(time) = request.commit_ms.map(Duration::from_millis) {
                commit_version = self.begin_commit_here(time).await?;
            }
        }
        let (catalog, ReadPoint { version, doubt }) = (self.catalog(), point);
        Ok(SyncResponse {
            read_version: version,
            doubt,
            commit_version,
            catalog: (catalog.version > request.version).then(|| State::clone(&catalog)),
            first_number,
        })
    }

    async fn give_sequence_numbers(&self, term: u64, count: u64) -> Result<u64, Status> {
        let mut sequence_numbers = self.sequence_numbers.lock().await;
        while sequence_numbers.term < term
            || sequence_numbers.unused.end - sequence_numbers.unused.start < count
        {
            let reserve = |state: &mut State| {
                let count = count.max(SEQUENCE_BLOCK);
                Command::ReserveSequenceNumbers { count }.apply_to(state)?;
                Ok(state.sequence_end - count..state.sequence_end)
            };
            if let Some(unused) = self.change_here(reserve).await? {
                let term = term.max(sequence_numbers.term);
                *sequence_numbers = ReservedNumbers { term, unused };
            }
        }
        sequence_numbers.unused.start += count;
        Ok(sequence_numbers.unused.start - count)
    }

    pub(super) async fn answer_proposal(
        &self,
        request: ProposeRequest,
    ) -> Result<ProposeResponse, Status> {
        let group = self.host.group(request.to)?;
        group.propose(request.encode_to_vec().into()).await?;
        let catalog = Some(State::clone(&self.catalog()));
        Ok(ProposeResponse { catalog })
    }

    /// One attempt at a change, if this coordinator leads. It gives nothing if another came first.
    pub(super) async fn change_here<T>(
        &self,
        edit: impl FnOnce(&mut State) -> Result<T, Status>,
    ) -> Result<Option<T>, Status> {
        let base = self.machine.catalog();
        let mut changed = State::clone(&base);
        let outcome = edit(&mut changed)?;
        if changed == *base {
            return Ok(Some(outcome));
        }
        let (number, request) = proposal(&base, changed)?;
        self.group()?
            .propose(request.encode_to_vec().into())
            .await?;
        Ok(self.catalog().changes.contains(&number).then_some(outcome))
    }

    /// Makes a change exactly once, editing anew whenever another comes first.
    pub(super) async fn change<T>(
        &self,
        edit: impl Fn(&mut State) -> Result<T, Status>,
    ) -> Result<T, Status> {
        self.ask_leader(SyncRequest::default(), LEADER_TIMEOUT)
            .await?;
        loop {
            let base = self.catalog();
            let mut changed = State::clone(&base);
            let outcome = edit(&mut changed)?;
            if changed == *base {
                return Ok(outcome);
            }
            let (number, request) = proposal(&base, changed)?;
            let propose = |leader: Peer| {
                let request = ProposeRequest {
                    to: leader.id,
                    ..request.clone()
                };
                async move { Ok(self.client(leader)?.propose(request).await?.into_inner()) }
            };
            let call = self.leader.call(
                self.directory(),
                LEADER_TIMEOUT,
                || self.coordinators(),
                propose,
            );
            let after = call.await.map_err(of_metadata)?.catalog.unwrap_or_default();
            let after = self.learn(Arc::new(after));
            if after.changes.contains(&number) {
                return Ok(outcome);
            }
            if after.version - base.version > REMEMBERED_CHANGES as u64 {
                let cause = "too much has changed meanwhile to tell whether this change was made";
                return Err(of_metadata(Status::unavailable(cause)));
            }
        }
    }

    /// Nodes that were started a moment ago may not have joined yet.
    async fn wait_for_nodes(&self, replicas: u32) -> Result<(), Status> {
        self.ask_leader(SyncRequest::default(), LEADER_TIMEOUT)
            .await?;
        let start = Instant::now();
        let (for_all, for_a_majority) = NODE_WAITS;
        loop {
            let (catalog, view) = (self.catalog(), self.view());
            let is_due = match placement::first_copies(&catalog, &view, replicas) {
                Ok(copies) if placement::are_all_there(&catalog, &view, replicas, copies) => true,
                Ok(_) => start.elapsed() > for_all,
                Err(_) => start.elapsed() > for_a_majority,
            };
            if is_due {
                return Ok(());
            }
            tokio::time::sleep(NODE_WAIT_INTERVAL).await;
        }
    }
}

impl Catalog for Cluster {
    fn folder(&self) -> &Path {
        &self.folder
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn state(&self) -> Arc<State> {
        self.catalog()
    }

    fn check_files(&self) -> std::io::Result<()> {
        self.check_own_files()
    }

    fn sync(&self, sequence_numbers: u64) -> Result<(Range<u64>, ReadPoint), Status> {
        let request = SyncRequest {
            sequence_numbers,
            ..SyncRequest::default()
        };
        let SyncResponse {
            first_number,
            read_version: version,
            doubt,
            ..
        } = wait_for(&self.runtime, self.ask_leader(request, LEADER_TIMEOUT))?;
        Ok((
            first_number..first_number + sequence_numbers,
            ReadPoint { version, doubt },
        ))
    }

    fn apply(&self, command: Command) -> Result<Arc<State>, Status> {
        if let Command::Prepare { replicas, .. } = command {
            self.runtime.block_on(self.wait_for_nodes(replicas))?;
        }
        self.runtime.block_on(self.change(|state| {
            command.apply_to(state)?;
            if matches!(command, Command::Prepare { .. }) {
                placement::place_last_prepared(state, &self.view())?;
            }
            Ok(Arc::new(state.clone()))
        }))
    }

    fn begin_commit(&self, time: Duration) -> Result<u64, Status> {
        let request = SyncRequest {
            commit_ms: Some(time.as_millis() as u64),
            ..SyncRequest::default()
        };
        Ok((self
            .runtime
            .block_on(self.ask_leader(request, LEADER_TIMEOUT)))?
        .commit_version)
    }

    fn end_commit(&self, version: u64, is_in_doubt: bool) -> Result<(), Status> {
        self.runtime
            .block_on(self.end_commit_at_leader(version, is_in_doubt))
    }

    fn member(&self) -> u64 {
        self.own.member.id
    }

    fn running(&self) -> &Mutex<HashSet<u64>> {
        &self.running
    }

    fn is_abandoned(&self, state: &TransactionState) -> bool {
        match &state.transaction {
            Some(own) if own.coordinator == self.member() => !self.running.lock().contains(&own.id),
            _ => self.runtime.block_on(self.is_abandoned_by_another(state)),
        }
    }
}
