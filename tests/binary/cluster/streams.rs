//! Clients whose calls last: one that keeps loading files, and some that read large results slowly.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use fastrand::Rng;
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::{FilePiece, LoadOptions, LoadRequest};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tonic::Status;
use tonic::transport::Channel;

use super::rig::{COORDINATORS, Rig, pause};
use super::tally::{Call, Tally};
use super::workload::{ENDING_TIME, attempt, attempt_within};
use crate::harness::{Client, numbered, query};

const RECORDS_IN_A_FILE: usize = 40;
const PAGES: usize = 200;
/// Of the pages, which never change. It gives more than the buffers on its way hold.
const LARGE_RESULT: &str = "let $padding := string-join((1 to 3000) ! '          ')
                            return /page/(. || $padding)";
const READERS: usize = 2;

pub struct Streams {
    is_ending: Arc<AtomicBool>,
    /// Gives the number of files that were acknowledged.
    loader: JoinHandle<usize>,
    /// Each gives the number of results that it read to the end.
    readers: JoinSet<usize>,
}

impl Streams {
    pub async fn start(rig: &Rig, tally: &Arc<Tally>, random: &mut Rng) -> Streams {
        let coordinators = &rig.members[COORDINATORS];
        let clients: Vec<Client> = coordinators.iter().map(|it| it.client()).collect();
        load(clients[0].clone(), "page", 0..PAGES).await.unwrap();
        let (is_ending, mut readers) = (Arc::<AtomicBool>::default(), JoinSet::new());
        for coordinator in &coordinators[..READERS] {
            let channel = Channel::from_shared(coordinator.proxy.url.clone()).unwrap();
            let channel = channel.initial_stream_window_size(1 << 16).connect_lazy();
            let client = Client(TamarackServiceClient::new(channel));
            readers.spawn(keep_reading(client, Arc::clone(&is_ending), random.fork()));
        }
        let loading = keep_loading(clients, tally.clone(), is_ending.clone(), random.fork());
        Streams {
            is_ending,
            loader: tokio::spawn(loading),
            readers,
        }
    }

    /// The cluster's faults must have been cleared. Gives the numbers of loads and of whole
    /// results.
    pub async fn check(self, rig: &Rig) -> (usize, usize) {
        self.is_ending.store(true, Ordering::Relaxed);
        let ending = async { (self.loader.await.unwrap(), self.readers.join_all().await) };
        let ended = timeout(ENDING_TIME, ending).await;
        let (files, results) = ended.expect("a load or a slow reader never succeeds");
        rig.settled().await;
        let records = files * RECORDS_IN_A_FILE;
        let each_once = format!("deep-equal(sort(/line/xs:integer(.)), 0 to {records} - 1)");
        assert_eq!(rig.answer(&each_once).await, "true", "records are lost");
        (files, results.iter().sum())
    }
}

/// Loads a file that has an element of this name for each number.
async fn load(
    mut client: Client,
    name: &str,
    numbers: std::ops::Range<usize>,
) -> Result<(), Status> {
    let records = numbered(numbers.len(), |n| {
        format!("<{name}>{}</{name}>", numbers.start + n)
    });
    let request = LoadRequest {
        options: Some(LoadOptions {
            split: name.to_owned(),
            ..LoadOptions::default()
        }),
        pieces: vec![FilePiece {
            uri: format!("{name}-{}.xml", numbers.start),
            data: format!("<all>{records}</all>").into(),
            last: true,
            ..FilePiece::default()
        }],
        ..LoadRequest::default()
    };
    let mut responses = client.0.load(tokio_stream::once(request)).await?;
    while let Some(response) = responses.get_mut().message().await? {
        assert_eq!(response.problems, []);
        if response.done {
            assert_eq!(response.documents_stored, numbers.len() as u64);
            return Ok(());
        }
    }
    Err(Status::unavailable("the load broke off"))
}

/// Each file is loaded again until that is acknowledged.
async fn keep_loading(
    clients: Vec<Client>,
    tally: Arc<Tally>,
    is_ending: Arc<AtomicBool>,
    mut random: Rng,
) -> usize {
    let mut files = 0;
    while !is_ending.load(Ordering::Relaxed) {
        let numbers = files * RECORDS_IN_A_FILE..(files + 1) * RECORDS_IN_A_FILE;
        loop {
            let client = random.choice(&clients).unwrap().clone();
            let answer = attempt(load(client, "line", numbers.clone())).await;
            if tally.count(Call::Load, answer).is_some() {
                break;
            }
        }
        files += 1;
        pause(random.u64(200..800)).await;
    }
    files
}

/// Goes on until it has read a result to its end. Whatever arrives must be the start of the answer.
async fn keep_reading(mut client: Client, is_ending: Arc<AtomicBool>, mut random: Rng) -> usize {
    let mut results = 0;
    while results == 0 || !is_ending.load(Ordering::Relaxed) {
        let reading = async {
            let (mut responses, mut next) = (client.0.query(query(LARGE_RESULT)).await?, 0);
            while let Some(response) = responses.get_mut().message().await? {
                for item in response.items {
                    assert_eq!(item.text.trim_end(), next.to_string());
                    next += 1;
                }
                if !is_ending.load(Ordering::Relaxed) {
                    pause(random.u64(..1200)).await;
                }
            }
            assert_eq!(next, PAGES, "a result is cut short in silence");
            Ok(())
        };
        results += usize::from(attempt_within(Duration::MAX, reading).await.is_some());
    }
    results
}
