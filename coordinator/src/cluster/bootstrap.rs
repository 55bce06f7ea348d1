//! Forming the metadata group, and running this coordinator's replica of it.
//!
//! Once every coordinator of `--peers` has said that it belongs to no cluster, the one with the
//! lowest id founds one. So a coordinator with an empty folder joins if any of the others has data,
//! and waits if any is silent.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_consensus::{ClusterMember, Group, Peer, random};
use tamarack_proto::cluster::Member;
use tonic::Status;

use super::Cluster;
use crate::catalog::State;

/// An older answer may no longer be true.
const ANSWER_LIFE: Duration = Duration::from_secs(1);
const JOINING_INTERVAL: Duration = Duration::from_millis(20);
/// A replica that has failed is restarted after this long, as the disk may have room by then.
const RESTART_INTERVAL: Duration = Duration::from_secs(2);
const FIRST_EPOCH: u64 = 1;

/// By URL: the coordinators that have no cluster, and when they said so.
#[derive(Default)]
pub struct BootstrapCandidates(Mutex<HashMap<String, (u64, Instant)>>);

impl Cluster {
    pub(super) fn consider_bootstrap(&self, url: &str, member: u64) {
        let founders = {
            let mut answers = self.bootstrap.0.lock();
            answers.insert(url.to_owned(), (member, Instant::now()));
            answers.retain(|_, (_, at)| at.elapsed() < ANSWER_LIFE);
            let peers = self.own.settings.coordinators.iter();
            let ids = peers.map(|url| Some(answers.get(url)?.0));
            ids.collect::<Option<BTreeSet<u64>>>().unwrap_or_default()
        };
        if self.own.cluster() != 0 || founders.first() != Some(&self.own.member.id) {
            return;
        }
        let found = || {
            let cluster = random()?;
            self.own.change(|identity| {
                if identity.cluster == 0 {
                    identity.cluster = cluster;
                    identity.founders = founders.into_iter().collect();
                }
            })
        };
        if let Err(error) = tokio::task::block_in_place(found) {
            tracing::warn!("cannot found a cluster: {error}");
        }
    }

    /// Returns only if the folder is of no more use.
    pub(super) async fn keep_replica_running(&self) -> String {
        while self.own.cluster() == 0 {
            tokio::time::sleep(JOINING_INTERVAL).await;
        }
        tracing::info!("this is the cluster {:016x}", self.own.cluster());
        loop {
            let Err(error) = self.run_replica().await;
            self.host.stop(self.own.member.id).await;
            if matches!(
                error.kind(),
                ErrorKind::InvalidData | ErrorKind::Unsupported
            ) {
                return format!(
                    "{error}; to replace this coordinator, start it with an empty folder"
                );
            }
            tracing::warn!("the metadata's replica has stopped: {error}");
            tokio::time::sleep(RESTART_INTERVAL).await;
        }
    }

    async fn run_replica(&self) -> io::Result<std::convert::Infallible> {
        let (id, log_bytes) = (self.own.member.id, self.own.settings.log_bytes);
        let machine = self.machine.clone();
        let group = self
            .host
            .start(id, &self.folder, machine, log_bytes)
            .await?;
        let founders = self.own.identity().founders.into_iter();
        let founders: Vec<Peer> = founders.map(|id| Peer { id, member: id }).collect();
        if !founders.is_empty() {
            group
                .bootstrap(&self.host.directory, &founders, FIRST_EPOCH)
                .await?;
        }
        loop {
            tokio::time::sleep(RESTART_INTERVAL).await;
            if let Some(fault) = group.fault() {
                return Err(io::Error::other(fault));
            }
        }
    }

    /// What the first leader makes the catalog.
    pub(super) fn first_catalog(&self, group: &Group) -> Result<State, Status> {
        let mut catalog = match self.own.identity().seed {
            Some(seed) => seed,
            None => State {
                // Replicas' ids then differ from members' and from those of any other cluster.
                last_replica: (random()? >> 4) | (1 << 60),
                ..State::default()
            },
        };
        catalog.coordinator_epoch = FIRST_EPOCH;
        catalog
            .members
            .extend(group.voters().into_iter().map(|id| Member {
                id,
                coordinator: true,
                url: self.directory().url_of(id).unwrap_or_default(),
                ..Member::default()
            }));
        Ok(catalog)
    }
}
