//! A node of a cluster. It is told nothing but the catalog, and makes its replicas agree with that.
//!
//! ```text
//! DIR/identity      who it is, and the latest replica that it has made
//! DIR/catalog       the latest catalog that it has seen
//! DIR/replicas/ID/  a replica: its log, and its shard
//! ```

mod inspection;
mod machine;
mod receipts;
mod replicas;
mod service;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tamarack_consensus::{Directory, Greeter, Host, Own, durable, keep_greeting, random};
use tamarack_proto::ShardServer;
use tamarack_proto::cluster::node_service_server::NodeServiceServer;
use tamarack_proto::cluster::{Catalog, GreetResponse, ReplicaReport};
use tamarack_xquery::STACK_SIZE;
use tonic::service::Routes;

use crate::disk::Disk;
use crate::error::Result;
use crate::reading::Reading;
use crate::resources::{Resources, Settings};
use replicas::Replicas;

const ARRANGING_INTERVAL: Duration = Duration::from_millis(250);
/// A lease ends when its coordinator has not renewed it for so long.
const LEASE_LIFE: Duration = Duration::from_secs(20);

pub struct ClusterNode {
    own: Arc<Own>,
    host: Arc<Host>,
    catalog_path: PathBuf,
    catalog: RwLock<Arc<Catalog>>,
    /// Held while a catalog is written.
    adopting: tokio::sync::Mutex<()>,
    replicas: Arc<Replicas>,
    reading: Arc<Reading>,
    disk: Disk,
    runtime: tokio::runtime::Handle,
}

impl ClusterNode {
    /// Blocks, and must be called within a multi-threaded Tokio runtime. The caller sees to it that
    /// no other process uses the folder.
    pub fn open(
        folder: &Path,
        membership: tamarack_consensus::Settings,
        settings: Settings,
    ) -> Result<Arc<Self>> {
        let own = Arc::new(Own::open(folder, false, membership)?);
        let host = Host::new(own.settings.credentials.clone());
        let catalog_path = folder.join("catalog");
        let catalog: Catalog = durable::read(&catalog_path)?.unwrap_or_default();
        host.directory.adopt(&catalog);
        let replicas = Replicas::new(
            folder.join("replicas"),
            Arc::clone(&own),
            Arc::clone(&host),
            Resources::new(settings)?,
        )?;
        Ok(Arc::new(Self {
            own,
            host,
            catalog_path,
            catalog: RwLock::new(Arc::new(catalog)),
            adopting: tokio::sync::Mutex::default(),
            replicas: Arc::new(replicas),
            reading: Arc::new(Reading::with_ids_from(random()? >> 1)),
            disk: Disk::new(folder, settings.reserve_bytes),
            runtime: tokio::runtime::Handle::current(),
        }))
    }

    /// The services that its port must carry.
    pub fn routes(self: &Arc<Self>) -> Routes {
        let node = NodeServiceServer::from_arc(Arc::clone(self));
        Routes::new(ShardServer::service(self.clone(), STACK_SIZE))
            .add_service(self.host.service())
            .add_service(node.max_decoding_message_size(tamarack_proto::MOST_MESSAGE_BYTES))
    }

    /// Whether it has joined, and runs all of its replicas.
    pub fn is_ready(&self) -> bool {
        let is_running = |report: &ReplicaReport| report.fault.is_empty();
        self.catalog().member(self.own.member.id).is_some() && self.reports().iter().all(is_running)
    }

    /// Takes part in the cluster until it may not, and then says why.
    pub async fn run(self: Arc<Self>) -> String {
        let arranging = async {
            loop {
                self.arrange().await;
                let reading = Arc::clone(&self.reading);
                tokio::task::spawn_blocking(move || reading.expire(LEASE_LIFE));
                tokio::time::sleep(ARRANGING_INTERVAL).await;
            }
        };
        tokio::select! {
            refusal = keep_greeting(Arc::clone(&self)) => refusal,
            never = arranging => never,
        }
    }

    /// Returns once it can stop without an election, and the queries that it had have ended.
    pub async fn retire(&self) {
        self.host.retire().await;
        let leases = self.reading.ids();
        while self.reading.ids().iter().any(|id| leases.contains(id)) {
            tokio::time::sleep(ARRANGING_INTERVAL).await;
        }
    }

    /// In a task of its own, so that it is never left half done.
    async fn arrange(&self) -> Vec<tokio::task::JoinHandle<()>> {
        let arranging = Arc::clone(&self.replicas).arrange(self.catalog());
        tokio::spawn(arranging).await.unwrap_or_default()
    }

    /// A catalog is on disk before it is acted on, so that the node never goes back to an older one.
    async fn adopt(&self, catalog: Catalog) -> io::Result<()> {
        let _adopting = self.adopting.lock().await;
        if catalog.version <= self.catalog().version {
            return Ok(());
        }
        self.host.directory.adopt(&catalog);
        tokio::task::block_in_place(|| durable::write(&self.catalog_path, &catalog))?;
        *self.catalog.write() = Arc::new(catalog);
        Ok(())
    }
}

impl Greeter for ClusterNode {
    fn own(&self) -> &Own {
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

    async fn hear(&self, _url: &str, answer: GreetResponse) {
        self.reading.renew(&answer.leases);
        if let Some(catalog) = answer.catalog
            && let Err(error) = self.adopt(catalog).await
        {
            tracing::warn!("cannot store the catalog: {error}");
        }
    }
}
