//! A node of a cluster. It is told nothing but the catalog, and makes its replicas agree with that.
//!
//! ```text
//! DIR/identity      who it is, and the latest replica that it has made
//! DIR/catalog       the latest catalog that it has seen
//! DIR/replicas/ID/  a replica: its log, and its shard
//! DIR/watermarks    how far each log and shard has come
//! ```

mod abandoned;
mod condemned;
mod machine;
mod marks;
mod replicas;
mod service;
mod verification;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tamarack_consensus::{
    ClusterMember, Directory, Host, LocalMember, keep_sending_heartbeats, random,
};
use tamarack_durable::{Watermarks, files};
use tamarack_proto::cluster::node_service_server::NodeServiceServer;
use tamarack_proto::cluster::{Catalog, DiskReport, GreetResponse, ReplicaReport};
use tamarack_proto::{SEGMENT_DISK_FACTOR, ShardServer};
use tonic::service::Routes;

use crate::disk::Disk;
use crate::error::{NodeError, Result};
use crate::evaluate::evaluating_threads;
use crate::read_service::ReadService;
use crate::resources::{Resources, Settings};
use replicas::{Replicas, RunningReplica};

const RECONCILING_INTERVAL: Duration = Duration::from_millis(250);
/// A lease ends when its coordinator has not renewed it for this long.
const LEASE_LIFE: Duration = Duration::from_secs(20);
/// Logs are flushed and compacted one at a time, which for a moment takes up to this much more.
const LOG_REWRITE_BYTES: u64 = 256 << 20;

pub struct ClusterNode {
    own: Arc<LocalMember>,
    host: Arc<Host>,
    catalog_path: PathBuf,
    catalog: RwLock<Arc<Catalog>>,
    /// Held while a catalog is written.
    adopting: tokio::sync::Mutex<()>,
    replicas: Arc<Replicas>,
    reads: Arc<ReadService>,
    disk: Disk,
    disk_id: u64,
    runtime: tokio::runtime::Handle,
}

impl ClusterNode {
    /// Blocks, and must be called within a multi-threaded Tokio runtime. The caller must ensure
    /// that no other process uses the folder.
    pub fn open(
        folder: &Path,
        membership: tamarack_consensus::Settings,
        settings: Settings,
    ) -> Result<Arc<Self>> {
        let (catalog_path, replicas) = (folder.join("catalog"), folder.join("replicas"));
        if !LocalMember::exists(folder) && (catalog_path.exists() || replicas.exists()) {
            return Err(NodeError::Incomplete(LocalMember::missing().to_string()));
        }
        let mut own = LocalMember::open(folder, false, membership)?;
        own.member.indexing_bytes = settings.indexing_bytes;
        let (own, watermarks) = (Arc::new(own), Watermarks::open(folder)?);
        let host = Host::new(own.settings.credentials.clone(), Arc::clone(&watermarks));
        let catalog: Catalog = files::read(&catalog_path)?.unwrap_or_default();
        host.directory.adopt(&catalog);
        let replicas = Replicas::new(
            replicas,
            Arc::clone(&own),
            Arc::clone(&host),
            Resources::new(folder, settings, watermarks)?,
        )?;
        let disk = Disk::new(folder, settings.reserve_bytes);
        Ok(Arc::new(Self {
            disk_id: disk.id().unwrap_or(own.member.id),
            disk,
            own,
            host,
            catalog_path,
            catalog: RwLock::new(Arc::new(catalog)),
            adopting: tokio::sync::Mutex::default(),
            replicas: Arc::new(replicas),
            reads: Arc::new(ReadService::with_ids_from(random()? >> 1)),
            runtime: tokio::runtime::Handle::current(),
        }))
    }

