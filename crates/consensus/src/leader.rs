//! Calling whichever peer of a group leads, from outside the group.
//!
//! A call is made again after any failure to reach the leader, so it must be safe to repeat.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tamarack_proto::cluster::member_name;
use tokio::time::{Instant, sleep};
use tonic::{Code, Status};

use crate::directory::{Directory, describe_failure};
use crate::peer::{Peer, probe};

/// How long a request waits for a group to have a leader: time for several elections.
pub const LEADER_TIMEOUT: Duration = Duration::from_secs(12);
const RETRY_INTERVAL: Duration = Duration::from_millis(50);
/// While a call is under way, the other peers are asked so often whether one of them leads by now.
const RECHECK_INTERVAL: Duration = Duration::from_millis(500);

/// Who led a group when last seen.
#[derive(Default)]
pub struct Leader {
    known: Mutex<Option<Peer>>,
    search: Search,
    recheck: Search,
}

/// One search for the leader serves all the calls that wait for one. If each probed for itself, a
/// group that is slow to answer would be sent more and more, and never recover.
#[derive(Default)]
struct Search(tokio::sync::Mutex<Option<SearchResult>>);

struct SearchResult {
    peers: Vec<Peer>,
    outcome: Result<Peer, Status>,
    end: Instant,
}

impl Search {
    /// A search that has failed is not made again for `rest`.
    async fn find(
        &self,
        directory: &Directory,
        peers: &[Peer],
        rest: Duration,
    ) -> Result<Peer, Status> {
        let asked = Instant::now();
        let mut latest = self.0.lock().await;
        if let Some(latest) = latest.as_ref().filter(|latest| latest.peers == peers)
            && (latest.end > asked || (latest.outcome.is_err() && latest.end.elapsed() < rest))
        {
            return latest.outcome.clone();
        }
        let outcome = find(directory, peers).await;
        *latest = Some(SearchResult {
            peers: peers.to_vec(),
            outcome: outcome.clone(),
            end: Instant::now(),
        });
        outcome
    }
}

impl Leader {
    /// Gives up once no leader has been found for `timeout`.
    pub async fn call<T, Call>(
        &self,
        directory: &Directory,
        timeout: Duration,
        peers: impl Fn() -> Result<Vec<Peer>, Status>,
        call: impl Fn(Peer) -> Call,
    ) -> Result<T, Status>
    where
        Call: Future<Output = Result<T, Status>>,
    {
        let mut first_failure = None;
        loop {
            let cause = match self.attempt(directory, &peers()?, &call).await {
                Err(status) if status.code() == Code::Unavailable => status,
                outcome => return outcome,
            };
            if first_failure.get_or_insert_with(Instant::now).elapsed() >= timeout {
                let message = format!("no majority is within reach ({})", cause.message());
                return Err(Status::unavailable(message));
            }
            if self.known.lock().is_none() {
                sleep(RETRY_INTERVAL).await;
            }
        }
    }

    async fn attempt<T, Call>(
        &self,
        directory: &Directory,
        peers: &[Peer],
        call: impl Fn(Peer) -> Call,
    ) -> Result<T, Status>
    where
        Call: Future<Output = Result<T, Status>>,
    {
        let known = *self.known.lock();
        let leader = match known.filter(|known| peers.contains(known)) {
            Some(leader) => leader,
            None => self
                .search
                .find(directory, peers, RETRY_INTERVAL)
                .await
                .inspect_err(|_| *self.known.lock() = None)?,
        };
        *self.known.lock() = Some(leader);
        // A leader that is frozen or cut off neither answers nor fails for a while.
        let successor = async {
            let others = peers.iter().filter(|&&peer| peer != leader);
            let others: Vec<Peer> = others.copied().collect();
            loop {
                sleep(RECHECK_INTERVAL).await;
                if let Ok(successor) = self
                    .recheck
                    .find(directory, &others, RECHECK_INTERVAL / 2)
                    .await
                {
                    return successor;
                }
            }
        };
        let (next, cause) = tokio::select! {
            outcome = call(leader) => match outcome.map_err(describe_failure) {
                Err(status) if status.code() == Code::Unavailable => (None, status),
                outcome => return outcome,
            },
            next = successor => (Some(next), Status::unavailable("it has been deposed")),
        };
        *self.known.lock() = next;
        Err(Status::unavailable(describe_cause(
            directory, leader, &cause,
        )))
    }
}

fn describe_cause(directory: &Directory, peer: Peer, cause: &Status) -> String {
    let url = directory.url_of(peer.member);
    let name = url.unwrap_or_else(|| member_name(peer.member));
    format!("{name}: {}", cause.message())
}

async fn find(directory: &Directory, peers: &[Peer]) -> Result<Peer, Status> {
    let ask = |&peer| async move { (peer, probe(directory, peer, true).await) };
    let mut answers: FuturesUnordered<_> = peers.iter().map(ask).collect();
    let mut causes = Vec::new();
    while let Some((peer, answer)) = answers.next().await {
        match answer {
            Ok(()) => return Ok(peer),
            Err(cause) => causes.push(describe_cause(directory, peer, &cause)),
        }
    }
    causes.sort();
    Err(Status::unavailable(causes.join("; ")))
}
