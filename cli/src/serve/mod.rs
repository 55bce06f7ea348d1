//! The commands that listen on a port: `serve`, and a cluster's `coordinator` and `node`.

mod member;
mod port;

use std::path::PathBuf;

use tamarack_coordinator::Coordinator;
use tamarack_proto::v1::ListCollectionsRequest;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tonic::Request;
use tonic::service::Routes;

use crate::arguments::ServeArguments;
use crate::connection::folder_in_environment;
use crate::database::Database;
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
use crate::memory::default_cache_bytes;
pub use member::{coordinator, node};
use port::{Port, Services};

/// The port is opened only when the database is, so whoever can connect gets answers.
pub fn serve(arguments: ServeArguments) -> Outcome {
    let folder = required_folder(arguments.db)?;
    let cache_bytes = arguments.cache.unwrap_or_else(default_cache_bytes);
    let limits = arguments.limits.documents.limits();
    let database = Database::open(&folder, IfMissing::Create, limits, cache_bytes)?;
    let coordinator = (database.coordinator.clone()).with_query_limits(arguments.limits.queries());
    port::runtime()?.block_on(async {
        let mut services = Services::new(Routes::default());
        services.add_public_api(coordinator.clone()).await?;
        services.add_probes(move || is_ready(coordinator.clone()));
        let port = Port::bind(&arguments.listen).await?;
        let announced = database.claim.announce(&port.url());
        announced.map_err(|error| Failure::at(&folder, error))?;
        port.serve(services, std::future::pending()).await
    })
}

fn required_folder(flag: Option<PathBuf>) -> Outcome<PathBuf> {
    let folder = flag.or_else(folder_in_environment);
    folder.ok_or_else(|| Failure::Usage("name a database with --db DIR".to_owned()))
}

/// Ready means that every shard can be read and written. The reasons are for `status` to give.
async fn is_ready(coordinator: Coordinator) -> bool {
    let listed = coordinator
        .list_collections(Request::new(ListCollectionsRequest {}))
        .await;
    listed.is_ok_and(|listed| {
        let collections = &listed.get_ref().collections;
        let mut shards = collections.iter().flat_map(|collection| &collection.shards);
        shards.all(|shard| shard.fault.is_empty())
    })
}
