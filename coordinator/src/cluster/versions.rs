//! Versions and transactions in a cluster. The metadata's leader has the oracle, and each
//! coordinator knows which transactions it is running.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tamarack_consensus::{ClusterMember, LEADER_TIMEOUT, Peer};
use tamarack_proto::cluster::{EndCommitRequest, FindTransactionRequest};
use tamarack_proto::shard::{ShardId, TransactionState};
use tonic::Status;

use super::Cluster;
use super::metadata::of_metadata;
use crate::catalog::{Command, Oracle, State};

/// A commit that waits for earlier ones looks so often whether their time is up.
const EXPIRY_INTERVAL: Duration = Duration::from_millis(10);
const FINDING_TIMEOUT: Duration = Duration::from_secs(2);

impl Cluster {
    /// Puts the oracle ahead of every version that an earlier leader may have given out. The machine
    /// must have caught up in this term.
    pub(super) async fn take_over_versions(&self, term: u64) {
        if self.oracle_term.load(Ordering::Acquire) < term {
            let _idle = self.reserving_versions.lock().await;
            let end = self.machine.catalog().version_end;
            self.oracle.extend(end, end);
            self.oracle_term.fetch_max(term, Ordering::Release);
        }
    }

    pub(super) async fn begin_commit_here(&self, time: Duration) -> Result<u64, Status> {
        loop {
            if let Some(version) = self.oracle.begin(Some(time), false) {
                return Ok(version);
            }
            let _reserving = self.reserving_versions.lock().await;
            if let Some(version) = self.oracle.begin(Some(time), false) {
                return Ok(version);
            }
            let reserve = |state: &mut State| {
                let earlier_end = state.version_end;
                let end = Oracle::next_end(earlier_end);
                Command::reserve_versions(end).apply_to(state)?;
                Ok((earlier_end, end))
            };
            if let Some((earlier_end, end)) = self.change_here(reserve).await? {
                self.oracle.extend(earlier_end, end);
            }
        }
    }

    /// A deposed leader may answer too, since its successor reads all that it has reserved.
    pub(super) async fn end_commit_here(&self, request: EndCommitRequest) -> Result<(), Status> {
        let group = self.host.group(request.to)?;
        if request.version > self.oracle.last() {
            self.take_over_versions(group.catch_up().await?).await;
        }
        if let Some(visible) = self.oracle.end(request.version, request.is_in_doubt) {
            while tokio::time::timeout(EXPIRY_INTERVAL, visible.recv_async())
                .await
                .is_err()
            {
                self.oracle.read_point();
            }
        }
        Ok(())
    }

    pub(super) async fn end_commit_at_leader(
        &self,
        version: u64,
        is_in_doubt: bool,
    ) -> Result<(), Status> {
        let ask = |leader: Peer| async move {
            let request = EndCommitRequest {
                to: leader.id,
                version,
                is_in_doubt,
            };
            match leader.id == self.own.member.id {
                true => self.end_commit_here(request).await,
                false => self.client(leader)?.end_commit(request).await.map(drop),
            }
        };
        let call = (self.leader).call(
            self.directory(),
            LEADER_TIMEOUT,
            || self.coordinators(),
            ask,
        );
        call.await.map_err(of_metadata)
    }

    /// Aborting a transaction is always safe. One that locks nothing is given more time, as it may
    /// be a load of hours.
    pub(super) async fn is_abandoned_by_another(&self, state: &TransactionState) -> bool {
        let transaction = state.transaction.clone().unwrap_or_default();
        let (id, transaction) = (transaction.coordinator, transaction.id);
        let find = async {
            let mut owner = self.client(Peer { id, member: id })?;
            owner
                .find_transaction(FindTransactionRequest { transaction })
                .await
        };
        match tokio::time::timeout(FINDING_TIMEOUT, find).await {
            Ok(Ok(found)) => !found.get_ref().is_running,
            _ => {
                state.is_prepared || state.version.is_some() || self.view().has_long_been_silent(id)
            }
        }
    }

    /// For each shard that has any open transaction, the oldest, as its leader has last reported.
    pub(crate) fn oldest_transactions(&self) -> Vec<(ShardId, u64)> {
        let (catalog, view) = (self.catalog(), self.view());
        let oldest = catalog.placements().filter_map(|(shard, placement)| {
            let report = view.of_replica(view.leader(placement)?)?;
            (report.oldest_transaction > 0).then_some((shard, report.oldest_transaction))
        });
        oldest.collect()
    }
}
