//! The heartbeats that every member sends to every coordinator.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tamarack_proto::MOST_MESSAGE_BYTES;
use tamarack_proto::cluster::coordinator_service_client::CoordinatorServiceClient;
use tamarack_proto::cluster::{Catalog, DiskReport, GreetRequest, GreetResponse, ReplicaReport};
use tokio::task::JoinSet;
use tonic::Status;

use crate::directory::{Directory, Lane, describe_failure};
use crate::identity::LocalMember;

const INTERVAL: Duration = Duration::from_millis(400);
/// Until the member is in the catalog.
const JOINING_INTERVAL: Duration = Duration::from_millis(100);
const TIMEOUT: Duration = Duration::from_secs(2);
const BANNED: &str = "the cluster was recovered without this coordinator; to make it one again, \
                      start it with an empty folder";

/// A member, as far as its heartbeats need it.
pub trait ClusterMember: Send + Sync + 'static {
    fn own(&self) -> &LocalMember;
    fn directory(&self) -> &Directory;
    fn catalog(&self) -> Arc<Catalog>;
    fn reports(&self) -> Vec<ReplicaReport>;
    /// Of a member that stores documents.
    fn disk(&self) -> Option<DiskReport>;
    /// Takes an answer from the member's own cluster, or from a coordinator that has none yet.
    fn on_heartbeat_reply(
        &self,
        url: &str,
        answer: GreetResponse,
    ) -> impl Future<Output = ()> + Send;
}

/// Sends heartbeats until the member must stop, and then says why.
pub async fn keep_sending_heartbeats(member: Arc<impl ClusterMember>) -> String {
    let contact = Arc::new(Contact::default());
    // A coordinator that is slow to answer must not delay the heartbeats to the others.
    let mut rounds = JoinSet::new();
    loop {
        rounds.spawn(round(Arc::clone(&member), Arc::clone(&contact)));
        let is_known = member.catalog().member(member.own().member.id).is_some();
        tokio::time::sleep(if is_known { INTERVAL } else { JOINING_INTERVAL }).await;
        while let Some(ended) = rounds.try_join_next() {
            if let Ok(Some(refusal)) = ended {
                return refusal;
            }
        }
    }
}

#[derive(Default)]
struct Contact {
    /// Set once the member's own cluster has answered.
    is_made: Mutex<bool>,
    /// Those whose silence has been logged.
    silent: Mutex<BTreeSet<String>>,
    /// Likewise, those of another cluster.
    strangers: Mutex<BTreeSet<String>>,
}

async fn round(member: Arc<impl ClusterMember>, contact: Arc<Contact>) -> Option<String> {
    let (own, catalog) = (member.own(), member.catalog());
    // On a full disk it is tried again in the next round.
    own.record_feature_level(catalog.feature_level).ok();
    let listed = catalog.coordinators().map(|coordinator| &coordinator.url);
    let urls: BTreeSet<&String> = own.settings.coordinators.iter().chain(listed).collect();
    let request = GreetRequest {
        cluster: own.cluster(),
        member: Some(own.member.clone()),
        version: catalog.version,
        replicas: member.reports(),
        disk: member.disk(),
    };
    let was_made = *contact.is_made.lock();
    let heartbeats = urls
        .iter()
        .map(|url| exchange(&*member, &contact, url, &request));
    let (mut strangers, mut cause) = (Vec::new(), None);
    for (url, refusal) in urls.iter().zip(join_all(heartbeats).await) {
        match refusal {
            Some(Refusal::Banned) => return Some(BANNED.to_owned()),
            Some(Refusal::Stranger(difference)) => {
                if contact.strangers.lock().insert(url.to_string()) {
                    tracing::warn!("{difference}");
                }
                strangers.push(*url);
                cause = Some(difference);
            }
            None => {}
        }
    }
    // While its own coordinators answer, another cluster at one address is no reason to stop.
    // Having been started with none of its own is.
    let is_misdirected = own
        .settings
        .coordinators
        .iter()
        .all(|url| strangers.contains(&url));
    let must_stop = !*contact.is_made.lock() || (is_misdirected && !was_made);
    let cause = cause.filter(|_| must_stop)?;
    Some(format!(
        "{cause}; to join that one, start with an empty folder"
    ))
}

enum Refusal {
    Stranger(String),
    Banned,
}

async fn exchange(
    member: &impl ClusterMember,
    contact: &Contact,
    url: &str,
    request: &GreetRequest,
) -> Option<Refusal> {
    let answer = match send_heartbeat(member.directory(), url, request.clone()).await {
        Ok(answer) => answer,
        Err(status) => {
            if contact.silent.lock().insert(url.to_owned()) {
                tracing::info!("cannot reach a coordinator at {url}: {}", status.message());
            }
            return None;
        }
    };
    if contact.silent.lock().remove(url) {
        tracing::info!("the coordinator at {url} answers");
    }
    let own = member.own();
    if answer.cluster != 0 {
        if let Err(error) = own.join(answer.cluster) {
            tracing::warn!("cannot record the cluster's id: {error}");
            return None;
        }
        if answer.cluster != own.cluster() {
            return Some(Refusal::Stranger(format!(
                "this folder belongs to the cluster {:016x}, and {url} to the cluster {:016x}",
                own.cluster(),
                answer.cluster
            )));
        }
        if answer.member != own.member.id {
            *contact.is_made.lock() = true;
        }
    }
    if answer.banned {
        return Some(Refusal::Banned);
    }
    member.on_heartbeat_reply(url, answer).await;
    None
}

async fn send_heartbeat(
    directory: &Directory,
    url: &str,
    request: GreetRequest,
) -> Result<GreetResponse, Status> {
    let client = CoordinatorServiceClient::new(directory.channel_to_url(url, Lane::Control)?);
    let mut client = client.max_decoding_message_size(MOST_MESSAGE_BYTES);
    let answer = tokio::time::timeout(TIMEOUT, client.greet(request)).await;
    let answer = answer.map_err(|_| Status::unavailable("it does not answer"))?;
    Ok(answer.map_err(describe_failure)?.into_inner())
}
