//! What more shards cost. This process is the coordinator, and a copy of it is the storage node, so
//! that each has its own CPU time and all that passes between them goes over a socket.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use tamarack_coordinator::Coordinator;
use tamarack_node::Node;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{FilePiece, LoadOptions, LoadRequest};
use tamarack_proto::{RemoteShards, ShardServer};
use tokio::runtime::Runtime;
use tokio_stream::StreamExt;
use tonic::Request;
use tonic::transport::Channel;
use tonic::transport::server::TcpIncoming;

use super::Bench;
use crate::counting::{CountingShards, Traffic};
use crate::measure::{Timings, check, during, row, table};
use crate::process::{LISTENING_MESSAGE, Server, cpu_time};
use crate::tamarack::{answer, request};
use crate::workload::RECORD;

const PIECE_BYTES: usize = 1 << 20;

pub fn serve_node(folder: &Path) -> Result<()> {
    let node = Arc::new(Node::open(folder)?);
    Runtime::new()?.block_on(async {
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into())?;
        eprintln!("{LISTENING_MESSAGE}http://{}", incoming.local_addr()?);
        let serving = tonic::transport::Server::builder()
            .add_service(ShardServer::service(
                node,
                tamarack_node::evaluating_threads(),
            ))
            .serve_with_incoming(incoming.with_nodelay(Some(true)));
        Ok(serving.await?)
    })
}

struct Cluster {
    shards: u32,
    coordinator: Coordinator,
    traffic: Arc<Traffic>,
    runtime: Runtime,
    node: Server,
}

impl Cluster {
    fn start(folder: &Path, shards: u32) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        let node = Server::start(command.arg("--node").arg(folder.join("shards")))?;
        let runtime = Runtime::new()?;
        let channel = runtime.block_on(Channel::from_shared(node.url.clone())?.connect())?;
        let traffic = Arc::<Traffic>::default();
        let counting = Arc::new(CountingShards {
            shards: RemoteShards::new(channel, runtime.handle().clone()),
            traffic: Arc::clone(&traffic),
        });
        Ok(Self {
            shards,
            coordinator: Coordinator::open(&folder.join("coordinator"), counting)?,
            traffic,
            runtime,
            node,
        })
    }

    async fn load(&self, xml: &[u8]) -> Result<()> {
        let mut pieces: Vec<_> = xml
            .chunks(PIECE_BYTES)
            .map(|data| FilePiece {
                data: data.to_vec().into(),
                ..FilePiece::default()
            })
            .collect();
        let last = pieces.len() - 1;
        pieces[0].uri = "register.xml".to_owned();
        pieces[last].last = true;
        let mut options = Some(LoadOptions {
            shards: self.shards,
            split: RECORD.to_owned(),
            ..LoadOptions::default()
        });
        let requests = pieces.into_iter().map(move |piece| {
            Ok(LoadRequest {
                options: options.take(),
                pieces: vec![piece],
                ..LoadRequest::default()
            })
        });
        let mut responses = self.coordinator.load_stream(tokio_stream::iter(requests));
        while let Some(response) = responses.try_next().await? {
            ensure!(response.problems.is_empty(), "{:?}", response.problems);
        }
        Ok(())
    }

    async fn query(&self, text: &str) -> Result<String> {
        let responses = self.coordinator.query(Request::new(request(text))).await?;
        answer(responses.into_inner()).await
    }

    /// Repeats the work for the period, and prints what it cost each time.
    fn report(&self, name: &str, period: Duration, work: impl FnMut() -> Result<()>) -> Result<()> {
        let (node, own) = (self.node.process.id(), std::process::id());
        self.traffic.take();
        let before = (cpu_time(node)?, cpu_time(own)?);
        let mut timings = Timings::of(during(period), work)?;
        let runs = timings.count();
        let node = (cpu_time(node)? - before.0) / runs;
        let own = (cpu_time(own)? - before.1) / runs;
        let [calls, sent, received] = self.traffic.take().map(|total| total / runs);
        let (shards, share) = (f64::from(self.shards), 100.0 * own / (own + node));
        let median = timings.percentile(50);
        let (sent, received) = (sent / 1000.0, received / 1000.0);
        row(
            name,
            &[
                shards,
                median,
                node / shards,
                own,
                share,
                calls,
                sent,
                received,
            ],
        );
        Ok(())
    }
}

pub fn shards(bench: &Bench) -> Result<()> {
    table(
        "Shards",
        "The same data on more shards, all in one storage node's process. Figures are for one run. \
         Bytes are those of the messages between coordinator and shards, without framing.",
        &[
            "work",
            "shards",
            "median, ms",
            "CPU for each shard, ms",
            "coordinator's CPU, ms",
            "coordinator's share, %",
            "calls",
            "to shards, kB",
            "from shards, kB",
        ],
    );
    let xml = std::fs::read(&bench.register)?;
    for shards in [1, 4, 16, 64] {
        let cluster = Cluster::start(&bench.path(&format!("shards-{shards}")), shards)?;
        let load = || cluster.runtime.block_on(cluster.load(&xml));
        cluster.report("loading", Duration::ZERO, load)?;
        for (name, text, answer) in bench.cases() {
            let run = || {
                check(
                    text,
                    &cluster.runtime.block_on(cluster.query(text))?,
                    answer,
                )
            };
            run()?;
            cluster.report(name, bench.period, run)?;
        }
    }
    Ok(())
}
