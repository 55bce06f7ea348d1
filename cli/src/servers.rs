//! Calling the first of several servers that answers, and the next when that is safe.

use std::error::Error;
use std::time::Duration;

use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::tamarack_service_server::SERVICE_NAME;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::arguments::parse_url;
use crate::failure::{Failure, Outcome, root_cause};

/// Large enough that a sender seldom waits for the receiver's leave to go on.
pub const WINDOW_BYTES: u32 = 8 << 20;
pub const FRAME_BYTES: u32 = 1 << 20;
pub const MOST_MESSAGE_BYTES: usize = 64 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(10);
/// While another server is left to try, this one is asked so often whether it is still there.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const CHECK_TIMEOUT: Duration = Duration::from_secs(3);

pub type Client = TamarackServiceClient<Channel>;

pub struct Servers {
    /// The one in use is first.
    endpoints: Vec<Endpoint>,
    channel: Channel,
}

impl Servers {
    /// `urls` have commas between them. A server that is not ready is taken only if none is.
    pub async fn connect(urls: &str) -> Outcome<Servers> {
        let mut endpoints = urls.split(',').map(endpoint).collect::<Outcome<Vec<_>>>()?;
        let (mut causes, mut found) = (Vec::new(), None);
        for (index, endpoint) in endpoints.iter().enumerate() {
            match reach(endpoint, endpoints.len() > 1).await {
                Ok((channel, true)) => {
                    found = Some((index, channel));
                    break;
                }
                Ok((channel, false)) => found = found.or(Some((index, channel))),
                Err(cause) => {
                    let url = endpoint.uri().to_string();
                    causes.push(format!(
                        "cannot reach {}: {cause}",
                        url.trim_end_matches('/')
                    ));
                }
            }
        }
        let (index, channel) = found.ok_or_else(|| Failure::Fault(causes.join("; ")))?;
        endpoints.rotate_left(index);
        Ok(Servers { endpoints, channel })
    }

    /// For a call that must not be made twice.
    pub fn client(&self) -> Client {
        client_on(self.channel.clone())
    }

    /// For a call that may be made twice. Each server is tried once.
    pub async fn repeatable<T>(
        &mut self,
        call: impl AsyncFn(Client) -> Result<T, Status>,
    ) -> Result<T, Status> {
        let call = async |channel| call(client_on(channel)).await;
        self.repeatable_on_channel(call).await
    }

    /// Likewise, for any of the server's services.
    pub async fn repeatable_on_channel<T>(
        &mut self,
        call: impl AsyncFn(Channel) -> Result<T, Status>,
    ) -> Result<T, Status> {
        let mut answered = None;
        for left in (0..self.endpoints.len()).rev() {
            let outcome = tokio::select! {
                outcome = call(self.channel.clone()) => outcome,
                status = watch(&self.channel), if left > 0 => Err(status),
            };
            match outcome {
                // What a server has said tells more than a failure to connect.
                Err(status) if status.source().is_some() => answered = answered.or(Some(status)),
                Err(status) if status.code() == Code::Unavailable => answered = Some(status),
                outcome => return outcome,
            }
            self.endpoints.rotate_left(1);
            self.channel = self.endpoints[0].connect_lazy();
        }
        Err(answered.unwrap_or_else(silence))
    }
}

fn client_on(channel: Channel) -> Client {
    Client::new(channel).max_decoding_message_size(MOST_MESSAGE_BYTES)
}

fn endpoint(url: &str) -> Outcome<Endpoint> {
    let endpoint = parse_url(url)
        .ok()
        .and_then(|url| Endpoint::from_shared(url).ok());
    let endpoint = endpoint.ok_or_else(|| {
        Failure::Usage(format!(
            "'{url}' is not a server's address: write http://HOST:PORT"
        ))
    })?;
    Ok(endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .tcp_nodelay(true)
        .tcp_keepalive(Some(KEEPALIVE))
        .tcp_keepalive_interval(Some(KEEPALIVE))
        .max_frame_size(FRAME_BYTES)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES))
}

/// With whether the server is ready, which is asked only if there is a choice.
async fn reach(endpoint: &Endpoint, has_choice: bool) -> Result<(Channel, bool), String> {
    let channel = (endpoint.connect().await).map_err(|error| root_cause(&error))?;
    let is_ready = !has_choice
        || check(&channel)
            .await
            .map_err(|it| it.message().to_owned())?;
    Ok((channel, is_ready))
}

fn silence() -> Status {
    Status::unavailable("the server does not answer")
}

async fn check(channel: &Channel) -> Result<bool, Status> {
    let service = SERVICE_NAME.to_owned();
    let mut client = HealthClient::new(channel.clone());
    let answer = tokio::time::timeout(CHECK_TIMEOUT, client.check(HealthCheckRequest { service }));
    let answer = answer.await.map_err(|_| silence())?;
    Ok(answer.is_ok_and(|answer| answer.get_ref().status() == ServingStatus::Serving))
}

/// Returns once the server is frozen or cut off, which leaves its connection open.
async fn watch(channel: &Channel) -> Status {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        if let Err(status) = check(channel).await {
            return status;
        }
    }
}
