//! The command `serve`: a coordinator and its shards behind one port.
//!
//! The port carries the public API with gRPC's reflection and health services, and two probes in
//! plain HTTP. It is opened only when the database is, so whoever can connect gets answers.

use std::error::Error;
use std::time::Duration;

use axum::http::StatusCode;
use axum::routing::get;
use tamarack_coordinator::{Coordinator, QueryLimits};
use tamarack_proto::v1::tamarack_service_server::{TamarackService, TamarackServiceServer};
use tamarack_proto::v1::{FILE_DESCRIPTOR_SET, ListCollectionsRequest};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tonic::Request;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::arguments::ServeArguments;
use crate::connection::{FRAME_BYTES, MOST_MESSAGE_BYTES, WINDOW_BYTES, folder_in_environment};
use crate::database::{Database, IfMissing};
use crate::failure::{Failure, Outcome};
use crate::memory::default_cache_bytes;
use crate::terminal::say;

/// How long calls that are under way may go on after the signal to stop.
const GRACE: Duration = Duration::from_secs(5);

pub fn serve(arguments: ServeArguments) -> Outcome {
    let folder = arguments.db.or_else(folder_in_environment);
    let folder =
        folder.ok_or_else(|| Failure::Usage("name a database with --db DIR".to_owned()))?;
    let cache_bytes = arguments.cache.unwrap_or_else(default_cache_bytes);
    let mut database = Database::open(
        &folder,
        IfMissing::Create,
        arguments.limits.limits(),
        cache_bytes,
    )?;
    database.coordinator = database.coordinator.with_query_limits(QueryLimits {
        time: arguments.max_query_time,
        memory_bytes: Some(arguments.max_query_memory),
    });
    let address = arguments.listen;
    let cannot_serve = |error| Failure::Fault(format!("cannot serve on {address}: {error}"));
    let runtime = tokio::runtime::Runtime::new().map_err(|error| cannot_serve(error.into()))?;
    runtime
        .block_on(listen(&database, &address))
        .map_err(cannot_serve)
}

async fn listen(database: &Database, address: &str) -> Result<(), Box<dyn Error>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let routes = routes(database.coordinator.clone()).await?;
    let listener = TcpListener::bind(address).await?;
    let url = format!("http://{}", listener.local_addr()?);
    database.announce(&url)?;
    say(format_args!("Listening on {url}"));

    let (stop, stopped) = oneshot::channel::<()>();
    let serving = Server::builder()
        .accept_http1(true)
        .max_frame_size(FRAME_BYTES)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(4 * WINDOW_BYTES)
        .add_routes(routes)
        .serve_with_incoming_shutdown(
            TcpIncoming::from(listener).with_nodelay(Some(true)),
            async {
                stopped.await.ok();
            },
        );
    let deadline = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        drop(stop);
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        served = serving => served?,
        () = deadline => say("Stopping with calls still under way"),
    }
    Ok(())
}

async fn routes(coordinator: Coordinator) -> Result<Routes, Box<dyn Error>> {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter
        .set_serving::<TamarackServiceServer<Coordinator>>()
        .await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let api = TamarackServiceServer::new(coordinator.clone());
    let router = Routes::new(api.max_decoding_message_size(MOST_MESSAGE_BYTES))
        .add_service(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .into_axum_router()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(move || readiness(coordinator.clone())));
    Ok(router.into())
}

/// Ready means that every shard can be read and written. The reasons are for `status` to give.
async fn readiness(coordinator: Coordinator) -> (StatusCode, &'static str) {
    let listed = coordinator
        .list_collections(Request::new(ListCollectionsRequest {}))
        .await;
    let is_ready = listed.is_ok_and(|listed| {
        let collections = &listed.get_ref().collections;
        let mut shards = collections.iter().flat_map(|collection| &collection.shards);
        shards.all(|shard| shard.fault.is_empty())
    });
    if is_ready {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
    }
}
