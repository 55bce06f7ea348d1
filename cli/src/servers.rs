//! Calling the first of several servers that answers, and the next when that is safe.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use tamarack_proto::v1::index_service_client::IndexServiceClient;
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::tamarack_service_server::SERVICE_NAME;
use tamarack_proto::{
    CONNECTION_WINDOW_BYTES, Credentials, FRAME_BYTES, Link, STREAM_WINDOW_BYTES, root_cause,
};
use tamarack_server::tls;
use tonic::transport::Endpoint;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::arguments::parse_url;
use crate::failure::{Failure, Outcome};

pub const MOST_MESSAGE_BYTES: usize = 64 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(10);
/// While another server is left to try, this one is asked so often whether it is still there.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const CHECK_TIMEOUT: Duration = Duration::from_secs(3);

pub type Client = TamarackServiceClient<Link>;

/// Where the servers are, and how to get in.
pub struct Remote {
    /// With commas between them.
    pub urls: String,
    pub token: Option<String>,
    pub authorities: Option<PathBuf>,
}

impl Remote {
    fn credentials(&self) -> Outcome<Credentials> {
        let credentials = Credentials::default();
        // What is read from a file often comes with a line end or a byte order mark.
        let is_padding = |it: char| it.is_whitespace() || it == '\u{feff}';
        if let Some(token) = &self.token {
            let set = credentials.set_token(token.trim_matches(is_padding));
            set.map_err(|_| Failure::Usage("the token has a control character".to_owned()))?;
        }
        if self.urls.contains("https://") {
            credentials.set_tls(tls::client(self.authorities.as_deref())?);
        }
        Ok(credentials)
    }
}

pub struct Servers {
    /// The one in use is first.
    endpoints: Vec<Endpoint>,
    credentials: Credentials,
    link: Link,
}

impl Servers {
    /// A server that is not ready is taken only if none is.
    pub async fn connect(remote: &Remote) -> Outcome<Servers> {
        let endpoints = remote.urls.split(',').map(endpoint);
        let mut endpoints = endpoints.collect::<Outcome<Vec<_>>>()?;
        let credentials = remote.credentials()?;
        let (mut causes, mut found) = (Vec::new(), None);
        for (index, endpoint) in endpoints.iter().enumerate() {
            match reach(&credentials, endpoint, endpoints.len() > 1).await {
                Ok((link, true)) => {
                    found = Some((index, link));
                    break;
                }
                Ok((link, false)) => found = found.or(Some((index, link))),
                Err(cause) => {
                    let url = endpoint.uri().to_string();
                    causes.push(format!(
                        "cannot reach {}: {cause}",
                        url.trim_end_matches('/')
                    ));
                }
            }
        }
        let (index, link) = found.ok_or_else(|| Failure::Fault(causes.join("; ")))?;
        endpoints.rotate_left(index);
        Ok(Servers {
            endpoints,
            credentials,
            link,
        })
    }

    /// To the server in use, for the clients of its other services.
    pub fn link(&self) -> Link {
        self.link.clone()
    }

    /// For a call that must not be made twice.
    pub fn client(&self) -> Client {
        client(self.link())
    }

    pub fn index_client(&self) -> IndexServiceClient<Link> {
        IndexServiceClient::new(self.link()).max_decoding_message_size(usize::MAX)
    }

    /// For a call that may be made twice. Each server is tried once.
    pub async fn repeatable<T>(
        &mut self,
        call: impl AsyncFn(Client) -> Result<T, Status>,
    ) -> Result<T, Status> {
        self.repeatable_on_link(async |link| call(client(link)).await)
            .await
    }

    pub fn are_several(&self) -> bool {
        self.endpoints.len() > 1
    }

    /// As [`Self::repeatable`], for a call to any service.
    pub async fn repeatable_on_link<T>(
        &mut self,
        call: impl AsyncFn(Link) -> Result<T, Status>,
    ) -> Result<T, Status> {
        let mut answered = None;
        for left in (0..self.endpoints.len()).rev() {
            let outcome = tokio::select! {
                outcome = call(self.link()) => outcome,
                status = watch(&self.link), if left > 0 => Err(status),
            };
            match outcome {
                // What a server has said tells more than a failure to connect.
                Err(status) if status.source().is_some() => answered = answered.or(Some(status)),
                Err(status) if status.code() == Code::Unavailable => answered = Some(status),
                outcome => return outcome,
            }
            self.endpoints.rotate_left(1);
            self.link = self.credentials.connect_lazy(&self.endpoints[0]);
        }
        Err(answered.unwrap_or_else(silence))
    }
}

fn client(link: Link) -> Client {
    Client::new(link).max_decoding_message_size(MOST_MESSAGE_BYTES)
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
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES))
}

/// With whether the server is ready, which is asked only if there is a choice.
async fn reach(
    credentials: &Credentials,
    endpoint: &Endpoint,
    has_choice: bool,
) -> Result<(Link, bool), String> {
    let link =
        (credentials.connect(endpoint).await).map_err(|error| with_advice(root_cause(&error)))?;
    let cause = |status: Status| match status.source() {
        Some(source) => root_cause(source),
        None => status.message().to_owned(),
    };
    let is_ready = !has_choice || check(&link).await.map_err(cause)?;
    Ok((link, is_ready))
}

fn with_advice(cause: String) -> String {
    if cause.contains("UnknownIssuer") {
        format!("{cause}; give the certificate of its authority with --tls-ca")
    } else if cause.contains("InvalidContentType") {
        "it does not speak TLS; write its address with http://".to_owned()
    } else {
        cause
    }
}

fn silence() -> Status {
    Status::unavailable("the server does not answer")
}

async fn check(link: &Link) -> Result<bool, Status> {
    let service = SERVICE_NAME.to_owned();
    let mut client = HealthClient::new(link.clone());
    let answer = tokio::time::timeout(CHECK_TIMEOUT, client.check(HealthCheckRequest { service }));
    match answer.await.map_err(|_| silence())? {
        Ok(answer) => Ok(answer.get_ref().status() == ServingStatus::Serving),
        // A proxy accepts a connection even if the server behind it is gone.
        Err(status) if status.source().is_some() => Err(status),
        Err(_) => Ok(false),
    }
}

/// Returns once the server is frozen or cut off, which leaves its connection open.
async fn watch(link: &Link) -> Status {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        if let Err(status) = check(link).await {
            return status;
        }
    }
}
