//! The commands that listen on a port: `serve`, and a cluster's `coordinator` and `node`.

mod access;
mod ceiling;
mod gate;
mod http;
mod incoming;
mod logging;
mod measures;
mod member;
mod port;
mod secrets;
mod services;
mod tokens;
mod traffic;

use std::path::PathBuf;

use tamarack_coordinator::Coordinator;
use tamarack_node::Disk;
use tamarack_proto::NEARLY_FULL;
use tamarack_proto::v1::ListCollectionsRequest;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tonic::Request;
use tonic::service::Routes;

use crate::arguments::ServeArguments;
use crate::connection::folder_in_environment;
use crate::database::Database;
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
pub use member::{coordinator, node};
use port::Site;
use services::Services;

/// The port is opened only when the database is, so whoever can connect gets answers.
pub fn serve(arguments: ServeArguments) -> Outcome {
    let folder = required_folder(arguments.db)?;
    let runtime = port::runtime()?;
    let site = runtime.block_on(Site::prepare(&arguments.listen, &arguments.port, None))?;
    let settings = site.storage_settings(&arguments.storage);
    let limits = site.document_limits(&arguments.limits.documents);
    let database = Database::open(&folder, IfMissing::Create, limits, settings)?;
    let coordinator = database.coordinator.clone();
    runtime.block_on(async {
        let mut services = Services::new(
            Routes::default(),
            Disk::new(&folder, settings.reserve_bytes),
        );
        services
            .add_public_api(coordinator.clone(), &arguments.limits)
            .await?;
        services.add_probes(move || is_ready(coordinator.clone()));
        let port = site.bind().await?;
        database.claim.announce(&port.url());
        port.serve(services, std::future::pending(), async {}).await
    })
}

fn required_folder(flag: Option<PathBuf>) -> Outcome<PathBuf> {
    let folder = flag.or_else(folder_in_environment);
    folder.ok_or_else(|| Failure::Usage("name a database with --db DIR".to_owned()))
}

/// Ready means that no shard has a fault. A full disk is none, as reads must still be sent here.
async fn is_ready(coordinator: Coordinator) -> bool {
    let listed = coordinator
        .list_collections(Request::new(ListCollectionsRequest {}))
        .await;
    listed.is_ok_and(|listed| {
        let collections = &listed.get_ref().collections;
        let mut shards = collections.iter().flat_map(|collection| &collection.shards);
        shards.all(|shard| shard.fault.is_empty() || shard.fault.starts_with(NEARLY_FULL))
    })
}