    /// The services that its port must carry.
    pub fn routes(self: &Arc<Self>) -> Routes {
        let node = NodeServiceServer::from_arc(Arc::clone(self));
        Routes::new(ShardServer::service(self.clone(), evaluating_threads()))
            .add_service(self.host.service())
            .add_service(node.max_decoding_message_size(tamarack_proto::MOST_MESSAGE_BYTES))
    }

    /// Whether it has joined, and all of its replicas run and have caught up. Only then can another
    /// node stop without harm.
    pub fn is_ready(&self) -> bool {
        let (catalog, id) = (self.catalog(), self.own.member.id);
        let is_sound = |running: RunningReplica| {
            running.group.fault().is_none() && running.group.has_caught_up()
        };
        let mut replicas = catalog.replicas_on(id).filter(|replica| !replica.leaving);
        catalog.member(id).is_some()
            && replicas.all(|replica| self.replicas.get(replica.id).is_ok_and(is_sound))
    }

    /// Takes part in the cluster until it may not, and then says why. The pieces of a large
    /// document are kept for at least `upload_timeout` while no further one comes.
    pub async fn run(self: Arc<Self>, upload_timeout: Duration) -> String {
        let arranging = async {
            loop {
                self.reconcile().await;
                let reading = Arc::clone(&self.reads);
                tokio::task::spawn_blocking(move || reading.expire(LEASE_LIFE));
                tokio::time::sleep(RECONCILING_INTERVAL).await;
            }
        };
        tokio::select! {
            refusal = keep_sending_heartbeats(Arc::clone(&self)) => refusal,
            never = arranging => never,
            never = abandoned::keep_discarding(&self.replicas, upload_timeout) => match never {},
        }
    }

    /// Returns once it can stop without an election, and the queries that it had have ended.
    pub async fn retire(&self) {
        self.host.retire().await;
        let leases = self.reads.ids();
        while self.reads.ids().iter().any(|id| leases.contains(id)) {
            tokio::time::sleep(RECONCILING_INTERVAL).await;
        }
    }

    /// In a task of its own, so that it is never left half done.
    async fn reconcile(&self) -> Vec<tokio::task::JoinHandle<()>> {
        let arranging = Arc::clone(&self.replicas).reconcile(self.catalog());
        tokio::spawn(arranging).await.unwrap_or_default()
    }

    /// A catalog is on disk before it is acted on, so that the node never goes back to an older
    /// one.
    async fn adopt(&self, catalog: Catalog) -> io::Result<()> {
        let _adopting = self.adopting.lock().await;
        if catalog.version <= self.catalog().version {
            return Ok(());
        }
        self.host.directory.adopt(&catalog);
        tokio::task::block_in_place(|| files::write(&self.catalog_path, &catalog))?;
        *self.catalog.write() = Arc::new(catalog);
        Ok(())
    }
}

impl ClusterMember for ClusterNode {
    fn own(&self) -> &LocalMember {
        &self.own
    }

    fn directory(&self) -> &Directory {
        &self.host.directory
    }

    fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(&self.catalog.read())
    }

    fn reports(&self) -> Vec<ReplicaReport> {
        self.replicas.reports()
    }

    fn disk(&self) -> Option<DiskReport> {
        let (space, mut largest_log, mut unapplied) = (self.disk.space().ok()?, 0, 0);
        for running in self.replicas.running() {
            let (all, latest) = running.group.log_bytes();
            (largest_log, unapplied) = (all.max(largest_log), unapplied + latest);
        }
        Some(DiskReport {
            id: self.disk_id,
            free: space.free,
            reserve: space.reserve,
            pending: largest_log.min(LOG_REWRITE_BYTES) + SEGMENT_DISK_FACTOR * unapplied,
        })
    }

    async fn on_heartbeat_reply(&self, _url: &str, answer: GreetResponse) {
        self.reads.renew(&answer.leases);
        if let Some(catalog) = answer.catalog
            && let Err(error) = self.adopt(catalog).await
        {
            tracing::warn!("cannot store the catalog: {error}");
        }
    }
}
