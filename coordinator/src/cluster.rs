//! A coordinator of a cluster: its replica of the catalog, and what it knows of the members.
//!
//! ```text
//! DIR/identity   who it is
//! DIR/state      the catalog, as far as its log has been applied
//! DIR/log/       the metadata group's log
//! DIR/watermarks how far that has come
//! ```
//!
//! The catalog says what should be, and the members' reports what is. The leading coordinator
//! brings the two together by changing the catalog alone, so its successor needs nothing from it.

mod bootstrap;
mod draining;
mod healer;
mod healing;
mod machine;
mod member_reports;
mod metadata;
mod placement;
mod recovery;
mod report;
mod service;
mod shards;
mod space;
mod verification;
mod versions;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::{Mutex, RwLock};
use tamarack_consensus::{
    ClusterMember, Directory, Group, Host, Leader, LocalMember, Log, Machine, Settings,
    keep_sending_heartbeats,
};
use tamarack_durable::Watermarks;
use tamarack_proto::cluster::coordinator_service_server::CoordinatorServiceServer;
use tamarack_proto::cluster::{DiskReport, GreetResponse, ReplicaReport, SyncRequest};
use tamarack_proto::{MOST_MESSAGE_BYTES, ShardService};
use tokio::runtime::Handle;
use tonic::Status;
use tonic::service::Routes;

use crate::catalog::{Oracle, State};
use bootstrap::BootstrapCandidates;
use machine::CatalogMachine;
use member_reports::{ClusterView, MemberReports};
use metadata::ReservedNumbers;
use shards::{Leases, RoutedShards};

pub struct Cluster {
    folder: PathBuf,
    own: LocalMember,
    host: Arc<Host>,
    /// How long a node may stay away before its replicas are rebuilt elsewhere.
    heal_after: Duration,
    machine: Arc<CatalogMachine>,
    /// The latest catalog that it has heard of, which may be ahead of the machine's.
    known: RwLock<Arc<State>>,
    leader: Leader,
    sequence_numbers: tokio::sync::Mutex<ReservedNumbers>,
    oracle: Oracle,
    /// The latest term in which the oracle has taken over.
    oracle_term: AtomicU64,
    reserving_versions: tokio::sync::Mutex<()>,
    running: Mutex<HashSet<u64>>,
    /// The latest set of coordinators that the group has settled on while this one led.
    settled_epoch: AtomicU64,
    bootstrap: BootstrapCandidates,
    member_reports: MemberReports,
    leases: Leases,
    space: space::Reservations,
    runtime: Handle,
}

impl Cluster {
    /// Blocks, and must be called within a multi-threaded Tokio runtime. The caller must ensure
    /// that no other process uses the folder.
    pub fn open(folder: &Path, settings: Settings, heal_after: Duration) -> io::Result<Arc<Self>> {
        let watermarks = Watermarks::open(folder)?;
        if !LocalMember::exists(folder) {
            let progress = CatalogMachine::open(folder).and_then(|machine| machine.progress());
            if !watermarks.is_empty() || progress.is_ok_and(|progress| !progress.is_empty()) {
                return Err(LocalMember::missing());
            }
            // Made before the identity, so that a member that lacks them is known to have lost
            // them.
            Log::create(&Group::log_folder(folder))?;
            CatalogMachine::create(folder)?;
        }
        let cluster = Cluster {
            folder: folder.to_owned(),
            host: Host::new(settings.credentials.clone(), watermarks),
            own: LocalMember::open(folder, true, settings)?,
            heal_after,
            machine: Arc::new(CatalogMachine::open(folder)?),
            known: RwLock::default(),
            leader: Leader::default(),
            sequence_numbers: tokio::sync::Mutex::default(),
            oracle: Oracle::default(),
            oracle_term: AtomicU64::new(0),
            reserving_versions: tokio::sync::Mutex::default(),
            running: Mutex::default(),
            settled_epoch: AtomicU64::new(0),
            bootstrap: BootstrapCandidates::default(),
            member_reports: MemberReports::new(),
            leases: Leases::default(),
            space: space::Reservations::default(),
            runtime: Handle::current(),
        };
        let own = &cluster.own.member;
        cluster.host.directory.heard_from(own.id, &own.url);
        cluster.learn(cluster.machine.catalog());
        Ok(Arc::new(cluster))
    }

    /// The services that its port must carry, beside the public API.
    pub fn routes(self: &Arc<Self>) -> Routes {
        let service = CoordinatorServiceServer::from_arc(Arc::clone(self));
        Routes::new(service.max_decoding_message_size(MOST_MESSAGE_BYTES))
            .add_service(self.host.service())
    }

    pub(crate) fn shards(self: &Arc<Self>) -> Arc<dyn ShardService> {
        Arc::new(RoutedShards::new(Arc::clone(self)))
    }

    /// Whether the metadata group answers, as every request needs it to.
    pub async fn is_ready(&self) -> bool {
        self.ask_leader(SyncRequest::default(), Duration::ZERO)
            .await
            .is_ok()
    }

    /// Takes part in the cluster until it cannot, and then says why.
    pub async fn run(self: Arc<Self>) -> String {
        tokio::select! {
            refusal = keep_sending_heartbeats(Arc::clone(&self)) => refusal,
            fault = self.keep_replica_running() => fault,
            never = healer::keep_healing(&self) => never,
        }
    }

    /// Returns once it can stop without an election.
    pub async fn retire(&self) {
        self.host.retire().await;
    }

    /// Whether it is the leader of the metadata group.
    pub(crate) fn leads(&self) -> bool {
        self.group().is_ok_and(|group| group.report().leads)
    }

    fn group(&self) -> Result<Arc<Group>, Status> {
        self.host.group(self.own.member.id)
    }

    /// Takes a catalog that has been committed, and gives the latest.
    fn learn(&self, catalog: Arc<State>) -> Arc<State> {
        let mut known = self.known.write();
        if catalog.version > known.version {
            self.host.directory.adopt(&catalog);
            *known = catalog;
        }
        Arc::clone(&known)
    }

    fn view(&self) -> ClusterView {
        self.member_reports.view(self.heal_after)
    }
}

impl ClusterMember for Cluster {
    fn own(&self) -> &LocalMember {
        &self.own
    }

    fn directory(&self) -> &Directory {
        &self.host.directory
    }

    fn catalog(&self) -> Arc<State> {
        self.learn(self.machine.catalog())
    }

    fn reports(&self) -> Vec<ReplicaReport> {
        let report = |group: Arc<Group>| ReplicaReport {
            settled_epoch: self.settled_epoch.load(Ordering::Relaxed),
            ..group.report()
        };
        self.group().map(report).into_iter().collect()
    }

    fn disk(&self) -> Option<DiskReport> {
        None
    }

    async fn on_heartbeat_reply(&self, url: &str, answer: GreetResponse) {
        if answer.cluster == 0 {
            self.consider_bootstrap(url, answer.member);
        }
        if let Some(catalog) = answer.catalog {
            self.learn(Arc::new(catalog));
        }
    }
}
