//! Clients that contend for a few unique keys, while another keeps changing the specification.
//!
//! Some give up in the middle of a write, and coordinators die in the middle of others.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use fastrand::Rng;
use tamarack_proto::v1::index_service_client::IndexServiceClient;
use tamarack_proto::v1::{ApplyIndexesRequest, DeleteRequest, PutRequest};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::rig::{COORDINATORS, Rig, pause};
use super::workload::{ENDING_TIME, attempt};
use crate::harness::{Client, query};

const KEYS: u32 = 4;
const URIS: u32 = 6;
const KEY: &str =
    "[[field]]\nname = 'key'\non = 'badge'\ncompute = '@key'\nas = 'integer'\nunique = true\n";

pub struct KeyContention {
    is_ending: Arc<AtomicBool>,
    clients: JoinSet<u64>,
}

/// Each specification has the key, and a field and limits that the previous one lacks.
async fn apply(channel: Channel, round: u64) -> Result<(), Status> {
    let other = format!(
        "[[field]]\nname = 'round'\non = '*'\ncompute = '{round}'\n[limits]\nword-min = {}",
        round % 2 + 1
    );
    let request = ApplyIndexesRequest {
        specification: format!("{KEY}{other}"),
        ..ApplyIndexesRequest::default()
    };
    let mut responses = IndexServiceClient::new(channel)
        .apply_indexes(request)
        .await?
        .into_inner();
    while responses.message().await?.is_some() {}
    Ok(())
}

/// Says whether the key was free.
async fn put(client: &mut Client, uri: String, key: u32) -> Result<bool, Status> {
    let request = PutRequest {
        uri,
        xml: format!("<badge key='{key}'/>").into(),
        ..PutRequest::default()
    };
    match client.0.put(request).await {
        Err(status) if status.code() == Code::AlreadyExists => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

async fn delete(client: &mut Client, uris: Vec<String>) -> Result<(), Status> {
    let request = DeleteRequest {
        uris,
        ..DeleteRequest::default()
    };
    client.0.delete(request).await.map(drop)
}

impl KeyContention {
    pub async fn start(rig: &Rig, random: &mut Rng) -> KeyContention {
        let coordinators = &rig.members[COORDINATORS][..2];
        until_done(async || apply(coordinators[0].channel(), 0).await).await;
        let (is_ending, mut clients) = (Arc::new(AtomicBool::new(false)), JoinSet::new());
        let started = std::time::Instant::now();
        for coordinator in coordinators {
            let (mut client, mut random, is_ending) =
                (coordinator.client(), random.fork(), Arc::clone(&is_ending));
            clients.spawn(async move {
                let mut answered = 0;
                while !is_ending.load(Ordering::Relaxed) {
                    let uri = format!("badge-{}", random.u32(..URIS));
                    let outcome = match random.u8(..5) {
                        0 => attempt(delete(&mut client, vec![uri])).await,
                        1 | 2 => {
                            // Both writers try each of these keys, and none is ever freed.
                            let key = KEYS + started.elapsed().as_secs() as u32;
                            attempt(put(&mut client, format!("kept-{}", random.u64(..)), key))
                                .await
                                .map(drop)
                        }
                        _ => attempt(put(&mut client, uri, random.u32(..KEYS)))
                            .await
                            .map(drop),
                    };
                    answered += u64::from(outcome.is_some());
                    pause(random.u64(..300)).await;
                }
                answered
            });
        }
        let channels: Vec<Channel> = coordinators.iter().map(|it| it.channel()).collect();
        let (mut random, ending) = (random.fork(), Arc::clone(&is_ending));
        clients.spawn(async move {
            let mut applied = 0;
            while !ending.load(Ordering::Relaxed) {
                let outcome = attempt(apply(
                    random.choice(&channels).unwrap().clone(),
                    applied + 1,
                ))
                .await;
                applied += u64::from(outcome.is_some());
                pause(random.u64(500..4000)).await;
            }
            applied
        });
        KeyContention { is_ending, clients }
    }

    /// The cluster's faults must have been cleared. Gives the number of calls that were answered.
    pub async fn check(self, rig: &Rig) -> u64 {
        self.is_ending.store(true, Ordering::Relaxed);
        let answered = timeout(ENDING_TIME, self.clients.join_all()).await.unwrap();
        rig.settled().await;
        let coordinator = &rig.members[COORDINATORS][0];
        // Calls that were given up may still be under way, and move a key between two reads. So a
        // duplicate is one that stays.
        let repeated =
            "let $keys := /badge/@key return count($keys) - count(distinct-values($keys))";
        until_done(async || {
            match coordinator
                .client()
                .items(query(repeated))
                .await?
                .concat()
                .as_str()
            {
                "0" => Ok(()),
                count => Err(Status::unavailable(format!("{count} keys are held twice"))),
            }
        })
        .await;
        for key in 0..KEYS {
            until_done(async || {
                let mut client = coordinator.client();
                let holders = client
                    .items(query(&format!(
                        "/badge[@key = {key}] ! document-uri(root())"
                    )))
                    .await?;
                delete(&mut client, holders).await?;
                let is_free = put(&mut client, format!("last-{key}"), key).await?;
                is_free
                    .then_some(())
                    .ok_or_else(|| Status::unavailable(format!("the key {key} is stuck")))
            })
            .await;
            assert!(
                !until_done(async || put(&mut coordinator.client(), "other".to_owned(), key).await)
                    .await
            );
        }
        until_done(async || apply(coordinator.channel(), 0).await).await;
        answered.into_iter().sum()
    }
}

async fn until_done<T>(call: impl AsyncFn() -> Result<T, Status>) -> T {
    let deadline = tokio::time::Instant::now() + ENDING_TIME;
    loop {
        match call().await {
            Ok(answer) => return answer,
            Err(status) => assert!(tokio::time::Instant::now() < deadline, "{status:?}"),
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}
