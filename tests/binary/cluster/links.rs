//! The network between the members. Each advertises a proxy, which can hold back what it carries.
//!
//! Bytes that are held back arrive once the link is restored, as with TCP.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

/// Members go by their index in the rig.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cut {
    /// Nothing that the first sends reaches the second, be it a call or an answer.
    Bytes(usize, usize),
    /// The first cannot call the second, but answers its calls.
    Calls(usize, usize),
}

pub type Cuts = BTreeSet<Cut>;

pub fn source_of(member: usize) -> IpAddr {
    Ipv4Addr::new(127, 0, 1, member as u8 + 1).into()
}

pub struct Proxy {
    pub url: String,
    /// Where the member listens.
    pub target: watch::Sender<Option<SocketAddr>>,
    _accepting: JoinSet<()>,
}

impl Proxy {
    pub async fn start(member: usize, cuts: watch::Receiver<Cuts>) -> Proxy {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (target, address) = watch::channel(None);
        let mut accepting = JoinSet::new();
        accepting.spawn(async move {
            let mut relays = JoinSet::new();
            loop {
                let (stream, from) = listener.accept().await.unwrap();
                // The test's own clients are no members, and are never cut off.
                let caller = (0..200).find(|&it| source_of(it) == from.ip());
                let link = (caller.unwrap_or(usize::MAX), member);
                relays.spawn(relay(stream, *address.borrow(), link, cuts.clone()));
                while relays.try_join_next().is_some() {}
            }
        });
        Proxy {
            url,
            target,
            _accepting: accepting,
        }
    }
}

async fn relay(
    incoming: TcpStream,
    target: Option<SocketAddr>,
    (caller, callee): (usize, usize),
    cuts: watch::Receiver<Cuts>,
) -> Option<()> {
    let Some(target) = target else {
        // A refusal takes a moment on any real network.
        tokio::time::sleep(Duration::from_millis(1)).await;
        return None;
    };
    let outgoing = TcpStream::connect(target).await.ok()?;
    incoming
        .set_nodelay(true)
        .and(outgoing.set_nodelay(true))
        .ok()?;
    let ((calls, to_caller), (answers, to_callee)) = (incoming.into_split(), outgoing.into_split());
    let whole = Cut::Calls(caller, callee);
    tokio::select! {
        _ = carry(calls, to_callee, [whole, Cut::Bytes(caller, callee)], cuts.clone()) => None,
        _ = carry(answers, to_caller, [whole, Cut::Bytes(callee, caller)], cuts) => None,
    }
}

async fn carry(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    obstacles: [Cut; 2],
    mut cuts: watch::Receiver<Cuts>,
) -> Option<()> {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let length = from.read(&mut buffer).await.unwrap_or(0);
        let is_open = |cuts: &Cuts| !obstacles.iter().any(|cut| cuts.contains(cut));
        drop(cuts.wait_for(is_open).await.ok()?);
        if length == 0 {
            return None;
        }
        to.write_all(&buffer[..length]).await.ok()?;
    }
}
