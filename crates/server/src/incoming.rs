//! Accepting connections, and shaking hands where the server has a certificate.
//!
//! Each handshake has a task of its own, so a caller that stalls keeps nobody waiting. One that
//! speaks no TLS is let through to the gate, which can tell it so in its own protocol.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::Connected;

use crate::secrets::Secrets;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// After a failure to accept, which is mostly for want of file descriptors.
const PAUSE: Duration = Duration::from_millis(50);
const TLS_HANDSHAKE_RECORD: u8 = 22;
/// A caller whose machine has gone is hung up on half a minute after its last sign of life. Its
/// system answers these probes, so one that merely does not read is not.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(10))
    .with_interval(Duration::from_secs(5))
    .with_retries(4);

/// Each request has that of its connection among its extensions.
#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Plain,
    Encrypted,
}

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {
    fn wire(&self) -> Transport;
}

impl Socket for TcpStream {
    fn wire(&self) -> Transport {
        Transport::Plain
    }
}

impl Socket for TlsStream<TcpStream> {
    fn wire(&self) -> Transport {
        Transport::Encrypted
    }
}

impl Connected for Box<dyn Socket> {
    type ConnectInfo = Transport;

    fn connect_info(&self) -> Transport {
        self.wire()
    }
}

/// The listener is closed when the stream is dropped.
pub fn connections(
    listener: TcpListener,
    secrets: Arc<Secrets>,
) -> ReceiverStream<io::Result<Box<dyn Socket>>> {
    let (sender, sockets) = mpsc::channel(1);
    tokio::spawn(async move {
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = sender.closed() => return,
            };
            let Ok((socket, _)) = accepted else {
                tokio::time::sleep(PAUSE).await;
                continue;
            };
            let (sender, acceptor) = (sender.clone(), secrets.tls().map(TlsAcceptor::from));
            tokio::spawn(async move {
                let opened = tokio::time::timeout(HANDSHAKE_TIMEOUT, open(socket, acceptor));
                if let Ok(opened) = opened.await {
                    sender.send(opened).await.ok();
                }
            });
        }
    });
    ReceiverStream::new(sockets)
}

async fn open(socket: TcpStream, acceptor: Option<TlsAcceptor>) -> io::Result<Box<dyn Socket>> {
    socket.set_nodelay(true)?;
    SockRef::from(&socket).set_tcp_keepalive(&KEEPALIVE)?;
    let mut first = [0];
    if let Some(acceptor) = acceptor
        && socket.peek(&mut first).await? == 1
        && first == [TLS_HANDSHAKE_RECORD]
    {
        return Ok(Box::new(acceptor.accept(socket).await?));
    }
    Ok(Box::new(socket))
}
