//! The commands that listen on a port: `serve`, and a cluster's `coordinator` and `node`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_consensus::Settings;
use tamarack_coordinator::{Cluster, Coordinator};
use tamarack_node::{ClusterNode, Disk};
use tamarack_proto::Credentials;
use tamarack_server::{Port, Services, UnboundPort};
use tokio::task::block_in_place;

use crate::arguments::{
    CoordinatorArguments, MemberFlags, NodeArguments, PortFlags, ServeArguments, StorageFlags,
};
use crate::connection::folder_in_environment;
use crate::database::{Database, cannot_open, node_settings, within_memory};
use crate::failure::{Failure, Outcome};
use crate::folder::{FolderLock, IfMissing, Kind};
use crate::memory;

/// The port is opened only when the database is, so whoever can connect gets answers.
pub fn serve(arguments: ServeArguments) -> Outcome {
    let folder = required_folder(arguments.db)?;
    let runtime = tamarack_server::runtime()?;
    let unbound = UnboundPort::prepare(arguments.port.settings(&arguments.listen), None);
    let unbound = runtime.block_on(unbound)?;
    let memory_limit = arguments.port.memory_limit();
    let storage = storage_settings(&arguments.storage, memory_limit);
    let limits = within_memory(arguments.limits.documents.limits(), memory_limit);
    let database = Database::open(&folder, IfMissing::Create, limits, storage)?;
    let (coordinator, limits) = (database.coordinator.clone(), arguments.limits.of_api());
    runtime.block_on(async {
        let disk = Disk::new(&folder, storage.reserve_bytes);
        let services = Services::of_database(coordinator, disk, &limits).await?;
        let port = unbound.bind().await?;
        database.lock.announce(&port.url());
        Ok(port
            .serve(services, std::future::pending(), async {})
            .await?)
    })
}

pub fn coordinator(arguments: CoordinatorArguments) -> Outcome {
    let (flags, peers) = (&arguments.member, &arguments.peers);
    run_member(
        Kind::Coordinator,
        (flags, &arguments.port),
        peers,
        async |folder, settings, port| {
            let cluster = block_in_place(|| Cluster::open(folder, settings, arguments.heal_after));
            let cluster = cluster.map_err(|error| cannot_open(folder, error))?;
            if !arguments.recover_from.is_empty() {
                cluster.recover_from(&arguments.recover_from).await?;
            }
            let limits = arguments.limits.documents.limits();
            let limits = within_memory(limits, arguments.port.memory_limit());
            let coordinator = Coordinator::of_cluster(&cluster).with_limits(limits);
            let (disk, limits) = (Disk::new(folder, Some(0)), arguments.limits.of_api());
            let services = Services::of_coordinator(&cluster, coordinator, disk, &limits).await?;
            let serving = port.serve(services, Arc::clone(&cluster).run(), cluster.retire());
            Ok(serving.await?)
        },
    )
}

pub fn node(arguments: NodeArguments) -> Outcome {
    run_member(
        Kind::Node,
        (&arguments.member, &arguments.port),
        &arguments.join,
        async |folder, settings, port| {
            let storage = storage_settings(&arguments.storage, arguments.port.memory_limit());
            let node = block_in_place(|| ClusterNode::open(folder, settings, storage));
            let node = node.map_err(|error| cannot_open(folder, error))?;
            let services = Services::of_node(&node, Disk::new(folder, storage.reserve_bytes));
            let running = Arc::clone(&node).run(arguments.upload_timeout);
            let serving = port.serve(services, running, node.retire());
            Ok(serving.await?)
        },
    )
}

fn required_folder(flag: Option<PathBuf>) -> Outcome<PathBuf> {
    let folder = flag.or_else(folder_in_environment);
    folder.ok_or_else(|| Failure::Usage("name a database with --db DIR".to_owned()))
}

fn storage_settings(flags: &StorageFlags, memory_limit: u64) -> tamarack_node::Settings {
    let cache_bytes = flags.cache.unwrap_or(memory::cache_share(memory_limit));
    tamarack_node::Settings {
        reserve_bytes: flags.min_free_space,
        is_server: true,
        ..node_settings(memory_limit, cache_bytes)
    }
}

/// Returns only if the member could not be started.
fn run_member(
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
    let (runtime, credentials) = (tamarack_server::runtime()?, Credentials::default());
    let unbound = UnboundPort::prepare(
        port_flags.settings(&flags.listen),
        Some(credentials.clone()),
    );
    let port = runtime.block_on(async { unbound.await?.bind().await })?;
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
    let lock = FolderLock::take(&folder, kind, IfMissing::Create)?;
    if kind == Kind::Coordinator {
        lock.announce(&settings.url);
    }
    let outcome = runtime.block_on(work(&folder, settings, port));
    // All that was acknowledged is on disk. The C++ library's exit handlers must not run while
    // replicas still use RocksDB, nor may the folder be unlocked before those have stopped.
    let status = outcome.map_or_else(Failure::report, |()| 0);
    signal_hook::low_level::exit(status.into())
}
