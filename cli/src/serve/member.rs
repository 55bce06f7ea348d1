//! The commands `coordinator` and `node`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tamarack_consensus::Settings;
use tamarack_coordinator::{Cluster, Coordinator};
use tamarack_node::ClusterNode;
use tokio::task::block_in_place;
use tonic_health::server::HealthReporter;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::port::{self, Port, PublicApi, Services};
use super::required_folder;
use crate::arguments::{CoordinatorArguments, MemberFlags, NodeArguments};
use crate::database::{cannot_open, node_settings};
use crate::failure::{Failure, Outcome};
use crate::folder::{Claim, IfMissing, Kind};
use crate::memory::default_cache_bytes;

const HEALTH_INTERVAL: Duration = Duration::from_millis(500);
const PING_INTERVAL: Duration = Duration::from_secs(5);

pub fn coordinator(arguments: CoordinatorArguments) -> Outcome {
    let (flags, peers) = (&arguments.member, &arguments.peers);
    take_part(
        Kind::Coordinator,
        flags,
        peers,
        async |folder, settings, port| {
            let cluster = block_in_place(|| Cluster::open(folder, settings, arguments.heal_after));
            let cluster = cluster.map_err(|error| cannot_open(folder, error))?;
            if !arguments.recover_from.is_empty() {
                cluster.recover_from(&arguments.recover_from).await?;
            }
            let coordinator = Coordinator::of_cluster(&cluster)
                .with_limits(arguments.limits.documents.limits())
                .with_query_limits(arguments.limits.queries());
            let mut services = Services::new(cluster.routes());
            services.add_public_api(coordinator).await?;
            let probed = Arc::clone(&cluster);
            services.add_probes(move || {
                let cluster = Arc::clone(&probed);
                async move { cluster.is_ready().await }
            });
            tokio::spawn(report_health(Arc::clone(&cluster), services.health.clone()));
            port.serve(services, cluster.run()).await
        },
    )
}

pub fn node(arguments: NodeArguments) -> Outcome {
    let storage = node_settings(arguments.cache.unwrap_or_else(default_cache_bytes));
    take_part(
        Kind::Node,
        &arguments.member,
        &arguments.join,
        async |folder, settings, port| {
            let node = block_in_place(|| ClusterNode::open(folder, settings, storage));
            let node = node.map_err(|error| cannot_open(folder, error))?;
            let mut services = Services::new(node.routes());
            services.ping_interval = Some(PING_INTERVAL);
            let probed = Arc::clone(&node);
            services.add_probes(move || std::future::ready(probed.is_ready()));
            port.serve(services, node.run()).await
        },
    )
}

/// Clients that have several coordinators to choose from go by this.
async fn report_health(cluster: Arc<Cluster>, health: HealthReporter) {
    health.set_not_serving::<PublicApi>().await;
    loop {
        match cluster.is_ready().await {
            true => health.set_serving::<PublicApi>().await,
            false => health.set_not_serving::<PublicApi>().await,
        }
        tokio::time::sleep(HEALTH_INTERVAL).await;
    }
}

/// Returns only if the member could not be started.
fn take_part(
    kind: Kind,
    flags: &MemberFlags,
    coordinators: &[String],
    work: impl AsyncFnOnce(&Path, Settings, Port) -> Outcome,
) -> Outcome {
    let folder = required_folder(flags.db.clone())?;
    start_logging()?;
    let runtime = port::runtime()?;
    let port = runtime.block_on(Port::bind(&flags.listen))?;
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
    };
    let claim = Claim::take(&folder, kind, IfMissing::Create)?;
    if kind == Kind::Coordinator {
        let announced = claim.announce(&settings.url);
        announced.map_err(|error| Failure::at(&folder, error))?;
    }
    let outcome = runtime.block_on(work(&folder, settings, port));
    // All that was acknowledged is on disk. The C++ library's exit handlers must not run while
    // replicas still use RocksDB, nor may the folder be unlocked before those have stopped.
    let status = outcome.map_or_else(Failure::report, |()| 0);
    signal_hook::low_level::exit(status.into())
}

/// `TAMARACK_LOG` takes levels by crate, such as `info,openraft=debug`.
fn start_logging() -> Outcome {
    let targets = match std::env::var("TAMARACK_LOG") {
        Ok(levels) => (levels.parse::<Targets>())
            .map_err(|error| Failure::Usage(format!("TAMARACK_LOG: {error}")))?,
        Err(_) => Targets::new().with_target("tamarack", Level::INFO),
    };
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(lines)
        .with(targets)
        .init();
    Ok(())
}
