//! Clients that write and read at once, and keep a record of it.
//!
//! A few documents are put, replaced, deleted and read again and again. As a later write could hide
//! the loss of an earlier one, the writers also add entries that are never touched again.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use parking_lot::Mutex;
use tamarack_proto::v1::{DeleteRequest, PutRequest};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tonic::{Code, Status};

use super::history::{Event, History};
use super::rig::{COORDINATORS, Rig, pause};
use super::tally::{Call, Tally};
use crate::harness::{Client, is_optimized, query};

const DOCUMENTS: usize = 4;
const WRITERS: usize = 3;
/// Then a client gives up on a call, which may still take effect, and makes another.
const CALL_TIME: Duration = Duration::from_millis(1500);
pub const ENDING_TIME: Duration = Duration::from_secs(120);

struct Shared {
    history: History,
    last_value: AtomicU64,
    /// By document: a value that was put lately.
    recent: [AtomicU64; DOCUMENTS],
    entries: Mutex<BTreeSet<u64>>,
    is_ending: AtomicBool,
    tally: Arc<Tally>,
}

pub struct Workload {
    shared: Arc<Shared>,
    clients: JoinSet<()>,
}

impl Workload {
    pub fn start(rig: &Rig, random: &mut Rng) -> Workload {
        let shared = Arc::new(Shared {
            history: History::new(DOCUMENTS),
            last_value: AtomicU64::new(0),
            recent: Default::default(),
            entries: Mutex::default(),
            is_ending: AtomicBool::new(false),
            tally: Arc::default(),
        });
        let coordinators: Vec<Client> = rig.members[COORDINATORS]
            .iter()
            .map(|it| it.client())
            .collect();
        let mut clients = JoinSet::new();
        // The last coordinator only reads, so no write shows it that a leader has been deposed.
        for _ in 0..WRITERS {
            clients.spawn(keep_writing(
                Arc::clone(&shared),
                coordinators[..2].to_vec(),
                random.fork(),
            ));
        }
        for coordinator in coordinators {
            clients.spawn(keep_reading(
                Arc::clone(&shared),
                coordinator,
                random.fork(),
            ));
        }
        Workload { shared, clients }
    }

    pub fn tally(&self) -> &Arc<Tally> {
        &self.shared.tally
    }

    /// The cluster's faults must have been cleared. Gives the number of calls that were checked.
    pub async fn check(self, rig: &Rig) -> usize {
        let Workload { shared, clients } = self;
        shared.is_ending.store(true, Ordering::Relaxed);
        timeout(ENDING_TIME, clients.join_all())
            .await
            .expect("a write is never acknowledged");
        rig.settled().await;
        for document in 0..DOCUMENTS {
            let began = Instant::now();
            let value = rig
                .answer(&format!("/r[@document = {document}]/value/string()"))
                .await;
            shared
                .history
                .record(document, began, Event::Read(value.parse().ok()));
        }
        let events = shared
            .history
            .check()
            .unwrap_or_else(|history| panic!("{history}"));
        let stored = rig.answer("sort(/entry/xs:integer(.))").await;
        let stored: Vec<u64> = stored.lines().map(|line| line.parse().unwrap()).collect();
        let acknowledged = Vec::from_iter(shared.entries.lock().iter().copied());
        assert_eq!(stored, acknowledged, "entries are lost or repeated");
        assert!(!stored.is_empty());
        events + stored.len()
    }
}

/// None if the call may be tried again. Any failure but a loss of contact fails the test.
pub async fn attempt<T>(call: impl Future<Output = Result<T, Status>>) -> Option<T> {
    attempt_within(CALL_TIME * if is_optimized() { 1 } else { 2 }, call).await
}

pub async fn attempt_within<T>(
    time: Duration,
    call: impl Future<Output = Result<T, Status>>,
) -> Option<T> {
    match timeout(time, call).await.ok()? {
        Ok(answer) => Some(answer),
        Err(status) => {
            let is_transient =
                status.code() == Code::Unavailable || std::error::Error::source(&status).is_some();
            assert!(is_transient, "{status:?}");
            pause(50).await;
            None
        }
    }
}

/// Each write is repeated, with one id, until it is acknowledged.
async fn keep_writing(shared: Arc<Shared>, coordinators: Vec<Client>, mut random: Rng) {
    while !shared.is_ending.load(Ordering::Relaxed) {
        let value = shared.last_value.fetch_add(1, Ordering::Relaxed) + 1;
        let (document, kind) = (random.usize(..DOCUMENTS), random.u8(..4));
        let (uri, xml) = match kind {
            0 => (format!("entry-{value}"), format!("<entry>{value}</entry>")),
            _ => (
                document.to_string(),
                format!("<r document='{document}'><value>{value}</value></r>"),
            ),
        };
        let (request_id, began) = (value.to_string(), Instant::now());
        let put = PutRequest {
            uri: uri.clone(),
            xml: xml.into(),
            request_id: request_id.clone(),
            ..PutRequest::default()
        };
        let delete = DeleteRequest {
            uris: vec![uri],
            request_id,
            ..DeleteRequest::default()
        };
        let event = loop {
            let mut client = random.choice(&coordinators).unwrap().0.clone();
            let event = match kind {
                1 => attempt(client.delete(delete.clone()))
                    .await
                    .map(|answer| Event::Delete {
                        found: answer.get_ref().missing.is_empty(),
                    }),
                _ => attempt(client.put(put.clone()))
                    .await
                    .map(|_| Event::Put(value)),
            };
            if let Some(event) = shared.tally.count(Call::Write, event) {
                break event;
            }
        };
        if kind == 0 {
            shared.entries.lock().insert(value);
        } else {
            shared.history.record(document, began, event);
            shared.recent[document].store(value, Ordering::Relaxed);
        }
        pause(random.u64(..120)).await;
    }
}

async fn keep_reading(shared: Arc<Shared>, mut coordinator: Client, mut random: Rng) {
    while !shared.is_ending.load(Ordering::Relaxed) {
        let (document, began) = (random.usize(..DOCUMENTS), Instant::now());
        let recent = shared.recent[document].load(Ordering::Relaxed);
        let reading = read(&mut coordinator, document, recent, random.u8(..3));
        if let Some(event) = shared.tally.count(Call::Read, attempt(reading).await) {
            shared.history.record(document, began, event);
        }
        pause(random.u64(..120)).await;
    }
}

async fn read(
    coordinator: &mut Client,
    document: usize,
    recent: u64,
    kind: u8,
) -> Result<Event, Status> {
    let value_in = |xml: &str| {
        let (_, rest) = xml.split_once("<value>").unwrap();
        rest.split_once('<').unwrap().0.parse().unwrap()
    };
    let text = match kind {
        0 => {
            return match coordinator.get(&document.to_string()).await {
                Err(status) if status.code() == Code::NotFound => Ok(Event::Read(None)),
                xml => Ok(Event::Read(Some(value_in(&xml?)))),
            };
        }
        1 => format!("/r[@document = {document}]"),
        _ => format!("/r[value = {recent}]/@document/string()"),
    };
    let items = coordinator.items(query(&text)).await?;
    assert!(items.len() <= 1, "{text} gave {items:?}");
    Ok(match kind {
        1 => Event::Read(items.first().map(|xml| value_in(xml))),
        _ => Event::Lookup(recent, !items.is_empty()),
    })
}
