//! A server's one port, which carries gRPC and HTTP alike.

use std::fmt::Display;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::middleware::from_fn_with_state;
use axum::routing::get;
use metrics_exporter_prometheus::PrometheusHandle;
use tamarack_proto::{CONNECTION_WINDOW_BYTES, Credentials, FRAME_BYTES, STREAM_WINDOW_BYTES};
use tokio::net::{TcpListener, lookup_host};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tokio::time::sleep;
use tonic::transport::Server;
use tonic_health::ServingStatus;

use crate::error::{Result, ServerError, cannot_serve};
use crate::exporter::{self, Exporter};
use crate::gate::{self, Gate};
use crate::secrets::Secrets;
use crate::services::{PublicApi, Services};
use crate::settings::{LogFormat, Settings};
use crate::traffic::Traffic;
use crate::{ceiling, http, incoming, logging};

const PING_TIMEOUT: Duration = Duration::from_secs(15);
/// Calls that their caller has given up before the server saw them, beyond which it hangs up. A
/// stalled node finds some for each of its replicas and each heartbeat that it has missed.
const MOST_EARLY_RESETS: usize = 1 << 16;

fn cannot_serve_on(address: &str, cause: impl Display) -> ServerError {
    ServerError::Fault(format!("cannot serve on {address}: {cause}"))
}

pub fn runtime() -> Result<Runtime> {
    Runtime::new().map_err(cannot_serve)
}

/// A port that is yet to be opened. Whatever is wrong with its settings has been found by now.
pub struct UnboundPort {
    addresses: Vec<SocketAddr>,
    gate: Arc<Gate>,
    log_format: LogFormat,
    counted: PrometheusHandle,
    memory_limit: u64,
    stop_delay: Duration,
    stop_timeout: Duration,
}

impl UnboundPort {
    /// A cluster's member gives its `credentials`, which are filled in and kept current.
    pub async fn prepare(
        settings: Settings,
        credentials: Option<Credentials>,
    ) -> Result<UnboundPort> {
        if settings.returns_memory_at_once {
            ceiling::configure_allocator();
        }
        let (address, security) = (settings.address.as_str(), &settings.security);
        let addresses = lookup_host(address).await;
        let addresses = addresses.map_err(|error| cannot_serve_on(address, error))?;
        let addresses: Vec<_> = addresses.collect();
        let is_on_loopback = (addresses.iter()).all(|it| it.ip().to_canonical().is_loopback());
        if !is_on_loopback && security.token_file.is_none() && !security.allow_anonymous {
            return Err(ServerError::Usage(format!(
                "{address} is beyond loopback: give --token-file FILE, or --allow-anonymous to let \
                 whoever can connect do anything"
            )));
        }
        logging::start(settings.log_format)?;
        let counted = exporter::start()?;
        let memory_limit = settings.memory_limit;
        ceiling::keep_within(memory_limit).map_err(cannot_serve)?;
        let gate = Gate {
            secrets: Secrets::open(security, credentials)?,
            traffic: Traffic::default(),
            is_on_loopback,
            hosts: security.allow_host.clone(),
        };
        Ok(UnboundPort {
            addresses,
            gate: Arc::new(gate),
            log_format: settings.log_format,
            counted,
            memory_limit,
            stop_delay: settings.stop_delay,
            stop_timeout: settings.stop_timeout,
        })
    }

    pub async fn bind(self) -> Result<Port> {
        let first = self.addresses.first().map(SocketAddr::to_string);
        let failure = |error| cannot_serve_on(first.as_deref().unwrap_or_default(), error);
        let listener = TcpListener::bind(&self.addresses[..]).await;
        let listener = listener.map_err(failure)?;
        Ok(Port {
            address: listener.local_addr().map_err(failure)?,
            listener,
            unbound: self,
        })
    }
}

pub struct Port {
    listener: TcpListener,
    pub address: SocketAddr,
    unbound: UnboundPort,
}

impl Port {
    pub fn url(&self) -> String {
        match self.unbound.gate.secrets.tls() {
            Some(_) => format!("https://{}", self.address),
            None => format!("http://{}", self.address),
        }
    }

    /// Serves until `fault` gives the reason to stop, or a signal comes.
    ///
    /// After a signal the server is not ready, but serves as before until `retire` and the calls
    /// under way have ended. Only then does it tell its callers to go away, and finish what they
    /// have begun meanwhile. So a coordinator still renews the leases of its long queries.
    pub async fn serve(
        self,
        services: Services,
        fault: impl Future<Output = String>,
        retire: impl Future<Output = ()>,
    ) -> Result {
        let mut terminate = signal(SignalKind::terminate()).map_err(cannot_serve)?;
        let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_serve)?;
        let mut signalled = async || {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        match self.unbound.log_format {
            LogFormat::Text => {
                // In one write, which cannot fail the server: standard error may be a closed pipe.
                let line = format!("Listening on {}\n", self.url());
                std::io::stderr().write_all(line.as_bytes()).ok();
            }
            LogFormat::Json => tracing::info!("Listening on {}", self.url()),
        }
        let unbound = self.unbound;
        let connections = incoming::connections(self.listener, Arc::clone(&unbound.gate.secrets));
        let exporter = Arc::new(Exporter {
            counted: unbound.counted,
            memory_limit: unbound.memory_limit,
            disk: services.disk,
            coordinator: services.coordinator.clone(),
        });
        let router = (services.routes.into_axum_router())
            .route("/metrics", get(|| exporter.render()))
            .fallback(gate::unknown_path)
            .layer(from_fn_with_state(Arc::clone(&unbound.gate), gate::pass));
        let router = match services.message_bytes {
            Some(most_bytes) => http::with_api(router, most_bytes)?,
            None => router,
        };
        let (close, closing) = oneshot::channel::<()>();
        let serving = Server::builder()
            .accept_http1(true)
            .max_frame_size(FRAME_BYTES)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .http2_max_pending_accept_reset_streams(Some(MOST_EARLY_RESETS))
            .http2_keepalive_interval(services.ping_interval)
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .add_routes(router.into())
            .serve_with_incoming_shutdown(connections, async { drop(closing.await) });
        let wind_down = async {
            services.stopping.send_replace(true);
            if let Some(coordinator) = &services.coordinator {
                coordinator.end_feeds();
            }
            services.health.set_not_serving::<PublicApi>().await;
            (services
                .health
                .set_service_status("", ServingStatus::NotServing))
            .await;
            tokio::join!(
                sleep(unbound.stop_delay),
                retire,
                unbound.gate.traffic.wait_for_open_calls()
            );
            drop(close);
            std::future::pending::<()>().await;
        };
        let deadline = async {
            signalled().await;
            tracing::info!("stopping");
            tokio::select! {
                () = wind_down => {}
                () = sleep(unbound.stop_delay.saturating_add(unbound.stop_timeout)) => {}
                () = signalled() => {}
            }
        };
        tokio::select! {
            served = serving => served.map_err(cannot_serve)?,
            () = deadline => tracing::warn!("stopping with calls still under way"),
            fault = fault => return Err(ServerError::Fault(fault)),
        }
        Ok(())
    }
}
