//! A connection to a server, with what the caller needs to be let in and to trust it.
//!
//! Credentials are looked up at each call and each new connection, so they can be replaced while
//! links are in use.

use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use parking_lot::RwLock;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::pki_types::ServerName;
use tonic::body::Body;
use tonic::codegen::http::header::{AUTHORIZATION, InvalidHeaderValue};
use tonic::codegen::http::{HeaderValue, Request};
use tonic::transport::{Channel, Endpoint, Uri};
use tower::{Service, ServiceExt};

/// Clones share their contents.
#[derive(Clone, Default)]
pub struct Credentials {
    bearer: Arc<RwLock<Option<HeaderValue>>>,
    tls: Arc<RwLock<Option<Arc<ClientConfig>>>>,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Credentials")
    }
}

impl Credentials {
    pub fn set_token(&self, token: &str) -> Result<(), InvalidHeaderValue> {
        let mut bearer = HeaderValue::from_str(&format!("Bearer {token}"))?;
        bearer.set_sensitive(true);
        *self.bearer.write() = Some(bearer);
        Ok(())
    }

    /// Without this, an `https` address cannot be called.
    pub fn set_tls(&self, config: ClientConfig) {
        *self.tls.write() = Some(Arc::new(config));
    }

    pub async fn connect(&self, endpoint: &Endpoint) -> Result<Link, tonic::transport::Error> {
        Ok(self.link(match self.tls_dialer(endpoint) {
            Some(dialer) => endpoint.connect_with_connector(dialer).await?,
            None => endpoint.connect().await?,
        }))
    }

    /// Connects at the first call, and again after a failure.
    pub fn connect_lazy(&self, endpoint: &Endpoint) -> Link {
        self.link(match self.tls_dialer(endpoint) {
            Some(dialer) => endpoint.connect_with_connector_lazy(dialer),
            None => endpoint.connect_lazy(),
        })
    }

    fn link(&self, channel: Channel) -> Link {
        Link {
            channel,
            credentials: self.clone(),
        }
    }

    fn tls_dialer(&self, endpoint: &Endpoint) -> Option<TlsDialer> {
        (endpoint.uri().scheme_str() == Some("https")).then(|| {
            let mut sockets = HttpConnector::new();
            sockets.enforce_http(false);
            sockets.set_nodelay(endpoint.get_tcp_nodelay());
            sockets.set_keepalive(endpoint.get_tcp_keepalive());
            sockets.set_keepalive_interval(endpoint.get_tcp_keepalive_interval());
            TlsDialer {
                sockets,
                credentials: self.clone(),
            }
        })
    }
}

struct TlsDialer {
    sockets: HttpConnector,
    credentials: Credentials,
}

impl Service<Uri> for TlsDialer {
    type Response = TokioIo<TlsStream<TcpStream>>;
    type Error = Box<dyn Error + Send + Sync>;
    type Future = tonic::codegen::BoxFuture<Self::Response, Self::Error>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let (sockets, config) = (self.sockets.clone(), self.credentials.tls.read().clone());
        Box::pin(async move {
            let config = config.ok_or("this process was started without TLS")?;
            let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
            let name = ServerName::try_from(host.to_owned())?;
            let socket = sockets.oneshot(uri).await?.into_inner();
            let stream = TlsConnector::from(config).connect(name, socket).await?;
            Ok(TokioIo::new(stream))
        })
    }
}

/// What generated clients are made from. It adds the token to every call.
#[derive(Clone, Debug)]
pub struct Link {
    channel: Channel,
    credentials: Credentials,
}

impl From<Channel> for Link {
    fn from(channel: Channel) -> Link {
        Credentials::default().link(channel)
    }
}

impl Service<Request<Body>> for Link {
    type Response = <Channel as Service<Request<Body>>>::Response;
    type Error = tonic::transport::Error;
    type Future = <Channel as Service<Request<Body>>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        if let Some(bearer) = &*self.credentials.bearer.read() {
            request.headers_mut().insert(AUTHORIZATION, bearer.clone());
        }
        self.channel.call(request)
    }
}
