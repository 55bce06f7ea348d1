//! The commands `coordinator` and `node`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tamarack_consensus::Settings;
use tamarack_coordinator::{Cluster, Coordinator};
use tamarack_node::{ClusterNode, Disk};
use tamarack_proto::Credentials;
use tokio::sync::watch;
use tokio::task::block_in_place;
use tonic_health::server::HealthReporter;

use super::port::{self, Port, Site};
use super::required_folder;
use super::services::{PublicApi, Services};
use crate::arguments::{CoordinatorArguments, MemberFlags, NodeArguments, PortFlags};
use crate::database::cannot_open;
use crate::failure::{Failure, Outcome};
use crate::folder::{Claim, IfMissing, Kind};

const HEALTH_INTERVAL: Duration = Duration::from_millis(500);
const PING_INTERVAL: Duration = Duration::from_secs(5);

pub fn coordinator(arguments: CoordinatorArguments) -> Outcome {
    let (flags, peers) = (&arguments.member, &arguments.peers);
    take_part(
        Kind::Coordinator,
        (flags, &arguments.port),
        peers,
        async |folder, settings, port| {
            let cluster = block_in_place(|| Cluster::open(folder, settings, arguments.heal_after));
            let cluster = cluster.map_err(|error| cannot_open(folder, error))?;
            if !arguments.recover_from.is_empty() {
                cluster.recover_from(&arguments.recover_from).await?;
            }
            let limits = port.site.document_limits(&arguments.limits.documents);
            let coordinator = Coordinator::of_cluster(&cluster).with_limits(limits);
            let mut services = Services::new(cluster.routes(), Disk::new(folder, Some(0)));
            services
                .add_public_api(coordinator, &arguments.limits)
                .await?;
            let probed = Arc::clone(&cluster);
            services.add_probes(move || {
                let cluster = Arc::clone(&probed);
                async move { cluster.is_ready().await }
            });
            tokio::spawn(report_health(
                Arc::clone(&cluster),
                services.health.clone(),
                services.stopping.subscribe(),
            ));
            port.serve(services, Arc::clone(&cluster).run(), cluster.retire())
                .await
        },
    )
}

pub fn node(arguments: NodeArguments) -> Outcome {
    take_part(
        Kind::Node,
        (&arguments.member, &arguments.port),
        &arguments.join,
        async |folder, settings, port| {
            let storage = port.site.storage_settings(&arguments.storage);
            let node = block_in_place(|| ClusterNode::open(folder, settings, storage));
            let node = node.map_err(|error| cannot_open(folder, error))?;
            let mut services =
                Services::new(node.routes(), Disk::new(folder, storage.reserve_bytes));
            services.ping_interval = Some(PING_INTERVAL);
            let probed = Arc::clone(&node);
            services.add_probes(move || std::future::ready(probed.is_ready()));
            port.serve(services, Arc::clone(&node).run(), node.retire())
                .await
        },
    )
}

/// Clients that have several coordinators to choose from go by this.
async fn report_health(
    cluster: Arc<Cluster>,
    health: HealthReporter,
    stopping: watch::Receiver<bool>,
) {
    health.set_not_serving::<PublicApi>().await;
    loop {
        match cluster.is_ready().await && !*stopping.borrow() {
            true => health.set_serving::<PublicApi>().await,
            false => health.set_not_serving::<PublicApi>().await,
        }
        tokio::time::sleep(HEALTH_INTERVAL).await;
    }
}

/// Returns only if the member could not be started.
fn take_part(
    kind: Kind,
    (flags, port_flags): (&MemberFlags, &PortFlags),
    coordinators: &[String],
    work: impl AsyncFnOnce(&Path, Settings, Port) -> Outcome,
) -> Outcome {
    let folder = required_folder(flags.db.clone())?;
    let has_tls = port_flags.security.tls_cert.is_some();
    let mut urls = coordinators.iter().chain(&flags.advertise);
    if let Some(url) = urls.find(|url| url.starts_with("https:") != has_tls) {
        return Err(Failure::Usage(match has_tls {
            true => format!("{url}: with --tls-cert, members' addresses begin with https://"),
            false => format!("{url}: a cluster with TLS needs --tls-cert on each member"),
        }));
    }
    let (runtime, credentials) = (port::runtime()?, Credentials::default());
    let site = Site::prepare(&flags.listen, port_flags, Some(credentials.clone()));
    let port = runtime.block_on(async { site.await?.bind().await })?;
    if flags.advertise.is_none() && port.address.ip().is_unspecified() {
        let message = format!(
            "the others cannot call {}; give --advertise URL",
            port.url()
        );
        return Err(Failure::Usage(message));
    }
    let settings = Settings {
        url: flags.advertise.clone().unwrap_or_else(|| port.url()),
        zone: flags.zone.clone().unwrap_or_default(),
        coordinators: coordinators.to_vec(),
        log_bytes: flags.log_size,
        credentials,
    };
    let claim = Claim::take(&folder, kind, IfMissing::Create)?;
    if kind == Kind::Coordinator {
        claim.announce(&settings.url);
    }
    let outcome = runtime.block_on(work(&folder, settings, port));
    // All that was acknowledged is on disk. The C++ library's exit handlers must not run while
    // replicas still use RocksDB, nor may the folder be unlocked before those have stopped.
    let status = outcome.map_or_else(Failure::report, |()| 0);
    signal_hook::low_level::exit(status.into())
}
